"""Changing a move that has failed before, or that would keep a new job long with no machine."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .._live.attempt import FEW, Attempt
from .._live.check import ordered, time_if_it_fits
from .._live.decision import Decision
from .._live.peaks import roomiest_machine
from .._live.pending import PendingDelta
from .._live.reasons import Reason, reasons_for
from .._live.state import LiveState
from .._live.trial import Trial
from .._model.arrays import NOWHERE
from .._model.capacity import SUM
from .._model.numerics import FIT, cap_of
from .._model.rules import Guard
from .._model.types import Options
from .._search.starting import Transfers
from .situation import Situation

# After so many failures, a job that need not move leaves that to another. One that must, and that
# failed so often at one machine, may take another past a cap.
_TOO_OFTEN = 2
_STAND_INS_TRIED = 16
# For evenness, a stand-in has at least this share of the job's load, and no more than all.
_SHARE_OF_A_STAND_IN = 0.75
_NO_LIMIT = float(np.finfo(float).max)


class _Detour(NamedTuple):
    # Where the move stands in the plan, and the machines that its job should not go to.
    position: int
    avoided: list[int]
    may_pass_caps: bool = False
    wants_a_stand_in: bool = False
    # A move for evenness is of no use just because it stays within the caps.
    evens: bool = False


def _after_failures(
    state: LiveState, decision: Decision, situation: Situation
) -> Iterator[_Detour]:
    if situation.failures_of is None:
        return
    reasons: list[int] = []
    moves = zip(decision.slots.tolist(), decision.targets.tolist(), strict=True)
    for k, (j, target) in enumerate(moves):
        if failures := list(situation.failures_of(j)):
            reasons = reasons or reasons_for(state, decision)
            # Which of several heights it evens is not known, so no other move is sure to do so.
            if reasons[k] == Reason.EVENNESS and decision.certificate.peaks:
                continue
            packs = decision.certificate.packing is not None
            must_move = reasons[k] in (Reason.PLACEMENT, Reason.RULE)
            yield _Detour(
                k,
                failures,
                may_pass_caps=must_move and failures.count(target) >= _TOO_OFTEN,
                wants_a_stand_in=not (must_move or packs) and len(failures) >= _TOO_OFTEN,
                evens=reasons[k] == Reason.EVENNESS and not packs,
            )


def _around_busy_machines(
    state: LiveState, decision: Decision, busy: Transfers, situation: Situation
) -> Iterator[_Detour]:
    """A few new jobs need not wait for a turn at a machine that is taking in all it may."""
    placements = np.flatnonzero(state.homes[decision.slots] == NOWHERE)
    if not (situation.per_machine and len(busy.job) and 0 < len(placements) <= FEW):
        return
    full = np.flatnonzero(np.bincount(busy.target) >= situation.per_machine).tolist()
    for k in placements.tolist():
        if decision.targets[k] in full:
            failures = situation.failures_of(decision.slots[k]) if situation.failures_of else ()
            yield _Detour(k, [*full, *failures])


class _Rerouting:
    """The plan is in `trial`, and stays within its own heights or the caps."""

    def __init__(
        self, trial: Trial, pending: PendingDelta, plan: Decision, options: Options
    ) -> None:
        self._trial, self._state, proof = trial, pending.state, plan.certificate
        self._guard, self._has_a_budget = (
            self._state.rules.guard,
            options.migration_budget is not None,
        )
        if proof.peaks:
            limits = np.array([max(peak.cap, peak.use) * FIT for peak in proof.peaks])
            self._guard = pending.peaks(options).guard_within(limits)
        self._limit = max(cap_of(proof.makespan_lower_bound, proof.epsilon), proof.makespan)
        self._packs = options.pack
        if options.pack:
            self._limit = _NO_LIMIT

    def _other_machine(self, guard: Guard, j: int, avoided: list[int], limit: float) -> int:
        state = self._state
        machines = state.model.machines.copy()
        machines["open"][avoided] = False
        model = state.model._replace(machines=machines)
        i, load = roomiest_machine(model, guard, state.totals, j, limit)
        return i if load <= limit else NOWHERE

    def send_elsewhere(self, j: int, origin: int, detour: _Detour) -> bool:
        steps = self._trial.steps
        avoided = detour.avoided if origin == NOWHERE else [*detour.avoided, origin]
        limit = self._state.loads[self._state.homes[j]] * FIT if detour.evens else self._limit
        unused = np.flatnonzero(self._state.held == 0).tolist() if self._packs else []
        self._trial.move_one(j, NOWHERE)
        other = self._other_machine(self._guard, j, avoided + unused, limit)
        if other == NOWHERE and detour.may_pass_caps:
            other = self._other_machine(self._state.rules.guard, j, avoided, _NO_LIMIT)
        if other == NOWHERE:
            self._trial.go_back(steps)
        else:
            self._trial.move_one(j, other)
        return other != NOWHERE

    def _has_room(self, i: int) -> bool:
        guard = self._guard
        return not guard.active or bool((guard.used[SUM, i] <= guard.capacities.room[i]).all())

    def move_another(self, j: int, origin: int, detour: _Detour, situation: Situation) -> bool:
        """Job j stays, and the cheapest of its machine's jobs that does as much goes instead."""
        trial, state, start = self._trial, self._state, self._trial.steps
        target, broken = int(state.homes[j]), state.rules.broken
        others = np.setdiff1d(state.jobs_on(np.array([origin])), trial.moved)
        trial.move_one(j, origin)
        jobs, times = state.model.jobs[others], state.totals.entries["time"][others]
        is_fit = ~jobs["pinned"] & (state.loads[origin] - times <= self._limit)
        if detour.evens:
            own = state.totals.entries["time"][j]
            is_fit &= (times <= own) & (times >= _SHARE_OF_A_STAND_IN * own)
        if self._has_a_budget:
            is_fit &= jobs["cost"] <= state.model.jobs["cost"][j]
        cheapest = others[is_fit][np.lexsort((times[is_fit], jobs["cost"][is_fit]))]
        for other in cheapest[:_STAND_INS_TRIED].tolist():
            trial.move_one(other, NOWHERE)
            time = time_if_it_fits(state.model, self._guard, other, target)
            has_failed = situation.failures_of and situation.failures_of(other)
            does_as_much = state.rules.broken <= broken and self._has_room(origin)
            if does_as_much and state.loads[target] + time <= self._limit and not has_failed:
                trial.move_one(other, target)
                return True
            trial.go_back(start + 1)
        trial.go_back(start)
        return False


def rerouted(
    pending: PendingDelta,
    decision: Decision,
    options: Options,
    busy: Transfers,
    situation: Situation,
) -> Decision:
    """The same object, unless another move would do as well. It keeps its certificate."""
    state, has_changed = pending.state, False
    detours = [
        *_after_failures(state, decision, situation),
        *_around_busy_machines(state, decision, busy, situation),
    ]
    if not detours:
        return decision
    origins = state.homes[decision.slots].tolist()
    with Trial(state) as trial:
        rerouting = _Rerouting(trial, pending, decision, options)
        trial.move(decision.slots, decision.targets)
        for detour in detours:
            j, origin = int(decision.slots[detour.position]), origins[detour.position]
            if detour.wants_a_stand_in and rerouting.move_another(j, origin, detour, situation):
                has_changed = True
            elif state.homes[j] in detour.avoided:
                has_changed |= rerouting.send_elsewhere(j, origin, detour)
        moves = trial.moves()
    if not has_changed:
        return decision
    changed = decision._replace(slots=moves.slots, targets=moves.targets, waves=None, stops=None)
    changed = ordered(Attempt(pending, options, len(state.homes)), changed)
    return decision if changed.stops_a_job else changed
