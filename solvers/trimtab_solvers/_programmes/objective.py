"""What a mixed-integer programme is solved for, in units that suit HiGHS's tolerances."""

from typing import Protocol

import numpy as np

from .._model.arrays import Array, Model
from .._model.numerics import COINS, HIGHS_TOLERANCE
from .highs import Programme

# A makespan is counted in this many ticks at most.
_TICKS = 10_000
# The makespan's column starts well clear of the lower bound, which a solution often meets exactly.
_CLEAR = 0.999
# HiGHS may miss the row of each machine by its tolerance, and presolve and scaling add to that.
_ROW_MARGIN = 20 * HIGHS_TOLERANCE


class LeastMakespan:
    """The least makespan from `lower` to `longest`. Loads come in `step`s, unless that is 0."""

    priced = False

    def __init__(self, model: Model, lower: float, longest: float, step: float) -> None:
        self.model, self.longest, self.unit, self._lower = model, longest, longest or 1.0, lower
        # In whole steps where there are few, so that HiGHS rounds its bounds.
        self._tick, self._whole = max(step, self.unit / _TICKS), step > self.unit / _TICKS

    def prices(self, costs: Array) -> Array:
        return np.zeros(len(costs))

    def machine_rows(self, programme: Programme, fixed: Array) -> Array:
        """Rows that hold each load, less `fixed`, within the makespan: the first column."""
        rows = programme.rows(len(fixed), high=-fixed / self.unit)
        low, high = self._lower * _CLEAR, self.longest * (1 + HIGHS_TOLERANCE)
        column = programme.column(
            rows, -self._tick / self.unit, 1, low / self._tick, high / self._tick
        )
        if self._whole:
            programme.make_whole(np.array([column]))
        return rows

    def begin(self, programme: Programme, makespan: float) -> Array:
        values = np.zeros(programme.width)
        values[0] = makespan / self._tick
        return values

    def reached(self, values: Array) -> float:
        """The load that a solution allows each machine."""
        return float(values[0] * self._tick)

    def proven(self, bound: float) -> float:
        return bound * self._tick - _ROW_MARGIN * self.unit


class LeastCost:
    """The least cost within `longest`. Costs come in `step`s, unless that is 0.

    Prices are exact near `scale`, the cost to beat. A much lower cost needs a new programme.
    """

    priced = True

    def __init__(self, model: Model, longest: float, scale: float, step: float) -> None:
        self.model, self.longest, self.unit = model, longest, longest or 1.0
        self._dearest = 2 * (scale or step or 1.0)
        self._coin = max(step, self._dearest / COINS)

    def prices(self, costs: Array) -> Array:
        """A dearer move is no part of a better answer, and a lower price leaves a bound true."""
        return np.minimum(costs, self._dearest) / self._coin

    def machine_rows(self, programme: Programme, fixed: Array) -> Array:
        """With more room than asked, so that HiGHS rules out no load that is at the limit."""
        return programme.rows(len(fixed), high=(self.longest - fixed) / self.unit + HIGHS_TOLERANCE)

    def begin(self, programme: Programme, makespan: float) -> Array:
        return np.zeros(programme.width)

    def reached(self, values: Array) -> float:
        return self.longest

    def proven(self, bound: float) -> float:
        return max(bound, 0.0) * self._coin


Objective = LeastMakespan | LeastCost


class Formulation(Protocol):
    objective: Objective
    programme: Programme

    def encode(self, assignment: Array, makespan: float) -> Array: ...

    def decode(self, values: Array) -> Array: ...
