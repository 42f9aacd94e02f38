"""The course of A_ID and A_UN, which differ in how they give configurations to machines.

The scheme's own method solves the rounded problem, and that is the proof. If it runs out of effort,
the searches of the automatic solver take over, and then the programme; each is credited as itself.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._bounds.eviction import eviction_costs, residents
from .._model.arrays import Array, with_jobs, with_prices_up_to
from .._model.numerics import DRIFT, FIT, NOISE, TINY
from .._model.types import Options
from .._programmes.classes import Classes
from .._programmes.objective import Objective
from .._run import effort
from .._run.effort import Round
from .._run.progress import Progress
from .._run.run import Run
from .._search.layers import Layers, outlook_of, path_within
from .._steps.cheapen import pack_for_cost, walk
from .._steps.programme import cost_to_beat
from .._steps.repair import repair_greedily
from .._steps.tighten import few_to_a_machine
from .configurations import Configurations
from .scheme import adopt, approximate, proven, reapproximate, room_for_rounding

# With no more jobs a machine than this, none need count as small, and knapsacks prove the most.
_FEW = 8
_SEARCH_ROUNDS = 4
# The most machines times classes for which the layers are set up.
_MOST_POSITIONS = 200_000
# Each ceiling on the cost is at least this many times the last.
_DEEPER = 1.15
# A cost below the one that certifies is welcome, but gets only this share of the effort.
_FOR_LESS = 1 / 20


class Method(NamedTuple):
    step: str
    # From configurations and their cost, to the best order of them for the machines and its cost.
    arrange: Callable[[Layers, Array, float], tuple[Array, float]]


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


def _cheapest_first(run: Run, method: Method, space: Configurations, limit: float) -> None:
    """Raise a ceiling on the cost until some path is within it, and then lower it until none is."""
    at_home = residents(space.model)
    least = eviction_costs(at_home, limit, run.cost_step)
    # The fullest machines come first, so that what they shed is known when the others choose.
    order = np.argsort(-at_home.load, kind="stable")
    layers = space.layers(order, run.cost_step)
    outlook, margin = outlook_of(layers, least[order]), DRIFT * cost_to_beat(run, limit)
    ceiling, best, nodes = float(least.sum()), np.inf, effort.CONFIGURATION_NODES
    while nodes > 0 and not proven(run):
        is_extra = ceiling * FIT < run.cost_lower
        given = int(nodes * _FOR_LESS) if is_extra else nodes
        found = path_within(layers, outlook, ceiling * (1 + NOISE), given, run.clock.alarm)
        nodes -= found.nodes + layers.own.size + 1000
        if found.configurations is not None:
            arranged, best = method.arrange(layers, found.configurations, found.bound)
            adopt(run, space.assignment(arranged[np.argsort(order), ::-1]), method.step)
            ceiling = best * (1 - 3 * NOISE) - TINY
        elif found.complete:
            run.raise_cost_bound(limit, min(found.bound, best) - margin)
            if best < np.inf or found.bound == np.inf:
                return
            ceiling = max(found.bound, ceiling * _DEEPER)
        elif is_extra:
            ceiling = run.cost_lower
        else:
            return


def solve_by_method(run: Run, method: Method, limit: float, room: float) -> None:
    scale = np.inf
    while cost_to_beat(run, limit) * effort.TIER < scale and not proven(run):
        scale, space = cost_to_beat(run, limit), _space(run, limit, room)
        if len(space.sizes.least_sizes) * len(run.model.machines) <= _MOST_POSITIONS:
            _cheapest_first(run, method, space, limit)


def _solve_by_searches(run: Run, limit: float, room: float) -> None:
    """On a run of the rounded jobs whose cap is U. Its cost bounds hold for the real ones."""
    space, upper, shortest = _space(run, limit, room), run.upper, run.progress.lowest
    model = with_jobs(space.model, cost=run.model.jobs["cost"])
    progress = Progress(run.progress.weights, first=run.progress.first)
    rounded = Run(model, Options(epsilon=0), run.clock, progress, run.rules)
    rounded.lower_elsewhere = rounded.upper_elsewhere = upper
    rounded.offer(shortest.assignment, *shortest.makers)

    def is_settled() -> bool:
        for source in (run, rounded):
            if plan := source.progress.cheapest_within(limit):
                adopt(
                    run, space.assignment(space.sizes.configurations(plan.assignment)), *plan.makers
                )
        run.raise_cost_bound(upper, rounded.progress.cost_bound(rounded.cap))
        return proven(run) or run.clock.expired

    start = repair_greedily(rounded, rounded.cap)
    for at in map(Round, range(_SEARCH_ROUNDS if _has_few(run) else 1)):
        walk(rounded, rounded.cap, start, at.tree_nodes, at.number)
        if is_settled() or not _has_few(run):
            return
        for search in (rounded, run):
            pack_for_cost(search, search.limit_at(upper), at.packing // 3)
            if is_settled():
                return


def solve_rounded(run: Run, method: Method) -> bool:
    """Returns false if time ran out."""
    if not approximate(run, _programme):
        return False
    limit, room = run.limit_at(run.upper), room_for_rounding(run)
    run.bound_cost_by_eviction(limit)
    solve_by_method(run, method, limit, room)
    if not proven(run):
        _solve_by_searches(run, limit, room)
    return proven(run) or reapproximate(run, _programme)
