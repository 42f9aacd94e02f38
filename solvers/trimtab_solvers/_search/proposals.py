"""The random changes that a walk tries: a shift, a swap, or a chain of two."""

from typing import NamedTuple

import numpy as np

from .._model.arrays import Array, Model, option, option_count, time_on
from .._model.jit import helper, wide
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
    if luck.source < _OVERLOADED and size_of(over):
        a = any_of(over, dice)
        if not at.held[a]:
            return nothing
        j = any_job_on(at, a, dice)
    elif luck.source < _OVERLOADED_OR_MOVED and priced and size_of(away):
        j = any_of(away, dice)
    else:
        j = draw(dice, len(at.where))
    a = at.where[j]
    b, j_time = _destination(model, j, a, priced and luck.first_home < _GOES_HOME, dice)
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
