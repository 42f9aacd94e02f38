"""The course of A_ID and A_UN, which differ in how they give configurations to machines.

If the rounded problem can be listed, the scheme's own method solves it, and that is the proof. If
not, searches propose configurations and the method assigns them. What that leaves unproven goes
to the programme.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._model.arrays import Array, plain_jobs, with_jobs, with_prices_up_to
from .._model.numerics import DRIFT
from .._model.types import Options
from .._programmes.classes import Classes
from .._programmes.objective import Objective
from .._steps import effort
from .._steps.cheapen import pack_for_cost, walk
from .._steps.effort import Round
from .._steps.programme import cost_to_beat
from .._steps.progress import Progress
from .._steps.repair import repair_greedily
from .._steps.run import Run
from .._steps.tighten import few_to_a_machine
from .configurations import Configurations
from .scheme import adopt, approximate, proven, reapproximate, room_for_rounding

# With no more jobs a machine than this, none need count as small, and knapsacks prove the most.
_FEW = 8
_PROPOSING_ROUNDS = 4


class Choice(NamedTuple):
    """A configuration for each machine, and their cost."""

    configurations: Array
    cost: float


class Method(NamedTuple):
    """Each function returns None if the problem is too large for it."""

    step: str
    among_all: Callable[[Configurations], Choice | None]
    among_proposed: Callable[[Configurations, list[Array]], Choice | None]


def _programme(objective: Objective, slack: float) -> Classes:
    delta, slowest = slack / 2, objective.model.machines["speed"].min()
    return Classes(objective, delta * objective.longest * slowest, 1 + delta, whole=False)


def _has_few(run: Run) -> bool:
    return few_to_a_machine(run) and len(run.home) <= _FEW * len(run.model.machines)


def _space(run: Run, limit: float, room: float) -> Configurations:
    """Prices far above the cost to beat are cut down, so that those below it count."""
    model = with_prices_up_to(run.model, 2 * cost_to_beat(run, limit) or np.inf)
    if _has_few(run):
        return Configurations(model, limit, 0.0, 1 + room)
    small = room / 2 * limit * model.machines["speed"].min()
    return Configurations(model, limit, small, 1 + room / 2)


def solve_by_listing(run: Run, method: Method, limit: float, room: float) -> None:
    scale = np.inf
    while cost_to_beat(run, limit) * effort.TIER < scale and not proven(run):
        scale, space = cost_to_beat(run, limit), _space(run, limit, room)
        if (choice := method.among_all(space)) is None:
            return
        adopt(run, space.assignment(choice.configurations), method.step)
        run.raise_cost_bound(limit, choice.cost - DRIFT * scale)


def _rounded_run(run: Run, space: Configurations, upper: float) -> Run:
    """A run whose cap is U. Its jobs are no longer, so its cost bounds hold for the real ones."""
    sizes, work = space.sizes, np.array(run.model.jobs["work"])
    work[sizes.large] = sizes.floors[sizes.size_class]
    model = with_jobs(run.model, work=np.where(plain_jobs(run.model), work, run.model.jobs["work"]))
    rounded = Run(model, Options(epsilon=0), run.clock, Progress(run.progress.weights))
    rounded.floor = rounded.roof = upper
    rounded.offer(run.progress.shortest.assignment)
    return rounded


def solve_by_proposals(run: Run, method: Method, limit: float, room: float) -> None:
    space, upper = _space(run, limit, room), run.upper
    rounded, proposals = _rounded_run(run, space, upper), []

    def assign() -> bool:
        for source in (run, rounded):
            if plan := source.progress.cheapest_within(limit):
                proposals.append(space.sizes.configurations(plan.assignment))
        if choice := method.among_proposed(_space(run, limit, room), proposals):
            adopt(run, space.assignment(choice.configurations), method.step)
        run.raise_cost_bound(upper, rounded.progress.cost_bound(rounded.cap))
        return proven(run) or run.clock.expired

    start = repair_greedily(rounded, rounded.cap)
    for at in map(Round, range(_PROPOSING_ROUNDS if _has_few(run) else 1)):
        walk(rounded, rounded.cap, start, at.tree_nodes, at.number)
        if assign():
            return
        for search in (rounded, run) if _has_few(run) else ():
            pack_for_cost(search, search.limit_at(upper), at.packing // 3)
            if assign():
                return


def solve_rounded(run: Run, method: Method) -> bool:
    """Returns false if time ran out."""
    if not approximate(run, _programme):
        return False
    limit, room = run.limit_at(run.upper), room_for_rounding(run)
    run.bound_cost_by_eviction(limit)
    for solve in (solve_by_listing, solve_by_proposals):
        solve(run, method, limit, room)
        if proven(run):
            return True
    return reapproximate(run, _programme)
