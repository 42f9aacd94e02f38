"""The report of `--html`, in a real Chromium."""

import json
from pathlib import Path

import pytest
from click.testing import CliRunner

from trimtab._cli import program

pytestmark = pytest.mark.slow
EXAMPLES = Path(__file__).parents[2] / "examples"


@pytest.fixture
def report(browser, server, tmp_path):
    def opened(source, *flags, width=1240):
        if isinstance(source, dict):
            (tmp_path / "in.json").write_text(json.dumps(source))
            source = tmp_path / "in.json"
        words = "reoptimize", source, *flags, "--html", tmp_path / "out.html"
        done = CliRunner().invoke(program, [*map(str, words), "--server", server.address])
        assert done.exit_code == 0, done.output or done.exception
        browser.visit((tmp_path / "out.html").as_uri(), width)

    return opened


def test_each_move_of_a_drain_has_its_reason_also_on_a_phone(browser, report):
    report(EXAMPLES / "replicas.csv", "-m", EXAMPLES / "hosts.csv", "--drain", "east-1", width=360)
    moves = browser.rows("Moves")
    drained = [row[4] for row in moves if row[2] == "east-1 (draining)"]
    assert all(row[4] for row in moves) and drained == ["its machine was set to drain"] * 5
    assert "east-1 (draining)" in browser.each(".name", "e.textContent")
    assert "Draining east-1 takes 5 moves, and leaves no job there" in browser.text()
    assert min(browser.each(".whole b", "e.getBoundingClientRect().width")) > 100
    assert browser.each("html", "e.scrollWidth") == [360]


def test_what_is_new_stopped_unmet_or_waiting_is_listed(browser, report):
    def job(name, size, **more):
        return {"id": name, "size": 1, "demand": {"disk": size}, **more}

    machines = [{"id": name, "capacity": {"disk": 9}, "labels": {"is": name}} for name in "xy"]
    jobs = [job("a", 8, selector={"is": "y"}), job("b", 8, selector={"is": "x"}), job("new", 0)]
    jobs += [job("stuck", 1, pinned=True), *(job(f"huge{k}", 99) for k in range(30))]
    places = {"a": "x", "b": "y", "stuck": "z"}
    report(
        {"jobs": jobs, "machines": [*machines, {"id": "z"}], "assignment": places},
        "--allow-waiting",
    )
    assert len(browser.rows("Jobs that wait")) == 30 and len(browser.rows("New jobs")) == 1
    assert "it needs 99 of 'disk'" in browser.rows("Jobs that wait")[0][1]
    (stopped,) = browser.rows("Jobs that stop")
    assert stopped[4].startswith("its machine did not match its selector; it must stop as wave")
    assert "Broken rules (1)" in browser.text() and "30 jobs waiting" in browser.text()
    first = browser.rows("Machines")[0]
    assert (first[0], first[-1].split()[-2:]) == ("z", ["no", "room"])


def test_a_long_list_is_folded_into_pages(browser, report):
    jobs = [{"id": f"j{k}", "size": 1} for k in range(6500)]
    report({"jobs": jobs, "machines": [{"id": "x"}], "assignment": {"j0": "x"}})
    assert len(browser.rows("Assignment")) == 6500
    assert browser.each(".page summary", "e.textContent")[-1] == "6,001 to 6,500 of 6,500"
