"""Where the thesis is wrong as written, and where each algorithm's own step must do the work."""

import itertools
import math

import networkx as nx
import numpy as np
import pytest

from tests.oracle import SLACK, Case, Truth
from tests.solvers.reoptimizations import reoptimizations
from tests.solvers.test_contract import ROUNDS, cases
from tests.solvers.test_engines import begin, with_an_optimum
from trimtab_solvers import Algorithm, Options, Problem, StopReason, solve
from trimtab_solvers._algorithms import a_id, a_um, a_un, graph_balancing, rounded, scheme
from trimtab_solvers._programmes.relaxation import Terms
from trimtab_solvers._search.layers import configuration_costs, outlook_of, path_within
from trimtab_solvers._steps.linear import relaxation


def scratch(times):
    return Case(np.array(times, float), np.full(len(times), -1), np.ones(len(times)))


def named(algorithm, problem, previous=None, **options):
    return solve(problem, previous, Options(algorithm=algorithm, **options))


def test_the_least_makespan_does_not_give_the_least_mean_load():
    case = scratch([[10, 5], [6, 11], [8, 9]])
    truth, (run, _) = Truth(case), begin(case)
    at_ten = relaxation(
        run, run.model, run.answer.assignment, Terms(11, (10, 10), time_price=1)
    ).solve(run.clock)
    assert at_ten.pairs.time @ at_ten.shares / 2 == pytest.approx(9.75)
    assert truth.mean_load == 9.5
    makespan = named(Algorithm.A_UM, case.problem()).certificate.makespan
    assert makespan <= (truth.opt + truth.mean_load / truth.phi) * SLACK


def test_a_ums_matching_lowers_the_makespan(monkeypatch):
    seen, relieve = [], a_um.relieve

    def recording(run, assignment, *limits):
        relieved = relieve(run, assignment, *limits)
        seen.append((run.measure(assignment).makespan, run.measure(relieved).makespan))
        return relieved

    monkeypatch.setattr(a_um, "relieve", recording)
    case = scratch([[9, 9, 7, 9], [9, 9, 7, 9]])
    truth, certificate = Truth(case), named(Algorithm.A_UM, case.problem()).certificate
    promise = truth.opt + truth.mean_load / truth.phi
    assert any(rounded > promise >= matched for rounded, matched in seen)
    assert certificate.makespan <= promise


def test_a_res_pushes_through_a_middle_machine():
    # Machine 0's jobs can reach only machine 1, which has no room until it passes jobs on to 2.
    problem = Problem.restricted([1] * 18, [[0, 1]] * 12 + [[1, 2]] * 6, 3)
    solution = named(Algorithm.A_RES, problem, [0] * 12 + [1] * 6)
    assert solution.certificate.makespan <= 7
    assert (solution.assignment[:12] == 1).sum() >= 5 and (solution.assignment[12:] == 2).sum() >= 4


def test_a_res_keeps_the_loads_along_a_path_whose_sizes_differ():
    # Flipping the path 0 -> 1 -> 2 would put a 9 on machine 1 for a 1, every time.
    sizes, eligible = [9] * 8 + [1] * 30, [[0, 1]] * 8 + [[1, 2]] * 30
    certificate = named(
        Algorithm.A_RES, Problem.restricted(sizes, eligible, 3), [0] * 8 + [1] * 30
    ).certificate
    assert certificate.makespan <= 36 + 9 and certificate.makespan_lower_bound <= 36


def test_one_child_row_for_each_parent_row_is_not_exact():
    problem = Problem.restricted([1, 1, 6, 4, 6], [[0, 1], [0, 2], [0, 3], [2], [3]], 4)
    assert named(Algorithm.GRAPH_BALANCING, problem).certificate.makespan == 6
    inf = math.inf
    run, _ = begin(
        scratch(
            [
                [1, 1, inf, inf],
                [1, inf, 1, inf],
                [6, inf, inf, 6],
                [inf, inf, 4, inf],
                [inf, inf, inf, 6],
            ]
        )
    )
    for order in ([2, 3, 0, 1], [3, 2, 1, 0], [0, 1, 2, 3]):
        assert run.measure(graph_balancing.balance(run, order, 6, False)).makespan == 6
        assert graph_balancing.balance(run, order, 5.9, False) is None


def test_a_graph_that_is_too_wide_still_gets_a_legal_answer():
    edges = [[a, b] for a in range(20) for b in range(a)]
    sizes = np.random.default_rng(0).uniform(1, 100, len(edges))
    solution = named(Algorithm.GRAPH_BALANCING, Problem.restricted(sizes, edges, 20))
    assert solution.certificate.stop_reason is StopReason.TIME_LIMIT
    assert solution.certificate.explanation.endswith("of width 12 or less was found.")
    assert all(machine in ends for machine, ends in zip(solution.assignment, edges, strict=True))


