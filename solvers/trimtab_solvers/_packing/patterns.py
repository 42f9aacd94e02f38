"""A need that counts large jobs whole, found by column generation.

Give each large job some worth. No machine holds more worth than its best pattern, so the machines
that are kept must have patterns that add up to the worth of all. That is true of any worths, and
the duals of the programme over patterns are the best ones. Jobs are rounded down to classes, and
machines up, which keeps it true.
"""

from typing import NamedTuple

import numpy as np

from .._model.arrays import NOWHERE, Array
from .._model.clock import Clock
from .._model.numerics import FIT, PROGRESS, TINY, round_up
from .._programmes.highs import Programme
from .fleet import Fleet
from .knapsack import best_patterns
from .needs import Need

_MOST_JOB_CLASSES, _MOST_MACHINE_CLASSES = 256, 48
_FINEST_ROUNDING = 0.01
# For each round, over all classes of machines; and the least for one.
_WORK, _LEAST_WORK = 400_000, 40_000
_EVER_LONGER = 1, 6, 30
_MOST_ROUNDS, _ROUNDS_A_DIVE, _MOST_ADDED = 200, 2, 120
# What it costs to leave a job uncovered, in the dearest machine's price.
_UNCOVERED = 4.0
_CLOSE_ENOUGH = 1.002
_WHOLE, _LUCK = 0.99, 0.3


class Worths(NamedTuple):
    need: Need
    # What each job adds to its amount.
    of_jobs: Array


def _classes(rows: Array, most: int) -> Array:
    """Each row's class. Rows that are ever less alike share one, until there are few enough."""
    keys, step = rows, _FINEST_ROUNDING
    while (found := np.unique(keys, axis=0, return_inverse=True)[1].ravel()).max() >= most:
        keys, step = np.floor(np.log(rows.clip(TINY, 1 / TINY) / TINY) / step), 1.5 * step
    return found


def _over(classes: Array, rows: Array, reduce: np.ufunc) -> Array:
    order = np.argsort(classes, kind="stable")
    return reduce.reduceat(rows[order], np.searchsorted(classes[order], np.unique(classes)))


class _Round(NamedTuple):
    # The bound of some worths, those, and the most that each class of machines holds.
    bound: float
    worth: Array
    most: Array
    # How often the programme uses each pattern, and what that costs.
    uses: Array
    price: float
    has_grown: bool

    @property
    def is_tight(self) -> bool:
        return self.price <= _CLOSE_ENOUGH * self.bound


