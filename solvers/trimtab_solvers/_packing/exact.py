"""With few machines, every choice of them is tried. Each is a drain, for the exact search."""

import numpy as np

from .._model.arrays import Array
from .._model.numerics import FIT, TINY
from .._model.shape import time_ranges
from .._search.branch import Tree
from .run import PackingRun

MOST_FREE = 12
_SEARCH = "a search of every choice of machines"
_STEP = "branch"


def _choices(run: PackingRun) -> Array | None:
    """A row for each that meets the needs. A machine that costs nothing is always kept."""
    fleet = run.fleet
    always = fleet.must_stay | (fleet.usable & (fleet.prices == 0))
    free = np.flatnonzero(fleet.usable & ~always)
    if len(free) > MOST_FREE:
        return None
    bits = np.arange(1 << len(free))[:, None] >> np.arange(len(free)) & 1
    shares = np.array([need.shares for need in run.needs]).T
    bits = bits[(shares[always].sum(0) + bits @ shares[free] >= 1).all(1)]
    kept = np.tile(always, (len(bits), 1))
    kept[:, free] = bits
    return kept


class _Trials:
    def __init__(self, run: PackingRun, nodes: int, drains: int) -> None:
        self._run, self._nodes, self._left = run, nodes, drains

    def least_cost(self, kept: Array, ceiling: float) -> float:
        """A bound on the cost with just these machines. It looks only for plans below `ceiling`."""
        run, fleet = self._run, self._run.fleet
        paid = float(fleet.cost_to_empty[~kept].sum())
        if paid >= ceiling or not self._left or run.clock.expired:
            return paid
        self._left -= 1
        context = fleet.drained_to(kept)
        least, most, _ = time_ranges(context.model)
        if np.isinf(least).any():
            return np.inf
        any_load = 2 * float(most.sum()) + 1
        found, is_complete, *_ = Tree(context).search(any_load, self._nodes, ceiling - paid + TINY)
        if found is None:
            return ceiling if is_complete else paid
        run.offer(found, _STEP)
        home = context.model.jobs["home"]
        cost = paid + float(context.model.jobs["cost"][(home >= 0) & (found != home)].sum())
        return cost if is_complete else paid


def try_every_choice(run: PackingRun, nodes: int, drains: int) -> None:
    """First for the least price, then for the least cost of that, and last for that of the cap."""
    if (kept := _choices(run)) is None or not len(kept):
        return
    fleet, trials = run.fleet, _Trials(run, nodes, drains)
    prices, paid = kept @ fleet.prices, ~kept @ fleet.cost_to_empty
    bound = run.lowest.price
    for k in np.lexsort((paid, prices)):
        if prices[k] * FIT >= run.lowest.price:
            break
        if prices[k] * FIT >= run.progress.lower and trials.least_cost(kept[k], np.inf) < np.inf:
            bound = min(bound, float(prices[k]))
    run.raise_lower(min(bound, run.lowest.price), _SEARCH, lasts=not run.options.keep_running)

    price, least = run.lowest.price, run.lowest.cost
    for k in np.argsort(paid, kind="stable"):
        if prices[k] <= price * FIT:
            least = min(least, trials.least_cost(kept[k], least))
    run.raise_cost(price, least)

    for k in np.argsort(paid, kind="stable"):
        plan = run.answer
        if run.is_within_cap(plan) and price * FIT < prices[k] <= run.cap * FIT:
            trials.least_cost(kept[k], plan.cost)
        elif not run.is_within_cap(plan) and prices[k] * FIT < plan.price:
            trials.least_cost(kept[k], run.budget * FIT)
    run.note(_STEP)
