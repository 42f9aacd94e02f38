"""The problem that a run works on, and the facts about it that are worked out when first needed."""

from functools import cached_property

import numpy as np

from .._bounds.covers import cover_cost
from .._bounds.eviction import Residents, residents
from .._bounds.regions import Region, busy_regions
from .._bounds.room import room_cost
from .._bounds.rules import RuleCosts, machine_costs, rule_costs_of
from .._bounds.weights import softened
from .._bounds.zones import Zones, all_zones, with_zones
from .._model.arrays import NOWHERE, Array, Model, homes, plain_jobs, stuck_jobs, with_jobs
from .._model.balanced import Balanced, capped
from .._model.clock import Clock
from .._model.grain import Grain, common_step
from .._model.numerics import NOISE
from .._model.pairs import option_total
from .._model.rules import NO_RULES, Rules, broken_in, guard_of
from .._model.types import Options
from .._search.context import Context
from .._search.place import place
from . import effort
from .heights import MAKESPAN, Heights, Limits, heights_of
from .order import Ordering
from .progress import LowerBound, Progress, for_each_height


class Setting:
    def __init__(
        self,
        model: Model,
        options: Options,
        clock: Clock,
        progress: Progress,
        rules: Rules,
        balanced: Balanced | None = None,
    ) -> None:
        self.model, self.rules, self.balanced = model, rules, balanced
        self.options, self.clock, self.progress = options, clock, progress
        self.home, self.heights = homes(model), heights_of(model, options, balanced)
        progress.bounds = progress.bounds or [LowerBound()] * len(self.heights)
        self.budget = np.inf if options.migration_budget is None else options.migration_budget
        # False if some jobs are left out and held still. Only the eviction bound then holds.
        self.whole = True
        # The cost of the moves that every plan has, which the plans' own costs leave out.
        self.sunk = 0.0
        # Whether it is for a small change to a live schedule, and so one of very many.
        self.is_upkeep = False
        # A makespan that is as good as any lower one, because another part of the problem has it.
        self.lower_elsewhere = 0.0
        # A makespan that another part of the problem is known to reach, and not to get below.
        self.upper_elsewhere = 0.0

    @property
    def has_peaks(self) -> bool:
        """Whether the makespan is not the only height."""
        return self.balanced is not None

    @property
    def lower(self) -> float:
        return max(self.progress.lower, self.lower_elsewhere)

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

    def each_limit(self, limits: Limits) -> Heights:
        return for_each_height(limits, len(self.heights))

    def context_within(self, limits: Limits) -> Context:
        """For a search on the load, to which the limits on the peaks are capacities."""
        if self.balanced is None:
            return self.context
        room = self.balanced.room(np.array(self.each_limit(limits)[:MAKESPAN]))
        return self.context._replace(rules=capped(self.rules, self.balanced.demand, room))

    def eviction_bound(self, limits: Limits) -> float:
        """No assignment within these limits costs less."""
        most = self.each_limit(limits)
        limit = most[MAKESPAN]
        by_machine = machine_costs(self.residents, self.rule_costs, limit, self.cost_step)
        bounds = [with_zones(self.zones, by_machine, limit, self.cost_step), self.room_cost]
        bounds += (region.least_cost(limit, self.cost_step) for region in self.regions)
        if self.rule_costs:
            bounds.append(self.rule_costs.zone_cost)
        if self.balanced is not None:
            wider = np.array(most) * (1 + NOISE / 10)
            bounds.append(cover_cost(self.model, self.balanced, wider, self.cost_step))
        return max(bounds)
