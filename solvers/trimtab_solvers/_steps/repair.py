"""Bringing the machines above the cap under it, for a full solve and for a delta alike."""

from .._model.arrays import Array
from .._run import effort
from .._run.run import Run
from .cheapen import branch_on_cost, quick_walk
from .greedy import greedy_plan

_NEAR, _FINE = 1.1, 1000
_SHARES_BELOW = (1e-6, 1e-5, 3e-5, 1e-4, 3e-4, 1e-3)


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


def limit_that_certifies(run: Run) -> float | None:
    """A limit just under the cap, at which eviction costs as much as the answer does.

    Where costs are as fine as bytes, the least is a subset sum that is seldom proven, and a plan
    near the bound is as good as any. None for any other plan.
    """
    plan, cap = run.answer, run.cap
    near = plan.cost <= _NEAR * run.progress.cost_bound(cap)
    if plan.makespan > cap or not near or plan.cost < _FINE * run.cost_step:
        return None
    limits = (cap * (1 - share) for share in _SHARES_BELOW)
    return next((limit for limit in limits if run.eviction_bound(limit) >= plan.cost), None)
