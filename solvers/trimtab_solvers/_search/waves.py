"""Sorting moves into waves. A job that is moving counts on both of its machines.

With room to spare this colours the edges of a bipartite graph, whose ends are the machines as they
give and as they take. Each wave serves the ends with the most moves left first.
"""

from typing import NamedTuple

import numpy as np

from .._model.arrays import Array
from .._model.capacity import has_room, use
from .._model.jit import helper, kernel, wide
from .._model.rules import Guard, may_go, tell
from .._model.spread import add_count, crowded_spread, key_of

# An end picks the best of this many moves that could go.
_WINDOW = 32


class Moves(NamedTuple):
    """`source` becomes -1 when the job is stopped. `wave` and `stop` start at -1."""

    job: Array
    source: Array
    target: Array
    wave: Array
    stop: Array


class _Ends(NamedTuple):
    """End i takes into machine i, and end m + i gives from it.

    Its moves are `listed[first[end] : last[end]]`, among them some that are done.
    """

    first: Array
    last: Array
    listed: Array
    left: Array
    taken: Array


def ends_of(moves: Moves, m: int) -> _Ends:
    giving = np.flatnonzero(moves.source >= 0)
    end = np.concatenate((moves.target, m + moves.source[giving]))
    listed = np.concatenate((np.arange(len(moves.job)), giving))[np.argsort(end, kind="stable")]
    left = np.bincount(end, minlength=2 * m)
    return _Ends(np.cumsum(left) - left, np.cumsum(left), listed, left, np.zeros(2 * m, np.int64))


@helper
def _count_copy(guard: Guard, moves: Moves, k: int, i: int, other: int, sign: int) -> None:
    """Add or drop the copy on machine i of a job that is on `other` too."""
    if guard.active and i >= 0:
        use(guard.capacities, guard.used, moves.job[k], i, sign)
        for spread in guard.spreads.member[moves.job[k]]:
            if spread >= 0:
                key = key_of(guard.spreads, spread, i)
                if other < 0 or key != key_of(guard.spreads, spread, other):
                    add_count(guard.table, key, sign)


@helper
def _next_of(guard: Guard, moves: Moves, ends: _Ends, end: int, most: int, careful: bool) -> int:
    """The move of this end that can go now and whose other end has most left; else -1."""
    m, best, busiest, seen, at = len(ends.left) // 2, -1, -1, 0, ends.first[end]
    while at < ends.last[end] and seen < (_WINDOW if most < len(moves.job) else 1):
        k = ends.listed[at]
        source, target = moves.source[k], moves.target[k]
        if moves.wave[k] >= 0 or (end >= m and source < 0):
            ends.listed[at] = ends.listed[ends.first[end]]
            ends.first[end] += 1
            at += 1
            continue
        at += 1
        other = target if end >= m else m + source if source >= 0 else -1
        # A move that frees nothing wanted must not take the room that another needs to get out.
        wasteful = careful and (source < 0 or not ends.left[source]) and ends.left[m + target] > 0
        if wasteful or (other >= 0 and ends.taken[other] >= most):
            continue
        if may_go(guard, moves.job[k], source, target):
            seen += 1
            left = ends.left[other] if other >= 0 else 0
            if left > busiest:
                best, busiest = k, left
    return best


@helper
def _fill(
    guard: Guard,
    moves: Moves,
    ends: _Ends,
    order: Array,
    wave: int,
    most: int,
    careful: bool,
    begun: Array,
) -> int:
    m, size = len(ends.left) // 2, 0
    for end in order:
        while ends.taken[end] < most:
            k = _next_of(guard, moves, ends, end, most, careful)
            if k < 0:
                break
            moves.wave[k], begun[size], size = wave, k, size + 1
            _count_copy(guard, moves, k, moves.target[k], moves.source[k], wide(1))
            ends.taken[moves.target[k]] += 1
            if moves.source[k] >= 0:
                ends.taken[m + moves.source[k]] += 1
    return size


