"""The greedy way under a limit: the cheapest jobs leave each machine that is above it."""

import numpy as np

from .._bounds.eviction import residents
from .._model.arrays import NOWHERE, Array, loads_of, stuck_jobs, with_jobs
from .._model.rules import guard_of
from .._search.eviction import evict_and_seat
from .._search.place import place
from .._search.seating import seating_of
from .._search.seats import shift_down
from .._search.trade import trade_down
from . import effort
from .mend import mend
from .run import Run


def shifted(run: Run, start: Array, limit: float, priced: bool = True) -> Array:
    """Go on from `start`, which must keep the rules. The result does, but may pass the limit."""
    cost = run.model.jobs["cost"] * (start == run.home) if priced else 1.0
    model = with_jobs(run.model, home=start, cost=cost, pinned=stuck_jobs(run.model))
    at, step = residents(model), run.cost_step if priced else 1.0
    if not run.rules.active:
        return evict_and_seat(model, at, run.guide, limit, step)
    assignment, guard = start.copy(), guard_of(run.rules, start)
    shift_down(run.model, guard, at, run.guide, limit, step, assignment, run.clock.alarm)
    if loads_of(run.model, assignment).max() <= limit:
        return assignment
    seating = seating_of(run.model, assignment)
    trade_down(run.model, guard, seating, limit, effort.trading_work(len(start)), run.clock.alarm)
    return seating.where.astype(np.int32)


def greedy_plan(run: Run, limit: float) -> Array:
    """From the jobs' homes, or with rules from the first assignment that kept them."""
    if run.rules.active and run.progress.first is not None:
        return shifted(run, run.progress.first, limit)
    return evict_and_seat(run.model, run.residents, run.guide, limit, run.cost_step)


def fresh_plan(run: Run) -> Array | None:
    """Every job placed anew, the longest first. None if the rules then leave one out."""
    kept = stuck_jobs(run.model) | ((run.home >= 0) & ~run.model.machines["open"][run.home])
    start = np.where(kept, run.home, NOWHERE)
    if not run.rules.active:
        return place(run.model, run.guide, start, run.lower)
    if run.pair_count > effort.SEATABLE_PAIRS:
        return None
    model = with_jobs(run.model, home=start)
    first = mend(model, run.rules, run.guide, run.lower, None, run.clock, 0).first
    return first if first is not None and len(first) == len(start) else None
