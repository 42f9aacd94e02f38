"""The assignment LP, by column generation, so that no job-by-machine matrix is ever built."""

from typing import NamedTuple

import numpy as np

from .._bounds.weights import shortlist
from .._jit import kernel
from .._model import (
    Array,
    Model,
    Pairs,
    list_pairs,
    option,
    option_count,
    pair_prices,
    price,
    times_on,
)
from .._run import Run
from .highs import MARGIN, Programme
from .rounding import round_shares

LINEAR_PROGRAMME = "the linear programme"
_MOST_LISTED = 5_000_000


class Relaxed(NamedTuple):
    """A fractional assignment, and the makespan that it was allowed."""

    pairs: Pairs
    shares: Array
    makespan: float


@kernel
def price_pairs(
    model: Model, rates: Array, fee: float, longest: float, paid: Array, turn: int
) -> tuple[Array, Array]:
    """Value each pair at rate * time + fee * migration cost.

    Returns each job's least value, and a machine of less value than `paid` (else -1): in turn
    the best and the first from a moving start, since alike jobs would all name the same best.
    """
    least, pick = np.empty(len(paid)), np.empty(len(paid), np.int32)
    for j in range(len(paid)):
        count = option_count(model, j)
        least[j], pick[j] = np.inf, -1
        start = (j * 7919 + turn * 104729) % count
        for k in range(count):
            i, time = option(model, j, start + k - (count if start + k >= count else 0))
            if time <= longest:
                value = rates[i] * time + fee * price(model.jobs[j], i)
                if value < min(least[j], paid[j]) and (pick[j] < 0 or (j + turn) & 1):
                    pick[j] = i
                least[j] = min(least[j], value)
    return least, pick


def _pairs_of(model: Model, assignment: Array) -> Pairs:
    job = np.flatnonzero(assignment >= 0)
    return Pairs(job, assignment[job], times_on(model, assignment)[job])


def _joined(parts: list[Pairs]) -> Pairs:
    return Pairs(*(np.concatenate(columns) for columns in zip(*parts, strict=True)))


class Relaxation:
    """Minimise `makespan_price` * T + `time_price` * (total time) + `fee` * (migration cost).

    T lies in `span` and bounds every load. With `phi`, the mean load is at most phi * T. No pair
    is longer than `longest`. Prices are for time in units of the best makespan in hand.
    """

    def __init__(
        self,
        run: Run,
        *,
        longest: float,
        span: tuple[float, float],
        makespan_price: float = 0.0,
        time_price: float = 0.0,
        fee: float = 0.0,
        phi: float | None = None,
    ) -> None:
        self._run, self._longest, self._time_price, self._fee = run, longest, time_price, fee
        self._unit = run.upper or 1.0
        n, m = len(run.model.jobs), len(run.model.machines)
        self._programme = lp = Programme()
        self._job_rows, self._machine_rows = lp.rows(n, 1, 1), lp.rows(m, high=0)
        self._mean_row = lp.rows(1, high=np.inf if phi is None else 0)
        rows = np.append(self._machine_rows, self._mean_row)
        low, high = (limit / self._unit for limit in span)
        lp.column(rows, np.append(np.full(m, -1.0), -(phi or 1) * m), makespan_price, low, high)
        self._columns: list[Pairs] = []
        self._known = np.zeros(0, np.int64)
        # The machines' duals, for unit time, and each job's least value under them.
        self.weights, self.values = np.zeros(m), np.zeros(n)

        best = run.progress.shortest.assignment
        seeds = [_pairs_of(run.model, best)]
        if fee:
            seeds.append(_pairs_of(run.model, run.home))
        if not run.all_plain and run.pair_count <= _MOST_LISTED:
            seeds.append(shortlist(list_pairs(run.model, longest), run.progress.weights, 2, best))
        if phi is not None:
            # Two turns name each job's fastest machine, which leaves the mean row feasible.
            for turn in (0, 1):
                pick = price_pairs(run.model, np.ones(m), 0.0, longest, np.full(n, np.inf), turn)[1]
                seeds.append(_pairs_of(run.model, pick))
        self._add(_joined(seeds))

    def _add(self, pairs: Pairs) -> bool:
        model = self._run.model
        key = pairs.job.astype(np.int64) * len(model.machines) + pairs.machine
        key, first = np.unique(key, return_index=True)
        fresh = (pairs.time[first] <= self._longest) & ~np.isin(key, self._known)
        pairs = Pairs(*(column[first[fresh]] for column in pairs))
        self._known = np.append(self._known, key[fresh])
        self._columns.append(pairs)
        time = pairs.time / self._unit
        self._programme.columns(
            len(time),
            (self._job_rows[pairs.job], 1),
            (self._machine_rows[pairs.machine], time),
            (self._mean_row, time),
            cost=self._time_price * time + self._fee * pair_prices(model, pairs),
        )
        return bool(fresh.any())

    def solve(self) -> Relaxed | None:
        """None if time ran out."""
        model, turn = self._run.model, 0
        while (values := self._programme.solve(self._run.clock).values) is not None:
            duals = self._programme.duals
            self.weights = np.maximum(-duals[self._machine_rows], 0) / self._unit
            rates = (
                self.weights + (self._time_price - min(duals[self._mean_row[0]], 0)) / self._unit
            )
            paid = duals[self._job_rows]
            paid = paid - 1e-7 - 1e-9 * abs(paid)
            self.values, pick = price_pairs(model, rates, self._fee, self._longest, paid, turn)
            relaxed = Relaxed(_joined(self._columns), values[1:], values[0] * self._unit)
            if not self._add(_pairs_of(model, pick)):
                return relaxed
            turn += 1
        return None


def least_makespan(run: Run) -> Array | None:
    """Raise the lower bound to the LP's, keep its duals as the weights, and round it."""
    scale = len(run.model.machines)
    lp = Relaxation(run, longest=run.limit_at(run.upper), span=(0, np.inf), makespan_price=scale)
    relaxed = lp.solve()
    if lp.weights.any():
        # From the duals and not the objective, so that no tolerance can make it false.
        run.raise_lower(float(lp.values.sum() / lp.weights.sum()), LINEAR_PROGRAMME)
    if relaxed is None:
        return None
    if lp.weights.any() and not run.all_plain:
        run.progress.weights = lp.weights / lp.weights.mean()
    pairs = relaxed.pairs
    return round_shares(len(run.model.jobs), pairs, relaxed.shares, pairs.time / (run.upper or 1))


def least_cost(run: Run, limit: float) -> Array | None:
    """Bound the cost of keeping within `limit`, which must be in reach, and round the LP."""
    known = run.progress.cheapest_within(limit)
    assert known is not None
    costs = run.model.jobs["cost"][run.movable]
    fee = min(1e3 / (known.cost or 1.0), 1e9 / (costs.max(initial=0) or 1.0))
    # With nothing to move, any vertex would do; the least total time is the best of them.
    thrift = 0.0 if costs.any() else 1.0
    span = (limit, limit * (1 + MARGIN / 100))
    lp = Relaxation(run, longest=limit, span=span, fee=0.0 if thrift else fee, time_price=thrift)
    relaxed = lp.solve()
    if not thrift:
        gross, rent = lp.values.sum(), limit * lp.weights.sum()
        run.raise_cost_bound(limit, max(0.0, float(gross * (1 - 1e-12) - rent) / fee))
    if relaxed is None:
        return None
    prices = pair_prices(run.model, relaxed.pairs)
    return round_shares(len(run.model.jobs), relaxed.pairs, relaxed.shares, prices)
