"""The shortcuts for small deltas, against brute force and against the full solve."""

import itertools
import random
from collections import Counter

import numpy as np
import pytest

import trimtab
from tests import resources, streams
from tests.in_memory import InMemory
from tests.legality import SLACK, Cluster
from tests.small_clusters import SPREADS, stops_a_job
from tests.solvers import test_balance
from tests.solvers.test_rules import ROUNDS
from trimtab._batch import delta_of
from trimtab.v1.schedule_pb2 import Delta, MachineEdit
from trimtab_solvers._live import quick
from trimtab_solvers._live.attempt import Proposal


def small_job(rng):
    size = rng.randint(1, 12)
    return {
        "size": size,
        "migration_cost": rng.choice((1, 1, size, 0.25 * size)),
        "pinned": rng.random() < 0.05,
        "demand": {"cpu": rng.choice((1, 1, 2, 2, 3, 4, 6)), "io": rng.randint(0, 3)},
        "selector": {"zone": "x"} if rng.random() < 0.08 else {},
        "spread": [{"group": rng.choice("pq"), **rng.choice(SPREADS)}] * (rng.random() < 0.25),
    }


def small_stream(rng, **options):
    """Yields the cluster as each delta finds it, and its update, if that was planned quickly."""
    hosts = {
        host: {"labels": {"zone": zone}, "capacity": {"cpu": rng.choice((6, 6, 8)), "io": 12}}
        for host, zone in zip("ABC", "xxy", strict=True)
    }
    cluster = Cluster(hosts, {})
    schedule = InMemory(cluster, time_limit=0.2, **options)
    for _ in range(ROUNDS):
        batch, name = trimtab.Batch(), f"j{rng.randrange(7)}"
        if name in cluster.jobs and rng.random() < 0.4:
            del cluster.jobs[name]
            batch.remove(name)
        elif name in cluster.jobs:
            cluster.jobs[name]["size"] = rng.randint(1, 12)
            batch.resize({name: cluster.jobs[name]["size"]})
        else:
            batch.add({name: cluster.jobs.setdefault(name, small_job(rng))})
        update = schedule.apply(delta_of(batch))
        if schedule.was_quick:
            yield cluster, update
        cluster.before = cluster.after(update.moves)


SEEDS = [0, *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(1, 6))]


@pytest.mark.usefixtures("every_schedule_is_large")
@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize(
    ("level", "keep_running"), list(itertools.product((False, True), repeat=2))
)
def test_quick_plans_hold_against_brute_force(seed, level, keep_running):
    rng, moved = random.Random(f"{seed} {level} {keep_running}"), 0
    options = {"epsilon": rng.choice((0.1, 0.3)), "level": level, "keep_running": keep_running}
    for cluster, update in small_stream(rng, moves_per_machine=1, **options):
        where, proof = cluster.after(update.moves), update.certificate
        cluster.check(where, proof, level)
        cluster.run_waves(update.moves, 1)
        assert not (keep_running and stops_a_job(update.moves))
        assert not proof.level or cluster.is_level(where, options["epsilon"])
        if proof.migration_cost:
            moved += 1
            best = cluster.optimum(list(where), level, keep_running)
            assert not best or proof.migration_cost_lower_bound <= best[1] * SLACK
    assert moved


@pytest.mark.usefixtures("every_schedule_is_large")
@pytest.mark.parametrize("seed", SEEDS)
def test_quick_plans_with_balance_hold_against_brute_force(seed):
    options = {"epsilon": 0.3, "keep_running": False, "balance": [{"resource": "io"}]}
    moved = 0
    for cluster, update in small_stream(random.Random(seed), **options):
        if update.certificate.migration_cost and update.certificate.certified:
            moved += 1
            test_balance.judge(cluster, update.moves, update.certificate, options)
    assert moved


def fully_solved(schedule, delta, proof):
    """For the same cap, though a full solve may prove a higher bound."""
    whole = schedule.preview(delta, quickly=False).certificate
    if whole.makespan_lower_bound <= proof.makespan_lower_bound * SLACK:
        return whole
    cap, delta = (1 + proof.epsilon) * proof.makespan_lower_bound, delta_of(delta)
    delta.override_options.epsilon = cap / whole.makespan_lower_bound - 1
    return schedule.preview(delta, quickly=False).certificate


