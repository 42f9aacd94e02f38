"""Each engine alone against brute force: on small problems the first to run hides the rest."""

import itertools
import math

import networkx as nx
import numpy as np
import pytest

from tests.oracle import KINDS, SLACK, Case, Truth
from tests.solvers.test_contract import ROUNDS, cases
from trimtab_solvers import Options
from trimtab_solvers._algorithms.graph_balancing import balance
from trimtab_solvers._algorithms.graph_balancing.decomposition import (
    _MOST_FOR_NETWORKX,
    MOST_WIDTH,
    decompose,
    machine_graph,
)
from trimtab_solvers._algorithms.library import ask
from trimtab_solvers._algorithms.task import start_run
from trimtab_solvers._model.clock import Clock
from trimtab_solvers._model.pairs import list_pairs, pair_prices
from trimtab_solvers._programmes.classes import Classes
from trimtab_solvers._programmes.pairwise import Pairwise
from trimtab_solvers._search.branch import Tree
from trimtab_solvers._search.knapsacks import Bins, Knapsacks, Packing
from trimtab_solvers._steps import cheapen, tighten
from trimtab_solvers._steps.linear import least_cost, least_makespan
from trimtab_solvers._steps.programme import for_cost, for_makespan, optimise


def begin(case, epsilon=0.0):
    question = ask(case.problem(), case.previous, Options(epsilon=epsilon))[0]
    return start_run(question, Clock(math.inf))[1], question.forced.sum()


def with_an_optimum(case, epsilon=0.0):
    """A run that holds an optimal makespan at whatever cost, and has proven nothing more."""
    run, forced_cost = begin(case, epsilon)
    other, _ = begin(case)
    tighten.branch_on_makespan(other, 1, 10**7)
    run.offer(other.progress.lowest.assignment)
    return run, forced_cost


def pairwise(run):
    """Twice, since its margin is a share of the makespan that it starts from."""
    for _ in range(2):
        objective = for_makespan(run)
        optimise(run, Pairwise(objective, 0.0), run.offer, lambda: False)


MAKESPAN_ENGINES = {
    "tree": lambda run: tighten.branch_on_makespan(run, 1, 10**7),
    "knapsacks": lambda run: tighten.pack_for_makespan(run, 1, 10**10),
    "pairwise": pairwise,
}
COST_ENGINES = {
    "tree": lambda run, limit: cheapen.branch_on_cost(run, limit, 10**7),
    "knapsacks": lambda run, limit: cheapen.pack_for_cost(run, limit, 10**10),
    "programme": lambda run, limit: cheapen.programme(run, limit, 10**6),
}


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("engine", MAKESPAN_ENGINES)
def test_an_exact_engine_closes_in_on_the_best_makespan(engine, kind):
    for _, case, truth in cases(kind):
        run, _ = begin(case)
        MAKESPAN_ENGINES[engine](run)
        assert truth.opt * (1 - 1e-5) <= run.lower <= truth.opt * SLACK
        assert run.upper <= truth.opt * (1 + 1e-5)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("engine", COST_ENGINES)
def test_an_exact_engine_finds_and_proves_the_least_cost(engine, kind):
    for _, case, truth in cases(kind):
        run, forced_cost = with_an_optimum(case)
        run.raise_lower(truth.opt, "brute force")
        COST_ENGINES[engine](run, run.cap)
        least = truth.cost_of_reaching(truth.opt)
        assert forced_cost + run.cost_lower <= least * SLACK
        # HiGHS cannot tell loads a millionth apart, so there its bound is true but not tight.
        if engine != "programme" or truth.cost_of_reaching(truth.opt * (1 + 1e-5)) == least:
            assert forced_cost + run.answer.cost == pytest.approx(least)
            assert forced_cost + run.cost_lower >= least * (1 - 1e-6)


def test_a_limit_of_zero_stays_inside_the_knapsack_tables():
    case = Case(np.array([[0.0, 3.0], [2.0, 0.0], [0.0, 0.0]]), np.array([1, 0, 0]), np.ones(3))
    run, _ = begin(case)
    pairs, limits = list_pairs(run.model), np.zeros(2)
    search = Knapsacks(3, pairs, pair_prices(run.model, pairs), Bins(limits, None))
    assert search._node.table.shape[1] > (search._items.limits / search._items.cell).max() + 1
    assert search.search(Packing(3.0, 1.0, 0.999, 0.0, 10**6), run.clock.alarm).cost == 2


def test_a_start_is_not_called_optimal_when_the_lower_bound_can_be_met():
    times = np.array([[12.1173, math.inf], *([size] * 2 for size in (0.058555, 3.87513, 1.01161))])
    run, _ = begin(Case(times / math.pi, np.zeros(4, int), np.ones(4)))
    MAKESPAN_ENGINES["pairwise"](run)
    assert run.lower == pytest.approx(12.1173 / math.pi) == run.upper


