"""A_UM: LP rounding, then a matching from overloaded to idle machines.

Promise: makespan <= OPT + L / phi where phi >= L / OPT, and <= 2 OPT in any case.

For each d = 1..m, let phi = d / m and let p be the least time within which every job has d
machines. Minimise T + L / phi over LP(T, L) with T >= p and L <= phi T, and round it. Then match
the longest job of each machine above T + L / phi to a machine of load at most L / phi on which
it takes at most p. At most m LPs; a d that cannot beat the answer in hand is skipped.

Thesis section 2.2. It takes the least T and then the least L, and its proof needs that L to be at
most the optimum's, which is false; minimising the sum for each d repairs that.
"""

import numpy as np

from .._model.arrays import Array, Model, plain_jobs
from .._model.choices import loads_of, option, option_count, time_on, times_on
from .._model.jit import kernel
from .._model.numerics import HIGHS_TOLERANCE, NOISE
from .._model.shape import time_ranges
from .._programmes.matching import match_rows
from .._programmes.relaxation import Terms
from .._programmes.rounding import round_shares
from .._run.progress import Plan, credit
from .._run.run import Run
from .._steps.linear import relaxation
from .._steps.polish import settle
from .lp_rounding import round_within_two


@kernel
def _times_of(model: Model, j: int, times: Array) -> None:
    """Job j's time on each of its machines, and then infinity."""
    times[:] = np.inf
    for k in range(option_count(model, j)):
        times[k] = option(model, j, k)[1]


def thresholds(model: Model) -> Array:
    """For each d from 1, the least time within which every job has d machines."""
    plain, work = plain_jobs(model), model.jobs["work"]
    # Of the plain jobs on open machines, only the longest matters.
    alike = plain & ((model.jobs["home"] < 0) | model.machines["open"][model.jobs["home"]])
    longest = np.flatnonzero(alike)[np.argsort(work[alike])[-1:]]
    fewest = int(time_ranges(model)[2].min(initial=len(model.machines)))
    worst, times = np.zeros(fewest), np.empty(len(model.machines))
    for j in np.concatenate((longest, np.flatnonzero(~alike))).tolist():
        _times_of(model, j, times)
        count = len(times) if model.jobs["anywhere"][j] else model.jobs["listed"][j]
        np.maximum(worst, np.sort(times[:count])[:fewest], out=worst)
    return worst


@kernel
def _times_between(model: Model, jobs: Array, machines: Array) -> Array:
    """Each of these jobs' times on each of these machines."""
    times = np.empty((len(jobs), len(machines)))
    for a, j in enumerate(jobs):
        for b, i in enumerate(machines):
            times[a, b] = time_on(model, j, i)
    return times


def relieve(run: Run, assignment: Array, idle: float, overloaded: float, longest: float) -> Array:
    """Match as many overloaded machines' longest jobs as can be to idle machines."""
    load, time = loads_of(run.model, assignment), times_on(run.model, assignment)
    by_time = np.argsort(time, kind="stable")
    tallest = np.zeros(len(load), np.int64)
    tallest[assignment[by_time]] = by_time
    jobs, takers = tallest[load > overloaded], np.flatnonzero(load <= idle)
    times = _times_between(run.model, jobs, takers)
    job, taker = np.nonzero(times <= longest)
    if not len(job):
        return assignment
    # A job may stay, on a column of its own, for more than all the tie-breaks: a low finish.
    finish, own = (load[takers[taker]] + times[job, taker]) / overloaded, np.arange(len(jobs))
    taken = match_rows(
        np.append(job, own),
        np.append(taker, len(takers) + own),
        np.append(finish, np.full(len(jobs), 2 * len(jobs) + 1)),
        (len(jobs), len(takers) + len(jobs)),
    )
    relieved, matched = assignment.copy(), taken < len(takers)
    relieved[jobs[matched]] = takers[taken[matched]]
    return relieved


def _for_one_d(run: Run, d: int, longest: float) -> tuple[Plan, float] | None:
    """A plan, and the T + L / phi that it keeps within."""
    m = len(run.model.machines)
    terms = Terms(run.limit_at(run.upper), (longest, np.inf), d, time_price=1.0, phi=d / m)
    relaxed = relaxation(run, run.model, run.progress.lowest.assignment, terms).solve(run.clock)
    if relaxed is None:
        return None
    pairs = relaxed.pairs
    rounded = round_shares(len(run.home), pairs, relaxed.shares, pairs.time / run.upper)
    idle = float(pairs.time @ relaxed.shares) / d
    promise = relaxed.makespan + idle
    matched = rounded
    # First with the LP's tolerance, under which a full matching exists, and then without it.
    for slack in (1 + HIGHS_TOLERANCE, 1 + NOISE):
        matched = relieve(run, matched, idle * slack, promise * slack, longest)
    return run.measure(
        matched, *credit(run.measure(rounded, "rounding"), matched, "matching")
    ), promise


def solve(run: Run) -> bool:
    if (plain := round_within_two(run)) is None:
        return False
    # `promise` stays at or below what the theorem allows, whichever d is the optimum's.
    plans, promise = [run.choose(plain, "rounding")], 2 * run.lower
    least_total = float(time_ranges(run.model)[0].sum())
    limits, upper = thresholds(run.model), run.limit_at(run.upper)
    for d in range(len(limits) if upper else 0, 0, -1):
        # Then d is not the optimum's, or the theorem promises nothing beyond 2 OPT.
        if limits[d - 1] > upper or least_total / d > upper:
            continue
        least_promise = max(run.lower, limits[d - 1]) + least_total / d
        if len(plans) > 1 and least_promise >= min(plan.makespan for plan in plans):
            promise = min(promise, least_promise)
        elif found := _for_one_d(run, d, float(limits[d - 1])):
            plans.append(found[0])
            promise = min(promise, found[1])
        else:
            return False
    shortest = min(plan.makespan for plan in plans)
    good = [plan for plan in plans if plan.makespan <= max(promise, shortest)]
    best = min(good, key=lambda plan: (plan.expense, plan.makespan))
    settle(run, best, promise)
    return True