def held_against_the_full_solve(cluster, schedule, deltas, level=False):
    """Returns the cost of the quick plans over that of full solves from the same states."""
    cluster.before, costs, slow = cluster.after(schedule.created.moves), Counter(), 0
    for delta in deltas:
        preview = schedule.preview(delta, quickly=True)
        if preview.certificate.migration_cost and costs["tries"] < 12:
            whole = fully_solved(schedule, delta, preview.certificate)
            costs.update(
                tries=1, full=whole.migration_cost, quick=preview.certificate.migration_cost
            )
            cluster.check(cluster.after(preview.moves), preview.certificate, level)
            cluster.run_waves(preview.moves)
        update = schedule.apply(delta)
        assert update.certificate.certified and update.moves == preview.moves
        cluster.before = {
            job: host for job, host in cluster.before.items() if job not in delta.remove_jobs
        } | {move.job_id: move.to_machine for move in update.moves}
        slow += not schedule.was_quick
    assert costs["tries"] >= 3 and slow <= 3
    return costs["quick"] / costs["full"]


def fill(cluster, schedule):
    """Limit each broker to the replicas that it holds."""
    held = Counter(cluster.after(schedule.created.moves).values())
    for name, count in held.items():
        machine = cluster.machines[name]
        machine["capacity"] = machine["capacity"] | {"replicas": count}
    edits = [MachineEdit(id=name, capacity={"replicas": n}) for name, n in held.items()]
    assert not schedule.apply(Delta(edit_machines=edits)).moves


@pytest.mark.parametrize("kind", ["plain", "level", "balance", "full"])
@pytest.mark.slow
def test_brokers_stay_on_the_quick_path_for_about_the_cost_of_a_full_solve(kind):
    cluster, rng = resources.busy_brokers(1000, 9, 3), random.Random(kind)
    balance = ["network", "replicas"] * (kind == "balance")
    options = {"level": True, "epsilon": 0.01} if kind == "level" else {"balance": balance}
    schedule = InMemory(cluster, time_limit=0.5, **options)
    if kind == "full":
        fill(cluster, schedule)
    deltas = itertools.islice(streams.broker_deltas(cluster, rng), 400)
    assert held_against_the_full_solve(cluster, schedule, deltas, kind == "level") <= 1.25


def test_the_shortest_job_that_is_remembered_of_a_machine_is_still_its_shortest():
    cluster, rng = resources.busy_brokers(1000, 9, 3), random.Random(0)
    schedule, remembered = InMemory(cluster, time_limit=0.2), 0
    fill(cluster, schedule)
    state = schedule.live.indexed.schedule._state
    for delta in itertools.islice(streams.broker_deltas(cluster, rng), 200):
        shortest = sorted(cluster.jobs, key=lambda job: cluster.jobs[job]["size"])[:30]
        schedule.preview(delta, quickly=True)
        schedule.apply(delta)
        schedule.apply(
            Delta(edit_jobs=[{"id": rng.choice(shortest), "pinned": rng.random() < 0.5}])
        )
        jobs = state.model.jobs
        for machine, job in enumerate(state.totals.accounts["shortest"]):
            if job >= 0:
                remembered += 1
                assert jobs["home"][job] == machine and not jobs["pinned"][job]
                free = (jobs["home"] == machine) & ~jobs["pinned"]
                assert jobs["work"][job] == jobs["work"][free].min()
    assert remembered


@pytest.mark.slow
def test_room_is_made_for_whole_machine_jobs_as_cheaply_as_by_a_full_solve():
    cluster = streams.pods(600, rng := random.Random(0))
    schedule = InMemory(cluster, time_limit=0.2)
    deltas = itertools.islice(streams.pod_deltas(cluster, rng), 600)
    assert held_against_the_full_solve(cluster, schedule, deltas) <= 1


