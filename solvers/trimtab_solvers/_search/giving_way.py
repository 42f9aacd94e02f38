"""A job that has no room takes the place of lower ones, on the machine where that hurts least."""

from typing import NamedTuple

import numpy as np

from .._model.arrays import NOWHERE, Array, Model
from .._model.capacity import SUM
from .._model.choices import is_stuck, time_on
from .._model.jit import helper, kernel, subroutine
from .._model.job_lists import JobLists, jobs_on
from .._model.numerics import TOLERANCE
from .._model.rules import Guard, may_go, tell
from .._model.spread import BY_MACHINE, crowded_spread, key_of


class Places(NamedTuple):
    """The guard holds just the jobs of these lists."""

    model: Model
    guard: Guard
    lists: JobLists
    # Whether a running job may give way. One that has no home always may.
    may_stop: bool


@helper
def _gives_way(places: Places, k: int, j: int) -> bool:
    lower = places.model.jobs[k]
    if lower.priority >= places.model.jobs[j].priority:
        return False
    return lower.home == NOWHERE or (places.may_stop and not is_stuck(lower))


@helper
def _could_have_room(places: Places, j: int, i: int) -> bool:
    """A quick look at the capacities."""
    demand, room = places.guard.capacities
    for r in range(demand.shape[1]):
        lack = places.guard.used[SUM, i, r] + demand[j, r] - room[i, r]
        if lack > 0 and demand[j, r] > 0:
            for k in places.lists.items[jobs_on(places.lists, i)]:
                lack -= demand[k, r] if _gives_way(places, k, j) else 0.0
            if lack > TOLERANCE * room[i, r]:
                return False
    return True


@helper
def _is_in_the_domain(places: Places, k: int, spread: int, i: int) -> bool:
    rule, there = places.guard.spreads, places.lists.machine_of[k]
    is_member = False
    for own in rule.member[k]:
        is_member |= own == spread
    return is_member and there >= 0 and key_of(rule, spread, there) == key_of(rule, spread, i)


@subroutine
def _lift(places: Places, j: int, i: int, rivals: Array, lifted: Array) -> int:
    """Take every job that could be in the way off the guard. Returns how many."""
    guard, lists, count = places.guard, places.lists, 0
    for k in lists.items[jobs_on(lists, i)]:
        if _gives_way(places, k, j):
            tell(guard, k, i, NOWHERE)
            lifted[count], count = k, count + 1
    is_crowded = crowded_spread(guard.spreads, guard.table, j, NOWHERE, i) >= 0
    for k in rivals if is_crowded else rivals[:0]:
        for own in guard.spreads.member[j]:
            if own >= 0 and lists.machine_of[k] != i and _is_in_the_domain(places, k, own, i):
                tell(guard, k, lists.machine_of[k], NOWHERE)
                lifted[count], count = k, count + 1
                break
    return count


@helper
def _is_spared_sooner(model: Model, k: int, other: int) -> bool:
    one, two = model.jobs[k], model.jobs[other]
    return (one.priority, one.home >= 0, one.cost) > (two.priority, two.home >= 0, two.cost)


@subroutine
def _losers_on(places: Places, j: int, i: int, rivals: Array, losers: Array) -> int:
    """List the jobs that must go for job j to be on machine i; -1 if that cannot be."""
    guard, machine_of = places.guard, places.lists.machine_of
    lifted = _lift(places, j, i, rivals, losers)
    for n in range(1, lifted):
        while n and _is_spared_sooner(places.model, losers[n], losers[n - 1]):
            losers[n], losers[n - 1], n = losers[n - 1], losers[n], n - 1
    fits, count = may_go(guard, j, NOWHERE, i), 0
    for n in range(lifted):
        k = losers[n]
        tell(guard, k, NOWHERE, machine_of[k])
        if fits and not may_go(guard, j, NOWHERE, i):
            tell(guard, k, machine_of[k], NOWHERE)
            losers[count], count = k, count + 1
    for k in losers[:count]:
        tell(guard, k, NOWHERE, machine_of[k])
    return count if fits else -1


@helper
def _is_among(jobs: Array, k: int) -> bool:
    found = False
    for other in jobs:
        found |= other == k
    return found


@subroutine
def _rivals_of(places: Places, j: int, rivals: Array) -> int:
    """List the lower jobs that share a spread over some label with job j."""
    rule, count = places.guard.spreads, 0
    for spread in rule.member[j]:
        for k in range(len(rule.member) if spread >= 0 and rule.label[spread] != BY_MACHINE else 0):
            for own in rule.member[k]:
                if own == spread and _gives_way(places, k, j) and not _is_among(rivals[:count], k):
                    rivals[count], count = k, count + 1
    return count


@kernel
def place_over(places: Places, j: int, machines: Array, scratch: Array) -> tuple[int, Array]:
    """The best of these machines for job j, or NOWHERE; and the jobs that must give way for it.

    Best is where the highest of those is lowest, and then where the fewest are running.
    `scratch` has two rows, with room for every job.
    """
    model, rivals, losers = places.model, scratch[0], scratch[1]
    rivals = rivals[: _rivals_of(places, j, rivals)]
    best, least, found = NOWHERE, (np.inf, 0.0, 0.0, 0.0), losers[:0].copy()
    for i in machines:
        if time_on(model, j, i) == np.inf or not _could_have_room(places, j, i):
            continue
        count = _losers_on(places, j, i, rivals, losers)
        highest, running, cost = -np.inf, 0.0, 0.0
        for k in losers[: max(count, 0)]:
            highest = max(highest, float(model.jobs[k].priority))
            running, cost = running + (model.jobs[k].home >= 0), cost + model.jobs[k].cost
        if count >= 0 and (highest, running, float(count), cost) < least:
            best, least, found = i, (highest, running, float(count), cost), losers[:count].copy()
    return best, found


def scratch_for(model: Model) -> Array:
    return np.empty((2, len(model.jobs)), np.int64)
