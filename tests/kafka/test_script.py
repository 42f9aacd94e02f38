"""A plan's script, with stand-ins for Kafka's tools. `make kafka` runs it on real brokers."""

import json
import os
import subprocess
import sys
from pathlib import Path

import pytest

from tests.kafka.fakes import PaperCluster, read_waves

TOOLS = Path(__file__).with_name("paper_tools.py")


@pytest.fixture
def script(plan, tmp_path):
    """Broker 3 has room for what broker 1 drops only once it has lost a replica of its own."""
    layout = {("a", 0): [1], ("b", 0): [3], ("c", 0): [2]}
    cluster = PaperCluster(
        layout, {("a", 0): 90, ("b", 0): 30, ("c", 0): 60}, dict.fromkeys((1, 2, 3), "r")
    )
    assert plan(*cluster.write(tmp_path, {1: 100, 2: 100, 3: 100}), "--drain=1").exit_code == 0
    (tools := tmp_path / "bin").mkdir()
    for name in (
        "kafka-reassign-partitions.sh",
        "kafka-configs.sh",
        "kafka-leader-election",
        "sleep",
    ):
        tool = name.removeprefix("kafka-").removesuffix(".sh")
        (tools / name).write_text(
            f'#!/bin/sh\nexec {sys.executable} -S {TOOLS} {tmp_path}/state {tool} "$@"\n'
        )
        (tools / name).chmod(0o755)
    start = {f"{topic}-{k}": own for (topic, k), own in layout.items()}
    state = {"layout": start, "moving": {}, "rates": {"2": "777"}, "log": []}

    def run(*flags, **changes):
        (tmp_path / "state").write_text(json.dumps(state | changes | {"log": []}))
        env = os.environ | {
            "PATH": f"{tools}:{os.environ['PATH']}",
            "BOOTSTRAP": "paper",
            "POLL_SECONDS": "0",
        }
        done = subprocess.run(
            ["sh", tmp_path / "plan/run.sh", *flags], env=env, capture_output=True, text=True
        )
        state.clear()
        state.update(json.loads((tmp_path / "state").read_text()))
        return done, [line for line in state["log"] if line not in ("sleep 0", "sleep 2")]

    run.state, run.start = state, start
    assert len(read_waves(tmp_path / "plan")) == 2
    return run


def test_it_waits_for_room_and_keeps_a_standing_throttle(script):
    done, log = script("--throttle", "10")
    assert done.returncode == 0 and log == ["wave-001", "sleep 27", "wave-002", "leader-election"]
    assert "90 bytes to copy, in 0:00:09" in done.stdout and script.state["rates"] == {"2": "777"}
    assert script()[1] == ["leader-election"]


def test_a_cancelled_wave_stops_it_and_another_run_goes_on(script):
    done, log = script("--throttle", "1K", cancel="wave-001")
    assert done.returncode == 1 and "was cancelled" in done.stderr and log == ["wave-001"]
    assert script.state["rates"] == {"2": "777"}
    assert script()[0].returncode == 0 and [1] not in script.state["layout"].values()


def test_the_way_back_starts_where_it_stopped(script):
    assert script(cancel="wave-002")[0].returncode == 1
    done, log = script("--rollback")
    assert done.returncode == 0 and script.state["layout"] == script.start
    assert "rollback-001" not in log


def test_it_does_not_run_on_a_cluster_that_has_changed(script):
    done, log = script(layout=script.start | {"b-0": [7], "c-0": [7]})
    assert done.returncode == 1 and "has changed since the plan" in done.stderr and not log


def test_beside_another_reassignment_it_says_that_its_throttles_remain(script):
    done, log = script("--throttle", "10", other_begins=True)
    assert done.returncode == 1 and "throttles of wave-001.json remain" in done.stderr
    assert log == ["wave-001"] and "Done" not in done.stdout
    assert script(other=False)[0].returncode == 0 and script.state["rates"] == {"2": "777"}


def test_it_starts_no_wave_beside_another_reassignment(script):
    done, log = script("--throttle", "10", other=True)
    assert "another reassignment is running" in done.stderr and not log


def test_a_wave_that_is_under_way_gets_the_new_throttle(script, tmp_path):
    moving = {f"{t}-{k}": own for (t, k), own in read_waves(tmp_path / "plan")[0].items()}
    done, log = script("--throttle", "500M", moving=moving)
    assert done.returncode == 0 and "wave-001" not in log
    assert str(500 << 20) in script.state["set"] and script.state["rates"] == {"2": "777"}


@pytest.mark.parametrize("rate", ["400Mb/s", "400Mbps", "1gbit"])
def test_a_throttle_in_bits_is_refused(script, plan, rate):
    assert "is in bits" in script("--throttle", rate)[0].stderr
    files = (f"--{name}=unread" for name in ("topics", "log-dirs", "machines", "out"))
    assert "is in bits" in plan("kafka", "plan", *files, "--throttle", rate).stderr
