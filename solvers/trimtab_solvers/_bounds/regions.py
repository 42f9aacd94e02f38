"""The work that a *region*, some domains of one label, must hold; and what shedding more costs.

Only so many of a group fit outside the region, so k of its jobs are inside: at best the k
shortest. A longer one that stays there adds what it has over the k-th. If it goes, and the group
has none to spare inside, another must come in, and that move is paid for too.
"""

from typing import NamedTuple

import numpy as np

from .._model.arrays import Array, Model, homes, stuck_jobs, usable_machines
from .._model.choices import loads_of
from .._model.numerics import DRIFT, by_rising_ratio, sum_by
from .._model.rules import Rules
from .._model.spread import BY_MACHINE, DOMAINS, spread_by
from .eviction import Residents, eviction_costs
from .makespan import least_times, speed_weights
from .rules import ranks

REGION_WORK = "the work that cannot leave the busiest domains"
# With more domains than this, only the busiest and those above the mean are tried as regions.
_FEW_DOMAINS = 4


class Region(NamedTuple):
    speed: float
    least_work: float
    # The region as one machine, with the work that could leave it and the cost of that.
    at: Residents

    @property
    def least_makespan(self) -> float:
        return self.least_work / self.speed

    def least_cost(self, limit: float, cost_step: float) -> float:
        return float(eviction_costs(self.at, limit * self.speed * (1 + DRIFT), cost_step)[0])


def _sides(model: Model, inside: Array) -> tuple[Array, Array]:
    """Which jobs may end inside the region, and which outside it."""
    home, stuck = homes(model), stuck_jobs(model)
    admitted = model.sets.copy() if model.sets.size else np.ones((1, len(inside)), bool)
    admitted[0] = True
    admitted &= model.machines["open"]

    def may_end(side: Array) -> Array:
        may_move = np.any(admitted & side, axis=1)[model.jobs["selector"]] & ~stuck
        return may_move | np.append(side, False)[home]

    return may_end(inside), may_end(~inside)


def _region(model: Model, rules: Rules, label: int, inside: Array, work: Array) -> Region:
    spreads, home, cost = rules.spreads, homes(model), np.array(model.jobs["cost"])
    usable, (may_enter, may_leave) = usable_machines(model), _sides(model, inside)
    # Jobs in no group, or in one that is already broken, form a last group that forces nothing.
    count = len(spreads.limit) + 1
    group = spread_by(spreads, label)
    group[(group < 0) | np.isin(group, spreads.allowances[:, 0] // DOMAINS)] = count - 1

    def per_group(marks: Array) -> Array:
        return np.bincount(group[marks], minlength=count)

    outside = len(np.unique(spreads.domain[label][usable & ~inside]))
    room_outside = np.append(spreads.limit.astype(np.int64) * outside, len(group))
    forced = per_group(may_leave) - room_outside
    free = may_enter & may_leave
    order = np.flatnonzero(free & (forced[group] > 0))
    order = order[np.lexsort((work[order], group[order]))]
    shortest = order[ranks(group, order) < forced[group[order]]]
    least = float(work[~may_leave].sum() + work[shortest].sum()) * (1 - DRIFT)
    kth = np.zeros(count)
    np.maximum.at(kth, group[shortest], work[shortest])

    resident, homeless = free & np.append(inside, False)[home], free & (home < 0)
    replaced = (per_group(resident | homeless) <= forced)[group]
    outsiders, entry_cost = free & ~resident & ~homeless, np.full(count, np.inf)
    np.minimum.at(entry_cost, group[outsiders], cost[outsiders])
    jobs = np.flatnonzero((resident | (homeless & replaced)) & (work > kth[group]))
    gain = work[jobs] - kth[group[jobs]]
    price = cost[jobs] * resident[jobs] + np.where(replaced[jobs], entry_cost[group[jobs]], 0)
    thriftiest = by_rising_ratio(price, gain)
    load = np.array([(least + gain.sum()) * (1 - DRIFT)])
    at = Residents(
        np.array([0, len(jobs)]), jobs[thriftiest], gain[thriftiest], price[thriftiest], load
    )
    return Region(float(model.machines["speed"][usable & inside].sum()), least, at)


def busy_regions(model: Model, rules: Rules, assignment: Array) -> list[Region]:
    """For each label, the busiest domains under this assignment, one or more together."""
    speed, usable, found = speed_weights(model), usable_machines(model), []
    if len(rules.spreads.domain) < 2 or not len(assignment):
        return []
    work, held = least_times(model, speed)[1], loads_of(model, assignment) * speed
    for label in range(BY_MACHINE + 1, len(rules.spreads.domain)):
        domain = rules.spreads.domain[label]
        names, number = np.unique(domain[usable], return_inverse=True)
        load = sum_by(number, held[usable], len(names)) / sum_by(number, speed[usable], len(names))
        busiest = names[np.argsort(-load, kind="stable")]
        above_mean = int(np.count_nonzero(load > held.sum() / speed[usable].sum()))
        counts = range(1, len(names)) if len(names) <= _FEW_DOMAINS else {1, max(1, above_mean)}
        found += [_region(model, rules, label, np.isin(domain, busiest[:k]), work) for k in counts]
    return found
