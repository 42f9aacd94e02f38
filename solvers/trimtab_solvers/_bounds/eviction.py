"""The cheapest way to bring each machine down to a limit, wherever the evicted jobs might go."""

from typing import NamedTuple

import numpy as np

from .._jit import helper, kernel
from .._model import Array, Model, homes, times_on

_NODES = 2000


class Residents(NamedTuple):
    """Machine i's movable jobs are `job[first[i] : first[i + 1]]`, the best value first."""

    first: Array
    job: Array
    time: Array
    cost: Array
    load: Array


def residents(model: Model) -> Residents:
    home, count = homes(model), len(model.machines)
    time, cost = times_on(model, home), model.jobs["cost"]
    load = np.bincount(home + 1, time, count + 1)[1:] + model.machines["base"]
    job = np.flatnonzero((time > 0) & ~model.jobs["pinned"])
    job = job[np.argsort(-time[job], kind="stable")]
    if len(job) and cost.min() < cost.max():
        with np.errstate(over="ignore"):
            job = job[np.argsort(cost[job] / time[job], kind="stable")]
    # NumPy sorts 16-bit keys by radix, several times faster.
    job = job[
        np.argsort(home[job].astype(np.uint16) if count < 2**16 else home[job], kind="stable")
    ]
    first = np.searchsorted(home[job], np.arange(count + 1))
    return Residents(first, job, time[job], cost[job], load)


@helper
def _fractional(time: Array, cost: Array, k: int, end: int, need: float, step: float) -> float:
    """A lower bound on covering `need` with the items from k on."""
    total = 0.0
    while k < end:
        if time[k] >= need:
            total += cost[k] * (need / time[k])
            return np.ceil(total / step * (1 - 1e-11)) * step if step > 0 else total
        total += cost[k]
        need -= time[k]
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
    left, spent = need, 0.0
    for _ in range(_NODES + end - low):
        if left <= 0:
            if spent < least:
                least, size = spent, depth
                for d in range(depth):
                    best[d] = path[d]
            if least <= root * (1 + 1e-12):
                return least, size
        elif k < end and (
            (size == 0 and root < np.inf)
            or spent + _fractional(time, cost, k, end, left, step) < least * (1 - 1e-12)
        ):
            path[depth] = k
            left, spent, depth, k = left - time[k], spent + cost[k], depth + 1, k + 1
            continue
        if depth == 0:
            return least, size
        depth -= 1
        k = path[depth] + 1
        # Summed afresh, because adding back a large item would lose the small ones.
        left, spent = need, 0.0
        for d in range(depth):
            left, spent = left - time[path[d]], spent + cost[path[d]]
    return root, size


@kernel
def eviction_bound(at: Residents, limit: float, cost_step: float) -> float:
    """No assignment within `limit` costs less. Infinite if pinned jobs alone pass it."""
    path, best = np.empty(len(at.job), np.int64), np.empty(len(at.job), np.int64)
    total = 0.0
    for i in range(len(at.load)):
        if at.load[i] > limit:
            need = at.load[i] - limit - 1e-13 * at.load[i]
            if need > 0:
                low, end = at.first[i], at.first[i + 1]
                total += cover(at.time, at.cost, low, end, need, cost_step, path, best)[0]
    return total
