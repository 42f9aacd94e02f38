"""What the lists and the history say of jobs that wait, stay or never were."""

import pytest
from click.testing import CliRunner

from tests.processes import free_port
from trimtab._cli import program


@pytest.fixture
def said(server):
    def run(*words):
        done = CliRunner().invoke(program, ["schedule", *words, "--server", server.address])
        assert done.exit_code == 0, done.stderr
        return done.stdout

    return run


@pytest.mark.parametrize(("count", "listed"), [(3, "3 jobs"), (25, "at least 20 jobs")])
def test_an_outage_does_not_read_as_all_well(said, client, name, count, listed):
    client.create_schedule(name, {f"j{k}": 1 for k in range(count)}, ["x"]).remove_machines("x")
    (row,) = (line for line in said("list").splitlines() if name in line)
    assert row.endswith(f"  {listed} waiting")
    assert f"{listed} waiting for a machine; the plan" in said("get", name).lower()
    history = said("history", name)
    assert f"{count} left with no machine" in history and f"  {count} jobs waiting" in history
    assert "forced" not in history
    assert "its machine was removed" in said("history", name, "--job", "j0")


def test_a_job_that_waits_or_stays_is_told_from_one_that_does_not_exist(said, client, name):
    schedule = client.create_schedule(name, {"a": 1}, {"x": {"capacity": {"disk": 2}}})
    assert "Nothing has changed" in said("history", name)
    schedule.add({"huge": {"size": 1, "demand": {"disk": 9}}})
    assert "it needs 9 of" in said("history", name, "--job", "huge")
    assert "Job 'a' is on 'x'" in said("history", name, "--job", "a")
    assert "There is no job 'b'" in said("history", name, "--job", "b")


def test_a_drain_that_is_stuck_names_its_jobs(said, client, name):
    schedule = client.create_schedule(name, dict.fromkeys("abcde", 1), ["x"])
    schedule.drain("x")
    assert "5 rules broken" in said("history", name)
    shown = said("get", name)
    assert all(f"'{job}'" in shown for job in "abcde")


def test_a_server_that_is_away_is_named_once_with_the_cause():
    address = f"127.0.0.1:{free_port()}"
    done = CliRunner().invoke(program, ["schedule", "list", "--server", address])
    assert done.stderr.count(address) == 1 and "refused" in done.stderr


def test_moves_under_way_are_listed_and_ended_by_hand(said, client, server, name, tmp_path):
    (tmp_path / "jobs.csv").write_text("job,size,machine\na,1,x\nb,1,x\nc,2,y\n")
    said("create", name, str(tmp_path / "jobs.csv"), "--confirm-moves", "--moves-per-machine", "1")
    assert "1 move to start, 1 to come" in said("apply", name, "--drain", "x")
    assert said("moves", name).splitlines()[-1].split()[:3] == ["a", "x", "y"]
    for words, code, error in (
        (["confirm", name, "b"], 2, "'b'"),
        (["wait", name, "x", "--timeout", "0"], 3, ""),
    ):
        done = CliRunner().invoke(program, ["schedule", *words, "--server", server.address])
        assert done.exit_code == code and error in done.stderr
    said("fail", name, "a")
    said("confirm", name, "b")
    (tmp_path / "all.json").write_text(said("export", name))
    planned = ["reoptimize", str(tmp_path / "all.json"), "--server", server.address]
    assert CliRunner().invoke(program, planned).exit_code == 0
    said("confirm", name, "a")
    assert "safe to switch off" in said("wait", name, "x")
    assert "its move to y failed" in said("history", name, "--job", "a")
