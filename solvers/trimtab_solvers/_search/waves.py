"""Sorting moves into waves. A job that is moving counts on both of its machines.

With room to spare this colours the edges of a bipartite graph, whose ends are the machines as they
give and as they take. Each wave serves the ends with the most moves left first.
"""

from typing import NamedTuple

import numpy as np

from .._model.arrays import NOWHERE, Array
from .._model.capacity import has_room
from .._model.jit import helper, kernel, subroutine, wide
from .._model.lists import Lists, span
from .._model.rules import Guard, may_go, tell, tell_copy
from .._model.spread import crowded_spread, key_of

# An end picks the best of this many moves that could go.
_WINDOW = 32
# Which moves may begin: any; those that free wanted room, or take none; those of running jobs.
ANY, USEFUL, RUNNING = 0, 1, 2
# Every order of this many moves is tried before a job is stopped.
MOST_TRIED = 18
ORDERED, NO_ORDER, UNDECIDED = 0, 1, 2


class Moves(NamedTuple):
    """`wave` and `stop` start at -1.

    `source` is the machine on which the job takes room, and `giver` the one that it comes out of:
    a forced move has only the latter, and so has a job once it is stopped.
    """

    job: Array
    source: Array
    giver: Array
    target: Array
    wave: Array
    stop: Array


class Pace(NamedTuple):
    # The most moves into a machine in one wave, and the most out of it.
    most: int
    # The moves that go first, while any of them can.
    favoured: int
    may_stop: bool


class _Ends(NamedTuple):
    """End i takes into machine i, and end m + i gives from it.

    Its moves are `listed[first[end] : last[end]]`, among them some that are done.
    """

    first: Array
    last: Array
    listed: Array
    left: Array
    taken: Array
    # The moves of the wave in hand.
    begun: Array


def ends_of(moves: Moves, m: int) -> _Ends:
    giving = np.flatnonzero(moves.giver >= 0)
    end = np.concatenate((moves.target, m + moves.giver[giving]))
    listed = np.concatenate((np.arange(len(moves.job)), giving))[np.argsort(end, kind="stable")]
    left = np.bincount(end, minlength=2 * m)
    taken, begun = np.zeros(2 * m, np.int64), np.empty(len(moves.job), np.int64)
    return _Ends(np.cumsum(left) - left, np.cumsum(left), listed, left, taken, begun)


@helper
def _is_among(moves: Moves, ends: _Ends, k: int, kind: int) -> bool:
    """Whether move k is of the favoured kind."""
    source, m = moves.source[k], len(ends.left) // 2
    if kind == USEFUL:
        # A move that frees nothing wanted must not take the room that another needs to get out.
        return (source >= 0 and ends.left[source] > 0) or ends.left[m + moves.target[k]] == 0
    return kind == ANY or source >= 0


@helper
def _next_of(guard: Guard, moves: Moves, ends: _Ends, end: int, most: int, kind: int) -> int:
    """The move of this end that can go now and whose other end has most left; else -1."""
    m, best, busiest, seen, at = len(ends.left) // 2, -1, -1, 0, ends.first[end]
    while at < ends.last[end] and seen < (_WINDOW if most < len(moves.job) else 1):
        k = ends.listed[at]
        giver, target = moves.giver[k], moves.target[k]
        if moves.wave[k] >= 0:
            ends.listed[at] = ends.listed[ends.first[end]]
            ends.first[end] += 1
            at += 1
            continue
        at += 1
        other = target
        if end < m:
            other = m + giver if giver != NOWHERE else NOWHERE
        if not _is_among(moves, ends, k, kind) or (other >= 0 and ends.taken[other] >= most):
            continue
        if may_go(guard, moves.job[k], moves.source[k], target):
            seen += 1
            left = ends.left[other] if other >= 0 else 0
            if left > busiest:
                best, busiest = k, left
    return best


