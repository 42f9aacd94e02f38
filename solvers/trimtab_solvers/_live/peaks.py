"""The balanced resources of a live schedule, from its running sums."""

from typing import NamedTuple

import numpy as np

from .._bounds.makespan import volume
from .._model.arrays import NOWHERE, Array, Model
from .._model.capacity import SUM
from .._model.choices import time_on
from .._model.jit import kernel
from .._model.job_lists import JobLists, jobs_on
from .._model.numerics import DRIFT, FINEST_STEP, FIT, NOISE
from .._model.rules import Guard
from .._model.types import Options, balances_of
from .._run.certificate import Peaks, peaks_of
from .._run.heights import cap_on
from .._search.machine_choice import BY_ROOM, Loads, Wish, choose_machine
from .backlog import NONE
from .proven import Proven
from .state import LiveState
from .totals import LOAD, Totals

# How often a bound is raised to where some machine can hold one more whole unit.
_MOST_ROUNDINGS = 8
# In place of the column of a resource that no job demands.
_UNUSED = -1


class _Surveyed(NamedTuple):
    """A row for each balanced resource. `size` and `uses` have a column for each machine."""

    size: Array
    uses: Array
    lower: Array
    is_share: Array


@kernel
def _in_whole_units(bound: float, total: float, size: Array) -> float:
    """Demands are whole, so the part of a machine's room beyond a whole number holds nothing."""
    for _ in range(_MOST_ROUNDINGS):
        held, higher = 0.0, np.inf
        for own in size:
            if own > 0:
                units = np.floor(bound * own * (1 + NOISE))
                held, higher = held + units, min(higher, (units + 1) / own)
        if held >= total:
            break
        bound = higher
    return bound


@kernel
def _least_peak(
    model: Model, guard: Guard, lists: JobLists, homeless: Array, r: int, levels: _Surveyed
) -> tuple[float, float]:
    """From the total demand, and from the jobs of the fullest machine. `levels` has just row r's.

    Returns that bound, and the one that holds if every demand is whole.
    """
    demand, room = guard.capacities
    size, used, fullest = np.zeros(len(room)), np.zeros(len(room)), levels.uses[0].argmax()
    for i, machine in enumerate(model.machines):
        if (machine.open or lists.length[i]) and room[i, r] > 0:
            size[i] = levels.size[0, i]
            used[i] = max(guard.used[SUM, i, r], 0.0) if lists.length[i] else 0.0
    if not 0 < size.max() < np.inf:
        return 0.0, 0.0
    coming = largest = pinned = 0.0
    for j in homeless:
        coming, largest = coming + demand[j, r], max(largest, demand[j, r])
    if size[fullest]:
        for j in lists.items[jobs_on(lists, fullest)]:
            largest = max(largest, demand[j, r])
            pinned += demand[j, r] / size[fullest] if model.jobs[j].pinned else 0.0
    by_jobs = max(largest / size.max(), pinned * (1 - DRIFT))
    bound, total = volume(model, size, used, coming), coming + used.sum()
    whole = _in_whole_units(bound, total, size) if total * FINEST_STEP < 1 else bound
    return max(bound, by_jobs), max(whole, by_jobs)


@kernel
def _survey(
    model: Model, guard: Guard, lists: JobLists, homeless: Array, columns: Array, fractional: Array
) -> _Surveyed:
    """The sizes are as `sizes_of` gives them, and the bounds count the homeless jobs in."""
    count, m = len(columns), len(model.machines)
    found = _Surveyed(
        np.ones((count, m)), np.zeros((count, m)), np.zeros(count), np.zeros(count, np.bool_)
    )
    for k, r in enumerate(columns):
        if r == _UNUSED or m == 0:
            continue
        for i in range(m):
            found.is_share[k] |= 0 < guard.capacities.room[i, r] < np.inf
        for i in range(m):
            room = guard.capacities.room[i, r]
            if found.is_share[k]:
                found.size[k, i] = room / FIT if room > 0 else np.inf
            if lists.length[i]:
                found.uses[k, i] = max(guard.used[SUM, i, r], 0.0) / found.size[k, i]
        own = _Surveyed(found.size[k : k + 1], found.uses[k : k + 1], found.lower, found.is_share)
        bound, if_whole = _least_peak(model, guard, lists, homeless, r, own)
        found.lower[k] = bound if fractional[r] else if_whole
    return found


