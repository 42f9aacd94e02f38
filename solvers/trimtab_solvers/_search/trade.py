"""Relief where jobs fit nowhere else: a long job goes, and a shorter one comes."""

from typing import NamedTuple

import numpy as np

from .._model.arrays import NO_JOB, NOWHERE, Array
from .._model.choices import time_on
from .._model.jit import helper, kernel, subroutine, wide
from .._model.job_lists import jobs_on
from .._model.lists import span
from .._model.numerics import TINY
from .._model.rules import may_go
from .changes import NOTHING, Change, cost_of_change, permitted, withdraw
from .machine_choice import Loads
from .partners import Partners
from .placement import Placement, extra_cost, record_move
from .single_move import Relief, best_move

# Pairs of jobs to look at for one swap: once some swap is known, and at most.
_ENOUGH, _MOST = 6000, 300_000
# The worth of a swap for which one of the jobs would have to stop, beside one that needs none.
_STOPPING = 0.4
# Even a job that has moved already is worth this share of its cost where it is.
_SETTLED = 1 / 8
# Of a larger group, only so many are looked at as partners for one job.
MOST_PARTNERS = 16
# What relief of a machine is worth, beside as much relief of its domain.
_SAVES_A_MOVE = 0.7
# Trades are made while they are worth this share of the best, and then sorted again.
NEARLY_BEST, SORTINGS = 0.9, 60


@subroutine
def attempt(at: Placement, change: Change, keep: bool) -> bool:
    """Whether a change is permitted. If so, and it is to be kept, it is made."""
    if not permitted(at, change):
        return False
    if not keep:
        withdraw(at, change)
        return True
    record_move(at, change.j, change.b, change.j_time)
    if change.k != NO_JOB:
        record_move(at, change.k, change.c, change.k_time)
    return True


@helper
def price(at: Placement, j: int, extra: float) -> float:
    return max(extra, at.model.jobs[j].cost * _SETTLED) + TINY


@helper
def _best_between(at: Placement, a: int, b: int, limit: float, most: float) -> tuple[float, Change]:
    """The shift or swap from machine a to b with most relief for its cost, if over `most`."""
    best, need, jobs = NOTHING, at.load[a] - limit, at.lists.items[jobs_on(at.lists, a)]
    loads = Loads(at.load, at.lists.length, at.weights)
    relief = Relief(a, limit, b, limit, np.inf, 0.0)
    j, _, j_time = best_move(at.model, at.guard, loads, jobs, relief)
    if j != NO_JOB:
        shift = Change(j, b, j_time, NO_JOB, a, 0.0, False)
        worth = min(need, at.time[j]) / price(at, j, extra_cost(at, j, b))
        if worth > most and attempt(at, shift, False):
            most, best = worth, shift
    for j in jobs:
        j_time, extra = time_on(at.model, j, b), price(at, j, extra_cost(at, j, b))
        if j_time == np.inf or min(need, at.time[j]) <= most * extra:
            continue
        for k in at.lists.items[jobs_on(at.lists, b)]:
            if at.load[b] + j_time - at.time[k] > limit:
                continue
            swap = Change(j, b, j_time, k, a, time_on(at.model, k, a), False)
            worth = min(need, at.time[j] - swap.k_time) / (extra + max(extra_cost(at, k, a), 0.0))
            if worth > most and not (may_go(at.guard, j, a, b) or may_go(at.guard, k, b, a)):
                worth *= _STOPPING
            if worth > most and attempt(at, swap, False):
                most, best = worth, swap
    return most, best


@kernel
def swap_down(at: Placement, limit: float, work: int, alarm: Array) -> None:
    """Bring machines down to `limit` by swaps, looking at no more than `work` pairs of jobs."""
    takers, turn, count = np.argsort(at.load, kind="mergesort"), 0, at.lists.length
    # A few swaps are made even when time is up, as on a huge schedule it may be from the start.
    late = work - _MOST
    for a in takers[::-1]:
        while at.load[a] > limit and work > (late if alarm[0] else 0):
            most, best, looked = 0.0, NOTHING, 0
            for _ in range(len(takers)):
                b, turn = takers[turn], (turn + 1) % len(takers)
                if at.load[b] >= limit:
                    continue
                most, change = _best_between(at, a, b, limit, most)
                if change.j != NO_JOB:
                    best = change
                looked += count[a] * (count[b] + 1)
                if looked > (_MOST if best.j == NO_JOB else _ENOUGH):
                    break
            work -= looked + 1
            if best.j == NO_JOB or not attempt(at, best, True):
                break


