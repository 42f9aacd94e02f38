"""Bringing every machine of a live schedule within a limit, by single moves and swaps.

It looks at the jobs of the machines above the limit and of a few others, and changes nothing.
"""

from typing import NamedTuple

import numpy as np

from .._bounds.eviction import Items, cover
from .._model.arrays import NO_JOB, NOWHERE, Array, Model
from .._model.capacity import SUM, has_room
from .._model.choices import time_on
from .._model.jit import helper, kernel, subroutine, wide
from .._model.job_lists import jobs_on
from .._model.rules import Guard, may_go, tell
from .._model.spread import crowded_spread
from .state import LiveState
from .totals import LOAD, Totals, shortest_job

# In place of a resource's column.
THE_LOAD = -1
# Of the jobs that would be enough alone, this many of the smallest are tried.
_TRIED_ALONE = 3
# A swap is looked for with at least this many of the roomiest machines that could take part.
_SWAP_PARTNERS = 4
# One job that is enough may cost this much more than several would, and still be chosen.
_WORTH_FEWER_MOVES = 1.001


class Goal(NamedTuple):
    """No load may be taken past `limit`, and no resource past the guard's room.

    Machines that are past that in this `column` must come back within it.
    """

    column: int
    limit: float
    may_swap: bool
    # Whether the cost of the moves matters.
    frugal: bool


class _Shedding(NamedTuple):
    model: Model
    guard: Guard
    totals: Totals
    goal: Goal
    # With the moves so far. A job that has moved is on no list of its new machine, and stays.
    load: Array
    has_moved: Array
    # The open machines, the roomiest first.
    takers: Array
    # Each machine's smallest job, once it has been looked for.
    smallest: Array


@helper
def amount_of(guard: Guard, totals: Totals, column: int, j: int) -> float:
    """What job j adds to its machine in this column."""
    return totals.entries[j].time if column == THE_LOAD else guard.capacities.demand[j, column]


@helper
def _amount(at: _Shedding, j: int) -> float:
    """What job j's leaving would take off its machine; 0 if it may not leave."""
    if at.has_moved[j] or at.model.jobs[j].pinned:
        return 0.0
    return amount_of(at.guard, at.totals, at.goal.column, j)


@helper
def _excess(guard: Guard, load: Array, goal: Goal, i: int) -> float:
    if goal.column == THE_LOAD:
        return load[i] - goal.limit
    return guard.used[SUM, i, goal.column] - guard.capacities.room[i, goal.column]


@subroutine
def _taker_for(at: _Shedding, j: int, a: int) -> int:
    """A machine that has room for job j. If the goal is `frugal`, the roomiest by now."""
    best, least = NOWHERE, np.inf
    if _amount(at, j) == 0:
        return best
    for b in at.takers:
        excess = _excess(at.guard, at.load, at.goal, b)
        if excess >= least or b == a or at.load[b] + time_on(at.model, j, b) > at.goal.limit:
            continue
        if may_go(at.guard, j, a, b):
            best, least = b, excess
            if not at.goal.frugal:
                break
    return best


@subroutine
def _single_move(at: _Shedding, a: int, rising: Array, enough: int) -> tuple[int, int]:
    """The smallest of machine a's jobs from `enough` on that can go; else a large one before."""
    for j in rising[enough : enough + _TRIED_ALONE]:
        b = _taker_for(at, j, a)
        if b != NOWHERE:
            return j, b
    back = 1
    while back <= enough:
        b = _taker_for(at, rising[enough - back], a)
        if b != NOWHERE:
            return rising[enough - back], b
        back += 1 + back // 2
    return NO_JOB, NOWHERE


@helper
def _may_replace(at: _Shedding, j: int, a: int, k: int, b: int) -> bool:
    """Whether job j may go from a to b, as job k leaves b."""
    guard, load = at.guard, at.load[b] - at.totals.entries[k].time + time_on(at.model, j, b)
    if load > max(at.goal.limit, at.load[b]) or not has_room(guard.capacities, guard.used, j, b, k):
        return False
    return crowded_spread(guard.spreads, guard.table, j, a, b) < 0


@subroutine
def _smallest_job(at: _Shedding, b: int) -> int:
    best, least = at.smallest[b], (np.inf, np.inf)
    if best == NO_JOB and at.goal.column == THE_LOAD:
        best = wide(shortest_job(at.model, at.totals, b))
    if best != NO_JOB and not at.has_moved[best]:
        return best
    best = NO_JOB
    for k in at.totals.lists.items[jobs_on(at.totals.lists, b)]:
        amount = amount_of(at.guard, at.totals, at.goal.column, k)
        if amount > least[0]:
            continue
        rank = amount, at.model.jobs[k].cost
        if rank < least and not (at.has_moved[k] or at.model.jobs[k].pinned):
            best, least = k, rank
    at.smallest[b] = best
    return best


@subroutine
def _swap(at: _Shedding, a: int, jobs: Array, excess: float) -> tuple[int, int, int]:
    """One of machine a's jobs, a taker, and its smallest job, which comes back.

    The cheapest such swap that is enough, or else the one that gains most.
    """
    best, least, partners = (NO_JOB, NOWHERE, NO_JOB), (np.inf, np.inf), 0
    for b in at.takers:
        # Takers come with less and less room, but any that has enough may have a cheaper job.
        may_be_cheaper = at.goal.frugal and _excess(at.guard, at.load, at.goal, b) <= -excess
        if partners >= _SWAP_PARTNERS and least[0] < np.inf and not may_be_cheaper:
            break
        k = _smallest_job(at, b)
        if k != NO_JOB and (0.0, at.model.jobs[k].cost) >= least:
            continue
        if b == a or k == NO_JOB or crowded_spread(at.guard.spreads, at.guard.table, k, b, a) >= 0:
            continue
        partners += 1
        back = time_on(at.model, k, a) if at.goal.column == THE_LOAD else _amount(at, k)
        for j in jobs:
            gain = _amount(at, j) - back
            rank = max(excess - gain, 0.0), at.model.jobs[j].cost + at.model.jobs[k].cost
            is_better = gain > 0 and rank < least
            if is_better and _may_replace(at, j, a, k, b) and _may_replace(at, k, b, j, a):
                best, least = (j, b, k), rank
    return best


