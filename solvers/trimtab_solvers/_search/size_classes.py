"""The rounded problem on identical and uniform machines, and the way back from it.

Large jobs are rounded down into classes. A machine's *configuration* is its count of each class.
"""

import heapq

import numpy as np

from .._model.arrays import NOWHERE, Array, Model, homes, stuck_jobs
from .._model.choices import times_on
from .._model.numerics import by_rising_ratio, sum_by


def least_sizes_of(works: Array, ratio: float) -> Array:
    """The least size of each class, where a class spans a factor of `ratio`."""
    distinct, least_sizes, k = np.unique(works), [], 0
    while k < len(distinct):
        least_sizes.append(distinct[k])
        k = int(np.searchsorted(distinct, distinct[k] * max(ratio, 1), "right"))
    return np.array(least_sizes)


class SizeClasses:
    """Jobs of more work than `small` are large, and a class spans a factor of `ratio`."""

    def __init__(self, model: Model, small: float, ratio: float) -> None:
        self.home, stuck = homes(model), stuck_jobs(model)
        self.work, self.cost = np.array(model.jobs["work"]), np.array(model.jobs["cost"])
        self.speed, self.open = model.machines["speed"], model.machines["open"]
        self.fixed = sum_by(self.home[stuck], times_on(model, self.home)[stuck], len(self.speed))
        self.large = np.flatnonzero(~stuck & (self.work > small))
        self.small = np.flatnonzero(~stuck & (self.work <= small))
        self.least_sizes = least_sizes_of(self.work[self.large], ratio)
        self.size_class = np.searchsorted(self.least_sizes, self.work[self.large], "right") - 1

    @property
    def counts(self) -> Array:
        return np.bincount(self.size_class, minlength=len(self.least_sizes))

    def configurations(self, assignment: Array) -> Array:
        """A row for each machine."""
        found = np.zeros((len(self.speed), len(self.least_sizes)), int)
        placed = assignment[self.large]
        np.add.at(found, (placed[placed >= 0], self.size_class[placed >= 0]), 1)
        return found

    def best_to_keep_first(self) -> Array:
        """The small jobs that have a home, by falling cost for their work."""
        small = self.small[self.home[self.small] >= 0]
        small = small[np.argsort(self.work[small], kind="stable")]
        cost = np.where(self.work[small] > 0, self.cost[small], 1.0)
        return small[by_rising_ratio(self.work[small], cost)]

    def large_places(self, configurations: Array) -> Array:
        """Where all but the small jobs go. In each class, the dearest stay at home."""
        left, assignment = configurations.T.copy(), self.home.copy()
        assignment[self.large] = assignment[self.small] = NOWHERE
        order = np.lexsort((self.work[self.large], -self.cost[self.large]))
        for j, size in zip(self.large[order], self.size_class[order], strict=True):
            if self.home[j] >= 0 and left[size, self.home[j]]:
                left[size, self.home[j]] -= 1
                assignment[j] = self.home[j]
        leaving = np.flatnonzero(assignment[self.large] < 0)
        leaving = leaving[np.argsort(self.size_class[leaving], kind="stable")]
        machines = np.tile(np.arange(len(self.speed)), len(left))
        assignment[self.large[leaving]] = np.repeat(machines, left.ravel())
        return assignment

    def assignment(self, configurations: Array, limit: float) -> Array:
        """Loads pass `limit` by at most the rounding of the classes and one small job."""
        assignment, home, work = self.large_places(configurations), self.home, self.work
        load = self.fixed + configurations @ self.least_sizes / self.speed
        # Each machine keeps its own while it is below the limit, so the split job stays too.
        for j in self.best_to_keep_first():
            if load[home[j]] < limit or work[j] == 0:
                assignment[j] = home[j]
                load[home[j]] += work[j] / self.speed[home[j]]
        heap = [(load[i], 0, i) for i in np.flatnonzero(self.open)]
        heapq.heapify(heap)
        leaving = self.small[assignment[self.small] < 0]
        for j in leaving[np.argsort(-work[leaving], kind="stable")]:
            if not heap:
                assignment[j] = home[j]
                continue
            lowest, held, i = heap[0]
            assignment[j] = i
            heapq.heapreplace(heap, (lowest + work[j] / self.speed[i], held + 1, i))
        return assignment
