"""The one way out for a quick plan: it is tried on the schedule, proven, and put in order."""

from typing import NamedTuple

import numpy as np

from .._model.arrays import NOWHERE, Array, Model, homes, misplaced_jobs
from .._model.choices import time_on
from .._model.jit import kernel
from .._model.numerics import FIT
from .._model.rules import Guard, may_go
from .._model.types import StopReason
from .._run.certificate import Bill, Figures, certify
from .._run.order import WavePace, order
from .attempt import Attempt, Proposal
from .backlog import NONE
from .decision import Decision
from .trial import Moves
from .witness import Witness

_NO_MOVES = Moves(NONE, NONE, NONE, 0.0)
_CARRIED = "the last search, and what has changed since"
_NO_HOME = np.array([NOWHERE])


class _Outcome(NamedTuple):
    """The schedule as a proposal would leave it."""

    moves: Moves
    makespan: float
    uses: Array | None
    broken: int
    waiting: Array
    # Of the machines that hold a job; only with `pack`.
    price: float = 0.0


@kernel
def time_if_it_fits(model: Model, guard: Guard, j: int, i: int) -> float:
    return time_on(model, j, i) if may_go(guard, j, NOWHERE, i) else np.inf


def _with_one_placed(attempt: Attempt, slots: Array, targets: Array) -> _Outcome:
    """The commonest plan that changes anything, so it is worked out and not tried."""
    state, j, i = attempt.state, int(slots[0]), int(targets[0])
    time = time_if_it_fits(state.model, state.rules.guard, j, i)
    makespan = max(attempt.pending.makespan, float(state.loads[i]) + time)
    uses = attempt.peaks.uses_with(i) if attempt.peaks else None
    broken = state.rules.broken + (time == np.inf)
    return _Outcome(Moves(slots, targets, _NO_HOME, 0.0), makespan, uses, broken, NONE)


def _outcome(attempt: Attempt, proposal: Proposal) -> _Outcome:
    state, pending, slots, targets = attempt.state, attempt.pending, *proposal[:2]
    homeless = pending.homeless
    packs = attempt.options.pack
    if not len(slots):
        price = state.price if packs else 0.0
        return _Outcome(
            _NO_MOVES, pending.makespan, attempt.uses, state.rules.broken, homeless, price
        )
    if len(slots) == len(homeless) == 1 and slots[0] == homeless[0] and not packs:
        return _with_one_placed(attempt, slots, targets)
    mark = state.mark()
    origins = state.move(slots, targets).copy()  # Undoing the move overwrites it.
    uses = attempt.peaks.uses_now() if attempt.peaks else None
    makespan, broken = float(state.loads.max()), state.rules.broken
    waiting, price = homeless[state.homes[homeless] == NOWHERE], state.price if packs else 0.0
    state.undo(mark)
    cost = state.cost_of(slots[origins >= 0])
    return _Outcome(Moves(slots, targets, origins, cost), makespan, uses, broken, waiting, price)


def paid_for_rules(attempt: Attempt, plan: Moves) -> float:
    """The cost of the moves that a selector or a drain calls for."""
    model = attempt.state.model
    own = model._replace(jobs=model.jobs.take(plan.slots))
    return float(own.jobs["cost"][np.logical_or(*misplaced_jobs(own, plan.origins))].sum())


def _has_a_witness(attempt: Attempt, plan: Moves) -> bool:
    witness = Witness(attempt.state, plan, attempt.options.keep_running)
    lower, cap = attempt.pending.lower, attempt.load_limit / attempt.tolerated
    return witness.proves(plan.cost - paid_for_rules(attempt, plan), lower, cap, attempt.peaks)


def ordered(attempt: Attempt, decision: Decision) -> Decision:
    """Only the jobs that move are looked at."""
    state, options = attempt.state, attempt.options
    if len(decision.slots) < 2 or not (state.rules.guard.active or options.moves_per_machine):
        return decision
    rising = np.argsort(decision.slots)
    slots, targets = decision.slots[rising], decision.targets[rising].astype(np.int32)
    model = state.model._replace(jobs=state.model.jobs.take(slots))
    rules = state.rules.around(slots, homes(model), NONE)
    _, forced_off = attempt.pending.forced.among(slots, model)
    groups = state.rules.groups_of(slots) if options.moves_per_group else None
    pace = WavePace(options.moves_per_machine, options.moves_per_group, groups)
    waves, stops = order(model, rules, targets, forced_off, pace)
    as_planned = np.searchsorted(slots, decision.slots)
    return decision._replace(waves=waves[as_planned], stops=stops[as_planned])


def proven(attempt: Attempt, proposal: Proposal) -> Decision | None:
    """None if the moves break a rule, the budget or a limit, or if their cost cannot be proven.

    No figure is taken from the proposal but its bound on the cost.
    """
    options, found = attempt.options, _outcome(attempt, proposal)
    plan, budget = found.moves, options.migration_budget
    if found.broken > attempt.state.rules.broken or (
        budget is not None and plan.cost > budget * FIT
    ):
        return None
    attempt = attempt.without(found.waiting)
    pending, peaks = attempt.pending, attempt.peaks
    figures = Figures(
        found.makespan,
        pending.lower,
        pending.reason,
        pending.forced_cost(),
        plan.cost,
        min(plan.cost, proposal.least_cost),
        moves=len(plan.slots) - len(pending.homeless),
        level=True if "level" in proposal.steps else None,
        peaks=peaks.figures(found.uses) if peaks and found.uses is not None else None,
    )
    if options.pack:
        bill = Bill(found.price, pending.price_bound(), _CARRIED)
        figures = figures._replace(lower=0.0, bill=bill)
    is_within_caps = all(figures.within_caps(options.epsilon))
    if not (is_within_caps or proposal.is_final or attempt.is_within(found.makespan, found.uses)):
        return None
    is_short = proposal.is_blocked or not is_within_caps
    # Above a cap or with a rule broken nothing is certified, so there is no cost to prove.
    if plan.cost > proposal.least_cost * FIT and not (is_short or found.broken or options.pack):
        if _has_a_witness(attempt, plan):
            figures = figures._replace(cost_lower=plan.cost)
        elif not (proposal.is_final or attempt.stall):
            return None
    stop = proposal.shortfall if is_short else StopReason.FINISHED
    proof = certify(figures, options.epsilon, proposal.steps, stop, proposal.ending)
    return Decision(plan.slots, plan.targets, proof)


def checked(attempt: Attempt, proposal: Proposal) -> Decision | None:
    """The proposal, `proven` and in waves. None also if it would stop a job, and may not."""
    if (decision := proven(attempt, proposal)) is None:
        return None
    decision = ordered(attempt, decision)
    may_stop = proposal.is_final or (proposal.may_stop_a_job and not attempt.options.keep_running)
    return None if decision.stops_a_job and not may_stop else decision
