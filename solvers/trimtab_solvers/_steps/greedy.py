"""The greedy way under a limit: the cheapest jobs leave each machine that is above it."""

import numpy as np

from .._bounds.eviction import residents
from .._model.arrays import NOWHERE, Array, Model, homes, stuck_jobs, total_price, with_jobs
from .._model.choices import loads_of
from .._model.numerics import sum_by
from .._model.rules import NO_RULES
from .._model.spread import labels_in_use
from .._run import effort
from .._run.run import Run
from .._search.eviction import Eviction, evicted
from .._search.partners import partners_by
from .._search.place import place, place_most
from .._search.placement import placement_of
from .._search.relay import relay_domains
from .._search.trade import Domains, swap_down, trade_domains


def _evicted(run: Run, start: Array, limit: float, priced: bool) -> Array:
    if not priced:
        model = with_jobs(run.model, home=start, cost=1.0, pinned=stuck_jobs(run.model))
        return evicted(run.context, start, residents(model), Eviction(limit, 1.0))
    own = run.residents_at_first if start is run.progress.first else run.residents_in(start)
    return evicted(run.context, start, own, Eviction(limit, run.cost_step))


def _swapped(run: Run, start: Array, limit: float) -> Array:
    at = placement_of(run.context, start)
    swap_down(at, limit, effort.trading_work(len(start)), run.clock.alarm)
    return at.assignment


def _traded_across(run: Run, start: Array, limit: float, packed: bool) -> Array:
    """Trade jobs of one group, from each domain that has too much work to those that have room.

    If `packed`, the room that is left in a domain with a machine above the limit is of no use.
    """
    model, m = run.model, len(run.model.machines)
    for label in labels_in_use(run.rules.spreads):
        partners, domain = partners_by(model, run.rules, [label]), run.rules.spreads.domain[label]
        if not len(partners.spread):
            continue
        over = (loads_of(model, start) - limit) * model.machines["speed"]
        over = np.where(model.machines["open"], over, np.maximum(over, 0))
        excess, surplus = sum_by(domain, over, m), sum_by(domain, np.maximum(over, 0), m)
        if packed:
            excess = np.where(surplus > 0, surplus, excess)
        if excess.max() > 0:
            at = placement_of(run.context, start)
            domains = Domains(domain, excess, np.full(m, NOWHERE), limit)
            trade_domains(at, partners, domains)
            if run.rules.keep_running:
                relay_domains(at, partners, domains)
            start = at.assignment
    return start


def shifted(run: Run, start: Array, limit: float, priced: bool = True) -> Array:
    """Go on from `start`, which must keep the rules. The result does, but may pass the limit.

    Jobs move alone while they can. Then they trade domains, and swap machines.
    """
    assignment = _evicted(run, start, limit, priced)

    def is_done() -> bool:
        return bool(loads_of(run.model, assignment).max() <= limit)

    for turn in range(effort.TRADING_ROUNDS):
        if is_done() or (turn and run.clock.expired):
            break
        traded = _traded_across(run, assignment, limit, packed=turn > 0)
        if not np.array_equal(traded, assignment):
            assignment = _evicted(run, traded, limit, priced)
        elif turn:
            break
        if not is_done():
            assignment = _swapped(run, assignment, limit)
    return assignment


def greedy_plan(run: Run, limit: float) -> Array:
    """From the first legal assignment."""
    first = run.progress.first
    plan = shifted(run, first, limit)
    # Where a domain can shed work only by trades, those may relieve its machines too.
    traded = _traded_across(run, first, limit, packed=False)
    if np.array_equal(traded, first):
        return plan

    def rank(each: Array) -> tuple[float, float]:
        return max(loads_of(run.model, each).max(), limit), total_price(run.model, each)

    return min(plan, shifted(run, traded, limit), key=rank)


def blind_plan(run: Run, model: Model, limit: float, cost_step: float) -> Array:
    """A greedy plan for these homes, pins and costs, which may break the rules."""
    context = run.context._replace(model=model, rules=NO_RULES)
    start = place(context, homes(model), limit)
    cost = model.jobs["cost"] * (model.jobs["home"] >= 0)
    own = residents(with_jobs(model, home=start, cost=cost, pinned=stuck_jobs(model)))
    return evicted(context, start, own, Eviction(limit, cost_step))


def fresh_plan(run: Run) -> Array | None:
    """Every job placed anew, the longest first. None if the rules then leave one out."""
    if run.rules.active and run.pair_count > effort.PLACEABLE_PAIRS:
        return None
    kept = stuck_jobs(run.model) | ((run.home >= 0) & ~run.model.machines["open"][run.home])
    context = run.context._replace(rules=run.rules._replace(keep_running=False))
    assignment = place_most(context, np.where(kept, run.home, NOWHERE), run.lower).assignment
    return None if (assignment == NOWHERE).any() else assignment
