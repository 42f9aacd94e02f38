"""Pools and domains that stay separate problems under rules."""

import numpy as np

from .._model.arrays import NOWHERE, Array, Model, plain_jobs, stuck_jobs, usable_machines
from .._model.capacity import SUM
from .._model.choices import loads_of
from .._model.numerics import DRIFT
from .._model.pools import pool_of_each_machine
from .._model.rules import Rules, guard_of, is_legal
from .._model.spread import BY_MACHINE, labels_in_use, spread_by


def _mirrors(model: Model, rules: Rules, labels: list[int]) -> Array | None:
    """Domains are apart if each must hold the same: one share of every group, of like jobs.

    Such jobs can trade names, so nothing is gained by moving one to another domain.
    """
    usable = usable_machines(model)
    if len(labels) != 1 or not plain_jobs(model).all() or (usable != model.machines["open"]).any():
        return None
    spread, domain = spread_by(rules.spreads, labels[0]), rules.spreads.domain[labels[0]]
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
    labels, origin = labels_in_use(rules.spreads), rules.origin
    if (pool := pool_of_each_machine(model)) is None:
        if (mirrors := _mirrors(model, rules, labels)) is None:
            return one
        # If no job may stop, a vacancy lets jobs cross, and so free room that other moves await.
        if rules.keep_running and ((origin < 0) | (mirrors[origin] != mirrors[assignment])).any():
            return one
        return mirrors
    if rules.keep_running:
        crossing = (origin >= 0) & (pool[origin] != pool[assignment])
        if usable_machines(model)[origin[crossing]].any():
            return one
    if len(labels):
        job, k = np.nonzero((member >= 0) & (rules.spreads.label[member] != BY_MACHINE))
        spans = np.unique(np.column_stack((member[job, k], pool[assignment[job]])), axis=0)
        if len(np.unique(spans[:, 0])) < len(spans):
            return one
    return pool


def _one_to_a_domain(model: Model, rules: Rules) -> tuple[Array, Array] | None:
    """Each machine's domain and each job's group, if a domain holds at most one of each group.

    A group's jobs must be alike, and that must be their only spread but for one that follows from
    it. A job in no group must be pinned, and its group is -1.
    """
    member, spreads = rules.spreads.member, rules.spreads
    labels = labels_in_use(spreads)
    if len(labels) != 1 or (usable_machines(model) != model.machines["open"]).any():
        return None
    group = spread_by(spreads, labels[0])
    free, size = np.flatnonzero(group >= 0), np.bincount(member[member >= 0])
    groups, first = np.unique(group[free], return_index=True)
    like = free[first[np.searchsorted(groups, group[free])]]
    traits = model.jobs["work"], rules.capacities.demand, member
    implied = (member[free] < 0) | (size[member[free]] == size[group[free], None])
    fits = (
        np.where(group >= 0, plain_jobs(model), stuck_jobs(model) & (member < 0).all(1)).all()
        and all((trait[free] == trait[like]).all() for trait in traits)
        and (spreads.limit[groups] == 1).all()
        and implied.all()
    )
    return (spreads.domain[labels[0]], group) if fits else None


def domain_ceilings(model: Model, rules: Rules, assignment: Array) -> Array:
    """For each machine, a load that it does not pass when the loads are the least.

    A domain's machines share out its jobs as best they can, whichever those are. At worst they are
    one of every group, so any way to place all of those is a ceiling. `assignment` must be legal.
    """
    ceilings = np.full(len(model.machines), np.inf)
    if not rules.active or (found := _one_to_a_domain(model, rules)) is None:
        return ceilings
    (domain, group), (demand, room) = found, rules.capacities
    load, work, speed = loads_of(model, assignment), model.jobs["work"], model.machines["speed"]
    free = room - guard_of(rules, assignment).used[SUM] * (1 + DRIFT)
    if rules.keep_running:
        # That placing must be in reach whatever other domains do, so it waits for no departure.
        if not is_legal(rules, rules.origin):
            return ceilings
        departing = np.where(rules.origin != assignment, rules.origin, NOWHERE)
        free -= guard_of(rules, departing).used[SUM] * (1 + DRIFT)
    groups, one_of_each = np.unique(group, return_index=True)
    one_of_each, highest = one_of_each[groups >= 0], load.max()
    for name in np.unique(domain[model.machines["open"]]).tolist():
        own = np.flatnonzero((domain == name) & model.machines["open"])
        if work[one_of_each].sum() >= highest * speed[own].sum() or (free[own] < 0).any():
            continue
        missing = one_of_each[~np.isin(group[one_of_each], group[domain[assignment] == name])]
        for j in missing[np.argsort(-work[missing], kind="stable")].tolist():
            fits = ((free[own] >= demand[j]) | (demand[j] == 0)).all(1)
            ends = np.where(fits, load[own] + work[j] / speed[own], np.inf)
            i = own[ends.argmin()]
            load[i], free[i] = ends.min(), free[i] - demand[j]
            if load[i] >= highest:
                break
        if load[own].max() < highest:
            ceilings[own] = load[own].max() * (1 + DRIFT)
    return ceilings
