"""Moving the jobs that wait or break a rule, if need be by ejecting others from their way."""

from typing import NamedTuple

import numpy as np

from .._model.arrays import NO_JOB, NOWHERE, Array, Model
from .._model.capacity import SUM
from .._model.choices import is_misplaced, is_stuck, option, option_count
from .._model.jit import helper, kernel
from .._model.job_lists import jobs_on
from .._model.lists import contains
from .._model.rules import Guard, breaches, may_go
from .._model.spread import BY_MACHINE, crowded_spread, key_of
from .machine_choice import Loads, Wish, choose_machine
from .placement import Placement, extra_cost, move
from .random import draw
from .transit import gets_clear, keeps_order

# One chain of ejections: its most moves, the machines tried for each, and the jobs put off one.
_LONGEST_CHAIN, _MACHINES_TRIED, _MOST_EJECTED = 120, 12, 4
_LONGEST_JOURNAL = (_LONGEST_CHAIN + 1) * (_MOST_EJECTED + 2)
# A job that a chain has moved stays for this many of its moves.
_TABU = 6
_LEAST_BULK = 1 / 1024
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
    # The size of each job beside the machines' resources, from 0 to about 1.
    bulk: Array
    rng: Array


def empty_chain(bulk: Array, rng: Array) -> _Chain:
    jobs, sources, ejected = np.empty((3, _LONGEST_JOURNAL), np.int64)
    return _Chain(jobs, sources, np.zeros(1, np.int64), ejected, bulk, rng)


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
            bulk = chain.bulk[k] + chain.bulk[j] + _LEAST_BULK
            worth = _relief(at.guard, j, i, k, spread) / bulk * _jitter(chain.rng)
            if worth > most and not (is_stuck(at.model.jobs[k]) or _was_just_moved(chain, k)):
                best, most = k, worth
    return best


@helper
def _hardship(guard: Guard, j: int, i: int) -> float:
    """How far machine i is from taking job j; infinite if it never could."""
    hardship = 1.0 if crowded_spread(guard.spreads, guard.table, j, NOWHERE, i) >= 0 else 0.0
    for r, demand in enumerate(guard.capacities.demand[j]):
        if demand > 0 and demand > guard.capacities.room[i, r]:
            return np.inf
        if demand > 0:
            hardship += _lack(guard, j, i, r) / demand
    return hardship


@helper
def _easiest_to_clear(at: Placement, j: int, avoided: int, rng: Array) -> int:
    """Of a few random machines, the one that is nearest to having room for job j; or NOWHERE."""
    best, least, count = NOWHERE, np.inf, option_count(at.model, j)
    start, tried = draw(rng, count), 0
    for k in range(count):
        i, time = option(at.model, j, (start + k) % count)
        hardship = _hardship(at.guard, j, i) if time < np.inf and i != avoided else np.inf
        tried += hardship < np.inf
        hardship *= _jitter(rng)
        if hardship < least:
            best, least = i, hardship
        if tried == _MACHINES_TRIED:
            break
    return best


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
    model, loads = at.model, Loads(at.load, at.lists.length, at.weights)
    origin, chain.length[0], chain.ejected[0], pending = at.machine_of[first], 0, first, 1
    cost = _extend(at, chain, first, NOWHERE)
    for _ in range(_LONGEST_CHAIN):
        if not pending or spending.effort[0] < 0:
            break
        j = chain.ejected[pending - 1]
        spending.effort[0] -= option_count(model, j) + len(at.time) // len(at.load) + _EFFORT_A_MOVE
        avoided, home = origin if j == first else NOWHERE, model.jobs[j].home
        if home != NOWHERE and is_misplaced(model, j, home):
            avoided = home
        i = choose_machine(model, at.guard, loads, j, NOWHERE, Wish(0.0, True, False))
        if i in (NOWHERE, avoided):
            i = _easiest_to_clear(at, j, avoided, chain.rng)
        if i == NOWHERE:
            break
        below = pending - 1
        for count in range(_MOST_EJECTED):
            k = NO_JOB if may_go(at.guard, j, NOWHERE, i) else _in_the_way(at, chain, j, i)
            if k == NO_JOB:
                break
            cost += _extend(at, chain, k, NOWHERE)
            chain.ejected[pending - 1 + count], below = k, below + 1
        if not may_go(at.guard, j, NOWHERE, i):
            break
        cost, pending = cost + _extend(at, chain, j, i), below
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
    loads, wish = Loads(at.load, at.lists.length, at.weights), Wish(harmless, False, True)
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
