"""Many short lists of jobs in two arrays, such as the jobs of each spread."""

from typing import NamedTuple

import numpy as np

from .jit import Array, helper, kernel


class Lists(NamedTuple):
    first: Array
    items: Array


NO_LISTS = Lists(np.zeros(1, np.int64), np.zeros(0, np.int64))


@helper
def span(lists: Lists, number: int) -> slice:
    """Where a list is in `items`. A helper cannot return an array."""
    return slice(lists.first[number], lists.first[number + 1])


@helper
def contains(items: Array, wanted: int) -> bool:
    """Numba's own `in` allocates."""
    for item in items:  # noqa: SIM110
        if item == wanted:
            return True
    return False


@kernel
def _fill(keys: Array, ends: Array, items: Array) -> None:
    """Put each row in the lists of its keys. `ends` says where each list has got to."""
    for row in range(len(keys)):
        for key in keys[row]:
            if key >= 0:
                items[ends[key]] = row
                ends[key] += 1


def rows_by_key(keys: Array, count: int) -> Lists:
    """For each key below `count`, the rows that have it. A key of -1 is none."""
    keys = np.ascontiguousarray(keys if keys.ndim == 2 else keys[:, None], np.int32)
    first = np.concatenate(([0], np.cumsum(np.bincount(keys[keys >= 0], minlength=count))))
    _fill(keys, first.copy(), items := np.empty(first[-1], np.int64))
    return Lists(first, items)
