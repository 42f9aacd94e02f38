"""The kernels that keep a live schedule's guard, its spreads' limits and its broken rules."""

from typing import NamedTuple

import numpy as np

from .._model.arrays import Array, Model, option, option_count, time_on
from .._model.jit import helper, kernel, subroutine, wide
from .._model.rules import Guard, breaches, may_go, tell
from .._model.spread import DOMAINS, count_of
from .._search.seats import legal_seat

# A member asks for a limit of one or both of these kinds. 0 is none.
PLAIN, EVEN = 0, 1
# Beside those two stands its selector, which says over which domains an even spread is shared.
SELECTOR = 2
NO_LIMIT = 2**31 - 1
# The entries of `Tally.events`: rules broken now, and how often one got worse or better.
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


class Tally(NamedTuple):
    # For each job and each of its spreads, the limits that it asks for.
    asked: Array
    groups: Array
    # For each selector and label, how many of its domains count towards an even spread.
    domains: Array
    events: Array


@helper
def _faults(model: Model, guard: Guard, j: int, i: int) -> tuple[int, int]:
    """The broken rules that job j counts in on machine i: those it shares, and its own."""
    selector = model.jobs[j].selector
    own = wide(model.machines[i].draining) + wide(selector > 0 and not model.sets[selector, i])
    return breaches(guard, j, i), own


@kernel
def book(model: Model, guard: Guard, events: Array, slots: Array, arriving: bool) -> None:
    """Count these jobs in on their machines, or out."""
    for j in slots:
        i = wide(model.jobs[j].home)
        if i >= 0:
            before, own = _faults(model, guard, j, i)
            tell(guard, j, -1 if arriving else i, i if arriving else -1)
            after = breaches(guard, j, i)
            events[BROKEN] += after - before + (own if arriving else -own)
            events[WORSE if arriving else EASED] += max(before, after) + own > 0


@helper
def _domains_for(guard: Guard, tally: Tally, spread: int, asked: Array) -> int:
    return max(1, tally.domains[asked[SELECTOR], guard.spreads.label[spread]])


@subroutine
def _ask(guard: Guard, tally: Tally, spread: int, asked: Array, sign: int) -> None:
    """Count a member in or out."""
    group = tally.groups[spread]
    group.size += sign
    for kind in (PLAIN, EVEN):
        if not asked[kind]:
            continue
        first = not group.asking[kind]
        if sign > 0 and (first or asked[kind] < group.least[kind]):
            group.least[kind], group.at_least[kind] = asked[kind], 0
        is_least = asked[kind] == group.least[kind]
        if kind == EVEN:
            domains = _domains_for(guard, tally, spread, asked)
            if sign > 0 and (first or domains > group.widest):
                group.widest, group.at_least[kind] = domains, 0
            is_least &= domains == group.widest
        group.asking[kind] += sign
        group.at_least[kind] += sign * is_least


@helper
def _is_stale(tally: Tally, spread: int) -> bool:
    """Whether the group has members, and none is known to ask for the least limit."""
    group = tally.groups[spread]
    return (group.asking[PLAIN] > 0 >= group.at_least[PLAIN]) or (
        group.asking[EVEN] > 0 >= group.at_least[EVEN]
    )


