"""Large schedules whose full solves run out of time."""

import itertools
import random

import pytest

from tests import resources, streams
from tests.in_memory import InMemory
from tests.legality import Cluster
from trimtab.v1.model_pb2 import Options
from trimtab.v1.schedule_pb2 import Delta
from trimtab_server._requests.convert import options_of
from trimtab_server._settings import Settings
from trimtab_solvers._live.backlog import Stall


@pytest.mark.parametrize("balance", [[], ["disk", "network", "replicas"]])
def test_a_large_schedule_recovers_soon_from_a_full_solve_that_had_no_time(balance):
    cluster, rng = resources.busy_brokers(3000, 30, 0), random.Random(0)
    schedule = InMemory(cluster, balance=balance)
    homes = dict(schedule.live.indexed.assignment())
    growing = [job for job, home in homes.items() if home == homes[next(iter(homes))]]
    edits = [streams.grown(cluster, job, 1.2) for job in growing]
    left = schedule.apply(Delta(edit_jobs=edits, hold=True)).certificate
    assert not left.certified
    live, options = schedule.live.indexed.schedule, options_of(schedule.live.options, Settings(), 1)
    stall = Stall(left.makespan, left.makespan_lower_bound, options, live._state.churn, 2.0)
    live._backlog = live._backlog._replace(stall=stall)
    deltas = itertools.islice(streams.broker_deltas(cluster, rng), 20)
    assert [schedule.apply(delta).certificate.certified for delta in deltas][-10:] == [True] * 10


def _hosts_at_their_caps(count):
    """All but a tenth are as full of CPU as the cap allows, so one more host puts them above it."""
    hosts = {f"h{i}": {"capacity": {"cpu": 1000}} for i in range(count)}
    held = {host: 12 if i % 10 == 0 else 22 for i, host in enumerate(hosts)}
    before = {f"{host}/{k}": host for host, jobs in held.items() for k in range(jobs)}
    return Cluster(hosts, {job: {"size": 0, "demand": {"cpu": 10}} for job in before}, before)


@pytest.mark.parametrize("count", [50, 400])
def test_solves_with_no_time_hand_out_their_progress_until_the_caps_are_reached(monkeypatch, count):
    cluster = _hosts_at_their_caps(count)
    schedule = InMemory(cluster, balance=["cpu"])
    assert not schedule.created.moves
    monkeypatch.setattr(schedule.live, "plan_quickly", lambda *_: None)
    joining = [{"id": f"new{i}", "capacity": {"cpu": 1000}} for i in range(count // 10)]
    no_time, moves = {"time_limit": {"nanos": 1000}}, []
    for delta in (Delta(upsert_machines=joining), Delta(), Delta(), Delta()):
        delta.override_options.MergeFrom(Options(**no_time))
        update = schedule.apply(delta)
        moves += update.moves
    assert update.certificate.certified
    # The cap is now 21 jobs, so each full host loses one.
    assert len(moves) == len({move.job_id for move in moves}) == count * 9 // 10
