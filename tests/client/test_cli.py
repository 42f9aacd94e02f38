"""The `trimtab` program, run as a process."""

import json
import os
import subprocess
import sys
from html.parser import HTMLParser

import pytest
from click.testing import CliRunner
from google.protobuf import json_format

from tests.processes import free_port
from tests.wire import hopeless
from trimtab._cli import program
from trimtab.v1.solver_pb2 import SolveResponse

PLACED = "job,size,machine\na,3,A\nb,3,A\nc,2,B\nd,2,B\n"
PROGRAM = [sys.executable, "-m", "trimtab"]


@pytest.fixture
def trimtab(server, tmp_path):
    (tmp_path / "jobs.csv").write_text("id,size\na,3\nb,3\nc,2\nd,2\n")
    (tmp_path / "placed.csv").write_text(PLACED)

    def run(line, code=0, address=server.address, **options):
        env = os.environ | {"TRIMTAB_SERVER": address}
        done = subprocess.run(
            [*PROGRAM, *line.split()], cwd=tmp_path, env=env, capture_output=True, **options
        )
        assert done.returncode == code, done.stderr
        assert b"Traceback" not in done.stderr and b"\x1b" not in done.stdout + done.stderr
        return (done.stderr if code not in (0, 3) else done.stdout).decode("utf-8-sig")

    return run


@pytest.mark.slow
def test_solve_needs_no_server_and_prints_protobuf_json(trimtab):
    printed = trimtab("solve jobs.csv --machines 2 --json", address="")
    reply = json_format.Parse(printed, SolveResponse())
    assert dict(reply.loads) == {"m1": 5, "m2": 5} and reply.certificate.certified


def test_the_summary_has_bars_moves_and_the_certificate(trimtab):
    said = trimtab("reoptimize -", input=PLACED.encode())
    assert "2 jobs moved" in said and "Certified: makespan 5 is optimal." in said
    assert said.count("█") + said.count("#") == 72
    assert "identical machines" in trimtab("analyze placed.csv")


def test_stops_are_counted_and_listed_and_the_flag_against_them_is_named(trimtab, tmp_path):
    (tmp_path / "full.csv").write_text(
        "job,size,machine,demand:slots\nw,9,A,1\nx,9,A,1\ny,1,B,1\nz,1,B,1\n"
    )
    (tmp_path / "hosts.csv").write_text("id,slots\nA,2\nB,2\n")
    line = "reoptimize full.csv -m hosts.csv"
    assert "1 job would be down" in (said := trimtab(line)) and "--keep-running" in said
    titles, *rows = (row.split(",") for row in trimtab(f"{line} --csv --moves").splitlines())
    assert titles == ["job", "from_machine", "to_machine", "wave", "stop_in_wave"]
    assert [row[3:] for row in rows] == [["1", ""], ["2", "1"]]
    assert "0 jobs moved" in (said := trimtab(f"{line} --keep-running")) and "down" not in said
    assert "--csv" in trimtab(f"{line} --moves", 2)


def test_csv_output_is_an_assignment_that_reads_back(trimtab, tmp_path):
    (tmp_path / "plan.csv").write_text(trimtab("solve jobs.csv -m 2 --csv"))
    assert "0 jobs moved" in trimtab("reoptimize jobs.csv --assignment plan.csv")


@pytest.mark.parametrize(
    ("line", "code", "word"),
    [
        ("solve missing.csv -m 2", 2, "missing.csv"),
        ("solve jobs.csv", 2, "--machines"),
        ("solve jobs.csv -m 2 --epsilon 7", 2, "epsilon"),
        ("reoptimize placed.csv --budget 0 --require-certified", 3, "Not certified"),
        ("solve jobs.csv -m 3 --algorithm graph_balancing", 4, "at most two"),
        ("schedule get nothing", 5, "nothing"),
        ("solve jobs.csv -m 2 --time-limit 601", 9, "--max-solve-seconds"),
    ],
)
@pytest.mark.slow
def test_exit_codes(trimtab, line, code, word):
    assert word in trimtab(line, code)


@pytest.mark.slow
def test_no_server_is_an_exit_code_too(trimtab):
    address = f"127.0.0.1:{free_port()}"
    assert address in trimtab("schedule list", 7, address)
    assert address in trimtab("health", 7, address)
    assert trimtab("health") == "serving\n"


