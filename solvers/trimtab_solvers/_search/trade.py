"""Relief where jobs have no seat elsewhere: a long job goes, and a shorter one comes."""

from typing import NamedTuple

import numpy as np

from .._model.arrays import Array, Model, price, time_on
from .._model.jit import helper, kernel, subroutine, wide
from .._model.lists import span
from .._model.numerics import TINY
from .._model.rules import Guard, may_go
from .partners import Partners
from .proposals import NOTHING, Proposal, permitted, withdraw
from .seating import Seating, has_seat, reseat
from .transit import Transit

# Pairs of jobs to look at for one trade: once some trade is known, and at most.
_ENOUGH, _MOST = 6000, 300_000
# The worth of a trade for which one of the jobs would have to stop, beside one that needs none.
_STOPPING = 0.4
# Of a larger group, only so many are looked at as partners for one job.
_MOST_PARTNERS = 16
# What relief of a machine is worth, beside as much relief of its domain.
_SAVES_A_MOVE = 0.7
# Trades are made while they are worth this share of the best, and then sorted again.
_NEARLY_BEST, _SORTINGS = 0.9, 60


@helper
def _is_possible(guard: Guard, transit: Transit, at: Seating, change: Proposal) -> bool:
    if not permitted(guard, transit, at, change):
        return False
    withdraw(guard, transit, at, change)
    return True


@helper
def _make(guard: Guard, transit: Transit, at: Seating, change: Proposal) -> bool:
    if not permitted(guard, transit, at, change):
        return False
    reseat(at, change.j, change.b, change.j_time)
    if change.k >= 0:
        reseat(at, change.k, change.c, change.k_time)
    return True


@helper
def _best_with(
    model: Model,
    guard: Guard,
    transit: Transit,
    at: Seating,
    j: int,
    b: int,
    limit: float,
    most: float,
) -> tuple[float, Proposal]:
    """The best way for job j to go to machine b, if its relief for its cost is over `most`."""
    a, j_time = wide(at.where[j]), time_on(model, j, b)
    best, need, job = NOTHING, at.load[a] - limit, model.jobs[j]
    # Even a job that has moved already is worth a little where it is.
    extra = max(price(job, b) - price(job, a), job.cost / 8) + TINY
    if j_time == np.inf or min(need, at.time[j]) <= most * extra:
        return most, best
    shift = Proposal(j, b, j_time, -1, a, 0.0, False)
    if at.load[b] + j_time <= limit and _is_possible(guard, transit, at, shift):
        return min(need, at.time[j]) / extra, shift
    for k in at.seats[at.first[b] : at.first[b] + at.held[b]]:
        if at.load[b] + j_time - at.time[k] > limit:
            continue
        change = Proposal(j, b, j_time, k, a, time_on(model, k, a), False)
        back = max(price(model.jobs[k], a) - price(model.jobs[k], b), 0.0)
        worth = min(need, at.time[j] - change.k_time) / (extra + back)
        if worth > most and _is_possible(guard, transit, at, change):
            if not (may_go(guard, j, a, b) or may_go(guard, k, b, a)):
                worth *= _STOPPING
            if worth > most:
                most, best = worth, change
    return most, best


@kernel
def trade_down(
    model: Model, guard: Guard, transit: Transit, at: Seating, limit: float, work: int, alarm: Array
) -> None:
    """Bring machines down to `limit`, looking at no more than `work` pairs of jobs."""
    takers, turn = np.argsort(at.load, kind="mergesort"), 0
    # A few trades are made even when time is up, as on a huge schedule it may be from the start.
    late = work - _MOST
    for a in takers[::-1]:
        while at.load[a] > limit and has_seat(at, a) and work > (late if alarm[0] else 0):
            most, best, looked = 0.0, NOTHING, 0
            for _ in range(len(takers)):
                b, turn = takers[turn], (turn + 1) % len(takers)
                if at.load[b] >= limit or not has_seat(at, b):
                    continue
                for j in at.seats[at.first[a] : at.first[a] + at.held[a]]:
                    most, change = _best_with(model, guard, transit, at, j, b, limit, most)
                    best = change if change.j >= 0 else best
                looked += at.held[a] * (at.held[b] + 1)
                if looked > (_ENOUGH if best.j >= 0 else _MOST):
                    break
            work -= looked + 1
            if best.j < 0 or not _make(guard, transit, at, best):
                break


