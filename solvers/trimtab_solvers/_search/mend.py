"""Seating the jobs that wait or break a rule, if need be by shifting others out of their way."""

from typing import NamedTuple

import numpy as np

from .._model.arrays import (
    Array,
    Model,
    is_misplaced,
    is_stuck,
    option,
    option_count,
    price,
    time_on,
)
from .._model.capacity import overdrawn
from .._model.jit import helper, kernel, subroutine, wide
from .._model.rules import Guard, breaches, may_go, tell
from .._model.spread import count_of, crowded_spread, key_of
from .dice import draw
from .seats import legal_seat
from .transit import Transit, gets_clear, keeps_order, reroute

# One chain of ejections: its most moves, the machines tried for each, and the jobs put off one.
_LONGEST_CHAIN, _MACHINES_TRIED, _MOST_EJECTED = 120, 12, 4
# A job that has been seated in a chain stays for this many steps.
_TABU = 6


class Floor(NamedTuple):
    """Where the jobs are. `head`, `before` and `after` link each machine's jobs."""

    where: Array
    load: Array
    head: Array
    before: Array
    after: Array
    # The moves of the chain in hand, as rows of a job and where it was; and the jobs it ejected.
    journal: Array
    ejected: Array
    # The size of each job beside the machines' resources, from 0 to about 1.
    bulk: Array
    transit: Transit


class Purse(NamedTuple):
    """One number each: the cost that may still be spent, and the machines that may be looked at."""

    budget: Array
    effort: Array
    # Set if a move was left out for want of budget.
    blocked: Array


def floor_of(assignment: Array, load: Array, bulk: Array, transit: Transit) -> Floor:
    before, after = np.full((2, len(assignment)), -1)
    rows = (_LONGEST_CHAIN + 1) * (_MOST_EJECTED + 2)
    journal, ejected = np.empty((rows, 2), np.int64), np.empty(rows, np.int64)
    floor = Floor(
        assignment.copy(),
        load,
        np.full(len(load), -1),
        before,
        after,
        journal,
        ejected,
        bulk,
        transit,
    )
    _link_all(floor)
    return floor


@helper
def _link(floor: Floor, j: int, i: int) -> None:
    floor.before[j], floor.after[j] = -1, floor.head[i]
    if floor.head[i] >= 0:
        floor.before[floor.head[i]] = j
    floor.head[i] = j


@kernel
def _link_all(floor: Floor) -> None:
    for j in range(len(floor.where)):
        if floor.where[j] >= 0:
            _link(floor, j, wide(floor.where[j]))


@subroutine
def _put(model: Model, guard: Guard, floor: Floor, j: int, i: int) -> float:
    """Move job j to machine i, or to nowhere. Returns what that adds to the cost."""
    source = wide(floor.where[j])
    if source >= 0:
        floor.load[source] -= time_on(model, j, source)
        if floor.before[j] >= 0:
            floor.after[floor.before[j]] = floor.after[j]
        else:
            floor.head[source] = floor.after[j]
        if floor.after[j] >= 0:
            floor.before[floor.after[j]] = floor.before[j]
    if i >= 0:
        floor.load[i] += time_on(model, j, i)
        _link(floor, j, i)
    tell(guard, j, source, i)
    if floor.transit.active:
        reroute(floor.transit, j, i)
    floor.where[j] = i
    return price(model.jobs[j], i) - price(model.jobs[j], source)


@helper
def _jitter(dice: Array) -> float:
    """A factor from 1 to 2, so that a chain that failed is not tried again as it was."""
    return 1 + draw(dice, wide(64)) / 64


@helper
def _relief(guard: Guard, j: int, i: int, k: int) -> float:
    """How much of what job j lacks on machine i the job k there would free."""
    relief, demand = 0.0, guard.capacities.demand
    for r in range(demand.shape[1]):
        lack = guard.used[0, i, r] + demand[j, r] - guard.capacities.room[i, r]
        if demand[j, r] > 0 and lack > 0:
            relief += min(1.0, demand[k, r] / lack)
    return relief