def test_with_keep_running_nothing_moves_for_a_cap_that_a_short_zone_cannot_meet():
    rng = random.Random(0)
    hosts = {f"m{i}": {"labels": {"zone": f"z{i % 3}"}} for i in range(29)}
    jobs = {
        f"j{k}": {"size": rng.randint(1, 9), "spread": [{"group": f"g{k // 3}", "label": "zone"}]}
        for k in range(2400)
    }
    before = {job: f"m{k % 27}" for k, job in enumerate(jobs)}
    schedule = InMemory(Cluster(hosts, jobs, before), keep_running=True)
    where, only_the_zone_excuses = (
        before | {m.job_id: m.to_machine for m in schedule.created.moves},
        0,
    )
    for _ in range(60):
        jobs[job := rng.choice(list(jobs))]["size"] = size = rng.randint(1, 12)
        loads = Counter()
        for each, host in where.items():
            loads[host] += jobs[each]["size"]
        # No replica can change zones, and the zone z2 has nine machines where the others have ten.
        short_zone = sum(loads[f"m{i}"] for i in range(2, 29, 3)) / 9
        update = schedule.apply(Delta(edit_jobs=[{"id": job, "size": size}]))
        assert update.certificate.certified
        if 1.05 * loads.total() / 29 < max(loads.values()) <= 1.05 * short_zone:
            only_the_zone_excuses += 1
            assert not update.moves
        where.update((move.job_id, move.to_machine) for move in update.moves)
    assert only_the_zone_excuses >= 50


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.slow
def test_a_new_replica_that_fits_under_no_brokers_caps_needs_no_full_solve(seed):
    cluster = resources.busy_brokers(3000, 24, 6, seed)
    schedule = InMemory(cluster, balance=["disk", "network", "replicas"])
    cluster.before = cluster.after(schedule.created.moves)
    # A fifth of what the mean broker has.
    demand = {
        name: sum(job["demand"][name] for job in cluster.jobs.values()) // 150
        for name in ("disk", "network")
    }
    cluster.jobs["new"] = {"size": demand["disk"], "demand": demand | {"replicas": 1}}
    update = schedule.apply(Delta(upsert_jobs=[{"id": "new", **cluster.jobs["new"]}]))
    assert schedule.was_quick and update.certificate.certified
    cluster.check(cluster.after(update.moves), update.certificate)
    cluster.run_waves(update.moves)
    assert not stops_a_job(update.moves)


def test_a_cap_that_falls_just_below_most_machines_needs_no_full_solve():
    """Thirty machines have 105 jobs each, and ten have 85: the cap is 105 until some jobs go."""
    counts = {f"m{i}": 105 if i < 30 else 85 for i in range(40)}
    before = {f"{host}/{k}": host for host, count in counts.items() for k in range(count)}
    jobs = {job: {"size": 0, "demand": {"slots": 1}} for job in before}
    hosts = {host: {"capacity": {"slots": 400}} for host in counts}
    schedule = InMemory(Cluster(hosts, jobs, before), balance=["slots"])
    assert not schedule.created.moves
    update = schedule.apply(Delta(remove_jobs=[f"m39/{k}" for k in range(40)]), most_jobs=2000)
    assert schedule.was_quick and update.certificate.certified and len(update.moves) >= 30


def _three_on_one_machine(**options):
    hosts = {host: {"capacity": {"cpu": cpu}} for host, cpu in zip("ABC", (9, 1, 9), strict=True)}
    jobs = {job: {"size": 1, "demand": {"cpu": 2}} for job in "xyz"}
    schedule = InMemory(Cluster(hosts, jobs), epsilon=0.9, **options)
    return schedule, Delta(placements=dict.fromkeys(jobs, "A"))


@pytest.mark.parametrize(
    ("targets", "options", "stands"),
    [
        ([2], {}, True),
        ([1], {}, False),  # B has no room.
        ([], {}, False),  # A stays above the cap.
        ([2, 2], {}, False),  # One move would do.
        ([2], {"migration_budget": 0.5}, False),
    ],
)
def test_the_check_takes_no_strategy_at_its_word(monkeypatch, targets, options, stands):
    schedule, delta = _three_on_one_machine(**options)
    schedule.apply(Delta(edit_jobs=[{"id": "z", "size": 2}]))
    moves = np.arange(len(targets)), np.array(targets, np.int64)
    proposal = Proposal(*moves, ("repair",), least_cost=1.0)
    monkeypatch.setattr(quick, "STRATEGIES", (lambda attempt: proposal,))
    schedule.apply(delta)
    assert schedule.was_quick == stands
