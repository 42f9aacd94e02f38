"""Bringing every machine within the caps on several resources, and finding witnesses below them."""

import numpy as np

from .._model.arrays import NOWHERE, Array, total_price
from .._model.choices import loads_of
from .._model.clock import Clock
from .._model.numerics import FIT, LARGEST, NOISE, TINY
from .._run import effort
from .._run.balancing import Balancing, worst_ratio
from .._run.progress import Rated, credit
from .._search.eviction import send_home
from .._search.place import place_by_room
from .._search.placement import placement_of
from .._search.shed import Shedding, shed
from .._search.squeeze import HARD, Pressure, gentle, squeeze
from .._search.walks import Walk, typical, typical_cost
from .balance_exactly import buy_exactly
from .polish import with_free_moves_priced

# A move is charged these shares of a typical cost for each typical job's worth of room it takes.
_TOLLS = (0.1, 0.5)
# Each witness is looked for this share of the way from the last one to the lower bounds.
_STRIDE = 0.4
# How often the worst ratio that a budget buys is bisected, and how often even once time is up.
_HALVINGS, _SURE_HALVINGS = 8, 2


def _tolls(balancing: Balancing) -> Array:
    demand, model = balancing.balanced.demand, balancing.run.model
    sizes = [column / typical(column) for column in (*demand.T, model.jobs["work"]) if column.any()]
    return np.mean(sizes or [np.ones(len(demand))], 0) * typical_cost(model, np.inf)


def greedily(
    balancing: Balancing, start: Array, limits: Array, toll: float, budget: float = np.inf
) -> Array:
    context = balancing.context_within(limits)
    at = placement_of(context, start)
    shedding = Shedding(float(limits[-1]), budget, toll * _tolls(balancing) + TINY)
    shed(at, shedding, context.alarm)
    return at.assignment


def place_new_jobs(balancing: Balancing) -> Array:
    """The first plan placed them by load alone. Returns the one that repairs should start from."""
    run, caps = balancing.run, balancing.limits_at(balancing.found.tolerated)
    first, new = run.progress.first, run.home == NOWHERE
    if not new.any():
        return first
    context = balancing.context_within(caps)
    again = place_by_room(context, np.where(new, NOWHERE, first), caps[-1])
    if (again == NOWHERE).any():
        # Those that fit under no cap go where they pass it least, within wider ones.
        wide = np.maximum(caps, balancing.lowest.heights) * 2
        again = place_by_room(balancing.context_within(wide), again, wide[-1])
    is_legal = (again != NOWHERE).all() and balancing.offer(again, "place")
    return again if is_legal else first


def walked(
    balancing: Balancing, start: Array, limits: Array, walk: Walk, pressure: Pressure
) -> Array:
    """It changes nothing in the run, so two may go on at once."""
    balanced = balancing.balanced
    room = np.column_stack((balanced.room(limits[:-1]), np.full(len(balanced.size), limits[-1])))
    context = balancing.run.context._replace(model=with_free_moves_priced(balancing.run))
    return squeeze(context, start, balanced.demand, room * (1 - NOISE), walk, pressure)[0]


def cheapening(balancing: Balancing, limits: Array, steps: int, seed: int) -> Walk:
    known = balancing.cheapest_within(limits)
    return Walk(np.inf, known.plan.cost if known else np.inf, 0.0, steps, seed)


def offer_with_fewer_moves(
    balancing: Balancing, assignment: Array, limits: Array, *makers: str
) -> Rated | None:
    """Take back each move that these limits do not call for, if it is within them."""
    rated = balancing.offer(assignment, *makers)
    if rated and (rated.heights <= limits).all():
        fewer = send_home(balancing.context_within(limits), assignment, float(limits[-1]))
        if not np.array_equal(fewer, assignment):
            return balancing.offer(fewer, *credit(rated.plan, fewer, "polish")) or rated
    return rated


def repair_peaks(balancing: Balancing, start: Array, limits: Array) -> Array:
    """Greedily. Returns the best try, which may pass the limits and is then a start for a walk."""
    balancing.run.progress.note("repair")
    tries = []
    for toll in _TOLLS:
        rated = offer_with_fewer_moves(
            balancing, greedily(balancing, start, limits, toll), limits, "repair"
        )
        if rated:
            ratio = max(1.0, worst_ratio(rated.heights, limits))
            tries.append((ratio, rated.plan.cost, rated.plan.assignment))
    return min(tries, key=lambda each: each[:2])[2] if tries else start


