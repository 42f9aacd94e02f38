"""A thin builder over HiGHS, which can be interrupted and reports as it goes."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple

import highspy
import numpy as np
from numpy.typing import ArrayLike

from .._model.arrays import Array
from .._model.clock import Clock
from .._model.numerics import HIGHS_GAP, HIGHS_NEGLIGIBLE, HIGHS_TOLERANCE, ROUNDING


class Result(NamedTuple):
    """`bound` is HiGHS's dual bound less its margin; infinite only if there is no solution."""

    values: Array | None
    bound: float
    optimal: bool


def _each(value: ArrayLike, count: int) -> Array:
    return np.broadcast_to(np.asarray(value, float), count).copy()


class Programme:
    """Minimises. Add the rows first, then the columns with their entries."""

    def __init__(self) -> None:
        self._highs = highspy.Highs()
        self._rows = self.width = 0
        self._whole = False
        # How far HiGHS's bound may be above the truth.
        self._margin = HIGHS_GAP
        self._set(output_flag=False, threads=1, mip_rel_gap=0.0, mip_abs_gap=0.0)

    def _set(self, **options: Any) -> None:
        for name, value in options.items():
            self._check(self._highs.setOptionValue(name, value))

    @staticmethod
    def _check(status: Any) -> None:
        # A refused model must never pass for an infeasible one.
        if status == highspy.HighsStatus.kError:
            raise RuntimeError("HiGHS refused a programme")

    def rows(self, count: int, low: ArrayLike = -np.inf, high: ArrayLike = np.inf) -> Array:
        none = np.zeros(0, np.int32)
        bounds = _each(low, count), _each(high, count)
        self._check(self._highs.addRows(count, *bounds, 0, np.zeros(count, np.int32), none, none))
        self._rows += count
        return np.arange(self._rows - count, self._rows)

    def columns(
        self,
        count: int,
        *entries: tuple[ArrayLike, ArrayLike],
        cost: ArrayLike = 0,
        low: ArrayLike = 0,
        high: ArrayLike = np.inf,
        whole: ArrayLike = False,
    ) -> Array:
        """Each entry gives every column a row and a coefficient; a row of -1 is none."""
        row = np.stack([_each(row, count) for row, _ in entries], 1).astype(np.int32)
        value = np.stack([_each(value, count) for _, value in entries], 1)
        used = (row >= 0) & (abs(value) >= HIGHS_NEGLIGIBLE)
        starts = (np.cumsum(used.sum(1)) - used.sum(1)).astype(np.int32)
        limits = _each(cost, count), _each(low, count), _each(high, count)
        self._check(self._highs.addCols(count, *limits, used.sum(), starts, row[used], value[used]))
        self._widen_margin(*limits)
        self.width += count
        added = np.arange(self.width - count, self.width, dtype=np.int32)
        self.make_whole(added[_each(whole, count) > 0])
        return added

    def _widen_margin(self, cost: Array, low: Array, high: Array) -> None:
        """A column may sit at the wrong end of its range, for a reduced cost within tolerance."""
        high = np.where(np.isfinite(high), high, low + 1)
        self._margin += float(HIGHS_TOLERANCE * (high - low).sum() + ROUNDING * abs(cost) @ high)

    def make_whole(self, columns: Array) -> None:
        if len(columns):
            self._whole = True
            # Given a start, presolve can call it optimal when a better solution lies within a
            # tolerance of some limit, and a dual bound would then be false.
            self._set(presolve="off")
            kinds = np.ones(len(columns), np.uint8)
            self._highs.changeColsIntegrality(len(columns), columns.astype(np.int32), kinds)

    def column(self, rows: Array, values: ArrayLike, cost: float, low: float, high: float) -> int:
        """One column with many entries."""
        entries = rows.astype(np.int32), _each(values, len(rows))
        self._check(self._highs.addCol(cost, low, high, len(rows), *entries))
        self._widen_margin(*(_each(value, 1) for value in (cost, low, high)))
        self.width += 1
        return self.width - 1

    def full_columns(self, table: Array, cost: float) -> None:
        """Each line of the table has a column's coefficient in every row."""
        count, used = len(table), abs(table) >= HIGHS_NEGLIGIBLE
        starts = (np.cumsum(used.sum(1)) - used.sum(1)).astype(np.int32)
        limits = _each(cost, count), _each(0, count), _each(np.inf, count)
        rows = np.nonzero(used)[1].astype(np.int32)
        self._check(self._highs.addCols(count, *limits, len(rows), starts, rows, table[used]))
        self._widen_margin(*limits)
        self.width += count

    def limit(self, rows: Array, low: ArrayLike = -np.inf, high: ArrayLike = np.inf) -> None:
        for row, *ends in zip(rows, _each(low, len(rows)), _each(high, len(rows)), strict=True):
            self._check(self._highs.changeRowBounds(int(row), *ends))

    @property
    def duals(self) -> Array:
        return np.array(self._highs.getSolution().row_dual)

    def _run(self, clock: Clock) -> None:
        """In a thread of its own: the first solve in a thread fixes `threads` for the rest."""
        with ThreadPoolExecutor(1) as pool:
            try:
                pool.submit(self._highs.run).result()
            except KeyboardInterrupt:
                clock.ring()
                raise

    def solve(
        self,
        clock: Clock,
        *,
        start: Array | None = None,
        nodes: int | None = None,
        on_solution: Callable[[Array], None] = lambda values: None,
        on_bound: Callable[[float], bool] = lambda bound: False,
    ) -> Result:
        """The hooks see each better solution and bound; `on_bound` returns true to stop."""
        if clock.expired:
            return Result(None, -np.inf, False)
        highs = self._highs
        self._set(time_limit=highs.getRunTime() + min(clock.remaining, 1e9))
        if nodes is not None:
            self._set(mip_max_nodes=min(nodes, 2**31 - 1))
        if start is not None and self._whole:
            highs.setSolution(self.width, np.arange(self.width, dtype=np.int32), start)

        def poll(event: Any) -> None:
            bound = event.data_out.mip_dual_bound
            if clock.expired or (np.isfinite(bound) and on_bound(bound - self._margin)):
                event.interrupt()

        if self._whole:
            highs.cbMipInterrupt.subscribe(poll)
            highs.cbMipImprovingSolution.subscribe(
                lambda event: on_solution(np.array(event.data_out.mip_solution))
            )
        self._run(clock)
        highs.clearCallbacks()
        status, info = highs.getModelStatus(), highs.getInfo()
        kinds = highspy.HighsModelStatus
        if status == kinds.kInfeasible:
            return Result(None, np.inf, False)
        optimal = status == kinds.kOptimal
        stopped = status in (kinds.kTimeLimit, kinds.kInterrupt, kinds.kSolutionLimit)
        bound = info.objective_function_value if optimal else -np.inf
        if self._whole:
            bound = info.mip_dual_bound if optimal or stopped else -np.inf
        feasible = optimal or (self._whole and info.primal_solution_status == 2)
        values = np.array(highs.getSolution().col_value) if feasible else None
        return Result(values, bound - self._margin if bound < np.inf else -np.inf, optimal)
