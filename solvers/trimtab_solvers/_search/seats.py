"""Seats under rules, for one job at a time."""

import numpy as np

from .._bounds.eviction import Residents, cover
from .._model.arrays import Array, Model, is_plain, option, option_count, time_on
from .._model.jit import helper, kernel, wide
from .._model.numerics import TOLERANCE
from .._model.rules import Guard, may_go, tell
from .transit import Transit, keeps_order

# After this many rounds, what is still above the limit is left to a walk.
_ROUNDS = 12


@helper
def _fullest_share(guard: Guard, j: int, i: int) -> float:
    share = 0.0
    for r in range(guard.used.shape[2]):
        if guard.capacities.demand[j, r] > 0:
            share = max(
                share,
                (guard.used[0, i, r] + guard.capacities.demand[j, r]) / guard.capacities.room[i, r],
            )
    return share


@helper
def legal_seat(
    model: Model,
    guard: Guard,
    weights: Array,
    j: int,
    source: int,
    load: Array,
    level: float,
    by_room: bool,
) -> int:
    """The best other machine that job j may go to now, or -1.

    That is the least wasteful within `level`, and else the soonest done. With `by_room` it is the
    one whose fullest resource stays emptiest.
    """
    job, plain = model.jobs[j], is_plain(model.jobs[j])
    best, least_waste, soonest = -1, np.inf, np.inf
    for k in range(option_count(model, j)):
        if plain:
            i, time = k, job.work / model.machines[k].speed if model.machines[k].open else np.inf
        else:
            i, time = option(model, j, k)
        if time == np.inf or i == source:
            continue
        finish = _fullest_share(guard, j, i) if by_room else load[i] + time
        waste = weights[i] * time if finish <= level and not (plain or by_room) else np.inf
        same = waste == least_waste or abs(waste - least_waste) < TOLERANCE * min(
            waste, least_waste
        )
        better = finish < soonest if same else waste < least_waste
        if better and may_go(guard, j, source, i):
            best, least_waste, soonest = i, waste, finish
    return best


@helper
def _fits_elsewhere(
    model: Model, guard: Guard, j: int, source: int, load: Array, limit: float, takers: Array
) -> bool:
    for i in takers:
        if load[i] + time_on(model, j, i) <= limit and may_go(guard, j, source, i):
            return True
    return False


@helper
def _choose(
    model: Model,
    at: Residents,
    i: int,
    need: float,
    step: float,
    spare: Array,
    scratch: Array,
    picks: Array,
) -> int:
    """Put the cheapest `spare` jobs that cover machine i's need in `picks[2]`; else all of them."""
    size = 0
    for k in range(at.first[i], at.first[i + 1]):
        if spare[k]:
            picks[3, size], scratch[0, size], scratch[1, size] = k, at.time[k], at.cost[k]
            size += 1
    count = cover(scratch[0], scratch[1], wide(0), size, need, step, picks[0], picks[1])[1]
    for c in range(count or size):
        picks[2, c] = picks[3, picks[1, c] if count else c]
    return count or size


@kernel
def shift_down(
    model: Model,
    guard: Guard,
    transit: Transit,
    at: Residents,
    weights: Array,
    limit: float,
    step: float,
    assignment: Array,
    alarm: Array,
) -> None:
    """Move the cheapest jobs off each machine above `limit`, each only if it has a seat then.

    `at` must describe `assignment`.
    """
    load, longest = at.load.copy(), np.diff(at.first).max()
    scratch, picks = np.empty((2, longest)), np.empty((4, longest), np.int64)
    spare, leaving = np.ones(len(at.job), np.bool_), np.empty(len(at.job), np.int64)
    for turn in range(_ROUNDS):
        takers, size = np.flatnonzero(load < limit), 0
        takers = takers[np.argsort(load[takers], kind="mergesort")]
        for i in range(len(load)):
            if load[i] <= limit:
                continue
            # Most jobs have a seat at first, so none is asked until some have failed.
            for k in range(at.first[i], at.first[i + 1] if turn and not alarm[0] else 0):
                spare[k] = spare[k] and _fits_elsewhere(
                    model, guard, at.job[k], i, load, limit, takers
                )
            for c in range(_choose(model, at, i, load[i] - limit, step, spare, scratch, picks)):
                leaving[size], size = picks[2, c], size + 1
        for k in leaving[:size][np.argsort(-at.time[leaving[:size]], kind="mergesort")]:
            j, spare[k] = at.job[k], False
            source = wide(assignment[j])
            i = (
                legal_seat(model, guard, weights, j, source, load, limit, j < 0)
                if load[source] > limit
                else -1
            )
            fits = i >= 0 and load[i] + time_on(model, j, i) <= limit
            if fits and keeps_order(transit, j, source, i):
                tell(guard, j, source, i)
                assignment[j], load[source] = i, load[source] - at.time[k]
                load[i] += time_on(model, j, i)
        if not size or alarm[0]:
            return
