"""Ordinary workloads with a shape that a general search is slow to see."""

import numpy as np
import pytest

from trimtab_solvers import Options, Problem, StopReason, solve


@pytest.mark.parametrize("budget", [1, 10, 13])
def test_a_budget_below_the_machines_tied_at_the_top_still_gets_there_without_waste(budget):
    problem, where, spent = Problem.identical(np.ones(240), 24), np.arange(240) % 12, []
    while True:
        solution = solve(problem, where, Options(migration_budget=budget))
        where = solution.assignment
        spent.append(solution.certificate.migration_cost)
        if solution.certificate.stop_reason is not StopReason.BUDGET:
            break
        assert spent[-1] == budget
    assert sum(spent) == 120 and solution.certificate.makespan == 10


def test_a_budget_buys_the_cheap_moves_when_the_best_plan_has_a_dear_one():
    sizes, costs = [6, 1, 1, 1, 1] * 2, [3, 1, 1, 1, 1] * 2
    problem = Problem.identical(sizes, 4).with_rules(migration_costs=costs)
    proof = solve(problem, [0] * 5 + [1] * 5, Options(migration_budget=1)).certificate
    assert (proof.migration_cost, proof.stop_reason) == (1, StopReason.BUDGET)
    assert "no plan for the cap was found within the migration budget" in proof.explanation


def test_pools_that_share_no_job_are_solved_apart():
    rng = np.random.default_rng(0)
    zone, sizes = rng.choice(3, 600, p=[0.5, 0.3, 0.2]), rng.integers(1, 100, 600)
    problem = Problem.restricted(sizes, [range(20 * z, 20 * z + 20) for z in zone], 60)
    for previous in (None, 20 * zone + rng.integers(0, 20, 600)):
        proof = solve(problem, previous).certificate
        assert proof.certified
        assert proof.makespan_lower_bound == np.ceil(sizes[zone == 0].sum() / 20)


@pytest.mark.parametrize(
    ("sizes", "counts", "machines", "opt"),
    [
        ([2, 4, 8, 16], [1500] * 4, 2200, 24),
        ([5, 7], [600, 1200], 600, 19),
        ([6, 10, 15], [700, 700, 900], 1000, 27),
    ],
)
def test_a_few_sizes_are_counted(sizes, counts, machines, opt):
    proof = solve(
        Problem.identical(np.repeat(sizes, counts), machines), None, Options(epsilon=0)
    ).certificate
    assert proof.makespan == proof.makespan_lower_bound == opt


def test_empty_machines_that_no_job_can_use_stay_empty():
    problem = Problem.restricted(np.ones(20_000), [[0, 1]] * 20_000, 100_000)
    assert np.count_nonzero(solve(problem).loads) == 2
