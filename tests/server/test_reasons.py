"""Why jobs move, and what a server tells its operator."""

import random
import re
import shutil
import subprocess
import time
from pathlib import Path

import pytest

import trimtab
from tests.in_memory import InMemory
from tests.legality import Cluster
from tests.processes import Redis, Server, wait_until
from trimtab.v1 import model_pb2 as pb
from trimtab.v1.schedule_pb2 import Delta, Update
from trimtab_server._logs import log_if_drastic

ALERTS = Path(__file__).parents[2] / "examples/alerts.yml"
# Two machines with no free slot, which can be evened only by stopping a job.
FULL = {
    "jobs": {
        j: {"size": s, "demand": {"slots": 1}} for j, s in zip("wxyz", (9, 9, 1, 1), strict=True)
    },
    "machines": {name: {"capacity": {"slots": 2}} for name in "AB"},
}


def reasons(update):
    return {move.job_id: pb.Reason.Name(move.reason) for move in update.moves}


def test_each_reason_has_its_case(client, name):
    hold = {"placements": dict(zip("wxyz", "AABB", strict=True)), "hold": True}
    schedule = client.create_schedule(name, **FULL)
    assert set(reasons(schedule.created).values()) == {"REASON_PLACEMENT"}
    schedule.apply(hold)
    swap = schedule.apply()
    assert {m.from_machine: m.reason for m in swap.moves} == {
        "A": pb.REASON_OVERLOAD,
        "B": pb.REASON_ROOM,
    }
    schedule.add_machines({name: {"capacity": {"slots": 2}} for name in "CD"})
    drained = [move for move in schedule.drain("A").moves if move.from_machine == "A"]
    assert {move.reason for move in drained} == {pb.REASON_RULE}
    lost = [move for move in schedule.remove_machines("B").moves if move.from_machine == "B"]
    assert {(move.reason, move.forced) for move in lost} == {(pb.REASON_PLACEMENT, True)}


def test_a_move_under_the_cap_is_for_evenness():
    jobs = {f"j{k}": {"size": 1} for k in range(400)}
    before = {job: f"m{k % 20}" for k, job in enumerate(jobs)}
    cluster = Cluster({f"m{i}": {} for i in range(20)}, jobs, before)
    update = InMemory(cluster, level=True, epsilon=0.2).apply(
        Delta(upsert_machines=[{"id": "new"}])
    )
    assert set(reasons(update).values()) == {"REASON_EVENNESS"}


def test_a_move_is_for_overload_just_if_its_machine_was_above_the_cap(client, name):
    rng = random.Random(0)
    sizes = {f"j{k}": rng.randint(1, 30) for k in range(40)}
    schedule = client.create_schedule(name, sizes, 8, epsilon=0.05, time_limit=0.1)
    home, seen = {move.job_id: move.to_machine for move in schedule.created.moves}, set()
    for _ in range(40):
        sizes[job := rng.choice(list(sizes))] = rng.randint(1, 60)
        update = schedule.resize({job: sizes[job]})
        cap = 1.05 * update.certificate.makespan_lower_bound
        for move in update.moves:
            load = sum(size for job, size in sizes.items() if home[job] == move.from_machine)
            assert (move.reason == pb.REASON_OVERLOAD) == (load > cap + 1e-6)
            seen.add(move.reason)
        home |= {move.job_id: move.to_machine for move in update.moves}
    assert {pb.REASON_OVERLOAD, pb.REASON_ROOM} <= seen


def test_a_watch_starts_after_a_revision_and_each_has_its_time(client, name):
    schedule, started = client.create_schedule(name, {"a": 1}, 2), time.time()
    for size in (2, 3, 4):
        schedule.resize({"a": size})
    watch = schedule.watch(after=2)
    revisions = [next(watch).revision for _ in range(2)]
    watch.close()
    assert [each.update.revision for each in revisions] == [3, 4]
    assert all(started <= each.time.ToNanoseconds() / 1e9 <= time.time() for each in revisions)


@pytest.mark.slow
def test_gauges_follow_the_schedules_and_a_plan_that_stops_a_job_is_logged(tmp_path):
    with (
        Server(tmp_path, "--metrics-listen", "127.0.0.1:0") as server,
        trimtab.Client(server.address) as client,
    ):

        def gauges():
            return [
                server.metric(f"trimtab_{n}") for n in ("worst_gap_ratio", "uncertified_schedules")
            ]

        schedule = client.create_schedule("full", **FULL)
        assert gauges() == [0, 0] and "stops" not in server.log.read_text()
        schedule.apply({"placements": dict(zip("wxyz", "AABB", strict=True)), "hold": True})
        assert gauges() == [pytest.approx(0.8), 1]
        schedule.apply()
        assert gauges() == [0, 0]
        wait_until(
            lambda: "revision 3 of schedule 'full' stops 1 of the 2" in server.log.read_text(), 5
        )


@pytest.mark.slow
def test_gauges_outlast_a_restart_follow_another_replica_and_show_redis_away(tmp_path):
    def gauges():
        names = ("broken_rules", "waiting_jobs", "uncertified_schedules", "store_up")
        return [watching.metric(f"trimtab_{name}") for name in names]

    with (
        Redis(tmp_path / "redis") as redis,
        Server(tmp_path / "other", "--redis-url", redis.url) as other,
        trimtab.Client(other.address) as client,
    ):
        client.create_schedule("stuck", {"a": 1, "b": 1}, ["x"]).drain("x")
        client.create_schedule("waits", {"a": 1}, ["x"]).remove_machines("x")
        flags = ("--redis-url", redis.url, "--metrics-listen", "127.0.0.1:0")
        with Server(tmp_path / "watching", *flags) as watching:
            wait_until(lambda: gauges() == [2, 1, 1, 1], 10)
            with trimtab.Client(watching.address) as own:
                own.schedule("stuck").add({"c": 1})
                assert gauges() == [2, 2, 1, 1]
                own.schedule("waits").delete()
                assert gauges() == [2, 1, 1, 1]
            client.schedule("stuck").add_machines(["y"])
            wait_until(lambda: gauges() == [0, 0, 0, 1], 40)
            redis.stop()
            wait_until(lambda: gauges() == [0, 0, 0, 0], 20)


@pytest.mark.parametrize(
    ("cost", "broken_rules", "logged"), [(7, 0, True), (6, 0, False), (7, 1, False)]
)
def test_a_cost_far_above_a_bound_that_is_claimed_is_logged(caplog, cost, broken_rules, logged):
    proof = {"migration_cost": cost, "migration_cost_lower_bound": 2, "broken_rules": broken_rules}
    log_if_drastic(Update(schedule_id="s", revision=4, certificate=proof))
    assert ("revision 4 of schedule 's' costs" in caplog.text) == logged


def test_the_alerts_name_metrics_that_the_manual_has():
    manual = (ALERTS.parents[1] / "docs/operations.md").read_text()
    names = re.findall(r"trimtab_(\w+)", ALERTS.read_text())
    assert (
        names and [name for name in names if f"`{name.removesuffix('_count')}" not in manual] == []
    )


@pytest.mark.skipif(not shutil.which("promtool"), reason="promtool is not installed")
def test_promtool_takes_the_alerts():
    subprocess.run(["promtool", "check", "rules", ALERTS], check=True)
