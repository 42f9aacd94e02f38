"""A run in which resources are balanced too. A plan's *heights* are their peaks and its makespan.

The cost bound needs a *witness*: a legal plan, at whatever cost, within the caps or the answer's
own heights. Some optimum is no higher than the witness, so matching that optimum costs at least as
much as matching the witness.
"""

import numpy as np

from .._bounds.covers import cover_cost
from .._model.arrays import Array
from .._model.balanced import capped
from .._model.numerics import FIT, LARGEST, NOISE, cap_of, refuted, round_up
from .._model.types import Balance, Options, Peak, balances_of
from .._search.context import Context
from .progress import Plan, Rated
from .run import Run

_MOST_PLANS = 10


def cap_on(each: Balance, options: Options, bound: float) -> float:
    epsilon = options.epsilon if each.epsilon is None else each.epsilon
    return float(max((1 + epsilon) * bound, each.ignore_below))


def caps_of(options: Options, lower: Array) -> Array:
    """Each balanced resource's cap, given its lower bound."""
    bounds = zip(balances_of(options), lower.tolist(), strict=True)
    return np.array([cap_on(each, options, bound) for each, bound in bounds])


def worst_ratio(heights: Array, caps: Array) -> float:
    """Infinite if a height passes a cap of 0."""
    with np.errstate(divide="ignore", over="ignore"):
        return float(np.divide(heights, caps, out=np.zeros(len(caps)), where=heights > 0).max())


