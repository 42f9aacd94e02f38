"""The kernels that keep a live schedule's guard, its spreads' limits and its broken rules."""

from typing import NamedTuple

import numpy as np

from .arrays import NOWHERE, Array, Model
from .jit import helper, kernel, subroutine, wide
from .rules import Guard, breaches, tell
from .spread import DOMAINS, count_of

# A member asks for a limit of one or both of these kinds. 0 is none.
PLAIN, EVEN = 0, 1
# Beside those two stands its selector, which says over which domains an even spread is shared.
SELECTOR = 2
NO_LIMIT = 2**31 - 1
# The entries of `Limits.events`: rules broken now, and how often one got worse or better.
BROKEN, WORSE, EASED, LOOSENED = range(4)

# For each kind of limit: the least asked, how many members ask for just that, and how many ask.
# An even limit is least for a member that also has the `widest` choice of domains. If no one
# member has both, `mixed` is the limit, as found by going through them all.
GROUP = np.dtype(
    [
        ("least", "i4", 2),
        ("at_least", "i4", 2),
        ("asking", "i4", 2),
        ("size", "i4"),
        ("widest", "i4"),
        ("mixed", "i4"),
    ]
)


class Rows(NamedTuple):
    """What some jobs ask, a row for each."""

    demand: Array
    member: Array
    asked: Array

    @classmethod
    def empty(cls, count: int, resources: int = 0, width: int = 0) -> "Rows":
        member, asked = np.full((count, width), -1, np.int32), np.zeros((count, width, 3), np.int32)
        return cls(np.zeros((count, resources)), member, asked)


class Limits(NamedTuple):
    # For each job and each of its spreads, the limits that it asks for.
    asked: Array
    groups: Array
    # For each selector and label, how many of its domains count towards an even spread.
    domains: Array
    events: Array
    # For each resource, whether any job has ever demanded other than a whole number of it.
    fractional: Array


@helper
def _faults(model: Model, guard: Guard, j: int, i: int) -> tuple[int, int]:
    """The broken rules that job j counts in on machine i: those it shares, and its own."""
    selector = model.jobs[j].selector
    own = wide(model.machines[i].draining) + wide(selector > 0 and not model.sets[selector, i])
    return breaches(guard, j, i), own


@kernel
def count_jobs(model: Model, guard: Guard, events: Array, slots: Array, arriving: bool) -> None:
    """Count these jobs in on their machines, or out."""
    for j in slots:
        i = model.jobs[j].home
        if i != NOWHERE:
            before, own = _faults(model, guard, j, i)
            tell(guard, j, NOWHERE if arriving else i, i if arriving else NOWHERE)
            after = breaches(guard, j, i)
            events[BROKEN] += after - before + (own if arriving else -own)
            events[WORSE if arriving else EASED] += max(before, after) + own > 0


@helper
def _domains_for(guard: Guard, limits: Limits, spread: int, asked: Array) -> int:
    """Over how many domains a member's even spread is shared."""
    return max(1, limits.domains[asked[SELECTOR], guard.spreads.label[spread]])


@subroutine
def _ask(guard: Guard, limits: Limits, spread: int, asked: Array, sign: int) -> None:
    """Count a member in or out."""
    group = limits.groups[spread]
    group.size += sign
    for kind in (PLAIN, EVEN):
        if not asked[kind]:
            continue
        first = not group.asking[kind]
        if sign > 0 and (first or asked[kind] < group.least[kind]):
            group.least[kind], group.at_least[kind] = asked[kind], 0
        is_least = asked[kind] == group.least[kind]
        if kind == EVEN:
            domains = _domains_for(guard, limits, spread, asked)
            if sign > 0 and (first or domains > group.widest):
                group.widest, group.at_least[kind] = domains, 0
            is_least &= domains == group.widest
        group.asking[kind] += sign
        group.at_least[kind] += sign * is_least


@helper
def _is_stale(limits: Limits, spread: int) -> bool:
    """Whether the group has members, and none is known to ask for the least limit."""
    group = limits.groups[spread]
    return (group.asking[PLAIN] > 0 >= group.at_least[PLAIN]) or (
        group.asking[EVEN] > 0 >= group.at_least[EVEN]
    )


