"""What A_ID and A_UN share: the configurations of the rounded problem, and what each one costs."""

import numpy as np

from .._model.arrays import NOWHERE, Array, Model, with_jobs
from .._model.numerics import DRIFT, running_sums
from .._search.layers import Layers
from .._search.size_classes import SizeClasses


def _running_sums_of(values: Array, first: Array) -> Array:
    """Running sums from 0 over each of the lists that start at `first`, end to end."""
    return np.concatenate([running_sums(part) for part in np.split(values, first[1:])])


class Configurations:
    """Machine i holds `limit` times its speed in work. A configuration has a column a class."""

    def __init__(self, model: Model, limit: float, small: float, ratio: float) -> None:
        self.sizes = sizes = SizeClasses(model, small, ratio)
        self._limit, work = limit, sizes.work.copy()
        work[sizes.large] = sizes.least_sizes[sizes.size_class]
        # Its jobs are no longer than the real ones, so its cost bounds hold for those.
        self.model = with_jobs(model, work=work)
        self._room = np.maximum((limit * (1 + DRIFT) - sizes.fixed) * sizes.speed, 0)

    def layers(self, order: Array, cost_step: float) -> Layers:
        """With the machines in this order, and the classes from the largest down."""
        sizes, m = self.sizes, len(order)
        layer = np.append(np.argsort(order), NOWHERE)[sizes.home]
        own = np.ascontiguousarray(sizes.configurations(sizes.home)[order, ::-1])
        housed = sizes.home[sizes.large] >= 0
        large, size_class = sizes.large[housed], sizes.size_class[housed]
        large = large[np.lexsort((sizes.cost[large], -size_class, layer[large]))]
        first = np.cumsum(own) - own.ravel()
        small = sizes.best_to_keep_first()[::-1]
        small = small[sizes.work[small] > 0]
        small = small[np.argsort(layer[small], kind="stable")]
        first_small = np.searchsorted(layer[small], np.arange(m + 1))
        return Layers(
            size=sizes.least_sizes[::-1].copy(),
            total=sizes.counts[::-1].copy(),
            room=self._room[order],
            is_open=sizes.open[order],
            own=own,
            first=(first + np.arange(own.size)).reshape(own.shape),
            loss=_running_sums_of(sizes.cost[large], first),
            first_small=first_small + np.arange(m + 1),
            small_work=_running_sums_of(sizes.work[small], first_small[:-1]),
            small_cost=_running_sums_of(sizes.cost[small], first_small[:-1]),
            step=float(cost_step),
        )

    def assignment(self, configurations: Array) -> Array:
        return self.sizes.assignment(configurations, self._limit)