@helper
def _even_limit(asked: int, size: int, domains: int) -> int:
    return max(asked, (size + domains - 1) // domains)


@helper
def _limit(tally: Tally, spread: int) -> int:
    group = tally.groups[spread]
    plain = wide(group.least[PLAIN]) if group.asking[PLAIN] else NO_LIMIT
    if not group.asking[EVEN]:
        return plain
    if not group.at_least[EVEN]:
        return min(plain, wide(group.mixed))
    return min(plain, _even_limit(wide(group.least[EVEN]), wide(group.size), wide(group.widest)))


@subroutine
def _count_all(guard: Guard, tally: Tally) -> None:
    for group in tally.groups:
        group.size = group.asking[PLAIN] = group.asking[EVEN] = 0
        group.mixed = NO_LIMIT
    for j in range(len(tally.asked)):
        for k, spread in enumerate(guard.spreads.member[j]):
            if spread >= 0:
                _ask(guard, tally, wide(spread), tally.asked[j, k], wide(1))
    for j in range(len(tally.asked)):
        for k, spread in enumerate(guard.spreads.member[j]):
            asked = tally.asked[j, k]
            if spread >= 0 and asked[EVEN]:
                group, domains = (
                    tally.groups[spread],
                    _domains_for(guard, tally, wide(spread), asked),
                )
                group.mixed = min(
                    group.mixed, _even_limit(wide(asked[EVEN]), wide(group.size), domains)
                )


@kernel
def set_all_limits(guard: Guard, tally: Tally) -> None:
    _count_all(guard, tally)
    for spread in range(len(tally.groups)):
        guard.spreads.limit[spread] = _limit(tally, spread)


@helper
def _update_limit(guard: Guard, tally: Tally, spread: int) -> None:
    rule, limit = guard.spreads, _limit(tally, spread)
    old, domain = rule.limit[spread], rule.domain[rule.label[spread]]
    rule.limit[spread] = limit
    # The group's first member and its last change no count but their own.
    if limit == old or max(limit, old) == NO_LIMIT:
        return
    tally.events[LOOSENED] += limit > old
    for i in range(len(domain)):
        count = count_of(rule, guard.table, spread * DOMAINS + i) if domain[i] == i else 0
        tally.events[BROKEN] += wide(count > limit) - wide(count > old)
        tally.events[WORSE if limit < old else EASED] += count > min(limit, old)


@kernel
def swap_rows(guard: Guard, tally: Tally, slots: Array, rows: Rows) -> None:
    """Trade these jobs' rows with `rows`, so that doing it twice changes nothing.

    The jobs must be counted out.
    """
    demand, member, stale = guard.capacities.demand, guard.spreads.member, False
    for n, j in enumerate(slots):
        for r in range(demand.shape[1]):
            demand[j, r], rows.demand[n, r] = rows.demand[n, r], demand[j, r]
        for k in range(member.shape[1]):
            member[j, k], rows.member[n, k] = rows.member[n, k], member[j, k]
            for kind in (PLAIN, EVEN, SELECTOR):
                tally.asked[j, k, kind], rows.asked[n, k, kind] = (
                    rows.asked[n, k, kind],
                    tally.asked[j, k, kind],
                )
            if member[j, k] >= 0:
                _ask(guard, tally, wide(member[j, k]), tally.asked[j, k], wide(1))
                stale |= _is_stale(tally, wide(member[j, k]))
    for n in range(len(slots)):
        for k, spread in enumerate(rows.member[n]):
            if spread >= 0:
                _ask(guard, tally, wide(spread), rows.asked[n, k], wide(-1))
                stale |= _is_stale(tally, wide(spread))
    if stale:
        _count_all(guard, tally)
    for n, j in enumerate(slots):
        for k in range(2 * member.shape[1]):
            spread = rows.member[n, k >> 1] if k & 1 else member[j, k >> 1]
            if spread >= 0:
                _update_limit(guard, tally, wide(spread))


@helper
def _new_seat(model: Model, guard: Guard, j: int, freed: Array, spreads: Array) -> int:
    source, anywhere = wide(model.jobs[j].home), False
    for own in guard.spreads.member[j]:
        for spread in spreads:
            anywhere |= own >= 0 and own == spread
    for k in range(option_count(model, j) if anywhere else len(freed)):
        i = option(model, j, k)[0] if anywhere else wide(freed[k])
        if i >= 0 and i != source and may_go(guard, j, source, i) and time_on(model, j, i) < np.inf:
            return i
    return -1


@kernel
def with_new_seats(model: Model, guard: Guard, jobs: Array, freed: Array, spreads: Array) -> Array:
    """Some of these jobs that could all go to `freed` machines, or anywhere if in these spreads."""
    seats = np.empty(len(jobs), np.int64)
    for n, j in enumerate(jobs):
        seats[n] = _new_seat(model, guard, j, freed, spreads)
    # The smallest first, since that seats the most, and is least likely to pass the cap.
    able = np.flatnonzero(seats >= 0)
    work = np.array([model.jobs[jobs[n]].work for n in able])
    for n in able[np.argsort(work, kind="mergesort")]:
        seats[n] = _new_seat(model, guard, jobs[n], freed, spreads)
        if seats[n] >= 0:
            tell(guard, jobs[n], wide(model.jobs[jobs[n]].home), seats[n])
    for n, j in enumerate(jobs):
        if seats[n] >= 0:
            tell(guard, j, seats[n], wide(model.jobs[j].home))
    return jobs[seats >= 0]


@kernel
def seat_for(
    model: Model, guard: Guard, weights: Array, j: int, load: Array, level: float
) -> tuple[int, float]:
    """A machine for a new job and its load with the job; -1 and infinity if there is none."""
    i = legal_seat(model, guard, weights, j, wide(-1), load, level, j < 0)
    return i, load[i] + time_on(model, j, i) if i >= 0 else np.inf


@kernel
def fits_in_all(guard: Guard, j: int) -> bool:
    """Whether the machines together have as much free as job j demands."""
    for r, demand in enumerate(guard.capacities.demand[j]):
        free = 0.0
        for i in range(guard.used.shape[1] if demand > 0 else 0):
            free += max(guard.capacities.room[i, r] - guard.used[0, i, r], 0.0)
        if free < demand:
            return False
    return True


def nearest_to_room(model: Model, guard: Guard, j: int, load: Array) -> Array:
    """The machines, by how much of job j's demands they have free. None if no shift can help."""
    if not fits_in_all(guard, j):
        return np.zeros(0, np.int64)
    demand = guard.capacities.demand[j]
    free = np.maximum(guard.capacities.room - guard.used[0], 0)[:, demand > 0]
    share = np.minimum(free / demand[demand > 0], 1).sum(1) * model.machines["open"]
    return np.lexsort((load, -share))