class Balancing:
    """It keeps the run's chosen plan up to date, so that there is an answer whenever it stops."""

    def __init__(self, run: Run) -> None:
        assert run.balanced is not None and run.progress.peaks is not None
        self.run, self.balanced, self.found = run, run.balanced, run.progress.peaks
        # No height below these counts as lower.
        self.ignored = np.array([*(each.ignore_below for each in balances_of(run.options)), 0.0])

    @property
    def lower(self) -> Array:
        return np.append(self.found.lower, self.run.progress.lower)

    @property
    def true_caps(self) -> Array:
        options = self.run.options
        return np.append(
            caps_of(options, self.found.lower), (1 + options.epsilon) * self.run.progress.lower
        )

    @property
    def caps(self) -> Array:
        caps = self.true_caps
        return np.where(caps > 0, caps, self.found.instead)

    def give_up_caps_of_zero(self) -> None:
        """While one is passed every plan's ratio is infinite, and nothing would be evened."""
        if self.ratio(self.lowest) == np.inf:
            self.found.instead = self.found.plans[-1].heights
            self.offer(self.run.progress.first, "place")

    def heights(self, plan: Plan) -> Array:
        return np.append(self.balanced.uses(plan.assignment).max(0, initial=0), plan.makespan)

    def ratio(self, rated: Rated) -> float:
        return worst_ratio(rated.heights, self.caps)

    @property
    def lowest(self) -> Rated:
        return self.found.plans[0]

    @property
    def caps_are_in_reach(self) -> bool:
        return self.ratio(self.lowest) <= FIT

    @property
    def aimed_ratio(self) -> float:
        """1 if the caps are in reach; else near the best in hand, whose last percent is dear."""
        if self.caps_are_in_reach or self.found.tolerated > 1:
            return self.found.tolerated
        return self.ratio(self.lowest) * (1 + self.run.options.epsilon / 2)

    def limits_at(self, ratio: float) -> Array:
        return self.caps * min(ratio, LARGEST) * FIT

    @property
    def aim(self) -> Array:
        return self.limits_at(self.aimed_ratio)

    def cheapest_within(self, limits: Array) -> Rated | None:
        return next(
            (each for each in self.found.plans[::-1] if (each.heights <= limits).all()), None
        )

    @property
    def is_at_rest(self) -> bool:
        """Where the caps are out of reach, jobs stay put unless moving gains over epsilon."""
        near = self.ratio(self.lowest) * (1 + self.run.options.epsilon)
        return not self.caps_are_in_reach and self.ratio(self.found.plans[-1]) <= near

    @property
    def best(self) -> Rated:
        if self.is_at_rest:
            return self.found.plans[-1]
        most, wanted = self.run.budget * FIT, self.cheapest_within(self.aim)
        if wanted and wanted.plan.cost <= most:
            return wanted
        return next(each for each in self.found.plans if each.plan.cost <= most)

    def offer(self, assignment: Array, *makers: str) -> Rated | None:
        """Keep a plan if it could yet be the answer, or a witness. None if it is not legal."""
        run, found = self.run, self.found
        if (plan := run.offer(assignment, *makers)).makespan == np.inf:
            return None
        rated, caps = Rated(plan, self.heights(plan)), self.caps
        self._hold_bounds_against(rated)
        front: list[Rated] = []
        least = np.inf
        for each in sorted(
            [*found.plans, rated],
            key=lambda each: (each.plan.expense, worst_ratio(each.heights, caps)),
        ):
            if not front or worst_ratio(each.heights, caps) * (1 + NOISE) < least:
                front, least = [each, *front], worst_ratio(each.heights, caps)
        found.plans = tuple(front)
        best = self.best
        found.plans = tuple(
            each
            for k, each in enumerate(front)
            if k < _MOST_PLANS or each is best or each is front[-1]
        )
        run.progress.chosen = best.plan
        run.changed()
        return rated

    def _hold_bounds_against(self, rated: Rated) -> None:
        found = self.found
        for r in np.flatnonzero(found.lower > rated.heights[:-1]).tolist():
            # What stays on a machine that has no room for it counts in the bound, but in no use.
            used = self.balanced.used(rated.plan.assignment)[:, r]
            is_hidden = used[self.balanced.lacks[:, r]].any()
            if not is_hidden and refuted(found.lower[r], rated.heights[r], "a peak's bound"):
                found.lower = np.zeros(len(found.lower))
        for heights, cost in found.cost_bounds:
            if (rated.heights <= heights).all() and refuted(cost, rated.plan.cost, "a cost bound"):
                found.cost_bounds = ()

    def raise_lower(self, r: int, bound: float) -> None:
        self.found.lower = lower = self.found.lower.copy()
        lower[r] = max(lower[r], bound)

    def eviction_bound(self, limits: Array) -> float:
        """No assignment within these limits costs less."""
        run, limits = self.run, np.maximum(limits, self.ignored) * (1 + NOISE / 10)
        together = cover_cost(run.model, self.balanced, limits, run.cost_step)
        return round_up(max(together, run.eviction_bound(float(limits[-1]))), run.cost_step)

    def raise_cost_bound(self, witness: Rated, cost: float) -> None:
        """Record that no assignment that matches the witness costs less."""
        self.found.cost_bounds += ((witness.heights, min(cost, witness.plan.cost)),)
        self.run.changed()

    def bound_cost_at(self, witness: Rated) -> None:
        known = any(heights is witness.heights for heights, _ in self.found.cost_bounds)
        if witness.plan.cost and not known:
            self.raise_cost_bound(witness, self.eviction_bound(witness.heights))

    def ceilings(self, heights: Array) -> Array:
        return np.maximum(self.true_caps * FIT, heights)

    def cost_lower(self, heights: Array) -> float:
        """The bound for an answer of these heights."""
        ceilings = self.ceilings(heights)
        return max(
            (cost for at, cost in self.found.cost_bounds if (at <= ceilings).all()), default=0.0
        )

    @property
    def certified(self) -> bool:
        best = self.best
        return self.ratio(best) <= FIT and best.plan.cost <= self.cost_lower(best.heights) * FIT

    def context_within(self, limits: Array) -> Context:
        """For a search that treats these limits on the resources as capacities."""
        rules = capped(self.run.rules, self.balanced.demand, self.balanced.room(limits[:-1]))
        return self.run.context._replace(rules=rules)


def is_within_caps(run: Run) -> bool:
    """Whether the run's answer is, with or without resources to balance."""
    if run.balanced is None:
        return run.answer.makespan <= cap_of(run.progress.lower, run.options.epsilon)
    balancing = Balancing(run)
    return worst_ratio(balancing.heights(run.answer), balancing.true_caps) <= FIT


def peaks_of(options: Options, uses: Array, lower: Array, present: Array) -> tuple[Peak, ...]:
    """From each machine's uses. A bound may pass a peak by a rounding error, or a broken rule."""
    highest = uses.max(0, initial=0)
    lower, found = np.minimum(lower, highest), []
    for r, (each, cap) in enumerate(
        zip(balances_of(options), caps_of(options, lower), strict=True)
    ):
        fullest = int(np.where(present, uses[:, r], -1).argmax()) if present.any() else None
        found.append(Peak(each.resource, float(highest[r]), fullest, float(lower[r]), float(cap)))
    return tuple(found)
