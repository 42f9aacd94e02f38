"""Compiling, or loading from Numba's cache, every kernel before a request needs it."""

import contextlib

import numpy as np

from .._model.clock import Clock
from .._model.problem import Problem
from .._model.stated_rules import Spread
from .._model.types import Algorithm, NotApplicable, Options
from .._packing.knapsack import best_patterns
from .._programmes.patterns import cover_sizes
from .._run.order import Ordering
from .._run.run import Run
from .._search.branch import Tree
from .._search.placement import placement_of
from .._search.single_move import useful_move
from .._steps import tighten
from .._steps.first_bounds import weigh_machines
from .._steps.flow import push_down
from .._steps.repair import repair_greedily
from . import graph_balancing
from .library import analyze, ask, solve
from .task import start_run

_TIMES = [[4, 5], [3, 7], [6, 2], [5, 5], [3, 4]]
_HOMES = [0, 0, 0, 0, -1]
_PATIENT = 600


def _run(problem: Problem | None = None) -> Run:
    question = ask(problem or Problem.unrelated(_TIMES), _HOMES, Options(epsilon=0))[0]
    return start_run(question, Clock(np.inf))[1]


def _warm_searches() -> None:
    """The kernels of the longer searches."""
    tighten.pack_for_makespan(_run(), 1, 1000)
    run = _run()
    Tree(run.context).search(run.upper, 10)
    tighten.shorten(run, 0.0, 100, 0)


def _warm_rules() -> None:
    """Two full machines must trade jobs, and a spread stays broken."""
    crowded = Problem.identical([3, 3, 1, 1], 2).with_rules(
        demands={"disk": [1] * 4}, capacities={"disk": [2, 2]}, spreads=[Spread(range(4))]
    )
    solve(crowded, [0, 0, 1, 1], Options(level=True, time_limit=_PATIENT))
    # The new job fits on neither machine, whatever moves.
    tight = Problem.identical([1] * 3, 2).with_rules(
        demands={"disk": [2] * 3}, capacities={"disk": [3, 3]}
    )
    with contextlib.suppress(NotApplicable):
        solve(tight, [0, 1, -1], Options(time_limit=_PATIENT))
    # Two new jobs might have the place of a bulkier one.
    crowded = Problem.identical([1] * 4, 2).with_rules(
        demands={"disk": [3, 2, 2, 2]}, capacities={"disk": [3, 3]}
    )
    with contextlib.suppress(NotApplicable):
        solve(crowded, None, Options(time_limit=_PATIENT))
    ranked = ask(tight, [0, 1, -1], Options())[0]
    ranked.model.jobs["priority"][2] = 1
    start_run(ranked, Clock(np.inf))
    # Replicas of unlike sizes must trade zones.
    zones = Problem.identical([3, 1, 3, 1], 2).with_rules(
        labels={"zone": ["a", "b"]}, spreads=[Spread([0, 1], "zone"), Spread([2, 3], "zone")]
    )
    solve(zones, [0, 1, 0, 1], Options(moves_per_group=1, time_limit=_PATIENT))
    # With no job stopped, they must go round by a third zone.
    zones = Problem.identical([3, 1, 3, 1], 3).with_rules(
        labels={"zone": ["a", "b", "c"]}, spreads=[Spread([0, 1], "zone"), Spread([2, 3], "zone")]
    )
    solve(zones, [0, 1, 0, 1], Options(keep_running=True, time_limit=_PATIENT))


def _warm_balance() -> None:
    problem = Problem.identical([0] * 5, 2).with_rules(
        demands={"a": [3, 2, 2, 1, 1], "b": [1, 2, 2, 3, 1]}
    )
    solve(problem, _HOMES, Options(balance=["a", "b"], time_limit=_PATIENT))


def _warm_packing() -> None:
    problem = Problem.identical([0] * 5, 3).with_rules(
        demands={"a": [3, 2, 2, 1, 1]}, capacities={"a": [5] * 3}
    )
    solve(problem, [0, 1, 2, 0, -1], Options(pack=True, time_limit=_PATIENT))
    question = ask(problem, start := [0, 1, 2, 0, 1], Options())[0]
    Ordering(question.model, question.rules, np.array(start, np.int32)).by_ranks(
        np.zeros(5, np.int32)
    )
    best_patterns(np.ones(1), np.ones(1, np.int64), np.ones((1, 1)), np.ones(1), 0.0, 1)


def _warm_quick_steps() -> None:
    """The kernels that `Task.begin` and `analyze` may call."""
    run = _run()
    repair_greedily(run, run.cap)
    weigh_machines(run)
    # With a third machine this is no graph, for which NetworkX would be imported.
    analyze(Problem.unrelated([[*row, 9] for row in _TIMES]), _HOMES, Options(time_limit=0))
    run = _run(Problem.identical([1] * 5, 2))
    tighten.shorten(run, 0.0, 100, 0)
    push_down(run, start := np.zeros(5, np.int32), "push")
    useful_move(placement_of(run.context, start), np.arange(2), 1.0, 1.0)
    cover_sizes(np.array([1]), np.array([1]), 1, run.clock)
    _warm_searches()
    solve(Problem.identical([1, 1], 3), None, Options(time_limit=_PATIENT))
    solve(Problem.unrelated(_TIMES), _HOMES, Options(time_limit=_PATIENT))
    _warm_rules()
    _warm_balance()
    _warm_packing()


def _warm_slow_steps() -> None:
    """The kernels that only `Task.finish` calls."""
    solve(Problem.unrelated(_TIMES), _HOMES, Options(algorithm=Algorithm.A_UM, time_limit=_PATIENT))
    run = _run()
    graph_balancing.balance(run, [0, 1], run.upper, priced=True)
    options = Options(algorithm=Algorithm.A_ID, time_limit=_PATIENT)
    solve(Problem.identical([4, 3, 6, 5, 3], 2), _HOMES, options)


def warm_kernels(for_worker: bool) -> None:
    """With a cold cache, the server and its first worker compile from opposite ends."""
    if for_worker:
        _warm_packing()
        _warm_searches()
        _warm_balance()
        _warm_slow_steps()
    _warm_quick_steps()
