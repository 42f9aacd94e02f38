"""`trimtab_solvers` as its users meet it."""

import doctest
import math

import numpy as np
import pytest

import trimtab_solvers
from trimtab_solvers import (
    Algorithm,
    InvalidProblem,
    MachineModel,
    NotApplicable,
    Options,
    Problem,
    StopReason,
    analyze,
    solve,
)


def test_the_example_in_the_docstring():
    assert doctest.testmod(trimtab_solvers) == (0, 3)


@pytest.mark.parametrize(
    ("attempt", "words"),
    [
        (lambda: Problem.identical([1, -1], 2), r"sizes\[1\]"),
        (lambda: Problem.identical([math.nan], 2), r"sizes\[0\]"),
        (lambda: Problem.uniform([1], [1, 0]), r"speeds\[1\]"),
        (lambda: Problem.restricted([1], [[3]], 2), "no machine 3"),
        (lambda: Problem.unrelated([1, 2]), "a row for each job"),
        (lambda: Problem.identical([1], 2).with_rules(migration_costs=[1, 1]), "2 migration_costs"),
        (lambda: solve(Problem.identical([1], 2), [0, 0]), "previous"),
        (lambda: Options(epsilon=2), "epsilon"),
        (lambda: Options(algorithm=Algorithm.FPT, epsilon=0), "more than 0"),
        (lambda: Options(algorithm=Algorithm.A_UM, migration_budget=1), "migration_budget"),
    ],
)
def test_bad_input_is_named(attempt, words):
    with pytest.raises(InvalidProblem, match=words):
        attempt()


def test_a_job_with_no_machine_is_named():
    with pytest.raises(NotApplicable, match="job 1"):
        solve(Problem.unrelated([[1], [math.inf]]))


@pytest.mark.parametrize("algorithm", Algorithm)
@pytest.mark.parametrize("machines", [0, 2])
def test_no_jobs(algorithm, machines):
    problem = Problem.identical([], machines)
    assert solve(problem, options=Options(algorithm=algorithm)).certificate.certified
    assert analyze(problem).makespan == (0, 0)


@pytest.mark.parametrize(
    ("times", "model"),
    [
        ([[1, 1], [2, 2]], MachineModel.IDENTICAL),
        ([[1, math.inf], [2, 2]], MachineModel.RESTRICTED),
        ([[1, 2], [2, 1]], MachineModel.UNRELATED),
    ],
)
def test_the_model_goes_by_the_times_and_not_by_how_they_were_given(times, model):
    analysis = analyze(Problem.unrelated(times))
    assert analysis.model is model
    assert (Algorithm.A_ID in analysis.guarantees) == (model is MachineModel.IDENTICAL)


@pytest.mark.parametrize("scale", [1e-200, 1e-9, 1e18, 1e140])
@pytest.mark.parametrize("algorithm", [a for a in Algorithm if a.name != "GRAPH_BALANCING"])
def test_times_of_any_scale(algorithm, scale):
    sizes = np.random.default_rng(0).integers(1, 100, 40)
    options = Options(algorithm=algorithm, epsilon=0.1)
    certificate = solve(Problem.identical(sizes * scale, 4), np.arange(40) % 3, options).certificate
    assert certificate.stop_reason is StopReason.FINISHED
    assert certificate.makespan_lower_bound == pytest.approx(
        sizes.sum() * scale / 4, rel=0.002, abs=0
    )
    assert certificate.makespan <= 1.3 * certificate.makespan_lower_bound


@pytest.mark.slow
def test_two_cores_give_the_same_answer_every_time():
    rng = np.random.default_rng(3)
    problem = Problem.unrelated(rng.integers(1, 101, (200, 20)))
    previous, options = rng.integers(0, 20, 200), Options(epsilon=0.1, time_limit=120)
    first, *others = (solve(problem, previous, options) for _ in range(3))
    assert first.certificate.certified
    assert all(other.assignment.tolist() == first.assignment.tolist() for other in others)


def test_a_large_uniform_problem_never_becomes_a_matrix():
    # As a matrix of doubles this would take 160 GB.
    rng = np.random.default_rng(0)
    problem = Problem.uniform(rng.integers(1, 101, 400_000), rng.uniform(1, 4, 50_000))
    assert solve(problem, options=Options(time_limit=120)).certificate.certified
