"""Balancing several resources: against brute force, against planted optima, and along streams."""

import copy
import math
import random

import numpy as np
import pytest

import trimtab
from tests import resources
from tests.legality import Cluster, worse
from tests.oracle import SLACK
from tests.small_clusters import some_change, some_cluster, some_options, stops_a_job, tight_cluster
from tests.solvers.test_rules import ROUNDS
from trimtab_solvers import Algorithm, Balance, InvalidProblem, Options, Problem, solve

NAMES = ("cpu", "io", "net")


def with_resources(rng, cluster):
    """Gives them to the jobs and machines that have none yet."""
    for job in cluster.jobs.values():
        if "io" not in job.get("demand", ()):
            own = {name: rng.choice([0, 0.1, 1, 1, 3]) * rng.randint(1, 5) for name in NAMES}
            job["demand"] = own | job.get("demand", {})
    for machine in cluster.machines.values():
        own = {name: rng.choice([20, 20, 40, 64, 64, 64, math.inf]) for name in NAMES}
        machine["capacity"] = own | machine.get("capacity", {})
    return cluster


def some_balance(rng):
    extras = [{}, {}, {"epsilon": 0}, {"epsilon": 0.3}, {"ignore_below": 0.2}]
    options = some_options(rng, False) | {"keep_running": rng.random() < 0.25}
    names = rng.sample(NAMES, rng.randint(1, 3))
    return options | {"balance": [{"resource": name, **rng.choice(extras)} for name in names]}


def heights_of(cluster, where, balance):
    peaks = (
        max(each.get("ignore_below", 0), *cluster.uses(where, each["resource"]).values())
        for each in balance
    )
    return tuple(float(f"{height:.12g}") for height in (*peaks, max(cluster.loads(where).values())))


def matches(these, those):
    return all(a <= b * SLACK for a, b in zip(these, those, strict=True))


def ratio_of(heights, caps):
    return max(
        1 if h <= cap * SLACK else h / cap if cap else math.inf
        for h, cap in zip(heights, caps, strict=True)
    )


def judge(cluster, moves, proof, options):
    """Returns whether the caps were at odds."""
    where, balance = cluster.after(moves), options["balance"]
    assert not worse(cluster.faults(where), cluster.faults(cluster.running()))
    cluster.run_waves(moves)
    for each, peak in zip(balance, proof.peaks, strict=True):
        uses = cluster.uses(where, each["resource"])
        assert peak.use == pytest.approx(max(uses.values())) == uses[peak.machine_id]
    legal = list(cluster.legal_assignments(list(where)))
    if options["keep_running"]:
        assert not any(move.HasField("stop_in_wave") for move in moves)
        legal = list(filter(cluster.can_reach, legal))
    if not legal:
        return False
    for peak in proof.peaks:
        assert (
            peak.lower_bound
            <= min(max(cluster.uses(w, peak.resource).values()) for w in legal) * SLACK
        )
    if proof.broken_rules:
        return False
    costs = {}
    for other in legal:
        key = heights_of(cluster, other, balance)
        costs[key] = min(cluster.cost(other), costs.get(key, math.inf))
    caps = [*(peak.cap for peak in proof.peaks), (1 + proof.epsilon) * proof.makespan_lower_bound]
    own = heights_of(cluster, where, balance)
    optima = [
        key for key in costs if not any(o != key and all(map(float.__le__, o, key)) for o in costs)
    ]
    dearest = max(costs[key] for key in optima if matches(key, list(map(max, caps, own))))
    assert proof.migration_cost_lower_bound <= dearest * SLACK
    least = min(ratio_of(key, caps) for key in costs)
    assert ratio_of(own, caps) <= least * (1 + proof.epsilon * (least > 1)) * SLACK
    assert proof.certified == (least == 1)
    return least > 1


