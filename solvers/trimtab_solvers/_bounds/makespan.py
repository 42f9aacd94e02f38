"""Lower bounds on the makespan that need no search."""

from collections.abc import Iterator

import numpy as np

from .._grain import Grain
from .._jit import helper, kernel, wide
from .._model import NOWHERE, Array, Model, is_stuck, option, option_count, time_on

TOTAL_WORK = "the total work"
LONGEST_JOB = "the longest job"
FIXED_LOAD = "the jobs that can run on only one machine"


def speed_weights(model: Model) -> Array:
    return np.array(model.machines["speed"])


@helper
def best_rates(model: Model, weights: Array) -> tuple[float, float]:
    """The least time, and the least weighted time, that an open machine takes for unit work."""
    pace, rate = np.inf, np.inf
    for i in range(len(model.machines)):
        if model.machines[i].open:
            pace = min(pace, 1 / model.machines[i].speed)
            rate = min(rate, weights[i] / model.machines[i].speed)
    return pace, rate


@helper
def job_floor(
    model: Model, weights: Array, j: int, pace: float, rate: float
) -> tuple[float, float, bool]:
    """Lower bounds on job j's time and weighted time, and whether it has only one machine."""
    job = model.jobs[j]
    least, weighted, options = np.inf, np.inf, 0
    # With few listed times, assume that the best machine is not among them, and skip the scan.
    if job.anywhere and not is_stuck(job) and job.listed * 8 < len(model.machines):
        if pace < np.inf:
            least, weighted = job.work * pace, job.work * rate
        for k in range(job.listed + 1):
            i = wide(model.pairs[job.start + k].machine if k < job.listed else job.home)
            time = time_on(model, j, i) if i >= 0 else np.inf
            if time < np.inf:
                least, weighted = min(least, time), min(weighted, weights[i] * time)
        return least, weighted, False
    for k in range(option_count(model, j)):
        machine, time = option(model, j, k)
        if time < np.inf:
            least, weighted = min(least, time), min(weighted, weights[machine] * time)
            options += 1
    return least, weighted, options == 1


@kernel
def job_floors(model: Model, weights: Array) -> tuple[Array, Array, Array]:
    """Each job's least time (infinite if it has no machine), weighted time, and only machine."""
    count = len(model.jobs)
    least, weighted, only = np.empty(count), np.empty(count), np.empty(count, np.int32)
    pace, rate = best_rates(model, weights)
    for j in range(count):
        least[j], weighted[j], alone = job_floor(model, weights, j, pace, rate)
        only[j] = NOWHERE
        for k in range(option_count(model, j) if alone else 0):
            i, time = option(model, j, k)
            if time < np.inf:
                only[j] = i
    return least, weighted, only


def weighted_volume(model: Model, weights: Array) -> float:
    """Sum_j min_i(w_i p_ij) / Sum_i w_i, which is a lower bound for any weights w >= 0."""
    total = weights.sum()
    return float(job_floors(model, weights)[1].sum() / total) if total > 0 else 0.0


def _volume(model: Model, weights: Array, weighted: Array) -> float:
    """The weighted volume, without the cordoned machines that their own jobs cannot fill."""
    is_open = model.machines["open"]
    own = np.bincount(model.jobs["home"] + 1, weighted, len(is_open) + 1)
    shut = np.flatnonzero(~is_open & (weights > 0))
    shut = shut[np.argsort(-own[shut + 1] / weights[shut])]
    work = np.cumsum([own[0] + own[1:][is_open].sum(), *own[shut + 1]])
    room = np.cumsum([weights[is_open].sum(), *weights[shut]])
    return float((work[room > 0] / room[room > 0]).max(initial=0))


def _crowding(rising: Array, machines: int) -> float:
    """Of the km + r longest jobs, some r machines hold r(k + 1), at best the shortest."""
    bound = 0.0
    # Beyond some tens of jobs a machine, this adds next to nothing to the volume.
    for k in range(1, min(64, (len(rising) - 1) // machines) + 1):
        window = rising[-(k + 1) * machines :]
        sums = np.concatenate(([0], np.cumsum(window)))
        r = np.arange(1, len(window) - k * machines + 1)
        start = len(window) - k * machines - r
        bound = max(bound, float(((sums[start + r * (k + 1)] - sums[start]) / r).max()))
    return bound


def _whole_capacity(total: float, speeds: Array, steps: Array) -> float:
    """The least makespan whose capacities, each cut to whole steps, hold the total work."""
    low = total / speeds.sum()
    high = low + steps.max()
    for _ in range(30):
        middle = (low + high) / 2
        if (np.floor(middle / steps * (1 + 1e-12)) * steps * speeds).sum() < total * (1 - 1e-12):
            low = middle
        else:
            high = middle
    return float(low)


def makespan_bounds(model: Model, weights: Array, grain: Grain) -> Iterator[tuple[float, str]]:
    """Each bound, with what it rests on."""
    if not len(model.jobs):
        return
    least, weighted, only = job_floors(model, weights)
    yield _volume(model, weights, weighted), TOTAL_WORK
    yield float(least.max()), LONGEST_JOB
    yield float(np.bincount(only + 1, least, 2)[1:].max()), FIXED_LOAD

    usable = np.array(model.machines["open"])
    usable[model.jobs["home"][model.jobs["home"] >= 0]] = True
    speeds = model.machines["speed"][usable]
    yield _crowding(np.sort(least), len(speeds)), "how many long jobs must share a machine"
    if speeds.min() < speeds.max() and np.isnan(model.pairs["time"]).all():
        work = np.sort(model.jobs["work"])[::-1][: len(speeds)]
        ratios = np.cumsum(work) / np.cumsum(np.sort(speeds)[::-1][: len(work)])
        yield float(ratios.max()), "the longest jobs on the fastest machines"
        if grain.steps is not None:
            total = float(model.jobs["work"].sum())
            yield _whole_capacity(total, speeds, grain.steps[usable]), TOTAL_WORK
