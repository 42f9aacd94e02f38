"""Greedy placement of the jobs that have no machine, longest first."""

import numpy as np

from .._bounds.makespan import job_floors
from .._model.arrays import Array, Model, is_plain, loads_of, option, option_count, time_on
from .._model.jit import helper, kernel, wide
from .._model.numerics import TOLERANCE
from .._model.rules import Guard, Rules, guard_of, may_go, tell

_MOST_HEAPS = 32


@helper
def best_seat(model: Model, weights: Array, j: int, load: Array, held: Array, level: float) -> int:
    """The machine for job j: within `level` and least wasteful if it can be, else the soonest."""
    best, least = -1, (np.inf, np.inf, np.inf)
    for k in range(option_count(model, j)):
        i, time = option(model, j, k)
        if time == np.inf:
            continue
        if time == 0:
            key = (-2.0, float(held[i]), load[i])
        elif load[i] + time > level:
            key = (np.inf, load[i] + time, float(held[i]))
        else:
            key = (-1.0 if held[i] == 0 else weights[i] * time, load[i] + time, float(held[i]))
        # Weighted times that differ by a rounding error are equal.
        if key[0] == least[0] or abs(key[0] - least[0]) < TOLERANCE * min(key[0], least[0]):
            if key[1] < least[1] or (key[1] == least[1] and key[2] < least[2]):
                best, least = i, key
        elif key[0] < least[0]:
            best, least = i, key
    return best


@helper
def _sink(heap: Array, spot: Array, low: int, end: int, at: int, key: Array, tie: Array) -> None:
    """Restore the heap in heap[low:end] after the machine at `at` grew."""
    i = heap[at]
    while True:
        best, child = i, at
        for c in range(2 * at - low + 1, min(2 * at - low + 3, end)):
            k = heap[c]
            if key[k] < key[best] or (
                key[k] == key[best] and (tie[k] < tie[best] or (tie[k] == tie[best] and k < best))
            ):
                best, child = k, c
        heap[at], spot[best] = best, at
        if child == at:
            return
        at = child


@kernel
def _seat(
    model: Model,
    weights: Array,
    order: Array,
    assignment: Array,
    load: Array,
    held: Array,
    heap: Array,
    first: Array,
    level: float,
    by_count: bool,
) -> None:
    """Plain jobs look only at the top of each heap of machines of about one speed."""
    key, tie = (held, load) if by_count else (load, held)
    spot, group = np.empty(len(load), np.int64), np.empty(len(load), np.int64)
    for g in range(len(first) - 1):
        for at in range(first[g + 1] - 1, first[g] - 1, -1):
            group[heap[at]] = g
            _sink(heap, spot, first[g], first[g + 1], at, key, tie)
    for j in order:
        if is_plain(model.jobs[j]) and len(heap):
            i, soonest = -1, np.inf
            for g in range(len(first) - 1):
                k = heap[first[g]]
                finish = key[k] + model.jobs[j].work / model.machines[k].speed
                if finish < soonest or (finish == soonest and tie[k] < tie[i]):
                    i, soonest = k, finish
        else:
            i = best_seat(model, weights, j, load, held, level)
        assignment[j] = i
        load[i] += time_on(model, j, i)
        held[i] += 1
        if model.machines[i].open:
            _sink(heap, spot, first[group[i]], first[group[i] + 1], spot[i], key, tie)


def held_by(model: Model, assignment: Array) -> Array:
    counts = np.bincount(assignment + 1, minlength=len(model.machines) + 1)[1:]
    return (counts + model.machines["held"]).astype(float)


def place(model: Model, weights: Array, partial: Array, level: float) -> Array:
    """Complete an assignment. `level` is a load that costs nothing to reach."""
    assignment = partial.copy()
    waiting = np.flatnonzero(assignment < 0)
    if not len(waiting):
        return assignment
    jobs = model.jobs.take(waiting)
    least = job_floors(model._replace(jobs=jobs), weights)[0]
    speed = model.machines["speed"]
    heap = np.flatnonzero(model.machines["open"])
    heap = heap[np.argsort(-speed[heap], kind="stable")]
    first = np.flatnonzero(np.diff(speed[heap], prepend=0))
    if len(first) > _MOST_HEAPS:
        first = np.arange(_MOST_HEAPS) * len(heap) // _MOST_HEAPS
    first = np.append(first, len(heap))
    load, held = loads_of(model, assignment), held_by(model, assignment)
    level = max(level, float(load.max()))
    # A job with one machine goes before those that have a choice.
    order = np.argsort(
        np.where(~jobs["anywhere"] & (jobs["listed"] == 1), -np.inf, -least), kind="stable"
    )
    for idle in (False, True):
        batch = waiting[order[(least[order] == 0) == idle]]
        if len(batch):
            _seat(model, weights, batch, assignment, load, held, heap, first, level, idle)
    return assignment


@kernel
def _fill(
    model: Model,
    guard: Guard,
    new: Array,
    empty: Array,
    assignment: Array,
    held: Array,
    makespan: float,
) -> None:
    """`empty` has the fastest first, so a job that is too long for one is for all after it."""
    fastest = 0
    for j in new:
        while fastest < len(empty) and held[empty[fastest]]:
            fastest += 1
        if fastest == len(empty):
            return
        if held[assignment[j]] < 2:
            continue
        job = model.jobs[j]
        for k in range(job.listed + job.anywhere):
            i = wide(model.pairs[job.start + k].machine) if k < job.listed else empty[fastest]
            source = wide(assignment[j])
            if held[i] == 0 and time_on(model, j, i) <= makespan and may_go(guard, j, source, i):
                tell(guard, j, source, i)
                held[assignment[j]] -= 1
                assignment[j], held[i] = i, 1
                break


def fill_empty_machines(model: Model, rules: Rules, assignment: Array, makespan: float) -> Array:
    """Give each empty machine a new job, where that leaves the makespan as it is.

    It looks once at each new job and the machines that it lists.
    """
    held = held_by(model, assignment)
    empty = np.flatnonzero((held == 0) & model.machines["open"])
    empty = empty[np.argsort(-model.machines["speed"][empty], kind="stable")]
    if not len(empty):
        return assignment
    filled, new = assignment.copy(), np.flatnonzero(model.jobs["home"] < 0)
    _fill(model, guard_of(rules, filled), new, empty, filled, held, makespan)
    return filled
