"""A set of jobs or machines from which a kernel can pick one at random."""

from typing import NamedTuple

import numpy as np

from .._model.jit import Array, helper
from .random import draw

_ABSENT = -1


class IndexSet(NamedTuple):
    # The first `size[0]` items are the members.
    items: Array
    position: Array
    size: Array


def empty_set(most: int) -> IndexSet:
    return IndexSet(np.empty(most, np.int64), np.full(most, _ABSENT), np.zeros(1, np.int64))


@helper
def size_of(members: IndexSet) -> int:
    return members.size[0]


@helper
def mark(members: IndexSet, item: int, inside: bool) -> None:
    """Put an item in the set, or take it out."""
    size, position = members.size[0], members.position[item]
    if inside and position == _ABSENT:
        members.items[size], members.position[item], members.size[0] = item, size, size + 1
    elif not inside and position != _ABSENT:
        last = members.items[size - 1]
        members.items[position], members.position[last] = last, position
        members.position[item], members.size[0] = _ABSENT, size - 1


@helper
def any_of(members: IndexSet, rng: Array) -> int:
    return members.items[draw(rng, members.size[0])]
