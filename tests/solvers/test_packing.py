"""Packing: both bounds against brute force, and plans against emptying a node at a time."""

import itertools
import random

import numpy as np
import pytest

from tests import fleets
from tests.legality import SLACK, Cluster
from tests.small_clusters import some_cluster, stops_a_job, tight_cluster
from tests.solvers.test_rules import ROUNDS
from trimtab import FailedPrecondition, InvalidArgument
from trimtab.v1.model_pb2 import REASON_PACKING, RULE_PLACEMENT, STOP_REASON_BUDGET
from trimtab_solvers import InvalidProblem, Options, Problem, solve
from trimtab_solvers._algorithms.library import ask
from trimtab_solvers._model.clock import Clock
from trimtab_solvers._packing import choice, exact, patterns
from trimtab_solvers._packing.knapsack import best_patterns
from trimtab_solvers._packing.task import PackingTask
from trimtab_solvers._run.order import Ordering


def packed(client, cluster, **options):
    reply = client.reoptimize(cluster.jobs, cluster.machines, cluster.before, pack=True, **options)
    fleets.check_packing(cluster, reply.moves, reply.certificate)
    return reply


@pytest.mark.parametrize("keep_running", [False, True])
@pytest.mark.parametrize("draw", [some_cluster, tight_cluster])
def test_bounds_hold_with_pins_cordons_spreads_and_free_machines(client, draw, keep_running):
    for seed in range(ROUNDS):
        cluster = fleets.with_prices(rng := random.Random(seed), draw(rng))
        options = {"epsilon": rng.choice((0, 0.05, 0.5)), "keep_running": keep_running}
        reply = packed(client, cluster, allow_waiting=True, time_limit=2, **options)
        proof, best = reply.certificate, fleets.least(cluster, list(reply.assignment), keep_running)
        cluster.run_waves(reply.moves)
        assert not (keep_running and stops_a_job(reply.moves))
        if len(reply.assignment) < len(cluster.jobs):
            assert fleets.least(cluster, list(cluster.jobs), keep_running) is None
        if best:
            assert proof.packing.price_lower_bound <= best[0] * SLACK, seed
            assert proof.migration_cost_lower_bound <= best[1] * SLACK, seed
            assert proof.certified or proof.broken_rules or keep_running, seed


def bins(demands, rooms, prices=None):
    return Problem.identical([0] * len(demands), len(rooms)).with_rules(
        demands={f"r{r}": own for r, own in enumerate(np.transpose(demands))},
        capacities={f"r{r}": own for r, own in enumerate(np.transpose(rooms))},
        prices=prices,
    )


@pytest.mark.parametrize("most_classes", [2, 256])
def test_the_programmes_alone_give_true_bounds(monkeypatch, most_classes):
    """With no exact search to hide them, and with jobs and machines rounded to classes."""
    monkeypatch.setattr(exact, "MOST_FREE", 0)
    monkeypatch.setattr(patterns, "_MOST_JOB_CLASSES", most_classes)
    monkeypatch.setattr(patterns, "_MOST_MACHINE_CLASSES", most_classes)
    every, raised = np.array(list(itertools.product(range(5), repeat=6))), 0
    is_on = every[:, :, None] == np.arange(5)
    for seed in range(max(ROUNDS, 60)):
        rng = np.random.default_rng(seed)
        demands, rooms = rng.integers(1, 8, (6, 2)), rng.integers(9, 13, (5, 2))
        prices = rng.choice([0, 1, 1, 1.5, 3], 5)
        is_legal = (np.einsum("ajm,jr->amr", is_on, demands) <= rooms).all((1, 2))
        question = ask(bins(demands, rooms, prices), None, Options(pack=True, epsilon=0))[0]
        task = PackingTask.begin(question, Clock(np.inf))
        if task.leaves_jobs_waiting or not prices.any():
            continue
        run = task._run(Clock(np.inf))
        plain = choice.least_price(run.fleet, run.needs, run.clock).bound
        run.progress.worths = patterns.patterns_of(run.fleet, 0).worths(run.clock)
        bound = choice.least_price(run.fleet, run.needs, run.clock).bound
        assert plain <= bound * SLACK <= (is_on.any(1) @ prices)[is_legal].min() * SLACK**2
        raised += bound > plain * SLACK
    assert raised or most_classes == 2


@pytest.mark.parametrize("work", [1, 10**6])
def test_no_pattern_is_worth_more_than_is_said(work):
    for seed in range(ROUNDS):
        rng = np.random.default_rng(seed)
        worth, count, demand = rng.random(6), rng.integers(0, 4, 6), rng.integers(0, 6, (6, 3)) / 10
        every = np.array(list(itertools.product(*(range(n + 1) for n in count))))
        best = (every[(every @ demand <= SLACK).all(1)] @ worth).max()
        found, most = best_patterns(worth, count, demand, np.ones(3), rng.random(), work)
        assert best <= most and (work == 1 or most == pytest.approx(best))
        assert (found @ demand <= SLACK).all() and (found <= count).all()


def test_triples_that_fill_their_bins_exactly_are_found():
    rng = np.random.default_rng(0)
    first, second = rng.integers(25, 40, (2, 16, 3))
    items = rng.permutation(np.vstack((first, second, 100 - first - second)))
    proof = solve(bins(items, [[100] * 3] * 48), None, Options(pack=True, epsilon=0, time_limit=60))
    assert proof.certificate.certified and proof.certificate.packing.price == 16


