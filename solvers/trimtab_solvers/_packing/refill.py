"""The search over which machines are kept: take some jobs off, and put each where it fits best.

Its energy is the price, plus the migration cost at some rate, less a pull that rewards machines for
being unevenly full. The pull is what leads it to empty one. Every move is one that the guard
allows, so it keeps every rule. Where no job may stop, it also keeps to a ranking of the machines,
which gives the moves an order: see `_run/ranks.py`.
"""

from typing import NamedTuple

import numpy as np

from .._model.arrays import NOWHERE, Array
from .._model.capacity import SUM
from .._model.choices import is_stuck, price, time_on
from .._model.jit import helper, kernel, subroutine
from .._model.job_lists import job_at
from .._model.lists import Lists, span
from .._model.numerics import FIT, NOISE
from .._model.rules import may_go
from .._model.spread import crowded_spread
from .._search.index_set import IndexSet, any_of, mark, size_of
from .._search.placement import Placement, move
from .._search.random import draw
from .._search.walks import Best, accepted, save

# The steps of a script. Each names a machine or a job, but the first.
PLACE_THE_NEW, EMPTY, TAKE_BACK = range(3)
PRICE, COST, ENERGY = range(3)
# The jobs in the pool, and those that the step has touched.
_POOLED, _TOUCHED = range(2)

_SCANNED, _EMPTY_ONES_SCANNED, _LOOKED_AT_TO_EJECT = 400, 16, 12
_MOST_EJECTIONS, _MOST_RUINED, _MOST_FROM_ONE = 6, 4, 6
# One machine in so many is passed over.
_BLINK = 50
# Of a hundred random steps, how many empty a machine, put another in its place, and just give an
# empty one its jobs back.
_EMPTYING, _OPENING, _REOPENING = 25, 12, 4
_BEAT = 16
_COOLING = 0.1


class Tariff(NamedTuple):
    prices: Array
    demand: Array
    bulk: Array
    # For each machine, one over its room, or 0; and each resource's part in how full it is.
    share: Array
    weight: Array
    # The jobs that are at home on each machine.
    natives: Lists
    # The machines that count as paid for, though they may be empty.
    favoured: Array
    # How hard each machine pushes its jobs away.
    push: Array
    rank: Array
    # How much the pull favours a machine whose resources fill up alike.
    evenness: float


class Wish(NamedTuple):
    # The energy of a unit of cost; of the pull, for a full machine's price; and the first heat.
    rate: float
    pull: float
    heat: float
    most_price: float
    most_cost: float
    # Whether the best plan is the cheapest to reach, and not the lowest in price.
    cheapens: bool
    # It ends once the price is this low.
    goal: float


class Work(NamedTuple):
    totals: Array
    counts: Array
    pool: Array
    touched: Array
    # Where each touched job was before the step; NOWHERE for the others.
    was_on: Array
    # The one empty machine that the step has brought into play, or NOWHERE.
    offered: Array
    # The machines that jobs are put on, the others that could be, and the jobs away from home.
    in_play: IndexSet
    spare: IndexSet
    away: IndexSet
    # What each machine has left for early arrivals. It is endless if jobs may stop.
    early_room: Array
    best: Best
    rng: Array


class Search(NamedTuple):
    at: Placement
    tariff: Tariff
    wish: Wish
    work: Work


@helper
def _chance(rng: Array) -> float:
    return draw(rng, 1 << 20) / (1 << 20)


@helper
def _pull_of(at: Placement, tariff: Tariff, j: int, i: int) -> float:
    """What job j adds to how full machine i is, which it is not on."""
    fill = more = squares = 0.0
    for r in range(tariff.demand.shape[1]):
        share, weight = tariff.share[i, r], tariff.weight[i, r]
        used, own = at.guard.used[SUM, i, r] * share, tariff.demand[j, r] * share
        fill, more = fill + weight * used, more + weight * own
        squares += weight * own * (own + 2 * used)
    gain = more * (more + 2 * fill)
    return (gain - tariff.evenness * (squares - gain) - tariff.push[i] * more) * tariff.prices[i]


@helper
def _is_early(at: Placement, tariff: Tariff, j: int, i: int) -> bool:
    if not at.transit.active or at.transit.origin[j] == NOWHERE:
        return False
    return tariff.rank[i] > tariff.rank[at.transit.origin[j]]


