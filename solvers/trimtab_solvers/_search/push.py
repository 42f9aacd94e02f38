"""Pushing jobs along shortest paths, for jobs that take one time wherever they run."""

from typing import NamedTuple

import numpy as np

from .._model.arrays import NOWHERE, Array
from .._model.choices import is_plain, option, option_count
from .._model.jit import helper, kernel
from .._model.job_lists import jobs_on
from .._model.numerics import add_exactly
from .placement import Placement, extra_cost, record_move


class _Tree(NamedTuple):
    """A breadth-first search over machines, where an edge is a job that could change machine."""

    # The number of the last search that reached each machine, and the job that led there.
    reached: Array
    via: Array
    queue: Array


@helper
def _find_path(at: Placement, tree: _Tree, source: int, low: float, number: int) -> tuple[int, int]:
    """The nearest machine at or below `low`, or NOWHERE; and how many machines were passed.

    Of several that are as near, it is the one with most relief for the cost, and then the idlest.
    """
    tree.reached[source], tree.queue[0], size, done = number, source, 1, 0
    sink, least, all_reached = NOWHERE, (np.inf, np.inf), False
    while sink == NOWHERE and done < size:
        for j in at.lists.items[jobs_on(at.lists, tree.queue[done])]:
            job = at.model.jobs[j]
            if at.time[j] == 0:
                continue
            for k in range(option_count(at.model, j)):
                # One plain job leads to every open machine, so another adds only its own home.
                if all_reached and is_plain(job) and sink == NOWHERE and k != job.home:
                    continue
                i, time = option(at.model, j, k)
                if time < np.inf and at.load[i] <= low:
                    rank = (extra_cost(at, j, i) / time, at.load[i] - time)
                    if sink == NOWHERE or rank < least:
                        sink, least, tree.via[i] = i, rank, j
                elif time < np.inf and tree.reached[i] != number:
                    tree.reached[i], tree.via[i], tree.queue[size] = number, j, i
                    size += 1
            all_reached |= is_plain(job)
        done += 1
    return sink, size


@helper
def _push_along(at: Placement, tree: _Tree, source: int, sink: int, high: float) -> None:
    """From the source on, each machine that is above `high` hands its job to the next."""
    path, length = tree.queue, 0
    while sink != source:
        path[length], sink, length = sink, at.machine_of[tree.via[sink]], length + 1
    for i in path[length - 1 :: -1]:
        j = tree.via[i]
        if at.load[at.machine_of[j]] <= high:
            return
        record_move(at, j, i, at.time[j])


@kernel
def push(at: Placement, low: float, high: float, alarm: Array) -> float:
    """Bring every load down to `high`, by pushing jobs towards machines at or below `low`.

    Returns 0 if that is done, and NaN if time ran out. If some machines' jobs can go nowhere but
    among them, it returns their mean load, which no makespan is below.
    """
    m = len(at.load)
    tree = _Tree(np.zeros(m, np.int64), np.empty(m, np.int64), np.empty(m, np.int64))
    source, fine_in_a_row, number = 0, 0, 0
    while fine_in_a_row < m:
        if at.load[source] <= high:
            source, fine_in_a_row = (source + 1) % m, fine_in_a_row + 1
            continue
        if alarm[0]:
            return np.nan
        number, fine_in_a_row = number + 1, 0
        sink, size = _find_path(at, tree, source, low, number)
        if sink == NOWHERE:
            total, error = 0.0, 0.0
            for j, i in enumerate(at.machine_of):
                if tree.reached[i] == number:
                    total, error = add_exactly(total, error, at.time[j])
            return total / size
        _push_along(at, tree, source, sink, high)
    return 0.0
