"""What rules add to the bounds. These hold for the assignments that keep the rules."""

from typing import NamedTuple

import numpy as np

from .._model.arrays import Array, Model, homes, plain_jobs, stuck_jobs, usable_machines
from .._model.choices import times_on
from .._model.jit import kernel
from .._model.lists import Lists, rows_by_key, span
from .._model.numerics import DRIFT, add_exactly, by_rising_ratio, interpolate, running_sums, sum_by
from .._model.rules import Rules, broken_in, guard_of, keys_of
from .._model.spread import BY_MACHINE, DOMAINS, Spreads, spread_by
from .eviction import Residents, eviction_costs, residents
from .makespan import least_times, speed_weights, weighted_volume

ZONE_WORK = "the work that spreads force onto the smallest domains"
RESOURCE_WORK = "the most work that machines have the resources for"
SELECTED_WORK = "the work that rules confine to some machines"
_MOST_SELECTORS = 8


def selector_weights(model: Model) -> Array | None:
    """Weights on the machines of one selector alone, for the one that is in the most demand.

    Its jobs can use no others, so under these weights the volume is their work over those machines.
    """
    if len(model.sets) < 2 or not model.jobs["selector"].any():
        return None
    speeds = speed_weights(model)
    work = sum_by(model.jobs["selector"].copy(), least_times(model, speeds)[1], len(model.sets))
    room = (model.sets & model.machines["open"]) @ speeds
    usable = np.flatnonzero((room > 0) & (work > 0) & (np.arange(len(room)) > 0))
    busiest = usable[np.argsort(-work[usable] / room[usable], kind="stable")[:_MOST_SELECTORS]]
    tried = [speeds * (model.sets[s] & usable_machines(model)) for s in busiest]
    return max(tried, key=lambda weights: weighted_volume(model, weights), default=None)


def ranks(group: Array, order: Array) -> Array:
    """The place within its group of each item of `order`, which has the groups one by one."""
    starts = np.flatnonzero(np.diff(group[order], prepend=-1))
    return np.arange(len(order)) - np.repeat(starts, np.diff(starts, append=len(order)))