class Domains(NamedTuple):
    """The domains of one label, while jobs trade between them to get within `limit`."""

    of_machine: Array
    # The work that each has to shed, or if negative the room that it has.
    excess: Array
    # The open machine of each that has the least load, or -1.
    lightest: Array
    limit: float


@helper
def _find_lightest(model: Model, at: Seating, domains: Domains) -> None:
    for i, domain in enumerate(domains.of_machine):
        known = domains.lightest[domain]
        if model.machines[i].open and (known < 0 or at.load[i] < at.load[known]):
            domains.lightest[domain] = i


@subroutine
def _best_trade(
    model: Model, at: Seating, partners: Partners, domains: Domains, j: int
) -> tuple[float, Proposal]:
    """The swap that takes most work out of job j's domain for its cost, and that worth."""
    job, a, domain, excess = model.jobs[j], at.where[j], domains.of_machine, domains.excess
    group = partners.groups.items[span(partners.groups, wide(partners.spread[j]))]
    overload = max(at.load[a] - domains.limit, 0.0) * model.machines[a].speed
    most, best = 0.0, NOTHING
    for turn in range(min(len(group), _MOST_PARTNERS)):
        k = group[(j + turn) % len(group)]
        b = at.where[k]
        change = Proposal(j, b, time_on(model, j, b), k, a, time_on(model, k, a), True)
        shed = (at.time[j] - change.k_time) * model.machines[a].speed
        taken = (change.j_time - at.time[k]) * model.machines[b].speed
        if shed <= 0 or domain[b] == domain[a] or excess[domain[b]] + taken > 0:
            continue
        extra = price(job, b) - price(job, a) + price(model.jobs[k], a) - price(model.jobs[k], b)
        # Work that leaves a machine above the limit need not be moved within the domain as well.
        relief = min(shed, excess[domain[a]]) + _SAVES_A_MOVE * min(shed, overload)
        worth = relief / (max(extra, job.cost / 8) + TINY)
        if worth > most and excess[domain[a]] > 0:
            most, best = worth, change
    return most, best


@subroutine
def _make_trade(
    model: Model, guard: Guard, transit: Transit, at: Seating, domains: Domains, swap: Proposal
) -> None:
    """If the swap would overload the partner's machine, the lightest in its domain is tried."""
    j, k, a, domain = swap.j, swap.k, swap.c, domains.of_machine[swap.b]
    shed = (at.time[j] - swap.k_time) * model.machines[a].speed
    taken = (swap.j_time - at.time[k]) * model.machines[swap.b].speed
    b, swapped_load = domains.lightest[domain], at.load[swap.b] + swap.j_time - at.time[k]
    made = False
    if swapped_load > domains.limit and b >= 0 and at.load[b] + time_on(model, j, b) < swapped_load:
        elsewhere = Proposal(j, b, time_on(model, j, b), k, a, swap.k_time, True)
        made = has_seat(at, b) and _make(guard, transit, at, elsewhere)
    if made or (has_seat(at, swap.b) and _make(guard, transit, at, swap)):
        domains.excess[domains.of_machine[a]] -= shed
        domains.excess[domain] += taken
        _find_lightest(model, at, domains)


@kernel
def trade_domains(
    model: Model, guard: Guard, transit: Transit, at: Seating, partners: Partners, domains: Domains
) -> None:
    """Take each domain's excess out of it by trades, the best for their cost first.

    Machines may be left above the limit, for moves within their domains to relieve.
    """
    _find_lightest(model, at, domains)
    jobs = np.flatnonzero(partners.spread >= 0)
    for _ in range(_SORTINGS):
        jobs = jobs[domains.excess[domains.of_machine[at.where[jobs]]] > 0]
        worth = np.array([_best_trade(model, at, partners, domains, wide(j))[0] for j in jobs])
        order = np.argsort(-worth, kind="mergesort")[: np.count_nonzero(worth)]
        if not len(order):
            return
        jobs, least = jobs[order], worth[order[0]] * _NEARLY_BEST
        is_left = np.ones(len(jobs), np.bool_)
        for n in range(np.count_nonzero(worth >= least)):
            now, swap = _best_trade(model, at, partners, domains, jobs[n])
            if now >= least:
                _make_trade(model, guard, transit, at, domains, swap)
                is_left[n] = False
        jobs = jobs[is_left]
