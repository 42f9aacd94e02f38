"""A packing in stages, as `Task` is for a balance. The rules are mended first, in the same way."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from .._bounds.makespan import speed_weights
from .._model.arrays import NOWHERE, Array, homes
from .._model.choices import loads_of
from .._model.clock import Clock
from .._model.numerics import FIT
from .._model.rules import starting_from
from .._model.types import Solution, StopReason
from .._run import effort
from .._run.certificate import Bill, Figures, certify
from .._run.order import WavePace, order
from .._search.context import Context
from .._search.place import place
from .._steps.mend import mend
from .._steps.staged import AT_REST, Staged
from .._steps.start import Question
from . import rounds
from .fleet import Fleet
from .run import Findings, PackingRun, Plan

_NEVER = float("inf")
_EARLIER = "an earlier proof"
_NOT_WORTH_IT = "no plan was found that saves enough to be worth its moves"
_MENDING = "the migration budget ran out before every rule was mended"


class PackingTask(Staged[Findings]):
    @classmethod
    def begin(cls, question: Question, clock: Clock) -> "PackingTask":
        """The quick steps. Each job must have some machine, if only the rules were kept."""
        model, options, terms = question.model, question.options, question.terms
        assert terms is not None
        rules = starting_from(question.simplified().rules, homes(model), options.keep_running)
        context = Context(model, rules, speed_weights(model), clock.alarm)
        budget = _NEVER if options.migration_budget is None else options.migration_budget
        with clock.ticking():
            with clock.share(effort.FOR_MENDING) as sooner:
                patience = sooner if question.persists else None
                mended = mend(context, _NEVER, budget, effort.MENDING_WORK, patience)
            task = cls(question, mended, Findings())
            run = task._run(clock)
            first = place(context, homes(model), 0.0) if mended.first is None else mended.first
            run.offer(first, "place")
            if (run.fleet.home >= 0).any() and (mended.moves or run.lowest.cost):
                run.note("mend")
            if mended.legal and not task.leaves_jobs_waiting:
                run.raise_lower(terms.known_lower, _EARLIER)
            if len(first):
                rounds.begin(run, may_move=not mended.blocked)
        is_slight = task._is_slight(run.cheapest.price - task.progress.lower)
        task.progress.finished = not len(first) or mended.blocked or run.is_done or is_slight
        return task

    def finish(self, clock: Clock, report: Callable[[Findings], None] | None = None) -> Findings:
        run = self._run(clock)
        run.report = report
        with clock.ticking():
            try:
                self.progress.finished = rounds.finish(run)
            except MemoryError:
                self.progress.trouble = "memory ran out"
        return self.progress

    def stop_early(self, clock: Clock) -> None:
        self.break_off("its fixed effort was spent")

    def absorb(self, found: Findings) -> None:
        self._run(Clock(_NEVER)).absorb(found)

    @property
    def placed(self) -> Array:
        placed = self.mended.placed
        return np.arange(len(self.question.model.jobs)) if placed is None else placed

    def _run(self, clock: Clock) -> PackingRun:
        mended, options, terms = self.mended, self.question.options, self.question.terms
        assert terms is not None
        if options.migration_budget is not None:
            left = max(0.0, options.migration_budget - mended.paid)
            options = replace(options, migration_budget=left)
        context = Context(mended.model, mended.rules, speed_weights(mended.model), clock.alarm)
        return PackingRun(Fleet(context, terms.prices), options, clock, self.progress)

    def _is_slight(self, saving: float) -> bool:
        assert self.question.terms is not None
        return self.question.terms.headroom > 0 and saving <= self.question.terms.headroom * FIT

    def prices(self) -> tuple[float, float]:
        """With the jobs only placed and the rules mended; and with any moves, worth it or not."""
        run = self._run(Clock(_NEVER))
        return run.cheapest.price, run.answer.price

    def _outcome(self, run: PackingRun) -> tuple[Plan, StopReason, str]:
        plan, progress = run.answer, self.progress
        if self.mended.blocked:
            return plan, StopReason.BUDGET, _MENDING
        if plan.cost > run.cheapest.cost * FIT:
            if self.question.at_rest and (run.fleet.home >= 0).all():
                return run.cheapest, StopReason.TIME_LIMIT, AT_REST
            if self._is_slight(run.cheapest.price - plan.price):
                return run.cheapest, StopReason.TIME_LIMIT, _NOT_WORTH_IT
        if run.lowest.cost > run.budget * FIT and not run.is_within_cap(plan):
            return plan, StopReason.BUDGET, ""
        if progress.finished or run.is_certified(plan):
            return plan, StopReason.FINISHED, ""
        return plan, StopReason.TIME_LIMIT, progress.trouble and f"then {progress.trouble}"

    def solution(self) -> Solution:
        """A job that waits is NOWHERE. The certificate does not yet list what is unmet."""
        question, mended, run = self.question, self.mended, self._run(Clock(_NEVER))
        (plan, stop, ending), home = self._outcome(run), run.fleet.home
        loads = loads_of(mended.model, plan.assignment)
        figures = Figures(
            makespan=float(loads.max(initial=0)),
            lower=0.0,
            reason="",
            forced_cost=float(question.forced[self.placed].sum()),
            cost=mended.paid + plan.cost,
            cost_lower=mended.paid + (run.cost_lower if mended.legal else 0.0),
            moves=mended.moves + int(((home >= 0) & (plan.assignment != home)).sum()),
            bill=Bill(plan.price, self.progress.lower, self.progress.reason),
        )
        options = question.options
        certificate = certify(figures, options.epsilon, self.progress.steps, stop, ending)
        assignment = np.full(len(question.model.jobs), NOWHERE, np.int32)
        assignment[self.placed] = plan.assignment
        pace = WavePace(options.moves_per_machine, options.moves_per_group, question.groups)
        rules = question.simplified().rules
        waves = order(question.model, rules, assignment, question.forced_off, pace)
        return Solution(assignment, loads, certificate, *waves)
