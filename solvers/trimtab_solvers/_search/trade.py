"""Relief where jobs have no seat elsewhere: a long job goes, and a shorter one comes."""

import numpy as np

from .._model.arrays import Array, Model, price, time_on
from .._model.jit import helper, kernel, wide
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


@helper
def _best_trade(
    model: Model, at: Seating, partners: Partners, j: int, limit: float, excess: Array
) -> tuple[float, Proposal]:
    """The trade that takes most work out of job j's domain for its cost, and that worth."""
    spread, job, a = wide(partners.spread[j]), model.jobs[j], at.where[j]
    domain, group = (
        partners.rule.domain[partners.rule.label[spread]],
        partners.groups.items[span(partners.groups, spread)],
    )
    most, best = 0.0, NOTHING
    for turn in range(min(len(group), _MOST_PARTNERS)):
        k = group[(j + turn) % len(group)]
        b = at.where[k]
        change = Proposal(j, b, time_on(model, j, b), k, a, time_on(model, k, a), True)
        shed = (at.time[j] - change.k_time) * model.machines[a].speed
        taken = (change.j_time - at.time[k]) * model.machines[b].speed
        if shed <= 0 or domain[b] == domain[a] or excess[domain[b]] + taken > 0:
            continue
        extra = price(job, b) - price(job, a)
        if at.load[a] > limit:
            extra /= 2  # Some job of that machine has to move anyway.
        extra += price(model.jobs[k], a) - price(model.jobs[k], b)
        worth = min(shed, excess[domain[a]]) / (max(extra, job.cost / 8) + TINY)
        if worth > most:
            most, best = worth, change
    return most, best


@kernel
def trade_domains(
    model: Model,
    guard: Guard,
    transit: Transit,
    at: Seating,
    partners: Partners,
    limit: float,
    domain: Array,
    excess: Array,
) -> None:
    """Take each domain's `excess` of work out of it, into those where that is negative.

    The two jobs of a trade swap machines, which may leave one of those above `limit`.
    """
    worth = np.zeros(len(at.where))
    for j in range(len(worth)):
        if partners.spread[j] >= 0 and excess[domain[at.where[j]]] > 0:
            worth[j] = _best_trade(model, at, partners, j, limit, excess)[0]
    able = np.flatnonzero(worth)
    for j in able[np.argsort(-worth[able], kind="mergesort")]:
        change = _best_trade(model, at, partners, j, limit, excess)[1]
        if change.j < 0 or not has_seat(at, change.b):
            continue
        a, b = change.c, change.b
        before = at.load[a], at.load[b]
        if _make(guard, transit, at, change):
            excess[domain[a]] += (at.load[a] - before[0]) * model.machines[a].speed
            excess[domain[b]] += (at.load[b] - before[1]) * model.machines[b].speed
