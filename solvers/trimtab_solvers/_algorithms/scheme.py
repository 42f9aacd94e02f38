"""The two steps that the three (1, 1 + epsilon) schemes share."""

from collections.abc import Callable

from .. import _cheapen
from .._model import Array
from .._polish import polish
from .._programmes.classes import Classes
from .._programmes.objective import Objective, optimise
from .._programmes.pairwise import Pairwise
from .._run import Run
from .._tighten import pack_exactly, shorten, tighten_briefly, walk_length, within

# Builds a relaxation whose solutions decode to loads at most `slack` times its limit above it.
Builder = Callable[[Objective, float], Classes | Pairwise]


def approximate(run: Run, build: Builder) -> bool:
    """Step 1: a makespan U close enough to the bound to leave room for rounding."""
    epsilon = run.options.epsilon
    near, ratio, slack = 1 + epsilon / 20, 1 + epsilon / 2, epsilon / 4
    # The closer these cheap steps come, the coarser and so the quicker step 2 can be.
    tighten_briefly(run, near)
    shorten(run, run.limit_at(near * run.lower), walk_length(run, 1), 1)
    pack_exactly(run, 1 + epsilon / 4, 1_000_000_000)
    while not (within(run, ratio) or run.clock.expired):
        first = build(Objective(run, None), slack * run.lower / run.upper)
        optimise(first, run.offer, lambda: within(run, ratio))
        slack /= 2
    return within(run, ratio)


def room_for_rounding(run: Run) -> float:
    """How far above U, as a share of it, the cap lies."""
    upper, epsilon = run.limit_at(run.upper), run.options.epsilon
    return ((1 + epsilon) * run.lower / upper - 1 if upper else epsilon) * (1 - 1e-4)


def adopt(run: Run, assignment: Array) -> None:
    """Take a rounded solution as the answer, less the moves that the cap does not need."""
    if run.measure(assignment).makespan <= run.cap:
        polished, chosen = polish(run, assignment, run.cap), run.progress.chosen
        if chosen is None or run.measure(polished).expense <= chosen.expense:
            run.choose(polished)


def proven(run: Run) -> bool:
    return run.progress.chosen is not None and run.certified


def reapproximate(run: Run, build: Builder) -> bool:
    """Step 2: the least cost at T = U, rounded into all the room that is left under the cap."""
    limit, slack = run.limit_at(run.upper), room_for_rounding(run)
    run.bound_cost_by_eviction(limit)
    while not run.clock.expired:
        second = build(Objective(run, limit), slack)
        solved = optimise(second, lambda found: adopt(run, found), lambda: proven(run))
        if solved and run.progress.chosen and not proven(run):
            # The programme's safety margin can leave its bound a sliver short of the cost.
            _cheapen.search_exactly(run, limit, 100_000, enough=run.progress.chosen.cost)
        if proven(run) or (solved and run.progress.chosen):
            return True
        # Only a tolerance of HiGHS's can have broken the cap.
        slack /= 2
    return False