@helper
def _in_the_way(
    model: Model, guard: Guard, floor: Floor, j: int, i: int, size: int, dice: Array
) -> int:
    """A job that keeps j off machine i and may be ejected, or -1. The chain has `size` moves."""
    spread = crowded_spread(guard.spreads, guard.table, j, wide(-1), i)
    best, most = -1, 0.0
    for host in range(len(floor.head) if spread >= 0 and guard.spreads.label[spread] else 1):
        host = host if spread >= 0 and guard.spreads.label[spread] else i
        if spread >= 0 and key_of(guard.spreads, spread, host) != key_of(guard.spreads, spread, i):
            continue
        k = floor.head[host]
        while k >= 0:
            relief = _relief(guard, j, i, k) if spread < 0 else 0.0
            for own in guard.spreads.member[k]:
                relief += spread >= 0 and own == spread
            # A small job finds another seat most easily.
            worth = relief / (floor.bulk[k] + floor.bulk[j] + 1 / 1024) * _jitter(dice)
            for step in range(max(0, size - _TABU), size if worth > most else 0):
                worth *= floor.journal[step, 0] != k
            if worth > most and not is_stuck(model.jobs[k]):
                best, most = k, worth
            k = floor.after[k]
    return best


@helper
def _hardship(guard: Guard, j: int, i: int) -> float:
    """How far machine i is from taking job j; infinite if it never could."""
    hardship = 1.0 if crowded_spread(guard.spreads, guard.table, j, wide(-1), i) >= 0 else 0.0
    for r in range(guard.used.shape[2]):
        demand, room = guard.capacities.demand[j, r], guard.capacities.room[i, r]
        if demand > 0:
            hardship += (
                max(0.0, guard.used[0, i, r] + demand - room) / demand if demand <= room else np.inf
            )
    return hardship


@helper
def _easiest_machine(model: Model, guard: Guard, j: int, avoided: int, dice: Array) -> int:
    best, least, count = -1, np.inf, option_count(model, j)
    start, tried = draw(dice, count), 0
    for k in range(count):
        i, time = option(model, j, (start + k) % count)
        hardship = _hardship(guard, j, i) if time < np.inf and i != avoided else np.inf
        tried += hardship < np.inf
        hardship *= _jitter(dice)
        if hardship < least:
            best, least = i, hardship
        if tried == _MACHINES_TRIED:
            break
    return best


@helper
def _log(floor: Floor, size: int, j: int) -> int:
    floor.journal[size, 0], floor.journal[size, 1] = j, floor.where[j]
    return size + 1


@helper
def _has_order(floor: Floor, size: int) -> bool:
    """Whether the chain in hand, of `size` moves, can be made with no job stopped, if it must."""
    if floor.transit.active:
        for step in range(size):
            if not gets_clear(floor.transit, floor.journal[step, 0]):
                return False
    return True


@helper
def _chain(
    model: Model, guard: Guard, floor: Floor, weights: Array, first: int, purse: Purse, dice: Array
) -> bool:
    """Seat a job elsewhere, and then each job that it ejects. If one is left over, undo it all."""
    origin, size = wide(floor.where[first]), _log(floor, wide(0), first)
    cost = _put(model, guard, floor, first, wide(-1))
    floor.ejected[0], pending = first, 1
    for _ in range(_LONGEST_CHAIN):
        if not pending or purse.effort[0] < 0:
            break
        j = floor.ejected[pending - 1]
        purse.effort[0] -= option_count(model, j) + len(floor.where) // len(floor.load) + 20
        # A job must not go back to where a selector or a drain is against it.
        home = wide(model.jobs[j].home)
        avoided = (
            home if home >= 0 and is_misplaced(model, j, home) else origin if j == first else -1
        )
        i = legal_seat(model, guard, weights, j, wide(-1), floor.load, 0.0, j >= 0)
        if i < 0 or i == avoided:
            i = _easiest_machine(model, guard, j, avoided, dice)
        pending -= 1
        for _ in range(_MOST_EJECTED if i >= 0 else 0):
            if may_go(guard, j, wide(-1), i):
                break
            k = _in_the_way(model, guard, floor, j, i, size, dice)
            if k < 0:
                break
            size = _log(floor, size, k)
            cost += _put(model, guard, floor, k, wide(-1))
            floor.ejected[pending], pending = k, pending + 1
        if i < 0 or not may_go(guard, j, wide(-1), i):
            pending += 1
            break
        size = _log(floor, size, j)
        cost += _put(model, guard, floor, j, i)
    complete = not pending and _has_order(floor, size)
    if complete and cost <= purse.budget[0]:
        purse.budget[0] -= cost
        return True
    purse.blocked[0] |= complete
    for step in range(size - 1, -1, -1):
        _put(model, guard, floor, floor.journal[step, 0], floor.journal[step, 1])
    return False


