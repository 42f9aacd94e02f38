"""Pools: groups of machines that share no job with the rest."""

import numpy as np

from .arrays import NO_SETS, NOWHERE, PAIR, Array, Model, stuck_jobs
from .jit import kernel
from .pairs import list_pairs


def _links(model: Model) -> tuple[Array, Array]:
    """Pairs of machines that some job can both use, enough of them to connect each pool."""
    jobs = model.jobs
    wide = jobs["anywhere"] & ~stuck_jobs(model)
    pairs = list_pairs(model._replace(jobs=jobs[~wide]))
    linked = np.flatnonzero(np.diff(pairs.job) == 0)
    tails, heads = [pairs.machine[linked]], [pairs.machine[linked + 1]]
    for selector in np.unique(jobs["selector"][wide]):
        homes = jobs["home"][wide & (jobs["selector"] == selector)]
        machines = np.union1d(
            np.flatnonzero(model.sets[selector] & model.machines["open"]), homes[homes >= 0]
        )
        tails.append(machines[:-1])
        heads.append(machines[1:])
    return np.concatenate(tails), np.concatenate(heads)


def pool_of_each_machine(model: Model) -> Array | None:
    """None if there is just one pool."""
    if (model.jobs["anywhere"] & (model.jobs["selector"] == 0) & ~stuck_jobs(model)).any():
        return None
    # Imported late, so that a start and a small delta do not pay for SciPy.
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    ends, m = _links(model), len(model.machines)
    graph = coo_array((np.ones(len(ends[0]), bool), ends), (m, m))
    count, pool = connected_components(graph, directed=False)
    return pool if count > 1 else None


@kernel
def copy_rows(source: Array, jobs: Array, renumbered: Array, pairs: Array) -> int:
    """Pack the jobs' rows into `pairs`, renumbering the machines and dropping those at -1."""
    size = 0
    for job in jobs:
        start = size
        for p in range(job.start, job.start + job.listed):
            if renumbered[source[p].machine] >= 0:
                pairs[size].time = source[p].time
                pairs[size].machine = renumbered[source[p].machine]
                size += 1
        job.start, job.listed = start, size - start
        if job.home >= 0:
            job.home = renumbered[job.home]
    return size


def part_of(model: Model, jobs: Array, machines: Array) -> Model:
    """These jobs on these machines, renumbered in order. They lose what they list of the others."""
    number, own = np.full(len(model.machines), NOWHERE), model.jobs.take(jobs)
    number[machines], pairs = np.arange(len(machines)), np.zeros(own["listed"].sum(), PAIR)
    size = copy_rows(model.pairs, own, number, pairs)
    sets = np.ascontiguousarray(model.sets[:, machines]) if model.sets.size else NO_SETS
    return Model(own, model.machines[machines], pairs[:size], sets)
