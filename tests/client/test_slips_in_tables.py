"""What people write in tables is read as they mean it, or named; it is never silently dropped."""

import json
import os
import shutil
from collections import Counter
from pathlib import Path

import pytest
from click.testing import CliRunner

from trimtab._cli import program

SAMPLES = Path(__file__).parent / "samples/tables"


@pytest.fixture
def run(server, tmp_path, monkeypatch):
    shutil.copytree(SAMPLES, tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)

    def invoke(line, **texts):
        for name, text in texts.items():
            Path(name).write_text(text, "utf-8")
        return CliRunner().invoke(program, [*line.split(), "--server", server.address])

    return invoke


def places(done):
    assert done.exit_code == 0, done.stderr
    return json.loads(done.stdout)["assignment"]


@pytest.mark.parametrize(
    ("one", "other"), [("Orders", "orders"), ("caf\xe9", "cafe\u0301"), ("\uff44\uff42", "db")]
)
def test_groups_that_differ_in_case_or_form_are_one(run, one, other):
    jobs = (
        Path("case-jobs.csv").read_text().replace(",orders,", f",{other},").replace("Orders", one)
    )
    done = run("reoptimize jobs -m case-hosts.csv --drain a1 --json", jobs=jobs)
    assert places(done)["orders/1"] == "a2" and "are one" in done.stderr


def test_an_empty_demand_is_named(run):
    done = run("reoptimize blank-jobs.csv -m blank-hosts.csv --balance cpu,memory")
    assert "line 2: the demand 'cpu' of 'db' is empty" in done.stderr


def test_racks_of_one_name_in_two_zones_are_two_racks(run):
    done = run("reoptimize racks-jobs.csv -m racks-hosts.csv --json")
    assert "s3" in places(done).values() and "as in 'z1/r1'" in done.stderr


def test_many_copies_can_be_shared_out_evenly(run):
    assert "per_machine of 'even'" in run("reoptimize many-copies.csv --drain n5").stderr
    header, *rows = Path("many-copies.csv").read_text().splitlines()
    jobs = "\n".join([f"{header},per_machine", *(f"{row},even" for row in rows)])
    done = run("reoptimize jobs --drain n5 --json", jobs=jobs)
    assert Counter(places(done).values()) == {f"n{k}": 5 for k in (1, 2, 3, 4)}
    done = run("reoptimize jobs", jobs=jobs.replace(",even", ",few"))
    assert done.exit_code == 2 and "line 2: job 'app/0': per_machine must be" in done.stderr


def test_a_table_can_fix_the_limit_on_a_zone(run):
    jobs = Path("case-jobs.csv").read_text().replace(",zone,", ",zone=1,")
    done = run("reoptimize jobs -m case-hosts.csv --drain a1 --drain a2 --json", jobs=jobs)
    assert places(done)["orders/1"] == "a1" and "1 rule still broken" in done.stderr


def test_a_host_that_the_machines_lack_is_named_with_its_likeness(run):
    done = run("reoptimize jobs -m hosts", jobs="id,size,host\na,1,esx-1\n", hosts="esx-01\ndb\n")
    assert "1 job is on 'esx-1'" in done.stderr and "Is it 'esx-01'?" in done.stderr


@pytest.mark.parametrize("first", ["host", "cluster"])
def test_the_ids_may_be_in_a_later_column(run, first):
    done = run("solve jobs -m 2 --json", jobs=f"{first},vm,size\nm1,db,2\nm1,web,2\n")
    assert places(done).keys() == {"db", "web"}


def test_a_title_with_wide_brackets_is_read_and_one_that_is_missing_is_refused(run):
    jobs, hosts = (
        "vm,host,Memory \uff08GB\uff09\na,x,8\nb,x,8\n",
        "host,memory (MB)\nx,32768\ny,32768\n",
    )
    done = run("reoptimize jobs -m hosts --balance memory --json", jobs=jobs, hosts=hosts)
    assert json.loads(done.stdout)["certificate"]["peaks"][0]["use"] == 0.25
    done = run("reoptimize jobs -m hosts --balance memory,memroy")
    assert done.exit_code == 2 and "'memroy' is to be balanced" in done.stderr


def test_an_empty_file_is_bad_input(run):
    assert run("solve jobs -m 2", jobs="").exit_code == 2


@pytest.mark.parametrize("target", ["case-jobs.csv", "case-hosts.csv", "now.csv", "link"])
def test_no_input_is_written_over(run, target):
    Path("now.csv").write_text("job,machine\nmail,a1\n")
    os.link("case-hosts.csv", "link")
    kept = Path(target).read_bytes()
    done = run(f"reoptimize case-jobs.csv -m case-hosts.csv --assignment now.csv --html {target}")
    assert done.exit_code == 2 and "would overwrite" in done.stderr
    assert Path(target).read_bytes() == kept


def test_while_jobs_wait_nothing_is_plainly_certified(run, name):
    jobs, hosts = "id,size,demand:gpu\na,0,1\nb,0,1\n", "id,gpu\nx,1\n"
    done = run(f"schedule create {name} jobs -m hosts --require-certified", jobs=jobs, hosts=hosts)
    assert done.exit_code == 3 and "1 job waiting for a machine; the plan for" in done.stdout
    assert "Certified" not in done.stdout and "makespan" not in done.stdout
    assert "in part" in next(row for row in run("schedule list").stdout.split("\n") if name in row)


def test_a_blank_label_that_jobs_spread_by_is_named(run):
    hosts = "id,zone,rack\na1,east,r1\na2,,r2\na3,,\nb1,west,r3\n"
    jobs = "id,size,group,spread_by\nx1,1,g,zone\nx2,1,g,zone\n"
    done = run("solve jobs -m hosts", jobs=jobs, hosts=hosts)
    assert done.exit_code == 0
    assert "hosts, line 3: the label 'zone' of 'a2' is empty; so are 1 more" in done.stderr
    assert "'rack'" not in done.stderr


@pytest.mark.parametrize(("one", "other"), [("east", "East"), ("Z\xfcrich", "Zu\u0308rich")])
def test_zones_that_differ_in_case_or_form_are_one(run, one, other):
    hosts = f"id,zone\na1,{one}\na2,{other}\nb1,bern\nb2,bern\n"
    jobs = "id,size,group,spread_by,machine\no1,3,o,zone,a1\no2,3,o,zone,b1\n"
    done = run("reoptimize jobs -m hosts --drain b1 --json", jobs=jobs, hosts=hosts)
    assert places(done)["o2"] == "b2" and "are taken as one" in done.stderr
