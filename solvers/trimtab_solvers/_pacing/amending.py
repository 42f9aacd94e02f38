"""Fitting the rest of a plan to a small delta, so that a long drain does not slow every one."""

import numpy as np

from .._live.attempt import Attempt
from .._live.backlog import is_many
from .._live.check import ordered
from .._live.decision import Decision
from .._live.pending import PendingDelta
from .._live.quick import plan_further
from .._live.trial import Trial
from .._model.arrays import Array, Model
from .._model.choices import is_misplaced, time_on
from .._model.jit import kernel
from .._model.names import Names
from .._model.rules import Guard, may_go, tell
from .._model.types import Certificate, Options
from .._search.starting import Transfers
from .agenda import Agenda, Goal, goal_of


@kernel
def _may_all_go(model: Model, moves: Transfers) -> bool:
    for k, j in enumerate(moves.job):  # noqa: SIM110 (Numba has no `all` over a generator.)
        if time_on(model, j, moves.target[k]) == np.inf:
            return False
    return True


@kernel
def _needless(
    model: Model,
    guard: Guard,
    moves: Transfers,
    may_stay: Array,
    loads: tuple[Array, Array],
    limit: tuple[float, bool],
) -> Array:
    """Of moves that are in trial, which can be taken back within the rules and the limit.

    `loads` has each machine's, and each job's time on its source. If the limit is for levelling,
    the source must also end no higher than the target is now.
    """
    (load, time), (most, levels) = loads, limit
    is_needless = np.zeros(len(time), np.bool_)
    for k, j in enumerate(moves.job):
        source, target = moves.source[k], moves.target[k]
        if source < 0 or not may_stay[source] or is_misplaced(model, j, source):
            continue
        if load[source] + time[k] > (min(most, load[target]) if levels else most):
            continue
        if may_go(guard, j, target, source):
            tell(guard, j, target, source)
            load[source] += time[k]
            load[target] -= time_on(model, j, target)
            is_needless[k] = True
    for k, j in enumerate(moves.job):
        if is_needless[k]:
            tell(guard, j, moves.source[k], moves.target[k])
    return is_needless


def _heights_in(proof: Certificate) -> list[float]:
    return [proof.makespan, *(peak.use for peak in proof.peaks)]


def _still_to_make(pending: PendingDelta, agenda: Agenda) -> Transfers:
    """Without the jobs that are gone or are elsewhere by now, and the dearest first."""
    state, moves = pending.state, agenda.queue.moves.part(agenda.left)
    cost = state.model.jobs["cost"][moves.job]
    kept = np.flatnonzero((state.homes[moves.job] == moves.source) & (cost >= 0))
    return moves.part(kept[np.argsort(-cost[kept], kind="stable")])


def amended(
    pending: PendingDelta, plan: tuple[Agenda, Goal], options: Options, most_jobs: int, names: Names
) -> tuple[Decision, Goal] | None:
    """The moves to come, less those that the delta made needless, and with what it calls for.

    None if quick steps cannot do that, or if so much has changed that a fresh plan may be cheaper.
    """
    state, (agenda, goal) = pending.state, plan
    moves = _still_to_make(pending, agenda)
    if is_many(state, state.churn - goal.churn) or not _may_all_go(state.model, moves):
        return None
    times = state.totals.entries["time"][moves.job]
    with Trial(state) as trial:
        trial.move(moves.job, moves.target)
        at_caps = Attempt(pending.beyond(goal.backlog), options, most_jobs)
        loads, limit = (state.loads.copy(), times), (at_caps.load_limit, options.level)
        # A job that stayed on a machine which is being emptied would keep it in use.
        may_stay = state.held > 0 if options.pack else np.array(state.present)
        needless = _needless(state.model, at_caps.guard, moves, may_stay, loads, limit)
        trial.move(moves.job[needless], moves.source[needless])
        later = pending.beyond(goal.backlog)
        later.put_up_with(options, _heights_in(goal.certificate))
        if (further := plan_further(later, options, most_jobs)) is None:
            return None
        trial.move(further.slots, further.targets)
        if state.rules.broken > goal.backlog.broken:
            return None
        goal, whole = goal_of(later, further, options, names, goal.churn), trial.moves()
    decision = Decision(whole.slots, whole.targets, further.certificate)
    decision = ordered(Attempt(pending, options, most_jobs), decision)
    return None if decision.stops_a_job else (decision, goal)
