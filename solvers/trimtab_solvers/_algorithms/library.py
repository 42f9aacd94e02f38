"""The door into the solvers, for a caller in the same process."""

import time
import warnings
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from .._bounds.makespan import least_times, speed_weights
from .._model.arrays import NOWHERE, Array, homes
from .._model.clock import Clock
from .._model.names import Names, quoted
from .._model.problem import Problem
from .._model.rules import for_jobs, guard_of
from .._model.types import Options, Solution, balances_of
from .._run.certificate import with_emptied, with_unmet
from .._run.unmet import MOST_LISTED, Obstacles, ignoring_all, refusal
from .._steps.start import Question, Terms
from .analysis import Analysis, analyze_question
from .task import begin_task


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
    if options.pack:
        question = question._replace(terms=Terms(problem._prices))
    stranded = np.flatnonzero(~_can_run(question))
    if len(stranded) and not options.allow_waiting:
        raise refusal(
            _obstacles(question, homes(model), names).waiting(int(stranded[0])), len(stranded)
        )
    return question, names


def _can_run(question: Question) -> Array:
    return np.isfinite(least_times(question.model, speed_weights(question.model))[0])


def _of_jobs(question: Question, jobs: Array) -> Question:
    model, balanced, groups = question.model, question.balanced, question.groups
    return question._replace(
        model=model._replace(jobs=model.jobs.take(jobs)),
        rules=for_jobs(question.rules, jobs),
        forced=question.forced[jobs],
        forced_off=question.forced_off[jobs],
        balanced=balanced and balanced._replace(demand=balanced.demand[jobs]),
        groups=None if groups is None else groups[jobs],
    )


def _of_all_jobs(solution: Solution, jobs: Array, count: int) -> Solution:
    assignment, waves, stops = columns = np.full((3, count), NOWHERE, np.int32)
    columns[:, jobs] = solution.assignment, solution.waves, solution.stops
    return replace(solution, assignment=assignment, waves=waves, stops=stops)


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
    named algorithm does not fit. With `allow_waiting` such a job's machine is -1 instead.
    """
    options = options or Options()
    end = min(time.monotonic() + options.time_limit, np.inf if deadline is None else deadline)
    (question, names), clock = ask(problem, previous, options), Clock(end)
    jobs, count = np.flatnonzero(_can_run(question)), len(question.model.jobs)
    task = begin_task(question if len(jobs) == count else _of_jobs(question, jobs), clock, names)
    if not task.progress.finished and (options.allow_waiting or not task.leaves_jobs_waiting):
        task.finish(clock)
    solution = _of_all_jobs(task.solution(), jobs, count)
    where, proof = solution.assignment, solution.certificate
    left = np.append(homes(question.model)[where != homes(question.model)], question.forced_off)
    proof = with_emptied(proof, left, np.bincount(where[where >= 0], minlength=len(solution.loads)))
    waiting = np.flatnonzero(where < 0).tolist()
    if waiting or not task.mended.legal:
        obstacles = _obstacles(question, where, names, task.mended.blocked)
        if waiting and not options.allow_waiting:
            raise refusal(obstacles.waiting(waiting[0]), len(waiting))
        broken, unmet = obstacles.broken()
        unmet = [*unmet, *map(obstacles.waiting, waiting[: MOST_LISTED - len(unmet)])]
        proof = with_unmet(proof, broken, unmet, len(waiting))
    return replace(solution, certificate=proof)


def analyze(
    problem: Problem, previous: ArrayLike | None = None, options: Options | None = None
) -> Analysis:
    """Describe a problem without solving it. Only the options' epsilon and time limit count."""
    options = options or Options()
    clock = Clock(time.monotonic() + options.time_limit)
    question, names = ask(problem, previous, replace(options, allow_waiting=False))
    return analyze_question(question, clock, names)