@pytest.mark.parametrize("algorithm", [Algorithm.A_ID, Algorithm.A_UN, Algorithm.FPT])
def test_large_and_small_jobs_are_priced_together(algorithm):
    # Moving one large job is the lightest path, but then it pushes twenty small ones out.
    sizes, previous = [60, 60, 40, 40] + [1] * 100, [0, 0, 1, 1] + [1] * 20 + [2] * 80
    certificate = named(algorithm, Problem.identical(sizes, 3), previous, epsilon=0.02).certificate
    assert certificate.certified and certificate.migration_cost <= 22


METHODS = [(a_id.MATCHING, "identical"), (a_un.PATH, "identical"), (a_un.PATH, "uniform")]


@pytest.mark.parametrize("few", [True, False])
@pytest.mark.parametrize(("method", "kind"), METHODS)
def test_the_matching_and_the_path_find_and_prove_the_answer_alone(method, kind, few, monkeypatch):
    monkeypatch.setattr(scheme, "polish", lambda run, assignment, limit: assignment)
    monkeypatch.setattr(rounded, "_has_few", lambda run: few)
    moved = 0
    for rng, case, truth in cases(kind, max(60, ROUNDS)):
        case.cordoned = []
        truth, (run, forced_cost) = Truth(case), with_an_optimum(case, rng.choice([0.1, 0.5]))
        run.raise_lower(truth.opt, "brute force")
        rounded.solve_by_method(run, method, run.limit_at(run.upper), scheme.room_for_rounding(run))
        assert run.answer.makers == (method.step,) and run.certified
        assert forced_cost + run.cost_lower <= truth.cost_of_reaching(truth.opt) * SLACK
        moved += run.answer.moves > 0
    assert moved > 10


@pytest.mark.parametrize(
    ("algorithm", "maker"),
    [
        (Algorithm.LP_ROUNDING, "rounding"),
        (Algorithm.A_UM, "rounding"),
        (Algorithm.A_RES, "push"),
        (Algorithm.FPT, "programme"),
        (Algorithm.GRAPH_BALANCING, "tables"),
        (Algorithm.A_ID, "matching"),
        (Algorithm.A_UN, "path"),
    ],
)
def test_the_steps_end_with_the_one_that_made_the_answer(algorithm, maker):
    steps = named(algorithm, Problem.identical([5, 5, 4, 4, 3, 3], 2), [0] * 6).certificate.steps
    assert [step for step in steps if step != "polish"][-1] == maker


@pytest.mark.parametrize("algorithm", [Algorithm.A_ID, Algorithm.A_UN])
def test_a_method_that_made_nothing_gets_no_credit(algorithm, monkeypatch):
    monkeypatch.setattr(rounded.effort, "CONFIGURATION_NODES", 1)
    certificate = named(algorithm, Problem.identical([5, 5, 4, 4, 3, 3], 2), [0] * 6).certificate
    assert certificate.certified and certificate.migration_cost == 3
    assert not {"matching", "path"} & set(certificate.steps)


@pytest.mark.parametrize("algorithm", [Algorithm.A_ID, Algorithm.A_UN])
@pytest.mark.slow
def test_the_methods_decide_most_reoptimizations_with_the_other_steps_gone(algorithm, monkeypatch):
    monkeypatch.setattr(rounded, "_solve_by_searches", lambda *_: None)
    monkeypatch.setattr(rounded, "reapproximate", lambda *_: False)
    decided = []
    for problem, previous, epsilon in itertools.islice(reoptimizations(algorithm), 0, None, 3):
        certificate = named(algorithm, problem, previous, epsilon=epsilon).certificate
        decided.append(certificate.certified and certificate.stop_reason is StopReason.FINISHED)
    assert sum(decided) >= len(decided) / 2


def lightest_of_the_whole_graph(layers):
    graph, counts = nx.DiGraph(), list(itertools.product(*(range(n + 1) for n in layers.total)))
    costs = configuration_costs(layers, np.array(counts, int).reshape(len(counts), -1))
    for i, left, (k, taken) in itertools.product(range(len(costs)), counts, enumerate(counts)):
        rest = tuple(a - b for a, b in zip(left, taken, strict=True))
        if min(rest, default=0) >= 0 and costs[i, k] < math.inf:
            graph.add_edge((i, left), (i + 1, rest), weight=costs[i, k])
    return nx.dijkstra_path_length(graph, (0, counts[-1]), (len(costs), counts[0]))


def test_the_lazy_search_finds_the_lightest_path_of_the_whole_graph():
    dear = 0
    for rng, case, truth in cases("uniform"):
        run, _ = begin(case)
        small = rng.choice([0, 0.3]) * truth.opt * case.uniform[1].min()
        space = rounded.Configurations(run.model, truth.opt * SLACK, small, 1.5)
        layers = space.layers(rng.permutation(len(case.uniform[1])), run.cost_step)
        outlook, alarm = outlook_of(layers, np.zeros(len(layers.room))), run.clock.alarm
        least = lightest_of_the_whole_graph(layers)
        assert path_within(layers, outlook, least * SLACK, 10**7, alarm).bound == pytest.approx(
            least
        )
        if least:
            below, dear = path_within(layers, outlook, least * 0.999, 10**7, alarm), dear + 1
            assert below.configurations is None and below.complete and below.bound <= least * SLACK
    assert dear > 10