class Patterns:
    """The programme has a row for each resource, each class of jobs and each class of machines."""

    def __init__(self, fleet: Fleet, jobs: Array) -> None:
        self._fleet, self._jobs = fleet, jobs
        self._job_class = _classes(fleet.demand[jobs], _MOST_JOB_CLASSES)
        self._machine_class = kind = _classes(
            np.column_stack((fleet.room, fleet.prices)), _MOST_MACHINE_CLASSES
        )
        self._demand = _over(self._job_class, fleet.demand[jobs], np.minimum)
        self._room, total = _over(kind, fleet.room, np.maximum), fleet.demand.sum(0)
        self._shares = (np.minimum(self._room, total) / np.maximum(total, TINY))[:, total > 0]
        prices = np.bincount(kind, fleet.prices) / np.bincount(kind)
        self._unit, self._programme = float(prices.max()), Programme()
        self._prices = prices / self._unit
        self._resource_rows = self._programme.rows(self._shares.shape[1], 1 - PROGRESS)
        self._job_rows = self._programme.rows(len(self._demand))
        self._machine_rows = self._programme.rows(len(prices))
        self._programme.columns(len(self._demand), (self._job_rows, 1), cost=_UNCOVERED)
        self._ask_for(np.bincount(self._job_class), np.bincount(kind, fleet.usable))
        # Each later column's class of machines, and its pattern.
        self._columns: list[tuple[int, Array]] = []
        for t in range(len(prices)):
            self._add(t, np.zeros((1, len(self._demand)), np.int64))

    def _ask_for(self, count: Array, machines: Array) -> None:
        self._count, self._machines = count, machines
        self._programme.limit(self._job_rows, low=count)
        self._programme.limit(self._machine_rows, high=machines)

    def _add(self, t: int, patterns: Array) -> None:
        table = np.zeros((len(patterns), self._machine_rows[-1] + 1))
        table[:, self._resource_rows], table[:, self._job_rows] = self._shares[t], patterns
        table[:, self._machine_rows[t]] = 1
        self._programme.full_columns(table, self._prices[t])
        self._columns += [(t, pattern) for pattern in patterns]

    def _round(self, clock: Clock, times: int = 1) -> _Round | None:
        if (result := self._programme.solve(clock)).values is None:
            return None
        duals, most, width = self._programme.duals, np.zeros(len(self._prices)), len(self._columns)
        of_resources, worth = duals[self._resource_rows].clip(0), duals[self._job_rows].clip(0)
        spare, work = (
            self._prices - self._shares @ of_resources,
            times * max(_LEAST_WORK, _WORK // len(most)),
        )
        for t, room in enumerate(self._room):
            enough = spare[t] - duals[self._machine_rows[t]] + 10 * PROGRESS
            found, most[t] = best_patterns(worth, self._count, self._demand, room, enough, work)
            self._add(
                t, found[np.argsort(-found @ worth, kind="stable")[: 1 + _MOST_ADDED // len(most)]]
            )
        bound = of_resources.sum() + worth @ self._count - self._machines @ (most - spare).clip(0)
        uses = result.values[len(self._demand) :]
        return _Round(float(bound), worth, most, uses, result.bound, len(self._columns) > width)

    def _generate(self, most_rounds: int, clock: Clock, times: int = 1) -> list[_Round]:
        rounds: list[_Round] = []
        while len(rounds) < most_rounds and (found := self._round(clock, times)):
            rounds.append(found)
            if not found.has_grown or found.is_tight:
                break
        return rounds

    def worths(self, clock: Clock) -> Worths | None:
        """A brief search finds most patterns, but it may take a long one to rule out more."""
        rounds: list[_Round] = []
        for times in _EVER_LONGER:
            if not (rounds and rounds[-1].is_tight):
                rounds += self._generate(_MOST_ROUNDS, clock, times)
        if not rounds:
            return None
        best, of_jobs = max(rounds, key=lambda found: found.bound), np.zeros(len(self._fleet.home))
        of_jobs[self._jobs] = best.worth[self._job_class]
        amount = float(of_jobs.sum())
        return Worths(Need(best.most[self._machine_class], amount), of_jobs) if amount else None

    @property
    def is_exact(self) -> bool:
        """Whether it has every job, and rounds nothing."""
        fleet = self._fleet
        has_the_jobs = np.array_equal(self._demand[self._job_class], fleet.demand)
        return has_the_jobs and np.array_equal(self._room[self._machine_class], fleet.room)

    def dive(self, record: float, seed: int, clock: Clock) -> Array | None:
        """Fill a machine as the programme most wants to, and ask it again about the jobs left.

        The assignment heeds only the capacities. None if it would not be below the `record`.
        """
        fleet, rng, paid = self._fleet, np.random.default_rng(seed), 0.0
        assignment, is_free = np.full(len(fleet.home), NOWHERE, np.int32), fleet.usable.copy()
        self._programme.limit(self._resource_rows)
        while (waiting := assignment == NOWHERE).any():
            count = np.bincount(self._job_class[waiting], minlength=len(self._demand))
            self._ask_for(count, np.bincount(self._machine_class, is_free))
            if not (rounds := self._generate(_ROUNDS_A_DIVE, clock)):
                return None
            last = rounds[-1]
            uses, least = (
                last.uses,
                paid + self._unit * (last.bound if last.has_grown else last.price),
            )
            if round_up(least, fleet.price_step) * FIT >= record or uses.max() < PROGRESS:
                return None
            most_used = np.argmax(uses * (1 + _LUCK * rng.random(len(uses))))
            whole = np.repeat(np.arange(len(uses)), (uses + 1 - _WHOLE).astype(int))
            for column in whole if len(whole) else [most_used]:
                t, pattern = self._columns[column]
                if not len(free := np.flatnonzero(is_free & (self._machine_class == t))):
                    continue
                is_free[free[0]], paid = False, paid + fleet.prices[free[0]]
                for c in np.flatnonzero(pattern):
                    own = np.flatnonzero((self._job_class == c) & (assignment == NOWHERE))
                    assignment[own[: pattern[c]]] = free[0]
        return assignment


def patterns_of(fleet: Fleet, least_share: float) -> Patterns | None:
    """Of the jobs that take at least this share of a usual machine."""
    jobs = np.flatnonzero(fleet.shares.max(1, initial=0) >= least_share)
    return Patterns(fleet, jobs) if len(jobs) and fleet.demand.size and fleet.prices.any() else None
