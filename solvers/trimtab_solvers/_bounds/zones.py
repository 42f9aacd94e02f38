"""What it costs a domain to make room for the work that spreads force into it.

If a group has more jobs than all the other domains take, this one holds the rest, at best the
shortest. That work leaves less room for the domain's jobs that are in no such group, so enough of
those must leave it, at the cost of the cheapest that will do.
"""

from typing import NamedTuple

import numpy as np

from .._model.arrays import NOWHERE, Array, Model, homes, usable_machines, with_jobs
from .._model.numerics import DRIFT, sum_by
from .._model.rules import Rules
from .._model.spread import labels_in_use, spread_by
from .eviction import Residents, eviction_costs, residents
from .makespan import least_times, speed_weights
from .rules import ranks


class Zones(NamedTuple):
    """In `at`, a domain stands for a machine, and work for time.

    Its load is the work that every domain must take, and that of its other jobs, which may leave.
    """

    at: Residents
    domain: Array
    speed: Array


def zones_of(model: Model, rules: Rules, label: int) -> Zones | None:
    """None if no work is forced into the domains of this label, or none could leave them."""
    usable, domain, home = usable_machines(model), rules.spreads.domain[label], homes(model)
    speeds, spread = speed_weights(model), spread_by(rules.spreads, label)
    work, members = least_times(model, speeds)[1], np.flatnonzero(spread >= 0)
    size = np.bincount(spread[members], minlength=len(rules.spreads.limit))
    elsewhere = rules.spreads.limit.astype(np.int64) * (len(np.unique(domain[usable])) - 1)
    forced = np.append(size - elsewhere, 0)[spread]
    if not ((forced > 0).any() and (free := (forced <= 0) & (home >= 0)).any()):
        return None
    order = members[np.lexsort((work[members], spread[members]))]
    least = work[order[ranks(spread, order) < forced[order]]].sum() * (1 - DRIFT)
    by_domain = with_jobs(model, home=np.where(free, domain[home], NOWHERE))
    room = -least * (np.bincount(domain[usable], minlength=len(usable)) > 0)
    return Zones(residents(by_domain, work, room), domain, speeds * usable)


def all_zones(model: Model, rules: Rules) -> list[Zones]:
    if len(rules.spreads.allowances):
        return []
    labels = labels_in_use(rules.spreads)
    return [zones for label in labels if (zones := zones_of(model, rules, label))]


def with_zones(every: list[Zones], costs: Array, limit: Array | float, cost_step: float) -> float:
    """The least cost within `limit`, given the least that each machine's own jobs must cost.

    A move out of a domain also relieves a machine, so each domain counts only the greater of the
    two.
    """
    best = float(costs.sum())
    if best == np.inf:
        return best
    for at, domain, speed in every:
        room = sum_by(domain, speed * limit, len(domain)) * (1 + DRIFT)
        leaving = eviction_costs(at._replace(load=at.load - room), 0.0, cost_step)
        best = max(best, float(np.maximum(leaving, sum_by(domain, costs, len(domain))).sum()))
    return best
