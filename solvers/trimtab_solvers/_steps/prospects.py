"""Whether a longer search for room could help. A wrong answer costs time or a job, but no proof."""

import numpy as np

from .._model.arrays import NOWHERE, Array
from .._model.capacity import SUM
from .._model.labels import domain_counts
from .._model.rules import Rules
from .._search.placement import Placement
from .._search.scarcity import scarcity_of

# Of more jobs than this, an even sample is looked at.
_SAMPLE = 500


def _have_a_place(at: Placement, rules: Rules, jobs: Array, bulk: Array) -> Array:
    """Those that some machine could hold, and whose spreads have a place for one more."""
    model, spreads = at.model, rules.spreads
    jobs = jobs[:: 1 + len(jobs) // _SAMPLE].copy()
    is_able = scarcity_of(model, rules, jobs, bulk).choices > 0
    if spreads.member.size:
        placed = spreads.member[at.machine_of != NOWHERE]
        held = np.bincount(placed[placed >= 0], minlength=len(spreads.limit))
        counts = domain_counts(spreads.domain, model.sets, np.array(model.machines["open"]))
        member, selector = spreads.member[jobs], model.jobs["selector"][jobs, None]
        places = spreads.limit[member].astype(np.int64) * counts[selector, spreads.label[member]]
        needed = held[member] + (at.machine_of[jobs, None] == NOWHERE)
        is_able &= ((member < 0) | (needed <= places)).all(1)
    return jobs[is_able]


def _free(at: Placement, rules: Rules) -> Array:
    """Of each resource, on all the machines that do not drain."""
    free = np.maximum(rules.capacities.room - at.guard.used[SUM], 0)
    return free[~at.model.machines["draining"]].sum(0)


def may_place_more(at: Placement, rules: Rules, waiting: Array, bulk: Array) -> bool:
    """Not if even the smallest of the new jobs would use up some resource before one more fits."""
    if not len(waiting) or not len(hopeful := _have_a_place(at, rules, waiting, bulk)):
        return False
    demand = rules.capacities.demand
    placed = np.flatnonzero((at.model.jobs["home"] == NOWHERE) & (at.machine_of != NOWHERE))
    smallest = np.sort(demand[np.concatenate((placed, hopeful))], axis=0)[: len(placed) + 1]
    return bool((smallest.sum(0) <= demand[placed].sum(0) + _free(at, rules)).all())


def may_mend_more(at: Placement, rules: Rules, offenders: Array, bulk: Array) -> bool:
    if not len(offenders):
        return False
    hopeful = _have_a_place(at, rules, offenders, bulk)
    return bool((rules.capacities.demand[hopeful] <= _free(at, rules)).all(1).any())
