"""What it costs at least to make room for a job that has no machine, and fits on none.

Some machine takes the job, and must lose enough of its own. But losing a job that is as large only
passes the trouble on. So call a job *large* if it demands at least some amount of one resource.
With the new job there is one more of those, and some machine ends with more than it has. A large
job that leaves that machine frees only what it has beyond the amount, as another takes its place.
"""

from typing import NamedTuple

import numpy as np

from .._model.arrays import Array, Model, homes
from .._model.capacity import Capacities
from .._model.choices import time_on
from .._model.jit import kernel
from .._model.numerics import DRIFT, sum_by
from .eviction import eviction_costs, residents

# The most amounts to try for the jobs that the first clearing puts out.
_SECOND_AMOUNTS = 3


class Clearing(NamedTuple):
    # No assignment that places the job costs less.
    bound: float
    # For each machine, about what putting the job there costs; infinite if that cannot be done.
    costs: Array


@kernel
def _may_run(model: Model, j: int) -> Array:
    found = np.empty(len(model.machines), np.bool_)
    for i in range(len(found)):
        found[i] = time_on(model, j, i) < np.inf
    return found


class _Resource:
    """One resource, with the jobs at home."""

    def __init__(self, model: Model, demand: Array, room: Array, cost_step: float) -> None:
        self._model, self._demand, self._room, self._step = model, demand, room, cost_step
        self._home = homes(model)
        self._used = sum_by(self._home, demand, len(room)) * (1 - DRIFT)

    def has_room(self, amount: float) -> Array:
        return self._used + amount * (1 - DRIFT) <= self._room

    def cost_of_adding(self, amounts: Array | float, frees: Array) -> Array:
        """For each machine, where each job's leaving `frees` so much."""
        need = self._used + amounts * (1 - DRIFT) - self._room
        at = residents(self._model, frees, self._room)
        return eviction_costs(at._replace(load=need), 0.0, self._step)

    def _places(self, amount: float) -> Array:
        """How many more large jobs each machine has room for as it is."""
        free = np.maximum(self._room - self._used, 0) * (1 + DRIFT)
        return np.where(self._model.machines["open"], np.floor(free / amount), 0.0)

    def _cost_of_one_more(self, amount: float, places: Array) -> Array:
        """For each machine, of gaining more large jobs than it has `places` for."""
        frees = np.where(self._demand >= amount, self._demand - amount, self._demand)
        costs = self.cost_of_adding((places + 1) * amount, frees)
        return np.where(self._model.machines["open"], costs, np.inf)

    def _pushed_out(self, amount: float) -> tuple[Array, Array]:
        """If a machine gains a large job: a smaller amount, and how many others must gain of it.

        The amount is that of its largest job that is not large. The new job counts by it too, and
        the machine can hold only so many that do.
        """
        m, placed = len(self._room), self._home >= 0
        home, demand, smaller = self._home[placed], self._demand[placed], np.zeros(len(self._room))
        np.maximum.at(smaller, home, np.where(demand < amount, demand, 0))
        large = np.bincount(home, demand >= amount, m) + 1
        left = np.maximum(self._room - large * amount * (1 - DRIFT), 0) * (1 + DRIFT)
        kept = large + np.floor(left / np.where(smaller > 0, smaller, amount))
        count = np.bincount(home, demand >= smaller[home], m) + 1 - kept
        return smaller, np.where(smaller > 0, count, 0)

    def cost_of_gaining(self, amount: float) -> Array:
        """For each machine, a bound on any assignment in which it ends with more large jobs.

        Where those that it pushes out have too few places, a second machine must be cleared.
        """
        if (places := self._places(amount)).any():
            return np.zeros(len(places))
        costs, (smaller, count) = self._cost_of_one_more(amount, places), self._pushed_out(amount)
        untried = count > 0
        for _ in range(_SECOND_AMOUNTS):
            if not untried[i := costs.argmin()]:
                break
            alike, places = untried & (smaller == smaller[i]), self._places(smaller[i])
            if (lacking := alike & (count > places.sum())).any():
                costs[lacking] += self._cost_of_one_more(smaller[i], places).min()
            untried &= ~alike
        return costs


def clearing(model: Model, capacities: Capacities, j: int, cost_step: float) -> Clearing:
    """For job j, which has no home. The model must hold every job that has one."""
    demand, room = capacities
    direct, bound = np.where(_may_run(model, j), 0.0, np.inf), 0.0
    costs = direct
    for r in np.flatnonzero(demand[j]).tolist():
        column, amount = demand[:, r].copy(), float(demand[j, r])
        resource = _Resource(model, column, room[:, r], cost_step)
        if resource.has_room(amount).all():
            continue
        with np.errstate(over="ignore", invalid="ignore"):
            gaining = resource.cost_of_gaining(amount)
        direct = np.maximum(direct, resource.cost_of_adding(amount, column))
        costs, bound = np.maximum(costs, gaining), max(bound, float(gaining.min()))
    bound = max(bound, float(direct.min()))
    return Clearing(bound if bound < np.inf else 0.0, np.maximum(costs, direct))


def room_cost(model: Model, capacities: Capacities, cost_step: float) -> float:
    """The bound for the job without a home that needs the greatest share of a machine."""
    (demand, room), home = capacities, homes(model)
    if not demand.size or (home >= 0).all() or (home < 0).all():
        return 0.0
    new = np.flatnonzero(home < 0)
    with np.errstate(over="ignore", invalid="ignore", divide="ignore"):
        j = int(new[np.nan_to_num(demand[new] / room.max(0)).max(1).argmax()])
    used = np.column_stack([sum_by(home, column.copy(), len(room)) for column in demand.T])
    if ((used + demand[j] <= room).all(1) & _may_run(model, j)).any():
        return 0.0
    return clearing(model, capacities, j, cost_step).bound
