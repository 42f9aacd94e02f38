"""When not all jobs fit, the higher ones get the room. This settles which jobs are to be placed."""

from collections.abc import Callable

import numpy as np

from .._model.arrays import NOWHERE, Array, homes, stuck_jobs, total_price
from .._model.capacity import SUM
from .._model.numerics import FIT
from .._search.giving_way import Places, place_over, scratch_for
from .._search.making_room import move_all
from .._search.placement import Placement

# Gives these waiting jobs machines if it can, by moving others.
Shifting = Callable[[Array], object]


class Ranking:
    """It changes `at`. A running job that gives way moves within the `budget`, or else waits."""

    def __init__(self, at: Placement, bulk: Array, may_stop: bool, budget: float) -> None:
        self._at, self._bulk, self._budget = at, bulk, budget
        self._places = Places(at.model, at.guard, at.lists, may_stop)
        self._priority, self._home = np.array(at.model.jobs["priority"]), homes(at.model)
        self._scratch, self._machines = scratch_for(at.model), np.arange(len(at.load))
        self._yields = (self._home < 0) | (may_stop & ~stuck_jobs(at.model))

    def _move(self, jobs: Array, targets: Array | int) -> None:
        move_all(
            self._at, jobs.astype(np.int64), np.broadcast_to(targets, len(jobs)).astype(np.int64)
        )

    def _may_pay_for(self, j: int) -> bool:
        if self._budget == np.inf or self._home[j] < 0:
            return True
        where = self._at.machine_of
        spent = total_price(self._at.model, np.where(where < 0, self._home, where))
        return bool(spent + self._at.model.jobs["cost"][j] <= self._budget * FIT)

    def _take_a_place(self, j: int) -> None:
        home = self._machines[self._machines == self._home[j]]
        for machines in (home, self._machines) if self._may_pay_for(j) else (home,):
            i, losers = place_over(self._places, j, machines, self._scratch)
            if i != NOWHERE and not (machines is home and len(losers)):
                self._move(losers, NOWHERE)
                self._move(np.array([j]), i)
                return

    def _waiting_of(self, priority: int, runnable: Array) -> Array:
        """Those that were running first, and then the smallest, which places the most."""
        jobs = np.flatnonzero((self._at.machine_of < 0) & runnable & (self._priority == priority))
        return jobs[np.lexsort((self._bulk[jobs], self._home[jobs] < 0))]

    def _shift_as_well(self, jobs: Array, priority: int, shift: Shifting) -> None:
        """Room may take both: lower jobs go, and the others move."""
        at = self._at
        lower = np.flatnonzero((self._priority < priority) & self._yields & (at.machine_of >= 0))
        demand, room = at.guard.capacities
        free = np.maximum(room - at.guard.used[SUM], 0).sum(0) + demand[lower].sum(0)
        if not (len(lower) and len(jobs := jobs[(demand[jobs] <= free).all(1)])):
            return
        before = at.assignment
        self._move(lower, NOWHERE)
        shift(jobs)
        if (at.machine_of[jobs] < 0).all():
            changed = np.flatnonzero(at.machine_of != before)
            self._move(changed, NOWHERE)
            self._move(changed, before[changed])
            return
        for j in lower[np.lexsort((self._home[lower] < 0, -self._priority[lower]))].tolist():
            i, losers = place_over(self._places, j, before[[j]].astype(np.int64), self._scratch)
            if i != NOWHERE and not len(losers):
                self._move(np.array([j]), i)

    def settle(self, runnable: Array, shift: Shifting | None, alarm: Array) -> None:
        """From the highest priority down. Those that give way have their turn with their own."""
        for priority in np.unique(self._priority)[::-1].tolist():
            for j in self._waiting_of(priority, runnable).tolist():
                self._take_a_place(j)
            if shift and len(left := self._waiting_of(priority, runnable)) and not alarm[0]:
                self._shift_as_well(left, priority, shift)
