"""The rounded programme for identical and uniform machines.

It chooses how many large jobs of each size class each machine holds, and which small jobs stay
at home. The small jobs that leave are only a volume, so its size hardly depends on their number.
"""

import numpy as np

from .._model.arrays import Array
from .._model.numerics import HIGHS_NEGLIGIBLE, TOLERANCE, sum_by
from .._model.types import TooLarge
from .._search.size_classes import SizeClasses
from .highs import Programme
from .objective import Objective
from .pairwise import MOST_PAIRS, TOO_MANY

# A job that would fill its machine more often than this counts as if it did, which only relaxes.
_MOST_SHARE = 1e6


class Classes:
    """Jobs of more work than `small` are rounded down into classes of `ratio`.

    With `whole`, a small job stays or goes whole; without, a machine may keep part of one.
    Either way this is a relaxation, so its bounds hold for the problem itself.
    """

    def __init__(self, objective: Objective, small: float, ratio: float, whole: bool) -> None:
        self.objective, self.programme = objective, Programme()
        self.sizes = sizes = SizeClasses(objective.model, small, ratio)
        self._home, self._work, self._cost = sizes.home, sizes.work, sizes.cost
        self._speed, self._open, self._fixed = sizes.speed, sizes.open, sizes.fixed
        self._large, self._small = sizes.large, sizes.small
        self._least_sizes, self._class, m = sizes.least_sizes, sizes.size_class, len(sizes.speed)
        # The work that each machine holds, which is the unit of its own row.
        self._holds = objective.unit * self._speed
        if len(self._least_sizes) * m > MOST_PAIRS:
            raise TooLarge(TOO_MANY)
        rows = objective.machine_rows(self.programme, self._fixed)
        self._add_large(rows)
        self._add_small(rows, whole)
        if objective.priced:
            # The columns earn back the price of each job that stays.
            kept = np.concatenate((self._large_at_home, self._small_at_home))
            total = float(objective.prices(self._cost[kept]).sum())
            self._constant = self.programme.column(rows[:0], 0, total, 1, 1)

    def _add_large(self, machine_rows: Array) -> None:
        objective, programme, m = self.objective, self.programme, len(self._speed)
        cells, counts = len(self._least_sizes) * m, np.bincount(self._class)
        size = np.repeat(np.arange(len(self._least_sizes)), m)
        machine = np.tile(np.arange(m), len(counts))
        housed = self._home[self._large] >= 0
        self._large_at_home = self._large[housed]
        self._cell = (self._class * m + self._home[self._large])[housed]
        own = np.bincount(self._cell, minlength=cells)
        time = self._least_sizes[size] / self._speed[machine]
        fitting = np.floor((objective.longest - self._fixed[machine]) / time * (1 + TOLERANCE))
        most = np.clip(fitting, 0, np.where(self._open[machine], counts[size], own))
        class_rows = programme.rows(len(counts), counts, counts)
        links = np.full(cells, -1)
        if objective.priced:
            links[own > 0] = programme.rows(int(np.count_nonzero(own)), high=0)
        self._counts = programme.columns(
            cells,
            (class_rows[size], 1),
            (machine_rows[machine], np.where(most > 0, time / objective.unit, 0)),
            (links, -1),
            high=most,
            whole=True,
        )
        if objective.priced:
            prices = objective.prices(self._cost[self._large_at_home])
            self._stays = programme.columns(
                len(prices), (links[self._cell], 1), cost=-prices, high=1, whole=True
            )

    def _add_small(self, machine_rows: Array, whole: bool) -> None:
        objective, programme, m = self.objective, self.programme, len(self._speed)
        # The row of all small work counts in what the fastest machine holds. It asks for less by
        # what HiGHS cannot see: the jobs and the machines that are negligible in that unit.
        volume = self._holds.max()
        sizes = np.concatenate((self._work[self._small], self._holds)) / volume
        unseen = sizes[sizes < HIGHS_NEGLIGIBLE].sum()
        volume_row = programme.rows(1, low=self._work[self._small].sum() / volume - unseen)
        housed = self._small[self._home[self._small] >= 0]
        own = sum_by(self._home[housed], self._work[housed], m) / self._holds
        most = np.where(self._open, 2, 0 if objective.priced else np.minimum(own, 2))
        self._inflow = programme.columns(
            m, (volume_row, self._holds / volume), (machine_rows, 1), high=most
        )
        self._small_at_home, self._counts_kept = housed, None
        if not objective.priced:
            return
        # Jobs alike in home, size and cost share a column.
        traits = np.stack((self._home[housed], self._work[housed], self._cost[housed]), 1)
        kinds, self._kind, copies = np.unique(
            traits, axis=0, return_inverse=True, return_counts=True
        )
        home, work = kinds[:, 0].astype(int), kinds[:, 1]
        prices = objective.prices(kinds[:, 2])
        # At one price only the number kept need be whole, which leaves little to branch on.
        by_count = whole and len(prices) > 0 and np.ptp(prices) == 0
        count_rows = programme.rows(m, high=0) if by_count else np.full(m, -1)
        self._kept = programme.columns(
            len(kinds),
            (volume_row, work / volume),
            (machine_rows[home], np.minimum(work / self._holds[home], _MOST_SHARE)),
            (count_rows[home], -1),
            cost=0 if by_count else -prices,
            high=copies,
            whole=whole and not by_count,
        )
        if by_count:
            most = np.bincount(home, copies, m)
            self._counts_kept = programme.columns(
                m, (count_rows, 1), cost=-prices[0], high=most, whole=True
            )

    def encode(self, assignment: Array, makespan: float) -> Array:
        values, m = self.objective.begin(self.programme, makespan), len(self._speed)
        cell = self._class * m + assignment[self._large]
        values[self._counts] = np.bincount(cell, minlength=len(self._counts))
        flowing = self._small
        if self.objective.priced:
            stays = assignment == self._home
            flowing, housed = flowing[~stays[flowing]], self._small_at_home
            values[self._constant], values[self._stays] = 1, stays[self._large_at_home]
            values[self._kept] = np.bincount(self._kind.ravel(), stays[housed], len(self._kept))
            if self._counts_kept is not None:
                values[self._counts_kept] = np.bincount(self._home[housed], stays[housed], m)
        values[self._inflow] = sum_by(assignment[flowing], self._work[flowing], m) / self._holds
        return values

    def configurations(self, values: Array) -> Array:
        return np.rint(values[self._counts]).astype(int).reshape(-1, len(self._speed)).T

    def decode(self, values: Array) -> Array:
        return self.sizes.assignment(self.configurations(values), self.objective.reached(values))
