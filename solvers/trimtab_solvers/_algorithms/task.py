"""A solve in stages, for a caller that runs them in different processes."""

import time
from collections.abc import Callable
from contextlib import nullcontext

from .._bounds.makespan import speed_weights, weighted_volume
from .._bounds.weights import softened
from .._model.arrays import homes
from .._model.clock import Clock
from .._model.full_spreads import confined
from .._model.names import Names
from .._model.rules import starting_from
from .._model.shape import simplified
from .._model.types import Algorithm, Solution, StopReason, TooLarge
from .._packing.task import PackingTask
from .._run import effort
from .._run.progress import Progress
from .._run.run import Run
from .._search.context import Context
from .._steps.cost_limit import is_ruinous
from .._steps.first_bounds import bound_makespan
from .._steps.level import is_level
from .._steps.mend import Mended, mend
from .._steps.part_way import go_part_way
from .._steps.peak_bounds import bound_peaks
from .._steps.peak_walks import place_within_caps
from .._steps.staged import AT_REST, Staged
from .._steps.start import Question, place_all, run_on, solution_of
from . import automatic
from .table import TABLE, require_fit

_NEVER = float("inf")
# The share of the time that the search leaves for levelling, and the seconds that it has anyway.
_FOR_LEVELLING, _GRACE = 0.25, 0.15
_NO_ROOM = "the search for room ran out of time"


def start_run(
    question: Question, clock: Clock, known: Progress | None = None, hold: bool = False
) -> tuple[Mended, Run]:
    """A run that has its first bounds, and every job placed that can be.

    Each job must have some machine, if only the rules were kept.
    """
    model, options = question.model, question.options
    model, rules = confined(
        model, starting_from(question.rules, homes(model), options.keep_running)
    )
    progress = known or Progress(speed_weights(model))
    if known:
        choices = speed_weights(model), known.weights
        progress.weights = max(choices, key=lambda weights: weighted_volume(model, weights))
    budget = _NEVER if options.migration_budget is None else options.migration_budget
    guide = softened(progress.weights, model.machines["speed"])
    context = Context(model, rules, guide, clock.alarm)
    harmless = progress.lower if progress.bounds else 0.0
    if hold or not question.persists:
        mended = mend(context, harmless, None if hold else budget, effort.MENDING_WORK)
    else:
        with clock.share(effort.FOR_MENDING) as sooner:
            mended = mend(context, harmless, budget, effort.MENDING_WORK, sooner)
    mended = mended._replace(model=simplified(mended.model))
    if mended.placed is not None and len(mended.placed) < len(model.jobs):
        progress.bounds = []  # They may have counted a job that now waits.
    run = run_on(question, mended, clock, progress)
    if mended.first is not None:
        progress.first = mended.first
    bound_makespan(run)
    place_all(run, mended)
    bound_peaks(run)
    place_within_caps(run)
    return mended, run


def first_bounds(question: Question, known: Progress) -> Progress:
    """What is proven with no search, and with every rule as broken as it is now."""
    return start_run(question.simplified(), Clock(_NEVER), known, hold=True)[1].progress


class Task(Staged[Progress]):
    @classmethod
    def begin(
        cls, question: Question, clock: Clock, names: Names, known: Progress | None = None
    ) -> "Task":
        """The quick steps: a bounded effort, all in code that heeds the clock."""
        options, stated, question = question.options, question.rules, question.simplified()
        with clock.ticking():
            mended, run = start_run(question, clock, known)
            require_fit(options.algorithm, run.model, stated, names)
            if options.algorithm is not Algorithm.AUTOMATIC:
                run.progress.note(options.algorithm.value)
                run.progress.finished = not len(run.home)
            elif mended.blocked or not len(run.home):
                run.progress.finished = True
                run.progress.level = options.level and (
                    not len(run.home)
                    or is_level(run.context, run.answer.assignment, options.epsilon)
                )
            elif automatic.begin(run, question.bound_first):
                run.progress.finished = True
                automatic.conclude(run)
            elif clock.expired:
                go_part_way(run)
        return cls(question, mended, run.progress)

    def finish(self, clock: Clock, report: Callable[[Progress], None] | None = None) -> Progress:
        """The slow steps. HiGHS may overrun the clock, so `report` sees each finding at once."""
        options, search = self.question.options, clock
        if options.level:
            search = Clock(clock.deadline - _FOR_LEVELLING * min(clock.remaining, 10**9))
        run, algorithm = self._run(search), options.algorithm
        run.report = report
        with search.ticking(), clock.passed_to(search) if options.level else nullcontext():
            try:
                self.progress.finished = TABLE[algorithm].solve(run)
            except TooLarge as error:
                self.progress.trouble = "" if search.expired else str(error)
            except MemoryError:
                self.progress.trouble = "memory ran out"
        if algorithm is Algorithm.AUTOMATIC:
            self._conclude(clock.remaining)
        return self.progress

    def _conclude(self, seconds: float) -> None:
        """The last steps are worth taking even when time is up. Only levelling can be long."""
        options = self.question.options
        clock = Clock(time.monotonic() + max(seconds, _GRACE) if options.level else _NEVER)
        with clock.ticking():
            automatic.conclude(self._run(clock))

    def stop_early(self, clock: Clock) -> None:
        """In place of `finish`, so that the answer does not depend on the time."""
        automatic.conclude(self._run(clock))
        self.break_off("its fixed effort was spent")

    def absorb(self, found: Progress) -> None:
        """Take in what `finish` reported from another process."""
        self._run().absorb(found)
        if found.chosen:
            self.progress.chosen = found.chosen

    def _run(self, clock: Clock | None = None) -> Run:
        return run_on(self.question, self.mended, clock or Clock(_NEVER), self.progress)

    def _must_rest(self, run: Run) -> bool:
        """A bound can be lost between deltas, and that is no reason to move."""
        return self.question.at_rest and run.answer.moves > 0 and bool((run.home >= 0).all())

    def solution(self) -> Solution:
        run, progress, options = self._run(), self.progress, self.question.options
        unconcluded = not (progress.concluded or progress.finished)
        needs_concluding = options.migration_budget is not None or options.level or options.balance
        is_automatic = options.algorithm is Algorithm.AUTOMATIC
        if unconcluded and is_automatic and (needs_concluding or is_ruinous(run, run.answer)):
            self._conclude(0.0)
        if self._must_rest(run):
            run.choose(run.home, "place")
            progress.level = options.level and is_level(run.context, run.home, options.epsilon)
            progress.finished, progress.out_of_budget, progress.trouble = False, False, AT_REST
        if run.answer.cost > run.cost_lower:
            run.bound_cost_at()
        if progress.out_of_budget:
            return solution_of(self.question, self.mended, run, StopReason.BUDGET)
        if self.mended.cut_short and progress.finished:
            return solution_of(self.question, self.mended, run, StopReason.TIME_LIMIT, _NO_ROOM)
        stop = StopReason.FINISHED if progress.finished else StopReason.TIME_LIMIT
        return solution_of(
            self.question, self.mended, run, stop, progress.trouble and f"then {progress.trouble}"
        )


def begin_task(
    question: Question, clock: Clock, names: Names, known: Progress | None = None
) -> Task | PackingTask:
    if question.options.pack:
        return PackingTask.begin(question, clock)
    return Task.begin(question, clock, names, known)