@helper
def _needs_a_seat(model: Model, guard: Guard, j: int, i: int) -> bool:
    return i < 0 or is_misplaced(model, j, i) or breaches(guard, j, i) > 0


@kernel
def in_need(model: Model, guard: Guard, assignment: Array, jobs: Array) -> Array:
    """Those of these jobs that wait, or that count in a broken rule and may move."""
    marks = np.empty(len(jobs), np.bool_)
    for k, j in enumerate(jobs):
        marks[k] = _needs_a_seat(model, guard, j, wide(assignment[j])) and not is_stuck(
            model.jobs[j]
        )
    return jobs[marks]


@kernel
def seat_directly(
    model: Model,
    guard: Guard,
    floor: Floor,
    weights: Array,
    jobs: Array,
    level: float,
    by_room: bool,
    purse: Purse,
) -> None:
    """Move each of these jobs that is still in need, if it has a seat as things stand."""
    for j in jobs:
        source = wide(floor.where[j])
        if _needs_a_seat(model, guard, j, source):
            i = legal_seat(model, guard, weights, j, source, floor.load, level, by_room)
            if i < 0 or is_misplaced(model, j, i) or not _mends(model, guard, j, source, i):
                i = _seat_that_mends(model, guard, floor, j, source) if i >= 0 else -1
            if (
                i >= 0
                and price(model.jobs[j], i) - price(model.jobs[j], source) > purse.budget[0]
                and source >= 0
            ):
                purse.blocked[0] = True
            elif i >= 0 and keeps_order(floor.transit, j, source, i):
                purse.budget[0] -= _put(model, guard, floor, j, i)


@helper
def _mends(model: Model, guard: Guard, j: int, source: int, i: int) -> bool:
    """A move within a crowded domain mends nothing."""
    if source < 0 or is_misplaced(model, j, source) or not guard.active:
        return True
    if overdrawn(guard.capacities, guard.used, j, source):
        return True
    for spread in guard.spreads.member[j]:
        if spread >= 0:
            key = key_of(guard.spreads, spread, source)
            crowded = count_of(guard.spreads, guard.table, key) > guard.spreads.limit[spread]
            if crowded and key != key_of(guard.spreads, spread, i):
                return True
    return False


@helper
def _seat_that_mends(model: Model, guard: Guard, floor: Floor, j: int, source: int) -> int:
    best, soonest = -1, np.inf
    for k in range(option_count(model, j)):
        i, time = option(model, j, k)
        if floor.load[i] + time < soonest and i != source and not is_misplaced(model, j, i):  # noqa: SIM102
            if _mends(model, guard, j, source, i) and may_go(guard, j, source, i):
                best, soonest = i, floor.load[i] + time
    return best


@kernel
def seat_by_chains(
    model: Model,
    guard: Guard,
    floor: Floor,
    weights: Array,
    jobs: Array,
    purse: Purse,
    dice: Array,
    alarm: Array,
) -> int:
    """Returns how many of these jobs got a seat."""
    seated = 0
    for j in jobs:
        if alarm[0] or purse.effort[0] < 0:
            break
        if _needs_a_seat(model, guard, j, wide(floor.where[j])):
            seated += _chain(model, guard, floor, weights, j, purse, dice)
    return seated
