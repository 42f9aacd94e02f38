"""What A_ID and A_UN share: the configurations of the rounded problem, and what each one costs."""

import numpy as np

from .._model.arrays import Array, Model
from .._model.numerics import DRIFT, ROUNDING, interpolate, running_sums
from .._search.size_classes import SizeClasses

_MOST_LISTED = 5000


class Configurations:
    """Machine i holds `limit` times its speed in work."""

    def __init__(self, model: Model, limit: float, small: float, ratio: float) -> None:
        self.sizes = sizes = SizeClasses(model, small, ratio)
        self.machines, self._limit = len(sizes.speed), limit
        self.room = (limit * (1 + DRIFT) - sizes.fixed) * sizes.speed
        self._own = sizes.configurations(sizes.home)
        # The large jobs at home, by machine, then class, then rising cost.
        housed = sizes.home[sizes.large] >= 0
        jobs, size_class = sizes.large[housed], sizes.size_class[housed]
        self._large = jobs[np.lexsort((sizes.cost[jobs], size_class, sizes.home[jobs]))]
        self._first = (np.cumsum(self._own) - self._own.ravel()).reshape(self._own.shape)
        # The small jobs at home, by machine, and those that cost least to lose first.
        small_jobs = sizes.best_to_keep_first()[::-1]
        self._small = small_jobs[np.argsort(sizes.home[small_jobs], kind="stable")]
        self._first_small = np.searchsorted(sizes.home[self._small], np.arange(self.machines + 1))

    def listed(self) -> Array | None:
        """Every configuration that fits the roomiest machine; None if there are too many."""
        found, room = np.zeros((1, 0), int), self.room.max()
        for floor, count in zip(self.sizes.floors, self.sizes.counts, strict=True):
            left = room - found @ self.sizes.floors[: found.shape[1]]
            choices = np.clip(left / floor, 0, count).astype(int) + 1
            if choices.sum() > _MOST_LISTED:
                return None
            taken = np.arange(choices.sum()) - np.repeat(np.cumsum(choices) - choices, choices)
            found = np.column_stack((np.repeat(found, choices, 0), taken))
        return found

    def costs(self, i: int, configurations: Array) -> Array:
        """What machine i pays for the jobs that it loses under each; infinite if it cannot fit.

        Large and small jobs are priced together, and the last small job only in part.
        """
        sizes, own = self.sizes, self._own[i]
        left = self.room[i] - configurations @ sizes.floors
        small = self._small[self._first_small[i] : self._first_small[i + 1]]
        small = small[sizes.work[small] > 0]
        work, cost = running_sums(sizes.work[small]), running_sums(sizes.cost[small])
        total = interpolate(work[-1] * (1 - ROUNDING) - left, work, cost)
        for size in np.flatnonzero(own):
            jobs = self._large[self._first[i, size] : self._first[i, size] + own[size]]
            total += running_sums(sizes.cost[jobs])[
                np.maximum(own[size] - configurations[:, size], 0)
            ]
        fits = (left >= 0) & (sizes.open[i] | (configurations <= own).all(1))
        return np.where(fits, total, np.inf)

    def assignment(self, chosen: Array) -> Array:
        return self.sizes.assignment(chosen, self._limit)
