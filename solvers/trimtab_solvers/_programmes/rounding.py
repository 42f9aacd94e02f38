"""Shmoys and Tardos's rounding of a fractional assignment (the thesis's Theorem 2.1)."""

import numpy as np

from .._clock import Clock
from .._model import Array, Pairs
from .highs import Programme

_NOISE = 1e-7


def round_shares(jobs: int, pairs: Pairs, shares: Array, costs: Array) -> Array:
    """An assignment that costs no more than the shares do.

    Each machine's load is at most its fractional load plus its longest split job. The split
    jobs are poured, longest first, into slots of one job each, and matched to the slots.
    """
    used = shares > _NOISE
    job, machine, time = (column[used] for column in pairs)
    share, cost = shares[used], costs[used]
    assignment = np.empty(jobs, np.int32)
    assignment[job] = machine
    split = np.flatnonzero(np.bincount(job, minlength=jobs)[job] > 1)
    if not len(split):
        return assignment
    share = share / np.bincount(job, share)[job]

    edges: list[tuple[int, int]] = []
    slots, level, current = 0, 0.0, -1
    for k in split[np.lexsort((-time[split], machine[split]))]:
        if machine[k] != current or level > 1 - _NOISE / 10:
            slots, level, current = slots + 1, 0.0, machine[k]
        edges.append((k, slots - 1))
        level += share[k]
        if level > 1 + _NOISE / 10:
            slots, level = slots + 1, level - 1
            edges.append((k, slots - 1))
    pair, slot = np.array(edges).T

    # Every vertex of the matching polytope is a matching.
    matching = Programme()
    names, row = np.unique(job[pair], return_inverse=True)
    job_rows, slot_rows = matching.rows(len(names), 1, 1), matching.rows(slots, high=1)
    # Among matchings of one cost, prefer the larger shares.
    price = cost[pair] / (cost[pair].max() or 1) * 1e6 - 1e-4 * share[pair]
    matching.columns(len(pair), (job_rows[row], 1), (slot_rows[slot], 1), cost=price, high=1)
    matched = matching.solve(Clock(np.inf)).values
    assert matched is not None, "the shares are themselves a fractional matching"
    assignment[job[pair[matched > 0.5]]] = machine[pair[matched > 0.5]]
    return assignment
