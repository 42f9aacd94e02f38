"""The greedy way under a limit: the cheapest jobs leave each machine that is above it."""

from .._bounds.eviction import residents
from .._model.arrays import Array, stuck_jobs, with_jobs
from .._model.rules import guard_of
from .._search.eviction import evict_and_seat
from .._search.seats import shift_down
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
    return assignment


def greedy_plan(run: Run, limit: float) -> Array:
    """From the jobs' homes, or with rules from the first assignment that kept them."""
    if run.rules.active and run.progress.first is not None:
        return shifted(run, run.progress.first, limit)
    return evict_and_seat(run.model, run.residents, run.guide, limit, run.cost_step)
