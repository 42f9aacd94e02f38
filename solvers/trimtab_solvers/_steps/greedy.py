"""The greedy way under a limit: the cheapest jobs leave each machine that is above it."""

import numpy as np

from .._bounds.eviction import residents
from .._model.arrays import NOWHERE, Array, loads_of, stuck_jobs, total_price, with_jobs
from .._model.numerics import sum_by
from .._model.rules import guard_of
from .._model.spread import labels_in_use
from .._search.eviction import evict_and_seat
from .._search.partners import partners_by
from .._search.place import place
from .._search.seating import seating_of
from .._search.seats import shift_down
from .._search.trade import Domains, trade_domains, trade_down
from .._search.transit import transit_of
from . import effort
from .mend import mend
from .run import Run


def _evicted_singly(run: Run, start: Array, limit: float, priced: bool) -> Array:
    cost = run.model.jobs["cost"] * (start == run.home) if priced else 1.0
    model = with_jobs(run.model, home=start, cost=cost, pinned=stuck_jobs(run.model))
    at, step = residents(model), run.cost_step if priced else 1.0
    if not run.rules.active:
        return evict_and_seat(model, at, run.guide, limit, step)
    assignment, alarm = start.copy(), run.clock.alarm
    guard, transit = guard_of(run.rules, start), transit_of(run.rules, start)
    shift_down(run.model, guard, transit, at, run.guide, limit, step, assignment, alarm)
    return assignment


def _swapped(run: Run, start: Array, limit: float) -> Array:
    seating, work = seating_of(run.model, start), effort.trading_work(len(start))
    guard, transit = guard_of(run.rules, start), transit_of(run.rules, start)
    trade_down(run.model, guard, transit, seating, limit, work, run.clock.alarm)
    return seating.where.astype(np.int32)


def _traded_across(run: Run, start: Array, limit: float, packed: bool) -> Array:
    """Trade jobs of one group, from each domain that has too much work to those that have room.

    If `packed`, the room that is left in a domain with a machine above the limit is of no use.
    """
    model, m = run.model, len(run.model.machines)
    for label in labels_in_use(run.rules.spreads):
        partners, domain = partners_by(model, run.rules, [label]), run.rules.spreads.domain[label]
        if not len(partners.spread):
            continue
        at = seating_of(model, start)
        over = (at.load - limit) * model.machines["speed"]
        over = np.where(model.machines["open"], over, np.maximum(over, 0))
        excess, surplus = sum_by(domain, over, m), sum_by(domain, np.maximum(over, 0), m)
        if packed:
            excess = np.where(surplus > 0, surplus, excess)
        if excess.max() <= 0:
            continue
        guard, transit = guard_of(run.rules, start), transit_of(run.rules, start)
        trade_domains(
            model, guard, transit, at, partners, Domains(domain, excess, np.full(m, -1), limit)
        )
        start = at.where.astype(np.int32)
    return start


def shifted(run: Run, start: Array, limit: float, priced: bool = True) -> Array:
    """Go on from `start`, which must keep the rules. The result does, but may pass the limit.

    Jobs move alone while they can. Then they trade domains, and swap machines.
    """
    assignment = _evicted_singly(run, start, limit, priced)
    if not run.rules.active:
        return assignment

    def is_done() -> bool:
        return bool(loads_of(run.model, assignment).max() <= limit)

    for turn in range(effort.TRADING_ROUNDS):
        if is_done() or (turn and run.clock.expired):
            break
        traded = _traded_across(run, assignment, limit, packed=turn > 0)
        if not np.array_equal(traded, assignment):
            assignment = _evicted_singly(run, traded, limit, priced)
        elif turn:
            break
        if not is_done():
            assignment = _swapped(run, assignment, limit)
    return assignment


def greedy_plan(run: Run, limit: float) -> Array:
    """From the jobs' homes, or with rules from the first assignment that kept them."""
    first = run.progress.first
    if not run.rules.active or first is None:
        return evict_and_seat(run.model, run.residents, run.guide, limit, run.cost_step)
    plans = [shifted(run, first, limit)]
    # Where a domain can shed work only by trades, those may relieve its machines too.
    if not np.array_equal(traded := _traded_across(run, first, limit, packed=False), first):
        plans.append(shifted(run, traded, limit))
    return min(
        plans,
        key=lambda plan: (
            max(loads_of(run.model, plan).max(), limit),
            total_price(run.model, plan),
        ),
    )


def fresh_plan(run: Run) -> Array | None:
    """Every job placed anew, the longest first. None if the rules then leave one out."""
    kept = stuck_jobs(run.model) | ((run.home >= 0) & ~run.model.machines["open"][run.home])
    start = np.where(kept, run.home, NOWHERE)
    if not run.rules.active:
        return place(run.model, run.guide, start, run.lower)
    if run.pair_count > effort.SEATABLE_PAIRS:
        return None
    model, rules = with_jobs(run.model, home=start), run.rules._replace(keep_running=False)
    first = mend(model, rules, run.guide, run.lower, None, run.clock, 0).first
    return first if first is not None and len(first) == len(start) else None
