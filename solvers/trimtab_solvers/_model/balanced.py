"""The resources that are to be kept even. Their caps are aims, and not rules."""

from typing import NamedTuple

import numpy as np

from .arrays import Array, Model, with_jobs
from .capacity import Capacities
from .numerics import FASTEST, FIT, SLOWEST, sum_by
from .rules import Rules, with_capacities


class Balanced(NamedTuple):
    """A row for each job or machine, and a column for each resource."""

    demand: Array
    # What a machine's demand is divided by to give its use; see `sizes_of`.
    size: Array
    # The demand of the jobs that the model leaves out.
    base: Array
    # For each resource, whether its use is a share of a capacity, and not a plain amount.
    is_share: Array
    # Where a machine has none of a resource, and so takes no job that demands it.
    lacks: Array

    def used(self, assignment: Array) -> Array:
        columns = [sum_by(assignment, column.copy(), len(self.size)) for column in self.demand.T]
        return np.column_stack(columns) + self.base

    def uses(self, assignment: Array) -> Array:
        with np.errstate(over="ignore"):
            return self.used(assignment) / self.size

    def peak(self, r: int, assignment: Array) -> float:
        used = sum_by(assignment, self.demand[:, r].copy(), len(self.size)) + self.base[:, r]
        with np.errstate(over="ignore"):
            return float((used / self.size[:, r]).max(initial=0))

    def room(self, limits: Array) -> Array:
        """What the model's jobs may demand of each machine, for a use within these limits."""
        with np.errstate(over="ignore", invalid="ignore"):
            return np.where(np.isinf(self.size), np.inf, limits * self.size) - self.base


def sizes_of(capacity: Array) -> tuple[Array, Array]:
    """The `size` and `is_share` for these capacities.

    A machine that has none of a resource, or no limit, has a use of 0. But if that is true of all
    of them, the use is the plain demand.
    """
    is_limited = (capacity > 0) & np.isfinite(capacity)
    is_share = np.any(is_limited, axis=0)
    return np.where(is_limited, capacity, np.where(is_share, np.inf, 1.0)), is_share


def capped(rules: Rules, demand: Array, room: Array) -> Rules:
    """These rules, with more capacities that hold in the end, but not while jobs are moving."""
    if not rules.active:
        spreads = rules.spreads._replace(member=np.zeros((len(demand), 0), np.int32))
        return Rules(Capacities(np.ascontiguousarray(demand), np.ascontiguousarray(room)), spreads)
    real = rules.capacities
    return with_capacities(
        rules, Capacities(np.hstack((real.demand, demand)), np.hstack((real.room, room)))
    )


def as_load(model: Model, balanced: Balanced, r: int) -> tuple[Model, float]:
    """The model in which resource r is the load, and how much higher that can be than its use.

    A machine with a use of 0 is as fast as can be; or as slow, if it `lacks` the resource.
    """
    machines, pairs, size = model.machines.copy(), model.pairs.copy(), balanced.size[:, r]
    speed = np.where(balanced.lacks[:, r], SLOWEST, size)
    machines["speed"], pairs["time"] = np.clip(speed, SLOWEST, FASTEST), np.nan
    error = balanced.demand[:, r].sum() / FASTEST * FIT if (speed > FASTEST).any() else 0.0
    model = with_jobs(model, work=balanced.demand[:, r])
    return model._replace(machines=machines, pairs=pairs), error