class LivePeaks:
    """Each machine's uses now, and bounds that count the `homeless` jobs in.

    `size` and `uses` have a row for each balanced resource.
    """

    def __init__(
        self,
        state: LiveState,
        options: Options,
        homeless: Array,
        known: Proven,
    ) -> None:
        self._state, self._options, self._homeless = state, options, homeless
        self._balances = balances_of(options)
        names = [each.resource for each in self._balances]
        self.columns = state.rules.columns(names)
        self._numbers = np.full(len(names), _UNUSED)
        for k, r in self.columns:
            self._numbers[k] = r
        self.size, self.uses, self.lower, self._is_share = self._surveyed(homeless)
        for k, _ in self.columns:
            self.lower[k] = max(self.lower[k], known.on(names[k]).value)
        bounds = zip(self._balances, self.lower.tolist(), strict=True)
        self.caps = np.array([cap_on(each, options, bound) for each, bound in bounds])

    def _surveyed(self, homeless: Array) -> _Surveyed:
        state, rules = self._state, self._state.rules
        lists, fractional = state.totals.lists, rules.limits.fractional
        return _survey(state.model, rules.guard, lists, homeless, self._numbers, fractional)

    def uses_now(self) -> Array:
        """With the jobs where a trial has put them."""
        return self._surveyed(NONE).uses

    def uses_with(self, target: int) -> Array:
        """With the one homeless job, if there is one, on this machine."""
        uses, demand = self.uses.copy(), self._state.rules.guard.capacities.demand
        for k, r in self.columns if len(self._homeless) else ():
            uses[k, target] += demand[self._homeless[0], r] / self.size[k, target]
        return uses

    def columns_past(self, limits: Array, target: int) -> list[int]:
        uses = self.uses_with(target)
        return [r for k, r in self.columns if uses[k].max() > limits[k]]

    def least(self, k: int) -> float:
        """No peak of the k-th resource is lower, or counts as lower."""
        return max(self.lower[k], self._balances[k].ignore_below)

    def guard_within(self, limits: Array) -> Guard:
        """The state's own, with no more room than keeps each use within its limit."""
        guard = self._state.rules.guard
        room = guard.capacities.room.copy()
        with np.errstate(over="ignore", invalid="ignore"):
            for k, r in self.columns:
                np.fmin(room[:, r], limits[k] * self.size[k], out=room[:, r])
        return guard._replace(capacities=guard.capacities._replace(room=room))

    def machine_for(self, j: int, limits: Array) -> tuple[int, float]:
        """Where new job j leaves most room within these limits, and the load there; or NOWHERE."""
        state, guard = self._state, self.guard_within(limits)
        return roomiest_machine(state.model, guard, state.totals, j, float(limits[-1]))

    def figures(self, uses: Array) -> Peaks:
        each = peaks_of(self._options, uses, self.lower.tolist(), self._state.present)
        return Peaks(each, self._is_share.tolist())


@kernel
def roomiest_machine(
    model: Model, guard: Guard, totals: Totals, j: int, limit: float
) -> tuple[int, float]:
    """The machine whose fullest resource is lowest with new job j on it, and its load then."""
    loads = Loads(totals.sums[LOAD], totals.lists.length, totals.weights)
    i = choose_machine(model, guard, loads, j, NOWHERE, Wish(limit, BY_ROOM, mending=False))
    return i, np.inf if i == NOWHERE else loads.load[i] + time_on(model, j, i)
