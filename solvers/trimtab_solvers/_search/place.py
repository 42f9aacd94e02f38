"""Greedy placement of the jobs that have no machine, longest first."""

from collections.abc import Iterator

import numpy as np

from .._bounds.makespan import least_times
from .._model.arrays import NOWHERE, Array
from .._model.choices import time_on
from .._model.jit import kernel
from .._model.rules import may_go
from .context import Context
from .heaps import Heaps, best_machine, heaps_of, move_in_heaps
from .machine_choice import BY_ROOM, TIGHTLY, Wish
from .placement import Placement, move, placement_of
from .scarcity import bulk_of, scarcity_of
from .transit import keeps_order


@kernel
def _place(at: Placement, heaps: Heaps, jobs: Array, wish: Wish) -> None:
    """Put each of these jobs in turn on its best machine. One that has none goes on waiting."""
    for j in jobs:
        i = best_machine(at, heaps, j, wish)
        if i != NOWHERE and keeps_order(at.transit, j, NOWHERE, i):
            move_in_heaps(at, heaps, j, i)


def _place_waiting(at: Placement, harmless: float, bulk: Array | None = None) -> None:
    """Given each job's `bulk`, the bulkiest go first, to where there is most room."""
    waiting = np.flatnonzero(at.machine_of == NOWHERE)
    if not len(waiting):
        return
    jobs = at.model.jobs.take(waiting)
    least = least_times(at.model._replace(jobs=jobs), at.weights)[0]
    size = least if bulk is None else bulk[waiting]
    # A job with one machine goes before those that have a choice.
    has_one = ~jobs["anywhere"] & (jobs["listed"] == 1)
    order = np.argsort(np.where(has_one, -np.inf, -size), kind="stable")
    wish = Wish(max(float(harmless), float(at.load.max(initial=0))))
    if bulk is not None:
        wish = Wish(float(harmless), BY_ROOM)
    # Jobs that take no time come last, and are shared out by count.
    for takes_no_time in (False, True):
        batch = waiting[order[(least[order] == 0) == takes_no_time]]
        if len(batch):
            _place(at, heaps_of(at, by_count=takes_no_time), batch, wish)


def place(context: Context, partial: Array, harmless: float) -> Array:
    """Complete an assignment, as far as the rules allow. See `Wish` for `harmless`."""
    if partial.min(initial=0) != NOWHERE:
        return partial
    _place_waiting(at := placement_of(context, partial), harmless)
    return at.assignment


def _choosiest_first(context: Context, partial: Array, bulk: Array) -> Iterator[Placement]:
    """Each goes where it fits most tightly, of the machines that the others need least.

    The bulkiest first is the best way to place all, and the smallest first to place most.
    """
    waiting = np.flatnonzero(partial == NOWHERE)
    choices, need = scarcity_of(context.model, context.rules, waiting, bulk)
    for order in (np.lexsort((-bulk[waiting], choices)), np.argsort(bulk[waiting], kind="stable")):
        at = placement_of(context._replace(weights=need), partial)
        _place(at, heaps_of(at), waiting[order], Wish(0.0, TIGHTLY))
        yield at._replace(weights=context.weights)


def _left_out(at: Placement) -> int:
    return int(np.count_nonzero(at.machine_of == NOWHERE))


def place_most(context: Context, partial: Array, harmless: float) -> Placement:
    """Place jobs where they finish soonest; or in a less even way, if more then fit."""
    _place_waiting(by_load := placement_of(context, partial), harmless)
    if not _left_out(by_load) or np.count_nonzero(partial == NOWHERE) < 2:
        return by_load
    by_room, bulk = placement_of(context, partial), bulk_of(context.rules, len(partial))
    _place_waiting(by_room, 0.0, bulk)
    best, others = min(by_load, by_room, key=_left_out), _choosiest_first(context, partial, bulk)
    while _left_out(best) and not context.alarm[0] and (other := next(others, None)):
        best = min(best, other, key=_left_out)
    return best


def place_by_room(context: Context, partial: Array, limit: float) -> Array:
    """Put each job where its fullest resource, or its load beside `limit`, ends lowest."""
    at = placement_of(context, partial)
    _place_waiting(at, limit, bulk_of(context.rules, len(partial)))
    return at.assignment


@kernel
def _fill(at: Placement, new: Array, empty: Array, makespan: float) -> None:
    """Send each new job that shares a machine to an empty one, if it ends there by `makespan`.

    `empty` has the fastest first, so a job that is too long for one is for all after it.
    """
    model, count, fastest = at.model, at.lists.length, 0
    for j in new:
        while fastest < len(empty) and count[empty[fastest]]:
            fastest += 1
        if fastest == len(empty):
            return
        job, source = model.jobs[j], at.machine_of[j]
        if count[source] + model.machines[source].held < 2:
            continue
        for k in range(job.listed + job.anywhere):
            i = model.pairs[job.start + k].machine if k < job.listed else empty[fastest]
            is_empty = count[i] + model.machines[i].held == 0
            if is_empty and time_on(model, j, i) <= makespan and may_go(at.guard, j, source, i):
                move(at, j, i)
                break


def fill_empty_machines(context: Context, assignment: Array, makespan: float) -> Array:
    """Give each empty machine a new job, where that leaves the makespan as it is."""
    machines, new = context.model.machines, np.flatnonzero(context.model.jobs["home"] < 0)
    if not len(new):
        return assignment
    held = np.bincount(assignment, minlength=len(machines)) + machines["held"]
    empty = np.flatnonzero((held == 0) & machines["open"])
    if not len(empty):
        return assignment
    at = placement_of(context, assignment)
    _fill(at, new, empty[np.argsort(-machines["speed"][empty], kind="stable")], makespan)
    return at.assignment
