"""The assignment LP, by column generation, so that no job-by-machine matrix is ever built."""

from typing import NamedTuple

import numpy as np

from .._model.arrays import NOWHERE, Array, Model
from .._model.choices import option, option_count, price, times_on
from .._model.clock import Clock
from .._model.jit import kernel
from .._model.numerics import HIGHS_TOLERANCE, TOLERANCE
from .._model.pairs import Pairs, pair_prices
from .highs import Programme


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

    Returns each job's least value, and a machine of less value than `paid` (else NOWHERE): in turn
    the best and the first from a moving start, since alike jobs would all name the same best.
    """
    least, pick = np.empty(len(paid)), np.empty(len(paid), np.int32)
    for j in range(len(paid)):
        count = option_count(model, j)
        least[j], pick[j], wants_best = np.inf, NOWHERE, (j + turn) % 2 == 1
        start = (j * 7919 + turn * 104729) % count
        for k in range(count):
            i, time = option(model, j, start + k - (count if start + k >= count else 0))
            if time <= longest:
                value = rates[i] * time + fee * price(model.jobs[j], i)
                if value < min(least[j], paid[j]) and (pick[j] == NOWHERE or wants_best):
                    pick[j] = i
                least[j] = min(least[j], value)
    return least, pick


def pairs_of(model: Model, assignment: Array) -> Pairs:
    job = np.flatnonzero(assignment >= 0)
    return Pairs(job, assignment[job], times_on(model, assignment)[job])


def _joined(parts: list[Pairs]) -> Pairs:
    return Pairs(*(np.concatenate(columns) for columns in zip(*parts, strict=True)))


class Terms(NamedTuple):
    """Minimise `makespan_price` * T + `time_price` * (total time) + `fee` * (migration cost).

    T lies in `span` and bounds every load. With `phi`, the mean load is at most phi * T. No pair
    is longer than `longest`, and prices are for time in units of that.
    """

    longest: float
    span: tuple[float, float]
    makespan_price: float = 0.0
    time_price: float = 0.0
    fee: float = 0.0
    phi: float | None = None


class Relaxation:
    """The first columns are the `seeds`, which must allow a solution."""

    def __init__(self, model: Model, seeds: list[Pairs], terms: Terms) -> None:
        longest, span, makespan_price, self._time_price, self._fee, phi = terms
        self._model, self._longest = model, longest
        self._unit = longest or 1.0
        n, m = len(model.jobs), len(model.machines)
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

        seeds = list(seeds)
        if phi is not None:
            # Two turns name each job's fastest machine, which leaves the mean row feasible.
            for turn in (0, 1):
                pick = price_pairs(model, np.ones(m), 0.0, longest, np.full(n, np.inf), turn)[1]
                seeds.append(pairs_of(model, pick))
        self._add(_joined(seeds))

    def _add(self, pairs: Pairs) -> bool:
        model = self._model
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

    def solve(self, clock: Clock) -> Relaxed | None:
        """None if time ran out."""
        model, turn = self._model, 0
        while (values := self._programme.solve(clock).values) is not None:
            duals = self._programme.duals
            self.weights = np.maximum(-duals[self._machine_rows], 0) / self._unit
            rates = (
                self.weights + (self._time_price - min(duals[self._mean_row[0]], 0)) / self._unit
            )
            paid = duals[self._job_rows]
            paid = paid - HIGHS_TOLERANCE - TOLERANCE * abs(paid)
            self.values, pick = price_pairs(model, rates, self._fee, self._longest, paid, turn)
            relaxed = Relaxed(_joined(self._columns), values[1:], values[0] * self._unit)
            if not self._add(pairs_of(model, pick)):
                return relaxed
            turn += 1
        return None