@pytest.mark.slow
def test_a_schedule_from_creation_to_deletion(trimtab, tmp_path, name, server):
    trimtab(f"schedule create {name} placed.csv")
    watch = [*PROGRAM, "schedule", "watch", name, "--json", "--server", server.address]
    with subprocess.Popen(watch, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as watcher:
        try:
            assert "snapshot" in json.loads(watcher.stdout.readline())
            assert "Dry run" in trimtab(f"schedule apply {name} --remove a --dry-run")
            trimtab(f"schedule apply {name} --add e=5 --add-machine C --expect 1")
            trimtab(f"schedule apply {name} --expect 1", 6)
            assert json.loads(watcher.stdout.readline())["revision"]["update"]["revision"] == "2"
            assert "5 jobs on 3 machines" in trimtab(f"schedule get {name}")
            assert name in trimtab("schedule list")
            (tmp_path / "backup.json").write_text(before := trimtab(f"schedule export {name}"))
            trimtab(f"schedule delete {name}")
            assert watcher.wait(30) == 5
        finally:
            watcher.kill()
    trimtab(f"schedule create {name} backup.json")
    after = json.loads(trimtab(f"schedule export {name}"))
    for part in ("instance", "assignment", "loads", "options"):
        assert after[part] == json.loads(before)[part]


def test_replay_follows_snapshots(trimtab, tmp_path):
    days = [{"a": 4, "b": 4, "c": 4, "d": 4}, {"a": 12, "b": 4, "c": 4, "d": 4}, {"a": 12, "e": 12}]
    for k, day in enumerate(days):
        (tmp_path / f"{k}.json").write_text(json.dumps(day))
    lines = trimtab("replay 0.json 1.json 2.json --machines 2").splitlines()
    assert [line.split()[2] for line in lines[1:4]] == ["8", "12", "12"]
    assert lines[-1] == "1 job migrated in all; 3 of 3 updates are certified."


def test_ids_stay_text_on_the_terminal_in_csv_and_in_the_page(trimtab, tmp_path):
    names = ["<script>alert(1)</script>", "=cmd()", "\x1b[2Jwiped"]
    jobs = [{"id": name, "size": 1} for name in names]
    machines = [{"id": '"><img src=x>'}, {"id": "\x1b[31mred"}, {"id": "@sum"}]
    content = {"jobs": jobs, "machines": machines, "assignment": dict.fromkeys(names, "gone")}
    (tmp_path / "odd.json").write_text(json.dumps(content))
    assert r"\x1b[2Jwiped" in trimtab("reoptimize odd.json --html page.html")
    tags, texts, parser = set(), [], HTMLParser()
    parser.handle_starttag, parser.handle_data = lambda tag, _: tags.add(tag), texts.append
    parser.feed((tmp_path / "page.html").read_text("utf-8"))
    assert names[0] in texts and not tags & {"script", "img", "link"}
    jobs[2]["id"], machines[1]["id"] = "plain", "plain"
    (tmp_path / "odd.json").write_text(json.dumps(content))
    table = trimtab("solve odd.json --csv")
    assert "'=cmd()" in table and "'@sum" in table


@pytest.mark.slow
def test_a_reader_that_leaves_early_causes_no_noise(server, tmp_path):
    (tmp_path / "many.json").write_text(json.dumps({f"job{k}": 1 for k in range(20_000)}))
    command = [*PROGRAM, "solve", "many.json", "-m", "4", "--csv", "--server", server.address]
    with subprocess.Popen(
        [*command, "--html", "page"], cwd=tmp_path, stdout=subprocess.PIPE, stderr=subprocess.PIPE
    ) as process:
        assert process.stdout.readline() == b"job,machine\n"
        process.stdout.close()
        assert process.stderr.read() == b""
    assert "20,000 jobs" in (tmp_path / "page").read_text("utf-8")


@pytest.mark.parametrize("workload", ["churn", "machines"])
def test_load_sends_at_its_rate_and_checks_its_mirror(trimtab, workload):
    flags = "--streams 4 --schedules 2 --rate 200 --duration 0.5 --jobs 200 --json"
    found = json.loads(trimtab(f"load {flags} --workload {workload}"))
    assert (found["deltas"], found["errors"], found["mirror_matches"]) == (100, {}, True)


def test_rules_waves_and_what_is_unmet_are_in_the_summary_and_the_report(trimtab, tmp_path):
    (tmp_path / "r.csv").write_text(
        "id,size,group,demand:ram,host\na,1,g,6,A\nb,1,g,6,A\nc,1,,1,A\nd,1,,11,C\n"
    )
    (tmp_path / "h.csv").write_text("id,ram\nA,10\nB,10\nC,11\nD,10\n")
    said = trimtab(
        "reoptimize r.csv -m h.csv --drain A --drain C --moves-per-machine 1 --html r.html"
    )
    page = (tmp_path / "r.html").read_text("utf-8")
    assert "Read r.csv: ids from 'id'" in said and "in 3 waves (1, 1, 1)" in said
    assert "fullest: C, 100%" in said and "1 rule still broken" in said
    assert all("lack 4 of" in text for text in (said, page)) and "<dt>Waves</dt><dd>3" in page
    assert "no machine 'Z'" in trimtab("reoptimize r.csv -m h.csv --drain Z", 2)


def test_warnings_name_the_flag_or_the_column_that_helps(server, tmp_path):
    def run(line, **files):
        for name, text in files.items():
            (tmp_path / name).write_text(text)
        words = [
            str(tmp_path / word) if (tmp_path / word).exists() else word for word in line.split()
        ]
        return CliRunner().invoke(program, [*words, "--server", server.address])

    hot = "id,size,host\nhot,100,m1\n" + "".join(f"j{k},5,m2\n" for k in range(8))
    assert "Give --level" in run("reoptimize hot -m 3 --csv", hot=hot).stderr
    assert not run("reoptimize hot -m 3 --level").stderr

    vms = "id,size,host\n" + "".join(
        f"v{k},{26 if k < 3 else 24},{'xy'[k // 4]}\n" for k in range(8)
    )
    assert (
        "'capacity:size'"
        in run("reoptimize vms -m hosts", vms=vms, hosts="host,capacity\nx,100\ny,100\n").stderr
    )
    reply = json.loads(
        run("reoptimize vms -m hosts --json", hosts="host,capacity:size\nx,100\ny,100\n").stdout
    )
    assert (sorted(reply["loads"].values()), len(reply["moves"])) == ([98, 100], 2)

    hard = json.dumps(hopeless())
    assert (
        "time limit cut" in run("solve hard --epsilon 0 --time-limit 0.1 --csv", hard=hard).stderr
    )
    first, second = (run("solve hard --epsilon 0 --fixed-effort --csv") for _ in range(2))
    assert (
        first.stdout == second.stdout and len(first.stdout.splitlines()) == 151 and not first.stderr
    )


def test_the_runners_shares_cover_todays_tests_once(trimtab, tmp_path):
    times = {"a.py::x": 4, "a.py::y": 4, "b.py::x": 5, "c.py::x": 2, "gone.py::x": 9}
    (tmp_path / "times.json").write_text(json.dumps(times))
    (tmp_path / "now").write_text("a.py\nb.py\nc.py\nnew.py\n")
    line = "split times.json --group-by file --tests now --runners 2 --runner"
    assert {trimtab(f"{line} {k}") for k in (1, 2)} == {"a.py\nc.py\n", "b.py\nnew.py\n"}
    assert "from 1 to 2" in trimtab(f"{line} 0", 2)


def test_the_load_tester_has_a_workload_with_rules(trimtab):
    found = json.loads(
        trimtab("load --workload rules --streams 2 --jobs 300 --machines 9 --duration 0.3 --json")
    )
    assert found["mirror_matches"] and found["deltas"] > 0 and not found["errors"]


def test_the_history_says_when_and_why_a_job_moved(trimtab, client, name):
    schedule = client.create_schedule(name, {"a": 5, "b": 5}, ["x", "y"])
    home = next(move.to_machine for move in schedule.created.moves if move.job_id == "a")
    schedule.resize({"b": 6})
    schedule.drain(home)
    said = trimtab(f"schedule history {name}")
    assert "job b resized" in said and f"machine {home} set to drain" in said
    assert "1 for a rule or a drain" in said and "unknown" not in said
    _, row = trimtab(f"schedule history {name} --job a").splitlines()
    assert row.split()[0] == "3" and "its machine was set to drain" in row
    (line,) = trimtab(f"schedule history {name} --last 1 --json").splitlines()
    assert json.loads(line)["update"]["revision"] == "3"
    assert "nobody" in trimtab("schedule history nobody", 5)
