"""Capacities and spreads, and the guard that every search asks and tells about its moves.

Selectors and drains depend on no other job, so the model itself keeps those.
"""

from typing import NamedTuple

import numpy as np

from .arrays import NOWHERE, Array
from .capacity import Capacities, has_room, overdrawn, use
from .jit import helper, kernel, wide
from .numerics import ROUNDING
from .spread import (
    DOMAINS,
    Spreads,
    add_count,
    count_copy,
    count_of,
    crowded_spread,
    empty_table,
    join,
    key_of,
    overcrowded,
)

NO_CREDITS = np.zeros((0, 2), np.int64)
_NONE = np.zeros(0, np.int32)


class Rules(NamedTuple):
    capacities: Capacities
    spreads: Spreads
    # The machine that each job runs on before the plan, or NOWHERE. Unlike its home, a job keeps
    # this when it has to leave. It is empty until a solve begins.
    origin: Array = _NONE
    # Whether only those assignments count whose moves have an order that stops no job.
    keep_running: bool = False

    @property
    def active(self) -> bool:
        return bool(self.capacities.demand.size or self.spreads.member.size)


class Guard(NamedTuple):
    """Some rules, and what the jobs placed so far take up of them."""

    active: bool
    capacities: Capacities
    spreads: Spreads
    used: Array
    table: Array


NO_RULES = Rules(
    Capacities(np.zeros((0, 0)), np.zeros((0, 0))),
    Spreads(
        _NONE.reshape(0, 0),
        _NONE,
        _NONE,
        _NONE.reshape(0, 0),
        NO_CREDITS,
        empty_table(0),
        np.zeros(0, np.int64),
    ),
)
_UNGUARDED = Guard(
    False, NO_RULES.capacities, NO_RULES.spreads, np.zeros((2, 0, 0)), empty_table(0)
)


@helper
def may_go(guard: Guard, j: int, source: int, i: int) -> bool:
    """Whether job j may go to machine i now, from `source` or from nowhere."""
    if not guard.active:
        return True
    if not has_room(guard.capacities, guard.used, j, i, wide(-1)):
        return False
    return crowded_spread(guard.spreads, guard.table, j, source, i) < 0


@helper
def tell(guard: Guard, j: int, source: int, i: int) -> None:
    """Job j went from `source` to i, and either may be nowhere."""
    for machine, sign in ((wide(source), wide(-1)), (wide(i), wide(1))):
        if guard.active and machine >= 0:
            use(guard.capacities, guard.used, j, machine, sign)
            join(guard.spreads, guard.table, j, machine, sign)


@helper
def tell_copy(guard: Guard, j: int, i: int, other: int, sign: int) -> None:
    """Add or drop the copy on machine i, if that is one, of a job that is on `other` too."""
    if guard.active and i >= 0:
        use(guard.capacities, guard.used, j, i, sign)
        count_copy(guard.spreads, guard.table, j, i, other, sign)


@helper
def breaches(guard: Guard, j: int, i: int) -> int:
    """How many of the rules that job j counts in on machine i are broken."""
    if not guard.active:
        return 0
    return overdrawn(guard.capacities, guard.used, j, i) + overcrowded(
        guard.spreads, guard.table, j, i
    )


@kernel
def _fill(guard: Guard, assignment: Array) -> None:
    for c in range(len(guard.spreads.credits)):
        add_count(guard.table, guard.spreads.credits[c, 0], guard.spreads.credits[c, 1])
    for key in guard.spreads.counted:
        add_count(guard.table, key, wide(-1))
    for j in range(len(assignment)):
        tell(guard, j, wide(-1), wide(assignment[j]))


def guard_of(rules: Rules, assignment: Array, spare: int = 0) -> Guard:
    """`spare` is how many jobs may also be counted in a second place."""
    if not rules.active:
        return _UNGUARDED
    capacities, spreads = rules.capacities, rules.spreads
    memberships = spreads.member.size + spare * spreads.member.shape[1]
    table = empty_table(memberships + len(spreads.credits) + len(spreads.counted))
    guard = Guard(True, capacities, spreads, np.zeros((2, *capacities.room.shape)), table)
    _fill(guard, assignment)
    return guard