def test_one_shot_answers_hold_against_brute_force(client):
    at_odds = 0
    for seed in range(ROUNDS):
        cluster = with_resources(rng := random.Random(seed), some_cluster(rng))
        options = some_balance(rng)
        try:
            reply = client.reoptimize(cluster.jobs, cluster.machines, cluster.before, **options)
        except trimtab.FailedPrecondition:
            continue
        at_odds += judge(cluster, reply.moves, reply.certificate, options)
    assert ROUNDS / 10 < at_odds < ROUNDS * 0.9


def has_a_needless_stop(cluster, reply, options):
    """Whether a plan that stops no job is as cheap, as low, and level if that was asked for."""
    proof, balance, where = reply.certificate, options["balance"], dict(reply.assignment)
    caps = [*(peak.cap for peak in proof.peaks), (1 + proof.epsilon) * proof.makespan_lower_bound]
    ceilings = list(map(max, caps, heights_of(cluster, where, balance)))
    return stops_a_job(reply.moves) and any(
        cluster.cost(other) <= proof.migration_cost
        and matches(heights_of(cluster, other, balance), ceilings)
        and cluster.can_reach(other)
        and (not options["level"] or is_level_within(cluster, other, proof))
        for other in cluster.legal_assignments(list(where))
    )


def is_level_within(cluster, where, proof):
    """No handover counts that takes a machine above both a resource's cap and its peak."""
    machines = copy.deepcopy(cluster.machines)
    for peak in proof.peaks:
        ceiling = max(peak.cap, *cluster.uses(where, peak.resource).values())
        rooms = [each["capacity"] for each in machines.values()]
        is_share = any(0 < room[peak.resource] < math.inf for room in rooms)
        for room in rooms:
            if room[peak.resource] < math.inf:
                room[peak.resource] *= min(ceiling, 1)
            elif not is_share:
                room[peak.resource] = ceiling
    return Cluster(machines, cluster.jobs, cluster.before).is_level(where, proof.epsilon)


