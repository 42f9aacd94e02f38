"""Bringing the machines above the caps under them, for a full solve and for a delta alike."""

from .._model.arrays import Array
from .._run import effort
from .._run.heights import MAKESPAN, Limits
from .._run.run import Run
from .cheapen import branch_on_cost, quick_walk
from .greedy import greedy_plan
from .peak_walks import shed_peaks

NEARLY_LEAST = 1.1
# A cost of this many steps is fine.
FINE = 1000


def repair_greedily(run: Run, limits: Limits) -> Array:
    """The result may pass the limits, and is then a start for a walk."""
    run.bound_cost_by_eviction(most := run.each_limit(limits))
    if run.has_peaks:
        return shed_peaks(run, most)
    run.offer(assignment := greedy_plan(run, most[MAKESPAN]), "repair")
    return assignment


def repair(run: Run) -> None:
    """A greedy pass, a walk, and for the makespan alone a shallow exact search."""
    run.progress.note("repair")
    limits = run.limits
    start = repair_greedily(run, limits)
    if run.least or run.over_budget:
        return
    moves = int((start != run.home).sum())
    quick_walk(run, limits, start, effort.repair_steps(moves, run.has_peaks, run.whole), 0)
    if run.has_peaks and run.caps_are_in_reach:
        run.bound_cost_at(run.progress.cheapest_within(limits))
    elif moves < effort.FEW_MOVES and run.whole and not run.has_peaks:
        branch_on_cost(run, run.cap, effort.GLANCE)


def is_nearly_least(run: Run) -> bool:
    """Where costs are as fine as bytes, the least is a subset sum that is seldom proven.

    A plan near the bound is then as good as any.
    """
    cost = run.answer.cost
    return FINE * run.cost_step <= cost <= NEARLY_LEAST * run.progress.cost_bound(run.limits)
