"""The balanced resources of a live schedule, from its running sums."""

from collections.abc import Mapping

import numpy as np

from .._bounds.makespan import volume
from .._model.arrays import NOWHERE, Array, Model
from .._model.choices import time_on
from .._model.jit import kernel
from .._model.numerics import DRIFT, FINEST_STEP, NOISE
from .._model.rules import Guard
from .._model.types import Options, balances_of
from .._run.balancing import caps_of, peaks_of
from .._run.certificate import Peaks
from .._search.machine_choice import Loads, Wish, choose_machine
from .state import LiveState
from .totals import LOAD, Totals

# How often a bound is raised to where some machine can hold one more whole unit.
_MOST_ROUNDINGS = 8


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
def _least_peak(model: Model, size: Array, used: Array, coming: Array, is_whole: bool) -> float:
    """From the total demand, which machines of these sizes must hold. `coming` is new."""
    bound, total = volume(model, size, used, coming.sum()), coming.sum() + used.sum()
    if is_whole and total * FINEST_STEP < 1:
        return _in_whole_units(bound, total, size)
    return bound


class LivePeaks:
    """Each machine's uses now, and bounds that count the `homeless` jobs in."""

    def __init__(
        self,
        state: LiveState,
        options: Options,
        homeless: Array,
        known: Mapping[str, tuple[float, float]],
    ) -> None:
        self._state, self._options = state, options
        names = [each.resource for each in balances_of(options)]
        self.balanced = state.balanced(names, homeless)
        self.uses = self.balanced.base / self.balanced.size
        self.lower = np.zeros(len(names))
        for k, r in state.rules.columns(names):
            self.lower[k] = max(self._bound(k, r), known.get(names[k], (0.0, 1.0))[0])
        self.caps = caps_of(options, self.lower)

    def _bound(self, k: int, r: int) -> float:
        """The total demand; and the largest job, and the pinned ones, of the fullest machine."""
        state, balanced = self._state, self.balanced
        usable = (state.model.machines["open"] | (state.held > 0)) & ~balanced.lacks[:, k]
        size = np.where(usable, balanced.size[:, k], 0.0)
        if not 0 < size.max(initial=0) < np.inf:
            return 0.0
        used, coming = balanced.base[:, k] * usable, balanced.demand[:, k].copy()
        bound = _least_peak(state.model, size, used, coming, not state.rules.limits.fractional[r])
        fullest = int(self.uses[:, k].argmax())
        jobs = state.jobs_on(np.array([fullest] if usable[fullest] else [], np.int64))
        demand = state.rules.guard.capacities.demand[jobs, r]
        largest = max(demand.max(initial=0), coming.max(initial=0)) / size.max()
        pinned = demand[state.model.jobs["pinned"][jobs]].sum() / balanced.size[fullest, k]
        return float(max(bound, largest, pinned * (1 - DRIFT)))

    def machine_for(self, j: int, limits: Array) -> tuple[int, float]:
        """Where new job j leaves most room within these limits, and the load there; or NOWHERE."""
        state, guard = self._state, self._state.rules.guard
        room, most = (
            guard.capacities.room.copy(),
            self.balanced.room(limits[:-1]) + self.balanced.base,
        )
        for k, r in state.rules.columns([each.resource for each in balances_of(self._options)]):
            np.minimum(room[:, r], most[:, k], out=room[:, r])
        guard = guard._replace(capacities=guard.capacities._replace(room=room))
        return roomiest_machine(state.model, guard, state.totals, j, float(limits[-1]))

    def figures(self, target: int) -> Peaks:
        """With the one homeless job, if there is one, on this machine."""
        uses, balanced = self.uses, self.balanced
        if len(balanced.demand):
            uses = uses.copy()
            uses[target] = (balanced.base[target] + balanced.demand[0]) / balanced.size[target]
        each = peaks_of(self._options, uses, self.lower, self._state.present)
        return Peaks(each, balanced.is_share.tolist())


@kernel
def roomiest_machine(
    model: Model, guard: Guard, totals: Totals, j: int, limit: float
) -> tuple[int, float]:
    """The machine whose fullest resource is lowest with new job j on it, and its load then."""
    loads = Loads(totals.sums[LOAD], totals.lists.length, totals.weights)
    i = choose_machine(model, guard, loads, j, NOWHERE, Wish(limit, True, False))
    return i, np.inf if i == NOWHERE else loads.load[i] + time_on(model, j, i)
