"""The strategies that take a full solve's steps on the jobs of a few machines."""

from dataclasses import replace

import numpy as np

from .._model.arrays import Array
from .._model.types import StopReason
from .._run.progress import Progress
from .._steps.budget import spend_budget
from .._steps.cheapen import branch_on_cost
from .._steps.cost_limit import TIMES_NEEDED, is_ruinous
from .._steps.polish import offer_polished
from .._steps.repair import is_nearly_least, repair
from .._steps.stops import avoid_stops
from .attempt import FEW, Attempt, Proposal
from .backlog import NONE
from .room import nearest_to_room
from .subproblem import Subproblem

_SHALLOW_NODES = 1500


def _around(attempt: Attempt, machines: Array, hold: bool = False) -> Subproblem:
    """These machines' jobs and the homeless ones, with a first plan."""
    pending, options = attempt.pending, attempt.options
    known = Progress(attempt.state.totals.weights, pending.bounds(attempt.peaks))
    unlevelled = replace(options, level=False) if options.level else options
    part = Subproblem(attempt.state, machines, pending.homeless, known, unlevelled)
    part.mend(hold)
    placed = attempt.without(part.waiting)
    part.place(placed.pending.bounds(placed.peaks), placed.tolerated)
    return part


def _machines_in_play(attempt: Attempt) -> Array:
    """Also those where a rule may have broken, and those nearest to having room for a job."""
    state, pending, machines = attempt.state, attempt.pending, [attempt.overloaded]
    if attempt.has_a_rule_got_worse:
        homes = state.homes[pending.changed]
        machines.append(homes[homes >= 0])
    if state.rules.guard.active and attempt.best_machine()[1] > attempt.load_limit:
        nearest = nearest_to_room(state.model, state.rules.guard, pending.homeless[0], state.loads)
        machines.append(nearest[:FEW])
    return np.unique(np.concatenate(machines)).astype(np.int64)


def _calls_for_a_full_search(attempt: Attempt, part: Subproblem) -> bool:
    """For a rule that it leaves broken, or a job that it leaves waiting."""
    pending = attempt.pending
    if part.broken > pending.backlog.broken or part.mended.blocked:
        return True
    is_urgent = pending.search_is_due or len(part.waiting) > FEW or len(pending.forced.slots)
    return bool(len(part.waiting) and (is_urgent or attempt.may_have_room))


def _is_cheap_enough(attempt: Attempt, part: Subproblem) -> bool:
    run = part.run
    # With a rule broken or the caps at odds, nothing is certified, so a plan is all there is.
    if run.least or part.broken or (run.has_peaks and (run.certified or attempt.stall)):
        return True
    if run.has_peaks:
        return attempt.is_large and run.answer.cost <= TIMES_NEEDED * run.eviction_bound(run.limits)
    return is_nearly_least(run) or (attempt.is_large and not is_ruinous(run, run.answer))


def repair_locally(attempt: Attempt) -> Proposal | None:
    if attempt.has_too_many_jobs(machines := _machines_in_play(attempt)):
        return None
    run = (part := _around(attempt, machines)).run
    # Jobs that turned out to wait may have lowered the cap, below a machine that is held still.
    if _calls_for_a_full_search(attempt, part) or (run.model.machines["base"] > run.cap).any():
        return None
    if run.answer.moves or not run.answer.is_within(run.limits):
        repair(run)
        if run.over_budget and attempt.is_large and not run.has_peaks:
            run.adopt(spend_budget(run))
            return part.proposal()._replace(is_final=True, shortfall=StopReason.BUDGET, ending="")
        if not (run.answer.is_within(run.limits) and _is_cheap_enough(attempt, part)):
            return None
        if (run.least or part.broken) and not run.has_peaks:
            offer_polished(run, run.answer, run.cap)
        if run.answer.moves > 1 and not run.has_peaks:
            avoid_stops(run)
    # A plan that still stops a job is left to a full solve to improve on, if that has the time.
    return part.proposal()._replace(may_stop_a_job=not (attempt.is_small or run.has_peaks))


def search_shallowly(attempt: Attempt) -> Proposal | None:
    """An exact search over all the jobs of a small schedule saves a full solve its setting up."""
    state = attempt.state
    if state.rules.in_use or attempt.peaks or not attempt.is_small or len(attempt.overloaded) > FEW:
        return None
    run = (part := _around(attempt, np.flatnonzero(state.present))).run
    run.progress.note("repair")
    branch_on_cost(run, run.cap, _SHALLOW_NODES)
    if not run.least or run.progress.lower > attempt.pending.lower:
        return None
    offer_polished(run, run.answer, run.cap)
    return part.proposal()


def place_and_hold(attempt: Attempt) -> Proposal:
    """Place the homeless jobs, and move no other."""
    part = _around(attempt, NONE, hold=True)
    if part.run.has_peaks and not part.run.answer.is_within(part.run.limits):
        repair(part.run)
    return part.proposal()
