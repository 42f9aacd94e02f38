"""Proving a plan's cost, by showing that a little more balance is in reach and costs no less.

The machines above some limit must shed what costs as much as the plan. Some further moves, which
are found and not made, bring them all within that limit. So an optimum is within it too, and cannot
be reached for less.
"""

import numpy as np

from .._model.arrays import Array, Model
from .._model.choices import is_misplaced
from .._model.jit import kernel, subroutine
from .._model.job_lists import jobs_on
from .._model.numerics import CLEARLY, FIT
from .._model.rules import Guard
from .peaks import LivePeaks
from .shedding import THE_LOAD, Goal, amount_of, shed
from .state import LiveState
from .totals import Totals
from .trial import Moves, Trial


@subroutine
def _prices(model: Model, guard: Guard, totals: Totals, column: int, i: int) -> tuple[float, float]:
    """The least that a move off machine i costs, and the least for each unit that it takes off.

    Both are 0 if a rule makes a job leave, since that move is paid for apart.
    """
    cheapest = rate = np.inf
    for j in totals.lists.items[jobs_on(totals.lists, i)]:
        if is_misplaced(model, j, i):
            return 0.0, 0.0
        amount, job = amount_of(guard, totals, column, j), model.jobs[j]
        if amount > 0 and not job.pinned:
            cheapest, rate = min(cheapest, job.cost), min(rate, job.cost / amount)
    return cheapest, rate


@kernel
def _limit_that_costs(
    model: Model, guard: Guard, totals: Totals, column: int, levels: Array, cost: float
) -> float:
    """About the highest limit in this column that cannot be met for less than `cost`; or 0.

    `levels` has a row of each machine's height, and one of the amount that makes a height of 1.
    """
    height, size = levels[0], levels[1]
    falling, least, rates, at_last = np.argsort(-height, kind="mergesort"), 0.0, 0.0, 0.0
    for n, i in enumerate(falling):
        cheapest, rate = _prices(model, guard, totals, column, i)
        if cheapest == np.inf or height[i] == 0:
            return 0.0
        least, rates = least + cheapest, rates + rate * size[i]
        if least >= cost:
            return height[i]
        # `at_last` is what it costs to bring the machines so far down to this one's height.
        step = height[i] - (height[falling[n + 1]] if n + 1 < len(falling) else 0.0)
        if not rates < np.inf:
            return 0.0
        if at_last + rates * step >= cost * CLEARLY:
            return height[i] - (cost * CLEARLY - at_last) / rates
        at_last += rates * step
    return 0.0


def _limit(state: LiveState, column: int, heights: Array, sizes: Array, cost: float) -> float:
    levels = np.vstack((heights, sizes))
    limit = _limit_that_costs(state.model, state.rules.guard, state.totals, column, levels, cost)
    return limit / CLEARLY


class Witness:
    """For a plan that places every homeless job, keeps the rules, and is within every cap."""

    def __init__(self, state: LiveState, plan: Moves, keep_running: bool) -> None:
        self._state, self._plan, self._may_swap = state, plan, not keep_running

    def _is_in_reach(self, guard: Guard, column: int, load_limit: float) -> bool:
        with Trial(self._state) as trial:
            trial.move(self._plan.slots, self._plan.targets)
            goal = Goal(column, load_limit, self._may_swap, frugal=False)
            return shed(self._state, guard, goal, self._plan.slots).meets_goal

    def proves(self, cost: float, lower: float, cap: float, peaks: LivePeaks | None) -> bool:
        """Whether reaching an optimum costs this much, beside the moves that rules call for.

        `lower` and `cap` are those of the makespan.
        """
        state = self._state
        guard = peaks.guard_within(peaks.caps * FIT) if peaks else state.rules.guard
        limit = min(_limit(state, THE_LOAD, state.loads, np.ones(len(state.loads)), cost), cap)
        if limit > lower and self._is_in_reach(guard, THE_LOAD, limit):
            return True
        if peaks is None:
            return False
        for k, r in peaks.columns:
            limits = peaks.caps * FIT
            limit = _limit(state, r, peaks.uses[k], peaks.size[k], cost)
            limits[k] = min(limit, limits[k])
            if limit > peaks.least(k) and self._is_in_reach(peaks.guard_within(limits), r, cap):
                return True
        return False
