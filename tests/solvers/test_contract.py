"""One suite over the table of algorithms, against brute force."""

import os

import numpy as np
import pytest

from tests.oracle import KINDS, SLACK, Truth, check_certificate, random_case
from trimtab_solvers import Algorithm, Options, StopReason, analyze, solve

ROUNDS = int(os.environ.get("TRIMTAB_TEST_ROUNDS", 60))
FITS = dict.fromkeys(Algorithm, KINDS) | {
    Algorithm.A_RES: ("identical", "restricted", "graph"),
    Algorithm.GRAPH_BALANCING: ("graph",),
    Algorithm.A_ID: ("identical",),
    Algorithm.A_UN: ("identical", "uniform"),
}
EVERY_FIT = [(algorithm, kind) for algorithm, kinds in FITS.items() for kind in kinds]


def cases(kind, rounds=ROUNDS):
    for seed in range(rounds):
        rng = np.random.default_rng([seed, KINDS.index(kind)])
        case = random_case(rng, kind)
        print(seed, case)
        yield rng, case, Truth(case)


OWN_STEPS = {
    Algorithm.LP_ROUNDING: {"rounding"},
    Algorithm.A_UM: {"rounding", "matching"},
    Algorithm.A_RES: {"push"},
    Algorithm.FPT: {"programme"},
    Algorithm.GRAPH_BALANCING: {"tables"},
    Algorithm.A_ID: {"matching"},
    Algorithm.A_UN: {"path"},
}


def promised_makespan(algorithm, truth, epsilon):
    spread = truth.mean_load / truth.phi
    return {
        Algorithm.LP_ROUNDING: 2 * truth.opt,
        Algorithm.A_UM: truth.opt + min(spread, truth.opt),
        Algorithm.A_RES: truth.longest + spread,
        Algorithm.GRAPH_BALANCING: truth.opt,
    }.get(algorithm, (1 + epsilon) * truth.opt)


@pytest.mark.parametrize(("algorithm", "kind"), EVERY_FIT)
def test_the_guarantee_holds(algorithm, kind):
    for rng, case, truth in cases(kind):
        epsilon = rng.choice([0.01, 0.05, 0.3, 1])
        options = Options(algorithm=algorithm, epsilon=epsilon)
        solution = solve(case.problem(), case.previous, options)
        certificate = solution.certificate
        makespan, cost = check_certificate(case, truth, solution.assignment, certificate)
        assert certificate.stop_reason is StopReason.FINISHED
        assert makespan <= promised_makespan(algorithm, truth, epsilon) * SLACK
        forced = case.problem()._at(case.previous)[1].sum()
        if algorithm in OWN_STEPS and cost > forced * SLACK:
            assert OWN_STEPS[algorithm] & set(certificate.steps[-2:]), certificate.steps
        if algorithm not in (Algorithm.A_UM, Algorithm.A_RES):
            assert cost <= truth.cost_of_reaching(truth.opt) * SLACK
            assert certificate.certified or algorithm is Algorithm.LP_ROUNDING


@pytest.mark.parametrize(("algorithm", "kind"), EVERY_FIT)
def test_with_no_time_the_answer_is_legal_and_the_bounds_true(algorithm, kind):
    for _, case, truth in cases(kind, ROUNDS // 4):
        options = Options(algorithm=algorithm, time_limit=0)
        solution = solve(case.problem(), case.previous, options)
        check_certificate(case, truth, solution.assignment, solution.certificate)


@pytest.mark.parametrize(("algorithm", "kind"), EVERY_FIT)
def test_an_optimal_assignment_is_left_alone(algorithm, kind):
    for _, case, _ in cases(kind, ROUNDS // 4):
        best = solve(case.problem(), case.previous, Options(epsilon=0)).assignment
        again = solve(case.problem(), best, Options(algorithm=algorithm))
        assert again.assignment.tolist() == best.tolist()


@pytest.mark.parametrize("kind", KINDS)
def test_automatic_pays_the_least_for_its_cap_and_then_gets_the_lowest_makespan(kind):
    for rng, case, truth in cases(kind, 4 * ROUNDS):
        epsilon = rng.choice([0, 0, 0.02, 0.2])
        solution = solve(case.problem(), case.previous, Options(epsilon=epsilon))
        certificate = solution.certificate
        makespan, cost = check_certificate(case, truth, solution.assignment, certificate)
        assert certificate.certified
        cap = (1 + epsilon) * certificate.makespan_lower_bound
        assert cost <= truth.cost_of_reaching(cap) * SLACK
        if case.costs.all():
            assert makespan <= truth.makespan_for(cost) * SLACK


@pytest.mark.parametrize("kind", KINDS)
def test_a_budget_is_kept_and_spent_well(kind):
    for rng, case, truth in cases(kind, 2 * ROUNDS):
        budget = rng.choice([0, 1, 2, 3.5])
        options = Options(epsilon=0, migration_budget=budget)
        solution = solve(case.problem(), case.previous, options)
        makespan, cost = check_certificate(case, truth, solution.assignment, solution.certificate)
        allowance = truth.costs.min() + budget
        assert cost <= allowance * SLACK
        assert makespan <= truth.makespan_for(allowance) * SLACK
        # What the lowest makespan leaves of the budget may go only on easing the busiest machines.
        if cost > truth.cost_of_reaching(makespan) * SLACK:
            assert makespan > truth.opt * SLACK and truth.eases_a_machine(solution.loads, cost)
        reason = StopReason.BUDGET if makespan > truth.opt * (1 + 1e-9) else StopReason.FINISHED
        assert solution.certificate.stop_reason is reason


@pytest.mark.parametrize("kind", KINDS)
def test_the_analysis_brackets_the_truth(kind):
    for _, case, truth in cases(kind):
        analysis = analyze(case.problem(), case.previous)
        assert analysis.makespan[0] / SLACK <= truth.opt <= analysis.makespan[1] * SLACK
        assert analysis.phi[0] <= truth.phi <= analysis.phi[1]
        assert {a for a in Algorithm if kind in FITS[a]} <= set(analysis.guarantees)
        allowed, (low, high) = case.allowed(), analysis.makespan
        long = (allowed > 0.05 * low * (1 + 1e-9)) & (allowed <= high * (1 + 1e-9))
        assert analysis.long_pairs == long.sum()