@subroutine
def _shift(search: Search, j: int, i: int) -> None:
    """Move a job to a machine or off one, and keep the totals."""
    at, tariff, wish, work = search
    sign, end = (1, i) if i != NOWHERE else (-1, at.machine_of[j])
    job = at.model.jobs[j]
    pull = _pull_of(at, tariff, j, end) if sign > 0 else 0.0
    move(at, j, i)
    if sign < 0:
        pull = _pull_of(at, tariff, j, end)
    if _is_early(at, tariff, j, end):
        for r in range(tariff.demand.shape[1]):
            work.early_room[end, r] -= sign * tariff.demand[j, r]
    work.totals[COST] += sign * price(job, end)
    work.totals[ENERGY] += sign * (wish.rate * price(job, end) - wish.pull * pull)
    if at.lists.length[end] == (1 if sign > 0 else 0):
        work.totals[PRICE] += sign * tariff.prices[end]
        if not tariff.favoured[end]:
            work.totals[ENERGY] += sign * tariff.prices[end]
    if sign > 0:
        mark(work.in_play, end, True)
        mark(work.spare, end, False)


@subroutine
def _take_off(search: Search, j: int) -> None:
    at, work = search.at, search.work
    if at.machine_of[j] == NOWHERE or is_stuck(at.model.jobs[j]):
        return
    if work.was_on[j] == NOWHERE:
        work.was_on[j], work.touched[work.counts[_TOUCHED]] = at.machine_of[j], j
        work.counts[_TOUCHED] += 1
    _shift(search, j, NOWHERE)
    work.pool[work.counts[_POOLED]] = j
    work.counts[_POOLED] += 1


@subroutine
def _admits(search: Search, j: int, i: int) -> bool:
    """On the way, a job counts in its spreads at both ends for as long as any move lasts."""
    at, tariff, transit = search.at, search.tariff, search.at.transit
    if not may_go(at.guard, j, NOWHERE, i) or time_on(at.model, j, i) == np.inf:
        return False
    if not transit.active or transit.origin[j] == NOWHERE:
        return True
    for r in range(tariff.demand.shape[1] if _is_early(at, tariff, j, i) else 0):
        if tariff.demand[j, r] > max(search.work.early_room[i, r], 0.0):
            return False
    return crowded_spread(transit.guard.spreads, transit.guard.table, j, transit.origin[j], i) < 0


@helper
def _has_room(at: Placement, tariff: Tariff, j: int, i: int) -> bool:
    """A quick look, which `_admits` confirms."""
    for r in range(tariff.demand.shape[1]):
        demand = tariff.demand[j, r]
        if at.guard.used[SUM, i, r] + demand > at.guard.capacities.room[i, r] and demand > 0:
            return False
    return True


@helper
def _is_paid_for(search: Search, i: int) -> bool:
    is_on_offer = search.work.offered[0] == i
    return search.at.lists.length[i] > 0 or search.tariff.favoured[i] or is_on_offer


@subroutine
def _best_among(search: Search, j: int, machines: IndexSet, enough: int, barred: int) -> int:
    """Its home or one of these machines. The scan ends after `enough`, if one will do."""
    at, tariff, wish, work = search
    count, job, best, least = size_of(machines), at.model.jobs[j], NOWHERE, np.inf
    position = draw(work.rng, count) if count else 0
    for k in range(-1, count):
        if k >= enough and best != NOWHERE:
            break
        if k >= 0:
            position = position + 1 if position + 1 < count else 0
        elif job.home == NOWHERE or machines.position[job.home] < 0:
            continue
        i = machines.items[position] if k >= 0 else job.home
        if i == barred or not _has_room(at, tariff, j, i):
            continue
        energy = wish.rate * price(job, i) - wish.pull * _pull_of(at, tariff, j, i)
        if not _is_paid_for(search, i):
            energy += tariff.prices[i] * (0.5 + _chance(work.rng) if wish.heat else 1.0)
        if energy < least and (not wish.heat or draw(work.rng, _BLINK)) and _admits(search, j, i):
            best, least = i, energy
    return best


