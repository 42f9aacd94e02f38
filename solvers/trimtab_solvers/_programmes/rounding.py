"""Shmoys and Tardos's rounding of a fractional assignment (the thesis's Theorem 2.1)."""

import numpy as np

from .._model.arrays import Array
from .._model.numerics import HIGHS_TOLERANCE, NOISE
from .._model.pairs import Pairs
from .matching import match_rows

# A slot that is this near full is full.
_BRIM = HIGHS_TOLERANCE / 10


def round_shares(jobs: int, pairs: Pairs, shares: Array, costs: Array) -> Array:
    """An assignment that costs no more than the shares do.

    Each machine's load is at most its fractional load plus its longest split job. The split
    jobs are poured, longest first, into slots of one job each, and matched to the slots.
    """
    used = shares > HIGHS_TOLERANCE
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
        if machine[k] != current or level > 1 - _BRIM:
            slots, level, current = slots + 1, 0.0, machine[k]
        edges.append((k, slots - 1))
        level += share[k]
        if level > 1 + _BRIM:
            slots, level = slots + 1, level - 1
            edges.append((k, slots - 1))
    pair, slot = np.array(edges).T

    # The shares are a fractional matching, so a whole one costs no more, and takes no dearer pair.
    budget = float(cost[split] @ share[split]) or 1.0
    # Among matchings of one cost, prefer the larger shares.
    weight = np.minimum(cost[pair] / budget, 2) + NOISE / len(split) * (1 - share[pair])
    names, row = np.unique(job[pair], return_inverse=True)
    owner = np.empty(slots, np.int32)
    owner[slot] = machine[pair]
    assignment[names] = owner[match_rows(row, slot, weight, (len(names), slots))]
    return assignment
