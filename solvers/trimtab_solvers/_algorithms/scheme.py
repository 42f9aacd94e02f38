"""The two steps that the three (1, 1 + epsilon) schemes share."""

from collections.abc import Callable

from .._model.arrays import Array
from .._model.numerics import HIGHS_GAP, NOISE
from .._programmes.classes import Classes
from .._programmes.objective import Objective
from .._programmes.pairwise import Pairwise
from .._run import effort
from .._run.effort import Round
from .._run.progress import credit
from .._run.run import Run
from .._steps.cheapen import branch_on_cost
from .._steps.polish import polish
from .._steps.programme import cost_to_beat, for_cost, for_makespan, optimise, optimise_makespan
from .._steps.tighten import pack_for_makespan, shorten, tighten, tighten_briefly, walk_length

# Builds a relaxation whose solutions decode to loads at most `slack` times its limit above it.
Builder = Callable[[Objective, float], Classes | Pairwise]
# Rounding takes this share of the room under the cap, and HiGHS's tolerance may have the rest.
_NEARLY_ALL = 0.9999


def approximate(run: Run, build: Builder) -> bool:
    """Step 1: a makespan U close enough to the bound to leave room for rounding."""
    epsilon = run.options.epsilon
    near, ratio, slack = 1 + epsilon / 20, 1 + epsilon / 2, epsilon / 4
    # The closer these cheap steps come, the coarser and so the quicker step 2 can be.
    tighten_briefly(run, near)
    shorten(run, run.limit_at(near * run.lower), walk_length(run, Round(1)), 1)
    pack_for_makespan(run, 1 + epsilon / 4, Round(1).packing)
    while not (run.within(ratio) or run.clock.expired):
        if slack < HIGHS_GAP:  # Finer than HiGHS can tell, so only the exact searches will do.
            return tighten(run, ratio)
        objective = for_makespan(run)
        first = build(objective, slack * run.lower / run.upper)
        optimise_makespan(run, first, ratio)
        slack /= 2
    return run.within(ratio)


def room_for_rounding(run: Run) -> float:
    """How far above U, as a share of it, the cap lies."""
    upper, cap = run.limit_at(run.upper), (1 + run.options.epsilon) * run.lower
    return max(0.0, cap / upper - 1 if upper else run.options.epsilon) * _NEARLY_ALL


def adopt(run: Run, assignment: Array, *makers: str) -> None:
    """Take a rounded solution as the answer, less the moves that the cap does not need."""
    if (rough := run.measure(assignment, *makers)).makespan > run.cap:
        return
    polished, chosen = polish(run, assignment, run.cap), run.progress.chosen
    plan = run.measure(polished, *credit(rough, polished, "polish"))
    rank = plan.expense, plan.makespan * (1 + NOISE)
    if chosen is None or rank < (chosen.expense, chosen.makespan):
        run.adopt(plan)


def proven(run: Run) -> bool:
    return run.progress.chosen is not None and run.certified


def reapproximate(run: Run, build: Builder) -> bool:
    """Step 2: the least cost at T = U, rounded into all the room that is left under the cap."""
    limit, slack, nodes = run.limit_at(run.upper), room_for_rounding(run), effort.LONG_LOOK
    run.bound_cost_by_eviction(limit)
    run.progress.note("programme")
    rounded: list[float] = []

    def accept(found: Array) -> None:
        rounded[:] = [run.measure(found).makespan]
        adopt(run, found, "programme")

    while not run.clock.expired:
        objective, scale = for_cost(run, limit), cost_to_beat(run, limit)
        # HiGHS would hand a start back as its own, so it gets none until that cannot be the answer.
        warm = run.progress.chosen is not None
        solved = optimise(run, build(objective, slack), accept, lambda: proven(run), warm=warm)
        if proven(run):
            return True
        if cost_to_beat(run, limit) * effort.TIER < scale:
            continue
        # The programme's margin can leave its bound a sliver short of the cost, and its
        # tolerance can break a cap that leaves little room.
        branch_on_cost(run, limit, nodes, enough=cost_to_beat(run, limit))
        best = run.progress.cheapest_within(limit) or run.progress.lowest
        adopt(run, best.assignment, *best.makers)
        if proven(run) or (solved and rounded and rounded[0] <= run.cap):
            return True
        slack, nodes = slack / 2, 2 * nodes
    return False