def cheapen_peaks(balancing: Balancing, start: Array, limits: Array, steps: int, seed: int) -> None:
    pressure = gentle(steps, int((start != balancing.run.home).sum()))
    found = walked(balancing, start, limits, cheapening(balancing, limits, steps, seed), pressure)
    offer_with_fewer_moves(balancing, found, limits, "repair")


def lower_peaks(balancing: Balancing, steps: int, seed: int) -> None:
    """Walk to lower and lower heights until the answer is certified, or a walk or two fail."""
    run, stride, failures = balancing.run, _STRIDE, 0
    run.progress.note("tighten")
    last = balancing.lowest
    while failures < 2 and not (balancing.certified or run.clock.expired):
        caps, lower = balancing.caps, np.maximum(balancing.lower, balancing.ignored)
        ratio = balancing.ratio(last)
        if ratio > FIT:
            limits = balancing.limits_at(max(1.0, ratio * (1 - stride * max(1 - 1 / ratio, 0.02))))
        else:
            spare = (last.heights - lower) / np.maximum(caps - lower, TINY)
            limits = (lower + (1 - stride) * min(spare.max(), 1) * (caps - lower)) * FIT
        if (last.heights <= limits).all() or not np.isfinite(limits).all():
            return
        start = greedily(balancing, last.plan.assignment, limits, _TOLLS[0])
        walk = Walk(np.inf, np.inf, np.inf, steps, seed := seed + 1)
        rated = balancing.offer(walked(balancing, start, limits, walk, HARD), "tighten")
        if rated and (rated.heights <= limits).all():
            last = rated
        else:
            stride, failures = stride / 3, failures + 1
            last = balancing.lowest if ratio > FIT else last
        if balancing.caps_are_in_reach:
            balancing.bound_cost_at(last)


def _bought(balancing: Balancing, start: Array, limits: Array) -> Array:
    """A greedy pass within the budget. It is brief, so it is made even once time is up."""
    run = balancing.run
    left = run.budget * FIT - total_price(run.model, start)
    clock, run.clock = run.clock, Clock(np.inf)
    found = greedily(balancing, start, limits, _TOLLS[0], left)
    run.clock = clock
    return found


def _lower_worst_ratio(balancing: Balancing, start: Array) -> None:
    """A job may fit nowhere under the aim, and yet relieve the fullest machine."""
    low, high = balancing.aimed_ratio, min(balancing.ratio(balancing.best), LARGEST)
    for turn in range(_HALVINGS):
        if turn > _SURE_HALVINGS and balancing.run.clock.expired:
            return
        limits = balancing.limits_at(middle := (low + high) / 2)
        balancing.offer(_bought(balancing, start, limits), "repair")
        if balancing.ratio(balancing.best) > middle * FIT:
            buy_exactly(balancing, limits)
        reached = balancing.ratio(balancing.best)
        low, high = (low, reached) if reached <= middle * FIT else (middle, min(high, reached))


def spend_on_peaks(balancing: Balancing, start: Array) -> None:
    """With a budget that does not reach the aim: the lowest worst ratio, then the least excess.

    Many machines may be tied at the top, so what is left is spent if it takes no peak higher.
    """
    run, aim, balanced = balancing.run, balancing.aim, balancing.balanced
    _lower_worst_ratio(balancing, start)
    most, known = run.budget * FIT, balancing.best
    greedy = _bought(balancing, known.plan.assignment if known.plan.moves else start, aim)
    steps = effort.balancing_steps(int((greedy != run.home).sum()) + 1)
    further = walked(balancing, greedy, aim, Walk(most, np.inf, 0.0, steps, 0), HARD)

    def excess(rated: Rated) -> float:
        where = rated.plan.assignment
        heights = np.column_stack((balanced.uses(where), loads_of(run.model, where)))
        over = np.maximum(heights - aim, 0)
        return float(
            np.square(np.divide(over, heights, out=np.zeros(over.shape), where=over > 0)).sum()
        )

    tries = filter(None, (balancing.offer(each, "repair") for each in (greedy, further)))
    highest = np.maximum(known.heights * FIT, aim)
    paid = [each for each in tries if each.plan.cost <= most and (each.heights <= highest).all()]
    run.adopt(min([known, *paid], key=excess).plan)
