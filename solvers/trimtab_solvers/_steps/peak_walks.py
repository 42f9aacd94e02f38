"""The greedy pass and the walks that keep several heights in mind at once."""

import numpy as np

from .._model.arrays import NOWHERE, Array
from .._model.balanced import Balanced
from .._model.choices import loads_of
from .._model.numerics import FIT, NOISE, TINY
from .._run.heights import MAKESPAN, Heights, Limits, worst_ratio
from .._run.progress import Plan, credit
from .._run.run import Run
from .._search.eviction import send_home
from .._search.place import place_by_room
from .._search.placement import placement_of
from .._search.shed import Shedding, shed
from .._search.squeeze import HARD, Pressure, gentle, squeeze
from .._search.walks import Walk, typical, typical_cost
from .polish import with_free_moves_priced

# A move is charged these shares of a typical cost for each typical job's worth of room it takes.
_TOLLS = (0.1, 0.5)
# Each witness is looked for this share of the way from the last one to the lower bounds.
_STRIDE = 0.4


def _balanced(run: Run) -> Balanced:
    assert run.balanced is not None
    return run.balanced


def _tolls(run: Run) -> Array:
    demand, model = _balanced(run).demand, run.model
    sizes = [column / typical(column) for column in (*demand.T, model.jobs["work"]) if column.any()]
    return np.mean(sizes or [np.ones(len(demand))], 0) * typical_cost(model, np.inf)


def shed_within(
    run: Run, start: Array, limits: Heights, budget: float = np.inf, toll: float = _TOLLS[0]
) -> Array:
    context = run.context_within(limits)
    at = placement_of(context, start)
    shed(at, Shedding(limits[MAKESPAN], budget, toll * _tolls(run) + TINY), context.alarm)
    return at.assignment


def place_within_caps(run: Run) -> None:
    """The first plan placed the new jobs by load alone."""
    new, limits = run.home == NOWHERE, run.limits
    if not (run.has_peaks and new.any()):
        return
    partial = np.where(new, NOWHERE, run.progress.first)
    again = place_by_room(run.context_within(limits), partial, limits[MAKESPAN])
    if (again == NOWHERE).any():
        # Those that fit under no cap go where they pass it least, within wider ones.
        wide = np.maximum(limits, run.progress.lowest.heights) * 2
        again = place_by_room(run.context_within(wide), again, wide[MAKESPAN])
    if (again != NOWHERE).all() and run.offer(again, *run.progress.cheapest.makers).is_legal:
        run.progress.first = again


def walked(run: Run, start: Array, limits: Heights, walk: Walk, pressure: Pressure) -> Array:
    """It changes nothing in the run, so two may go on at once."""
    balanced, most = _balanced(run), np.array(limits)
    loads = np.full(len(balanced.size), most[MAKESPAN])
    room = np.column_stack((balanced.room(most[:MAKESPAN]), loads))
    context = run.context._replace(model=with_free_moves_priced(run))
    return squeeze(context, start, balanced.demand, room * (1 - NOISE), walk, pressure)[0]


def cheapening(run: Run, limits: Heights, steps: int, seed: int) -> Walk:
    known = run.progress.cheapest_within(limits)
    return Walk(np.inf, known.cost if known else np.inf, 0.0, steps, seed)


def offer_with_fewer_moves(run: Run, assignment: Array, limits: Heights) -> Plan:
    """Take back each move that these limits do not call for, if it is within them."""
    plan = run.offer(assignment, "repair")
    if plan.is_legal and plan.is_within(limits):
        fewer = send_home(run.context_within(limits), assignment, limits[MAKESPAN])
        if not np.array_equal(fewer, assignment):
            polished = run.offer(fewer, *credit(plan, fewer, "polish"))
            return polished if polished.is_legal else plan
    return plan


def shed_peaks(run: Run, limits: Heights) -> Array:
    """From the first assignment. A result that passes the limits is a start for a walk."""
    first = run.progress.first
    tries = (shed_within(run, first, limits, toll=toll) for toll in _TOLLS)
    plans = [offer_with_fewer_moves(run, each, limits) for each in tries]

    def rank(plan: Plan) -> tuple[float, float]:
        return max(1.0, worst_ratio(plan.heights, limits)), plan.cost

    best = min(plans, key=rank)
    return best.assignment if best.is_legal else first


def walk_within_peaks(run: Run, limits: Heights, start: Array, steps: int, seed: int) -> None:
    pressure = gentle(steps, int((start != run.home).sum()))
    found = walked(run, start, limits, cheapening(run, limits, steps, seed), pressure)
    offer_with_fewer_moves(run, found, limits)


def excess_over(run: Run, plan: Plan, limits: Limits) -> float:
    """Over all machines and heights, the sum of the squared shares that pass these limits."""
    heights = loads_of(run.model, plan.assignment)[:, None]
    if run.balanced is not None:
        heights = np.column_stack((run.balanced.uses(plan.assignment), heights))
    over = np.maximum(heights - run.each_limit(limits), 0)
    shares = np.divide(over, heights, out=np.zeros(over.shape), where=over > 0)
    return float(np.square(shares).sum())


def _lower_than(run: Run, last: Plan, stride: float) -> Heights:
    """Limits that are so far from a plan's heights towards the caps, or on to the bounds."""
    if (ratio := run.ratio(last)) > FIT:
        return run.limits_at(max(1.0, ratio * (1 - stride * max(1 - 1 / ratio, 0.02))))
    bounds = zip(run.progress.bounds, run.heights, strict=True)
    lower = np.array([max(bound.value, height.ignored) for bound, height in bounds])
    gap = np.maximum(run.caps, run.progress.instead or 0.0) - lower
    spare = (last.heights - lower) / np.maximum(gap, TINY)
    return tuple(((lower + (1 - stride) * min(spare.max(), 1) * gap) * FIT).tolist())


def lower_peaks(run: Run, steps: int, seed: int) -> None:
    """Walk to lower and lower heights until the answer is certified, or a walk or two fail."""
    stride, failures, last = _STRIDE, 0, run.progress.lowest
    while failures < 2 and not (run.certified or run.clock.expired):
        limits = _lower_than(run, last, stride)
        if last.is_within(limits) or not np.isfinite(limits).all():
            return
        run.progress.note("tighten")
        start = shed_within(run, last.assignment, limits)
        walk = Walk(np.inf, np.inf, np.inf, steps, seed := seed + 1)
        plan = run.offer(walked(run, start, limits, walk, HARD), "tighten")
        if plan.is_within(limits):
            last = plan
        else:
            stride, failures = stride / 3, failures + 1
            last = run.progress.lowest if run.ratio(last) > FIT else last
        if run.caps_are_in_reach:
            run.bound_cost_at(last)


def give_up_caps_of_zero(run: Run) -> None:
    """While one is passed every plan's ratio is infinite, and nothing would be evened."""
    if run.ratio(run.progress.lowest) == np.inf:
        run.progress.instead = run.progress.cheapest.heights
        run.offer(run.progress.first, "place")
