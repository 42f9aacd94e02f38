"""The random changes that a walk tries: a shift, a swap, a chain of two, or a trade of domains."""

from typing import NamedTuple

import numpy as np

from .._model.arrays import Array, Model, option, option_count, time_on
from .._model.capacity import has_room
from .._model.jit import helper, subroutine, wide
from .._model.lists import span
from .._model.rules import Guard, may_go, tell
from .._model.spread import crowded_spread, key_of
from .dice import draw
from .partners import Partners
from .seating import Seating, any_job_on, any_of, size_of
from .transit import Transit, gets_clear, reroute

# Chances, in eighths. The first job is from an overloaded machine, or else one that has moved.
_OVERLOADED, _OVERLOADED_OR_MOVED = 3, 7
_GOES_HOME = 4
# A second job makes way; it is one that has moved already; it swaps; or else it goes home.
_MAKES_WAY, _IS_A_GUEST, _SWAPS = 6, 4, 6
_GUEST_TRIES = 3
# Where jobs have partners in other domains, the chance of a trade with one.
_TRADES = 1


class Proposal(NamedTuple):
    """Job j goes to machine b. Then job k, unless it is -1, goes from there to c.

    In a `trade` the two share a spread, and each takes the other's place in it. Job k may then
    come from any machine of b's domain.
    """

    j: int
    b: int
    j_time: float
    k: int
    c: int
    k_time: float
    trade: bool


NOTHING = Proposal(-1, -1, 0.0, -1, -1, 0.0, False)


class _Luck(NamedTuple):
    """A throw of an eight-sided die for each chance."""

    source: int
    first_home: int
    makes_way: int
    guest: int
    swaps: int
    second_home: int


@helper
def _throw(dice: Array) -> _Luck:
    all_six = draw(dice, 8**6)
    return _Luck(
        all_six & 7,
        all_six >> 3 & 7,
        all_six >> 6 & 7,
        all_six >> 9 & 7,
        all_six >> 12 & 7,
        all_six >> 15,
    )


@helper
def _destination(model: Model, j: int, here: int, homeward: bool, dice: Array) -> tuple[int, float]:
    home = wide(model.jobs[j].home)
    if homeward and home >= 0 and home != here:
        return home, time_on(model, j, home)
    return option(model, j, draw(dice, option_count(model, j)))


@helper
def _place_of(model: Model, at: Seating, partners: Partners, j: int, k: int, dice: Array) -> int:
    """Where in k's domain job j goes: home if it can, else to any machine or to k's own."""
    spread, home = wide(partners.spread[j]), wide(model.jobs[j].home)
    key, anywhere = key_of(partners.rule, spread, at.where[k]), draw(dice, len(at.load))
    for i in (home, anywhere):
        if i >= 0 and key_of(partners.rule, spread, i) == key:
            return i
    return at.where[k]


@helper
def _trade(
    model: Model, at: Seating, partners: Partners, j: int, longest: float, dice: Array
) -> Proposal:
    spread = wide(partners.spread[j])
    group = partners.groups.items[span(partners.groups, spread)]
    k = group[draw(dice, len(group))]
    if key_of(partners.rule, spread, at.where[j]) == key_of(partners.rule, spread, at.where[k]):
        return NOTHING
    b, c = _place_of(model, at, partners, j, k, dice), _place_of(model, at, partners, k, j, dice)
    j_time, k_time = time_on(model, j, b), time_on(model, k, c)
    # Two like jobs would stop each other for nothing.
    pointless = j_time == time_on(model, k, b) and b != model.jobs[j].home
    if pointless or max(j_time, k_time) > longest:
        return NOTHING
    return Proposal(j, b, j_time, k, c, k_time, True)