@subroutine
def _move(at: _Shedding, j: int, b: int, row: Array) -> None:
    a = at.model.jobs[j].home
    tell(at.guard, j, a, b)
    at.load[a] -= at.totals.entries[j].time
    at.load[b] += time_on(at.model, j, b)
    at.has_moved[j], row[0], row[1] = True, j, b


@kernel
def _cheapest_cover(at: _Shedding, jobs: Array, amounts: Array, need: float) -> tuple[float, Array]:
    """A bound on the cost of jobs whose leaving is enough, and the cheapest that were found.

    The jobs come by rising amount, and none has an amount of 0.
    """
    jobs, amounts, costs = jobs[::-1], amounts[::-1], np.empty(len(jobs))
    for n, j in enumerate(jobs):
        costs[n] = at.model.jobs[j].cost
    order = np.argsort(costs / amounts, kind="mergesort")
    step = costs[0] if len(costs) and costs.min() == costs.max() else 0.0
    path, best = np.empty(len(jobs), np.int64), np.empty(len(jobs), np.int64)
    bound, size = cover(Items(amounts[order], costs[order], step), need, path, best)
    return bound, jobs[order[best[:size]]]


@kernel
def _shed_from(at: _Shedding, a: int, moves: Array) -> tuple[int, float]:
    """Fill rows of `moves` until machine a is within the limit, or no move is found.

    Returns how many, and if the goal is `frugal` a bound on their cost.
    """
    jobs = at.totals.lists.items[jobs_on(at.totals.lists, a)]
    amounts = np.empty(len(jobs))
    for n, j in enumerate(jobs):
        amounts[n] = _amount(at, j)
    order = np.argsort(amounts, kind="mergesort")[np.count_nonzero(amounts == 0) :]
    rising, amounts, count, bound = jobs[order], amounts[order], 0, 0.0
    need = _excess(at.guard, at.load, at.goal, a)
    if at.goal.frugal:
        bound, cheapest = _cheapest_cover(at, rising, amounts, need)
        j = _single_move(at, a, rising, wide(np.searchsorted(amounts, need)))[0]
        is_as_good = len(cheapest) > 1 and j != NO_JOB and _amount(at, j) >= need
        if not (is_as_good and at.model.jobs[j].cost <= bound * _WORTH_FEWER_MOVES):
            for j in cheapest[: len(moves)]:
                b = _taker_for(at, j, a)
                if b != NOWHERE:
                    _move(at, j, b, moves[count])
                    count += 1
    while count + 2 <= len(moves):
        need = _excess(at.guard, at.load, at.goal, a)
        if need <= 0:
            break
        (j, b), k = _single_move(at, a, rising, wide(np.searchsorted(amounts, need))), NO_JOB
        if j == NO_JOB and at.goal.may_swap and at.guard.active:
            j, b, k = _swap(at, a, rising, need)
        if j == NO_JOB:
            break
        if k != NO_JOB:
            # If it can go elsewhere, neither job need stop.
            elsewhere = _taker_for(at, k, b)
            _move(at, k, a if elsewhere == NOWHERE else elsewhere, moves[count])
            count += 1
        _move(at, j, b, moves[count])
        count += 1
    return count, bound


@kernel
def _shed(
    model: Model, guard: Guard, totals: Totals, goal: Goal, has_moved: Array, moves: Array
) -> tuple[int, float, bool]:
    """As `_shed_from`, for each machine that is past the limit. Also whether none stays so."""
    load, count, bound, is_within = totals.sums[LOAD].copy(), 0, 0.0, True
    excess = np.empty(len(load))
    for i in range(len(load)):
        excess[i] = _excess(guard, load, goal, i)
    roomiest = np.argsort(excess, kind="mergesort")
    takers = np.array([i for i in roomiest if model.machines[i].open])
    at = _Shedding(model, guard, totals, goal, load, has_moved, takers, np.full(len(load), NO_JOB))
    for a in roomiest[::-1]:
        if excess[a] <= 0 or not is_within:
            break
        more, least = _shed_from(at, a, moves[count:])
        count, bound, is_within = count + more, bound + least, _excess(guard, load, goal, a) <= 0
    for n in range(count - 1, -1, -1):
        tell(guard, moves[n, 0], moves[n, 1], model.jobs[moves[n, 0]].home)
    return count, bound, is_within


class Shed(NamedTuple):
    slots: Array
    targets: Array
    # If the goal is `frugal`, about the least that any such moves cost.
    least_cost: float
    meets_goal: bool


def shed(state: LiveState, guard: Guard, goal: Goal, staying: Array) -> Shed:
    """Moves towards the goal. The `staying` jobs are not among them.

    `guard` is the state's own, or has less room. But for swaps, each move has room in its turn.
    """
    has_moved = np.zeros(len(state.homes), bool)
    moves = np.empty((len(state.homes) + 2, 2), np.int64)
    has_moved[staying] = True
    count, bound, is_met = _shed(state.model, guard, state.totals, goal, has_moved, moves)
    return Shed(moves[:count, 0].copy(), moves[:count, 1].copy(), bound, is_met)