@helper
def _begin(guard: Guard, moves: Moves, ends: _Ends, k: int, wave: int) -> None:
    """Start move k in this wave. Its job now counts on both of its machines."""
    moves.wave[k] = wave
    tell_copy(guard, moves.job[k], moves.target[k], moves.source[k], 1)
    ends.taken[moves.target[k]] += 1
    if moves.giver[k] >= 0:
        ends.taken[len(ends.left) // 2 + moves.giver[k]] += 1


@helper
def _finish(guard: Guard, moves: Moves, ends: _Ends, k: int) -> None:
    """End move k, which frees what its job took on the old machine."""
    tell_copy(guard, moves.job[k], moves.source[k], moves.target[k], -1)
    ends.left[moves.target[k]] -= 1
    ends.taken[moves.target[k]] = 0
    if moves.giver[k] >= 0:
        end = len(ends.left) // 2 + moves.giver[k]
        ends.left[end], ends.taken[end] = ends.left[end] - 1, 0


@subroutine
def _fill(guard: Guard, moves: Moves, ends: _Ends, order: Array, wave: int, pace: Pace) -> int:
    """Begin the favoured moves that have room, at these ends in turn. Returns their number."""
    size = 0
    for end in order:
        while ends.taken[end] < pace.most:
            k = _next_of(guard, moves, ends, end, pace.most, pace.favoured)
            if k < 0:
                break
            _begin(guard, moves, ends, k, wave)
            ends.begun[size], size = k, size + 1
    return size


class _Blocker(NamedTuple):
    """A move whose job is in the way of another, or -1; and whether its going would be enough."""

    move: int
    by_spread: bool
    enough: bool


@subroutine
def _blocker(
    guard: Guard, moves: Moves, ends: _Ends, in_spread: Lists, cost: Array, blocked: int
) -> _Blocker:
    """Of the jobs in the way that have yet to move, the cheapest that makes room."""
    j, target, rule = moves.job[blocked], moves.target[blocked], guard.spreads
    spread = crowded_spread(rule, guard.table, j, moves.source[blocked], target)
    end = len(ends.left) // 2 + target
    others = (
        in_spread.items[span(in_spread, spread)]
        if spread >= 0
        else ends.listed[ends.first[end] : ends.last[end]]
    )
    best, least = _Blocker(-1, False, False), (2, np.inf)
    for k in others:
        if moves.wave[k] >= 0 or moves.source[k] < 0:
            continue
        if spread >= 0:
            key = key_of(rule, spread, target)
            was_there = key_of(rule, spread, moves.source[k]) == key
            if not was_there or key_of(rule, spread, moves.target[k]) == key:
                continue
        enough = spread >= 0 or has_room(guard.capacities, guard.used, j, target, moves.job[k])
        if (wide(not enough), cost[moves.job[k]]) < least:
            best, least = _Blocker(k, spread >= 0, enough), (wide(not enough), cost[moves.job[k]])
    return best


@kernel
def _jobs_to_stop(guard: Guard, moves: Moves, ends: _Ends, in_spread: Lists, cost: Array) -> Array:
    """Follow what blocks what into cycles, and in each pick a cheap job that makes room.

    Every cycle of places in spreads needs a stop of its own. Room that one stop frees may undo
    several other cycles, so of those only one is broken at a time.
    """
    visit, chosen, for_room = np.full(len(moves.job), -1), np.zeros(len(moves.job), np.bool_), -1
    for start in range(len(visit)):
        k = start if moves.wave[start] < 0 else -1
        while k >= 0 and visit[k] < 0:
            visit[k] = start
            k = _blocker(guard, moves, ends, in_spread, cost, k).move
        if k < 0 or visit[k] != start:
            continue
        entry, best, least, by_spreads = k, k, (2, np.inf), True
        for _ in range(len(visit)):
            k, by_spread, enough = _blocker(guard, moves, ends, in_spread, cost, k)
            by_spreads &= by_spread
            if (wide(not enough), cost[moves.job[k]]) < least:
                best, least = k, (wide(not enough), cost[moves.job[k]])
            if k == entry:
                break
        if by_spreads:
            chosen[best] = True
        elif for_room < 0:
            for_room = best
    if for_room >= 0 and not chosen.any():
        chosen[for_room] = True
    return np.flatnonzero(chosen)


@kernel
def sort_into_waves(
    guard: Guard, moves: Moves, ends: _Ends, in_spread: Lists, cost: Array, pace: Pace
) -> bool:
    """The guard holds the jobs where they start. Returns false if one must stop and may not.

    Each round stops a job that was running or makes a move, so there is an end to them.
    """
    wave, done, order, begun = 0, 0, np.flatnonzero(ends.left), ends.begun
    one_by_one, all_at_once = Pace(1, ANY, False), Pace(pace.most, ANY, False)
    while done < len(moves.job):
        order = order[ends.left[order] > 0]
        order = order[np.argsort(-ends.left[order], kind="mergesort")]
        size = _fill(guard, moves, ends, order, wave, pace)
        if not size and pace.favoured == USEFUL:
            size = _fill(guard, moves, ends, order[:1], wave, one_by_one)
            size = size or _fill(guard, moves, ends, order, wave, one_by_one)
        if not size and pace.favoured == RUNNING:
            size = _fill(guard, moves, ends, order, wave, all_at_once)
        if not size:
            if not pace.may_stop:
                return False
            stopping = _jobs_to_stop(guard, moves, ends, in_spread, cost)
            for k in stopping:
                tell(guard, moves.job[k], moves.source[k], NOWHERE)
                moves.source[k], moves.stop[k] = NOWHERE, wave
            if len(stopping):
                continue
            # No job is in the way, so a move lacks only a rounding error of room.
            begun[0], size = np.argmin(moves.wave), 1
            _begin(guard, moves, ends, begun[0], wave)
        for k in begun[:size]:
            _finish(guard, moves, ends, k)
        wave, done = wave + 1, done + size
    return True


@kernel
def keeps_the_rules(guard: Guard, moves: Moves, by_wave: Array) -> bool:
    """Whether each move has room in the wave that it is given. The guard is told of them."""
    finished = 0
    for k in by_wave:
        while moves.wave[by_wave[finished]] < moves.wave[k]:
            done = by_wave[finished]
            tell_copy(guard, moves.job[done], moves.source[done], moves.target[done], -1)
            finished += 1
        if not may_go(guard, moves.job[k], moves.source[k], moves.target[k]):
            return False
        tell_copy(guard, moves.job[k], moves.target[k], moves.source[k], 1)
    return True


@kernel
def order_exactly(guard: Guard, jobs: Array, origin: Array, assignment: Array) -> tuple[int, int]:
    """Look for an order in which these running jobs can move one by one, and put them in it.

    Of more than MOST_TRIED only one order is tried. Returns the outcome, and the steps taken.
    The guard holds the jobs where they start, and is left so.
    """
    count, exact = len(jobs), len(jobs) <= MOST_TRIED
    # The sets of moves, as bits, after which no order goes on to the end.
    failed = np.zeros(1 << count if exact else 1, np.bool_)
    path, is_made = np.full(count + 1, -1), np.zeros(count, np.bool_)
    depth, made, steps = 0, 0, 0
    while depth < count:
        k, steps = path[depth] + 1, steps + 1
        while k < count and (
            is_made[k]
            or (exact and failed[made | 1 << k])
            or not may_go(guard, jobs[k], origin[jobs[k]], assignment[jobs[k]])
        ):
            k += 1
        if k < count:
            tell(guard, jobs[k], origin[jobs[k]], assignment[jobs[k]])
            path[depth], path[depth + 1], is_made[k] = k, -1, True
            depth, made = depth + 1, made | 1 << k if exact else 0
        elif depth and exact:
            failed[made], depth = True, depth - 1
            k = path[depth]
            tell(guard, jobs[k], assignment[jobs[k]], origin[jobs[k]])
            is_made[k], made = False, made ^ 1 << k
        else:
            break
    for k in path[:depth]:
        tell(guard, jobs[k], assignment[jobs[k]], origin[jobs[k]])
    if depth < count:
        return NO_ORDER if exact else UNDECIDED, steps
    before = jobs.copy()
    for place in range(count):
        jobs[place] = before[path[place]]
    return ORDERED, steps
