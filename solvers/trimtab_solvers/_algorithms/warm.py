"""Compiling, or loading from Numba's cache, every kernel before a request needs it."""

import numpy as np

from .._model.clock import Clock
from .._model.problem import Problem
from .._model.types import Algorithm, Options
from .._programmes.patterns import cover_sizes
from .._search.branch import Tree
from .._search.shed import useful_move
from .._steps import tighten
from .._steps.flow import push_down
from .._steps.repair import repair_greedily
from .._steps.run import Run
from .analysis import analyze
from .table import Names
from .task import solve, start_run

_TIMES = [[4, 5], [3, 7], [6, 2], [5, 5], [3, 4]]
_HOMES = [0, 0, 0, 0, -1]


def _run() -> Run:
    model = Problem.unrelated(_TIMES)._at(_HOMES)[0]
    return start_run(model, Options(epsilon=0), Clock(np.inf), Names())


def warm_searches() -> None:
    """The kernels of the longer searches."""
    run = _run()
    tighten.pack_for_makespan(run, 1, 1000)
    run = _run()
    Tree(run.model, run.guide).search(run.upper, 10, run.clock.alarm)
    tighten.shorten(run, 0.0, 100, 0)


def warm_quick_steps() -> None:
    """The kernels that `Task.begin` and `analyze` may call."""
    run = _run()
    repair_greedily(run, run.cap)
    tighten.weigh_machines(run)
    analyze(Problem.unrelated(_TIMES), _HOMES, Options(time_limit=0))
    plain = Problem.identical([1, 1, 1, 1], 2)._at([0, 0, 0, 0])[0]
    run = start_run(plain, Options(), Clock(np.inf), Names())
    tighten.shorten(run, 0.0, 100, 0)
    push_down(run, np.zeros(4, np.int32))
    useful_move(run.model, run.home, np.ones(4), np.ones(2), 1.0, 1.0)
    cover_sizes(np.array([1]), np.array([1]), 1, run.clock)
    warm_searches()
    solve(Problem.unrelated(_TIMES), _HOMES)


def warm_slow_steps() -> None:
    """The kernels that only `Task.finish` calls."""
    for algorithm in (Algorithm.A_UM, Algorithm.GRAPH_BALANCING):
        solve(Problem.unrelated(_TIMES), _HOMES, Options(algorithm=algorithm, time_limit=600))
