"""An order for moves that fill many machines to the brim, found from a ranking of the machines.

A move to a machine of the same or a higher rank is *early*. If each machine has room for its early
arrivals beside all that it holds now, those can go at once. The others follow, to the lowest rank
first, since by then all that must leave such a machine has left it.
"""

import numpy as np

from .._model.arrays import Array
from .._model.capacity import Capacities


def _summed(machines: Array, demand: Array, count: int) -> Array:
    sums = np.zeros((count, demand.shape[1]))
    for r in range(demand.shape[1]):
        sums[:, r] = np.bincount(machines, demand[:, r], count)
    return sums


def depths(capacities: Capacities, origin: Array, assignment: Array) -> Array:
    """How far below the highest rank each machine is. This finds a ranking if there is one.

    The machines that have room for all their arrivals rank highest. What leaves those is not early,
    so more machines then have room, and so on. Any that never do share the lowest rank.
    """
    demand, room = capacities
    count, running = len(room), origin >= 0
    free = np.maximum(room - _summed(origin[running], demand[running], count), 0)
    early = np.flatnonzero(running & (assignment != origin) & (assignment >= 0))
    depth, is_ranked = np.zeros(count, np.int64), np.zeros(count, bool)
    while True:
        has_room = (_summed(assignment[early], demand[early], count) <= free).all(1)
        if not (has_room & ~is_ranked).any():
            return depth
        is_ranked |= has_room
        depth += ~is_ranked
        early = early[~is_ranked[origin[early]] & ~is_ranked[assignment[early]]]


def waves_by_depth(depth: Array, source: Array, target: Array) -> Array:
    """A job that is not running goes last."""
    late = depth.max() + 1 - depth[target]
    wave = np.where(source < 0, depth.max() + 2, np.where(depth[source] >= depth[target], 0, late))
    return np.unique(wave, return_inverse=True)[1]