@helper
def _blocks(guard: Guard, moves: Moves, k: int, blocked: int) -> bool:
    """Whether the job of move k, where it still is, is in the way of another move."""
    j, target = moves.job[blocked], moves.target[blocked]
    spread = crowded_spread(guard.spreads, guard.table, j, moves.source[blocked], target)
    if spread < 0:
        return moves.source[k] == target
    shares = False
    for own in guard.spreads.member[moves.job[k]]:
        shares |= own == spread
    return shares and key_of(guard.spreads, spread, moves.source[k]) == key_of(
        guard.spreads, spread, target
    )


@helper
def _stop_one(guard: Guard, moves: Moves, ends: _Ends, cost: Array, wave: int) -> None:
    """Follow what blocks what into a cycle, and there stop a cheap job that makes room."""
    blocked, visited = 0, 0
    while moves.wave[blocked] >= 0:
        blocked += 1
    while visited < _WINDOW:
        best, least = -1, (2, np.inf)
        for k in range(len(moves.job)):
            if moves.wave[k] < 0 and moves.source[k] >= 0:
                enough = has_room(
                    guard.capacities,
                    guard.used,
                    moves.job[blocked],
                    moves.target[blocked],
                    moves.job[k],
                )
                rank = (
                    wide(not enough) if _blocks(guard, moves, k, blocked) else 2,
                    cost[moves.job[k]],
                )
                if best < 0 or rank < least:
                    best, least = k, rank
        blocked, visited = best, visited + 1
    tell(guard, moves.job[blocked], moves.source[blocked], wide(-1))
    ends.left[len(ends.left) // 2 + moves.source[blocked]] -= 1
    moves.source[blocked], moves.stop[blocked] = -1, wave


@kernel
def sort_into_waves(
    guard: Guard, moves: Moves, ends: _Ends, cost: Array, most: int, careful: bool
) -> None:
    """The guard holds the jobs where they start. `most` is the most moves of an end in a wave."""
    m, wave, done, begun = len(ends.left) // 2, 0, 0, np.empty(len(moves.job), np.int64)
    order = np.flatnonzero(ends.left)
    while done < len(moves.job):
        order = order[ends.left[order] > 0]
        order = order[np.argsort(-ends.left[order], kind="mergesort")]
        size = _fill(guard, moves, ends, order, wave, most, careful, begun)
        if not size and careful:
            size = _fill(guard, moves, ends, order[:1], wave, wide(1), not careful, begun)
            size = size or _fill(guard, moves, ends, order, wave, wide(1), not careful, begun)
        if not size:
            _stop_one(guard, moves, ends, cost, wave)
            continue
        for k in begun[:size]:
            _count_copy(guard, moves, k, moves.source[k], moves.target[k], wide(-1))
            ends.left[moves.target[k]] -= 1
            ends.taken[moves.target[k]] = 0
            if moves.source[k] >= 0:
                ends.left[m + moves.source[k]] -= 1
                ends.taken[m + moves.source[k]] = 0
        wave, done = wave + 1, done + size


@kernel
def order_exactly(guard: Guard, moves: Moves) -> bool:
    """Give a few moves a wave each, if any order of them stops no job."""
    count = len(moves.job)
    failed, path = np.zeros(1 << count, np.bool_), np.full(count + 1, -1)
    depth, made = 0, 0
    while 0 <= depth < count:
        k = path[depth] + 1
        while k < count and (
            made >> k & 1
            or failed[made | 1 << k]
            or not may_go(guard, moves.job[k], moves.source[k], moves.target[k])
        ):
            k += 1
        if k < count:
            tell(guard, moves.job[k], moves.source[k], moves.target[k])
            path[depth], path[depth + 1], moves.wave[k] = k, -1, depth
            depth, made = depth + 1, made | 1 << k
            continue
        failed[made], depth = True, depth - 1
        if depth >= 0:
            k = path[depth]
            tell(guard, moves.job[k], moves.target[k], moves.source[k])
            made ^= 1 << k
    return depth == count
