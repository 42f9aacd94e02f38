"""The configuration LP on distinct sizes, for identical machines, by column generation."""

from typing import NamedTuple

import numpy as np

from .._model.arrays import Array
from .._model.clock import Clock
from .._model.jit import kernel
from .._model.numerics import HIGHS_TOLERANCE, NOISE
from .highs import Programme

_MOST_PATTERNS = 400


class Cover(NamedTuple):
    """No fewer `machines` hold the jobs. `uses` of each of the `patterns` nearly reach that."""

    machines: float
    patterns: Array
    uses: Array


@kernel
def _best_pattern(cells: Array, counts: Array, worth: Array, room: int) -> tuple[float, Array]:
    """The jobs of most worth that fit in `room` cells, by a bounded knapsack table."""
    best, taken = np.zeros(room + 1), np.zeros((len(cells), room + 1), np.int64)
    for s in range(len(cells)):
        if worth[s] <= 0:
            continue
        for w in range(room, 0, -1):
            for k in range(1, min(counts[s], w // cells[s]) + 1):
                if best[w - k * cells[s]] + k * worth[s] > best[w]:
                    best[w], taken[s, w] = best[w - k * cells[s]] + k * worth[s], k
    pattern, w = np.zeros(len(cells), np.int64), room
    for s in range(len(cells) - 1, -1, -1):
        pattern[s] = taken[s, w]
        w -= pattern[s] * cells[s]
    return best[room], pattern


def cover_sizes(cells: Array, counts: Array, room: int, clock: Clock) -> Cover | None:
    """Pack `counts[s]` jobs of `cells[s]` into machines of `room`. None if time ran out.

    The bound is the jobs' worth over the most that one machine holds, which is true of any
    worths, so no tolerance of the LP's enters it.
    """
    lp, patterns, bound = Programme(), [], 0.0
    rows = lp.rows(len(cells), low=counts)
    fresh = list(np.diag(np.minimum(counts, room // cells)))
    while True:
        for pattern in fresh:
            lp.column(rows[pattern > 0], pattern[pattern > 0], 1, 0, np.inf)
        patterns += fresh
        if (uses := lp.solve(clock).values) is None:
            return None
        worth = np.maximum(lp.duals, 0)
        most, pattern = _best_pattern(cells, counts, worth, room)
        bound = max(bound, float(worth @ counts / most) * (1 - NOISE))
        if most <= 1 + 10 * HIGHS_TOLERANCE or len(patterns) >= _MOST_PATTERNS:
            return Cover(bound, np.array(patterns), uses)
        fresh = [pattern]
