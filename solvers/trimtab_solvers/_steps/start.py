"""The two ends of a run: from a problem to its first plan, and from its last to a solution."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._model.arrays import NOWHERE, Array, Model, usable_machines
from .._model.balanced import Balanced, capped
from .._model.choices import loads_of
from .._model.clock import Clock
from .._model.rules import Rules, binding
from .._model.types import Algorithm, Options, Solution, StopReason
from .._run.certificate import Figures, Peaks, certify, peaks_of
from .._run.heights import MAKESPAN
from .._run.order import WavePace, order, untangled
from .._run.progress import Plan, Progress
from .._run.run import Run
from .._search.place import fill_empty_machines, place
from .level import is_clearly_level
from .mend import Mended

_MENDING = "the migration budget ran out before every rule was mended"
_LEVELLING = "no way to go on levelling was found within the migration budget"


class Terms(NamedTuple):
    """What a packing is told beside the jobs and the rules."""

    prices: Array
    known_lower: float = 0.0
    # On a live schedule, a saving that is not worth any move, since it would soon be lost again.
    headroom: float = 0.0


class Question(NamedTuple):
    """A problem with its jobs at home. `forced` has the cost of each job that could not stay."""

    model: Model
    rules: Rules
    forced: Array
    # The machine that each of those jobs was on, if that is still there; else NOWHERE.
    forced_off: Array
    options: Options
    # Set if nothing changed since a certified answer. Jobs then move only to place one that waits.
    at_rest: bool = False
    balanced: Balanced | None = None
    # Set if a search once proved higher bounds than are now known, and may do so again.
    bound_first: bool = False
    # Whether the search for room may go on past its fixed effort.
    persists: bool = True
    # A row of each job's groups, if the moves of a group are limited.
    groups: Array | None = None
    # Set with `pack`.
    terms: Terms | None = None

    def simplified(self) -> "Question":
        """Without the rules that cannot bind, so that they cost nothing."""
        return self._replace(rules=binding(self.rules, usable_machines(self.model)))


def _forced_cost(question: Question, mended: Mended) -> float:
    forced = question.forced
    return float((forced if mended.placed is None else forced[mended.placed]).sum())


def run_on(question: Question, mended: Mended, clock: Clock, progress: Progress) -> Run:
    options = question.options
    if mended.paid and options.migration_budget is not None:
        options = replace(
            options, migration_budget=max(0.0, options.migration_budget - mended.paid)
        )
    balanced = question.balanced
    if balanced is not None and mended.placed is not None:
        balanced = balanced._replace(demand=balanced.demand[mended.placed])
    run = Run(mended.model, options, clock, progress, mended.rules, balanced)
    run.is_upkeep = not question.persists
    run.sunk = mended.paid + _forced_cost(question, mended)
    return run


def place_all(run: Run, mended: Mended) -> None:
    """Offer the first plan."""
    first = place(run.context, run.home, run.lower) if mended.first is None else mended.first
    has_moves = mended.moves or ((run.home >= 0) & (first != run.home)).any()
    makers = ("place", "mend") if has_moves else ("place",)
    run.progress.first = first
    run.progress.steps += makers
    plan = run.offer(first, *makers)
    if mended.blocked:
        # Nothing is balanced while a rule waits for the budget.
        run.adopt(plan)


def _with_no_empty_machine(run: Run, plan: Plan) -> Array:
    if run.options.level or run.has_peaks:
        return plan.assignment
    filled = fill_empty_machines(run.context, plan.assignment, plan.makespan)
    if (
        filled is not plan.assignment
        and run.rules.keep_running
        and not run.ordering.stops_none(filled)
    ):
        return plan.assignment
    return filled


def steps_of(run: Run) -> tuple[str, ...]:
    """Those that ran. For a named algorithm, the ones that made the answer come last."""
    ran, makers = run.progress.steps, run.answer.makers
    if run.options.algorithm is Algorithm.AUTOMATIC:
        return tuple(dict.fromkeys([*ran, *makers]))
    return *(step for step in ran if step not in makers), *makers


def _with_all_demands(question: Question) -> Rules:
    """Jobs that differ in a balanced resource are not alike, even if its capacity cannot bind."""
    if (balanced := question.balanced) is None:
        return question.rules
    return capped(question.rules, balanced.demand, np.full(balanced.size.shape, np.inf))


def _peaks(run: Run, assignment: Array) -> Peaks | None:
    if run.balanced is None:
        return None
    lower = [bound.value for bound in run.progress.bounds[:MAKESPAN]]
    each = peaks_of(
        run.options, run.balanced.uses(assignment).T, lower, run.model.machines["present"]
    )
    return Peaks(each, run.balanced.is_share.tolist(), run.progress.at_odds)


def least_cost_of(mended: Mended, run: Run) -> float:
    """Beside the forced moves. A run's bounds hold only at heights that a legal plan reaches."""
    return mended.paid + (max(run.cost_lower, run.progress.level_cost) if mended.legal else 0.0)


def _of_all_jobs(question: Question, mended: Mended, assignment: Array) -> Array:
    """A job that waits is NOWHERE."""
    if mended.placed is not None:
        assignment, own = np.full(len(question.model.jobs), NOWHERE, np.int32), assignment
        assignment[mended.placed] = own
    if question.options.keep_running:
        return assignment
    return untangled(question.model, _with_all_demands(question), assignment)


def final_assignment(question: Question, mended: Mended, run: Run) -> Array:
    return _of_all_jobs(question, mended, _with_no_empty_machine(run, run.answer))


def solution_of(
    question: Question, mended: Mended, run: Run, stop: StopReason, ending: str = ""
) -> Solution:
    """A job that waits is NOWHERE. The certificate does not yet list what is unmet."""
    progress, plan, options = run.progress, run.answer, question.options
    assignment = _with_no_empty_machine(run, plan)
    loads, (lower, reason, _) = loads_of(run.model, assignment), progress.bounds[MAKESPAN]
    if mended.blocked:
        stop, ending = StopReason.BUDGET, ending or _MENDING
    elif stop is StopReason.BUDGET and run.is_within_caps:
        ending = ending or _LEVELLING
    level = progress.level and (mended.legal or is_clearly_level(run, assignment))
    figures = Figures(
        makespan=float(loads.max(initial=0)),
        lower=lower,
        reason=reason,
        forced_cost=_forced_cost(question, mended),
        cost=mended.paid + plan.cost,
        cost_lower=least_cost_of(mended, run),
        moves=mended.moves + plan.moves,
        level=level if options.level else None,
        peaks=_peaks(run, assignment),
    )
    certificate = certify(figures, options.epsilon, steps_of(run), stop, ending)
    model, rules = question.model, question.rules
    assignment = _of_all_jobs(question, mended, assignment)
    pace = WavePace(options.moves_per_machine, options.moves_per_group, question.groups)
    waves = order(model, rules, assignment, question.forced_off, pace)
    return Solution(assignment, loads, certificate, *waves)
