"""Capacities and spreads, and the guard that every search asks and tells about its moves.

Selectors and drains depend on no other job, so the model itself keeps those.
"""

from typing import NamedTuple

import numpy as np

from .arrays import NO_JOB, NOWHERE, Array
from .capacity import SUM, Capacities, has_room, overdrawn, use
from .jit import helper, kernel
from .numerics import DRIFT, ROUNDING
from .spread import (
    DOMAINS,
    Spreads,
    add_count,
    count_copy,
    count_of,
    crowded_spread,
    empty_table,
    key_of,
    overcrowded,
)

NO_ALLOWANCES = np.zeros((0, 2), np.int64)
_NONE = np.zeros(0, np.int32)


class Rules(NamedTuple):
    capacities: Capacities
    spreads: Spreads
    # The machine that each job runs on before the plan, or NOWHERE. Unlike its home, a job keeps
    # this when it has to leave. It is empty until a solve begins.
    origin: Array = _NONE
    # Whether only those assignments count whose moves have an order that stops no job.
    keep_running: bool = False
    # If a search has other `capacities` than the machines, theirs. Moves are ordered by those.
    real: Capacities | None = None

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


_NO_ROWS, _NO_KEYS = _NONE.reshape(0, 0), np.zeros(0, np.int64)
_NO_SPREADS = Spreads(_NO_ROWS, _NONE, _NONE, _NO_ROWS, NO_ALLOWANCES, empty_table(0), _NO_KEYS)
NO_RULES = Rules(Capacities(np.zeros((0, 0)), np.zeros((0, 0))), _NO_SPREADS)
_UNGUARDED = Guard(False, NO_RULES.capacities, _NO_SPREADS, np.zeros((2, 0, 0)), empty_table(0))


@helper
def may_go(guard: Guard, j: int, source: int, i: int) -> bool:
    """Whether job j may go to machine i now, from `source` or from nowhere."""
    if not guard.active:
        return True
    if not has_room(guard.capacities, guard.used, j, i, NO_JOB):
        return False
    return crowded_spread(guard.spreads, guard.table, j, source, i) < 0


@helper
def _count(guard: Guard, j: int, i: int, sign: int) -> None:
    if guard.active and i != NOWHERE:
        use(guard.capacities, guard.used, j, i, sign)
        count_copy(guard.spreads, guard.table, j, i, NOWHERE, sign)


@helper
def tell(guard: Guard, j: int, source: int, i: int) -> None:
    """Job j went from `source` to i, and either may be NOWHERE."""
    _count(guard, j, source, -1)
    _count(guard, j, i, 1)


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


@helper
def eases(guard: Guard, j: int, source: int, i: int) -> bool:
    """Whether job j's move from `source` to i takes it out of a broken rule."""
    if not guard.active:
        return False
    if overdrawn(guard.capacities, guard.used, j, source):
        return True
    for spread in guard.spreads.member[j]:
        if spread >= 0:
            key = key_of(guard.spreads, spread, source)
            crowded = count_of(guard.spreads, guard.table, key) > guard.spreads.limit[spread]
            if crowded and key != key_of(guard.spreads, spread, i):
                return True
    return False


@kernel
def _fill(guard: Guard, assignment: Array) -> None:
    """Count every job of this assignment into an empty guard.

    First the allowances of broken spreads come off, and the jobs that are counted outside it too.
    """
    for c in range(len(guard.spreads.allowances)):
        add_count(guard.table, guard.spreads.allowances[c, 0], guard.spreads.allowances[c, 1])
    for key in guard.spreads.counted:
        add_count(guard.table, key, -1)
    for j in range(len(assignment)):
        tell(guard, j, NOWHERE, assignment[j])


