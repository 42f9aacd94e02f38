"""Which jobs are on which machine. Adding, removing or picking a job takes constant time."""

from typing import NamedTuple

import numpy as np

from .arrays import NOWHERE, Array, padded
from .jit import helper, kernel, subroutine


class JobLists(NamedTuple):
    """Machine i has `length[i]` jobs, which stand in `items` from `first[i]` on.

    There is space for `space[i]`. A list that outgrows that moves to `end[0]`, past all the others.
    """

    machine_of: Array
    # Each job's position in its machine's list.
    position: Array
    first: Array
    length: Array
    space: Array
    items: Array
    end: Array


@subroutine
def _lay_out(lists: JobLists) -> None:
    """Put the lists end to end, each with space to grow by half."""
    lists.end[0] = 0
    for i, count in enumerate(lists.length):
        lists.first[i], lists.space[i] = lists.end[0], count + count // 2 + 2
        lists.end[0] += lists.space[i]
    for j, i in enumerate(lists.machine_of):
        if i != NOWHERE:
            lists.items[lists.first[i] + lists.position[j]] = j


@subroutine
def _grow(lists: JobLists, i: int) -> None:
    """Give machine i's list twice the space, at the end or by laying them all out anew."""
    start, space = lists.end[0], 2 * lists.length[i] + 4
    if start + space > len(lists.items):
        _lay_out(lists)
        return
    for k in range(lists.length[i]):
        lists.items[start + k] = lists.items[lists.first[i] + k]
    lists.first[i], lists.space[i], lists.end[0] = start, space, start + space


@helper
def job_at(lists: JobLists, i: int, position: int) -> int:
    return lists.items[lists.first[i] + position]


@helper
def jobs_on(lists: JobLists, i: int) -> slice:
    """Where machine i's jobs are in `items`, until a job is next moved."""
    return slice(lists.first[i], lists.first[i] + lists.length[i])


@helper
def relist(lists: JobLists, j: int, i: int) -> None:
    """Take job j off its machine's list, and put it on that of i. Either may be NOWHERE."""
    source = lists.machine_of[j]
    if source != NOWHERE:
        lists.length[source] -= 1
        last = job_at(lists, source, lists.length[source])
        lists.items[lists.first[source] + lists.position[j]] = last
        lists.position[last], lists.machine_of[j] = lists.position[j], NOWHERE
    if i != NOWHERE:
        if lists.length[i] == lists.space[i]:
            _grow(lists, i)
        lists.items[lists.first[i] + lists.length[i]] = j
        lists.position[j], lists.machine_of[j] = lists.length[i], i
        lists.length[i] += 1


def _items_needed(jobs: int, machines: int) -> int:
    """Twice what a fresh layout takes, so that one is seldom needed."""
    return 3 * jobs + 4 * machines


@kernel
def _fill(lists: JobLists) -> None:
    """List every job on the machine that `machine_of` gives it."""
    for j, i in enumerate(lists.machine_of):
        if i != NOWHERE:
            lists.position[j] = lists.length[i]
            lists.length[i] += 1
    _lay_out(lists)


def job_lists(assignment: Array, machines: int) -> JobLists:
    jobs = len(assignment)
    first, count, space = np.zeros((3, machines), np.int64)
    position, items = np.empty(jobs, np.int64), np.empty(_items_needed(jobs, machines), np.int64)
    end = np.zeros(1, np.int64)
    _fill(lists := JobLists(assignment.astype(np.int64), position, first, count, space, items, end))
    return lists


def enlarged(lists: JobLists, jobs: int, machines: int) -> JobLists:
    """The same lists, for this many jobs and machines."""
    items, needed = lists.items, _items_needed(jobs, machines)
    return JobLists(
        padded(lists.machine_of, (jobs,), NOWHERE),
        padded(lists.position, (jobs,)),
        padded(lists.first, (machines,)),
        padded(lists.length, (machines,)),
        padded(lists.space, (machines,)),
        items if len(items) >= needed else padded(items, (needed + 4 * machines,)),
        lists.end,
    )
