"""One solve in progress: its caps, its answer so far, and the only ways to record a finding.

The cost bound needs a *witness*: a legal plan, at whatever cost, within the caps or the answer's
own heights. Some optimum is no higher than the witness, so reaching that optimum costs at least as
much as reaching the witness. With one height, the best witness is the lowest plan in hand.
"""

import copy
from collections.abc import Callable, Iterable

import numpy as np

from .._bounds.makespan import LONGEST_JOB, least_times
from .._model.arrays import Array
from .._model.clock import Clock
from .._model.numerics import DRIFT, FIT, LARGEST, NOISE, PROGRESS, TOLERANCE, refuted, round_up
from .._model.rules import is_legal
from .heights import MAKESPAN, Heights, Limits, are_within, worst_ratio
from .progress import LowerBound, Plan, Progress, undominated
from .setting import Setting

# Of the plans that are above the caps, so many of the lowest are kept.
_MOST_PLANS = 8


class Run(Setting):
    """Steps read the problem from here, and hand in each plan and bound that they find.

    `lower`, `upper`, `cap` and `aim` are the makespan's, for the steps that work on the load alone.
    """

    # It sees each finding at once.
    report: Callable[[Progress], None] | None = None

    def step_below(self, makespan: float) -> float:
        """How far a makespan must fall to count as lower."""
        return max(makespan * PROGRESS, self.grain.common * (1 - 1000 * TOLERANCE))

    def limit_at(self, makespan: float) -> float:
        return self.grain.down(makespan * FIT)

    @property
    def caps(self) -> Heights:
        lower = (*(bound.value for bound in self.progress.bounds[:MAKESPAN]), self.lower)
        return tuple(height.cap(own) for height, own in zip(self.heights, lower, strict=True))

    @property
    def _caps_to_aim_at(self) -> Heights:
        if instead := self.progress.instead:
            return tuple(cap or other for cap, other in zip(self.caps, instead, strict=True))
        return self.caps

    def ratio(self, plan: Plan) -> float:
        """Of the height that is furthest above its cap, to that cap."""
        return worst_ratio(plan.heights, self._caps_to_aim_at)

    def limits_at(self, ratio: float) -> Heights:
        *peaks, makespan = (cap * min(ratio, LARGEST) for cap in self._caps_to_aim_at)
        return *(peak * FIT for peak in peaks), self.limit_at(makespan)

    @property
    def limits(self) -> Heights:
        """What an answer should stay within: the caps, unless more is tolerated."""
        return self.limits_at(self.progress.tolerated)

    @property
    def cap(self) -> float:
        return self.limits[MAKESPAN]

    @property
    def upper(self) -> float:
        return max(self.progress.lowest.makespan, self.upper_elsewhere)

    @property
    def _reached(self) -> Heights:
        return *self.progress.lowest.heights[:MAKESPAN], self.upper

    @property
    def caps_are_in_reach(self) -> bool:
        return are_within(self._reached, self.limits)

    @property
    def aims(self) -> Heights:
        """The limits if they are known to be in reach; else within epsilon of the lowest plan.

        The last percent of a height costs a reshuffle, and no certificate would come of it. Where
        caps may be at odds, the other half of epsilon allows for a lower plan that was not found.
        """
        if are_within(self._reached, limits := self.limits):
            return limits
        slack = 1 + self.options.epsilon / (2 if self.has_peaks else 1)
        *peaks, makespan = self.limits_at(worst_ratio(self._reached, self._caps_to_aim_at) * slack)
        return *peaks, max(makespan, self.limit_at(self.upper * slack))

    @property
    def aim(self) -> float:
        return self.aims[MAKESPAN]

    def within(self, ratio: float) -> bool:
        """Whether the best makespan in hand is within this factor of the lower bound."""
        return self.upper <= self.limit_at(ratio * self.lower)

    def _rank(self, plan: Plan) -> float:
        return self.ratio(plan) if self.has_peaks else plan.makespan

    @property
    def is_at_rest(self) -> bool:
        """Where the caps are out of reach, jobs stay put unless moving gains over epsilon."""
        near = self._rank(self.progress.lowest) * (1 + self.options.epsilon)
        return self._rank(self.progress.cheapest) <= near and not self.caps_are_in_reach

    def lowest_for(self, budget: float) -> Plan:
        plans = self.progress.plans
        lowest = next(plan for plan in plans if plan.cost <= budget * FIT)
        return next(plan for plan in plans[::-1] if self._rank(plan) <= self._rank(lowest) * FIT)

    @property
    def answer(self) -> Plan:
        if self.progress.chosen:
            return self.progress.chosen
        if self.is_at_rest:
            return self.progress.cheapest
        plan = self.progress.cheapest_within(self.aims)
        return plan if plan and plan.cost <= self.budget * FIT else self.lowest_for(self.budget)

    def ceilings(self, plan: Plan) -> Heights:
        """For each height, its cap or this plan's own figure, whichever is higher."""
        return tuple(max(cap * FIT, own) for cap, own in zip(self.caps, plan.heights, strict=True))

    def holding(self, plan: Plan) -> Heights:
        """Limits that the plan is within by more than a rounding error, and by no more."""
        return tuple(ceiling * (1 + NOISE / 10) for ceiling in self.ceilings(plan))

    def _matching(self, heights: Limits) -> Heights:
        """The limits of all that counts as no higher than these heights."""
        own = zip(self.each_limit(heights), self.heights, strict=True)
        return tuple(max(figure, height.ignored) for figure, height in own)

    @property
    def cost_lower(self) -> float:
        """A bound on the cost of reaching an optimum, from the best of the witnesses."""
        if not self.has_peaks:
            return self.progress.cost_bound(self.upper)
        ceilings, witnesses = self.ceilings(self.answer), (self._reached, *self.progress.witnesses)
        low = (each for each in witnesses if are_within(each, ceilings))
        return max((self.progress.cost_bound(self._matching(each)) for each in low), default=0.0)

    @property
    def is_within_caps(self) -> bool:
        return worst_ratio(self.answer.heights, self.caps) <= FIT

    @property
    def certified(self) -> bool:
        plan = self.answer
        return plan.is_within(self.limits) and plan.cost <= self.cost_lower * FIT

    @property
    def least(self) -> bool:
        """Whether it is proven that nothing cheaper than the answer gets within the limits."""
        plan, limits = self.answer, self.limits
        return plan.is_within(limits) and plan.cost <= self.progress.cost_bound(limits) * FIT

    @property
    def over_budget(self) -> bool:
        """Whether it is proven that the budget does not reach the limits."""
        return self.progress.cost_bound(self.limits) > self.budget * FIT

    def measure(self, assignment: Array, *makers: str) -> Plan:
        """Price an assignment in the original numbers, whatever its finder believed.

        Methods that know no rules still give true bounds, but may propose what breaks one, or
        stops a job that must keep running. That is not legal, and so is never kept.
        """
        moved = (self.home >= 0) & (assignment != self.home)
        heights = tuple(height.of(assignment) for height in self.heights)
        if heights[MAKESPAN] == np.inf or assignment.min(initial=0) < 0:
            raise AssertionError("a search made an illegal assignment")
        if not is_legal(self.rules, assignment) or (
            self.rules.keep_running and not self.ordering.stops_none(assignment)
        ):
            heights = (np.inf,) * len(heights)
        cost = float(self.model.jobs["cost"][moved].sum())
        return Plan(assignment, heights, cost, int(np.count_nonzero(moved)), makers)

    def offer(self, assignment: Array, *makers: str) -> Plan:
        """Keep a plan if it could yet be the answer. `makers` are the steps that made it."""
        plan = self.measure(assignment, *makers)
        if plan.is_legal:
            self._hold_bounds_against(plan)
            self._keep([plan])
            if plan in self.progress.plans:
                self.changed()
        return plan

    def _keep(self, plans: Iterable[Plan]) -> None:
        """Bounds only rise, so of the plans within the limits none but the cheapest is needed."""
        progress, limits = self.progress, self.limits
        progress.plans = front = undominated([*progress.plans, *plans], self._rank)
        needed = {front[0], front[-1], self.lowest_for(self.budget)}
        needed.update([plan for plan in front if not plan.is_within(limits)][:_MOST_PLANS])
        answer = progress.cheapest_within(self.aims)
        progress.plans = [plan for plan in front if plan in needed or plan is answer]

    def _hold_bounds_against(self, plan: Plan) -> None:
        progress, (lower, reason, _) = self.progress, self.progress.bounds[MAKESPAN]
        if refuted(lower, plan.makespan, f"the bound from {reason}"):
            longest = float(least_times(self.model, progress.weights)[0].max(initial=0))
            progress.bounds[MAKESPAN] = LowerBound(longest, LONGEST_JOB)
        for r, bound in enumerate(progress.bounds[:MAKESPAN]):
            is_above = bound.value > plan.heights[r] and not self._hides_demand(plan, r)
            if is_above and refuted(bound.value, plan.heights[r], "a peak's bound"):
                progress.bounds[r] = LowerBound()
        wider = [height * (1 + DRIFT) for height in plan.heights]
        if refuted(progress.cost_bound(wider), plan.cost, "a cost bound"):
            progress.cost_bounds.clear()

    def _hides_demand(self, plan: Plan, r: int) -> bool:
        """What stays on a machine that has no room for it counts in the bound, but in no use."""
        assert self.balanced is not None
        return bool(self.balanced.used(plan.assignment)[:, r][self.balanced.lacks[:, r]].any())

    def choose(self, assignment: Array, *makers: str) -> Plan:
        """Make this the answer, whatever else is in hand."""
        plan = self.offer(assignment, *makers)
        if plan.is_legal:
            self.progress.chosen = plan
            self.changed()
        return plan

    def adopt(self, plan: Plan) -> None:
        self.choose(plan.assignment, *plan.makers)

    def raise_lower(self, bound: float, reason: str, height: int = MAKESPAN) -> None:
        if height == MAKESPAN:
            bound = self.grain.up(bound)
            if self.progress.plans and bound > self.upper:
                if refuted(bound, self.upper, f"the bound from {reason}"):
                    return
                bound = self.upper
        known = self.progress.bounds[height]
        if bound > known.value:
            reason = reason if bound > known.value * FIT else known.reason
            self.progress.bounds[height] = LowerBound(bound, reason, known.zones)
            self.changed()

    def note_zones(self, zones: tuple[float, float], height: int = MAKESPAN) -> None:
        """A live schedule can carry such a bound further than any other."""
        known = self.progress.bounds[height]
        self.progress.bounds[height] = known._replace(zones=max(zones, known.zones))

    def rule_out(self, limit: float, reason: str) -> None:
        """Record that no assignment keeps its makespan within `limit`."""
        self.raise_lower(self.grain.above(limit), reason)

    def raise_cost_bound(self, limits: Limits, cost: float) -> None:
        """Record that no assignment within these limits costs less than `cost`."""
        most, cost = self.each_limit(limits), round_up(cost, self.cost_step)
        known = self.progress.cheapest_within(most)
        if known and cost > known.cost:
            is_clearly_within = known.is_within([limit * (1 - 2 * DRIFT) for limit in most])
            if is_clearly_within and refuted(cost, known.cost, "a cost bound"):
                return
            cost = known.cost
        if self.progress.cost_bound(most) < cost < np.inf:
            self.progress.cost_bounds[most] = cost
            self.changed()

    def bound_cost_by_eviction(self, limits: Limits) -> None:
        self.raise_cost_bound(limits, self.eviction_bound(limits))

    def add_witness(self, plan: Plan) -> None:
        if self.has_peaks and plan.heights not in self.progress.witnesses:
            self.progress.witnesses += (plan.heights,)

    def bound_cost_at(self, witness: Plan | None = None) -> None:
        """At the heights of a legal plan: the lowest in hand, unless another is given."""
        self.add_witness(witness or self.progress.lowest)
        *peaks, makespan = self._matching(witness.heights if witness else self._reached)
        limits = *(peak * (1 + NOISE / 10) for peak in peaks), self.limit_at(makespan)
        if limits not in self.progress.cost_bounds:
            self.bound_cost_by_eviction(limits)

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
            mine.weights = found.weights
        both = zip(mine.bounds, found.bounds, strict=True)
        mine.bounds = [max(pair, key=lambda bound: bound.value) for pair in both]
        mine.witnesses = tuple(dict.fromkeys((*mine.witnesses, *found.witnesses)))
        mine.at_odds, mine.instead = found.at_odds or mine.at_odds, found.instead or mine.instead
        self._keep(found.plans)
        for limits, cost in found.cost_bounds.items():
            mine.cost_bounds[limits] = max(cost, mine.cost_bounds.get(limits, 0.0))
        for step in found.steps:
            mine.note(step)

    def holding_peaks(self, plan: Plan) -> "Run":
        """A run on the makespan alone, in which no peak may pass both its cap and this plan's.

        Its plans are legal here, and its cost bounds hold of what is within those ceilings.
        """
        if not self.has_peaks:
            return self
        rules = self.context_within(self.holding(plan)).rules
        progress = Progress(self.progress.weights, self.progress.bounds[MAKESPAN:])
        progress.first = plan.assignment
        alone = Run(self.model, self.options, self.clock, progress, rules)
        alone.lower_elsewhere = self.ceilings(plan)[MAKESPAN] / (1 + self.options.epsilon) / FIT
        alone.grain, alone.whole, alone.budget = self.grain, self.whole, self.budget
        alone.adopt(plan)
        return alone
