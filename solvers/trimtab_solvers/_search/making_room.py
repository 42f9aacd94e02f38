"""Placing a job that fits on no machine, by clearing the one where that is cheapest."""

from typing import NamedTuple

import numpy as np

from .._bounds.room import Clearing, clearing
from .._model.arrays import NOWHERE, Array, homes, with_jobs
from .._model.capacity import SUM
from .._model.choices import time_on
from .._model.jit import kernel
from .._model.numerics import FIT, TINY
from .._model.rules import may_go
from .machine_choice import BY_LOAD, Loads, Wish, choose_machine
from .placement import Placement, move

# How many machines are tried for the job, and then for each job that it puts out.
_TRIES = (6, 2)


class Room(NamedTuple):
    """Some jobs, their new machines, and what that adds to the cost."""

    jobs: Array
    targets: Array
    cost: float


@kernel
def move_all(at: Placement, jobs: Array, targets: Array) -> float:
    """Returns what that adds to the cost."""
    extra = 0.0
    for n, j in enumerate(jobs):
        extra += move(at, j, targets[n])
    return extra


@kernel
def _taker(at: Placement, j: int, i: int, limit: float) -> int:
    """Machine i, or for NOWHERE the best one, if job j fits there now. Else NOWHERE."""
    if i == NOWHERE:
        loads = Loads(at.load, at.lists.length, at.weights)
        i = choose_machine(at.model, at.guard, loads, j, NOWHERE, Wish(limit, BY_LOAD, True))
    if i == NOWHERE or not may_go(at.guard, j, NOWHERE, i):
        return NOWHERE
    return i if at.load[i] + time_on(at.model, j, i) <= limit else NOWHERE


class _Search:
    def __init__(self, at: Placement, limit: float, cost_step: float) -> None:
        self._at, self._limit, self._cost_step = at, float(limit), cost_step
        self._home = homes(at.model)
        # For each call of `_move`: its jobs, where they were, and what it added to the cost.
        self._steps: list[tuple[Array, Array, float]] = []

    def _move(self, jobs: Array, i: int) -> None:
        origins = self._at.machine_of[jobs]
        self._steps.append((jobs, origins, move_all(self._at, jobs, np.full(len(jobs), i))))

    def _go_back(self, steps: int) -> None:
        while len(self._steps) > steps:
            move_all(self._at, *self._steps.pop()[:2])

    def _costs(self) -> Array:
        """A job that is new, or has moved already, moves on for nothing."""
        return self._at.model.jobs["cost"] * (self._at.machine_of == self._home)

    def clearing(self, j: int) -> Clearing:
        now = with_jobs(self._at.model, home=self._at.machine_of, cost=self._costs())
        return clearing(now, self._at.guard.capacities, j, self._cost_step)

    def _in_the_way(self, j: int, i: int) -> Array | None:
        """Cheap jobs whose leaving makes room for job j on machine i, the largest first."""
        at, (demand, room) = self._at, self._at.guard.capacities
        need = at.guard.used[SUM, i] + demand[j] - room[i]
        jobs, short = np.flatnonzero(at.machine_of == i), np.flatnonzero(need > 0)
        frees, need, costs = demand[jobs][:, short], need[short], self._costs()[jobs]
        # One that is as large in all that is short would have the same trouble.
        useful = ~at.model.jobs["pinned"][jobs] & (frees < demand[j, short]).any(1)
        sizes, left, chosen = (frees / need).sum(1), need, []
        while (left > 0).any():
            gain = (np.minimum(frees, np.maximum(left, 0)) / need).sum(1) * useful
            if not gain.any():
                return None
            with np.errstate(over="ignore"):
                worth = np.where(gain > 0, gain / np.maximum(costs, TINY), -1)
            chosen.append(k := np.lexsort((sizes, -worth))[0])
            left, useful[k] = left - frees[k], False
        for k in chosen[::-1]:
            if (left + frees[k] <= 0).all():
                chosen.remove(k)
                left = left + frees[k]
        return jobs[sorted(chosen, key=lambda k: -sizes[k])]

    def _put(self, j: int, i: int) -> bool:
        """On machine i, or for NOWHERE on the best one, if the job fits there."""
        if (i := _taker(self._at, j, i, self._limit)) != NOWHERE:
            self._move(np.array([j]), i)
        return i != NOWHERE

    def _clear(self, j: int, i: int, depth: int) -> bool:
        if (leaving := self._in_the_way(j, i)) is None:
            return False
        self._move(leaving, NOWHERE)
        return self._put(j, i) and all(self._place(k, depth + 1) for k in leaving.tolist())

    def _place(self, j: int, depth: int) -> bool:
        if self._put(j, NOWHERE):
            return True
        if depth == len(_TRIES):
            return False
        steps = len(self._steps)
        for i in self._cheapest(self.clearing(j), depth):
            if self._clear(j, i, depth):
                return True
            self._go_back(steps)
        return False

    def _cheapest(self, found: Clearing, depth: int) -> list[int]:
        machines = np.lexsort((self._at.load, found.costs))[: _TRIES[depth]]
        return machines[np.isfinite(found.costs[machines])].tolist()

    def _moves_so_far(self) -> Room:
        jobs, origins, costs = zip(*self._steps, strict=True)
        moved, first = np.unique(np.concatenate(jobs), return_index=True)
        moved = moved[self._at.machine_of[moved] != np.concatenate(origins)[first]]
        return Room(moved, self._at.machine_of[moved], sum(costs))

    def best(self, j: int, found: Clearing) -> Room | None:
        best = None
        for i in self._cheapest(found, 0):
            if best and best.cost <= max(found.bound, found.costs[i]) * FIT:
                break
            if self._clear(j, i, 0):
                room = self._moves_so_far()
                best = room if best is None or room.cost < best.cost else best
            self._go_back(0)
        return best


def room_for(at: Placement, j: int, limit: float, cost_step: float) -> tuple[Room | None, float]:
    """Moves that place job j and take no load past `limit`, and a bound on the cost of any.

    This looks at every job, and leaves the placement as it was. The moves may need a stop.
    """
    search = _Search(at, limit, cost_step)
    found = search.clearing(j)
    return search.best(j, found), found.bound