@pytest.mark.parametrize("engine", ["knapsacks", "programme"])
@pytest.mark.slow
def test_pricing_small_jobs_by_count_is_exact(engine, monkeypatch):
    monkeypatch.setattr(cheapen, "few_to_a_machine", lambda run: False)
    priced = 0
    for seed in range(ROUNDS):
        rng = np.random.default_rng(seed)
        sizes = np.concatenate((rng.uniform(20, 60, 4), rng.uniform(1, 7, 6)))
        case = Case(np.repeat(sizes[:, None], 3, 1), rng.integers(0, 3, 10), np.ones(10))
        case.uniform = sizes, np.ones(3)
        run, _ = with_an_optimum(case, 0.12)
        if run.upper <= run.cap and not run.least:
            priced += 1
            assert COST_ENGINES[engine](run, run.cap)
            least = Truth(case).cost_of_reaching(run.cap)
            assert run.progress.cost_bound(run.cap) <= least == run.answer.cost
    assert priced > ROUNDS / 4


@pytest.mark.parametrize("kind", KINDS)
def test_the_linear_programmes_bound_and_round_as_promised(kind):
    for _, case, truth in cases(kind):
        run, forced_cost = with_an_optimum(case)
        assert run.measure(least_makespan(run)).makespan <= 2 * truth.opt * (1 + 1e-6)
        assert run.lower <= truth.opt * SLACK
        plan = run.measure(least_cost(run, run.limit_at(run.upper)))
        least = truth.cost_of_reaching(truth.opt)
        assert plan.makespan <= 2 * truth.opt * (1 + 1e-6)
        assert forced_cost + max(plan.cost, run.cost_lower) <= least * SLACK


@pytest.mark.parametrize("kind", ["identical", "uniform"])
@pytest.mark.slow
def test_the_rounded_programme_adds_at_most_two_deltas(kind):
    for rng, case, truth in cases(kind, 2 * ROUNDS):
        delta = rng.choice([0.02, 0.1, 0.4])
        for priced in (False, True):
            run, forced_cost = with_an_optimum(case) if priced else begin(case)
            small = delta * truth.opt * case.uniform[1].min()
            objective = for_cost(run, run.limit_at(run.upper)) if priced else for_makespan(run)
            found = []
            assert optimise(
                run,
                Classes(objective, small, 1 + delta, False),
                found.append,
                lambda: False,
            )
            plan, least = run.measure(found[-1]), truth.cost_of_reaching(truth.opt)
            assert plan.makespan <= (1 + 2 * delta) * truth.opt * (1 + 1e-5)
            assert run.lower <= truth.opt * SLACK
            assert forced_cost + max(plan.cost * priced, run.cost_lower) <= least * SLACK


def test_the_dynamic_programme_is_exact_at_every_threshold():
    for rng, case, truth in cases("graph", 4 * ROUNDS):
        run, forced_cost = begin(case)
        order = decompose(machine_graph(run.model), run.clock).order
        limit = rng.choice(truth.makespans) * rng.choice([0.999, 1 + 1e-12])
        found, least = balance(run, order, limit, True), truth.cost_of_reaching(limit / (1 + 1e-9))
        if found is None:
            assert least == math.inf or limit == 0
        else:
            assert run.measure(found).makespan <= limit
            assert forced_cost + run.measure(found).cost == pytest.approx(least)


@pytest.mark.parametrize("kind", ["identical", "uniform", "unrelated"])
def test_the_exact_engines_agree_beyond_brute_force(kind):
    for seed in range(ROUNDS // 6):
        rng = np.random.default_rng(seed)
        sizes, speeds = rng.uniform(1, 100, 14), rng.choice([1, 2 if kind == "uniform" else 1], 5)
        times = rng.uniform(1, 100, (14, 5)) if kind == "unrelated" else sizes[:, None] / speeds
        case = Case(times, rng.integers(0, 5, 14), rng.integers(1, 9, 14))
        costs = []
        for engine in COST_ENGINES.values():
            run, _ = with_an_optimum(case, 0.02)
            run.raise_lower(run.upper, "the exact search")
            engine(run, run.cap)
            assert run.least
            costs.append(run.answer.cost)
        outcome = Tree(run.context).search(run.cap, 10**8)
        assert costs == [run.measure(outcome.assignment).cost] * 3


@pytest.mark.parametrize("machines", [_MOST_FOR_NETWORKX, _MOST_FOR_NETWORKX + 2])
def test_each_way_of_decomposing_gives_an_order_of_the_width_that_it_claims(machines):
    parts = nx.circular_ladder_graph(machines // 2), nx.petersen_graph(), nx.empty_graph(2)
    graph = nx.disjoint_union_all(parts)
    order, width = decompose(graph, Clock(math.inf))
    assert sorted(order) == sorted(graph)
    bags = []
    for machine in order:
        bags.append(list(graph[machine]))
        graph.add_edges_from(itertools.combinations(bags[-1], 2))
        graph.remove_node(machine)
    assert max(map(len, bags)) == width == 4


def test_a_graph_that_is_too_wide_is_refused():
    assert decompose(nx.complete_graph(MOST_WIDTH + 1), Clock(math.inf)).width == MOST_WIDTH
    for graph in (nx.complete_graph(MOST_WIDTH + 2), nx.random_regular_graph(4, 100, seed=0)):
        assert decompose(graph, Clock(math.inf)) is None
