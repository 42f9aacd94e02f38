"""Moving the jobs that wait or break a rule, if need be by ejecting others from their way."""

from typing import NamedTuple

import numpy as np

from .._model.arrays import NO_JOB, NOWHERE, Array, Model
from .._model.capacity import SUM, has_room
from .._model.choices import is_misplaced, is_stuck, option, option_count
from .._model.jit import helper, kernel, wide
from .._model.job_lists import jobs_on
from .._model.lists import contains
from .._model.rules import Guard, breaches, may_go
from .._model.spread import BY_MACHINE, crowded_spread, key_of
from .machine_choice import BY_LOAD, BY_ROOM, Loads, Wish, choose_machine
from .placement import Placement, extra_cost, move
from .random import draw, seeded
from .scarcity import LEAST_BULK, could_hold
from .transit import gets_clear, keeps_order

# One chain: how many of its jobs may eject others, and the moves that it has room for beside those
# that empty the fullest machine twice.
_LONGEST_CHAIN, _JOURNAL = 120, 720
# The machines that are compared for a job that fits on none.
_MACHINES_TRIED = 12
# A job that a chain has moved stays for this many of its moves.
_TABU = 6
# The effort of a move in a chain, beside that of looking at machines and jobs.
_EFFORT_A_MOVE = 20


class Spending(NamedTuple):
    """One number each: the cost that may still be spent, and the machines that may be looked at."""

    budget: Array
    effort: Array
    # Set if a move was left out for want of budget.
    blocked: Array


class _Chain(NamedTuple):
    # The `length[0]` moves so far, each a job and the machine that it was on.
    jobs: Array
    sources: Array
    length: Array
    # The ejected jobs that still need a machine, as a stack.
    ejected: Array
    # How hard each job is to place, from 0 up, and what `most_room` gives.
    bulk: Array
    most_room: Array
    # The most jobs that may be put off one machine.
    most_ejected: int
    rng: Array


def empty_chain(at: Placement, bulk: Array, most_room: Array, most: int, seed: int) -> _Chain:
    size = _JOURNAL + 4 * int(at.lists.length.max(initial=0))
    jobs, sources, ejected = np.empty((3, size), np.int64)
    length = np.zeros(1, np.int64)
    return _Chain(jobs, sources, length, ejected, bulk, most_room, most, seeded(seed))


@helper
def _extend(at: Placement, chain: _Chain, j: int, i: int) -> float:
    """Move job j to machine i, in a way that can be undone. Returns what that adds to the cost."""
    chain.jobs[chain.length[0]], chain.sources[chain.length[0]] = j, at.machine_of[j]
    chain.length[0] += 1
    return move(at, j, i)


@helper
def _was_just_moved(chain: _Chain, j: int) -> bool:
    return contains(chain.jobs[max(0, chain.length[0] - _TABU) : chain.length[0]], j)


@helper
def _jitter(rng: Array) -> float:
    """A factor from 1 to 2, so that a chain that failed is not tried again as it was."""
    return 1 + draw(rng, 64) / 64


@helper
def _lack(guard: Guard, j: int, i: int, r: int) -> float:
    """How much of resource r machine i lacks for job j."""
    demand, room = guard.capacities
    return max(0.0, guard.used[SUM, i, r] + demand[j, r] - room[i, r]) if demand[j, r] > 0 else 0.0


@helper
def _relief(guard: Guard, j: int, i: int, k: int, spread: int) -> float:
    """How far job k's leaving helps j onto machine i: with a crowded `spread`, or with room."""
    if spread >= 0:
        return 1.0 if contains(guard.spreads.member[k], spread) else 0.0
    relief = 0.0
    for r, demand in enumerate(guard.capacities.demand[k]):
        lack = _lack(guard, j, i, r)
        if lack > 0:
            relief += min(1.0, demand / lack)
    return relief


