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
from .._run.balancing import Balancing, is_within_caps, peaks_of
from .._run.certificate import Figures, Peaks, certify
from .._run.order import order, untangled
from .._run.progress import PeakProgress, Plan, Progress
from .._run.run import Run
from .._search.place import fill_empty_machines, place
from .balance_last import is_level_within_caps
from .mend import Mended

_MENDING = "the migration budget ran out before every rule was mended"
_LEVELLING = "no way to go on levelling was found within the migration budget"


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
    run = Run(mended.model, options, clock, progress, rules=mended.rules)
    run.sunk = mended.paid + _forced_cost(question, mended)
    if (balanced := question.balanced) is not None:
        if mended.placed is not None:
            balanced = balanced._replace(demand=balanced.demand[mended.placed])
        progress.peaks = progress.peaks or PeakProgress.of(np.zeros(balanced.demand.shape[1]))
        run.balanced = balanced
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
    if run.options.level or run.balanced is not None:
        return plan.assignment
    filled = fill_empty_machines(run.context, plan.assignment, plan.makespan)
    if (
        filled is not plan.assignment
        and run.rules.keep_running
        and not run.ordering.stops_none(filled)
    ):
        return plan.assignment
    return filled


def _steps(run: Run) -> list[str]:
    """Those that ran. For a named algorithm, the ones that made the answer come last."""
    ran, makers = run.progress.steps, run.answer.makers
    if run.options.algorithm is Algorithm.AUTOMATIC:
        return list(dict.fromkeys([*ran, *makers]))
    return [*(step for step in ran if step not in makers), *makers]


def _with_all_demands(question: Question) -> Rules:
    """Jobs that differ in a balanced resource are not alike, even if its capacity cannot bind."""
    if (balanced := question.balanced) is None:
        return question.rules
    return capped(question.rules, balanced.demand, np.full(balanced.size.shape, np.inf))


def solution_of(
    question: Question, mended: Mended, run: Run, stop: StopReason, ending: str = ""
) -> Solution:
    """A job that waits is NOWHERE. The certificate does not yet list what is unmet."""
    progress, plan, options = run.progress, run.answer, question.options
    assignment = _with_no_empty_machine(run, plan)
    loads, peaks = loads_of(run.model, assignment), None
    cost_lower = run.cost_lower
    if run.balanced is not None:
        balancing = Balancing(run)
        cost_lower, found = balancing.cost_lower(balancing.heights(plan)), balancing.found
        each = peaks_of(
            options, run.balanced.uses(assignment), found.lower, run.model.machines["present"]
        )
        peaks = Peaks(each, run.balanced.is_share.tolist(), found.at_odds)
    if mended.blocked:
        stop, ending = StopReason.BUDGET, ending or _MENDING
    elif stop is StopReason.BUDGET and is_within_caps(run):
        ending = ending or _LEVELLING
    level = progress.level and (mended.legal or is_level_within_caps(run, assignment))
    # These bounds hold only at a makespan that a legal assignment reaches.
    cost_lower = max(cost_lower, progress.level_cost) if mended.legal else 0.0
    figures = Figures(
        makespan=float(loads.max(initial=0)),
        lower=progress.lower,
        reason=progress.reason,
        forced_cost=_forced_cost(question, mended),
        cost=mended.paid + plan.cost,
        cost_lower=mended.paid + cost_lower,
        moves=mended.moves + plan.moves,
        level=level if options.level else None,
        peaks=peaks,
    )
    certificate = certify(figures, options.epsilon, _steps(run), stop, ending)
    if mended.placed is not None:
        assignment, own = np.full(len(question.model.jobs), NOWHERE, np.int32), assignment
        assignment[mended.placed] = own
    model, rules = question.model, question.rules
    if not options.keep_running:
        assignment = untangled(model, _with_all_demands(question), assignment)
    waves = order(model, rules, assignment, question.forced_off, options.moves_per_machine)
    return Solution(assignment, loads, certificate, *waves)
