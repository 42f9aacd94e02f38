"""The first step under rules: seat the jobs that need a machine, and mend what is broken.

Finding any legal assignment is NP-hard, so answers are ranked: jobs placed, then rules mended.
What this step achieves becomes the rules for the later ones, which balance.
"""

from typing import NamedTuple

import numpy as np

from .._bounds.makespan import job_floors
from .._model.arrays import (
    NOWHERE,
    Array,
    Model,
    homes,
    loads_of,
    misplaced_jobs,
    option_total,
    stuck_jobs,
    total_price,
    with_jobs,
)
from .._model.clock import Clock
from .._model.numerics import FIT, TINY
from .._model.rules import Guard, Rules, allowing, for_jobs, guard_of, is_legal
from .._model.shape import time_ranges
from .._search.branch import Tree
from .._search.dice import seeded
from .._search.mend import Floor, Purse, floor_of, in_need, seat_by_chains, seat_directly
from .._search.transit import transit_of
from . import effort
from .order import Ordering


class Footing(NamedTuple):
    """The problem that is left to balance.

    Its jobs are the `placed` ones. Those that left a machine for a selector or a drain have no
    home in it, so that they cannot go back; their moves are `paid` for already.
    """

    model: Model
    rules: Rules
    placed: Array | None = None
    first: Array | None = None
    paid: float = 0.0
    moves: int = 0
    # Whether no rule is left broken, and whether the budget is what left one so.
    legal: bool = True
    blocked: bool = False


def _misplaced(model: Model, assignment: Array) -> Array:
    return np.logical_or(*misplaced_jobs(model, assignment))


def _bulk(rules: Rules, jobs: int) -> Array:
    """Each job's greatest share of a typical machine's room."""
    demand, room = rules.capacities
    bulk = np.zeros(jobs)
    for r in range(demand.shape[1]):
        finite = room[:, r][(room[:, r] > 0) & np.isfinite(room[:, r])]
        if len(finite):
            np.maximum(bulk, np.minimum(demand[:, r], finite.max()) / finite.mean(), out=bulk)
    return bulk