@helper
def propose(
    model: Model,
    at: Seating,
    partners: Partners,
    over: Array,
    away: Array,
    priced: bool,
    longest: float,
    dice: Array,
) -> Proposal:
    """`over` and `away` are the sets of overloaded machines and of moved jobs.

    If the throw leads nowhere, or to a time above `longest`, the first job is -1.
    """
    luck = _throw(dice)
    # A machine below its floor, which is to get the job.
    taker = -1
    if luck.source < _OVERLOADED and size_of(over):
        a = any_of(over, dice)
        if len(at.floor) and at.load[a] < at.floor[a]:
            taker, a = a, draw(dice, len(at.load))
        if not at.held[a]:
            return NOTHING
        j = any_job_on(at, a, dice)
    elif luck.source < _OVERLOADED_OR_MOVED and priced and size_of(away):
        j = any_of(away, dice)
    else:
        j = draw(dice, len(at.where))
    if len(partners.spread) and partners.spread[j] >= 0 and draw(dice, wide(8)) < _TRADES:
        return _trade(model, at, partners, j, longest, dice)
    a = at.where[j]
    b, j_time = _destination(model, j, a, priced and luck.first_home < _GOES_HOME, dice)
    if taker >= 0:
        b, j_time = taker, time_on(model, j, taker)
    if b == a or j_time > longest:
        return NOTHING
    if luck.makes_way >= _MAKES_WAY or not at.held[b]:
        return Proposal(j, b, j_time, -1, a, 0.0, False)
    k = any_job_on(at, b, dice)
    # A job that has already moved moves again for nothing.
    for _ in range(_GUEST_TRIES if priced and luck.guest < _IS_A_GUEST else 0):
        if model.jobs[k].home == b:
            k = any_job_on(at, b, dice)
    c, k_time = a, time_on(model, k, a) if luck.swaps < _SWAPS else np.inf
    if k_time > longest:
        c, k_time = _destination(model, k, b, priced and luck.second_home < _GOES_HOME, dice)
        if c == b or k_time > longest:
            return NOTHING
    return Proposal(j, b, j_time, k, c, k_time, False)


@helper
def _in_turn(guard: Guard, first: tuple[int, int, int], second: tuple[int, int, int]) -> bool:
    """Make two moves, each a job and its two machines, if they keep the rules one by one."""
    if not may_go(guard, first[0], first[1], first[2]):
        return False
    tell(guard, first[0], first[1], first[2])
    if may_go(guard, second[0], second[1], second[2]):
        tell(guard, second[0], second[1], second[2])
        return True
    tell(guard, first[0], first[2], first[1])
    return False


@helper
def _in_place_of_each_other(guard: Guard, at: Seating, change: Proposal) -> bool:
    """Take job k out first, so that j can have its place."""
    j, a, k, d = change.j, at.where[change.j], change.k, at.where[change.k]
    tell(guard, k, d, wide(-1))
    if _in_turn(guard, (j, a, change.b), (k, wide(-1), change.c)):
        return True
    tell(guard, k, wide(-1), d)
    return False


@helper
def _keeps_rules(guard: Guard, at: Seating, change: Proposal) -> bool:
    """If so, the guard is told. Only in a trade may two jobs swap their places in a spread."""
    j, a, b, k, c = change.j, at.where[change.j], change.b, change.k, change.c
    if change.trade:
        return _in_place_of_each_other(guard, at, change)
    if not has_room(guard.capacities, guard.used, j, b, k):
        return False
    if k >= 0 and c != a:
        return _in_turn(guard, (k, b, c), (j, a, b))
    if crowded_spread(guard.spreads, guard.table, j, a, b) >= 0:
        return False
    if k >= 0:
        if not has_room(guard.capacities, guard.used, k, a, j):
            return False
        if crowded_spread(guard.spreads, guard.table, k, b, a) >= 0:
            return False
        tell(guard, k, b, a)
    tell(guard, j, a, b)
    return True


@subroutine
def withdraw(guard: Guard, transit: Transit, at: Seating, change: Proposal) -> None:
    """Undo `permitted`, for a change that is not made after all."""
    for j, i in ((change.j, change.b), (change.k, change.c)):
        if j >= 0:
            tell(guard, j, i, at.where[j])
            if transit.active:
                reroute(transit, j, at.where[j])


@subroutine
def _permitted(guard: Guard, transit: Transit, at: Seating, change: Proposal) -> bool:
    if not _keeps_rules(guard, at, change):
        return False
    if not transit.active:
        return True
    reroute(transit, change.j, change.b)
    if change.k >= 0:
        reroute(transit, change.k, change.c)
    if gets_clear(transit, change.j) and (change.k < 0 or gets_clear(transit, change.k)):
        return True
    withdraw(guard, transit, at, change)
    return False


@helper
def permitted(guard: Guard, transit: Transit, at: Seating, change: Proposal) -> bool:
    """Whether a change keeps the rules, and the order if one is needed. If so, both are told."""
    return not guard.active or _permitted(guard, transit, at, change)
