"""Whether one machine can hand some of its jobs to another, so that both end well below it."""

from typing import NamedTuple

import numpy as np

from .._model.arrays import NO_JOB, NOWHERE, Array, Model
from .._model.choices import price, time_on
from .._model.jit import helper, kernel
from .._model.job_lists import JobLists, jobs_on
from .._model.numerics import NOISE
from .._model.rules import Guard, may_go, tell
from .placement import Placement, move
from .transit import keeps_order

_NODES = 3000
# One job that is enough may cost this much more than several would, and still be chosen.
_WORTH_FEWER_MOVES = 1.1


class Levelling(NamedTuple):
    epsilon: float
    budget: float
    most_moves: int
    # Whether to shun a job whose leaving takes the giver so low that it must take jobs in its turn.
    # That pays where all the other machines are level already.
    spares_the_giver: bool = False


class Holdings(NamedTuple):
    """Which jobs each machine has, and its load."""

    model: Model
    guard: Guard
    lists: JobLists
    load: Array


class Checks(NamedTuple):
    """When each machine last changed, and when it was last found level with every taker.

    `now` and `work`, the jobs that may still be looked at, have one entry each.
    """

    changed: Array
    checked: Array
    now: Array
    work: Array


class Unlevel(NamedTuple):
    """A pair that may not be level, and the jobs that could each go alone."""

    giver: int
    taker: int
    jobs: Array


class _Pair(NamedTuple):
    """They are not level if the giver can shed over `need` and the taker gain under `room`."""

    giver: int
    taker: int
    need: float
    room: float


class _Offer(NamedTuple):
    """Jobs that the giver could hand to the taker, and their times on the two, longest first."""

    job: Array
    here: Array
    there: Array
    # Scratch space for a search among them.
    path: Array


@helper
def _gather(at: Holdings, pair: _Pair, offer: _Offer) -> int:
    """List the jobs that could each go alone. Returns their number, or 0 if all are not enough."""
    size, total, best_rate = 0, 0.0, np.inf
    for j in at.lists.items[jobs_on(at.lists, pair.giver)]:
        here, there = time_on(at.model, j, pair.giver), time_on(at.model, j, pair.taker)
        if here > 0 and there < pair.room and may_go(at.guard, j, pair.giver, pair.taker):
            offer.job[size], offer.here[size], offer.there[size] = j, here, there
            size, total, best_rate = size + 1, total + here, min(best_rate, there / here)
    return size if total > pair.need and pair.need * best_rate < pair.room else 0


@kernel
def _longest_first(offer: _Offer, size: int) -> None:
    """Sort the first `size` jobs of the offer by their time on the giver."""
    order = np.argsort(-offer.here[:size], kind="mergesort")
    offer.job[:size], offer.here[:size] = offer.job[order], offer.here[order]
    offer.there[:size] = offer.there[order]


@helper
def _may_hand_over(guard: Guard, pair: _Pair, offer: _Offer, size: int) -> bool:
    """False only if a search of all sets of the offered jobs proves the pair level."""
    a, b, need, room = pair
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
        put_back = offer.here[last], offer.there[last]
        while not guard.active and k < size and (offer.here[k], offer.there[k]) == put_back:
            k += 1
    for d in range(depth):
        tell(guard, offer.job[offer.path[d]], b, a)
    return possible


@kernel
def _taker_for(
    at: Holdings, a: int, takers: Array, epsilon: float, offer: _Offer
) -> tuple[int, int]:
    """The first of `takers` with which machine a may not be level, and the size of its offer."""
    machines, bar = at.model.machines, at.load[a] / (1 + epsilon) * (1 - NOISE)
    by_speed = True
    if len(at.model.pairs):
        for j in at.lists.items[jobs_on(at.lists, a)]:
            by_speed &= at.model.jobs[j].anywhere and at.model.jobs[j].listed == 0
    for b in takers:
        pair = _Pair(a, b, at.load[a] - bar, bar - at.load[b])
        if pair.room <= 0:
            break
        if by_speed and pair.need * machines[a].speed >= pair.room * machines[b].speed:
            continue
        size = _gather(at, pair, offer)
        if size:
            _longest_first(offer, size)
            if _may_hand_over(at.guard, pair, offer, size):
                return b, size
    return NOWHERE, 0


@kernel
def _offer_for(jobs: int) -> _Offer:
    return _Offer(
        np.empty(jobs, np.int64), np.empty(jobs), np.empty(jobs), np.empty(jobs, np.int64)
    )


