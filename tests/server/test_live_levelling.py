"""Keeping a live schedule level by a look at the pairs of machines that changed."""

import itertools
import random

import pytest

from tests import resources, streams
from tests.in_memory import InMemory
from tests.legality import Cluster
from tests.solvers.test_rules import ROUNDS
from trimtab.v1.schedule_pb2 import Delta
from trimtab_solvers._live.backlog import Backlog


@pytest.mark.usefixtures("every_schedule_is_large")
def test_a_replica_that_leaves_can_unlevel_two_machines_that_did_not_change():
    hosts = {host: {"labels": {"zone": zone}} for host, zone in zip("ABC", "xyy", strict=True)}
    apart = {"spread": [{"group": "g", "label": "zone"}]}
    jobs = {"stuck": {"size": 10, "pinned": True}, "one": {"size": 4, **apart}}
    jobs |= {"two": {"size": 0, **apart}, "fixed": {"size": 14, "pinned": True}}
    before = {"stuck": "A", "one": "A", "two": "B", "fixed": "B"}
    schedule = InMemory(Cluster(hosts, jobs, before), level=True)
    assert schedule.created.certificate.level and not schedule.created.moves
    (move,) = schedule.apply(Delta(remove_jobs=["two"])).moves
    assert (move.job_id, move.to_machine) == ("one", "C")


@pytest.mark.usefixtures("every_schedule_is_large")
def test_looking_at_the_changed_pairs_finds_what_looking_at_all_of_them_does():
    cluster, rng = resources.busy_brokers(40, 9, 3), random.Random(0)
    schedule, levelled = InMemory(cluster, level=True, epsilon=0.3, time_limit=0.1), 0
    for delta in itertools.islice(streams.broker_deltas(cluster, rng), max(200, 2 * ROUNDS)):
        update, inner = schedule.apply(delta), schedule.live.indexed.schedule
        if schedule.was_quick:
            levelled += "level" in update.certificate.steps
            kept, inner._backlog = inner._backlog, Backlog()
            assert schedule.preview(Delta(hold=True), quickly=True).certificate.level
            inner._backlog = kept
    assert levelled
