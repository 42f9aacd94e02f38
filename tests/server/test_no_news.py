"""No job moves for a delta that changes nothing, or for a bound that has only worn down."""

import itertools
import math
import random

import numpy as np
import pytest

import trimtab
from tests import resources, streams
from tests.in_memory import InMemory
from tests.legality import Cluster
from tests.processes import Server
from tests.small_clusters import some_cluster
from tests.solvers.test_rules import ROUNDS
from trimtab.v1.model_pb2 import STOP_REASON_BUDGET, STOP_REASON_TIME_LIMIT
from trimtab.v1.schedule_pb2 import Delta
from trimtab_server._settings import Settings
from trimtab_solvers._algorithms import automatic
from trimtab_solvers._algorithms.task import start_run
from trimtab_solvers._host import Clock
from trimtab_solvers._live import attempt

BALANCE = {"balance": ["disk", "network", "replicas"]}
OPTIONS = [{}, {"level": True}, {"keep_running": True}, BALANCE, BALANCE | {"keep_running": True}]


def unequal_racks(partitions):
    """One rack has three brokers and the others four, so its share sets every bound."""
    cluster = resources.busy_brokers(partitions, 12, 0)
    del cluster.machines["b11"]
    cluster.before = {job: host for job, host in cluster.before.items() if host != "b11"}
    return cluster


def at_rest(cluster, **options):
    schedule = InMemory(cluster, time_limit=0.3, **options)
    while schedule.apply(Delta()).moves:
        pass
    return schedule


def repetitions(cluster, where, rng):
    """Each way to say again what a schedule knows."""
    job, host = rng.choice(list(cluster.jobs)), rng.choice(list(cluster.machines))
    yield Delta(edit_jobs=[{"id": job, "size": cluster.jobs[job]["size"]}])
    yield Delta(upsert_jobs=[{"id": job, **cluster.jobs[job]}])
    yield Delta(placements={job: where.get(job, "")})
    yield Delta(upsert_machines=[{"id": host, **cluster.machines[host]}])
    yield Delta(remove_jobs=["never there"])