@helper
def _in_the_way(at: Placement, chain: _Chain, j: int, i: int) -> int:
    """A job that keeps j off machine i and may be ejected, or NO_JOB."""
    rule = at.guard.spreads
    spread = crowded_spread(rule, at.guard.table, j, NOWHERE, i)
    in_whole_domain = spread >= 0 and rule.label[spread] != BY_MACHINE
    best, most = NO_JOB, 0.0
    for host in range(len(at.load)) if in_whole_domain else range(i, i + 1):
        if in_whole_domain and key_of(rule, spread, host) != key_of(rule, spread, i):
            continue
        for k in at.lists.items[jobs_on(at.lists, host)]:
            # A small job finds another machine most easily.
            bulk = chain.bulk[k] + chain.bulk[j] + LEAST_BULK
            worth = _relief(at.guard, j, i, k, spread) / bulk * _jitter(chain.rng)
            if worth > most and not (is_stuck(at.model.jobs[k]) or _was_just_moved(chain, k)):
                best, most = k, worth
    return best


@helper
def _hardship(guard: Guard, j: int, i: int) -> float:
    """How far machine i is from taking job j."""
    hardship = 1.0 if crowded_spread(guard.spreads, guard.table, j, NOWHERE, i) >= 0 else 0.0
    for r, demand in enumerate(guard.capacities.demand[j]):
        if demand > 0:
            hardship += _lack(guard, j, i, r) / demand
    return hardship


@helper
def _easiest_to_clear(at: Placement, chain: _Chain, j: int, avoided: int) -> int:
    """Of a few random machines, the one that is nearest to having room for job j; or NOWHERE."""
    best, least, count = NOWHERE, np.inf, option_count(at.model, j)
    start, tried = draw(chain.rng, count), 0
    for k in range(count):
        i, time = option(at.model, j, (start + k) % count)
        if time == np.inf or i == avoided:
            continue
        if not could_hold(at.guard.capacities.demand, chain.most_room, j, i):
            continue
        hardship, tried = _hardship(at.guard, j, i) * _jitter(chain.rng), tried + 1
        if hardship < least:
            best, least = i, hardship
        if tried == _MACHINES_TRIED:
            break
    return best


@helper
def _with_room(at: Placement, j: int) -> int:
    """The roomiest machine for a job that is on none. If no job may stop, one with room now."""
    loads, wish = Loads(at.load, at.lists.length, at.weights), Wish(0.0, BY_ROOM, mending=False)
    if at.transit.active and at.transit.origin[j] != NOWHERE:
        i = choose_machine(at.model, at.transit.guard, loads, j, wide(at.transit.origin[j]), wish)
        if i != NOWHERE and may_go(at.guard, j, NOWHERE, i):
            return i
    return choose_machine(at.model, at.guard, loads, j, NOWHERE, wish)


@helper
def _has_order(at: Placement, chain: _Chain) -> bool:
    """Whether the chain can be made with no job stopped, if it must."""
    if at.transit.active:
        for j in chain.jobs[: chain.length[0]]:
            if not gets_clear(at.transit, j):
                return False
    return True


@helper
def _try_chain(at: Placement, chain: _Chain, first: int, spending: Spending) -> bool:
    """Move a job elsewhere, and then each job that it ejects. If one is left over, undo it all."""
    model, per_machine = at.model, len(at.time) // len(at.load)
    origin, chain.length[0], chain.ejected[0], pending = at.machine_of[first], 0, first, 1
    cost, clearings = _extend(at, chain, first, NOWHERE), 0
    while pending and clearings < _LONGEST_CHAIN and spending.effort[0] >= 0:
        j, pending = chain.ejected[pending - 1], pending - 1
        spending.effort[0] -= option_count(model, j) + _EFFORT_A_MOVE
        avoided, home = origin if j == first else NOWHERE, model.jobs[j].home
        if home != NOWHERE and is_misplaced(model, j, home):
            avoided = home
        i = _with_room(at, j)
        if i in (NOWHERE, avoided):
            i, clearings = _easiest_to_clear(at, chain, j, avoided), clearings + 1
        # The journal must have room for each job that leaves now, and for placing all that have.
        spare = (len(chain.jobs) - chain.length[0] - pending - 1) // 2
        for _ in range(0 if i == NOWHERE else min(chain.most_ejected, spare)):
            k = NO_JOB if may_go(at.guard, j, NOWHERE, i) else _in_the_way(at, chain, j, i)
            if k == NO_JOB:
                break
            spending.effort[0] -= per_machine
            cost += _extend(at, chain, k, NOWHERE)
            chain.ejected[pending], pending = k, pending + 1
        if i == NOWHERE or not may_go(at.guard, j, NOWHERE, i):
            pending += 1
            break
        cost += _extend(at, chain, j, i)
    complete = not pending and _has_order(at, chain)
    if complete and cost <= spending.budget[0]:
        spending.budget[0] -= cost
        return True
    spending.blocked[0] |= complete
    for step in range(chain.length[0] - 1, -1, -1):
        move(at, chain.jobs[step], chain.sources[step])
    return False


