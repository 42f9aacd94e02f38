"""Two replicas take one schedule's deltas in turn, and each is held against a rebuild."""

import copy
import os
import random

import pytest

import trimtab
from tests.legality import SLACK, Cluster
from tests.processes import Redis, Server
from tests.small_clusters import check_proofs, some_change, stops_a_job

ROUNDS = int(os.environ.get("TRIMTAB_TEST_ROUNDS", 100))
pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def replicas(tmp_path_factory):
    folder = tmp_path_factory.mktemp("replicas")
    with (
        Redis(folder / "redis") as redis,
        Server(folder / "one", "--redis-url", redis.url) as one,
        Server(folder / "two", "--redis-url", redis.url) as two,
        trimtab.Client(one.address) as first,
        trimtab.Client(two.address) as second,
    ):
        yield first, second


def some_delta(rng, cluster, job_count):
    """Made to the cluster too. Now and then it is empty, or brings jobs that fit nowhere."""
    if (luck := rng.random()) < 0.1:
        return trimtab.Batch()._delta()
    batch = some_change(rng, cluster, job_count)
    for job in rng.sample(("huge", "vast"), rng.randint(1, 2)) if luck < 0.2 else ():
        cluster.jobs[job] = {"size": 90, "demand": {"cpu": 99}}
        batch.add({job: cluster.jobs[job]})
    return batch._delta()


def check(cluster, update, keep_running, exactly):
    where, proof = cluster.after(update.moves), update.certificate
    cluster.check(where, proof)
    cluster.run_waves(update.moves)
    assert update.waiting_jobs == len(cluster.jobs) - len(where)
    assert all(move.from_machine == cluster.before.get(move.job_id, "") for move in update.moves)
    assert not (keep_running and stops_a_job(update.moves))
    if exactly:
        check_proofs(cluster, where, proof)
    if exactly and (best := cluster.optimum(list(where), False, keep_running)):
        assert proof.makespan_lower_bound <= best[0] * SLACK
        assert proof.migration_cost_lower_bound <= best[1] * SLACK
    return where


@pytest.mark.parametrize(("job_count", "steps"), [(4, 3 * ROUNDS), (14, 10 * ROUNDS)])
def test_a_long_stream_leaves_on_each_replica_what_a_rebuild_finds(
    replicas, name, job_count, steps
):
    cluster, rng, small = Cluster({}, {}), random.Random(steps + job_count), job_count < 6
    replicas[0].create_schedule(name, epsilon=0.2, time_limit=0.05)
    for step in range(steps):
        schedule, keep_running = replicas[step % 2].schedule(name), rng.random() < 0.4
        trial = copy.deepcopy(cluster)
        preview = schedule.preview(some_delta(rng, trial, job_count), keep_running=keep_running)
        check(trial, preview.update, keep_running, exactly=False)
        delta = some_delta(rng, cluster, job_count)
        delta.hold = rng.random() < 0.2
        update = schedule.apply(delta, keep_running=keep_running)
        cluster.before = check(cluster, update, keep_running, small)
        if step % 25 == 0:
            stored = schedule.get()
            assert stored.assignment == cluster.before
            rebuilt = replicas[0].create_schedule(
                f"{name}{step}",
                stored.instance,
                (),
                cluster.before,
                migration_budget=0,
                time_limit=0.05,
            )
            check(cluster, rebuilt.created, False, small)
            for each in replicas:
                held = each.schedule(name).preview({"hold": True}).update
                check(cluster, held, False, small)
                assert held.certificate.broken_rules == rebuilt.created.certificate.broken_rules


def test_a_waiting_job_that_the_other_replica_placed_counts_once(replicas, name):
    def needing(gpus, size):
        return {"size": size, "demand": {"gpu": gpus}}

    one, two = (each.schedule(name) for each in replicas)
    hosts = {host: {"capacity": {"gpu": 10}} for host in "AB"}
    replicas[0].create_schedule(name, {"x": needing(5, 275), "y": needing(5, 275)}, hosts)
    one.apply({"upsert_jobs": [{"id": "w", **needing(10, 550)}], "hold": True})
    assert two.preview({"hold": True}).update.waiting_jobs == 1
    assert one.add({"idle": 0}).waiting_jobs + one.apply().waiting_jobs <= 1
    for update in (two.add({"more": 0}), two.apply()):
        assert update.waiting_jobs == 0 and update.certificate.makespan_lower_bound == 550
        assert not any(move.from_machine for move in update.moves)
