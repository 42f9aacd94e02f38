"""The exact search, where few jobs are balanced in several resources: limits become capacities."""

import numpy as np

from .._model.balanced import as_load
from .._model.grain import Grain
from .._model.numerics import FIT, LARGEST, NOISE, TINY
from .._model.shape import time_ranges
from .._run import effort
from .._run.heights import MAKESPAN, Heights, Limits
from .._run.progress import Plan
from .._run.run import Run
from .._search.branch import Outcome, Tree, nodes_for
from .peak_walks import give_up_caps_of_zero
from .tighten import EXHAUSTIVE_SEARCH

_MOST_TRIES = 60
_SET_UP = 50


def _only(height: int, limit: float, count: int) -> list[float]:
    limits = [np.inf] * count
    limits[height] = limit
    return limits


class _ExactSearch:
    """All its searches share one allowance of nodes."""

    def __init__(self, run: Run, nodes: int) -> None:
        self._run, self._nodes = run, nodes_for(run.model, nodes)
        self._any_load = 2 * float(time_ranges(run.model)[1].sum()) + 1

    def search(self, limits: Limits, ceiling: float | None = None) -> tuple[Plan | None, Outcome]:
        """Any plan within the limits, or given a ceiling the cheapest that costs less."""
        if self._nodes <= 0:
            return None, Outcome(None, False, 0.0, 0)
        run = self._run
        tree = Tree(run.context_within(limits), from_scratch=ceiling is None)
        load = min(run.each_limit(limits)[MAKESPAN], self._any_load)
        outcome = tree.search(load, self._nodes // 2 + 1, np.inf if ceiling is None else ceiling)
        self._nodes -= outcome.nodes + _SET_UP
        if outcome.assignment is None:
            return None, outcome
        plan = run.offer(outcome.assignment, "exact")
        return plan if plan.is_legal else None, outcome

    def bound_height(self, height: int) -> None:
        """Look just below the least that is in hand, until nothing is there."""
        run, grain = self._run, self._run.grain
        if run.balanced is not None and height != MAKESPAN:
            grain = Grain(as_load(run.model, run.balanced, height)[0])
        least = min(plan.heights[height] for plan in run.progress.plans)
        for _ in range(_MOST_TRIES):
            if least <= run.progress.bounds[height].value * (1 + NOISE):
                return
            limit = grain.below(least)
            found, outcome = self.search(_only(height, limit, len(run.heights)))
            if found is None:
                break
            least = found.heights[height]
        if outcome.complete and outcome.assignment is None:
            run.raise_lower(min(grain.above(limit), least), EXHAUSTIVE_SEARCH, height)

    def _rules_out(self, limits: Limits) -> bool:
        outcome = self.search(limits)[1]
        return outcome.complete and outcome.assignment is None

    def find_least_ratio(self) -> bool:
        """Returns whether that is settled. If the caps are at odds, finds a few that are."""
        run, limits = self._run, list(self._run.limits)
        if run.caps_are_in_reach or not self._rules_out(limits):
            return run.caps_are_in_reach
        for k in range(len(limits)):
            if self._rules_out(fewer := [*limits[:k], np.inf, *limits[k + 1 :]]):
                limits = fewer
        run.progress.at_odds = tuple(np.flatnonzero(np.isfinite(limits)).tolist())
        if run.ratio(run.progress.lowest) == np.inf and self._rules_out(run.limits_at(np.inf)):
            give_up_caps_of_zero(run)
        for _ in range(_MOST_TRIES):
            if run.caps_are_in_reach:
                return True
            ratio = min(run.ratio(run.progress.lowest), LARGEST)
            found, outcome = self.search(run.limits_at(ratio * (1 - 2 * NOISE) / FIT))
            if found is None:
                return outcome.complete and outcome.assignment is None
        return False

    def find_least_cost(self) -> bool:
        """Returns whether that is settled."""
        run = self._run
        if (known := run.progress.cheapest_within(aims := run.aims)) is None:
            return True
        found, outcome = self.search(aims, known.cost * (1 - NOISE))
        if outcome.complete and (found or outcome.assignment is None):
            run.add_witness(found or known)
            run.raise_cost_bound(aims, min(outcome.bound, (found or known).cost))
        return outcome.complete


def settle_exactly(run: Run, nodes: int) -> bool:
    """Returns whether it settled both the least worst ratio and the least cost."""
    if len(run.home) > effort.FEW_JOBS:
        return False
    run.progress.note("exact")
    for height in (*range(len(run.heights) - 1), MAKESPAN):
        _ExactSearch(run, nodes).bound_height(height)
    run.offer(run.progress.first, "place")
    has_ratio = _ExactSearch(run, nodes).find_least_ratio()
    return _ExactSearch(run, nodes).find_least_cost() and has_ratio


def buy_exactly(run: Run, limits: Heights) -> None:
    """Offer a plan within these limits and the budget, if a brief search finds one."""
    if len(run.home) <= effort.FEW_JOBS:
        _ExactSearch(run, effort.LOOK).search(limits, run.budget * FIT + TINY)
