"""Deltas after which little or nothing may move: holds, pins, and schedules that are emptied."""

import random

import pytest

from tests.in_memory import InMemory
from tests.legality import Cluster
from tests.solvers.test_rules import ROUNDS
from trimtab.v1.schedule_pb2 import Delta


@pytest.mark.parametrize(
    "more", [{}, {"level": True}, {"keep_running": True}, {"migration_budget": 0}]
)
@pytest.mark.parametrize("balance", [[], ["cpu"]])
def test_a_hold_leaves_a_machine_above_its_caps_with_nothing_that_may_move(balance, more):
    jobs = {f"j{k}": {"size": 1, "demand": {"cpu": 1}} for k in range(8)}
    hosts = {name: {"capacity": {"cpu": 20}} for name in "ab"}
    schedule = InMemory(Cluster(hosts, jobs), balance=balance, **more)
    update = schedule.apply(Delta(placements=dict.fromkeys(jobs, "a"), hold=True))
    assert not update.moves and not update.certificate.certified
    schedule.apply(Delta(edit_jobs=[{"id": job, "pinned": True} for job in jobs]))
    for delta in (
        Delta(),
        Delta(remove_jobs=jobs, hold=True),
        Delta(remove_machines="ab", hold=True),
    ):
        assert not schedule.apply(delta).moves


def _odd_delta(rng, jobs, hosts):
    def some(names):
        return rng.sample(
            sorted(names), rng.choice((min(1, len(names)), len(names) // 2, len(names)))
        )

    delta, kind = Delta(hold=rng.random() < 0.4), rng.randrange(7)
    if kind == 0:
        jobs.difference_update(gone := some(jobs))
        delta.remove_jobs.extend(gone)
    elif kind == 1:
        hosts.difference_update(gone := some(hosts))
        delta.remove_machines.extend(gone)
    elif kind == 2 and hosts:
        delta.placements.update(dict.fromkeys(some(jobs), rng.choice(sorted(hosts))))
    elif kind == 3:
        for job in some(jobs):
            delta.edit_jobs.add(id=job, pinned=rng.random() < 0.7)
    elif kind == 4 or not hosts:
        for name in some({"a", "b", "c", "d"}):
            hosts.add(name)
            state = rng.choice(({}, {}, {}, {"draining": True}, {"cordoned": True}))
            delta.upsert_machines.add(id=name, capacity={"cpu": rng.choice((0, 9, 30))}, **state)
    elif kind == 5 or not jobs:
        for name in some({f"j{k}" for k in range(8)}):
            jobs.add(name)
            apart = [{"group": "g"}] * (rng.random() < 0.3)
            demand = {"cpu": rng.choice((0, 1, 5))}
            delta.upsert_jobs.add(id=name, size=rng.choice((0, 1, 7)), demand=demand, spread=apart)
    return delta


@pytest.mark.parametrize("seed", range(ROUNDS // 3))
def test_a_schedule_that_is_emptied_held_or_pinned_always_gets_a_plan(seed):
    rng, jobs, hosts = random.Random(seed), set(), set()
    choices = {"balance": ["cpu"], "level": True, "keep_running": True, "migration_budget": 1}
    options = {name: value for name, value in choices.items() if rng.random() < 0.5}
    schedule = InMemory(Cluster({}, {}), time_limit=0.02, **options)
    for _ in range(25):
        update = schedule.apply(delta := _odd_delta(rng, jobs, hosts))
        placed = dict(schedule.live.indexed.assignment())
        assert placed.keys() <= jobs and set(placed.values()) <= hosts
        assert len(placed) + update.waiting_jobs == len(jobs)
        assert not delta.hold or all(move.forced or not move.from_machine for move in update.moves)
