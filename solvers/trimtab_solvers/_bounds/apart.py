"""Pools that stay separate problems under rules."""

import numpy as np

from .._model.arrays import Array, Model, plain_jobs, usable_machines
from .._model.pools import pool_of_each_machine
from .._model.rules import Rules
from .._model.spread import BY_MACHINE
from .rules import spread_by


def _mirrors(model: Model, rules: Rules, labels: Array) -> Array | None:
    """Domains are apart if each must hold the same: one share of every group, of like jobs.

    Such jobs can trade names, so nothing is gained by moving one to another domain.
    """
    usable = usable_machines(model)
    if len(labels) != 1 or not plain_jobs(model).all() or (usable != model.machines["open"]).any():
        return None
    spread, domain = spread_by(rules, int(labels[0])), rules.spreads.domain[labels[0]]
    groups, first, size = np.unique(spread, return_index=True, return_counts=True)
    if (
        groups[0] < 0
        or (size != rules.spreads.limit[groups] * len(np.unique(domain[usable]))).any()
    ):
        return None
    like = first[np.searchsorted(groups, spread)]
    traits = model.jobs["work"], rules.capacities.demand, rules.spreads.member
    once = (np.append(rules.spreads.label, -1)[rules.spreads.member] == labels[0]).sum(1).max() == 1
    return domain if once and all((trait == trait[like]).all() for trait in traits) else None


def separate_pools(model: Model, rules: Rules, assignment: Array) -> Array:
    """Machines, numbered so that no choice in one pool limits those in another.

    `assignment` must be legal. Its jobs are those of each pool.
    """
    one, member = np.zeros(len(model.machines), int), rules.spreads.member
    labels = np.setdiff1d(rules.spreads.label[member[member >= 0]], [BY_MACHINE])
    if (pool := pool_of_each_machine(model)) is None:
        mirrors = _mirrors(model, rules, labels)
        return one if mirrors is None else mirrors
    if len(labels):
        job, k = np.nonzero((member >= 0) & (rules.spreads.label[member] != BY_MACHINE))
        spans = np.unique(np.column_stack((member[job, k], pool[assignment[job]])), axis=0)
        if len(np.unique(spans[:, 0])) < len(spans):
            return one
    return pool
