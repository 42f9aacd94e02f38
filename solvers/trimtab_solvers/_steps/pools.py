"""Running a step on each pool by itself.

OPT is the greatest of the pools' own, and the cost of keeping within a limit is the sum of theirs.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._bounds.apart import separate_pools
from .._bounds.makespan import speed_weights, weighted_volume
from .._model.arrays import Array, usable_machines
from .._model.choices import loads_of
from .._model.pools import part_of
from .._model.rules import binding, for_jobs, for_machines
from .._model.shape import simplified
from .._run.heights import MAKESPAN
from .._run.progress import Plan, Progress
from .._run.run import Run
from .first_bounds import bound_makespan

Step = Callable[[Run], object]


class _Pool(NamedTuple):
    run: Run
    jobs: Array
    machines: Array


def _pool_of_each_machine(run: Run) -> Array | None:
    """None if there is just one, or a peak or a rule that stays broken may tie them together."""
    if len(run.rules.spreads.allowances) or run.has_peaks:
        return None
    first, housed = run.progress.first, run.home >= 0
    pool = separate_pools(run.model, run.rules, first)
    if not pool.any() or len(np.unique(pool[usable_machines(run.model)])) < 2:
        return None
    return pool if (pool[first[housed]] == pool[run.home[housed]]).all() else None


class Pools:
    """If the run has one pool, each step simply runs on it."""

    def __init__(self, run: Run) -> None:
        self._run, self._of = run, _pool_of_each_machine(run)
        # Each job stays in the pool that this plan has it in.
        self._first = run.progress.first
        self._started: dict[int, _Pool] = {}

    def _pool(self, number: int) -> _Pool:
        """A pool's run, brought up to date with the whole."""
        whole = self._run
        if number not in self._started:
            machines = np.flatnonzero(self._of == number)
            jobs = np.flatnonzero(np.isin(self._first, machines))
            model = simplified(part_of(whole.model, jobs, machines))
            options = replace(whole.options, migration_budget=None)
            rules = binding(
                for_machines(for_jobs(whole.rules, jobs), machines), usable_machines(model)
            )
            run = Run(model, options, whole.clock, Progress(speed_weights(model)), rules)
            run.progress.first = np.searchsorted(machines, self._first[jobs]).astype(np.int32)
            run.grain, run.cost_step = whole.grain.on(machines), whole.cost_step
            bound_makespan(run)
            self._started[number] = _Pool(run, jobs, machines)
        run, jobs, machines = pool = self._started[number]
        run.clock, run.lower_elsewhere, run.upper_elsewhere = whole.clock, whole.lower, 0.0
        for plan in whole.progress.plans:
            places = np.searchsorted(machines, self._in_pools(plan)[jobs])
            run.offer(places.astype(np.int32), *plan.makers)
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
            whole.raise_lower(found.lower, f"{found.bounds[MAKESPAN].reason}, in the busiest pool")
        for step in found.steps:
            whole.progress.note(step)

    def _offer(self, base: Plan, choose: Callable[[Progress], Plan]) -> None:
        assignment, makers = self._in_pools(base).copy(), list(base.makers)
        for run, jobs, machines in self._started.values():
            plan = choose(run.progress)
            assignment[jobs] = machines[plan.assignment]
            makers += plan.makers
        self._run.offer(assignment, *dict.fromkeys(makers))

    def tighten(self, ratio: float, step: Step) -> None:
        """Run a step on each pool that has a load further than `ratio` above the bound."""
        whole = self._run
        if self._of is None:
            step(whole)
            return
        for number in self._above(whole.progress.lowest, whole.limit_at(ratio * whole.lower)):
            if not whole.clock.expired:
                step((pool := self._pool(number)).run)
                self._learn(pool)
        self._offer(whole.progress.lowest, lambda found: found.lowest)

    def cheapen(self, step: Step) -> None:
        """Run a step on each pool in which jobs must move."""
        whole = self._run
        if self._of is None:
            step(whole)
            return
        unmoved, aim = whole.progress.cheapest, whole.aim
        # The cheapest plan has moves too, where a rule or a new job called for them.
        moved = (whole.home >= 0) & (unmoved.assignment != whole.home)
        with_moves = self._of[whole.home[moved]].tolist()
        for number in dict.fromkeys([*self._above(unmoved, aim), *with_moves]):
            if not whole.clock.expired:
                (pool := self._pool(number)).run.upper_elsewhere = whole.upper
                step(pool.run)
                self._learn(pool)
        self._offer(unmoved, lambda found: found.cheapest_within(aim) or found.lowest)
        for limit in (whole.cap, whole.limit_at(whole.upper)):
            costs = (pool.run.progress.cost_bound(limit) for pool in self._started.values())
            whole.raise_cost_bound(limit, sum(costs))
