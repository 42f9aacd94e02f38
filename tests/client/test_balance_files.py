"""Balancing resources from the files that people have."""

import json
import re
import subprocess
import sys
from collections import defaultdict

import openpyxl
import pytest

from trimtab import InvalidArgument
from trimtab._cli_shared.options import read_instance

VMS = [["VM", "Host", "vCPU", "Memory (GB)", "Anti-affinity"]]
VMS += [[f"vm{k}", f"esx{k // 4}", 7 if k < 4 else 1, 8, "db" * (k in (0, 4))] for k in range(8)]
HOSTS = [["Host", "Cores", "Memory (GB)"], ["esx0", 32, 48], ["esx1", 32, 48]]
MAPPED = ("--column", "cpu=vCPU", "--column", "cpu=Cores", "--column", "group=Anti-affinity")


@pytest.fixture
def reoptimize(server, tmp_path):
    book = openpyxl.Workbook()
    for name, rows in (("Hosts", HOSTS), ("VMs", VMS)):
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
        (tmp_path / f"{name}.csv").write_text(
            "".join(",".join(map(str, row)) + "\n" for row in rows)
        )
    book.save(tmp_path / "all.xlsx")

    def run(*words):
        command = [
            sys.executable,
            "-m",
            "trimtab",
            "reoptimize",
            *words,
            "--server",
            server.address,
        ]
        done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
        return done.stdout + done.stderr

    return run


def test_one_workbook_with_titles_of_its_own(reoptimize, tmp_path):
    flags = ("--machines-sheet", "Hosts", "--balance", "cpu,memory", "--html", "report.html")
    said = reoptimize("all.xlsx", *flags, *MAPPED)
    assert re.search(r"esx0 +4 jobs +88% -> 50% +67% -> 67%", said), said
    assert "Certified" in said and "4 jobs moved" in said and "vm0" not in said
    assert "<small>88% →</small> 50%" in (tmp_path / "report.html").read_text()


def test_a_resource_with_no_limit_is_shown_in_the_files_units(reoptimize):
    said = reoptimize("VMs.csv", "--machines", "4", "--balance", "Memory")
    assert "32 GiB -> 16 GiB" in said and "16 GiB of 'memory'" in said, said


def test_nothing_moves_below_a_use_that_is_low_enough(reoptimize):
    flags = ("--machines", "Hosts.csv", "--balance", "cpu", "--ignore-below", "90%", "--json")
    said = reoptimize("VMs.csv", *flags, *MAPPED)
    assert json.JSONDecoder().raw_decode(said)[0]["moves"] == []


def test_a_drain_that_cannot_fit_says_what_it_lacks(reoptimize):
    flags = ("--machines", "Hosts.csv", "--balance", "cpu,memory", "--drain", "esx1")
    assert "the other machines lack 16 GiB of 'memory'" in reoptimize("VMs.csv", *flags, *MAPPED)


def test_jobs_in_json_need_no_size(reoptimize, tmp_path):
    for jobs in ([{"id": j, "demand": {"cpu": 1}} for j in "ab"], {j: {"cpu": 1} for j in "ab"}):
        (tmp_path / "jobs.json").write_text(json.dumps(jobs))
        (tmp_path / "now.csv").write_text("job,machine\na,m1\nb,m1\n")
        said = reoptimize("jobs.json", "--assignment", "now.csv", "-m", "2", "--balance", "cpu")
        assert "1 job moved" in said, said


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (("--balance", "cpu"), "--column cpu=TITLE"),
        (("--balance", "vcpu", "--ignore-below", "cpu=1"), "does not name 'cpu'"),
        (("--balance", "vcpu", "--ignore-below", "low"), "not 'low'"),
        (("--balance", "vcpu", "--column", "group=Rack"), "no table has a column 'Rack'"),
        (("--balance", "vcpu", "--algorithm", "a_id"), "balance needs the automatic solver"),
    ],
)
def test_a_mistake_is_named(reoptimize, flags, words):
    assert words in reoptimize("VMs.csv", *flags)


TWO_VMS = "vm,host,cpu,{}\nv1,a,1,{n}\nv2,b,1,{n}\n"
TWO_HOSTS = "host,cpu,{}\na,16,{n}\nb,16,{n}\n"


def read(tmp_path, jobs, machines, **more):
    (tmp_path / "v.csv").write_text(jobs), (tmp_path / "h.csv").write_text(machines)
    flags = defaultdict(type(None), machines=str(tmp_path / "h.csv"), balance=["cpu,memory"])
    flags |= {"drain": (), "ignore_below": (), "column": ()} | more
    return read_instance([str(tmp_path / "v.csv")], flags)


@pytest.mark.parametrize(
    ("demand", "capacity"), [("Memory", "Memory (GiB)"), ("Memory (MiB)", "Memory")]
)
def test_a_unit_on_one_side_only_is_refused_with_both_titles(tmp_path, demand, capacity):
    with pytest.raises(InvalidArgument) as refusal:
        read(tmp_path, TWO_VMS.format(demand, n=40), TWO_HOSTS.format(capacity, n=64))
    assert repr(demand) in str(refusal.value) and repr(capacity) in str(refusal.value)


def test_plain_bytes_meet_a_capacity_with_a_unit(tmp_path):
    content = read(
        tmp_path, TWO_VMS.format("memory", n=2**35), TWO_HOSTS.format("memory (GiB)", n=64)
    )
    assert content.instance.machines[0].capacity["memory"] == 2**36


@pytest.mark.parametrize("use", ["40", "140%", "memory=50GiB"])
def test_a_use_above_the_whole_capacity_is_refused(tmp_path, use):
    with pytest.raises(InvalidArgument, match="40%"):
        read(
            tmp_path,
            TWO_VMS.format("memory", n=4),
            TWO_HOSTS.format("memory", n=8),
            ignore_below=[use],
        )
