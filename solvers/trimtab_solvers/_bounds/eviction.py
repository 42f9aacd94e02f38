"""The cheapest way to bring each machine down to a limit, wherever the evicted jobs might go."""

from typing import NamedTuple

import numpy as np

from .._model.arrays import Array, Model, homes, times_on
from .._model.jit import helper, kernel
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
    time, cost = (
        times_on(model, home) if demand is None else demand * (home >= 0),
        model.jobs["cost"],
    )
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


@helper
def _fractional(time: Array, cost: Array, k: int, end: int, need: float, step: float) -> float:
    """A lower bound on covering `need` with the items from k on."""
    total, total_error, need_error = 0.0, 0.0, 0.0
    while k < end:
        if time[k] >= need:
            return round_up(total + cost[k] * (need / time[k]), step)
        total, total_error = add_exactly(total, total_error, cost[k])
        need, need_error = add_exactly(need, need_error, -time[k])
        k += 1
    return np.inf


@helper
def cover(
    time: Array, cost: Array, low: int, end: int, need: float, step: float, path: Array, best: Array
) -> tuple[float, int]:
    """Find the cheapest items in [low, end) whose times reach `need`, by branch and bound.

    Returns a lower bound on their cost, exact unless the search was cut short, and how many
    of them stand in `best`.
    """
    root = _fractional(time, cost, low, end, need, step)
    least, size, depth, k = np.inf, 0, 0, low
    left, left_error, spent, spent_error = need, 0.0, 0.0, 0.0
    for _ in range(_NODES + end - low):
        if left <= 0:
            if spent < least:
                least, size = spent, depth
                for d in range(depth):
                    best[d] = path[d]
            if least <= root * (1 + DRIFT):
                return least, size
        elif k < end and (
            (size == 0 and root < np.inf)
            or spent + _fractional(time, cost, k, end, left, step) < least * (1 - DRIFT)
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
            low, end = at.first[i], at.first[i + 1]
            costs[i] = cover(at.time, at.cost, low, end, need, cost_step, path, best)[0]
    return costs
