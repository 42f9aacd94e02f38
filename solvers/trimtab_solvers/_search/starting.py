"""Which moves of a plan may start now, beside those that are under way.

The plan comes with waves that heed only the rules. A move may start ahead of its wave if it has
room even after every move of an earlier wave has arrived. So it takes no room that those need, and
the plan can always be finished.
"""

from typing import NamedTuple

import numpy as np

from .._model.arrays import Array
from .._model.jit import helper, kernel, subroutine
from .._model.rules import Guard, keys_of, may_go, tell, tell_copy
from .._model.spread import add_count, count_of, empty_table

# What has become of a move. One that is barred may not start now, but keeps its place.
QUEUED, BARRED, BEGUN = 0, 1, 2
NO_LIMIT = 2**31
# What is noted of each group: how many of its running jobs move, and 1 more than the first wave
# in which one of its jobs has yet to get a machine.
_MOVING, _REPAIR = 1, 2
# A move's rank is its wave, then its urgency, then how many moves its machines have left.
_URGENCIES, _MOVES_LEFT = 2**8, 2**32


class Transfers(NamedTuple):
    """`source` is where a job takes room until it has arrived, and `giver` what it comes out of.

    A forced move has only the latter, and a first placement neither.
    """

    job: Array
    source: Array
    giver: Array
    target: Array
    # A row of keys for each job's groups, and then 0s.
    groups: Array

    def part(self, which: Array) -> "Transfers":
        return Transfers(*(column[which] for column in self))


class Queue(NamedTuple):
    """Moves in the order of their waves."""

    moves: Transfers
    wave: Array
    # Whether a move of a later wave may need the room that this one frees.
    is_awaited: Array
    urgency: Array


class Limits(NamedTuple):
    machines: int
    # The most moves under way into a machine, out of it, and of a group's running jobs.
    per_machine: int
    per_group: int
    repairs_first: bool


def limits_of(machines: int, per_machine: int, per_group: int) -> Limits:
    """0 is no limit."""
    return Limits(machines, int(per_machine) or NO_LIMIT, int(per_group) or NO_LIMIT, per_group > 0)


def _is_entered_later(left: Array, entered: Array, wave: Array) -> Array:
    """For moves that each leave one place and enter one."""
    places, number = np.unique(np.concatenate((left, entered)), return_inverse=True)
    last_wave = np.full(len(places), -1)
    np.maximum.at(last_wave, number[len(left) :], wave)
    return (last_wave[number[: len(left)]] > wave) & (left != entered)


def _awaited(guard: Guard, moves: Transfers, wave: Array) -> Array:
    if not (guard.active and wave.any()):
        return np.zeros(len(wave), bool)
    is_awaited = _is_entered_later(moves.source, moves.target, wave)
    member = guard.spreads.member[moves.job]
    k, column = np.nonzero(member >= 0)
    left, entered = (
        keys_of(guard.spreads, member[k, column], machine[k])
        for machine in (moves.source, moves.target)
    )
    left[moves.source[k] < 0] = -1
    is_awaited[k[_is_entered_later(left, entered, wave[k])]] = True
    return is_awaited


def queue_of(guard: Guard, moves: Transfers, wave: Array) -> Queue:
    """`wave` must not fall. Jobs with no machine go first, and then those that others wait for."""
    is_awaited = _awaited(guard, moves, wave)
    urgency = 2 * (moves.source < 0) + is_awaited
    return Queue(moves, wave.astype(np.int64), is_awaited, urgency.astype(np.int64))


@helper
def _count_ends(ends: Array, moves: Transfers, k: int) -> None:
    """Row 0 counts the moves into each machine, and row 1 those out of it."""
    ends[0, moves.target[k]] += 1
    if moves.giver[k] >= 0:
        ends[1, moves.giver[k]] += 1


@helper
def _has_free_ends(taken: Array, moves: Transfers, k: int, most: int) -> bool:
    giver = moves.giver[k]
    return taken[0, moves.target[k]] < most and (giver < 0 or taken[1, giver] < most)


@helper
def _key(group: int, kind: int) -> int:
    """It is negative, and so is no key of the guard's, in which `count_of` looks too."""
    return -2 * group - kind


@subroutine
def _note(guard: Guard, notes: Array, moves: Transfers, k: int, wave: int) -> None:
    """Count a running job in each of its groups, or note that one has yet to get a machine."""
    row = moves.groups[k]
    for n, group in enumerate(row):
        is_first = group > 0
        for earlier in row[:n]:
            is_first &= earlier != group
        if is_first and moves.source[k] >= 0:
            add_count(notes, _key(group, _MOVING), 1)
        elif is_first and not count_of(guard.spreads, notes, _key(group, _REPAIR)):
            add_count(notes, _key(group, _REPAIR), wave + 1)


