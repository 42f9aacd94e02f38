"""A variable for each (job, machine) pair: binary if the pair is long, else fractional."""

import numpy as np

from .._model.arrays import Array, Pairs, list_pairs, option_total, pair_prices
from .._model.types import TooLarge
from .highs import Programme
from .objective import Objective
from .rounding import round_shares

MOST_PAIRS = 2_000_000
TOO_MANY = f"the programme would have over {MOST_PAIRS:,} variables"


class Pairwise:
    """Rounding a solution adds at most `short` to a load, and nothing to the cost.

    It must be given every pair that an assignment within the objective's limit could use.
    """

    def __init__(self, objective: Objective, short: float, pairs: Pairs | None = None) -> None:
        model = objective.model
        if pairs is None:
            if option_total(model) > MOST_PAIRS:
                raise TooLarge(TOO_MANY)
            pairs = list_pairs(model, objective.longest)
        self.objective, self.programme, self._pairs = objective, Programme(), pairs
        self._prices = pair_prices(model, pairs)
        machine_rows = objective.machine_rows(self.programme, model.machines["base"])
        job_rows = self.programme.rows(len(model.jobs), 1, 1)
        self._shares = self.programme.columns(
            len(pairs.job),
            (job_rows[pairs.job], 1),
            (machine_rows[pairs.machine], pairs.time / objective.unit),
            cost=objective.prices(self._prices),
            high=1,
            whole=pairs.time > short,
        )
        self._long = pairs.time > short

    def encode(self, assignment: Array, makespan: float) -> Array:
        values = self.objective.begin(self.programme, makespan)
        values[self._shares] = assignment[self._pairs.job] == self._pairs.machine
        return values

    def decode(self, values: Array) -> Array:
        shares = np.where(self._long, np.rint(values[self._shares]), values[self._shares])
        return round_shares(len(self.objective.model.jobs), self._pairs, shares, self._prices)
