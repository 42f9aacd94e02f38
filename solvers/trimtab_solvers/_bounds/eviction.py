"""The cheapest way to bring each machine down to a limit, wherever the evicted jobs might go.

Whatever arrives only adds load, so any plan within the limit moves such a set of each machine's own
jobs. No job has two homes, so the machines' costs add up.
"""

from typing import NamedTuple

import numpy as np

from .._model.arrays import Array, Model, homes
from .._model.choices import times_on
from .._model.jit import helper, kernel, subroutine
from .._model.numerics import DRIFT, ROUNDING, add_exactly, by_rising_ratio, round_up, sum_by

_NODES = 2000


class Residents(NamedTuple):
    """Machine i's movable jobs are `job[first[i] : first[i + 1]]`, the best value first."""

    first: Array
    job: Array
    time: Array
    cost: Array
    load: Array


def residents(model: Model, demand: Array | None = None, room: Array | None = None) -> Residents:
    """Given a resource, its demands stand for times, and its excess over the room for loads."""
    home, count = homes(model), len(model.machines)
    time = times_on(model, home) if demand is None else demand * (home >= 0)
    cost = model.jobs["cost"]
    load = sum_by(home, time, count)
    load = load + model.machines["base"] if room is None else load * (1 - DRIFT) - room
    job = np.flatnonzero((time > 0) & ~model.jobs["pinned"])
    job = job[np.argsort(-time[job], kind="stable")]
    if len(job) and cost.min() < cost.max():
        job = job[by_rising_ratio(cost[job], time[job])]
    # NumPy sorts 16-bit keys by radix, several times faster.
    job = job[
        np.argsort(home[job].astype(np.uint16) if count < 2**16 else home[job], kind="stable")
    ]
    first = np.searchsorted(home[job], np.arange(count + 1))
    return Residents(first, job, time[job], cost[job], load)


class Items(NamedTuple):
    """Jobs that could leave one machine, the least cost for their time first."""

    time: Array
    cost: Array
    # The step that costs come in, or 0.
    step: float


@helper
def fractional_cover(items: Items, start: int, need: float) -> float:
    """A lower bound on covering `need` with the items from `start` on: the last goes in part."""
    time, cost, total, total_error, need_error = items.time, items.cost, 0.0, 0.0, 0.0
    for k in range(start, len(time)):
        if time[k] >= need:
            return round_up(total + cost[k] * (need / time[k]), items.step)
        total, total_error = add_exactly(total, total_error, cost[k])
        need, need_error = add_exactly(need, need_error, -time[k])
    return np.inf


@subroutine
def cover(items: Items, need: float, path: Array, best: Array) -> tuple[float, int]:
    """Find the cheapest items whose times reach `need`, by branch and bound.

    Returns a lower bound on their cost, exact unless the search was cut short, and how many
    of them stand in `best`.
    """
    time = items.time
    cost = items.cost
    end = len(items.time)
    root = fractional_cover(items, 0, need)
    least, size, depth, k = np.inf, 0, 0, 0
    left, left_error, spent, spent_error = need, 0.0, 0.0, 0.0
    for _ in range(_NODES + end):
        if left <= 0:
            if spent < least:
                least, size = spent, depth
                for d in range(depth):
                    best[d] = path[d]
            if least <= root * (1 + DRIFT):
                return least, size
        elif k < end and (
            (size == 0 and root < np.inf)
            or spent + fractional_cover(items, k, left) < least * (1 - DRIFT)
        ):
            path[depth] = k
            left, left_error = add_exactly(left, left_error, -time[k])
            spent, spent_error = add_exactly(spent, spent_error, cost[k])
            depth, k = depth + 1, k + 1
            continue
        if depth == 0:
            return least, size
        depth -= 1
        k = path[depth] + 1
        # Summed afresh, because adding back a large item would lose the small ones.
        left, left_error, spent, spent_error = need, 0.0, 0.0, 0.0
        for d in range(depth):
            left, left_error = add_exactly(left, left_error, -time[path[d]])
            spent, spent_error = add_exactly(spent, spent_error, cost[path[d]])
    return root, size


@kernel
def eviction_costs(at: Residents, limit: float, cost_step: float) -> Array:
    """For each machine, the least that its jobs' moves cost if it ends within `limit`.

    Infinite if its pinned jobs alone pass it.
    """
    path, best = np.empty(len(at.job), np.int64), np.empty(len(at.job), np.int64)
    costs = np.zeros(len(at.load))
    for i in range(len(at.load)):
        need = at.load[i] * (1 - ROUNDING) - limit
        if need > 0:
            own = slice(at.first[i], at.first[i + 1])
            costs[i] = cover(Items(at.time[own], at.cost[own], cost_step), need, path, best)[0]
    return costs