@subroutine
def _suits_its_groups(guard: Guard, notes: Array, queue: Queue, k: int, limits: Limits) -> bool:
    """For the move of a running job."""
    for group in queue.moves.groups[k]:
        if count_of(guard.spreads, notes, _key(group, _MOVING)) >= limits.per_group:
            return False
        repair_wave = count_of(guard.spreads, notes, _key(group, _REPAIR)) - 1
        makes_room = queue.is_awaited[k] and repair_wave > queue.wave[k]
        if limits.repairs_first and repair_wave >= 0 and not makes_room:
            return False
    return True


@kernel
def _ready(queue: Queue, status: Array, taken: Array, most: int) -> tuple[Array, Array]:
    """The queued moves whose machines are not busy, and their ranks."""
    moves, left = queue.moves, np.zeros_like(taken)
    for k in range(len(status)):
        if status[k] != BEGUN:
            _count_ends(left, moves, k)
    ready, rank, count = np.empty(len(status), np.int64), np.empty(len(status), np.int64), 0
    for k in range(len(status)):
        if status[k] == QUEUED and _has_free_ends(taken, moves, k, most):
            to_send = left[1, moves.giver[k]] if moves.giver[k] >= 0 else 0
            turn = queue.wave[k] * _URGENCIES - queue.urgency[k]
            rank[count] = turn * _MOVES_LEFT - to_send - left[0, moves.target[k]]
            ready[count], count = k, count + 1
    return ready[:count], rank[:count]


@kernel
def _taken(busy: Transfers, machines: int) -> Array:
    taken = np.zeros((2, machines), np.int64)
    for n in range(len(busy.job)):
        _count_ends(taken, busy, n)
    return taken


@kernel
def _note_all(guard: Guard, notes: Array, busy: Transfers, queue: Queue, status: Array) -> None:
    for n in range(len(busy.job)):
        _note(guard, notes, busy, n, 0)
    for k in range(len(status)):
        if status[k] != BEGUN and queue.moves.source[k] < 0:
            _note(guard, notes, queue.moves, k, queue.wave[k])


class _Start(NamedTuple):
    """What is under way, as the moves are chosen."""

    busy: Transfers
    taken: Array
    notes: Array
    limits: Limits


@kernel
def _choose(guard: Guard, queue: Queue, status: Array, ready: Array, start: _Start) -> Array:
    """Those of the `ready` moves that may start, taken in that order."""
    (busy, taken, notes, limits), moves = start, queue.moves
    for n in range(len(busy.job)):
        tell_copy(guard, busy.job[n], busy.source[n], busy.target[n], 1)
    # Each move that is counted on its target, since it starts or has its room kept.
    is_counted, is_chosen = np.zeros(len(status), np.bool_), np.zeros(len(ready), np.bool_)
    earlier = 0
    for n, k in enumerate(ready):
        while queue.wave[earlier] < queue.wave[k]:
            if status[earlier] != BEGUN and not is_counted[earlier]:
                is_counted[earlier] = True
                tell_copy(
                    guard, moves.job[earlier], moves.target[earlier], moves.source[earlier], 1
                )
            earlier += 1
        j, source, target = moves.job[k], moves.source[k], moves.target[k]
        if not _has_free_ends(taken, moves, k, limits.per_machine):
            continue
        if source >= 0 and not _suits_its_groups(guard, notes, queue, k, limits):
            continue
        if may_go(guard, j, source, target):
            is_counted[k] = is_chosen[n] = True
            tell_copy(guard, j, target, source, 1)
            _count_ends(taken, moves, k)
            _note(guard, notes, moves, k, queue.wave[k])
    for k in range(len(status)):
        if is_counted[k]:
            tell_copy(guard, moves.job[k], moves.target[k], moves.source[k], -1)
    for n in range(len(busy.job)):
        tell_copy(guard, busy.job[n], busy.source[n], busy.target[n], -1)
    return is_chosen


def startable(guard: Guard, queue: Queue, status: Array, busy: Transfers, limits: Limits) -> Array:
    """The positions in the queue of the moves to start now.

    The guard has the queued jobs where they start and the `busy` ones where they are going, and is
    left so. Its table must have room for a second copy of each.
    """
    taken = _taken(busy, limits.machines)
    ready, rank = _ready(queue, status, taken, limits.per_machine)
    if not len(ready):
        return ready
    ready = ready[np.argsort(rank, kind="stable")]
    notes = empty_table(queue.moves.groups.size + busy.groups.size)
    if limits.per_group != NO_LIMIT:
        _note_all(guard, notes, busy, queue, status)
    chosen = ready[_choose(guard, queue, status, ready, _Start(busy, taken, notes, limits))]
    is_deadlocked = not (len(chosen) or len(busy.job) or (status == BARRED).any())
    if is_deadlocked and limits.repairs_first:
        # The jobs with no machine need the room of their group's others, in some roundabout way.
        return startable(guard, queue, status, busy, limits._replace(repairs_first=False))[:1]
    return chosen


@kernel
def shift(guard: Guard, jobs: Array, sources: Array, targets: Array) -> None:
    """Tell the guard that these moves have ended."""
    for k, j in enumerate(jobs):
        tell(guard, j, sources[k], targets[k])