@kernel
def first_unlevel(at: Holdings, checks: Checks, epsilon: float) -> Unlevel:
    """The busiest giver that may not be level with a taker, of the pairs that changed unchecked.

    It is NOWHERE if there is none, or if the work ran out, which leaves that below 0.
    """
    by_load, offer = np.argsort(at.load, kind="mergesort"), _offer_for(at.lists.length.max())
    machines, by_speed = at.model.machines, len(at.model.pairs) == 0
    for a in by_load[::-1]:
        bar = at.load[a] / (1 + epsilon)
        for n, b in enumerate(by_load):
            if at.load[b] >= bar or checks.work[0] < 0:
                break
            if max(checks.changed[a], checks.changed[b]) <= checks.checked[a]:
                continue
            need = (at.load[a] - bar) * machines[a].speed
            room = (bar - at.load[b]) * machines[b].speed
            if not machines[b].open or (by_speed and need >= room):
                continue
            checks.work[0] -= at.lists.length[a]
            taker, size = _taker_for(at, a, by_load[n : n + 1], epsilon, offer)
            if taker != NOWHERE:
                return Unlevel(a, b, offer.job[:size])
        checks.checked[a] = checks.now[0]
    return Unlevel(NOWHERE, NOWHERE, offer.job[:0])


@kernel
def job_to_hand_over(at: Holdings, a: int, b: int, jobs: Array, levelling: Levelling) -> int:
    """Of these jobs of machine a, the cheapest way to where it is level with b whatever its jobs.

    NO_JOB if none is within the budget.
    """
    model, load, epsilon = at.model, at.load, levelling.epsilon
    least_gain = np.inf
    for j in jobs:
        least_gain = min(least_gain, time_on(model, j, b) / time_on(model, j, a))
    bar = load[a] * (1 - epsilon * least_gain) / (1 + epsilon)
    excess, cheapest = bar - load[b], np.inf
    # The best job that is enough alone, and the best that is a part of the way.
    whole, whole_rank = NO_JOB, (np.inf, np.inf, np.inf)
    part, part_rank = NO_JOB, (np.inf, np.inf, np.inf, np.inf)
    for j in jobs:
        here, cost = time_on(model, j, a), price(model.jobs[j], b) - price(model.jobs[j], a)
        if cost > levelling.budget:
            continue
        higher, cheapest = max(load[a] - here, load[b] + time_on(model, j, b)), min(cheapest, cost)
        falls_far = 1.0 if levelling.spares_the_giver and here > load[a] - bar else 0.0
        # In single precision, so that a rounding error decides nothing.
        rank = falls_far, float(np.float32(cost / here)), higher, float(j)
        if here < excess and rank < part_rank:
            part, part_rank = j, rank
        if here >= excess and (cost, higher, float(j)) < whole_rank:
            whole, whole_rank = j, (cost, higher, float(j))
    if whole == NO_JOB or part == NO_JOB:
        return part if whole == NO_JOB else whole
    cost = price(model.jobs[part], b) - price(model.jobs[part], a)
    several = max(cost * excess / time_on(model, part, a), cost + cheapest)
    return whole if whole_rank[0] <= _WORTH_FEWER_MOVES * several else part


@kernel
def _job_with_an_order(at: Placement, a: int, b: int, jobs: Array, levelling: Levelling) -> int:
    """The best of these jobs whose move has an order, or NO_JOB. It leaves `jobs` in disorder."""
    holdings = Holdings(at.model, at.guard, at.lists, at.load)
    for size in range(len(jobs), 0, -1):
        j = job_to_hand_over(holdings, a, b, jobs[:size], levelling)
        if j == NO_JOB or keeps_order(at.transit, j, a, b):
            return j
        for k in range(size):
            if jobs[k] == j:
                jobs[k] = jobs[size - 1]
    return NO_JOB


@helper
def _sort_again(order: Array, load: Array) -> None:
    """By insertion, since only two machines are out of place."""
    for k in range(1, len(order)):
        i, position = order[k], k
        while position and load[order[position - 1]] > load[i]:
            order[position], position = order[position - 1], position - 1
        order[position] = i


@kernel
def hand_over(at: Placement, levelling: Levelling, alarm: Array) -> bool:
    """Move one job at a time from the busiest machine that is not level with some other.

    Returns whether every pair of machines was then proven level.
    """
    epsilon, budget, moves_left, spares_the_giver = levelling
    by_load, offer = np.argsort(at.load, kind="mergesort"), _offer_for(len(at.time))
    holdings = Holdings(at.model, at.guard, at.lists, at.load)
    # The machines that had nothing to hand over in this pass, and whether each was proven level.
    done, all_level, moved = np.zeros(len(at.load), np.bool_), True, False
    while not alarm[0]:
        a = NOWHERE
        for i in by_load[::-1]:
            if not done[i]:
                a = i
                break
        if a == NOWHERE and not moved:
            return all_level
        if a == NOWHERE:
            done[:], all_level, moved = False, True, False
            continue
        b, size = _taker_for(holdings, a, by_load, epsilon, offer)
        if b == NOWHERE:
            done[a] = True
            continue
        if moves_left == 0:
            return False
        rest = Levelling(epsilon, budget, moves_left, spares_the_giver)
        j = _job_with_an_order(at, a, b, offer.job[:size], rest)
        if j == NO_JOB and not at.transit.active:
            return False
        if j == NO_JOB:
            done[a], all_level = True, False
            continue
        budget -= move(at, j, b)
        done[b], moved, moves_left = False, True, moves_left - 1
        _sort_again(by_load, at.load)
    return False
