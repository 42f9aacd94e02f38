"""What a solve has found and proven so far."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from .._bounds.makespan import TOTAL_WORK
from .._model.arrays import Array
from .._model.numerics import NOISE
from .heights import MAKESPAN, Heights, Limits, are_within


@dataclass(frozen=True, eq=False)
class Plan:
    """An assignment, whose cost and moves leave out the forced ones.

    One that is not legal has an infinite makespan.
    """

    assignment: Array
    heights: Heights
    cost: float
    moves: int
    # The steps that made it.
    makers: tuple[str, ...] = ()

    @property
    def makespan(self) -> float:
        return self.heights[MAKESPAN]

    @property
    def is_legal(self) -> bool:
        return self.makespan < np.inf

    @property
    def expense(self) -> tuple[float, int]:
        # Rounded, so that two sums of the same costs compare equal.
        return float(f"{self.cost:.11e}"), self.moves

    def is_within(self, limits: Limits) -> bool:
        return are_within(self.heights, for_each_height(limits, len(self.heights)))


def for_each_height(limits: Limits, count: int) -> Heights:
    if isinstance(limits, float | int):
        return (np.inf,) * (count - 1) + (limits,)
    return tuple(map(float, limits))


def credit(plan: Plan, changed: Array, step: str) -> tuple[str, ...]:
    """The makers of an assignment that a step made from this plan, if it changed anything."""
    if np.array_equal(plan.assignment, changed):
        return plan.makers
    return (*(maker for maker in plan.makers if maker != step), step)


def undominated(plans: Iterable[Plan], rank: Callable[[Plan], float]) -> list[Plan]:
    """By rising rank, and so by falling expense."""
    front: list[Plan] = []
    for plan in sorted(plans, key=lambda plan: plan.expense):
        if front and rank(plan) * (1 + NOISE) >= rank(front[-1]):
            continue
        if front and front[-1].expense == plan.expense:
            front.pop()
        front.append(plan)
    return front[::-1]


class LowerBound(NamedTuple):
    """On one height."""

    value: float = 0.0
    # What it rests on.
    reason: str = TOTAL_WORK
    # The bound from what spreads force onto some domains, and those domains' speed or capacity.
    zones: tuple[float, float] = (0.0, 1.0)


@dataclass
class Progress:
    """Small and picklable, so that a solve can go on in another process."""

    # Machine weights, for the weighted volume bound.
    weights: Array
    # One for each height. A run fills an empty list.
    bounds: list[LowerBound] = field(default_factory=list)
    # The undominated plans, from the lowest to the cheapest.
    plans: list[Plan] = field(default_factory=list)
    # No assignment within some limits (the key) costs less than its value.
    cost_bounds: dict[Heights, float] = field(default_factory=dict)
    # The heights of legal plans that are low in some height, and so worth bounding the cost at.
    witnesses: tuple[Heights, ...] = ()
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
    # The first legal assignment: each job is at home, unless it is new or a rule made it leave.
    first: Array = field(default_factory=lambda: np.zeros(0, np.int32))
    # Whether the answer is proven level, and a bound on the cost of the least loads.
    level: bool = False
    level_cost: float = 0.0
    # Heights whose caps no assignment meets together, if that is proven.
    at_odds: tuple[int, ...] = ()
    # Heights to aim for in place of the caps of 0, once those are found to be out of reach.
    instead: Heights = ()
    # A ratio to the caps that is put up with, since a search has just failed to get below it.
    tolerated: float = 1.0

    @property
    def lower(self) -> float:
        """The bound on the makespan."""
        return self.bounds[MAKESPAN].value

    @property
    def lowest(self) -> Plan:
        return self.plans[0]

    @property
    def cheapest(self) -> Plan:
        return self.plans[-1]

    def copy(self) -> "Progress":
        twin = replace(self, plans=[*self.plans], cost_bounds={**self.cost_bounds})
        return replace(twin, steps=[*self.steps], bounds=[*self.bounds])

    def note(self, step: str) -> None:
        if step not in self.steps:
            self.steps.append(step)

    def cheapest_within(self, limits: Limits) -> Plan | None:
        most = for_each_height(limits, len(self.bounds))
        return next((plan for plan in self.plans[::-1] if are_within(plan.heights, most)), None)

    def cost_bound(self, limits: Limits) -> float:
        """No assignment within these limits costs less."""
        most = for_each_height(limits, len(self.bounds))
        costs = (cost for at, cost in self.cost_bounds.items() if are_within(most, at))
        return max(costs, default=0.0)
