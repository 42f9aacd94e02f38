"""The two ends of a run: from a problem to its first plan, and from its last to a solution."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._model.arrays import NOWHERE, Array, Model, loads_of
from .._model.clock import Clock
from .._model.rules import Rules
from .._model.types import Options, Solution, StopReason
from .._search.place import fill_empty_machines, place
from .certificate import certify
from .level import is_clearly_level
from .mend import Footing
from .order import order, untangled
from .progress import Progress
from .run import Run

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
    # Set if nothing changed since a certified answer. Jobs then move only to seat one that waits.
    at_rest: bool = False


def _forced_cost(question: Question, footing: Footing) -> float:
    forced = question.forced
    return float((forced if footing.placed is None else forced[footing.placed]).sum())


def run_on(question: Question, footing: Footing, clock: Clock, progress: Progress) -> Run:
    options = question.options
    if footing.paid and options.migration_budget is not None:
        options = replace(
            options, migration_budget=max(0.0, options.migration_budget - footing.paid)
        )
    run = Run(footing.model, options, clock, progress, rules=footing.rules)
    run.sunk = footing.paid + _forced_cost(question, footing)
    return run


def place_all(run: Run, footing: Footing) -> None:
    """Offer the first plan."""
    run.progress.note("place")
    first = run.progress.first = footing.first
    if first is None:
        first = place(run.model, run.guide, run.home, run.lower) if len(run.home) else run.home
    plan = run.offer(first)
    if plan.moves or footing.moves:
        run.progress.note("mend")
    if footing.blocked:
        # Nothing is balanced while a rule waits for the budget.
        run.choose(first)


def solution_of(
    question: Question, footing: Footing, run: Run, stop: StopReason, ending: str = ""
) -> Solution:
    """A job that waits is NOWHERE. The certificate does not yet list what is unmet."""
    progress, plan, options = run.progress, run.answer, question.options
    assignment = plan.assignment
    if not options.level:
        assignment = fill_empty_machines(run.model, run.rules, assignment, plan.makespan)
        if (
            run.rules.keep_running
            and assignment is not plan.assignment
            and not run.ordering.stops_none(assignment)
        ):
            assignment = plan.assignment
    loads = loads_of(run.model, assignment)
    if footing.blocked:
        stop, ending = StopReason.BUDGET, ending or _MENDING
    elif stop is StopReason.BUDGET and plan.makespan <= run.cap:
        ending = ending or _LEVELLING
    level = progress.level and (footing.legal or is_clearly_level(run, assignment))
    certificate = certify(
        makespan=float(loads.max(initial=0)),
        lower=progress.lower,
        reason=progress.reason,
        forced_cost=_forced_cost(question, footing),
        cost=footing.paid + plan.cost,
        # The other bounds hold only at a makespan that a legal assignment reaches.
        cost_lower=footing.paid
        + (max(run.cost_lower, progress.level_cost) if footing.legal else 0),
        moves=footing.moves + plan.moves,
        epsilon=options.epsilon,
        stop=stop,
        ending=ending,
        steps=[*(step for step in progress.steps if step not in progress.makers), *progress.makers],
        level=level if options.level else None,
    )
    if footing.placed is not None:
        assignment, own = np.full(len(question.model.jobs), NOWHERE, np.int32), assignment
        assignment[footing.placed] = own
    model, rules = question.model, question.rules
    if not options.keep_running:
        assignment = untangled(model, rules, assignment)
    waves = order(model, rules, assignment, question.forced_off, options.moves_per_machine)
    return Solution(assignment, loads, certificate, *waves)
