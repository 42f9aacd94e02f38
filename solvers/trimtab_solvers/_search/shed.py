"""Greedy relief where machines are above limits on several resources at once.

The limits are the guard's capacities, so a job goes only where it fits in all of them.
"""

from typing import NamedTuple

import numpy as np

from .._model.arrays import NO_JOB, NOWHERE, Array
from .._model.capacity import SUM
from .._model.choices import is_stuck, time_on
from .._model.jit import helper, kernel, wide
from .._model.job_lists import job_at
from .machine_choice import BY_ROOM, Loads, Wish, choose_machine
from .placement import Placement, move
from .transit import keeps_order

# The most jobs of one machine that are compared, and that may fit nowhere before it is given up.
_WINDOW, _MOST_FAILURES = 512, 40


class Shedding(NamedTuple):
    load_limit: float
    budget: float
    # What each job's move is charged beside its cost, for the room that it takes elsewhere.
    toll: Array


@helper
def _shares_over(at: Placement, i: int, load_limit: float, over: Array) -> float:
    """Fill in by what share machine i passes each limit, the load's last. Returns the greatest."""
    room, used, most = at.guard.capacities.room, at.guard.used, 0.0
    for r in range(len(over)):
        limit = room[i, r] if r < room.shape[1] else load_limit
        level = used[SUM, i, r] if r < room.shape[1] else at.load[i]
        over[r] = (level - limit) / level if level > max(limit, 0.0) else 0.0
        most = max(most, over[r])
    return most


@helper
def _relief(at: Placement, j: int, i: int, over: Array) -> float:
    """How far the sum of the squares of machine i's excesses falls if job j leaves."""
    demand, relief = at.guard.capacities.demand, 0.0
    for r, excess in enumerate(over):
        if excess > 0:
            is_load = r == len(over) - 1
            share = at.time[j] / at.load[i] if is_load else demand[j, r] / at.guard.used[SUM, i, r]
            relief += excess**2 - max(excess - share, 0.0) ** 2
    return relief


@helper
def _job_to_shed(
    at: Placement, i: int, over: Array, shedding: Shedding, tried: Array, turn: int
) -> int:
    """The job of machine i that brings most relief for its cost; NO_JOB if none brings any."""
    best, most, count = NO_JOB, 0.0, at.lists.length[i]
    for k in range(count):
        if k >= _WINDOW and best != NO_JOB:
            break
        j = job_at(at.lists, i, (turn * _WINDOW + k) % count)
        cost = at.model.jobs[j].cost if at.model.jobs[j].home == i else 0.0
        if not (tried[j] or is_stuck(at.model.jobs[j]) or cost > shedding.budget):
            worth = _relief(at, j, i, over) / (cost + shedding.toll[j])
            if worth > most:
                best, most = j, worth
    return best


@kernel
def shed(at: Placement, shedding: Shedding, alarm: Array) -> None:
    """Again and again, move one job off the machine that is furthest above a limit."""
    (limit, budget, toll), m = shedding, len(at.load)
    over, tried = np.empty(at.guard.used.shape[2] + 1), np.zeros(len(at.time), np.bool_)
    worst, failures = np.empty(m), np.zeros(m, np.int64)
    for i in range(m):
        worst[i] = _shares_over(at, i, limit, over)
    loads, wish = Loads(at.load, at.lists.length, at.weights), Wish(limit, BY_ROOM, mending=False)
    for turn in range(len(tried) + m):
        i = wide(np.argmax(worst))
        if worst[i] == 0 or alarm[0]:
            return
        _shares_over(at, i, limit, over)
        j = _job_to_shed(at, i, over, Shedding(limit, budget, toll), tried, turn)
        if j == NO_JOB or failures[i] == _MOST_FAILURES:
            worst[i] = 0
            continue
        tried[j], b = True, choose_machine(at.model, at.guard, loads, j, i, wish)
        fits = b != NOWHERE and (
            time_on(at.model, j, b) == 0 or at.load[b] + time_on(at.model, j, b) <= limit
        )
        if fits and keeps_order(at.transit, j, i, b):
            budget -= move(at, j, b)
            worst[i], failures[i] = _shares_over(at, i, limit, over), 0
        else:
            failures[i] += 1
