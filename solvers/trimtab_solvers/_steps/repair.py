"""Bringing the machines above the cap under it, for a full solve and for a delta alike."""

from .._model.arrays import Array
from .._run import effort
from .._run.run import Run
from .cheapen import branch_on_cost, quick_walk
from .greedy import greedy_plan

NEARLY_LEAST = 1.1
# A cost of this many steps is fine.
FINE = 1000


def repair_greedily(run: Run, limit: float) -> Array:
    """The result may pass the limit, and is then a start for a walk."""
    run.bound_cost_by_eviction(limit)
    assignment = greedy_plan(run, limit)
    run.offer(assignment, "repair")
    return assignment


def repair(run: Run) -> None:
    """Eviction, ejection chains, and a shallow exact search, all at the cap."""
    run.progress.note("repair")
    cap = run.cap
    start = repair_greedily(run, cap)
    if not run.least and not run.over_budget:
        moves = int((start != run.home).sum())
        quick_walk(run, cap, start, effort.repair_steps(moves), 0)
        if moves < effort.FEW_MOVES and run.whole:
            branch_on_cost(run, cap, effort.GLANCE)


def is_nearly_least(run: Run) -> bool:
    """Where costs are as fine as bytes, the least is a subset sum that is seldom proven.

    A plan near the bound is then as good as any.
    """
    cost = run.answer.cost
    return FINE * run.cost_step <= cost <= NEARLY_LEAST * run.progress.cost_bound(run.cap)
