"""Lower bounds on the makespan that need no search."""

from collections.abc import Iterator

import numpy as np

from .._model.arrays import NOWHERE, Array, Model, homes, usable_machines
from .._model.choices import is_stuck, option, option_count, time_on
from .._model.grain import Grain
from .._model.jit import helper, kernel
from .._model.numerics import DRIFT, ROUNDING, add_exactly, running_sums, sum_by
from .counting import best_unit

TOTAL_WORK = "the total work"
LONGEST_JOB = "the longest job"
FIXED_LOAD = "the jobs that can run on only one machine"
SHARING = "how many long jobs must share a machine"


def speed_weights(model: Model) -> Array:
    return np.array(model.machines["speed"])


@kernel
def best_rates(model: Model, weights: Array) -> Array:
    """For each selector, the least time and weighted time that a machine takes for unit work."""
    rates = np.full((len(model.sets), 2), np.inf)
    for s in range(len(rates)):
        for i, machine in enumerate(model.machines):
            if machine.open and (s == 0 or model.sets[s, i]):
                rates[s, 0] = min(rates[s, 0], 1 / machine.speed)
                rates[s, 1] = min(rates[s, 1], weights[i] / machine.speed)
    return rates


@helper
def least_time(model: Model, weights: Array, j: int, rates: Array) -> tuple[float, float, bool]:
    """Lower bounds on job j's time and weighted time, and whether it has only one machine."""
    job = model.jobs[j]
    least, weighted, options = np.inf, np.inf, 0
    # With few listed times, assume that the best machine is not among them, and skip the scan.
    if job.anywhere and not is_stuck(job) and job.listed * 8 < len(model.machines):
        pace, rate = rates[job.selector, 0], rates[job.selector, 1]
        if pace < np.inf:
            least, weighted = job.work * pace, job.work * rate
        for k in range(job.listed + 1):
            i = model.pairs[job.start + k].machine if k < job.listed else job.home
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
def least_times(model: Model, weights: Array) -> tuple[Array, Array, Array]:
    """Each job's least time (infinite if it has no machine), weighted time, and only machine."""
    count = len(model.jobs)
    least, weighted, only = np.empty(count), np.empty(count), np.empty(count, np.int32)
    rates = best_rates(model, weights)
    for j in range(count):
        least[j], weighted[j], alone = least_time(model, weights, j, rates)
        only[j] = NOWHERE
        if alone:
            for k in range(option_count(model, j)):
                i, time = option(model, j, k)
                if time < np.inf:
                    only[j] = i
    return least, weighted, only


def weighted_volume(model: Model, weights: Array) -> float:
    """Sum_j min_i(w_i p_ij) / Sum_i w_i, which is a lower bound for any weights w >= 0.

    The makespan is at least the weighted mean of the loads, and each job adds to that mean at least
    its least weighted time.
    """
    total = weights.sum()
    return float(least_times(model, weights)[1].sum() / total) if total > 0 else 0.0


@kernel
def volume(model: Model, weights: Array, own: Array, homeless: float) -> float:
    """The weighted volume, from the weighted time of each machine's jobs and of the homeless.

    A cordoned machine can only shed work, so it counts only if its own jobs raise the bound.
    """
    bound = -1.0
    while True:
        work, work_error, room, room_error, shut = homeless, 0.0, 0.0, 0.0, False
        for i in range(len(own)):
            if model.machines[i].open or (bound >= 0 and own[i] > bound * weights[i]):
                work, work_error = add_exactly(work, work_error, own[i])
                room, room_error = add_exactly(room, room_error, weights[i])
            shut |= own[i] > 0 and not model.machines[i].open
        higher = work / room if room > 0 else 0.0
        if higher <= bound or not shut:
            return max(higher, bound)
        bound = higher


@kernel
def _crowding(rising: Array, machines: int) -> float:
    """A bound from how many long jobs must share a machine, given all least times in rising order.

    Of the km + r longest jobs, the r machines with most of them hold r(k + 1), at best the
    shortest. One of those machines has at least their mean.
    """
    # Beyond some tens of jobs a machine, this adds next to nothing to the volume.
    most = min(64, (len(rising) - 1) // machines)
    sums, bound = running_sums(rising[max(0, len(rising) - (most + 1) * machines) :]), 0.0
    for k in range(1, most + 1):
        end = len(sums) - 1 - k * machines
        for r in range(1, min(machines, end) + 1):
            bound = max(bound, (sums[end + r * k] * (1 - ROUNDING) - sums[end - r]) / r)
    return bound


def _whole_capacity(total: float, speeds: Array, steps: Array) -> float:
    """The least makespan at which the machines hold the total work.

    A load is a whole number of steps, so the part of a makespan beyond that holds nothing.
    """
    low = total / speeds.sum()
    high = low + steps.max()
    for _ in range(30):
        middle = (low + high) / 2
        if (np.floor(middle / steps * (1 + DRIFT)) * steps * speeds).sum() < total * (1 - DRIFT):
            low = middle
        else:
            high = middle
    return float(low)


def makespan_bounds(model: Model, weights: Array, grain: Grain) -> Iterator[tuple[float, str]]:
    """Each bound, with what it rests on.

    Every job runs somewhere, and those with one machine run there. On uniform machines, the k
    longest jobs use at most k machines, at best the fastest.
    """
    if not len(model.jobs):
        return
    least, weighted, only = least_times(model, weights)
    home, m = homes(model), len(model.machines)
    own, homeless = sum_by(home, weighted, m), float(weighted[home < 0].sum())
    yield volume(model, weights, own, homeless), TOTAL_WORK
    yield float(least.max()), LONGEST_JOB
    yield float(sum_by(only, least, m).max()), FIXED_LOAD

    usable = usable_machines(model)
    speeds = model.machines["speed"][usable]
    rising = np.sort(least)
    yield _crowding(rising, len(speeds)), SHARING
    yield best_unit(rising, len(speeds))[1], SHARING
    if speeds.min() < speeds.max() and np.isnan(model.pairs["time"]).all():
        work = -np.sort(-model.jobs["work"])[: len(speeds)]
        ratios = running_sums(work)[1:] / running_sums(np.sort(-speeds)[: len(work)] * -1)[1:]
        yield float(ratios.max()), "the longest jobs on the fastest machines"
        if grain.steps is not None:
            total = float(model.jobs["work"].sum())
            yield _whole_capacity(total, speeds, grain.steps[usable]), TOTAL_WORK
