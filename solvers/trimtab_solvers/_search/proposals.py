"""The random changes that a walk tries: a shift, a swap, or a chain of two."""

from typing import NamedTuple

import numpy as np

from .._model.arrays import Array, Model, option, option_count, time_on
from .._model.capacity import has_room
from .._model.jit import helper, wide
from .._model.rules import Guard, may_go, tell
from .._model.spread import crowded_spread
from .dice import draw
from .seating import Seating, any_job_on, any_of, size_of

# Chances, in eighths. The first job is from an overloaded machine, or else one that has moved.
_OVERLOADED, _OVERLOADED_OR_MOVED = 3, 7
_GOES_HOME = 4
# A second job makes way; it is one that has moved already; it swaps; or else it goes home.
_MAKES_WAY, _IS_A_GUEST, _SWAPS = 6, 4, 6
_GUEST_TRIES = 3


class Proposal(NamedTuple):
    """Job j goes to machine b. Then job k, unless it is -1, goes from there to c."""

    j: int
    b: int
    j_time: float
    k: int
    c: int
    k_time: float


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
def propose(
    model: Model, at: Seating, over: Array, away: Array, priced: bool, longest: float, dice: Array
) -> Proposal:
    """`over` and `away` are the sets of overloaded machines and of moved jobs.

    If the throw leads nowhere, or to a time above `longest`, the first job is -1.
    """
    luck, nothing = _throw(dice), Proposal(-1, -1, 0.0, -1, -1, 0.0)
    # A machine below its floor, which is to get the job.
    taker = -1
    if luck.source < _OVERLOADED and size_of(over):
        a = any_of(over, dice)
        if len(at.floor) and at.load[a] < at.floor[a]:
            taker, a = a, draw(dice, len(at.load))
        if not at.held[a]:
            return nothing
        j = any_job_on(at, a, dice)
    elif luck.source < _OVERLOADED_OR_MOVED and priced and size_of(away):
        j = any_of(away, dice)
    else:
        j = draw(dice, len(at.where))
    a = at.where[j]
    b, j_time = _destination(model, j, a, priced and luck.first_home < _GOES_HOME, dice)
    if taker >= 0:
        b, j_time = taker, time_on(model, j, taker)
    if b == a or j_time > longest:
        return nothing
    if luck.makes_way >= _MAKES_WAY or not at.held[b]:
        return Proposal(j, b, j_time, -1, a, 0.0)
    k = any_job_on(at, b, dice)
    # A job that has already moved moves again for nothing.
    for _ in range(_GUEST_TRIES if priced and luck.guest < _IS_A_GUEST else 0):
        if model.jobs[k].home == b:
            k = any_job_on(at, b, dice)
    c, k_time = a, time_on(model, k, a) if luck.swaps < _SWAPS else np.inf
    if k_time > longest:
        c, k_time = _destination(model, k, b, priced and luck.second_home < _GOES_HOME, dice)
        if c == b or k_time > longest:
            return nothing
    return Proposal(j, b, j_time, k, c, k_time)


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
def permitted(guard: Guard, at: Seating, change: Proposal) -> bool:
    """Whether a change keeps the rules. If it does, the guard is told of it.

    Two jobs may trade their room, but not their places in a spread: one would have to be stopped.
    """
    if not guard.active:
        return True
    j, a, b, k, c = change.j, at.where[change.j], change.b, change.k, change.c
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
