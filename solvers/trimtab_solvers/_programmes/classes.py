"""The rounded programme for identical and uniform machines.

It chooses how many large jobs of each size class each machine holds, and which small jobs stay
at home. The small jobs that leave are only a volume, so its size hardly depends on their number.
"""

import heapq

import numpy as np

from .._model import NOWHERE, Array, stuck_jobs, times_on
from .highs import NEGLIGIBLE, Programme
from .objective import Objective
from .pairwise import MOST_PAIRS


def class_floors(works: Array, ratio: float) -> Array:
    """The least size of each class, where a class spans a factor of `ratio`."""
    distinct, floors, k = np.unique(works), [], 0
    while k < len(distinct):
        floors.append(distinct[k])
        k = int(np.searchsorted(distinct, distinct[k] * ratio, "right"))
    return np.array(floors)


class Classes:
    """Jobs of more work than `small` are rounded down into classes of `ratio`.

    With `whole`, a small job stays or goes whole; without, a machine may keep part of one.
    Either way this is a relaxation, so its bounds hold for the problem itself.
    """

    def __init__(self, objective: Objective, small: float, ratio: float, whole: bool) -> None:
        self.objective, self.programme = objective, Programme()
        model, home = objective.run.model, objective.run.home
        self._home, self._work = home, np.array(model.jobs["work"])
        self._cost = np.array(model.jobs["cost"])
        self._speed, self._open = model.machines["speed"], model.machines["open"]
        m, stuck = len(self._speed), stuck_jobs(model)
        self._fixed = np.bincount(home[stuck], times_on(model, home)[stuck], m)
        # A unit of volume is what the fastest machine holds.
        self._volume = objective.unit * self._speed.max()
        self._large = np.flatnonzero(~stuck & (self._work > small))
        self._small = np.flatnonzero(~stuck & (self._work <= small))
        self._floors = class_floors(self._work[self._large], ratio)
        self._class = np.searchsorted(self._floors, self._work[self._large], "right") - 1
        if len(self._floors) * m > MOST_PAIRS:
            raise MemoryError(f"the programme would have over {MOST_PAIRS:,} variables")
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
        cells, counts = len(self._floors) * m, np.bincount(self._class)
        size, machine = (
            np.repeat(np.arange(len(self._floors)), m),
            np.tile(np.arange(m), len(counts)),
        )
        housed = self._home[self._large] >= 0
        self._large_at_home = self._large[housed]
        self._cell = (self._class * m + self._home[self._large])[housed]
        own = np.bincount(self._cell, minlength=cells)
        time = self._floors[size] / self._speed[machine]
        fitting = np.floor((objective.longest - self._fixed[machine]) / time * (1 + 1e-9))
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
        self._counted = self._small[self._work[self._small] / self._volume >= 2 * NEGLIGIBLE]
        housed = self._counted[self._home[self._counted] >= 0]
        volume_row = programme.rows(1, low=self._work[self._counted].sum() / self._volume)
        rate = self._volume / self._speed / objective.unit
        own = np.bincount(self._home[housed], self._work[housed], m) / self._volume
        most = np.where(self._open, np.inf, 0 if objective.priced else own)
        self._inflow = programme.columns(m, (volume_row, 1), (machine_rows, rate), high=most)
        self._small_at_home, self._tallies = housed, None
        if not objective.priced:
            return
        # Jobs alike in home, size and cost share a column.
        traits = np.stack((self._home[housed], self._work[housed], self._cost[housed]), 1)
        kinds, self._kind, copies = np.unique(
            traits, axis=0, return_inverse=True, return_counts=True
        )
        home, share = kinds[:, 0].astype(int), kinds[:, 1] / self._volume
        prices = objective.prices(kinds[:, 2])
        # At one price only the number kept need be whole, which leaves little to branch on.
        by_count = whole and len(prices) > 0 and np.ptp(prices) == 0
        tally_rows = programme.rows(m, high=0) if by_count else np.full(m, -1)
        self._kept = programme.columns(
            len(kinds),
            (volume_row, share),
            (machine_rows[home], share * rate[home]),
            (tally_rows[home], -1),
            cost=0 if by_count else -prices,
            high=copies,
            whole=whole and not by_count,
        )
        if by_count:
            most = np.bincount(home, copies, m)
            self._tallies = programme.columns(
                m, (tally_rows, 1), cost=-prices[0], high=most, whole=True
            )

    def encode(self, assignment: Array) -> Array:
        values, m = self.objective.begin(self.programme), len(self._speed)
        cell = self._class * m + assignment[self._large]
        values[self._counts] = np.bincount(cell, minlength=len(self._counts))
        flowing = self._counted
        if self.objective.priced:
            stays = assignment == self._home
            flowing, housed = flowing[~stays[flowing]], self._small_at_home
            values[self._constant], values[self._stays] = 1, stays[self._large_at_home]
            values[self._kept] = np.bincount(self._kind.ravel(), stays[housed], len(self._kept))
            if self._tallies is not None:
                values[self._tallies] = np.bincount(self._home[housed], stays[housed], m)
        values[self._inflow] = (
            np.bincount(assignment[flowing], self._work[flowing], m) / self._volume
        )
        return values

    def large_places(self, values: Array) -> tuple[Array, Array]:
        """Where all but the small jobs go, and the machines' rounded loads."""
        m = len(self._speed)
        counts = np.rint(values[self._counts]).astype(int).reshape(-1, m)
        load = self._fixed + self._floors @ counts / self._speed
        assignment = self._home.copy()
        assignment[self._large] = assignment[self._small] = NOWHERE
        order = np.lexsort((self._work[self._large], -self._cost[self._large]))
        for j, size in zip(self._large[order], self._class[order], strict=True):
            if self._home[j] >= 0 and counts[size, self._home[j]]:
                counts[size, self._home[j]] -= 1
                assignment[j] = self._home[j]
        leaving = np.flatnonzero(assignment[self._large] < 0)
        leaving = leaving[np.argsort(self._class[leaving], kind="stable")]
        assignment[self._large[leaving]] = np.repeat(
            np.tile(np.arange(m), len(counts)), counts.flat
        )
        return assignment, load

    def decode(self, values: Array) -> Array:
        """Loads pass the programme's by at most the rounding of the classes and one small job."""
        assignment, load = self.large_places(values)
        limit = self.objective.reached(values)
        small, home, work = self._small, self._home, self._work
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            worth = np.where(work[small] > 0, self._cost[small] / work[small], np.inf)
        # Each machine keeps its own while it is below the limit, so the split job stays too.
        for j in small[np.lexsort((work[small], -worth))]:
            if home[j] >= 0 and (load[home[j]] < limit or work[j] == 0):
                assignment[j] = home[j]
                load[home[j]] += work[j] / self._speed[home[j]]
        heap = [(load[i], 0, i) for i in np.flatnonzero(self._open)]
        heapq.heapify(heap)
        leaving = small[assignment[small] < 0]
        for j in leaving[np.argsort(-work[leaving], kind="stable")]:
            if not heap:
                assignment[j] = home[j]
                continue
            lowest, held, i = heap[0]
            assignment[j] = i
            heapq.heapreplace(heap, (lowest + work[j] / self._speed[i], held + 1, i))
        return assignment