class Domains(NamedTuple):
    """The domains of one label, while jobs trade between them to get within `limit`."""

    of_machine: Array
    # The work that each has to shed, or if negative the room that it has.
    excess: Array
    # The open machine of each that has the least load, or NOWHERE.
    lightest: Array
    limit: float


@helper
def find_lightest(at: Placement, domains: Domains) -> None:
    for i, domain in enumerate(domains.of_machine):
        known = domains.lightest[domain]
        if at.model.machines[i].open and (known == NOWHERE or at.load[i] < at.load[known]):
            domains.lightest[domain] = i


@helper
def _work_traded(at: Placement, swap: Change) -> tuple[float, float]:
    """The work that job j's machine sheds in a swap, and the work that its partner's takes on."""
    machines = at.model.machines
    shed = (at.time[swap.j] - swap.k_time) * machines[swap.c].speed
    return shed, (swap.j_time - at.time[swap.k]) * machines[swap.b].speed


@subroutine
def _best_trade(
    at: Placement, partners: Partners, domains: Domains, j: int
) -> tuple[float, Change]:
    """The swap that takes most work out of job j's domain for its cost, and that worth."""
    model, a, domain, excess = at.model, at.machine_of[j], domains.of_machine, domains.excess
    group = partners.groups.items[span(partners.groups, partners.spread[j])]
    overload = max(at.load[a] - domains.limit, 0.0) * model.machines[a].speed
    most, best = 0.0, NOTHING
    for turn in range(min(len(group), MOST_PARTNERS)):
        k = group[(j + turn) % len(group)]
        b = at.machine_of[k]
        swap = Change(j, b, time_on(model, j, b), k, a, time_on(model, k, a), True)
        shed, taken = _work_traded(at, swap)
        if shed <= 0 or domain[b] == domain[a] or excess[domain[b]] + taken > 0:
            continue
        # Work that leaves a machine above the limit need not be moved within the domain as well.
        relief = min(shed, excess[domain[a]]) + _SAVES_A_MOVE * min(shed, overload)
        worth = relief / price(at, j, cost_of_change(at, swap))
        if worth > most and excess[domain[a]] > 0:
            most, best = worth, swap
    return most, best


@helper
def _make_trade(at: Placement, domains: Domains, swap: Change) -> None:
    """If the swap would overload the partner's machine, the lightest in its domain is tried."""
    j, k, a, domain = swap.j, swap.k, swap.c, domains.of_machine[swap.b]
    shed, taken = _work_traded(at, swap)
    b, swapped_load = domains.lightest[domain], at.load[swap.b] + swap.j_time - at.time[k]
    made = False
    if swapped_load > domains.limit and b != NOWHERE:
        elsewhere = Change(j, b, time_on(at.model, j, b), k, a, swap.k_time, True)
        made = at.load[b] + elsewhere.j_time < swapped_load and attempt(at, elsewhere, True)
    if made or attempt(at, swap, True):
        domains.excess[domains.of_machine[a]] -= shed
        domains.excess[domain] += taken
        find_lightest(at, domains)


@kernel
def trade_domains(at: Placement, partners: Partners, domains: Domains) -> None:
    """Take each domain's excess out of it by trades, the best for their cost first.

    Machines may be left above the limit, for moves within their domains to relieve.
    """
    find_lightest(at, domains)
    jobs = np.flatnonzero(partners.spread >= 0)
    for _ in range(SORTINGS):
        jobs = jobs[domains.excess[domains.of_machine[at.machine_of[jobs]]] > 0]
        worth = np.array([_best_trade(at, partners, domains, wide(j))[0] for j in jobs])
        order = np.argsort(-worth, kind="mergesort")[: np.count_nonzero(worth)]
        if not len(order):
            return
        jobs, least = jobs[order], worth[order[0]] * NEARLY_BEST
        is_left = np.ones(len(jobs), np.bool_)
        for n in range(np.count_nonzero(worth >= least)):
            now, swap = _best_trade(at, partners, domains, jobs[n])
            if now >= least:
                _make_trade(at, domains, swap)
                is_left[n] = False
        jobs = jobs[is_left]
