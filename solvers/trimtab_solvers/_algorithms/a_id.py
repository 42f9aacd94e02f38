"""A_ID: the reapproximation scheme for identical machines.

Promise: makespan <= (1 + eps) OPT, and cost <= the least cost of reaching OPT.

Large jobs are rounded down into O(log(1 / delta) / delta) classes. For each multiset of m
configurations that holds them all, match the configurations to the machines at least cost, and
keep the cheapest. That takes O(m^3) for each multiset.

Thesis section 4.2. Its list has 10^80 configurations a machine at eps = 0.1; this one lists only
those that the jobs at hand can make, and `rounded` takes over when even those are too many.
"""

from collections.abc import Iterable

import numpy as np

from .._model.arrays import Array
from .._steps.run import Run
from .configurations import Configurations
from .rounded import Choice, Method, solve_rounded

# The most partial multisets to hold at once, and the most entries of all the cost matrices.
_MOST_MULTISETS, _MOST_ENTRIES = 20_000, 4_000_000


def _multisets(space: Configurations, listed: Array) -> Array | None:
    """Each way to hold all the large jobs, as a row of indices into `listed` that never rise."""
    sizes, room = space.sizes, space.room.max()
    chosen, left = np.zeros((1, 0), int), sizes.counts[None]
    last = np.array([len(listed) - 1])
    for to_go in range(space.machines - 1, -1, -1):
        if len(left) * listed.size > _MOST_ENTRIES:
            return None
        rest = left[:, None] - listed
        fits = (rest >= 0).all(2) & (np.arange(len(listed)) <= last[:, None])
        fits &= rest @ sizes.floors <= to_go * room
        if listed.shape[1]:
            # `listed` is sorted, so no later configuration has more of the first class.
            fits &= rest[:, :, 0] <= to_go * listed[:, 0]
        parent, last = fits.nonzero()
        if len(parent) > _MOST_MULTISETS or len(parent) * space.machines**2 > 10 * _MOST_ENTRIES:
            return None
        chosen, left = np.column_stack((chosen[parent], last)), rest[parent, last]
    return chosen


def _cheapest(space: Configurations, listed: Array, multisets: Iterable[Array]) -> Choice | None:
    # Imported late, so that a start and a small delta do not pay for SciPy.
    from scipy.optimize import linear_sum_assignment

    best, costs = None, np.array([space.costs(i, listed) for i in range(space.machines)])
    for multiset in multisets:
        matrix = costs[:, multiset]
        if matrix.min(1).sum() >= (best.cost if best else np.inf):
            continue
        try:
            machines, taken = linear_sum_assignment(matrix)
        except ValueError:  # Pins or cordons leave some configuration without a machine.
            continue
        cost = float(matrix[machines, taken].sum())
        if best is None or cost < best.cost:
            best = Choice(listed[multiset[taken]], cost)
    return best


def match_all(space: Configurations) -> Choice | None:
    if (listed := space.listed()) is None or (multisets := _multisets(space, listed)) is None:
        return None
    return _cheapest(space, listed, multisets)


def match_proposed(space: Configurations, proposals: list[Array]) -> Choice | None:
    if space.machines**2 > _MOST_ENTRIES:
        return None
    latest = np.concatenate(proposals[-2:])
    return _cheapest(space, latest, np.arange(len(latest)).reshape(-1, space.machines))


MATCHING = Method("matching", match_all, match_proposed)


def solve(run: Run) -> bool:
    return solve_rounded(run, MATCHING)
