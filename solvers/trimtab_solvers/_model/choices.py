"""Where a job may run, and what it takes and costs there."""

from typing import Any

import numpy as np

from .arrays import Array, Model
from .jit import helper, kernel
from .numerics import sum_by


@helper
def admits(model: Model, job: Any, i: int) -> bool:
    """Whether machine i takes this job in, if the job can run there."""
    return model.machines[i].open and (job.selector == 0 or model.sets[job.selector, i])


@helper
def is_misplaced(model: Model, j: int, i: int) -> bool:
    selector = model.jobs[j].selector
    return model.machines[i].draining or (selector > 0 and not model.sets[selector, i])


@helper
def is_stuck(job: Any) -> bool:
    return job.pinned and job.home >= 0


@helper
def time_on(model: Model, j: int, i: int) -> float:
    """Job j's time on machine i; infinite if it may not end there."""
    job = model.jobs[j]
    if i != job.home and (is_stuck(job) or not admits(model, job, i)):
        return np.inf
    low, end = job.start, job.start + job.listed
    if i < job.listed and model.pairs[low + i].machine == i:
        low += i
    else:
        high = end
        while low < high:
            middle = (low + high) >> 1
            if model.pairs[middle].machine < i:
                low = middle + 1
            else:
                high = middle
    if low < end and model.pairs[low].machine == i:
        if not np.isnan(model.pairs[low].time):
            return model.pairs[low].time
    elif not job.anywhere:
        return np.inf
    return job.work / model.machines[i].speed


@helper
def option_count(model: Model, j: int) -> int:
    job = model.jobs[j]
    if is_stuck(job):
        return 1
    return len(model.machines) if job.anywhere else job.listed


@helper
def option(model: Model, j: int, k: int) -> tuple[int, float]:
    """Job j's k-th machine and its time there, which a cordon makes infinite."""
    job = model.jobs[j]
    if is_stuck(job) or job.anywhere:
        i = job.home if is_stuck(job) else k
        return i, time_on(model, j, i)
    pair = model.pairs[job.start + k]
    i = pair.machine
    if i != job.home and not admits(model, job, i):
        return i, np.inf
    time = job.work / model.machines[i].speed if np.isnan(pair.time) else pair.time
    return i, time


@helper
def is_plain(job: Any) -> bool:
    """Whether the job can take any open machine, in work / speed."""
    return job.anywhere and job.listed == 0 and job.selector == 0 and not is_stuck(job)


@helper
def price(job: Any, i: int) -> float:
    """What ending on machine i costs, a forced move aside."""
    return job.cost if job.home >= 0 and job.home != i else 0.0


@kernel
def times_on(model: Model, assignment: Array) -> Array:
    """Each job's time where `assignment` puts it; 0 if nowhere."""
    times = np.zeros(len(assignment))
    for j in range(len(assignment)):
        if assignment[j] >= 0:
            times[j] = time_on(model, j, assignment[j])
    return times


def loads_of(model: Model, assignment: Array) -> Array:
    own = sum_by(assignment, times_on(model, assignment), len(model.machines))
    return own + model.machines["base"]
