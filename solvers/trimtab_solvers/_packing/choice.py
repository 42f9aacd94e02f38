"""Which machines to keep: a programme with a column for each machine, and a row for each need.

Its bounds are worked out from the duals, so they are true whatever those are.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._model.arrays import Array
from .._model.clock import Clock
from .._model.numerics import DRIFT, FIT, HIGHS_NEGLIGIBLE, round_up
from .._programmes.highs import Programme
from .fleet import Fleet
from .needs import Need


class Cover(NamedTuple):
    """Minimise `objective @ x`, where `rows @ x >= least` and x is from `low` to `high`."""

    objective: Array
    rows: Array
    least: Array
    low: Array
    high: Array

    def solved(self, clock: Clock, nodes: int = 0) -> tuple[Array | None, Array, float]:
        """The values, the duals and a lower bound. Given `nodes`, it goes on with whole values."""
        scale, programme = float(abs(self.objective).max(initial=0)) or 1.0, Programme()
        # HiGHS drops the least coefficients, which must not make a row any harder to meet.
        rows = programme.rows(len(self.least), self.least - HIGHS_NEGLIGIBLE * len(self.low))
        entries = zip(rows, self.rows, strict=True)
        columns = programme.columns(
            len(self.low), *entries, cost=self.objective / scale, low=self.low, high=self.high
        )
        values = programme.solve(clock).values
        duals = np.zeros(len(rows)) if values is None else scale * np.maximum(programme.duals, 0)
        reduced = self.objective - duals @ self.rows
        terms = np.append(duals * self.least, reduced * np.where(reduced < 0, self.high, self.low))
        bound = float(terms.sum() - DRIFT * (abs(terms).sum() + abs(duals @ self.rows).sum()))
        if nodes and values is not None:
            programme.make_whole(columns)
            whole = programme.solve(clock, nodes=nodes)
            if whole.values is not None:
                values, bound = whole.values, max(bound, scale * whole.bound)
        return values, duals, bound


class Choice(NamedTuple):
    bound: float
    # How much of each machine is kept, and what it loses to keep one more whole: below 0 is a gain.
    kept: Array
    regret: Array
    # The price that one more unit of migration cost would save.
    rate: float = 0.0

    @property
    def machines(self) -> Array:
        """Those that are more kept than not."""
        return self.kept > 0.5


def _chosen(
    fleet: Fleet,
    needs: Sequence[Need],
    objective: Array,
    limit: tuple[Array, float] | None,
    clock: Clock,
    nodes: int,
) -> Choice:
    """`limit` is one more row, and the most that it may come to. Its dual is given as the rate."""
    # A machine is kept whole or not at all, so it can do no more than meet a need.
    rows, least, scale = [np.minimum(need.shares, 1) for need in needs], [1.0] * len(needs), 1.0
    if limit:
        scale = float(abs(limit[0]).max(initial=0)) or 1.0
        rows.append(-limit[0] / scale)
        least.append(-limit[1] / scale)
    ends = fleet.must_stay.astype(float), fleet.usable.astype(float)
    cover = Cover(objective, np.array(rows), np.array(least), *ends)
    values, duals, bound = cover.solved(clock, nodes)
    kept = cover.high if values is None else values
    return Choice(bound, kept, objective - duals @ cover.rows, float(duals[-1]) / scale)


def least_price(fleet: Fleet, needs: Sequence[Need], clock: Clock, nodes: int = 0) -> Choice:
    found = _chosen(fleet, needs, fleet.prices * fleet.usable, None, clock, nodes)
    return found._replace(bound=round_up(max(0.0, found.bound), fleet.price_step), rate=0.0)


def least_price_for(
    fleet: Fleet, needs: Sequence[Need], budget: float, clock: Clock, nodes: int = 0
) -> Choice:
    """Its bound is on the price of the plans within the budget."""
    costs = fleet.cost_to_empty
    limit = -costs, budget * FIT - float(costs.sum()) * (1 - DRIFT)
    found = _chosen(fleet, needs, fleet.prices * fleet.usable, limit, clock, nodes)
    return found._replace(bound=round_up(max(0.0, found.bound), fleet.price_step))


def least_cost_of(
    fleet: Fleet, needs: Sequence[Need], price: float, clock: Clock, nodes: int = 0
) -> Choice:
    """Its bound is on the cost of reaching this price, since all jobs leave a machine that goes."""
    costs = fleet.cost_to_empty
    found = _chosen(fleet, needs, -costs, (fleet.prices * fleet.usable, price * FIT), clock, nodes)
    bound = round_up(max(0.0, found.bound + float(costs.sum()) * (1 - DRIFT)), fleet.cost_step)
    return found._replace(bound=bound, rate=1 / found.rate if found.rate else 0.0)
