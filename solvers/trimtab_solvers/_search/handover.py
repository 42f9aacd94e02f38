"""Whether one machine can hand some of its jobs to another, so that both end well below it."""

from typing import NamedTuple

import numpy as np

from .._model.arrays import Array, Model, price, time_on
from .._model.jit import helper, kernel
from .._model.numerics import NOISE
from .._model.rules import Guard, may_go, tell
from .seating import Seating, has_seat, reseat
from .transit import Transit, keeps_order

_NODES = 3000
LEVEL, UNEVEN, CRAMPED = 0, 1, 2


class _Offer(NamedTuple):
    """Jobs that one machine could hand to another, and their times on the two, longest first."""

    job: Array
    here: Array
    there: Array
    path: Array


def empty_offer(jobs: int) -> _Offer:
    return _Offer(
        np.empty(jobs, np.int64), np.empty(jobs), np.empty(jobs), np.empty(jobs, np.int64)
    )


@helper
def _gather(
    model: Model, guard: Guard, at: Seating, a: int, b: int, room: float, offer: _Offer
) -> int:
    size = 0
    for j in at.seats[at.first[a] : at.first[a] + at.held[a]]:
        there = time_on(model, j, b)
        if at.time[j] > 0 and there < room and may_go(guard, j, a, b):
            offer.job[size], offer.here[size], offer.there[size] = j, at.time[j], there
            size += 1
    return size


@kernel
def _longest_first(offer: _Offer, size: int) -> None:
    order = np.argsort(-offer.here[:size], kind="mergesort")
    offer.job[:size], offer.here[:size] = offer.job[order], offer.here[order]
    offer.there[:size] = offer.there[order]


@helper
def _may_hand_over(
    guard: Guard, a: int, b: int, need: float, room: float, offer: _Offer, size: int
) -> bool:
    """False only if it is proven that no jobs take over `need` off a and put under `room` on b."""
    depth, k, given, taken, possible = 0, 0, 0.0, 0.0, True
    for _ in range(_NODES + size):
        if given > need:
            break
        # Even if all the rest were as long as the next, they would have to be enough.
        if k < size and given + (size - k) * offer.here[k] > need:
            if taken + offer.there[k] < room and may_go(guard, offer.job[k], a, b):
                tell(guard, offer.job[k], a, b)
                offer.path[depth], depth = k, depth + 1
                given, taken = given + offer.here[k], taken + offer.there[k]
            k += 1
            continue
        if not depth:
            possible = False
            break
        depth -= 1
        last = offer.path[depth]
        tell(guard, offer.job[last], b, a)
        given, taken, k = given - offer.here[last], taken - offer.there[last], last + 1
        # Without rules, a job just like the one put back would only repeat its branch.
        while (
            not guard.active
            and k < size
            and (offer.here[k], offer.there[k]) == (offer.here[last], offer.there[last])
        ):
            k += 1
    for d in range(depth):
        tell(guard, offer.job[offer.path[d]], b, a)
    return possible


@helper
def _could_be_enough(offer: _Offer, size: int, need: float, room: float) -> bool:
    total, best_trade = 0.0, np.inf
    for k in range(size):
        total, best_trade = total + offer.here[k], min(best_trade, offer.there[k] / offer.here[k])
    return total > need and need * best_trade < room


@helper
def _best_job(
    model: Model, at: Seating, a: int, b: int, offer: _Offer, size: int, budget: float
) -> int:
    """The one that narrows the gap most for its cost, or -1 if the budget buys none."""
    best, most = -1, (-np.inf, 0.0)
    for k in range(size):
        job = model.jobs[offer.job[k]]
        gain = at.load[a] - max(at.load[a] - offer.here[k], at.load[b] + offer.there[k])
        extra = price(job, b) - price(job, a)
        # Of jobs that are as good for their cost, to a rounding error, the longest.
        worth = (np.float32(gain / extra) if extra > 0 else np.inf, gain)
        if extra <= budget and (float(worth[0]), gain) > most:
            best, most = k, (float(worth[0]), gain)
    return best


@helper
def _all_plain(model: Model, at: Seating, a: int) -> bool:
    plain = True
    for j in at.seats[at.first[a] : at.first[a] + at.held[a]]:
        plain &= model.jobs[j].anywhere and model.jobs[j].listed == 0
    return plain


@kernel
def _taker_for(
    model: Model, guard: Guard, at: Seating, a: int, takers: Array, epsilon: float, offer: _Offer
) -> tuple[int, int]:
    """The first of `takers` with which machine a may not be level, and the size of its offer."""
    bar = at.load[a] / (1 + epsilon) * (1 - NOISE)
    need, by_speed = at.load[a] - bar, _all_plain(model, at, a)
    for b in takers:
        room = bar - at.load[b]
        if room <= 0:
            break
        if by_speed and need * model.machines[a].speed >= room * model.machines[b].speed:
            continue
        size = _gather(model, guard, at, a, b, room, offer)
        if _could_be_enough(offer, size, need, room):
            _longest_first(offer, size)
            if _may_hand_over(guard, a, b, need, room, offer, size):
                return b, size
    return -1, 0


@kernel
def hand_over(
    model: Model,
    guard: Guard,
    transit: Transit,
    at: Seating,
    epsilon: float,
    budget: float,
    most_moves: int,
    offer: _Offer,
    alarm: Array,
) -> int:
    """Move one job at a time from the busiest machine that is not level with some other.

    Returns LEVEL once that is proven of all, CRAMPED if the seating needs more room, else UNEVEN.
    """
    # The machines that were level with all others when last looked at.
    calm, moved = np.zeros(len(at.load), np.bool_), False
    # Whether one of those is calm only because its moves would have no order.
    blocked = False
    takers = np.argsort(at.load, kind="mergesort")
    while not alarm[0]:
        a = -1
        for i in takers[::-1]:
            if not calm[i]:
                a = i
                break
        if a < 0 and not moved:
            return UNEVEN if blocked else LEVEL
        if a < 0:
            calm[:], moved, blocked = False, False, False
            continue
        b, size = _taker_for(model, guard, at, a, takers, epsilon, offer)
        if b < 0:
            calm[a] = True
            continue
        k = _best_job(model, at, a, b, offer, size, budget)
        if k < 0 or most_moves == 0:
            return UNEVEN
        if not has_seat(at, b):
            return CRAMPED
        while k >= 0 and not keeps_order(transit, offer.job[k], a, b):
            size -= 1
            offer.job[k], offer.here[k] = offer.job[size], offer.here[size]
            offer.there[k] = offer.there[size]
            k = _best_job(model, at, a, b, offer, size, budget)
        if k < 0:
            calm[a] = blocked = True
            continue
        j = offer.job[k]
        budget -= price(model.jobs[j], b) - price(model.jobs[j], a)
        tell(guard, j, a, b)
        reseat(at, j, b, offer.there[k])
        calm[b], moved, most_moves = False, True, most_moves - 1
        _sort_again(takers, at.load)
    return UNEVEN


@helper
def _sort_again(order: Array, load: Array) -> None:
    """By insertion, since only two machines are out of place."""
    for k in range(1, len(order)):
        i, at = order[k], k
        while at and load[order[at - 1]] > load[i]:
            order[at], at = order[at - 1], at - 1
        order[at] = i
