"""The door into the solvers, for a caller in the same process."""

import time
import warnings
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from .._bounds.makespan import least_times, speed_weights
from .._model.arrays import Array, homes
from .._model.clock import Clock
from .._model.names import Names, quoted
from .._model.problem import Problem
from .._model.rules import guard_of
from .._model.types import Options, Solution, balances_of
from .._run.certificate import with_unmet
from .._run.unmet import Obstacles, ignoring_all, refusal
from .._steps.start import Question
from .analysis import Analysis, analyze_question
from .task import Task


def ask(problem: Problem, previous: ArrayLike | None, options: Options) -> tuple[Question, Names]:
    model, forced, forced_off = problem._at(previous)
    resources = [balance.resource for balance in balances_of(options)]
    for resource in resources:
        if resource not in problem._rules.demands:
            warnings.warn(f"balance names {quoted(resource)}, which no job demands", stacklevel=3)
    model, rules, balanced, names = problem._rules.apply(model, resources)
    for each, is_share in (
        zip(balances_of(options), balanced.is_share, strict=True) if balanced else ()
    ):
        if is_share and each.ignore_below > 1:
            warnings.warn(ignoring_all(each), stacklevel=3)
    question = Question(model, rules, forced, forced_off, options, balanced=balanced)
    if options.moves_per_group:
        question = question._replace(groups=problem._rules.groups(len(model.jobs)))
    stranded = np.flatnonzero(np.isinf(least_times(model, speed_weights(model))[0]))
    if len(stranded):
        raise refusal(
            _obstacles(question, homes(model), names).waiting(int(stranded[0])), len(stranded)
        )
    return question, names


def _obstacles(question: Question, where: Array, names: Names, blocked: bool = False) -> Obstacles:
    return Obstacles(question.model, guard_of(question.rules, where), where, names, blocked)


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
    end = min(time.monotonic() + options.time_limit, np.inf if deadline is None else deadline)
    (question, names), clock = ask(problem, previous, options), Clock(end)
    task = Task.begin(question, clock, names)
    if task.leaves_jobs_waiting:
        where = task.solution().assignment
        waiting = np.flatnonzero(where < 0)
        unmet = _obstacles(question, where, names, task.mended.blocked).waiting(int(waiting[0]))
        raise refusal(unmet, len(waiting))
    if not task.progress.finished:
        task.finish(clock)
    solution = task.solution()
    if task.mended.legal:
        return solution
    broken = _obstacles(question, solution.assignment, names, task.mended.blocked).broken()
    return replace(solution, certificate=with_unmet(solution.certificate, *broken))


def analyze(
    problem: Problem, previous: ArrayLike | None = None, options: Options | None = None
) -> Analysis:
    """Describe a problem without solving it. Only the options' epsilon and time limit count."""
    options = options or Options()
    clock = Clock(time.monotonic() + options.time_limit)
    question, names = ask(problem, previous, options)
    return analyze_question(question, clock, names)
