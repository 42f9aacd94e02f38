"""A variable for each (job, machine) pair: binary if the pair is long, else fractional."""

import numpy as np

from .._model.arrays import Array
from .._model.numerics import HIGHS_TOLERANCE
from .._model.pairs import Pairs, list_pairs, option_total, pair_prices
from .._model.rules import NO_RULES, Rules, keys_of
from .._model.spread import DOMAINS
from .._model.types import TooLarge
from .highs import Programme
from .objective import Objective
from .rounding import round_shares

MOST_PAIRS = 2_000_000
TOO_MANY = f"the programme would have over {MOST_PAIRS:,} variables"


def _rule_entries(programme: Programme, rules: Rules, pairs: Pairs) -> list[tuple[Array, Array]]:
    """Add a row for each machine's resource and spread's domain. Returns the pairs' entries."""
    entries, spreads = [], rules.spreads
    for demand, room in zip(rules.capacities.demand.T, rules.capacities.room.T, strict=True):
        rows = programme.rows(len(room), high=1 + HIGHS_TOLERANCE)
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            share = np.where(demand[pairs.job] > 0, demand[pairs.job] / room[pairs.machine], 0)
        entries.append((rows[pairs.machine], np.minimum(share, 2)))
    member = spreads.member[pairs.job]
    if member.size and (member >= 0).any():
        key = np.where(member >= 0, keys_of(spreads, member, pairs.machine[:, None]), -1)
        keys = np.unique(key[key >= 0])
        most = spreads.limit[keys // DOMAINS].astype(float)
        credited = spreads.allowances[np.isin(spreads.allowances[:, 0], keys)]
        np.subtract.at(most, np.searchsorted(keys, credited[:, 0]), credited[:, 1])
        rows = programme.rows(len(keys), high=most)
        entries += [
            (np.where(k >= 0, rows[np.searchsorted(keys, k)], -1), np.ones(1)) for k in key.T
        ]
    return entries


class Pairwise:
    """Rounding a solution adds at most `short` to a load, and nothing to the cost.

    It must be given every pair that an assignment within the objective's limit could use. With
    rules, every pair is binary.
    """

    def __init__(
        self,
        objective: Objective,
        short: float,
        pairs: Pairs | None = None,
        rules: Rules = NO_RULES,
    ) -> None:
        model = objective.model
        if pairs is None:
            if option_total(model) > MOST_PAIRS:
                raise TooLarge(TOO_MANY)
            pairs = list_pairs(model, objective.longest)
        self.objective, self.programme, self._pairs = objective, Programme(), pairs
        self._prices = pair_prices(model, pairs)
        machine_rows = objective.machine_rows(self.programme, model.machines["base"])
        job_rows = self.programme.rows(len(model.jobs), 1, 1)
        self._long = (pairs.time > short) | rules.active
        rule_entries = _rule_entries(self.programme, rules, pairs) if rules.active else []
        self._shares = self.programme.columns(
            len(pairs.job),
            (job_rows[pairs.job], 1),
            (machine_rows[pairs.machine], pairs.time / objective.unit),
            *rule_entries,
            cost=objective.prices(self._prices),
            high=1,
            whole=self._long,
        )

    def encode(self, assignment: Array, makespan: float) -> Array:
        values = self.objective.begin(self.programme, makespan)
        values[self._shares] = assignment[self._pairs.job] == self._pairs.machine
        return values

    def decode(self, values: Array) -> Array:
        shares = np.where(self._long, np.rint(values[self._shares]), values[self._shares])
        return round_shares(len(self.objective.model.jobs), self._pairs, shares, self._prices)
