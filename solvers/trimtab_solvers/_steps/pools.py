"""Running a step on each pool by itself.

OPT is the greatest of the pools' own, and the cost of keeping within a limit is the sum of theirs.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._bounds.apart import separate_pools
from .._bounds.makespan import speed_weights, weighted_volume
from .._model.arrays import Array, loads_of
from .._model.pools import part_of, pool_of_each_machine
from .._model.rules import for_pool
from .._model.shape import simplified
from .progress import Plan, Progress
from .run import Run
from .tighten import bound_makespan

Step = Callable[[Run], object]


class _Pool(NamedTuple):
    run: Run
    jobs: Array
    machines: Array


def _pool_of_each_machine(run: Run) -> Array | None:
    if not run.rules.active:
        return pool_of_each_machine(run.model)
    first, housed = run.progress.first, run.home >= 0
    if first is None or len(run.rules.spreads.credits):
        return None
    pool = separate_pools(run.model, run.rules, first)
    stay = (pool[first[housed]] == pool[run.home[housed]]).all()
    return pool if stay and len(np.unique(pool[first])) > 1 else None


class Pools:
    """If the run has one pool, each step simply runs on it."""

    def __init__(self, run: Run) -> None:
        self._run, self._of = run, _pool_of_each_machine(run)
        # Each job stays in the pool that this plan has it in.
        first = run.progress.first
        self._first = run.progress.shortest.assignment if first is None else first
        self._started: dict[int, _Pool] = {}

    def _pool(self, number: int) -> _Pool:
        """A pool's run, brought up to date with the whole."""
        whole = self._run
        if number not in self._started:
            machines = np.flatnonzero(self._of == number)
            jobs = np.flatnonzero(np.isin(self._first, machines))
            model = simplified(part_of(whole.model, jobs, machines))
            options = replace(whole.options, migration_budget=None)
            run = Run(
                model,
                options,
                whole.clock,
                Progress(speed_weights(model)),
                for_pool(whole.rules, jobs, machines),
            )
            run.progress.first = np.searchsorted(machines, self._first[jobs]).astype(np.int32)
            run.grain, run.cost_step = whole.grain.on(machines), whole.cost_step
            bound_makespan(run)
            self._started[number] = _Pool(run, jobs, machines)
        run, jobs, machines = pool = self._started[number]
        run.clock, run.floor, run.roof = whole.clock, whole.lower, 0.0
        for plan in whole.progress.plans:
            places = np.searchsorted(machines, self._in_pools(plan)[jobs])
            run.offer(places.astype(np.int32))
        return pool

    def _in_pools(self, plan: Plan) -> Array:
        """The plan's assignment; or the first, if it has jobs in other pools than that has."""
        assert self._of is not None
        same = (self._of[plan.assignment] == self._of[self._first]).all()
        return plan.assignment if same else self._first

    def _above(self, plan: Plan, limit: float) -> list[int]:
        """The pools in which this plan passes `limit`, the busiest first."""
        assert self._of is not None
        load = loads_of(self._run.model, self._in_pools(plan))
        busiest = np.argsort(-load, kind="stable")[: np.count_nonzero(load > limit)]
        return list(dict.fromkeys(self._of[busiest].tolist()))

    def _learn(self, pool: _Pool) -> None:
        whole, found = self._run, pool.run.progress
        if found.lower > whole.lower:
            weights = np.zeros(len(whole.model.machines))
            weights[pool.machines] = found.weights
            known = weighted_volume(whole.model, whole.progress.weights)
            if weighted_volume(whole.model, weights) > known:
                whole.progress.weights = weights
            whole.raise_lower(found.lower, f"{found.reason}, in the busiest pool")
        for step in found.steps:
            whole.progress.note(step)

    def _offer(self, base: Plan, choose: Callable[[Progress], Plan]) -> None:
        assignment = self._in_pools(base).copy()
        for run, jobs, machines in self._started.values():
            assignment[jobs] = machines[choose(run.progress).assignment]
        self._run.offer(assignment)

    def tighten(self, ratio: float, step: Step) -> None:
        """Run a step on each pool that has a load further than `ratio` above the bound."""
        whole = self._run
        if self._of is None:
            step(whole)
            return
        for number in self._above(whole.progress.shortest, whole.limit_at(ratio * whole.lower)):
            if not whole.clock.expired:
                step((pool := self._pool(number)).run)
                self._learn(pool)
        self._offer(whole.progress.shortest, lambda found: found.shortest)

    def cheapen(self, step: Step) -> None:
        """Run a step on each pool in which jobs must move."""
        whole = self._run
        if self._of is None:
            step(whole)
            return
        unmoved, aim = whole.progress.plans[-1], whole.aim
        for number in self._above(unmoved, aim):
            if not whole.clock.expired:
                (pool := self._pool(number)).run.roof = whole.upper
                step(pool.run)
                self._learn(pool)
        self._offer(unmoved, lambda found: found.cheapest_within(aim) or found.shortest)
        for limit in (whole.cap, whole.limit_at(whole.upper)):
            costs = (pool.run.progress.cost_bound(limit) for pool in self._started.values())
            whole.raise_cost_bound(limit, sum(costs))
