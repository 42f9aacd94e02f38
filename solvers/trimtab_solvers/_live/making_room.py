"""Placing a job that fits on no machine of a live schedule, by clearing the cheapest one."""

import numpy as np

from .._bounds.room import Clearing, clearing
from .._model.arrays import NOWHERE, Array, Model
from .._model.capacity import SUM
from .._model.choices import time_on
from .._model.grain import common_step
from .._model.jit import kernel
from .._model.numerics import FIT, TINY
from .._model.rules import Guard
from .._search.machine_choice import BY_LOAD, Loads, Wish, choose_machine
from .state import LiveState
from .totals import LOAD, Totals
from .trial import Moves, Trial

# How many machines are tried for the job, and then for each job that it puts out.
_TRIES = (6, 2)


@kernel
def _machine_with_room(model: Model, guard: Guard, totals: Totals, j: int, limit: float) -> int:
    loads = Loads(totals.sums[LOAD], totals.lists.length, totals.weights)
    i = choose_machine(model, guard, loads, j, NOWHERE, Wish(limit, BY_LOAD, mending=False))
    return i if i != NOWHERE and loads.load[i] + time_on(model, j, i) <= limit else NOWHERE


class _Room:
    def __init__(self, trial: Trial, limit: float) -> None:
        self._trial, self._state, self._limit = trial, trial.state, limit
        costs = self._state.model.jobs["cost"][self._state.homes >= 0]
        self._cost_step = common_step(costs)

    def clearing(self, j: int) -> Clearing:
        return clearing(self._state.model, self._state.rules.guard.capacities, j, self._cost_step)

    def _in_the_way(self, j: int, i: int) -> Array | None:
        """Cheap jobs whose leaving makes room for job j on machine i, the largest first."""
        state, (demand, room) = self._state, self._state.rules.guard.capacities
        need = state.rules.guard.used[SUM, i] + demand[j] - room[i]
        jobs, short = np.sort(state.jobs_on(np.array([i]))), np.flatnonzero(need > 0)
        frees, need, records = demand[jobs][:, short], need[short], state.model.jobs[jobs]
        # One that is as large in all that is short would have the same trouble.
        useful = ~records["pinned"] & (frees < demand[j, short]).any(1)
        sizes, left, chosen = (frees / need).sum(1), need, []
        while (left > 0).any():
            gain = (np.minimum(frees, np.maximum(left, 0)) / need).sum(1) * useful
            if not gain.any():
                return None
            worth = np.where(gain > 0, gain / np.maximum(records["cost"], TINY), -1)
            chosen.append(k := np.lexsort((sizes, -worth))[0])
            left, useful[k] = left - frees[k], False
        for k in chosen[::-1]:
            if (left + frees[k] <= 0).all():
                chosen.remove(k)
                left = left + frees[k]
        return jobs[sorted(chosen, key=lambda k: -sizes[k])]

    def _clear(self, j: int, i: int, depth: int) -> bool:
        state, trial = self._state, self._trial
        if (leaving := self._in_the_way(j, i)) is None:
            return False
        trial.move(leaving, np.full(len(leaving), NOWHERE))
        trial.move_one(j, i)
        is_legal = not state.rules.broken and state.loads[i] <= self._limit
        return is_legal and all(self._place(k, depth + 1) for k in leaving.tolist())

    def _place(self, j: int, depth: int) -> bool:
        state = self._state
        i = _machine_with_room(state.model, state.rules.guard, state.totals, j, self._limit)
        if i != NOWHERE:
            self._trial.move_one(j, i)
            return True
        if depth == len(_TRIES):
            return False
        steps = self._trial.steps
        for i in self._cheapest(self.clearing(j), depth):
            if self._clear(j, i, depth):
                return True
            self._trial.go_back(steps)
        return False

    def _cheapest(self, found: Clearing, depth: int) -> list[int]:
        machines = np.lexsort((self._state.loads, found.costs))[: _TRIES[depth]]
        return machines[np.isfinite(found.costs[machines])].tolist()

    def best(self, j: int, found: Clearing) -> Moves | None:
        best = None
        for i in self._cheapest(found, 0):
            if best and best.cost <= max(found.bound, found.costs[i]) * FIT:
                break
            if self._clear(j, i, 0):
                moves = self._trial.moves()
                best = moves if best is None or moves.cost < best.cost else best
            self._trial.go_back(0)
        return best


def made_room(state: LiveState, j: int, limit: float) -> tuple[Moves | None, float]:
    """Moves that place job j and take no load past `limit`, and a bound on the cost of any.

    This looks at every job. No rule may be broken.
    """
    with Trial(state) as trial:
        room = _Room(trial, limit)
        found = room.clearing(j)
        return room.best(j, found), found.bound