@subroutine
def _eject_for(search: Search, j: int, barred: int) -> int:
    """Take other jobs off a machine that nearly has room for job j. Returns it, if that did it."""
    at, tariff, work = search.at, search.tariff, search.work
    best, least = NOWHERE, np.inf
    for _ in range(_LOOKED_AT_TO_EJECT if size_of(work.in_play) else 0):
        i, lack = any_of(work.in_play, work.rng), 0.0
        for r in range(tariff.demand.shape[1]):
            room, demand = at.guard.capacities.room[i, r], tariff.demand[j, r]
            lack += max(0.0, at.guard.used[SUM, i, r] + demand - room) * tariff.share[i, r]
            lack += np.inf if demand > room else 0.0
        if lack < least and i != barred and time_on(at.model, j, i) < np.inf:
            best, least = i, lack
    for _ in range(_MOST_FROM_ONE if best != NOWHERE else 0):
        if not at.lists.length[best]:
            break
        one = job_at(at.lists, best, draw(work.rng, at.lists.length[best]))
        other = job_at(at.lists, best, draw(work.rng, at.lists.length[best]))
        _take_off(search, one if tariff.bulk[one] < tariff.bulk[other] else other)
        if _admits(search, j, best):
            return best
    return NOWHERE


@subroutine
def _sort_the_pool(search: Search) -> None:
    """The bulkiest last, but for some slips."""
    bulk, work = search.tariff.bulk, search.work
    for k in range(1, work.counts[_POOLED]):
        j = work.pool[k]
        own = bulk[j] * (0.7 + 0.6 * _chance(work.rng)) if search.wish.heat else bulk[j]
        while k and bulk[work.pool[k - 1]] > own:
            work.pool[k] = work.pool[k - 1]
            k -= 1
        work.pool[k] = j


@subroutine
def _refill(search: Search, barred: int, ejections: int) -> bool:
    """Whether every job of the pool found a place."""
    work = search.work
    _sort_the_pool(search)
    while work.counts[_POOLED]:
        work.counts[_POOLED] -= 1
        j = work.pool[work.counts[_POOLED]]
        i = _best_among(search, j, work.in_play, _SCANNED, barred)
        if i == NOWHERE and ejections:
            i, ejections = _eject_for(search, j, barred), ejections - 1
        if i == NOWHERE:
            i = _best_among(search, j, work.spare, _EMPTY_ONES_SCANNED, barred)
        if i == NOWHERE:
            return False
        _shift(search, j, i)
    return True


@helper
def _file(search: Search, i: int) -> None:
    is_in_play = search.at.lists.length[i] > 0 or search.tariff.favoured[i]
    mark(search.work.in_play, i, is_in_play)
    mark(search.work.spare, i, not is_in_play)


@subroutine
def _end_the_step(search: Search, is_kept: bool) -> None:
    at, work = search.at, search.work
    touched = work.touched[: work.counts[_TOUCHED]]
    if not is_kept:
        for j in touched:
            i = at.machine_of[j]
            if i != NOWHERE:
                _shift(search, j, NOWHERE)
                _file(search, i)
        for j in touched:
            _shift(search, j, work.was_on[j])
    for j in touched:
        i, home = at.machine_of[j], at.model.jobs[j].home
        _file(search, work.was_on[j])
        mark(work.away, j, home != NOWHERE and i != home)
        mark(work.best.changed, j, i != work.best.assignment[j])
        work.was_on[j] = NOWHERE
    if work.offered[0] != NOWHERE:
        _file(search, work.offered[0])
    work.counts[_POOLED], work.counts[_TOUCHED], work.offered[0] = 0, 0, NOWHERE


@subroutine
def _clear(search: Search, i: int, most: int) -> None:
    """Take up to so many jobs off a machine."""
    lists = search.at.lists
    if most < lists.length[i]:
        for _ in range(most):
            _take_off(search, job_at(lists, i, draw(search.work.rng, lists.length[i])))
        return
    for position in range(lists.length[i] - 1, -1, -1):
        _take_off(search, job_at(lists, i, position))


@subroutine
def _wasteful_machine(search: Search) -> int:
    """Of a few that are in play, the one whose price buys the least."""
    at, tariff, work = search.at, search.tariff, search.work
    best, least = NOWHERE, np.inf
    for _ in range(1 + draw(work.rng, 6)):
        i = any_of(work.in_play, work.rng)
        fill = -tariff.push[i]
        for r in range(tariff.demand.shape[1]):
            fill += tariff.weight[i, r] * at.guard.used[SUM, i, r] * tariff.share[i, r]
        if fill < least:
            best, least = i, fill
    return best


@subroutine
def _offer(search: Search, i: int) -> None:
    """Bring an empty machine into play for this step, and call its own jobs back."""
    work, natives = search.work, search.tariff.natives
    mark(work.in_play, i, True)
    mark(work.spare, i, False)
    work.offered[0] = i
    for j in natives.items[span(natives, i)]:
        _take_off(search, j)