@helper
def _even_limit(asked: int, size: int, domains: int) -> int:
    return max(asked, (size + domains - 1) // domains)


@helper
def _limit(limits: Limits, spread: int) -> int:
    """The least limit that any member of a spread asks for."""
    group = limits.groups[spread]
    plain = group.least[PLAIN] if group.asking[PLAIN] else NO_LIMIT
    if not group.asking[EVEN]:
        return plain
    if not group.at_least[EVEN]:
        return min(plain, group.mixed)
    return min(plain, _even_limit(group.least[EVEN], group.size, group.widest))


@subroutine
def _count_all(guard: Guard, limits: Limits) -> None:
    """Count every spread's members and what they ask afresh."""
    for group in limits.groups:
        group.size = group.asking[PLAIN] = group.asking[EVEN] = 0
        group.mixed = NO_LIMIT
    for j in range(len(limits.asked)):
        for k, spread in enumerate(guard.spreads.member[j]):
            if spread >= 0:
                _ask(guard, limits, spread, limits.asked[j, k], 1)
    for j in range(len(limits.asked)):
        for k, spread in enumerate(guard.spreads.member[j]):
            asked = limits.asked[j, k]
            if spread >= 0 and asked[EVEN]:
                group = limits.groups[spread]
                domains = _domains_for(guard, limits, spread, asked)
                group.mixed = min(group.mixed, _even_limit(asked[EVEN], group.size, domains))


@kernel
def set_all_limits(guard: Guard, limits: Limits) -> None:
    """Set every spread's limit from what its members ask."""
    _count_all(guard, limits)
    for spread in range(len(limits.groups)):
        guard.spreads.limit[spread] = _limit(limits, spread)


@subroutine
def _update_limit(guard: Guard, limits: Limits, spread: int) -> None:
    """Set one spread's limit, and count the domains in which that breaks or mends it."""
    rule, limit = guard.spreads, _limit(limits, spread)
    old, domain = rule.limit[spread], rule.domain[rule.label[spread]]
    rule.limit[spread] = limit
    # The group's first member and its last change no count but their own.
    if limit == old or max(limit, old) == NO_LIMIT:
        return
    limits.events[LOOSENED] += limit > old
    for i in range(len(domain)):
        count = count_of(rule, guard.table, spread * DOMAINS + i) if domain[i] == i else 0
        limits.events[BROKEN] += wide(count > limit) - wide(count > old)
        limits.events[WORSE if limit < old else EASED] += count > min(limit, old)


@kernel
def swap_rows(guard: Guard, limits: Limits, slots: Array, rows: Rows) -> None:
    """Trade these jobs' rows with `rows`, so that doing it twice changes nothing.

    The jobs must be counted out.
    """
    demand, member, stale = guard.capacities.demand, guard.spreads.member, False
    for n, j in enumerate(slots):
        for r in range(demand.shape[1]):
            demand[j, r], rows.demand[n, r] = rows.demand[n, r], demand[j, r]
            limits.fractional[r] |= demand[j, r] != np.floor(demand[j, r])
        for k in range(member.shape[1]):
            member[j, k], rows.member[n, k] = rows.member[n, k], member[j, k]
            kept, given = limits.asked[j, k], rows.asked[n, k]
            for kind in (PLAIN, EVEN, SELECTOR):
                kept[kind], given[kind] = given[kind], kept[kind]
            if member[j, k] >= 0:
                _ask(guard, limits, member[j, k], limits.asked[j, k], 1)
                stale |= _is_stale(limits, member[j, k])
    for n in range(len(slots)):
        for k, spread in enumerate(rows.member[n]):
            if spread >= 0:
                _ask(guard, limits, spread, rows.asked[n, k], -1)
                stale |= _is_stale(limits, spread)
    if stale:
        _count_all(guard, limits)
    for n, j in enumerate(slots):
        for k in range(member.shape[1]):
            for spread in (member[j, k], rows.member[n, k]):
                if spread >= 0:
                    _update_limit(guard, limits, spread)