@helper
def _must_move(model: Model, guard: Guard, j: int, i: int) -> bool:
    return i == NOWHERE or is_misplaced(model, j, i) or breaches(guard, j, i) > 0


@kernel
def in_need(model: Model, guard: Guard, assignment: Array, jobs: Array) -> Array:
    """Those of these jobs that wait, or that count in a broken rule and may move."""
    marks = np.empty(len(jobs), np.bool_)
    for k, j in enumerate(jobs):
        marks[k] = _must_move(model, guard, j, assignment[j]) and not is_stuck(model.jobs[j])
    return jobs[marks]


@kernel
def move_directly(at: Placement, jobs: Array, harmless: float, spending: Spending) -> None:
    """Move each of these jobs that waits or breaks a rule, if a machine has room as things are."""
    loads, wish = Loads(at.load, at.lists.length, at.weights), Wish(harmless, BY_LOAD, mending=True)
    for j in jobs:
        source = at.machine_of[j]
        if not _must_move(at.model, at.guard, j, source):
            continue
        i = choose_machine(at.model, at.guard, loads, j, source, wish)
        if i == NOWHERE:
            continue
        if source != NOWHERE and extra_cost(at, j, i) > spending.budget[0]:
            spending.blocked[0] = True
        elif keeps_order(at.transit, j, source, i):
            spending.budget[0] -= move(at, j, i)


@kernel
def move_by_chains(
    at: Placement, chain: _Chain, jobs: Array, spending: Spending, alarm: Array
) -> int:
    """Try a chain of ejections for each of these jobs that waits or breaks a rule.

    Returns how many of the chains succeeded.
    """
    moved = 0
    for j in jobs:
        if alarm[0] or spending.effort[0] < 0:
            break
        if _must_move(at.model, at.guard, j, at.machine_of[j]):
            moved += _try_chain(at, chain, j, spending)
    return moved


@kernel
def take_places_of_bulkier(at: Placement, chain: _Chain, jobs: Array, spending: Spending) -> None:
    """Each of these waiting jobs takes the place of a bulkier new one, which then waits instead.

    As many wait as before, but more room is left for them.
    """
    for j in jobs:
        best, most = NO_JOB, chain.bulk[j] * _jitter(chain.rng)
        count = option_count(at.model, j)
        start, tried = draw(chain.rng, count), 0
        for n in range(count):
            i, time = option(at.model, j, (start + n) % count)
            if time == np.inf or not could_hold(at.guard.capacities.demand, chain.most_room, j, i):
                continue
            is_apart = crowded_spread(at.guard.spreads, at.guard.table, j, NOWHERE, i) < 0
            for k in at.lists.items[jobs_on(at.lists, i)]:
                bulk = chain.bulk[k] * _jitter(chain.rng)
                is_better = is_apart and bulk > most and at.model.jobs[k].home == NOWHERE
                if is_better and has_room(at.guard.capacities, at.guard.used, j, i, k):
                    best, most = k, bulk
            spending.effort[0] -= at.lists.length[i]
            tried += 1
            if tried == _MACHINES_TRIED:
                break
        if best != NO_JOB:
            i = at.machine_of[best]
            move(at, best, NOWHERE)
            move(at, j, i)