def test_a_ranking_orders_moves_that_would_block_each_other():
    """Jobs from the machine that is emptied must not take the room that others trade through."""
    problem = bins([[6], [4], [4], [3], [3]], [[10], [10], [10]])
    origin, target = np.array([[0, 1, 2, 0, 2], [1, 0, 1, 0, 0]], np.int32)
    question = ask(problem, origin, Options())[0]
    assert Ordering(question.model, question.rules, origin).by_ranks(target).wave.tolist() == [
        0,
        1,
        2,
        1,
    ]
    swap = np.array([1, 0, 2, 1, 2], np.int32)
    assert not Ordering(question.model, question.rules, origin).by_ranks(swap)


@pytest.mark.slow
@pytest.mark.parametrize("cluster", [fleets.half_empty(120), fleets.gpu_nodes(150, 500)])
def test_a_fixed_effort_beats_a_node_at_a_time_and_stops_no_job(client, cluster):
    by_hand = fleets.node_by_node(cluster)
    price, cost = fleets.price_of(cluster, by_hand), cluster.cost(by_hand)
    whole, sparing = (
        packed(client, cluster, keep_running=True, fixed_effort=True, migration_budget=budget)
        for budget in (None, cost)
    )
    for reply in (whole, sparing):
        cluster.run_waves(reply.moves)
        assert not stops_a_job(reply.moves)
    assert whole.certificate.packing.price < 0.95 * price
    assert sparing.certificate.packing.price < price and len(sparing.moves) <= cost


def nodes(**prices):
    return {name: {"price": price, "capacity": {"cpu": 10}} for name, price in prices.items()}


def pods(**cpus):
    return {name: {"size": 0, "demand": {"cpu": cpu}} for name, cpu in cpus.items()}


def test_a_budget_is_spent_on_whole_machines(client):
    homes = dict(zip("uvwxyz", "AABBCC", strict=True))
    cluster = Cluster(nodes(A=1, B=3, C=2), pods(**dict.fromkeys(homes, 1)), homes)
    reply = packed(client, cluster, migration_budget=3)
    assert [(move.from_machine, move.reason) for move in reply.moves] == [("B", REASON_PACKING)] * 2
    assert reply.certificate.stop_reason == STOP_REASON_BUDGET


@pytest.mark.parametrize("budget", [1, 2, 3])
def test_a_drain_that_a_budget_paces_opens_no_machine(client, budget):
    homes = {"a": "x", "b": "x", "c": "x", "d": "y"}
    cluster = Cluster(nodes(dear=50, x=1, y=1), pods(a=2, b=2, c=1, d=5), homes)
    cluster.machines["x"]["draining"] = True
    moves = packed(client, cluster, migration_budget=budget).moves
    assert [move.to_machine for move in moves] == ["y"] * budget


def test_a_move_that_costs_nothing_must_still_save_something(client):
    for seed in range(ROUNDS):
        cluster = fleets.with_prices(rng := random.Random(seed), tight_cluster(rng))
        for job in cluster.jobs.values():
            job["migration_cost"] = 0
        if cluster.before.keys() == cluster.jobs.keys() and not cluster.faults(cluster.before):
            reply = packed(client, cluster)
            is_lower = reply.certificate.packing.price * SLACK < fleets.price_of(
                cluster, cluster.before
            )
            assert is_lower or not reply.moves


def test_a_job_that_fits_nowhere_may_wait(client):
    jobs, machines = (
        pods(small=1, huge=11) | {"lost": {"size": 1, "eligible_machines": "Z"}},
        nodes(A=1),
    )
    for pack in (False, True):
        with pytest.raises(FailedPrecondition):
            client.solve(jobs, machines, pack=pack)
        reply = client.solve(jobs, machines, pack=pack, allow_waiting=True)
        unmet = {(each.rule, each.job_id) for each in reply.certificate.unmet}
        assert reply.assignment == {"small": "A"}
        assert unmet == {(RULE_PLACEMENT, "huge"), (RULE_PLACEMENT, "lost")}
        found = solve(bins([[1], [11]], [[10]]), None, Options(pack=pack, allow_waiting=True))
        assert found.assignment.tolist() == [0, -1] and found.certificate.unmet[0].job == 1


def test_the_library_replaces_a_dear_machine():
    solution = solve(bins([[4], [5]], [[10]] * 3, [5, 5, 2]), [0, 1], Options(pack=True))
    assert solution.assignment.tolist() == [2, 2] and solution.certificate.packing.emptied == (0, 1)


def test_bad_packings_are_named(client):
    with pytest.raises(InvalidArgument, match="machine 'A': price"):
        client.solve(pods(x=1), nodes(A=-1), pack=True)
    with pytest.raises(InvalidProblem, match="pack empties machines and level"):
        Options(pack=True, level=True)
    unpriced = nodes(A=40) | {"B": {"capacity": {"cpu": 1}}}
    assert "'B' has no price" in client.solve(pods(x=1), unpriced, pack=True).warnings[0]
    assert "no job has a demand" in client.solve({"x": 1}, 2, pack=True).warnings[0]
