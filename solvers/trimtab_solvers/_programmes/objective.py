"""What a mixed-integer programme is solved for, and how its bounds reach the run."""

from collections.abc import Callable
from typing import Protocol

import numpy as np

from .._model import Array
from .._run import Run
from .highs import MARGIN, Programme

PROGRAMME = "an integer programme"


class Objective:
    """The makespan if `limit` is None; else the migration cost within `limit`.

    A programme counts time in `unit`s and cost in `coin`s, so that it suits HiGHS's tolerances.
    """

    def __init__(self, run: Run, limit: float | None) -> None:
        self.run, self.limit = run, limit
        self.longest = run.limit_at(run.upper) if limit is None else limit
        self.unit = self.longest or 1.0
        self.start = run.progress.cheapest_within(self.longest) or run.progress.shortest
        known = self.start.cost or 1.0
        whole = run.cost_step > 1e-6 * known
        self.coin = run.cost_step if whole else known * 1e-4
        # A dearer move is no part of a better answer, and a lower price leaves a bound true.
        self._dearest = 4 * known if self.start.makespan <= self.longest else 1e6 * self.coin
        self._whole = whole

    @property
    def priced(self) -> bool:
        return self.limit is not None

    def prices(self, costs: Array) -> Array:
        return np.minimum(costs, self._dearest) / self.coin * self.priced

    def machine_rows(self, programme: Programme, fixed: Array) -> Array:
        """Rows that hold each load, less `fixed`, within the limit or the makespan."""
        if self.limit is not None:
            return programme.rows(len(fixed), high=(self.limit - fixed) / self.unit + MARGIN)
        rows = programme.rows(len(fixed), high=-fixed / self.unit)
        steps = self.run.grain.steps
        step = steps[0] if steps is not None and np.ptp(steps) == 0 else 0.0
        # In whole steps where there are few, so that HiGHS rounds its bounds.
        self._tick = step if step > 1e-4 * self.unit else 1e-4 * self.unit
        high = (self.longest / self._tick) * (1 + MARGIN)
        # Well clear of the lower bound, which a solution often meets exactly.
        low = self.run.lower / self._tick * 0.999
        column = programme.column(rows, -self._tick / self.unit, 1, low, high)
        if self._tick == step:
            programme.make_whole(np.array([column]))
        return rows

    def begin(self, programme: Programme) -> Array:
        """A start vector that holds the makespan's own column, which comes first."""
        values = np.zeros(programme.width)
        if self.limit is None:
            values[0] = self.start.makespan / self._tick
        return values

    def reached(self, values: Array) -> float:
        """The load that a solution allows each machine."""
        return float(values[0] * self._tick) if self.limit is None else self.limit

    def record(self, bound: float, optimal: bool = False) -> None:
        if self.limit is None:
            if np.isfinite(bound):
                self.run.raise_lower(bound * self._tick * (1 - 20 * MARGIN), PROGRAMME)
        elif bound < np.inf:
            exact = optimal and not self._whole
            safe = bound * (1 - 1e-10) if exact else bound - 1e-5 - 1e-7 * abs(bound)
            self.run.raise_cost_bound(self.limit, max(safe, 0.0) * self.coin)
        elif self.run.upper > self.limit:
            self.run.rule_out(self.limit, PROGRAMME)


class Formulation(Protocol):
    objective: Objective
    programme: Programme

    def encode(self, assignment: Array) -> Array: ...

    def decode(self, values: Array) -> Array: ...


def optimise(
    formulation: Formulation,
    accept: Callable[[Array], object],
    enough: Callable[[], bool],
    nodes: int | None = None,
) -> bool:
    """Pass each better assignment to `accept` until `enough`. Returns whether it was solved."""
    objective, seen = formulation.objective, [-np.inf]
    accepted: list[Array] = []

    def on_solution(values: Array) -> None:
        if not accepted or not np.array_equal(accepted[0], values):
            accepted[:] = [values]
            accept(formulation.decode(values))

    def on_bound(bound: float) -> bool:
        if bound > seen[0]:
            seen[0] = bound
            objective.record(bound)
        return bool(accepted) and enough()

    legal = objective.start.makespan <= objective.longest
    start = formulation.encode(objective.start.assignment) if legal else None
    result = formulation.programme.solve(
        objective.run.clock, start=start, nodes=nodes, on_solution=on_solution, on_bound=on_bound
    )
    if result.values is not None:
        on_solution(result.values)
    objective.record(result.bound, result.optimal)
    return result.optimal or result.bound == np.inf
