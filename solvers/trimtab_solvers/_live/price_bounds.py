"""The bounds on the price that a live schedule carries from one full solve to the next.

Give each resource a rate, and each job a worth. A machine that is kept holds no more than its room
and its best pattern are worth. So the price is at least the worth of all jobs, less what each
machine can hold beyond its own price. That is true of any rates, so it outlasts every delta.
"""

from typing import NamedTuple

import numpy as np

from .._model.arrays import Array, padded
from .._model.capacity import SUM
from .._model.clock import Clock
from .._model.grain import common_step
from .._model.numerics import DRIFT, round_up
from .._packing.choice import Cover
from .backlog import NONE
from .state import LiveState


class Pattern(NamedTuple):
    """By slot, each job's worth, and the most of it that each machine holds."""

    worth: Array
    most: Array


class Rates(NamedTuple):
    of_resources: Array
    pattern: Pattern | None


class _Totals(NamedTuple):
    """Of the jobs that have a machine or are to get one, and the machines that may hold them."""

    counted: Array
    demand: Array
    machines: Array
    room: Array


def _totals(state: LiveState, homeless: Array) -> _Totals:
    guard, counted = state.rules.guard, state.homes >= 0
    counted[homeless] = True
    machines = np.flatnonzero(state.present & ~state.model.machines["draining"])
    if not guard.capacities.demand.size:
        return _Totals(counted, np.zeros(0), machines, np.zeros((len(machines), 0)))
    held = guard.used[SUM][state.held > 0].sum(0) + guard.capacities.demand[homeless].sum(0)
    demand = np.maximum(held, 0)
    return _Totals(counted, demand, machines, np.minimum(guard.capacities.room[machines], demand))


def _worth_in_all(pattern: Pattern, totals: _Totals) -> float:
    return float(pattern.worth @ totals.counted[: len(pattern.worth)])


def _bound(rates: Rates, totals: _Totals, prices: Array) -> float:
    of_resources = padded(rates.of_resources, totals.demand.shape)[: len(totals.demand)]
    worth, holds = float(of_resources @ totals.demand), totals.room @ of_resources
    if pattern := rates.pattern:
        worth += _worth_in_all(pattern, totals)
        holds += padded(pattern.most, prices.shape, np.inf)[totals.machines]
    beyond = float(np.maximum(holds * (1 + DRIFT) - prices[totals.machines], 0).sum())
    return worth * (1 - DRIFT) - beyond


def _best_rates(state: LiveState, totals: _Totals, pattern: Pattern | None) -> Rates:
    supplies, amounts = totals.room.T, totals.demand
    if pattern:
        supplies = np.vstack((supplies, pattern.most[totals.machines]))
        amounts = np.append(amounts, _worth_in_all(pattern, totals))
    rates, needed, count = np.zeros(len(amounts)), amounts > 0, len(totals.machines)
    if needed.any() and count:
        shares, prices = supplies[needed] / amounts[needed, None], state.prices[totals.machines]
        cover = Cover(prices, shares, np.ones(len(shares)), np.zeros(count), np.ones(count))
        rates[needed] = cover.solved(Clock(np.inf))[1] / amounts[needed]
    if pattern:
        return Rates(rates[:-1], Pattern(rates[-1] * pattern.worth, rates[-1] * pattern.most))
    return Rates(rates, None)


class PriceBounds(NamedTuple):
    rates: tuple[Rates, ...] = ()
    # Every price is a multiple of this; or it is 0.
    step: float = 0.0
    # What a full solve proved of these jobs. It holds for as long as jobs are only added.
    searched: float = 0.0
    jobs: Array = NONE

    def lower(self, state: LiveState, homeless: Array) -> float:
        totals = _totals(state, homeless)
        by_rates = max((_bound(each, totals, state.prices) for each in self.rates), default=0.0)
        searched = self.searched if self.searched and totals.counted[self.jobs].all() else 0.0
        return max(searched, float(round_up(max(0.0, by_rates), self.step)))

    def after(self, jobs: Array, machines: Array, only_adds: bool) -> "PriceBounds":
        """These jobs have changed, and these machines are new or have changed."""
        rates = tuple(_without(each, jobs, machines) for each in self.rates)
        step, searched = 0.0 if len(machines) else self.step, self.searched if only_adds else 0.0
        return PriceBounds(rates, step, searched, self.jobs)


def _without(rates: Rates, jobs: Array, machines: Array) -> Rates:
    if rates.pattern is None:
        return rates
    worth, most = (each.copy() for each in rates.pattern)
    worth[jobs[jobs < len(worth)]], most[machines[machines < len(most)]] = 0, np.inf
    return rates._replace(pattern=Pattern(worth, most))


def price_bounds(
    state: LiveState, jobs: Array, searched: float, pattern: Pattern | None
) -> PriceBounds:
    """From a full solve that placed these jobs."""
    totals = _totals(state, jobs[state.homes[jobs] < 0])
    rates = [_best_rates(state, totals, None)]
    if pattern:
        rates.append(_best_rates(state, totals, pattern))
    return PriceBounds(tuple(rates), common_step(state.prices[totals.machines]), searched, jobs)