@subroutine
def _ruin(search: Search) -> int:
    """Fill the pool at random. Returns the machine that is to stay empty, if any."""
    at, work = search.at, search.work
    kind, victim = draw(work.rng, 100), NOWHERE
    if kind >= 100 - _REOPENING and size_of(work.spare) and size_of(work.away):
        _offer(search, any_of(work.spare, work.rng))
    elif kind < _EMPTYING + _OPENING:
        victim = _wasteful_machine(search)
        _clear(search, victim, len(work.pool))
        if kind >= _EMPTYING and size_of(work.spare):
            if not draw(work.rng, 3):
                _clear(search, _wasteful_machine(search), len(work.pool))
            _offer(search, any_of(work.spare, work.rng))
    elif size_of(work.away) and draw(work.rng, 2):
        j = any_of(work.away, work.rng)
        _take_off(search, j)
        _clear(search, at.model.jobs[j].home, draw(work.rng, 3))
    else:
        _clear(search, _wasteful_machine(search), 1 + draw(work.rng, _MOST_FROM_ONE))
    for _ in range(draw(work.rng, _MOST_RUINED)):
        _clear(search, any_of(work.in_play, work.rng), 1 + draw(work.rng, _MOST_FROM_ONE))
    return victim


@subroutine
def _begin_as_told(search: Search, kind: int, subject: int, by_bulk: Array) -> int:
    """Fill the pool for a step of a script. Returns the machine that is to stay empty, if any."""
    if kind == EMPTY:
        _clear(search, subject, len(by_bulk))
        return subject
    if kind == TAKE_BACK:
        _take_off(search, subject)
        return NOWHERE
    for j in by_bulk:
        if search.at.model.jobs[j].home != search.at.machine_of[j]:
            _take_off(search, j)
    return NOWHERE


@helper
def _is_better(wish: Wish, totals: Array, record: Array) -> bool:
    if totals[PRICE] > wish.most_price * FIT or totals[COST] > wish.most_cost * FIT:
        return False
    for k in (COST, PRICE) if wish.cheapens else (PRICE, COST):
        if totals[k] < record[k] * (1 - NOISE):
            return True
        if totals[k] > record[k] * (1 + NOISE):
            return False
    return totals[ENERGY] <= record[ENERGY]


@kernel
def refill(search: Search, script: Array, by_bulk: Array, steps: int, alarm: Array) -> None:
    """Take the steps of the script, and then so many random ones.

    Leaves the best assignment within the wish's limits in `work.best`, if it sees one.
    `by_bulk` has the jobs from the least.
    """
    at, wish, work = search.at, search.wish, search.work
    totals, heat, record = work.totals, wish.heat, np.full(len(work.totals), np.inf)
    for j in range(len(by_bulk)):
        home = at.model.jobs[j].home
        mark(work.away, j, home != NOWHERE and at.machine_of[j] != home)
        if _is_early(at, search.tariff, j, at.machine_of[j]):
            for r in range(search.tariff.demand.shape[1]):
                work.early_room[at.machine_of[j], r] -= search.tariff.demand[j, r]
    for i in range(len(at.load)):
        _file(search, i)
    for step in range(-1, len(script) + steps):
        if step >= 0:
            was_price, was_cost, was_energy = totals[PRICE], totals[COST], totals[ENERGY]
            if step < len(script):
                victim = _begin_as_told(search, script[step, 0], script[step, 1], by_bulk)
                ejections = _MOST_EJECTIONS if victim != NOWHERE else 0
            else:
                victim, ejections = _ruin(search), draw(work.rng, _MOST_EJECTIONS + 1)
            is_kept = _refill(search, victim, ejections)
            is_kept &= totals[PRICE] <= max(wish.most_price, was_price) * FIT or step < len(script)
            is_kept &= totals[COST] <= max(wish.most_cost * FIT, was_cost)
            _end_the_step(search, is_kept and accepted(totals[ENERGY] - was_energy, heat, work.rng))
        if _is_better(wish, totals, record):
            save(at.machine_of, work.best)
            record[:] = totals
            if totals[PRICE] <= wish.goal * FIT:
                break
        if step % _BEAT == 0:
            if alarm[0]:
                break
            heat = wish.heat * _COOLING ** (step / (len(script) + steps))
