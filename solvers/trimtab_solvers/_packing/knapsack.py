"""The most that one machine's jobs can be worth, by branch and bound over classes of jobs."""

from typing import NamedTuple

import numpy as np

from .._model.arrays import Array
from .._model.jit import helper, kernel, subroutine
from .._model.numerics import NOISE, TINY

# Of the work that is left, one item's search may take this many times its even share.
_GREED = 4


class _Items(NamedTuple):
    """By falling worth for their size. Demands are shares, and the last is a mean of the others."""

    worth: Array
    copies: Array
    demand: Array
    # Over this item and the later ones, the most worth for a unit of each resource.
    density: Array


class _Path(NamedTuple):
    """A row for each depth: the items that still fit, and which of them is taken how many times."""

    fitting: Array
    length: Array
    position: Array
    taken: Array
    # Before that item is taken. `rest` is the worth of it and of the later ones that fit.
    worth: Array
    left: Array
    rest: Array


@helper
def _copies_in(items: _Items, k: int, left: Array) -> int:
    most = float(items.copies[k])
    for r in range(len(left)):
        if items.demand[k, r] > left[r]:
            return 0
        if items.demand[k, r] * most > left[r]:
            most = left[r] / items.demand[k, r]
    return int(most)


@helper
def _at_most(items: _Items, path: _Path, depth: int) -> float:
    """What a pattern could come to, with this depth's item or any later one."""
    k, most = path.fitting[depth, path.position[depth]], path.rest[depth]
    for r in range(path.left.shape[1]):
        if items.density[k, r] < np.inf:
            most = min(most, items.density[k, r] * path.left[depth, r])
    return path.worth[depth] + most


@helper
def _go_deeper(items: _Items, path: _Path, depth: int) -> None:
    k, below = path.fitting[depth, path.position[depth]], depth + 1
    path.worth[below] = path.worth[depth] + path.taken[depth] * items.worth[k]
    for r in range(path.left.shape[1]):
        path.left[below, r] = max(0.0, path.left[depth, r] - path.taken[depth] * items.demand[k, r])
    path.length[below] = path.position[below] = path.taken[below] = path.rest[below] = 0
    for other in path.fitting[depth, path.position[depth] + 1 : path.length[depth]]:
        copies = _copies_in(items, other, path.left[below])
        if copies:
            path.fitting[below, path.length[below]] = other
            path.length[below] += 1
            path.rest[below] += copies * items.worth[other]


@subroutine
def _beginning_with(
    items: _Items, path: _Path, cutoff: float, work: int, best: Array
) -> tuple[float, int]:
    """The best pattern above the cutoff that has the path's first item, and the work left over.

    Depth first, taking as many of an item as fit, and then ever fewer.
    """
    depth, first, record = 0, path.position[0], 0.0
    path.taken[0] = 0
    while work > 0 and depth >= 0 and path.position[0] == first:
        is_at_the_end = path.position[depth] == path.length[depth]
        if is_at_the_end or _at_most(items, path, depth) <= max(record, cutoff):
            depth -= 1
            continue
        k = path.fitting[depth, path.position[depth]]
        most = _copies_in(items, k, path.left[depth])
        path.taken[depth] = path.taken[depth] - 1 if path.taken[depth] else most
        if not path.taken[depth]:
            path.position[depth] += 1
            path.rest[depth] -= most * items.worth[k]
            continue
        _go_deeper(items, path, depth)
        work -= path.length[depth] - path.position[depth]
        depth += 1
        if path.worth[depth] > record:
            record = path.worth[depth]
            best[:] = 0
            for above in range(depth):
                best[path.fitting[above, path.position[above]]] = path.taken[above]
    return record, work


@kernel
def _search(items: _Items, path: _Path, enough: float, work: int, patterns: Array) -> float:
    """Fill in a pattern for each first item. Returns a worth that no pattern is above."""
    size, record, unsearched = len(patterns), 0.0, 0.0
    for first in range(size):
        path.position[0], path.rest[0] = first, 0.0
        for k in range(first, size):
            path.rest[0] += items.worth[k] * _copies_in(items, k, path.left[0])
        hoped, given = _at_most(items, path, 0), 2 * size + _GREED * work // (size - first + _GREED)
        cutoff = min(record, (record + enough) / 2)
        found, spare = _beginning_with(items, path, cutoff, given, patterns[first])
        record, work = max(record, found), max(0, work - given + spare)
        if spare <= 0:
            unsearched = max(unsearched, hoped)
    return max(record, unsearched)


def best_patterns(
    worth: Array, count: Array, demand: Array, room: Array, enough: float, work: int
) -> tuple[Array, float]:
    """Rows of how many of each class to take, each worth more than `enough`.

    Also returns a worth that no pattern is above.
    """
    is_limited = (room > 0) & (room < np.inf)
    own = np.flatnonzero((worth > 0) & (count > 0) & (demand <= room).all(1))
    shares = demand[own][:, is_limited] / room[is_limited]
    size = shares.sum(1) / max(1, shares.shape[1])
    order = np.argsort(size / worth[own], kind="stable")
    own, shares = own[order], np.ascontiguousarray(np.column_stack((shares, size))[order])
    density = np.where(shares > TINY, worth[own, None] / np.maximum(shares, TINY), np.inf)
    items = _Items(
        worth[own], count[own], shares, np.maximum.accumulate(density[::-1])[::-1].copy()
    )
    depths, (sums, rest) = len(own) + 1, np.zeros((2, len(own) + 1))
    length, position, taken = np.zeros((3, depths), np.int64)
    fitting, length[0] = np.tile(np.arange(len(own)), (depths, 1)), len(own)
    left = np.full((depths, shares.shape[1]), 1 + NOISE)
    found = np.zeros((len(own), len(own)), np.int64)
    most = _search(
        items, _Path(fitting, length, position, taken, sums, left, rest), enough, work, found
    )
    patterns = np.zeros((len(own), len(worth)), np.int64)
    patterns[:, own] = found
    return patterns[patterns @ worth > max(enough, 0)], most * (1 + 2 * NOISE)