def guard_of(rules: Rules, assignment: Array, spare: int = 0) -> Guard:
    """`spare` is how many jobs may also be counted in a second place."""
    if not rules.active:
        return _UNGUARDED
    capacities, spreads = rules.capacities, rules.spreads
    memberships = spreads.member.size + spare * spreads.member.shape[1]
    table = empty_table(memberships + len(spreads.allowances) + len(spreads.counted))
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
    """For each job in a crowded domain: the key of its spread there, and the jobs too many."""
    member, size = guard.spreads.member, 0
    found = np.empty((member.size, 2), np.int64)
    for j, i in enumerate(assignment):
        for spread in member[j]:
            if spread >= 0 and i >= 0:
                key = key_of(guard.spreads, spread, i)
                excess = count_of(guard.spreads, guard.table, key) - guard.spreads.limit[spread]
                if excess > 0:
                    found[size, 0], found[size, 1], size = key, excess, size + 1
    return found[:size].copy()


def broken_in(guard: Guard, assignment: Array) -> Broken:
    """Of the rules that these jobs count in. The guard must hold just this assignment."""
    if not guard.active:
        return Broken(NO_ALLOWANCES, NO_ALLOWANCES)
    used = guard.used[SUM]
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
    room = np.maximum(rules.capacities.room, guard.used[SUM] * (1 + ROUNDING))
    allowances = np.concatenate((rules.spreads.allowances, broken.spreads * [1, -1]))
    return rules._replace(
        capacities=rules.capacities._replace(room=room),
        spreads=rules.spreads._replace(allowances=allowances),
    )


def with_capacities(rules: Rules, capacities: Capacities) -> Rules:
    """Rules for a search that keeps other capacities in the end than moves must on the way."""
    return rules._replace(capacities=capacities, real=rules.real or rules.capacities)


def on_the_way(rules: Rules, origin: Array) -> Rules:
    """What must hold while jobs move from `origin`: no real rule gets worse than it was there."""
    return allowing(rules._replace(capacities=rules.real or rules.capacities), origin)


def starting_from(rules: Rules, origin: Array, keep_running: bool) -> Rules:
    return rules._replace(origin=origin, keep_running=keep_running) if rules.active else rules


def for_jobs(rules: Rules, jobs: Array) -> Rules:
    if not rules.active:
        return rules
    return rules._replace(
        capacities=rules.capacities._replace(demand=rules.capacities.demand[jobs]),
        spreads=rules.spreads._replace(member=rules.spreads.member[jobs]),
        origin=rules.origin[jobs] if len(rules.origin) else rules.origin,
    )


def keys_of(spreads: Spreads, spread: Array, machine: Array) -> Array:
    return spread.astype(np.int64) * DOMAINS + spreads.domain[spreads.label[spread], machine]


def binding(rules: Rules, usable: Array) -> Rules:
    """Without the resources and the spreads that no assignment to these machines could break."""
    if not rules.active:
        return rules
    (demand, room), spreads = rules.capacities, rules.spreads
    scarce = demand.sum(0) * (1 + DRIFT) > room[usable].min(0, initial=np.inf)
    if not scarce.all():
        demand, room = (np.ascontiguousarray(table[:, scarce]) for table in (demand, room))
    size = np.bincount(spreads.member[spreads.member >= 0], minlength=len(spreads.limit))
    member = np.where(np.append(size > spreads.limit, False)[spreads.member], spreads.member, -1)
    spreads = spreads._replace(member=member if (member >= 0).any() else member[:, :0].copy())
    rules = rules._replace(capacities=Capacities(demand, room), spreads=spreads)
    return rules if rules.active else NO_RULES


def for_machines(rules: Rules, machines: Array) -> Rules:
    """The rules on these machines alone, renumbered in order."""
    if not rules.active:
        return rules
    capacities, spreads = rules.capacities, rules.spreads
    domain = [np.unique(row[machines], return_inverse=True)[1] for row in spreads.domain]
    # A job that comes from another machine takes no room on these until it arrives.
    number = np.full(len(capacities.room) + 1, NOWHERE, np.int32)
    number[machines] = np.arange(len(machines))
    return rules._replace(
        capacities=capacities._replace(room=capacities.room[machines]),
        spreads=spreads._replace(
            domain=np.array(domain, np.int32).reshape(len(domain), len(machines))
        ),
        origin=number[rules.origin],
    )
