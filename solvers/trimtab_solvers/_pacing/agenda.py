"""The rest of a plan. It is a cache: a replica that lacks it plans afresh."""

from typing import NamedTuple

import numpy as np

from .._live.backlog import NONE, Backlog, after_plan
from .._live.decision import Decision
from .._live.pending import PendingDelta
from .._live.reasons import reasons_for
from .._live.state import LiveState
from .._model.arrays import Array
from .._model.names import Names
from .._model.rules import Guard
from .._model.spread import empty_table
from .._model.types import Certificate, Options
from .._search.starting import (
    BARRED,
    BEGUN,
    QUEUED,
    Queue,
    Transfers,
    limits_of,
    queue_of,
    startable,
)
from .situation import Situation

NONE_BUSY = Transfers(NONE, NONE, NONE, NONE, np.zeros((0, 0), np.int64))
# Each failure of a job takes this off its urgency, so that it does not keep the others waiting.
_PER_FAILURE = 4


class Goal(NamedTuple):
    """The schedule as a whole plan would leave it."""

    backlog: Backlog
    certificate: Certificate
    # The state's churn when that plan was last made afresh.
    churn: int


def goal_of(
    pending: PendingDelta, decision: Decision, options: Options, names: Names, churn: int
) -> Goal:
    """The plan must be in trial."""
    waiting, made = pending.left_without_a_machine(), pending.made(decision, options)
    found = after_plan(pending.state, pending.backlog, waiting, decision.certificate, made, names)
    return Goal(*found, churn)


class Agenda(NamedTuple):
    queue: Queue
    status: Array
    reasons: Array
    # The positions of the jobs that had an earlier move under way when the plan was made.
    seconds: Array
    # Whether the schedule has changed in some way that the plan has not been checked against.
    is_stale: bool = False

    @property
    def left(self) -> Array:
        """The positions of the moves to come."""
        return np.flatnonzero(self.status != BEGUN)

    def after(self, begun: Array) -> "Agenda":
        status = self.status.copy()
        status[begun] = BEGUN
        return self._replace(status=status)


def no_groups(jobs: int) -> Array:
    return np.zeros((jobs, 0), np.int64)


def _groups_of(state: LiveState, jobs: Array, situation: Situation) -> Array:
    return state.rules.groups_of(jobs) if situation.per_group else no_groups(len(jobs))


def agenda_of(
    pending: PendingDelta, decision: Decision, busy: Transfers, situation: Situation
) -> Agenda:
    state = pending.state
    wave = np.zeros(len(decision.slots), int) if decision.waves is None else decision.waves
    by_wave = np.lexsort((decision.slots, wave))
    jobs, targets = (each[by_wave].astype(np.int64) for each in decision[:2])
    sources = state.homes[jobs].astype(np.int64)
    givers = sources.copy()
    if len(pending.forced.slots):
        _, own, among = np.intersect1d(jobs, pending.forced.slots, return_indices=True)
        givers[own] = pending.forced.machines[among]
    moves = Transfers(jobs, sources, givers, targets, _groups_of(state, jobs, situation))
    queue = queue_of(state.rules.guard, moves, wave[by_wave])
    if failures_of := situation.failures_of:
        queue.urgency[:] -= _PER_FAILURE * np.array([len(failures_of(j)) for j in jobs], int)
    reasons = np.array(reasons_for(state, decision), int)[by_wave]
    seconds = np.flatnonzero(np.isin(jobs, busy.job)) if len(busy.job) else NONE
    return Agenda(queue, np.full(len(jobs), QUEUED, np.int8), reasons, seconds)


def _scratch_guard(guard: Guard, copies: int) -> Guard:
    """It counts what the schedule's own does, and has room for more."""
    if not guard.active:
        return guard
    table = empty_table(copies * guard.spreads.member.shape[1])
    spreads = guard.spreads._replace(outside=guard.table)
    return guard._replace(spreads=spreads, used=guard.used.copy(), table=table)


def _with_bars(agenda: Agenda, busy: Transfers, situation: Situation) -> Array:
    moves, status = agenda.queue.moves, agenda.status.copy()
    barred = (
        [agenda.seconds[np.isin(moves.job[agenda.seconds], busy.job)]]
        if len(agenda.seconds)
        else []
    )
    if situation.holds:
        barred.append(np.flatnonzero(moves.source >= 0))
    if situation.failed:
        again = np.flatnonzero(np.isin(moves.job, list(situation.failed)))
        barred.append(again[moves.target[again] == [situation.failed[j] for j in moves.job[again]]])
    for positions in barred:
        status[positions[status[positions] == QUEUED]] = BARRED
    return status


def next_moves(state: LiveState, agenda: Agenda, busy: Transfers, situation: Situation) -> Array:
    """The positions of the moves that may start now."""
    limits = limits_of(len(state.present), situation.per_machine, situation.per_group)
    guard = _scratch_guard(state.rules.guard, len(agenda.status) + len(busy.job))
    busy = busy._replace(groups=_groups_of(state, busy.job, situation))
    return startable(guard, agenda.queue, _with_bars(agenda, busy, situation), busy, limits)
