"""Running a mixed-integer programme, and passing what it finds and proves to the run."""

from collections.abc import Callable

import numpy as np

from .._model.arrays import Array
from .._programmes.objective import Formulation, LeastCost, LeastMakespan, Objective
from .._run.run import Run

_PROGRAMME = "an integer programme"


def for_makespan(run: Run) -> LeastMakespan:
    return LeastMakespan(run.model, run.lower, run.limit_at(run.upper), run.grain.common)


def cost_to_beat(run: Run, limit: float) -> float:
    plans = [run.progress.cheapest_within(limit) or run.progress.lowest, run.progress.chosen]
    return min(plan.cost for plan in plans if plan)


def for_cost(run: Run, limit: float) -> LeastCost:
    return LeastCost(run.model, limit, cost_to_beat(run, limit), run.cost_step)


def _record(run: Run, objective: Objective, bound: float) -> None:
    if not objective.priced:
        if np.isfinite(bound):
            run.raise_lower(objective.proven(bound), _PROGRAMME)
    elif bound < np.inf:
        run.raise_cost_bound(objective.longest, objective.proven(bound))
    elif run.upper > objective.longest:
        run.rule_out(objective.longest, _PROGRAMME)


def optimise(
    run: Run,
    formulation: Formulation,
    accept: Callable[[Array], object],
    enough: Callable[[], bool],
    nodes: int | None = None,
    warm: bool = True,
) -> bool:
    """Pass each better assignment to `accept` until `enough`. Returns whether it was solved.

    If `warm`, it starts from the best plan in hand.
    """
    objective, seen = formulation.objective, [-np.inf]
    known = run.progress.cheapest_within(objective.longest) if warm else None
    start = formulation.encode(known.assignment, known.makespan) if known else None
    accepted: list[Array] = []

    def on_solution(values: Array) -> None:
        if not accepted or not np.array_equal(accepted[0], values):
            accepted[:] = [values]
            accept(formulation.decode(values))

    def on_bound(bound: float) -> bool:
        if bound > seen[0]:
            seen[0] = bound
            _record(run, objective, bound)
        return bool(accepted) and enough()

    result = formulation.programme.solve(
        run.clock, start=start, nodes=nodes, on_solution=on_solution, on_bound=on_bound
    )
    if result.values is not None:
        on_solution(result.values)
    _record(run, objective, result.bound)
    return result.optimal or result.bound == np.inf


def optimise_makespan(run: Run, built: Formulation, ratio: float, nodes: int | None = None) -> None:
    run.progress.note("programme")
    optimise(run, built, lambda it: run.offer(it, "programme"), lambda: run.within(ratio), nodes)
