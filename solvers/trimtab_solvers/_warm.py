"""Compiling, or loading from Numba's cache, every kernel before a request needs it."""

import numpy as np

from . import _cheapen, _tighten
from ._algorithms import a_res
from ._analysis import analyze
from ._clock import Clock
from ._problem import Problem
from ._run import Run
from ._search.branch import Tree
from ._solve import solve, start_run
from ._table import Names
from ._types import Algorithm, Options

_TIMES = [[4, 5], [3, 7], [6, 2], [5, 5], [3, 4]]
_HOMES = [0, 0, 0, 0, -1]


def _run() -> Run:
    model = Problem.unrelated(_TIMES)._at(_HOMES)[0]
    return start_run(model, Options(epsilon=0), Clock(np.inf), Names())


def warm_searches() -> None:
    """The kernels of the longer searches."""
    run = _run()
    _tighten.pack_exactly(run, 1, 1000)
    run = _run()
    Tree(run.model, run.guide).search(run.upper, 10, run.clock.alarm)
    _tighten.shorten(run, 0.0, 100, 0)


def warm_quick_steps() -> None:
    """The kernels that `Task.begin` and `analyze` may call."""
    run = _run()
    _cheapen.repair_greedily(run, run.cap)
    _tighten.weigh_machines(run)
    analyze(Problem.unrelated(_TIMES), _HOMES, Options(time_limit=0))
    plain = Problem.identical([1, 1, 1, 1], 2)._at([0, 0, 0, 0])[0]
    run = start_run(plain, Options(), Clock(np.inf), Names())
    _tighten.shorten(run, 0.0, 100, 0)
    a_res.level(run, np.zeros(4, np.int32))
    warm_searches()
    solve(Problem.unrelated(_TIMES), _HOMES)


def warm_slow_steps() -> None:
    """The kernels that only `Task.finish` calls."""
    for algorithm in (Algorithm.A_UM, Algorithm.GRAPH_BALANCING):
        solve(Problem.unrelated(_TIMES), _HOMES, Options(algorithm=algorithm, time_limit=600))
