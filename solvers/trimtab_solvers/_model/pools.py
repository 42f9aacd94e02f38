"""Pools: groups of machines that share no job with the rest."""

import numpy as np

from .arrays import PAIR, Array, Model, list_pairs, stuck_jobs


def pool_of_each_machine(model: Model) -> Array | None:
    """None if there is just one pool."""
    if (model.jobs["anywhere"] & ~stuck_jobs(model)).any():
        return None
    # Imported late, so that a start and a small delta do not pay for SciPy.
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    pairs, m = list_pairs(model), len(model.machines)
    linked = np.flatnonzero(np.diff(pairs.job) == 0)
    ends = pairs.machine[linked], pairs.machine[linked + 1]
    graph = coo_array((np.ones(len(linked), bool), ends), (m, m))
    count, pool = connected_components(graph, directed=False)
    return pool if count > 1 else None


def part_of(model: Model, jobs: Array, machines: Array) -> Model:
    """These jobs on these machines, which must be all that they can use, renumbered in order."""
    number = np.full(len(model.machines) + 1, -1, np.int32)
    number[machines] = np.arange(len(machines))
    own = model.jobs.take(jobs)
    pairs = list_pairs(model._replace(jobs=own))
    rows = np.zeros(len(pairs.job), PAIR)
    rows["machine"], rows["time"] = number[pairs.machine], pairs.time
    listed = np.bincount(pairs.job, minlength=len(jobs))
    own["start"], own["listed"], own["anywhere"] = np.cumsum(listed) - listed, listed, False
    own["home"] = number[own["home"]]
    return Model(own, model.machines[machines], rows)
