"""One packing in progress: its plans, its bounds, and which plan is the answer."""

import copy
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from .._model.arrays import Array, total_price
from .._model.choices import times_on
from .._model.clock import Clock
from .._model.numerics import FIT, refuted
from .._model.rules import is_legal
from .._model.types import Options
from .._run.order import Ordering
from .fleet import Fleet, price_of
from .needs import Need, plain_needs
from .patterns import Worths

_MOST_PLANS = 8


class Plan(NamedTuple):
    """Its cost leaves out the moves that are forced, or that a selector or a drain calls for."""

    price: float
    cost: float
    # Whether some job must stop on the way.
    stops: bool
    moves: int
    assignment: Array


@dataclass
class Findings:
    """Small and picklable, so that a packing can go on in another process."""

    # Those that no other beats in price, cost and stops, from the lowest price.
    plans: list[Plan] = field(default_factory=list)
    lower: float = 0.0
    reason: str = "what the jobs demand"
    # The part of `lower` that does not depend on where the jobs are now.
    lasting: float = 0.0
    # No assignment of at most some price (the key) costs less than its value.
    cost_bounds: dict[float, float] = field(default_factory=dict)
    worths: Worths | None = None
    # No plan within the budget has a lower price.
    lower_for_the_budget: float = 0.0
    steps: list[str] = field(default_factory=list)
    finished: bool = False
    # Why it ended early, if not for want of time. It completes "and then".
    trouble: str = ""

    def copy(self) -> "Findings":
        return replace(
            self, plans=[*self.plans], cost_bounds={**self.cost_bounds}, steps=[*self.steps]
        )


def _rounded(value: float) -> float:
    """So that two sums of the same numbers compare equal."""
    return float(f"{value:.11e}")


def _by_price(plan: Plan) -> tuple[float, float, bool, int]:
    """Even a move that costs nothing must save something."""
    return _rounded(plan.price), _rounded(plan.cost), plan.stops, plan.moves


def _by_cost(plan: Plan) -> tuple[float, float, bool]:
    return _rounded(plan.cost), _rounded(plan.price), plan.stops


