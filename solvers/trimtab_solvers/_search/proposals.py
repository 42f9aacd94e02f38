"""The random changes that a walk tries: a shift, a swap, a chain of two, or a trade of domains."""

from typing import NamedTuple

import numpy as np

from .._model.arrays import NO_JOB, NOWHERE, Array
from .._model.choices import option, option_count, time_on
from .._model.jit import helper, wide
from .._model.job_lists import job_at
from .._model.lists import span
from .._model.spread import key_of
from .changes import NOTHING, Change
from .context import Context
from .index_set import IndexSet, any_of, empty_set, size_of
from .partners import Partners, partners_of
from .placement import Placement
from .random import draw, seeded

# Chances, in eighths. The first job is from an overloaded machine, or else one that has moved.
_OVERLOADED, _OVERLOADED_OR_MOVED = 3, 7
_GOES_HOME = 4
# A second job makes way; it is one that has moved already; it swaps; or else it goes home.
_MAKES_WAY, _IS_A_GUEST, _SWAPS = 6, 4, 6
_GUEST_TRIES = 3
# Where jobs have partners in other domains, the chance of a trade with one.
_TRADES = 1


class Proposer(NamedTuple):
    """What proposals are drawn from."""

    # The machines whose loads are off target, and the jobs that are not at home.
    off_target: IndexSet
    away: IndexSet
    partners: Partners
    # The least load that each machine should have; empty if there is none.
    least_load: Array
    # Whether moves cost anything in this walk.
    priced: bool
    rng: Array


def proposer_of(context: Context, priced: bool, seed: int) -> Proposer:
    model, partners = context.model, partners_of(context.model, context.rules)
    off_target, away = empty_set(len(model.machines)), empty_set(len(model.jobs))
    return Proposer(off_target, away, partners, np.zeros(0), priced, seeded(seed))


@helper
def _eighth(luck: int, decision: int) -> int:
    """One random number settles six decisions, by three bits each."""
    return luck >> 3 * decision & 7


_SOURCE, _FIRST_HOME, _WAY, _GUEST, _SWAP, _SECOND_HOME = range(6)


@helper
def _any_job_on(at: Placement, i: int, rng: Array) -> int:
    return job_at(at.lists, i, draw(rng, at.lists.length[i]))


@helper
def _destination(at: Placement, j: int, homeward: bool, rng: Array) -> tuple[int, float]:
    """Job j's home if it is `homeward` and away, else any of its machines; and its time there."""
    home = wide(at.model.jobs[j].home)
    if homeward and home not in (NOWHERE, at.machine_of[j]):
        return home, time_on(at.model, j, home)
    return option(at.model, j, draw(rng, option_count(at.model, j)))


@helper
def _place_of(at: Placement, partners: Partners, j: int, k: int, rng: Array) -> int:
    """Where in k's domain job j goes: home if it can, else to any machine or to k's own."""
    spread, home = partners.spread[j], wide(at.model.jobs[j].home)
    key, anywhere = key_of(partners.rule, spread, at.machine_of[k]), draw(rng, len(at.load))
    for i in (home, anywhere):
        if i != NOWHERE and key_of(partners.rule, spread, i) == key:
            return i
    return at.machine_of[k]


@helper
def _trade(at: Placement, partners: Partners, j: int, longest: float, rng: Array) -> Change:
    """Job j and a random job of its group take each other's domain."""
    model, spread, rule = at.model, partners.spread[j], partners.rule
    group = partners.groups.items[span(partners.groups, spread)]
    k = group[draw(rng, len(group))]
    if key_of(rule, spread, at.machine_of[j]) == key_of(rule, spread, at.machine_of[k]):
        return NOTHING
    b, c = _place_of(at, partners, j, k, rng), _place_of(at, partners, k, j, rng)
    j_time, k_time = time_on(model, j, b), time_on(model, k, c)
    # Two like jobs would stop each other for nothing.
    pointless = j_time == time_on(model, k, b) and b != model.jobs[j].home
    if pointless or max(j_time, k_time) > longest:
        return NOTHING
    return Change(j, b, j_time, k, c, k_time, True)


@helper
def propose(at: Placement, proposer: Proposer, longest: float) -> Change:
    """A random change; NOTHING if the draw leads nowhere, or to a time above `longest`."""
    off_target, away, partners, least_load, priced, rng = proposer
    luck, short_of_load = draw(rng, 8**6), NOWHERE
    if _eighth(luck, _SOURCE) < _OVERLOADED and size_of(off_target):
        a = any_of(off_target, rng)
        if len(least_load) and at.load[a] < least_load[a]:
            short_of_load, a = a, draw(rng, len(at.load))
        if not at.lists.length[a]:
            return NOTHING
        j = _any_job_on(at, a, rng)
    elif _eighth(luck, _SOURCE) < _OVERLOADED_OR_MOVED and priced and size_of(away):
        j = any_of(away, rng)
    else:
        j = draw(rng, len(at.machine_of))
    if len(partners.spread) and partners.spread[j] >= 0 and draw(rng, 8) < _TRADES:
        return _trade(at, partners, j, longest, rng)

    a = at.machine_of[j]
    b, j_time = _destination(at, j, priced and _eighth(luck, _FIRST_HOME) < _GOES_HOME, rng)
    if short_of_load != NOWHERE:
        b, j_time = short_of_load, time_on(at.model, j, short_of_load)
    if b == a or j_time > longest:
        return NOTHING
    if _eighth(luck, _WAY) >= _MAKES_WAY or not at.lists.length[b]:
        return Change(j, b, j_time, NO_JOB, a, 0.0, False)

    k = _any_job_on(at, b, rng)
    if priced and _eighth(luck, _GUEST) < _IS_A_GUEST:
        # A job that has already moved moves again for nothing.
        for _ in range(_GUEST_TRIES):
            if at.model.jobs[k].home == b:
                k = _any_job_on(at, b, rng)
    c, k_time = a, time_on(at.model, k, a) if _eighth(luck, _SWAP) < _SWAPS else np.inf
    if k_time > longest:
        c, k_time = _destination(at, k, priced and _eighth(luck, _SECOND_HOME) < _GOES_HOME, rng)
        if c == b or k_time > longest:
            return NOTHING
    return Change(j, b, j_time, k, c, k_time, False)
