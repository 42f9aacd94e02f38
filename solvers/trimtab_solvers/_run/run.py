"""One solve in progress: the model, the clock, and the only ways to record a finding."""

import copy
from collections.abc import Callable
from functools import cached_property

import numpy as np

from .._bounds.eviction import Residents, residents
from .._bounds.makespan import LONGEST_JOB, least_times
from .._bounds.regions import Region, busy_regions
from .._bounds.room import room_cost
from .._bounds.rules import RuleCosts, machine_costs, rule_costs_of
from .._bounds.weights import softened
from .._bounds.zones import Zones, all_zones, with_zones
from .._model.arrays import NOWHERE, Array, Model, homes, plain_jobs, stuck_jobs, with_jobs
from .._model.balanced import Balanced
from .._model.choices import loads_of
from .._model.clock import Clock
from .._model.grain import Grain, common_step
from .._model.numerics import DRIFT, FIT, PROGRESS, TOLERANCE, cap_of, refuted, round_up
from .._model.pairs import option_total
from .._model.rules import NO_RULES, Rules, broken_in, guard_of, is_legal
from .._model.types import Options
from .._search.context import Context
from .._search.place import place
from . import effort
from .order import Ordering
from .progress import Plan, Progress


class Run:
    """Steps read the problem from here, and hand in each plan and bound that they find."""

    def __init__(
        self, model: Model, options: Options, clock: Clock, progress: Progress, rules: Rules
    ) -> None:
        self.rules = rules
        self.model, self.options, self.clock, self.progress = model, options, clock, progress
        self.home = homes(model)
        self.budget = np.inf if options.migration_budget is None else options.migration_budget
        # It sees each finding at once.
        self.report: Callable[[Progress], None] | None = None
        # A makespan that is as good as any lower one, because another part of the problem has it.
        self.lower_elsewhere = 0.0
        # A makespan that another part of the problem is known to reach, and not to get below.
        self.upper_elsewhere = 0.0
        # False if some jobs are left out and held still. Only the eviction bound then holds.
        self.whole = True
        # The cost of the moves that every plan has, which the plans' own costs leave out.
        self.sunk = 0.0
        self.balanced: Balanced | None = None

    @cached_property
    def grain(self) -> Grain:
        return Grain(self.model)

    @cached_property
    def movable(self) -> Array:
        """Which jobs have a home and may leave it."""
        return (self.home >= 0) & ~self.model.jobs["pinned"]

    @cached_property
    def cost_step(self) -> float:
        costs = self.model.jobs["cost"][self.movable]
        return float(costs[0]) if len(costs) and (costs == costs[0]).all() else common_step(costs)

    @cached_property
    def residents(self) -> Residents:
        return residents(self.model)

    @cached_property
    def residents_at_first(self) -> Residents:
        return self.residents_in(self.progress.first)

    def residents_in(self, assignment: Array) -> Residents:
        """A job that is new, or has moved already, moves on for nothing."""
        if np.array_equal(assignment, self.home):
            return self.residents
        cost = self.model.jobs["cost"] * (assignment == self.home)
        return residents(
            with_jobs(self.model, home=assignment, cost=cost, pinned=stuck_jobs(self.model))
        )

    @cached_property
    def rule_costs(self) -> RuleCosts | None:
        return rule_costs_of(self.model, self.rules, self.cost_step)

    @cached_property
    def room_cost(self) -> float:
        return room_cost(self.model, self.rules.capacities, self.cost_step) if self.whole else 0.0

    @cached_property
    def zones(self) -> list[Zones]:
        return all_zones(self.model, self.rules) if self.whole else []

    @cached_property
    def regions(self) -> list[Region]:
        return busy_regions(self.model, self.rules, self.progress.first) if self.whole else []

    @cached_property
    def ordering(self) -> Ordering:
        return Ordering(self.model, self.rules, self.rules.origin)

    @cached_property
    def all_plain(self) -> bool:
        """Whether the machines are identical or uniform to every job that can move."""
        return bool((plain_jobs(self.model) | stuck_jobs(self.model)).all())

    @cached_property
    def few_rules_bind(self) -> bool:
        """Whether the methods that know no rules are worth a try. `measure` checks their plans."""
        if not self.rules.active:
            return True
        if self.rules.keep_running or self.pair_count > effort.PACKABLE_PAIRS:
            return False
        pinned = np.where(stuck_jobs(self.model), self.home, NOWHERE)
        blind = place(self.context._replace(rules=NO_RULES), pinned, self.lower)
        return broken_in(guard_of(self.rules, blind), blind).total <= effort.FEW_RULES

    @cached_property
    def pair_count(self) -> int:
        return option_total(self.model)

    @property
    def guide(self) -> Array:
        """The weights as searches use them."""
        return softened(self.progress.weights, self.model.machines["speed"])

    @property
    def context(self) -> Context:
        return Context(self.model, self.rules, self.guide, self.clock.alarm)

    def step_below(self, makespan: float) -> float:
        """How far a makespan must fall to count as lower."""
        return max(makespan * PROGRESS, self.grain.common * (1 - 1000 * TOLERANCE))

    @property
    def lower(self) -> float:
        return max(self.progress.lower, self.lower_elsewhere)

    @property
    def upper(self) -> float:
        return max(self.progress.shortest.makespan, self.upper_elsewhere)

    @property
    def cap(self) -> float:
        """The greatest load of a certified answer."""
        return self.limit_at((1 + self.options.epsilon) * self.lower)

    @property
    def aim(self) -> float:
        """The cap if it is known to be in reach, else within epsilon of the best makespan in hand.

        The last percent of a makespan costs a reshuffle, and no certificate would come of it.
        """
        cap = self.cap
        if self.upper <= cap:
            return cap
        return self.limit_at(self.upper * (1 + self.options.epsilon))

    def limit_at(self, makespan: float) -> float:
        return self.grain.down(makespan * FIT)

    def within(self, ratio: float) -> bool:
        """Whether the best makespan in hand is within this factor of the lower bound."""
        return self.upper <= self.limit_at(ratio * self.lower)

    @property
    def answer(self) -> Plan:
        if self.progress.chosen:
            return self.progress.chosen
        plan = self.progress.cheapest_within(self.aim)
        if plan and plan.cost <= self.budget * FIT:
            return plan
        return self.progress.shortest_for(self.budget)

    @property
    def cost_lower(self) -> float:
        """The cost of reaching a makespan falls as that grows, so this bounds reaching OPT."""
        return self.progress.cost_bound(self.upper)

    @property
    def certified(self) -> bool:
        plan = self.answer
        return plan.makespan <= self.cap and plan.cost <= self.cost_lower * FIT

    @property
    def least(self) -> bool:
        """Whether it is proven that nothing cheaper than the answer gets under the cap."""
        plan, cap = self.answer, self.cap
        return plan.makespan <= cap and plan.cost <= self.progress.cost_bound(cap) * FIT

    @property
    def over_budget(self) -> bool:
        """Whether it is proven that the budget does not reach the cap."""
        return self.progress.cost_bound(self.cap) > self.budget * FIT

    def measure(self, assignment: Array, *makers: str) -> Plan:
        """Price an assignment in the original numbers, whatever its finder believed.

        Methods that know no rules still give true bounds, but may propose what breaks one, or
        stops a job that must keep running. That has an infinite makespan, and so is never kept.
        """
        moved = (self.home >= 0) & (assignment != self.home)
        makespan = float(loads_of(self.model, assignment).max(initial=0))
        if makespan == np.inf or assignment.min(initial=0) < 0:
            raise AssertionError("a search made an illegal assignment")
        if not is_legal(self.rules, assignment) or (
            self.rules.keep_running and not self.ordering.stops_none(assignment)
        ):
            makespan = np.inf
        cost = float(self.model.jobs["cost"][moved].sum())
        return Plan(assignment, makespan, cost, int(np.count_nonzero(moved)), makers)

    def offer(self, assignment: Array, *makers: str) -> Plan:
        """Keep a plan if it could yet be the answer. `makers` are the steps that made it."""
        plan = self.measure(assignment, *makers)
        if plan.makespan == np.inf:
            return plan
        self._hold_bounds_against(plan)
        self.progress.add([plan], self.cap, self.budget)
        if plan in self.progress.plans:
            self.changed()
        return plan

    def _hold_bounds_against(self, plan: Plan) -> None:
        progress = self.progress
        if refuted(progress.lower, plan.makespan, f"the bound from {progress.reason}"):
            progress.lower = float(least_times(self.model, progress.weights)[0].max(initial=0))
            progress.reason = LONGEST_JOB
        if refuted(progress.cost_bound(plan.makespan * (1 + DRIFT)), plan.cost, "a cost bound"):
            progress.cost_bounds.clear()

    def choose(self, assignment: Array, *makers: str) -> Plan:
        """Make this the answer, whatever else is in hand."""
        plan = self.offer(assignment, *makers)
        if plan.makespan < np.inf:
            self.progress.chosen = plan
            self.changed()
        return plan

    def adopt(self, plan: Plan) -> None:
        self.choose(plan.assignment, *plan.makers)

    def raise_lower(self, bound: float, reason: str) -> None:
        bound = self.grain.up(bound)
        if self.progress.plans and bound > self.upper:
            if refuted(bound, self.upper, f"the bound from {reason}"):
                return
            bound = self.upper
        if bound > self.progress.lower:
            if bound > self.progress.lower * FIT:
                self.progress.reason = reason
            self.progress.lower = bound
            self.changed()

    def rule_out(self, limit: float, reason: str) -> None:
        """Record that no assignment keeps within `limit`."""
        self.raise_lower(self.grain.above(limit), reason)

    def raise_cost_bound(self, limit: float, cost: float) -> None:
        """Record that no assignment within `limit` costs less than `cost`."""
        known = self.progress.cheapest_within(limit)
        cost = round_up(cost, self.cost_step)
        if known and cost > known.cost:
            if known.makespan * (1 + DRIFT) < limit and refuted(cost, known.cost, "a cost bound"):
                return
            cost = known.cost
        if self.progress.cost_bound(limit) < cost < np.inf:
            self.progress.cost_bounds[limit] = cost
            self.changed()

    def eviction_bound(self, limit: float) -> float:
        """No assignment within `limit` costs less."""
        by_machine = machine_costs(self.residents, self.rule_costs, limit, self.cost_step)
        bound = with_zones(self.zones, by_machine, limit, self.cost_step)
        bound = max(bound, self.room_cost)
        for region in self.regions:
            bound = max(bound, region.least_cost(limit, self.cost_step))
        return max(bound, self.rule_costs.zone_cost) if self.rule_costs else bound

    def bound_cost_by_eviction(self, limit: float) -> None:
        self.raise_cost_bound(limit, self.eviction_bound(limit))

    def changed(self) -> None:
        if self.report:
            self.report(self.progress)

    def fork(self) -> "Run":
        """A run that another thread can carry on, and be called off by itself."""
        twin = copy.copy(self)
        twin.progress, twin.clock = self.progress.copy(), Clock(self.clock.deadline)
        return twin

    def absorb(self, found: Progress) -> None:
        mine = self.progress
        if found.lower > mine.lower:
            mine.lower, mine.reason, mine.weights = found.lower, found.reason, found.weights
        mine.add(found.plans, cap_of(mine.lower, self.options.epsilon), self.budget)
        for limit, cost in found.cost_bounds.items():
            mine.cost_bounds[limit] = max(cost, mine.cost_bounds.get(limit, 0.0))
        for step in found.steps:
            mine.note(step)
