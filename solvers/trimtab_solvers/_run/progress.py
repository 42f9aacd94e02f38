"""What a solve has found and proven so far."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from .._model.arrays import Array
from .._model.numerics import FIT, NOISE

_MOST_PLANS = 8


@dataclass(frozen=True, eq=False)
class Plan:
    """A legal assignment. Its cost and moves leave out the forced ones."""

    assignment: Array
    makespan: float
    cost: float
    moves: int
    # The steps that made it.
    makers: tuple[str, ...] = ()

    @property
    def expense(self) -> tuple[float, int]:
        # Rounded, so that two sums of the same costs compare equal.
        return float(f"{self.cost:.11e}"), self.moves


def credit(plan: Plan, changed: Array, step: str) -> tuple[str, ...]:
    """The makers of an assignment that a step made from this plan, if it changed anything."""
    if np.array_equal(plan.assignment, changed):
        return plan.makers
    return (*(maker for maker in plan.makers if maker != step), step)


class Rated(NamedTuple):
    """A plan, with the peak of each balanced resource and then its makespan."""

    plan: Plan
    heights: Array


@dataclass
class PeakProgress:
    """What is found and proven where resources are balanced. Each change makes new lists."""

    lower: Array
    # For each resource, as `Progress.zones`.
    zones: Array
    # The undominated plans, by their rising worst ratio to the caps and so by falling expense.
    plans: tuple[Rated, ...] = ()
    # Heights that some legal plan reaches, each with a bound on the cost of matching them.
    cost_bounds: tuple[tuple[Array, float], ...] = ()
    # Columns whose caps no assignment meets together, if that is proven.
    at_odds: tuple[int, ...] = ()
    # A worst ratio that is put up with, since a search has just failed to get below it.
    tolerated: float = 1.0
    # Heights to aim for in place of the caps of 0, once those are found to be out of reach.
    instead: Array | float = 0.0

    @classmethod
    def of(cls, lower: Array) -> "PeakProgress":
        return cls(lower, np.tile([0.0, 1.0], (len(lower), 1)))


@dataclass
class Progress:
    """Small and picklable, so that a solve can go on in another process."""

    # Machine weights, for the weighted volume bound.
    weights: Array
    lower: float = 0.0
    reason: str = "the total work"
    # The undominated plans, by rising makespan and so by falling expense.
    plans: list[Plan] = field(default_factory=list)
    # No assignment within a limit (the key) costs less than its value.
    cost_bounds: dict[float, float] = field(default_factory=dict)
    # The answer, if it is not the best of `plans`: a named algorithm's own, or a budget's.
    chosen: Plan | None = None
    steps: list[str] = field(default_factory=list)
    finished: bool = False
    # Whether the last steps have settled on the answer.
    concluded: bool = False
    out_of_budget: bool = False
    # Why the solve ended early, if not for want of time. It completes "and then".
    trouble: str = ""
    # The unit in which jobs are best counted, or 0; see `counting`.
    unit: float = 0.0
    # The bound from the work that spreads force onto some domains, and those domains' speed.
    zones: tuple[float, float] = (0.0, 1.0)
    # The first legal assignment: each job is at home, unless it is new or a rule made it leave.
    first: Array = field(default_factory=lambda: np.zeros(0, np.int32))
    # Whether the answer is proven level, and a bound on the cost of the least loads.
    level: bool = False
    level_cost: float = 0.0
    peaks: PeakProgress | None = None

    @property
    def shortest(self) -> Plan:
        return self.plans[0]

    def copy(self) -> "Progress":
        twin = replace(self, plans=[*self.plans], cost_bounds={**self.cost_bounds})
        return replace(twin, steps=[*self.steps], peaks=self.peaks and replace(self.peaks))

    def note(self, step: str) -> None:
        if step not in self.steps:
            self.steps.append(step)

    def cheapest_within(self, limit: float) -> Plan | None:
        return next((plan for plan in reversed(self.plans) if plan.makespan <= limit), None)

    def shortest_for(self, budget: float) -> Plan:
        shortest = next(plan for plan in self.plans if plan.cost <= budget * FIT)
        return self.cheapest_within(shortest.makespan * FIT) or shortest

    def cost_bound(self, limit: float) -> float:
        return max((cost for at, cost in self.cost_bounds.items() if at >= limit), default=0.0)

    def add(self, plans: Iterable[Plan], limit: float, budget: float) -> None:
        """Keep the plans that could yet be the answer, for a cap of `limit` or more."""
        front: list[Plan] = []
        for plan in sorted([*self.plans, *plans], key=lambda plan: plan.expense):
            while front and front[-1].expense == plan.expense:
                if plan.makespan * (1 + NOISE) >= front[-1].makespan:
                    break
                front.pop()
            if not front or plan.makespan * (1 + NOISE) < front[-1].makespan:
                front.append(plan)
        self.plans = front[::-1]
        needed = {self.plans[0], self.plans[-1], self.cheapest_within(limit)}
        needed.add(self.shortest_for(budget))
        hopeful = [plan for plan in self.plans if plan.makespan > limit][:_MOST_PLANS]
        self.plans = [plan for plan in self.plans if plan in needed or plan in hopeful]