class PackingRun:
    # It sees each finding at once.
    report: Callable[[Findings], None] | None = None

    def __init__(self, fleet: Fleet, options: Options, clock: Clock, progress: Findings) -> None:
        self.fleet, self.options, self.clock, self.progress = fleet, options, clock, progress
        budget, (model, rules, *_) = options.migration_budget, fleet.context
        self.budget = np.inf if budget is None else budget
        self._ordering = Ordering(model, rules, rules.origin) if rules.active else None

    @cached_property
    def _needs(self) -> list[Need]:
        return plain_needs(self.fleet)

    @property
    def needs(self) -> list[Need]:
        worths = self.progress.worths
        return [*self._needs, worths.need] if worths else self._needs

    @property
    def cap(self) -> float:
        return (1 + self.options.epsilon) * self.progress.lower

    @property
    def lowest(self) -> Plan:
        return self.progress.plans[0]

    @property
    def cheapest(self) -> Plan:
        return min(self.progress.plans, key=_by_cost)

    def is_within_cap(self, plan: Plan) -> bool:
        return plan.price <= self.cap * FIT

    @property
    def cost_lower(self) -> float:
        """The least price is no more than the lowest in hand, so it costs as much to reach."""
        bounds, price = self.progress.cost_bounds.items(), self.lowest.price
        return max((cost for most, cost in bounds if price <= most * FIT), default=0.0)

    def is_certified(self, plan: Plan) -> bool:
        return self.is_within_cap(plan) and plan.cost <= self.cost_lower * FIT

    def best(self, may_stop: bool, budget: float) -> Plan | None:
        """The cheapest within the cap; failing that, the lowest in price."""
        plans = [
            plan
            for plan in self.progress.plans
            if plan.cost <= budget * FIT and (may_stop or not plan.stops)
        ]
        within = [plan for plan in plans if self.is_within_cap(plan)]
        return min(within, key=_by_cost) if within else next(iter(plans), None)

    @property
    def answer(self) -> Plan:
        """No job is stopped, unless only that reaches the cap or a certificate."""
        any_way = self.best(True, self.budget) or self.cheapest
        safe = self.best(False, self.budget) or any_way
        return max((safe, any_way), key=lambda p: (self.is_within_cap(p), self.is_certified(p)))

    @property
    def is_done(self) -> bool:
        """Certified, or as low as the budget allows."""
        plan = self.answer
        is_spent = plan.price <= self.progress.lower_for_the_budget * FIT
        return self.is_certified(plan) or (is_spent and not self.is_within_cap(plan))

    def offer(self, assignment: Array, step: str) -> Plan | None:
        """Check and price a plan afresh, and keep it if it could yet be the answer."""
        model, rules, *_ = self.fleet.context
        if assignment.min(initial=0) < 0 or np.isinf(times_on(model, assignment)).any():
            raise AssertionError("a search made an illegal assignment")
        stops = self._ordering is not None and not self._ordering.stops_none(assignment)
        is_first = not self.progress.plans
        if not (
            is_first or (is_legal(rules, assignment) and not (stops and self.options.keep_running))
        ):
            return None
        price = price_of(self.fleet.prices, assignment)
        moves = int(np.count_nonzero((assignment != self.fleet.home) & (self.fleet.home >= 0)))
        plan = Plan(price, total_price(model, assignment), stops, moves, assignment)
        if refuted(self.progress.lower, price, f"the bound from {self.progress.reason}"):
            self.progress.lower = self.progress.lasting = 0.0
        self._keep([plan])
        self.note(step)
        return plan

    def _keep(self, plans: Iterable[Plan]) -> None:
        front: list[Plan] = []
        for plan in sorted([*plans, *self.progress.plans], key=_by_price):
            cost = _rounded(plan.cost)
            if not any(_rounded(p.cost) <= cost and p.stops <= plan.stops for p in front):
                front.append(plan)
        self.progress.plans = front
        needed = [self.lowest, self.cheapest, self.best(False, np.inf)]
        needed += (self.best(may_stop, self.budget) for may_stop in (False, True))
        # The cap may yet rise to any of these.
        needed += [plan for plan in front if not self.is_within_cap(plan)][:_MOST_PLANS]
        self.progress.plans = [plan for plan in front if any(plan is each for each in needed)]

    def note(self, step: str) -> None:
        """A step has run, and may have found something."""
        if step not in self.progress.steps:
            self.progress.steps.append(step)
        if self.report:
            self.report(self.progress)

    def raise_lower(self, bound: float, reason: str, lasts: bool = True) -> None:
        progress = self.progress
        if refuted(bound, self.lowest.price, f"the bound from {reason}"):
            return
        if bound > progress.lower * FIT:
            progress.reason = reason
        progress.lower = max(progress.lower, bound)
        if lasts:
            progress.lasting = max(progress.lasting, bound)

    def raise_cost(self, price: float, bound: float) -> None:
        bounds = self.progress.cost_bounds
        bounds[price] = max(bounds.get(price, 0.0), bound)

    def fork(self) -> Self:
        """For another thread, with a clock that can be rung apart."""
        twin = copy.copy(self)
        twin.progress, twin.clock = self.progress.copy(), Clock(self.clock.deadline)
        return twin

    def absorb(self, found: Findings) -> None:
        progress = self.progress
        if found.worths and (found.lasting > progress.lasting or not progress.worths):
            progress.worths = found.worths
        if found.lower > progress.lower:
            progress.lower, progress.reason = found.lower, found.reason
        progress.lasting = max(progress.lasting, found.lasting)
        progress.lower_for_the_budget = max(
            progress.lower_for_the_budget, found.lower_for_the_budget
        )
        for price, bound in found.cost_bounds.items():
            self.raise_cost(price, bound)
        self._keep(found.plans)
        for step in found.steps:
            self.note(step)
