"""The assignment LP as a step: its duals give bounds, and its rounding an assignment."""

import numpy as np

from .._bounds.weights import shortlist
from .._model.arrays import Array, Model, total_price, with_prices_up_to
from .._model.numerics import DRIFT, FIT, HIGHS_TOLERANCE, TOLERANCE
from .._model.pairs import list_pairs, pair_prices
from .._programmes.relaxation import Relaxation, Terms, pairs_of
from .._programmes.rounding import round_shares
from .._run.effort import LISTABLE_PAIRS, TIER
from .._run.run import Run

_LINEAR_PROGRAMME = "the linear programme"
# The cost to beat, in the LP's own units.
_SCALE = 1e5
# How far past the limit loads may go. HiGHS can fail where a load is decided by a sliver of a job.
_ROOMS = (TOLERANCE, 10 * HIGHS_TOLERANCE, 1000 * HIGHS_TOLERANCE)


def relaxation(run: Run, model: Model, start: Array, terms: Terms) -> Relaxation:
    """The LP, with the pairs of `start`, of home and of the weights' favourites to begin with."""
    seeds = [pairs_of(model, start)]
    if terms.fee:
        seeds.append(pairs_of(model, run.home))
    if not run.all_plain and run.pair_count <= LISTABLE_PAIRS:
        seeds.append(shortlist(list_pairs(model, terms.longest), run.progress.weights, 2, start))
    return Relaxation(model, seeds, terms)


def least_makespan(run: Run) -> Array | None:
    """Raise the lower bound to the LP's, keep its duals as the weights, and round it."""
    start, longest = run.progress.lowest.assignment, run.limit_at(run.upper)
    scale = len(run.model.machines)
    lp = relaxation(run, run.model, start, Terms(longest, (0, np.inf), makespan_price=scale))
    relaxed = lp.solve(run.clock)
    if lp.weights.any():
        # From the duals and not the objective, so that no tolerance can make it false.
        run.raise_lower(float(lp.values.sum() / lp.weights.sum()), _LINEAR_PROGRAMME)
    if relaxed is None:
        return None
    if lp.weights.any() and not run.all_plain:
        run.progress.weights = lp.weights / lp.weights.mean()
    pairs = relaxed.pairs
    return round_shares(len(run.model.jobs), pairs, relaxed.shares, pairs.time / (run.upper or 1))


def _least_cost_near(
    run: Run, start: Array, limit: float, scale: float, room: float
) -> Array | None:
    """One tier: prices far above `scale` are cut down, so that those below it count."""
    model = with_prices_up_to(run.model, 2 * scale)
    fee, span = _SCALE / scale, (limit, limit * (1 + room))
    # With nothing to move, any vertex would do; the least total time is the best of them.
    priced = run.model.jobs["cost"][run.movable].any()
    terms = Terms(limit, span, fee=fee) if priced else Terms(limit, span, time_price=1.0)
    lp = relaxation(run, model, start, terms)
    relaxed = lp.solve(run.clock)
    if priced:
        gross, rent = lp.values.sum(), limit * lp.weights.sum()
        run.raise_cost_bound(limit, max(0.0, float(gross * (1 - DRIFT) - rent) / fee))
    if relaxed is None:
        return None
    prices = pair_prices(model, relaxed.pairs)
    return round_shares(len(model.jobs), relaxed.pairs, relaxed.shares, prices)


def least_cost(run: Run, limit: float) -> Array | None:
    """Bound the cost of keeping within `limit`, which must be in reach, and round the LP."""
    known = run.progress.cheapest_within(limit) or run.progress.lowest
    costs = run.model.jobs["cost"][run.movable]
    best, cost, scale = None, np.inf, known.cost or float(costs[costs > 0].min(initial=1))
    rooms = list(_ROOMS)
    while rooms and not run.clock.expired:
        if (rounded := _least_cost_near(run, known.assignment, limit, scale, rooms[0])) is None:
            del rooms[0]
            continue
        if total_price(run.model, rounded) < cost:
            best, cost = rounded, total_price(run.model, rounded)
        if cost <= run.progress.cost_bound(limit) * FIT or cost * TIER > scale:
            return best
        scale = cost
    return None