@kernel
def _tier_sums(groups: Lists, limit: Array, amount: Array, tiers: int) -> Array:
    """Deal each group's jobs, the largest first, to tiers of its limit. The last takes the rest."""
    sums, errors = np.zeros(tiers), np.zeros(tiers)
    for spread in range(len(limit)):
        jobs = groups.items[span(groups, spread)]
        if len(jobs):
            for rank, own in enumerate(np.sort(amount[jobs])[::-1]):
                tier = min(rank // limit[spread], tiers - 1)
                sums[tier], errors[tier] = add_exactly(sums[tier], errors[tier], own)
    return sums


def forced_volume(spreads: Spreads, amount: Array, size: Array) -> tuple[float, float]:
    """The most that some domains must hold over their size, and that size.

    Only so many of a group fit in the k largest domains, at best its largest jobs. The rest go to
    the others. Each job has an `amount`, and a machine that can hold none has a `size` of 0.
    """
    best = 0.0, 1.0
    for label in np.unique(spreads.label).tolist():
        room = sum_by(spreads.domain[label], size, len(size))
        if not len(room := np.sort(room[room > 0])):
            continue
        groups = rows_by_key(spread_by(spreads, label), len(spreads.limit))
        tiers = _tier_sums(groups, spreads.limit, amount, len(room))
        forced, sizes = running_sums(tiers[::-1].copy())[1:], running_sums(room)[1:]
        k = int((forced / sizes).argmax())
        best = max(best, (float(forced[k] / sizes[k]) * (1 - DRIFT), float(sizes[k])))
    return best


def zone_volume(model: Model, rules: Rules) -> tuple[float, float]:
    """A bound on the makespan, and the speed of the machines that it is over."""
    if not rules.spreads.member.size:
        return 0.0, 1.0
    speeds = speed_weights(model)
    work = least_times(model, speeds)[1]
    return forced_volume(rules.spreads, work, speeds * usable_machines(model))


def _most_work(work: Array, demand: Array, room: Array) -> Array:
    """The most work that each amount of one resource carries, with jobs split at will."""
    order = by_rising_ratio(demand, work)
    return interpolate(room, running_sums(demand[order]), running_sums(work[order]))


def resource_volume(model: Model, rules: Rules) -> float:
    """The machines that have least of a resource for their speed can take only so much work.

    The other machines must take the rest.
    """
    usable, bound = usable_machines(model), 0.0
    if not (plain_jobs(model) | stuck_jobs(model)).all() or len(model.pairs):
        return bound
    work, speed = np.array(model.jobs["work"]), model.machines["speed"][usable]
    for demand, room in zip(
        rules.capacities.demand.T, rules.capacities.room[usable].T, strict=True
    ):
        room = np.minimum(room, demand.sum())
        order = by_rising_ratio(room, speed)
        taken = _most_work(work, demand, running_sums(room[order])[1:-1] * (1 + DRIFT))
        others = running_sums(speed[order][::-1].copy())[-2:0:-1]
        bound = max(bound, float(((work.sum() * (1 - DRIFT) - taken) / others).max(initial=0)))
    return bound


class RuleCosts(NamedTuple):
    """What the rules that are broken at home must cost, whatever the limit on loads."""

    # For each machine: the cost of its spreads over machines, and the most time that takes off it.
    spread_cost: Array
    spread_time: Array
    # For each machine, the cost of its dearest resource; and the dearest label's cost in all.
    capacity_cost: Array
    zone_cost: float


def _least_excess(model: Model, rules: Rules, excess: Array, label: int, value: Array) -> Array:
    """The jobs of least `value` that would have to leave each crowded domain of this label."""
    home, spread = homes(model), spread_by(rules.spreads, label)
    jobs = np.flatnonzero((spread >= 0) & (home >= 0))
    key = np.full(len(home), -1)
    key[jobs] = keys_of(rules.spreads, spread[jobs], home[jobs])
    jobs = jobs[np.isin(key[jobs], excess[:, 0])]
    # A job with two spreads over one label counts only in the first, so that it is paid for once.
    own = np.bincount(np.searchsorted(excess[:, 0], key[jobs]), minlength=len(excess))
    jobs = jobs[~model.jobs["pinned"][jobs]]
    order = jobs[np.lexsort((value[jobs], key[jobs]))]
    at = np.searchsorted(excess[:, 0], key[order])
    allowances = rules.spreads.allowances[np.isin(rules.spreads.allowances[:, 0], excess[:, 0])]
    np.add.at(own, np.searchsorted(excess[:, 0], allowances[:, 0]), allowances[:, 1])
    most = np.minimum(excess[:, 1], own - rules.spreads.limit[excess[:, 0] // DOMAINS])
    return order[ranks(key, order) < most[at]]


def rule_costs_of(model: Model, rules: Rules, cost_step: float) -> RuleCosts | None:
    """None if the jobs at home break no capacity and no spread.

    An overfilled machine must lose jobs that demand its excess, and a crowded domain its jobs too
    many. Each costs at least the cheapest that would do.
    """
    home, m = homes(model), len(model.machines)
    broken = broken_in(guard_of(rules, home), home)
    if not broken.total:
        return None
    cost, time = np.array(model.jobs["cost"]), times_on(model, home)
    rule_costs = RuleCosts(np.zeros(m), np.zeros(m), np.zeros(m), 0.0)
    for r in np.unique(broken.capacities[:, 1]):
        at = residents(
            model, rules.capacities.demand[:, r], np.maximum(rules.capacities.room[:, r], 0)
        )
        costs = eviction_costs(at, 0.0, cost_step)
        np.maximum(rule_costs.capacity_cost, costs, out=rule_costs.capacity_cost)
    for label in np.unique(rules.spreads.label[broken.spreads[:, 0] // DOMAINS]).tolist():
        cheapest = _least_excess(model, rules, broken.spreads, label, cost)
        rule_costs = rule_costs._replace(
            zone_cost=max(rule_costs.zone_cost, float(cost[cheapest].sum()))
        )
        if label == BY_MACHINE:
            longest = _least_excess(model, rules, broken.spreads, label, -time)
            rule_costs.spread_cost[:] = sum_by(home[cheapest], cost[cheapest], m)
            rule_costs.spread_time[:] = sum_by(home[longest], time[longest], m)
    return rule_costs


def machine_costs(
    at: Residents, rule_costs: RuleCosts | None, limit: float, cost_step: float
) -> Array:
    """For each machine, the least that its jobs' moves cost, within `limit` and the rules.

    One move may serve both the limit and a resource, so only the dearer counts. The moves for
    spreads add to the eviction, once the most time that they could take along is off the load.
    """
    costs = eviction_costs(at, limit, cost_step)
    if rule_costs is None:
        return costs
    eased = at._replace(load=at.load - rule_costs.spread_time * (1 + DRIFT) - DRIFT * at.load)
    both = rule_costs.spread_cost + eviction_costs(eased, limit, cost_step)
    return np.maximum(costs, np.maximum(both, rule_costs.capacity_cost))