class Broken(NamedTuple):
    """Rows of machine and resource, and rows of a spread's key and its jobs too many."""

    capacities: Array
    spreads: Array

    @property
    def total(self) -> int:
        return len(self.capacities) + len(self.spreads)


@kernel
def _excesses(guard: Guard, assignment: Array) -> Array:
    member, size = guard.spreads.member, 0
    found = np.empty((member.size, 2), np.int64)
    for j, i in enumerate(assignment):
        for spread in member[j]:
            if spread >= 0 and i >= 0:
                key = key_of(guard.spreads, spread, wide(i))
                excess = count_of(guard.spreads, guard.table, key) - guard.spreads.limit[spread]
                if excess > 0:
                    found[size, 0], found[size, 1], size = key, excess, size + 1
    return found[:size].copy()


def broken_in(guard: Guard, assignment: Array) -> Broken:
    """Of the rules that these jobs count in. The guard must hold just this assignment."""
    if not guard.active:
        return Broken(NO_CREDITS, NO_CREDITS)
    used = guard.used[0]
    over = np.argwhere((used > guard.capacities.room) & (used > 0))
    crowded = _excesses(guard, assignment)
    return Broken(over, np.unique(crowded, axis=0) if len(crowded) else crowded)


def is_legal(rules: Rules, assignment: Array) -> bool:
    return not (rules.active and broken_in(guard_of(rules, assignment), assignment).total)


def allowing(rules: Rules, assignment: Array) -> Rules:
    """The rules, eased just so far that this assignment keeps them. The same object if it does."""
    guard = guard_of(rules, assignment)
    if not (broken := broken_in(guard, assignment)).total:
        return rules
    room = np.maximum(rules.capacities.room, guard.used[0] * (1 + ROUNDING))
    credits = np.concatenate((rules.spreads.credits, broken.spreads * [1, -1]))
    return rules._replace(
        capacities=rules.capacities._replace(room=room),
        spreads=rules.spreads._replace(credits=credits),
    )


def starting_from(rules: Rules, origin: Array, keep_running: bool) -> Rules:
    return rules._replace(origin=origin, keep_running=keep_running) if rules.active else rules


def for_jobs(rules: Rules, jobs: Array) -> Rules:
    if not rules.active:
        return rules
    return rules._replace(
        capacities=rules.capacities._replace(demand=rules.capacities.demand[jobs]),
        spreads=rules.spreads._replace(member=rules.spreads.member[jobs]),
        origin=rules.origin[jobs],
    )


def keys_of(spreads: Spreads, spread: Array, machine: Array) -> Array:
    return spread.astype(np.int64) * DOMAINS + spreads.domain[spreads.label[spread], machine]


def for_pool(rules: Rules, jobs: Array, machines: Array) -> Rules:
    """For jobs that keep to these machines, less the spreads that so few could never break."""
    if not rules.active:
        return rules
    capacities, spreads, origin, keep_running = for_jobs(rules, jobs)
    size = np.bincount(spreads.member[spreads.member >= 0], minlength=len(spreads.limit))
    member = np.where(np.append(size > spreads.limit, False)[spreads.member], spreads.member, -1)
    domain = [np.unique(row[machines], return_inverse=True)[1] for row in spreads.domain]
    spreads = spreads._replace(
        member=member if (member >= 0).any() else member[:, :0].copy(),
        domain=np.array(domain, np.int32).reshape(-1, len(machines)),
    )
    # A job that comes from outside the pool takes no room in it until it arrives.
    number = np.full(len(capacities.room) + 1, NOWHERE, np.int32)
    number[machines] = np.arange(len(machines))
    capacities = capacities._replace(room=capacities.room[machines])
    part = Rules(capacities, spreads, number[origin], keep_running)
    return part if part.active else NO_RULES