@pytest.mark.parametrize("partitions", [attempt.LARGE // 3 - 100, attempt.LARGE // 3 + 100])
@pytest.mark.parametrize("options", OPTIONS)
def test_saying_again_what_is_known_moves_nothing_and_wears_no_bound(partitions, options):
    cluster, rng = unequal_racks(partitions), random.Random(0)
    schedule = at_rest(cluster, **options)
    where, bounds = dict(schedule.live.indexed.assignment()), set()
    everything = Delta(upsert_jobs=[{"id": job, **own} for job, own in cluster.jobs.items()])
    repeated = (delta for _ in range(20) for delta in repetitions(cluster, where, rng))
    for delta in (*repeated, everything):
        update = schedule.apply(delta)
        assert not update.moves and schedule.was_quick
        proof = update.certificate
        bounds.add((proof.makespan_lower_bound, *(peak.lower_bound for peak in proof.peaks)))
    assert len(bounds) == 1


@pytest.mark.parametrize("more", [{}, {"level": True}, {"keep_running": True}, {"balance": "cpu"}])
def test_a_repetition_moves_nothing_whatever_is_unmet(more):
    for seed in range(ROUNDS // 3):
        cluster = some_cluster(rng := random.Random(seed))
        schedule = InMemory(cluster, time_limit=0.2, **more)
        for delta in repetitions(cluster, dict(schedule.live.indexed.assignment()), rng):
            assert not schedule.apply(delta).moves, seed


@pytest.mark.parametrize("draining", [False, True])
@pytest.mark.parametrize("more", [{}, {"level": True}, {"keep_running": True}, {"balance": "cpu"}])
def test_only_an_empty_delta_or_other_options_go_on_with_what_was_kept_back(draining, more):
    jobs = {f"j{k}": {"size": 1, "demand": {"cpu": 1}} for k in range(12)}
    room = {"capacity": {"cpu": 99}}
    cluster = Cluster(
        {"a": room | {"draining": draining}, "b": room}, jobs, dict.fromkeys(jobs, "a")
    )
    schedule, rng = InMemory(cluster, migration_budget=1, **more), random.Random(0)
    same = {"edit_jobs": [{"id": "j0", "size": 1}]}
    for going_on in (Delta(), Delta(**same, override_options={"migration_budget": 1})):
        for has_restarted in (False, True):
            if has_restarted:
                schedule.live = schedule.restored()
            for delta in repetitions(cluster, dict(schedule.live.indexed.assignment()), rng):
                update = schedule.apply(delta)
                assert not update.moves and update.certificate.stop_reason == STOP_REASON_BUDGET
        assert len(schedule.apply(going_on).moves) == 1
    schedule.apply(Delta(hold=True))
    assert not schedule.apply(Delta(**same)).moves


@pytest.mark.parametrize("has_restarted", [False, True])
def test_a_search_that_ran_out_of_time_is_not_repeated_with_less(has_restarted):
    cluster = resources.busy_brokers(300, 12, 0)
    cluster.machines |= {f"new{k}": dict(cluster.machines[f"b{k}"]) for k in range(6)}
    # No assignment is this even.
    schedule = InMemory(cluster, epsilon=0, time_limit=0.3, keep_running=True)
    assert schedule.created.certificate.stop_reason == STOP_REASON_TIME_LIMIT
    if has_restarted:
        schedule.live = schedule.restored()
    job, briefer = next(iter(cluster.jobs)), {"time_limit": {"nanos": 10**8}}
    edit = {"id": job, "size": cluster.jobs[job]["size"] * 0.999}
    update = schedule.apply(Delta(edit_jobs=[edit], override_options=briefer))
    assert schedule.was_quick and not update.moves


@pytest.mark.parametrize("partitions", [attempt.LARGE // 3 - 100, attempt.LARGE // 3 + 100])
@pytest.mark.parametrize("options", [{}, BALANCE, BALANCE | {"keep_running": True}])
def test_no_job_moves_where_a_fresh_proof_finds_every_cap_met(partitions, options):
    cluster, rng = unequal_racks(partitions), random.Random(1)
    schedule = at_rest(cluster, **options)
    for delta in itertools.islice(streams.broker_deltas(cluster, rng), 300):
        before = dict(schedule.live.indexed.assignment())
        update = schedule.apply(delta)
        if update.moves and all(move.from_machine for move in update.moves):
            before = {job: host for job, host in before.items() if job in cluster.jobs}
            afresh = InMemory(
                Cluster(cluster.machines, cluster.jobs, before), time_limit=0.1, **options
            )
            assert afresh.created.moves


def test_a_bound_that_took_a_search_is_proven_again():
    """One machine has a single slot, so the best makespan is 17 where the mean is 14."""
    sizes = [8, 8, 7, 6, 5, 4, 4]
    jobs = {f"j{k}": {"size": size, "demand": {"slots": 1}} for k, size in enumerate(sizes)}
    hosts = {
        name: {"capacity": {"slots": room}} for name, room in zip("abc", (1, 3, 4), strict=True)
    }
    jobs["tiny"] = {"size": 0, "demand": {"slots": 0.001}}
    schedule = InMemory(Cluster(hosts, jobs), epsilon=0.2, time_limit=5)
    best = schedule.created.certificate.makespan_lower_bound
    assert best == 17
    held = dict(zip(jobs, "abbcccca", strict=True)) | {"tiny": "b"}
    schedule.apply(Delta(placements=held, hold=True))
    assert not schedule.apply(Delta(remove_jobs=["tiny"])).moves


@pytest.mark.slow
def test_another_replica_moves_nothing_for_a_repetition_either(tmp_path, redis):
    cluster, rng = unequal_racks(900), random.Random(0)
    flags = "--redis-url", redis.url
    with Server(tmp_path / "one", *flags) as one, Server(tmp_path / "two", *flags) as two:
        with trimtab.Client(one.address) as first, trimtab.Client(two.address) as second:
            made = first.create_schedule(
                "racks", cluster.jobs, cluster.machines, cluster.before, **BALANCE
            )
            handles, where = (
                itertools.cycle((second.schedule("racks"), made)),
                made.get().assignment,
            )
            for delta in (d for _ in range(20) for d in repetitions(cluster, where, rng)):
                update = next(handles).apply(delta)
                assert not update.moves and update.certificate.certified


def test_setting_the_options_that_are_set_makes_no_search_but_changing_them_does():
    """Whichever machine has the third job is above a cap, so no answer is certified."""
    hosts = {host: {"capacity": {"cpu": 99, "io": 99}} for host in "AB"}
    demands = {"x": {"cpu": 6}, "y": {"io": 6}, "z": {"cpu": 5, "io": 5}, "w": {"cpu": 1, "io": 9}}
    jobs = {job: {"size": 0, "demand": demand} for job, demand in demands.items()}
    schedule = InMemory(Cluster(hosts, jobs), balance=["cpu", "io"], epsilon=0)
    assert not schedule.created.certificate.certified
    delta = Delta(set_options=schedule.live.options)
    assert not schedule.apply(delta).moves and schedule.was_quick
    delta.set_options.time_limit.FromSeconds(2)
    schedule.apply(delta)
    assert not schedule.was_quick


def test_a_drain_in_one_zone_leaves_later_deltas_the_bound_of_the_total_work(client, name):
    rng = random.Random(0)
    hosts = {f"{zone}{k}": {"labels": {"zone": zone}} for zone in "abc" for k in range(5)}
    jobs = {
        f"s{shard}/{k}": {"size": rng.uniform(5, 25), "group": f"s{shard}", "spread_by": "zone"}
        for shard in range(30)
        for k in range(3)
    }
    schedule = client.create_schedule(name, jobs, hosts, confirm_moves=True, moves_per_machine=2)
    schedule.run(lambda move: None)
    proof = schedule.fail(schedule.drain("a1").moves[0]).certificate
    mean = sum(job["size"] for job in jobs.values()) / len(hosts)
    assert proof.makespan_lower_bound >= 0.999 * mean


@pytest.mark.parametrize(
    ("crumbs", "is_small", "moves"), [(7, True, 0), (10, True, 2), (7, False, 107)]
)
def test_a_small_delta_buys_no_reshuffle_for_the_last_percent_of_a_cap(crumbs, is_small, moves):
    """The only plan in hand that meets the cap moves every job. One host is a little above it."""
    hosts = {f"h{k}": {"capacity": {"cpu": 1000}} for k in range(10)}
    jobs = {f"j{k}": {"size": 0, "demand": {"cpu": 10}} for k in range(100)}
    before = {job: f"h{k % 10}" for k, job in enumerate(jobs)}
    jobs |= {f"crumb{k}": {"size": 0, "demand": {"cpu": 1}} for k in range(crumbs)}
    cluster = Cluster(hosts, jobs, dict.fromkeys(jobs, "h0") | before)
    live = InMemory(cluster, balance=["cpu"], migration_budget=0).live
    change = {"edit_jobs": [{"id": "j0", "migration_cost": 1.01}]} if is_small else {}
    draft = live.draft(Delta(**change, set_options={"balance": [{"resource": "cpu"}]}), Settings())
    _, question, known = draft.change.pending.snapshot(draft.options)
    _, run = start_run(question, Clock(math.inf), known)
    reshuffled = (run.home + 1) % 10
    is_crumb = run.balanced.demand[:, 0] == 1
    reshuffled[is_crumb] = 1 + np.arange(crumbs) % 9
    assert run.offer(reshuffled).is_within(run.limits) and run.answer.moves == len(jobs)
    automatic.conclude(run)
    assert run.answer.moves == moves and run.answer.heights[0] <= 1.025 * run.caps[0]
