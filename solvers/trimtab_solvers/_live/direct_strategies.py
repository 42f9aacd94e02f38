"""The strategies that work on the live arrays, with no problem of their own to be set up."""

import numpy as np

from .._model.arrays import NOWHERE, homes
from .._model.choices import times_on
from .._model.grain import common_step
from .._model.job_lists import job_lists
from .._model.numerics import FIT
from .._search.making_room import room_for
from .._search.placement import Placement
from .._search.transit import ANY_ORDER
from .._steps.cost_limit import TIMES_NEEDED
from .._steps.repair import NEARLY_LEAST
from .attempt import FEW, Attempt, Proposal
from .backlog import NONE
from .shedding import THE_LOAD, Goal, shed
from .small_moves import relieve
from .state import LiveState
from .trial import Trial

_PLACED, _REPAIRED = ("place",), ("place", "repair")
# A new job that fits nowhere within the caps may take a machine to this many times them, at first.
_PAST_THE_CAPS = 2.0


def place(attempt: Attempt) -> Proposal | None:
    """Nothing moves, and the one homeless job, if there is one, goes to its best machine."""
    pending, homeless = attempt.pending, attempt.pending.homeless
    if len(homeless) > 1 or attempt.has_a_rule_got_worse:
        return None
    target, load = attempt.best_machine()
    if not attempt.is_within(max(pending.makespan, load), attempt.uses):
        return None
    return Proposal(homeless, np.array([target]) if len(homeless) else NONE, _PLACED)


def _is_just_one_job_to_place(attempt: Attempt) -> bool:
    is_more_amiss = attempt.state.rules.broken or len(attempt.overloaded)
    return len(attempt.pending.homeless) == 1 and not (is_more_amiss or attempt.peaks)


def _placement(state: LiveState) -> Placement:
    """It shares the state's guard, so a search must leave it as it was."""
    model, where = state.model, homes(state.model)
    lists = job_lists(where, len(model.machines))
    figures = lists.machine_of, times_on(model, where), state.loads.copy()
    return Placement(model, state.totals.weights, *figures, lists, state.rules.guard, ANY_ORDER)


def make_room(attempt: Attempt) -> Proposal | None:
    """For one job that fits nowhere. Each machine's jobs are looked at, but only briefly."""
    if not _is_just_one_job_to_place(attempt) or attempt.pending.target != NOWHERE:
        return None
    state, j = attempt.state, int(attempt.pending.homeless[0])
    if state.held.sum() > FEW * attempt.most_jobs:
        attempt.may_have_room = True
        return None
    at, cost_step = _placement(state), common_step(state.model.jobs["cost"][state.homes >= 0])
    plan, bound = room_for(at, j, attempt.load_limit, cost_step)
    attempt.may_have_room |= bool(plan or room_for(at, j, np.inf, cost_step)[0])
    if plan is None or (plan.cost > bound * FIT and not attempt.is_large):
        return None
    return Proposal(plan.jobs, plan.targets, ("place", "mend"), bound, may_stop_a_job=False)


def displace_a_small_job(attempt: Attempt) -> Proposal | None:
    """The one homeless job has room only on a busy machine, so a small job leaves that."""
    pending, state = attempt.pending, attempt.state
    if not (_is_just_one_job_to_place(attempt) and pending.target != NOWHERE and attempt.is_large):
        return None
    staying = state.jobs_on(np.array([pending.target]))
    goal = Goal(THE_LOAD, attempt.load_limit, may_swap=True, frugal=True)
    with Trial(state) as trial:
        trial.move_one(pending.homeless[0], pending.target)
        found = shed(state, attempt.guard, goal, staying)
        if not len(found.slots):
            return None
        trial.move(found.slots, found.targets)
        if not found.meets_goal:  # Even the small job is too much for that machine.
            trial.move(*shed(state, attempt.guard, goal, trial.moved)[:2])
        plan = trial.moves()
    return Proposal(plan.slots, plan.targets, _REPAIRED)


def move_one_job_off_each(attempt: Attempt) -> Proposal | None:
    """Each of a few machines above the cap loses its cheapest job, so no plan costs less."""
    state, overloaded = attempt.state, attempt.overloaded
    few = 1 if state.rules.guard.active or attempt.options.moves_per_machine else FEW
    is_more_amiss = len(attempt.pending.homeless) or attempt.has_a_rule_got_worse
    if attempt.peaks or is_more_amiss or len(overloaded) > few:
        return None
    slots, targets = moves = np.empty((2, len(overloaded)), np.int64)
    cost = relieve(state.model, attempt.guard, state.totals, overloaded, attempt.load_limit, moves)
    if cost == np.inf:
        return None
    return Proposal(slots, targets, _REPAIRED, 0.0 if state.rules.broken else cost)


def shed_for(attempt: Attempt, near: float, target: int = NOWHERE) -> Proposal | None:
    """The cheapest jobs leave each machine that is past a limit, for the roomiest that fit.

    The plan may cost `near` times the least that their leaving could, and may stop no job. A
    `target` is where the one homeless job goes first.
    """
    state, peaks, homeless = attempt.state, attempt.peaks, attempt.pending.homeless
    if state.rules.broken or (len(homeless) and target == NOWHERE) or not attempt.is_large:
        return None
    guard, may_swap, least = attempt.guard, not attempt.options.keep_running, 0.0
    with Trial(state) as trial:
        if len(homeless):
            trial.move_one(homeless[0], target)
        for column in [THE_LOAD, *(peaks.columns_past(attempt.limits, target) if peaks else ())]:
            goal = Goal(column, attempt.load_limit, may_swap, frugal=True)
            if not (found := shed(state, guard, goal, trial.moved)).meets_goal:
                return None
            trial.move(found.slots, found.targets)
            least = max(least, found.least_cost)
        plan = trial.moves()
    # Where no job fits anywhere alone, one must make way, and no bound foretells that cost.
    had_to_make_way = np.isin(plan.targets, plan.origins).any()
    if plan.cost > near * least and not (had_to_make_way and near >= NEARLY_LEAST):
        return None
    return Proposal(plan.slots, plan.targets, _REPAIRED, may_stop_a_job=False)


def shed_cheaply(attempt: Attempt) -> Proposal | None:
    """With peaks, a plan that stops a job is left to a local repair to improve on."""
    proposal = shed_for(attempt, NEARLY_LEAST)
    return proposal and proposal._replace(may_stop_a_job=not attempt.peaks)


def shed_dearly(attempt: Attempt) -> Proposal | None:
    """The last try before a full solve, for which a large schedule may have no time."""
    homeless, target = attempt.pending.homeless, NOWHERE
    if attempt.peaks and len(homeless) == 1:
        target = attempt.peaks.machine_for(homeless[0], _PAST_THE_CAPS * attempt.limits)[0]
    return shed_for(attempt, TIMES_NEEDED, target)


def shed_dearly_with_peaks(attempt: Attempt) -> Proposal | None:
    """On the makespan alone a full solve is quick enough, and finds a cheaper plan."""
    is_worth_it = attempt.peaks and attempt.may_scan_all_jobs and not attempt.stall
    return shed_dearly(attempt) if is_worth_it else None
