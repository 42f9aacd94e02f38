"""The door into the solvers, and its stages for a caller that runs them in different processes."""

import time
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from .._bounds.makespan import job_floors, speed_weights, weighted_volume
from .._model.arrays import Array, Model, loads_of
from .._model.clock import Clock
from .._model.problem import Problem
from .._model.shape import simplified
from .._model.types import Algorithm, NotApplicable, Options, Solution, StopReason, TooLarge
from .._search.place import fill_empty_machines, place
from .._steps.certificate import certify
from .._steps.progress import Progress
from .._steps.run import Run
from .._steps.tighten import bound_makespan
from . import automatic
from .table import TABLE, Names, objection


def solve(
    problem: Problem,
    previous: ArrayLike | None = None,
    options: Options | None = None,
    deadline: float | None = None,
) -> Solution:
    """Assign every job, moving as little as possible from `previous`.

    `previous` holds each job's machine: -1 for a new job, and any index past the last machine
    for one that is gone. `deadline` is a `time.monotonic()` value; the solve ends by then or by
    the time limit, whichever is first, with the best assignment found.

    Raises InvalidProblem for malformed input, and NotApplicable if a job has no machine or the
    named algorithm does not fit.
    """
    options = options or Options()
    model, forced_cost = problem._at(previous)
    clock = Clock(
        min(time.monotonic() + options.time_limit, np.inf if deadline is None else deadline)
    )
    task = Task.begin(model, forced_cost, options, clock, Names())
    if not task.progress.finished:
        task.finish(clock)
    return task.solution()


def start_run(
    model: Model,
    options: Options,
    clock: Clock,
    names: Names,
    known: Progress | None = None,
) -> Run:
    """A run that has its first bounds, and every job placed."""
    progress = known or Progress(speed_weights(model))
    if known:
        choices = speed_weights(model), known.weights
        progress.weights = max(choices, key=lambda weights: weighted_volume(model, weights))
    for j in np.flatnonzero(np.isinf(job_floors(model, progress.weights)[0]))[:1]:
        raise NotApplicable(f"no machine can run {names.job(j)}")
    run = Run(simplified(model), options, clock, progress)
    if reason := objection(options.algorithm, run.model, names):
        others = [a.name for a in list(TABLE)[1:] if not objection(a, run.model, names)]
        raise NotApplicable(f"{reason}. These apply: {', '.join(others)}, or none named")
    bound_makespan(run)
    progress.note("place")
    run.offer(place(run.model, run.guide, run.home, run.lower) if len(run.home) else run.home)
    return run


@dataclass
class Task:
    """A solve that has a legal answer from the start. It can be pickled between its stages."""

    model: Model
    forced_cost: float
    options: Options
    progress: Progress

    @classmethod
    def begin(
        cls,
        model: Model,
        forced_cost: float,
        options: Options,
        clock: Clock,
        names: Names,
        known: Progress | None = None,
    ) -> "Task":
        """The quick steps: a bounded effort, all in code that heeds the clock."""
        run = start_run(model, options, clock, names, known)
        if options.algorithm is not Algorithm.AUTOMATIC:
            run.progress.note(options.algorithm.value)
            run.progress.finished = not len(run.home)
        elif not len(run.home):
            run.progress.finished = True
        else:
            with clock.ticking():
                if automatic.begin(run):
                    run.progress.finished = True
                    automatic.conclude(run)
        return cls(run.model, forced_cost, options, run.progress)

    def finish(self, clock: Clock, report: Callable[[Progress], None] | None = None) -> None:
        """The slow steps. HiGHS may overrun the clock, so `report` sees each finding at once."""
        run = Run(self.model, self.options, clock, self.progress, report)
        with clock.ticking():
            try:
                self.progress.finished = TABLE[self.options.algorithm].solve(run)
            except TooLarge as error:
                self.progress.trouble = "" if clock.expired else str(error)
            except MemoryError:
                self.progress.trouble = "memory ran out"
        if self.options.algorithm is Algorithm.AUTOMATIC:
            # A small fixed effort, worth making even when time is up.
            run.clock = Clock(np.inf)
            automatic.conclude(run)

    def absorb(self, found: Progress) -> None:
        """Take in what `finish` reported from another process."""
        self._run().absorb(found)
        if found.chosen:
            self.progress.chosen, self.progress.makers = found.chosen, found.makers

    def break_off(self, trouble: str) -> None:
        """The slow steps did not run to their end. `trouble` says why, and completes "and then"."""
        self.progress.trouble = trouble

    @property
    def size(self) -> int:
        """How many records it holds."""
        return len(self.model.jobs) + len(self.model.pairs)

    def _run(self) -> Run:
        return Run(self.model, self.options, Clock(np.inf), self.progress)

    def solution(self) -> Solution:
        run, progress = self._run(), self.progress
        if self.options.migration_budget is not None and not (progress.finished or progress.chosen):
            automatic.conclude(run)
        plan = run.answer
        assignment: Array = fill_empty_machines(self.model, plan.assignment, plan.makespan)
        loads = loads_of(self.model, assignment)
        if plan.cost > run.cost_lower:
            run.bound_cost_by_eviction(run.limit_at(run.upper))
        stop = StopReason.FINISHED if progress.finished else StopReason.TIME_LIMIT
        certificate = certify(
            makespan=float(loads.max(initial=0)),
            lower=progress.lower,
            reason=progress.reason,
            forced_cost=self.forced_cost,
            cost=plan.cost,
            cost_lower=run.cost_lower,
            moves=plan.moves,
            epsilon=self.options.epsilon,
            stop=StopReason.BUDGET if progress.out_of_budget else stop,
            ending=f"then {progress.trouble}"
            if progress.trouble and not progress.out_of_budget
            else "",
            steps=[*(s for s in progress.steps if s not in progress.makers), *progress.makers],
        )
        return Solution(assignment, loads, certificate)