@pytest.mark.parametrize(
    ("draw", "level", "seeds"),
    [
        (tight_cluster, True, range(ROUNDS // 3)),
        *(
            pytest.param(draw, level, range(ROUNDS // 3, 2 * ROUNDS), marks=pytest.mark.slow)
            for draw in (some_cluster, tight_cluster)
            for level in (False, True)
        ),
    ],
)
def test_level_and_stops_hold_against_brute_force(client, draw, level, seeds):
    levelled = 0
    for seed in seeds:
        cluster = with_resources(rng := random.Random(seed), draw(rng))
        options = some_balance(rng) | {"level": level, "keep_running": False}
        try:
            reply = client.reoptimize(cluster.jobs, cluster.machines, cluster.before, **options)
        except trimtab.FailedPrecondition:
            continue
        proof, where = reply.certificate, dict(reply.assignment)
        cluster.run_waves(reply.moves)
        if proof.broken_rules:
            continue
        assert proof.level == level and (not level or is_level_within(cluster, where, proof)), seed
        assert not has_a_needless_stop(cluster, reply, options), seed
        assert proof.migration_cost_lower_bound <= dearest_optimum(cluster, reply, options) * SLACK
        levelled += "level" in proof.steps and bool(reply.moves)
    assert bool(levelled) == level


def dearest_optimum(cluster, reply, options):
    """The most that it costs to match an optimum within the answer's caps and heights."""
    proof, balance, where = reply.certificate, options["balance"], dict(reply.assignment)
    costs = {}
    for other in cluster.legal_assignments(list(where)):
        heights, loads = heights_of(cluster, other, balance), cluster.loads(other).values()
        falling = sorted((round(load, 9) for load in loads), reverse=True)
        key = heights[:-1], tuple(falling if options["level"] else falling[:1])
        costs[key] = min(cluster.cost(other), costs.get(key, math.inf))

    def beats(one, other):
        return one != other and all(map(float.__le__, one[0], other[0])) and one[1] <= other[1]

    caps = [*(peak.cap for peak in proof.peaks), (1 + proof.epsilon) * proof.makespan_lower_bound]
    ceilings = list(map(max, caps, heights_of(cluster, where, balance)))
    optima = (key for key in costs if not any(beats(other, key) for other in costs))
    return max(costs[key] for key in optima if matches((*key[0], key[1][0]), ceilings))


@pytest.mark.parametrize(
    "seed", [0, *(pytest.param(k, marks=pytest.mark.slow) for k in range(1, 8))]
)
def test_every_delta_holds_against_brute_force_and_comes_to_rest(client, seed):
    rng, cluster = random.Random(seed), Cluster({}, {})
    options = some_balance(rng) | {"keep_running": seed == 7}
    schedule = client.create_schedule(f"balanced-{seed}", **options)
    for _ in range(ROUNDS):
        batch = some_change(rng, cluster, 5)
        with_resources(rng, cluster)
        delta = trimtab._batch.delta_of(batch)
        batch.add({job.id: cluster.jobs[job.id] for job in delta.upsert_jobs})
        batch.add_machines({each.id: cluster.machines[each.id] for each in delta.upsert_machines})
        update = schedule.apply(batch)
        judge(cluster, update.moves, update.certificate, options)
        cluster.before = cluster.after(update.moves)
        if not (options["keep_running"] or update.waiting_jobs or update.certificate.broken_rules):
            assert not schedule.apply().moves
    schedule.delete()


@pytest.mark.parametrize(("machines", "each", "count"), [(10, 12, 2), (40, 20, 3), (30, 60, 8)])
def test_a_planted_optimum_bounds_the_bounds_and_the_plan(machines, each, count):
    rng = np.random.default_rng(machines)
    cuts = np.sort(rng.integers(0, 1000, (count, machines, each - 1)))
    demand = np.diff(cuts, prepend=0, append=1000).reshape(count, -1)
    names = list("abcdefgh")[:count]
    before = np.repeat(np.arange(machines), each)
    strays = rng.choice(len(before), len(before) // 10, replace=False)
    before[strays] = (before[strays] + rng.integers(1, 4, len(strays))) % machines
    problem = Problem.identical(np.zeros(len(before)), machines).with_rules(
        demands=dict(zip(names, demand, strict=True)),
        capacities=dict.fromkeys(names, [2000] * machines),
    )
    proof = solve(problem, before, Options(balance=names, time_limit=2)).certificate
    assert [peak.lower_bound for peak in proof.peaks] == pytest.approx([0.5] * count)
    assert all(peak.use <= peak.cap * SLACK for peak in proof.peaks)
    assert max(proof.migration_cost, proof.migration_cost_lower_bound) <= len(strays)


@pytest.mark.parametrize("options", [{}, {"level": True}, {"keep_running": True}])
def test_brokers_are_balanced_in_bytes_traffic_and_count(client, options):
    cluster = resources.busy_brokers(200, 9, 3)
    reply = client.reoptimize(
        cluster.jobs, cluster.machines, cluster.before, balance=["network", "replicas"], **options
    )
    assert reply.certificate.certified and not cluster.faults(reply.assignment)
    assert not any(move.HasField("stop_in_wave") for move in reply.moves)
    cluster.run_waves(reply.moves)


def test_a_budget_buys_a_part_of_the_way_and_empty_deltas_the_rest(client):
    cluster = resources.virtual_machines(20, 30)
    schedule = client.create_schedule(
        "paced",
        cluster.jobs,
        cluster.machines,
        cluster.before,
        balance=resources.OF_A_HOST,
        migration_budget=8,
        time_limit=5,
    )
    updates = [schedule.created]
    while not updates[-1].certificate.certified and len(updates) < 15:
        updates.append(schedule.apply())
    assert all(len(update.moves) <= 8 for update in updates) and len(updates) > 2
    assert all(peak.use <= peak.cap * SLACK for peak in updates[-1].certificate.peaks)
    schedule.delete()


def test_most_small_deltas_need_no_full_solve(client):
    cluster, rng = resources.virtual_machines(30, 100), random.Random(0)
    schedule = client.create_schedule(
        "quick",
        cluster.jobs,
        cluster.machines,
        cluster.before,
        balance=resources.OF_A_HOST,
        time_limit=1,
    )
    quick = 0
    for k in range(200):
        demand = cluster.jobs[rng.choice(list(cluster.jobs))]["demand"]
        proof = schedule.add(
            {f"new{k}" if k % 2 else f"v{2000 + k}": {"demand": demand}}
        ).certificate
        assert all(peak.use <= peak.cap * SLACK for peak in proof.peaks)
        quick += proof.certified and "tighten" not in proof.steps
    assert quick > 190
    schedule.delete()


def test_caps_that_are_at_odds_are_named():
    demands = {"a": [1, 0, 1], "b": [1, 1, 0], "c": [0, 1, 1], "d": [1, 0, 0]}
    problem = Problem.identical([0] * 3, 2).with_rules(demands=demands)
    proof = solve(problem, None, Options(balance=list(demands))).certificate
    assert sorted(peak.use for peak in proof.peaks) == [1, 1, 1, 2] and not proof.certified
    assert "The caps on 'a', 'b' and 'c' are at odds" in proof.explanation


def test_bad_balances_are_named():
    for make, words in (
        (lambda: Balance("cpu", epsilon=2), "'cpu': epsilon"),
        (lambda: Balance("cpu", ignore_below=math.nan), "'cpu': ignore_below"),
        (lambda: Options(balance=["cpu", "cpu"]), "'cpu' more than once"),
        (lambda: Options(balance=[""]), "balance must name"),
        (lambda: Options(balance=["cpu"], algorithm=Algorithm.A_ID), "balance needs.*A_ID"),
    ):
        with pytest.raises(InvalidProblem, match=words):
            make()
    with pytest.warns(UserWarning, match="'cpus'"):
        solve(Problem.identical([1], 1), None, Options(balance=["cpus"]))


def test_the_client_needs_no_sizes_and_no_capacities(client):
    jobs = {f"j{k}": {"demand": {"qps": 10}} for k in range(4)}
    schedule = client.create_schedule("bare", jobs, ["a"], balance="qps")
    update = schedule.add_machines(["b"])
    assert len(update.moves) == 2 and update.certificate.peaks[0].use == 20
    assert "'gpu'" in schedule.apply(balance=["gpu"]).warnings[0]
    assert [
        peak.resource for peak in schedule.add({"k": {"demand": {"qps": 1}}}).certificate.peaks
    ] == ["qps"]
    schedule.delete()


def test_a_budget_relieves_the_fullest_machine_though_no_move_fits_under_the_caps(client):
    rooms = {"a": (32, 24, 32), "b": (16, 32, 32), "c": (24, 16, 16)}
    needs = [(2, 1, 7), (4, 0, 2), (8, 5, 7), (9, 7, 0), (1, 7, 4), (5, 2, 9), (9, 0, 9)]
    hosts = {h: {"capacity": dict(zip("xyz", room, strict=True))} for h, room in rooms.items()}
    jobs = {f"j{k}": {"demand": dict(zip("xyz", own, strict=True))} for k, own in enumerate(needs)}
    jobs["j0"]["migration_cost"] = jobs["j5"]["migration_cost"] = 3
    before = dict(zip(jobs, "babaabc", strict=True))
    reply = client.reoptimize(jobs, hosts, before, balance=list("xyz"), migration_budget=2)
    # At the start y is at 58%, the furthest above its cap. No two moves get it below a half.
    assert reply.certificate.peaks[1].use == 0.5


def test_a_machine_that_lists_no_capacity_gets_a_warning(client, name):
    hosts, jobs = {"a": {"capacity": {"cpu": 8}}}, {"j": {"demand": {"cpu": 1}}}
    schedule = client.create_schedule(name, jobs, hosts, balance=["cpu"])
    assert not schedule.created.warnings
    (warning,) = schedule.add_machines(["b"]).warnings
    assert "machine 'b' has no capacity for 'cpu'" in warning
