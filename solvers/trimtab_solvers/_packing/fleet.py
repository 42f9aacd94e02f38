"""A problem as packing sees it: machines with prices, and jobs that all have some place."""

import copy
from functools import cached_property

import numpy as np

from .._model.arrays import NOWHERE, Array, homes, stuck_jobs, usable_machines, with_jobs
from .._model.capacity import Capacities
from .._model.grain import common_step
from .._model.numerics import sum_by
from .._model.rules import on_the_way
from .._search.context import Context


def price_of(prices: Array, assignment: Array) -> float:
    """Of the machines that hold a job."""
    return float(prices[np.bincount(assignment[assignment >= 0], minlength=len(prices)) > 0].sum())


class Fleet:
    def __init__(self, context: Context, prices: Array) -> None:
        model, (demand, room) = context.model, context.rules.capacities
        self.context, self.prices, self.home = context, prices, homes(model)
        # With no capacity that binds, these have no column.
        self.demand = demand if demand.size else np.zeros((len(self.home), 0))
        self.room = room if demand.size else np.zeros((len(prices), 0))
        self.usable = usable_machines(model)
        self.must_stay = np.bincount(self.home[stuck_jobs(model)], minlength=len(prices)) > 0
        # What it costs to move all the jobs that are at home on each machine.
        self.cost_to_empty = sum_by(self.home, np.array(model.jobs["cost"]), len(prices))

    @cached_property
    def has_running_jobs(self) -> bool:
        return bool((self.home >= 0).any() or (self.context.rules.origin >= 0).any())

    @cached_property
    def is_mixed(self) -> bool:
        """Whether the machines differ in price or in room."""
        kinds = np.column_stack((self.prices, self.room))[self.usable]
        return bool((kinds != kinds[:1]).any())

    @cached_property
    def price_step(self) -> float:
        return common_step(self.prices[self.usable])

    @cached_property
    def cost_step(self) -> float:
        return common_step(self.cost_to_empty)

    @cached_property
    def useful_room(self) -> Array:
        """No more than all jobs demand; and for a cordoned machine, than its own jobs do."""
        own = np.zeros_like(self.room)
        np.add.at(own, self.home[self.home >= 0], self.demand[self.home >= 0])
        most = np.where(self.context.model.machines["open"][:, None], self.demand.sum(0), own)
        return np.minimum(self.room, most)

    @cached_property
    def usual_room(self) -> Array:
        """For each resource, the mean of the machines that have any."""
        having = np.maximum(1, np.count_nonzero(self.useful_room, axis=0))
        usual = self.useful_room.sum(0) / having
        return np.where(usual > 0, usual, 1)

    @cached_property
    def shares(self) -> Array:
        return self.demand / self.usual_room

    @cached_property
    def on_the_way(self) -> Capacities:
        rules = self.context.rules
        if not self.demand.size:
            return Capacities(self.demand, self.room)
        return on_the_way(rules, rules.origin).capacities

    @cached_property
    def free_now(self) -> Array:
        """What each machine has to spare before any job moves."""
        free, origin = self.on_the_way.room.copy(), self.context.rules.origin
        if self.demand.size:
            np.subtract.at(free, origin[origin >= 0], self.demand[origin >= 0])
        return free

    @cached_property
    def fill_now(self) -> Array:
        """The share that is taken of each machine's fullest resource."""
        is_limited = (self.room > 0) & (self.room < np.inf)
        free = np.divide(self.free_now, self.room, out=np.ones_like(self.room), where=is_limited)
        return 1 - free.min(1, initial=1)

    def keeping(self, machines: Array) -> "Fleet":
        """As if these could not be emptied."""
        other = copy.copy(self)
        other.must_stay = machines
        return other

    def drained_to(self, kept: Array) -> Context:
        """With only these machines to hold a job. A job that leaves has no home."""
        model = self.context.model
        machines = model.machines.copy()
        machines["open"] &= kept
        home = np.where(np.append(kept, False)[self.home], self.home, NOWHERE)
        return self.context._replace(model=with_jobs(model, home=home)._replace(machines=machines))