class _Mending:
    def __init__(
        self, model: Model, rules: Rules, weights: Array, level: float, clock: Clock
    ) -> None:
        self.model, self.rules, self._weights, self._level, self._clock = (
            model,
            rules,
            weights,
            level,
            clock,
        )
        self.home, self._bulk = homes(model), _bulk(rules, len(model.jobs))
        self._least = job_floors(model, weights)[0]

    def begin(self, assignment: Array, budget: float, work: int) -> None:
        self.guard: Guard = guard_of(self.rules, assignment)
        self.floor: Floor = floor_of(
            assignment,
            loads_of(self.model, assignment),
            self._bulk,
            transit_of(self.rules, assignment),
        )
        left = budget * FIT - total_price(
            self.model, np.where(assignment < 0, self.home, assignment)
        )
        self.purse = Purse(np.array([left]), np.array([work]), np.zeros(1, bool))

    def waiting(self, by_room: bool = False) -> Array:
        jobs = np.flatnonzero((self.floor.where < 0) & np.isfinite(self._least))
        return jobs[np.argsort(-(self._bulk if by_room else self._least)[jobs], kind="stable")]

    def offenders(self) -> Array:
        """First those that must all leave, the longest first; then the cheapest."""
        where = self.floor.where
        jobs = in_need(
            self.model, self.guard, where, np.flatnonzero((where >= 0) & np.isfinite(self._least))
        )
        cost = np.where(_misplaced(self.model, where)[jobs], -1, self.model.jobs["cost"][jobs])
        return jobs[np.lexsort((-self._bulk[jobs], -self._least[jobs], cost))]

    def seat(self, jobs: Array, by_room: bool = False) -> None:
        seat_directly(
            self.model,
            self.guard,
            self.floor,
            self._weights,
            jobs,
            self._level,
            by_room,
            self.purse,
        )

    def seat_the_new(self, budget: float, work: int) -> None:
        """Where they finish soonest; or, if that leaves some out, where there is most room."""
        tries = []
        for by_room in (False, True):
            self.begin(self.home, budget, work)
            self.seat(new := self.waiting(by_room), by_room)
            tries.append((len(self.waiting()), by_room, self.guard, self.floor))
            if not tries[-1][0] or len(new) < 2:
                break
        _, _, self.guard, self.floor = min(tries, key=lambda each: each[:2])

    def _hopeful(self, jobs: Array) -> Array:
        """Without the waiting jobs that need more than is free in all."""
        if not self.guard.active:
            return jobs[:0]
        free = np.maximum(self.rules.capacities.room - self.guard.used[0], 0).sum(0)
        return jobs[
            (self.floor.where[jobs] >= 0) | (self.rules.capacities.demand[jobs] <= free).all(1)
        ]

    def _by_chains(self, jobs: Array, seed: int) -> int:
        jobs, dice, alarm = self._hopeful(jobs), seeded(seed), self._clock.alarm
        return seat_by_chains(
            self.model, self.guard, self.floor, self._weights, jobs, self.purse, dice, alarm
        )

    def search(self) -> None:
        failures = 0
        for seed in range(effort.MENDING_ROUNDS):
            self.seat(self.waiting())
            seated = self._by_chains(self.waiting(), seed)
            self.seat(self.offenders())
            offenders = self.offenders()
            seated += self._by_chains(offenders, seed)
            failures = 0 if seated else failures + 1
            if failures == effort.MENDING_FAILURES or not (len(offenders) or len(self.waiting())):
                return

    def exactly(self, jobs: Array, rules: Rules, leaving: Array, budget: float) -> Array | None:
        """Any assignment of these jobs within the rules, in which the `leaving` ones leave home."""
        model = with_jobs(self.model, home=np.where(leaving, NOWHERE, self.home))
        model = model._replace(jobs=model.jobs.take(jobs))
        least, most, _ = time_ranges(model)
        if np.isinf(least).any() or (leaving & stuck_jobs(self.model)).any():
            return None
        limit = 2 * float(most.sum() + model.machines["base"].max()) + 1
        tree = Tree(model, for_jobs(rules, jobs), model.machines["speed"].copy())
        nodes = effort.LOOK * 20 // max(20, len(model.machines))
        left = budget * FIT + TINY - self.model.jobs["cost"][leaving].sum()
        found = tree.search(limit, nodes, self._clock.alarm, left, np.inf).assignment
        if found is None:
            if budget < np.inf and self.exactly(jobs, rules, leaving, np.inf) is not None:
                self.purse.blocked[0] = True
            return None
        assignment = np.full(len(self.home), NOWHERE, np.int32)
        assignment[jobs] = found
        return assignment

    def is_broken(self) -> bool:
        where = self.floor.where
        return bool(_misplaced(self.model, where).any()) or not is_legal(self.rules, where)

    def finish_exactly(self, budget: float) -> None:
        every, leaving = np.flatnonzero(np.isfinite(self._least)), _misplaced(self.model, self.home)
        found = None
        if len(self.waiting()):
            found = self.exactly(every, self.rules, leaving, budget)
            if found is None and (leaving.any() or not is_legal(self.rules, self.home)):
                found = self.exactly(
                    every, allowing(self.rules, self.home), leaving & False, budget
                )
                if found is not None:
                    self.begin(found, budget, effort.MENDING_WORK)
                    self.search()
                    return
        if found is None and self.is_broken():
            found = self.exactly(np.flatnonzero(self.floor.where >= 0), self.rules, leaving, budget)
        if found is not None:
            self.begin(found, budget, 0)


def mend(
    model: Model,
    rules: Rules,
    weights: Array,
    level: float,
    budget: float | None,
    clock: Clock,
    work: int,
) -> Footing:
    """A `budget` of None holds every running job where it is. `level` is a load that is no harm."""
    home = homes(model)
    if not rules.active and not _misplaced(model, home).any():
        return Footing(model, rules)
    mending = _Mending(model, rules, weights, level, clock)
    mending.seat_the_new(budget or 0.0, work)
    if budget is not None:
        mending.search()
        if (
            rules.active
            and option_total(model) <= effort.SEARCHABLE_PAIRS
            and work >= effort.MENDING_WORK
        ):
            mending.finish_exactly(budget)
        if rules.keep_running and not Ordering(model, rules, home).stops_none(mending.floor.where):
            # The exact search knew of an order among more moves than the waves can try.
            mending.seat_the_new(budget, work)
            mending.search()
    where, legal = mending.floor.where, not mending.is_broken()
    left = _misplaced(model, home) & (where != home)
    placed = np.flatnonzero(where >= 0)
    rest = with_jobs(model, home=np.where(left, NOWHERE, home))
    if len(placed) < len(where):
        rest, rules = rest._replace(jobs=rest.jobs.take(placed)), for_jobs(rules, placed)
    return Footing(
        rest,
        rules if legal else allowing(rules, where[placed]),
        placed,
        where[placed],
        float(model.jobs["cost"][left].sum()),
        int(left.sum()),
        legal,
        (budget is None and not legal)
        or (bool(mending.purse.blocked[0]) and not (legal and len(placed) == len(where))),
    )
