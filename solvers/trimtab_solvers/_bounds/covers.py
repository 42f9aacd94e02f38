"""The cheapest way to bring each machine within limits on several resources at once.

As with one limit, any plan moves such a set of each machine's own jobs, and their costs add up. A
set that covers every excess also covers any weighted sum of them, so the one-limit bound on that
sum is true whatever the weights are. The weights are tuned to raise it, and a search then tries the
sets.
"""

import numpy as np

from .._model.arrays import NOWHERE, Array, Model, homes
from .._model.balanced import Balanced
from .._model.choices import loads_of, times_on
from .._model.jit import kernel
from .._model.lists import Lists, rows_by_key, span
from .._model.numerics import DRIFT, ROUNDING, TINY
from .eviction import Items, fractional_cover

_TURNS, _NODES = 24, 3000


@kernel
def _by_rising_price(value: Array, cost: Array, step: float) -> tuple[Items, Array]:
    """Jobs as items for one limit, the least cost for their value first; and that order."""
    order = np.argsort(cost / np.maximum(value, TINY), kind="mergesort")
    return Items(value[order], cost[order], step), order


@kernel
def _weighted(share: Array, weights: Array) -> Array:
    """Each job's shares of the excesses, weighted and summed, and rounded towards the safe side."""
    value = np.zeros(len(share))
    for j in range(len(share)):
        for r, weight in enumerate(weights):
            value[j] += weight * share[j, r] * (1 + DRIFT)
    return value


@kernel
def _best_weights(share: Array, cost: Array) -> Array:
    """Raise the weight of each excess that the cheapest cover of the weighted sum misses."""
    weights = np.full(share.shape[1], 1 / share.shape[1])
    best, most = weights.copy(), -1.0
    if len(weights) == 1:
        return best
    for turn in range(_TURNS):
        items, order = _by_rising_price(_weighted(share, weights), cost, 0.0)
        need, spent, covered = 1.0, 0.0, np.zeros(len(weights))
        for k, j in enumerate(order):
            part = min(1.0, need / max(items.time[k], TINY))
            need, spent = need - part * items.time[k], spent + part * cost[j]
            for r in range(len(weights)):
                covered[r] += part * share[j, r]
            if part < 1:
                break
        if spent > most:
            best, most = weights.copy(), spent
        for r in range(len(weights)):
            weights[r] *= np.exp(2 / (1 + turn / 4) * max(1 - covered[r], -1.0))
        weights /= weights.sum()
    return best


@kernel
def _cheapest_cover(share: Array, cost: Array, step: float) -> float:
    """A lower bound on the cost of jobs whose shares add up to 1 in each column.

    It is exact unless the search is cut short.
    """
    weights = _best_weights(share, cost)
    items, order = _by_rising_price(_weighted(share, weights), cost, step)
    root, least = fractional_cover(items, 0, 1.0), np.inf
    # At each depth: the job taken, what is left of each excess before it, and the cost so far.
    path, left = np.empty(len(cost) + 1, np.int64), np.ones((len(cost) + 1, len(weights)))
    spent, depth, k = np.zeros(len(cost) + 1), 0, 0
    for _ in range(_NODES):
        need, is_covered = 0.0, True
        for r, weight in enumerate(weights):
            need += weight * max(left[depth, r] - DRIFT * len(cost), 0.0)
            is_covered &= left[depth, r] <= DRIFT * len(cost)
        to_beat = least * (1 - DRIFT)
        if is_covered:
            least = min(least, spent[depth])
            if least <= root:
                return least
        elif k < len(cost) and spent[depth] + fractional_cover(items, k, need) < to_beat:
            path[depth], spent[depth + 1] = k, spent[depth] + items.cost[k]
            for r in range(len(weights)):
                left[depth + 1, r] = left[depth, r] - share[order[k], r]
            depth, k = depth + 1, k + 1
            continue
        if depth == 0:
            return least
        depth -= 1
        k = path[depth] + 1
    return min(root, least)


@kernel
def _cover_costs(movable: Lists, size: Array, cost: Array, excess: Array, step: float) -> float:
    """Sum over the machines the least cost of their own jobs that cover each excess."""
    total = 0.0
    for i in range(len(excess)):
        jobs, over = movable.items[span(movable, i)], np.flatnonzero(excess[i] > 0)
        if len(over):
            share = np.empty((len(jobs), len(over)))
            for k, j in enumerate(jobs):
                for c, r in enumerate(over):
                    # No job covers more than all of an excess.
                    share[k, c] = min(1.0, size[j, r] / excess[i, r])
            total += _cheapest_cover(share, cost[jobs], step)
    return total


def cover_cost(model: Model, balanced: Balanced, limits: Array, cost_step: float) -> float:
    """`limits` are on each resource's use, and then on the load."""
    home = homes(model)
    size = np.column_stack((balanced.demand, times_on(model, home)))
    own = np.column_stack((balanced.used(home) - balanced.base, loads_of(model, home)))
    room = np.column_stack(
        (balanced.room(limits[:-1] * (1 + ROUNDING)), np.full(len(own), limits[-1]))
    )
    movable = rows_by_key(np.where(model.jobs["pinned"], NOWHERE, home), len(own))
    return _cover_costs(
        movable, size, np.array(model.jobs["cost"]), own * (1 - ROUNDING) - room, cost_step
    ) * (1 - DRIFT)
