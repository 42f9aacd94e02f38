"""The exact search, where few jobs are balanced in several resources: limits become capacities."""

import numpy as np

from .._model.arrays import Array
from .._model.balanced import as_load
from .._model.grain import Grain
from .._model.numerics import FIT, LARGEST, NOISE, TINY
from .._model.shape import time_ranges
from .._run import effort
from .._run.balancing import Balancing
from .._run.progress import Rated
from .._search.branch import Outcome, Tree, nodes_for
from .tighten import EXHAUSTIVE_SEARCH

_MOST_TRIES = 60
_SET_UP = 50


class _Exactly:
    """All its searches share one allowance of nodes."""

    def __init__(self, balancing: Balancing, nodes: int) -> None:
        self._balancing, self._nodes = balancing, nodes_for(balancing.run.model, nodes)
        self._any_load = 2 * float(time_ranges(balancing.run.model)[1].sum()) + 1

    def search(self, limits: Array, ceiling: float | None = None) -> tuple[Rated | None, Outcome]:
        """Any plan within the limits, or given a ceiling the cheapest that costs less."""
        if self._nodes <= 0:
            return None, Outcome(None, False, 0.0, 0)
        balancing = self._balancing
        tree = Tree(balancing.context_within(limits), from_scratch=ceiling is None)
        load = min(float(limits[-1]), self._any_load)
        outcome = tree.search(load, self._nodes // 2 + 1, np.inf if ceiling is None else ceiling)
        self._nodes -= outcome.nodes + _SET_UP
        if outcome.assignment is None:
            return None, outcome
        return balancing.offer(outcome.assignment, "exact"), outcome

    def bound_height(self, r: int) -> None:
        """Look just below the least that is in hand, until nothing is there."""
        balancing, run = self._balancing, self._balancing.run
        is_load = r == len(balancing.found.lower)
        grain = run.grain if is_load else Grain(as_load(run.model, balancing.balanced, r)[0])
        least = min(each.heights[r] for each in balancing.found.plans)
        limits = np.full(len(balancing.lower), np.inf)
        for _ in range(_MOST_TRIES):
            if least <= balancing.lower[r] * (1 + NOISE):
                return
            limits[r] = grain.below(least)
            found, outcome = self.search(limits)
            if found is None:
                break
            least = found.heights[r]
        if outcome.complete and outcome.assignment is None:
            if is_load:
                run.rule_out(limits[r], EXHAUSTIVE_SEARCH)
            else:
                balancing.raise_lower(r, min(grain.above(limits[r]), least))

    def _rules_out(self, limits: Array) -> bool:
        outcome = self.search(limits)[1]
        return outcome.complete and outcome.assignment is None

    def find_least_ratio(self) -> bool:
        """Returns whether that is settled. If the caps are at odds, finds a few that are."""
        balancing = self._balancing
        limits = balancing.limits_at(1)
        if balancing.caps_are_in_reach or not self._rules_out(limits):
            return balancing.caps_are_in_reach
        for r in range(len(limits)):
            if self._rules_out(fewer := np.where(np.arange(len(limits)) == r, np.inf, limits)):
                limits = fewer
        balancing.found.at_odds = tuple(np.flatnonzero(np.isfinite(limits)).tolist())
        if balancing.ratio(balancing.lowest) == np.inf and self._rules_out(
            balancing.limits_at(np.inf)
        ):
            balancing.give_up_caps_of_zero()
        for _ in range(_MOST_TRIES):
            if balancing.caps_are_in_reach:
                return True
            ratio = min(balancing.ratio(balancing.lowest), LARGEST)
            found, outcome = self.search(balancing.caps * ratio * (1 - 2 * NOISE))
            if found is None:
                return outcome.complete and outcome.assignment is None
        return False

    def find_least_cost(self) -> bool:
        """Returns whether that is settled."""
        balancing = self._balancing
        if (known := balancing.cheapest_within(aim := balancing.aim)) is None:
            return True
        found, outcome = self.search(aim, known.plan.cost * (1 - NOISE))
        if outcome.complete and (found or outcome.assignment is None):
            balancing.raise_cost_bound(found or known, outcome.bound)
        return outcome.complete


def balance_exactly(balancing: Balancing, nodes: int) -> bool:
    """Returns whether it settled both the least worst ratio and the least cost."""
    if len(balancing.run.home) > effort.FEW_JOBS:
        return False
    balancing.run.progress.note("exact")
    for r in range(len(balancing.lower)):
        _Exactly(balancing, nodes).bound_height(r)
    balancing.offer(balancing.run.progress.first, "place")
    has_ratio = _Exactly(balancing, nodes).find_least_ratio()
    return _Exactly(balancing, nodes).find_least_cost() and has_ratio


def buy_exactly(balancing: Balancing, limits: Array) -> None:
    """Offer a plan within these limits and the budget, if a brief search finds one."""
    if len(balancing.run.home) <= effort.FEW_JOBS:
        _Exactly(balancing, effort.LOOK).search(limits, balancing.run.budget * FIT + TINY)
