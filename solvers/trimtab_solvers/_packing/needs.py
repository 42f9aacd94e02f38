"""What the machines that hold a job must supply between them, in any legal assignment."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .._model.arrays import Array
from .._model.numerics import NOISE
from .._model.spread import BY_MACHINE, labels_in_use, spread_by
from .fleet import Fleet

# Of the selectors and of each label's domains, only so many get needs of their own.
_MOST_SETS = 24
_MOST_RIVALS = 600


class Need(NamedTuple):
    supply: Array
    amount: float

    @property
    def shares(self) -> Array:
        """Each machine's supply as a share of the amount, with a margin for rounding."""
        return self.supply * ((1 + NOISE) / self.amount)


def _of_jobs(fleet: Fleet, demand: Array, machines: Array) -> Iterator[Need]:
    """Some jobs, which demand this much in all, must be on these machines."""
    yield Need(machines.astype(float), 1.0)
    for r in np.flatnonzero(demand).tolist():
        yield Need(fleet.useful_room[:, r] * machines, float(demand[r]))


def _of_selectors(fleet: Fleet) -> Iterator[Need]:
    model = fleet.context.model
    selector = model.jobs["selector"]
    counts = np.bincount(selector)
    counts[0] = 0
    for s in np.argsort(-counts, kind="stable")[: min(_MOST_SETS, np.count_nonzero(counts))]:
        machines, homes = model.sets[s].copy(), fleet.home[selector == s]
        machines[homes[homes >= 0]] = True
        yield from _of_jobs(fleet, fleet.demand[selector == s].sum(0), machines)


def _of_spreads(fleet: Fleet) -> Iterator[Need]:
    spreads = fleet.context.rules.spreads
    if len(spreads.allowances) or not spreads.member.size:
        return
    size = np.bincount(spreads.member[spreads.member >= 0], minlength=len(spreads.limit))
    if (domains := np.ceil(size / np.maximum(spreads.limit, 1)).max(initial=0)) > 1:
        yield Need(np.ones(len(fleet.prices)), float(domains))
    for label in (label for label in labels_in_use(spreads) if label != BY_MACHINE):
        present = np.unique(spreads.domain[label][fleet.usable])
        # The jobs of each spread that the other domains cannot take, each as small as its least.
        left = np.maximum(size - spreads.limit.astype(float) * (len(present) - 1), 0)
        spread = spread_by(spreads, label)
        left[np.bincount(spread[spread >= 0], minlength=len(size)) < size] = 0
        if len(present) > _MOST_SETS or not left.any():
            continue
        least = np.full((len(size), fleet.demand.shape[1]), np.inf)
        np.minimum.at(least, spread[spread >= 0], fleet.demand[spread >= 0])
        demand = left[left > 0] @ least[left > 0]
        for domain in present:
            yield from _of_jobs(fleet, demand, spreads.domain[label] == domain)


def _of_rivals(fleet: Fleet) -> Iterator[Need]:
    """Each of some jobs, of which no two fit on any machine, needs one of its own."""
    bulkiest = np.argsort(-fleet.shares.sum(1), kind="stable")[:_MOST_RIVALS]
    demand, room = fleet.demand[bulkiest], fleet.room[fleet.usable].max(0, initial=0) * (1 + NOISE)
    clash = np.zeros((len(demand), len(demand)), bool)
    for own, most in zip(demand.T, room, strict=True):
        if 2 * own.max() > most:
            clash |= own[:, None] + own > most
    np.fill_diagonal(clash, False)
    count, left = 0, np.flatnonzero(clash.any(1))
    for j in left[np.argsort(-clash[left].sum(1), kind="stable")]:
        if count == 0 or j in left:
            count, left = count + 1, left[clash[j, left]]
    if count > 1:
        yield Need(np.ones(len(fleet.prices)), float(count))


def plain_needs(fleet: Fleet) -> list[Need]:
    """Those that take no search to find."""
    if not len(fleet.home):
        return []
    of_all = _of_jobs(fleet, fleet.demand.sum(0), fleet.usable)
    return [*of_all, *_of_selectors(fleet), *_of_spreads(fleet), *_of_rivals(fleet)]
