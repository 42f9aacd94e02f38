"""For a search that may stop no job: whether a change leaves its moves with an order.

A moving job is counted on both of its machines. A move is *clear* if its target is within the
rules even so, since all that is coming there then fits beside all that has yet to leave. Making a
clear move frees its source and harms no other move. So a plan has an order if each of its moves
is clear once some clear ones are made. A job that is not running can always be placed last.
"""

from typing import NamedTuple

import numpy as np

from .._model.arrays import NOWHERE, Array
from .._model.capacity import overdrawn
from .._model.jit import helper, kernel, subroutine
from .._model.lists import NO_LISTS, Lists, rows_by_key, span
from .._model.rules import NO_RULES, Guard, Rules, breaches, guard_of, on_the_way, tell_copy
from .._model.spread import count_of, key_of

# A move may wait for any number of others, but only so many are asked what they wait for in turn.
_MOST_FOLLOWED = 64
_UNSEEN, _AWAITED, _MADE = 0, 1, 2


class Transit(NamedTuple):
    active: bool
    origin: Array
    # Where each running job is going; NOWHERE if it stays.
    target: Array
    guard: Guard
    # The jobs that run on each machine before the plan, and those of each spread.
    on_machine: Lists
    in_spread: Lists
    # Scratch space: the moves that one waits for, and how far each job's has got.
    awaited: Array
    stage: Array


_NONE = np.zeros(0, np.int32)
ANY_ORDER = Transit(
    False, _NONE, _NONE, guard_of(NO_RULES, _NONE), NO_LISTS, NO_LISTS, _NONE, _NONE
)


@subroutine
def reroute(transit: Transit, j: int, i: int) -> None:
    """Job j now ends on machine i. Nowhere counts as staying."""
    origin = transit.origin[j]
    if origin >= 0:
        tell_copy(transit.guard, j, transit.target[j], origin, -1)
        transit.target[j] = NOWHERE if i == origin else i
        tell_copy(transit.guard, j, transit.target[j], origin, 1)


@kernel
def _follow(transit: Transit, assignment: Array) -> None:
    """Send each running job on its way to where this assignment has it."""
    for j, i in enumerate(assignment):
        if i != transit.origin[j]:
            reroute(transit, j, i)


def transit_of(rules: Rules, assignment: Array) -> Transit:
    if not rules.keep_running:
        return ANY_ORDER
    origin, jobs = rules.origin, len(assignment)
    guard = guard_of(on_the_way(rules, origin), origin, spare=jobs)
    on_machine = rows_by_key(origin, len(rules.capacities.room))
    in_spread = rows_by_key(rules.spreads.member, len(rules.spreads.limit))
    target, awaited = np.full(jobs, NOWHERE, np.int32), np.empty(jobs, np.int32)
    stage = np.full(jobs, _UNSEEN, np.int32)
    transit = Transit(True, origin, target, guard, on_machine, in_spread, awaited, stage)
    _follow(transit, assignment.astype(np.int32))
    return transit


@helper
def _end_of(transit: Transit, j: int) -> int:
    return transit.target[j] if transit.target[j] >= 0 else transit.origin[j]


@helper
def _await(transit: Transit, j: int, count: int) -> int:
    if transit.target[j] < 0 or transit.stage[j] != _UNSEEN:
        return count
    transit.awaited[count], transit.stage[j] = j, _AWAITED
    return count + 1


@helper
def _await_departures(transit: Transit, j: int, count: int) -> int:
    """List the moves that would free what job j lacks where it ends. Returns the list's length."""
    guard, i = transit.guard, _end_of(transit, j)
    if overdrawn(guard.capacities, guard.used, j, i):
        for k in transit.on_machine.items[span(transit.on_machine, i)]:
            count = _await(transit, k, count)
    for spread in guard.spreads.member[j]:
        if spread < 0:
            continue
        key = key_of(guard.spreads, spread, i)
        if count_of(guard.spreads, guard.table, key) > guard.spreads.limit[spread]:
            for k in transit.in_spread.items[span(transit.in_spread, spread)]:
                origin = transit.origin[k]
                if origin >= 0 and key_of(guard.spreads, spread, origin) == key:
                    count = _await(transit, k, count)
    return count


@helper
def _is_clear(transit: Transit, j: int) -> bool:
    return breaches(transit.guard, j, _end_of(transit, j)) == 0


@helper
def _count_at_origin(transit: Transit, j: int, sign: int) -> None:
    tell_copy(transit.guard, j, transit.origin[j], transit.target[j], sign)


@subroutine
def gets_clear(transit: Transit, j: int) -> bool:
    """Whether job j has room where it ends, once the moves that it waits for have been made.

    It follows only so many of those, so false may also mean that it gave up.
    """
    if transit.origin[j] < 0 or _is_clear(transit, j):
        return True
    transit.awaited[0], transit.stage[j] = j, _AWAITED
    count, followed = 1, 0
    while followed < min(count, _MOST_FOLLOWED):
        count = _await_departures(transit, transit.awaited[followed], count)
        followed += 1
    progress = True
    while progress and not _is_clear(transit, j):
        progress = False
        for k in transit.awaited[count - 1 : 0 : -1]:
            if transit.stage[k] == _AWAITED and _is_clear(transit, k):
                _count_at_origin(transit, k, -1)
                transit.stage[k], progress = _MADE, True
    clear = _is_clear(transit, j)
    for k in transit.awaited[:count]:
        if transit.stage[k] == _MADE:
            _count_at_origin(transit, k, 1)
        transit.stage[k] = _UNSEEN
    return clear


@helper
def keeps_order(transit: Transit, j: int, source: int, i: int) -> bool:
    """Whether job j may end on machine i and not on `source`. If so, the transit is told."""
    if not transit.active:
        return True
    reroute(transit, j, i)
    if gets_clear(transit, j):
        return True
    reroute(transit, j, source)
    return False
