"""Pools: groups of machines that share no job with the rest."""

import numpy as np

from .arrays import PAIR, Array, Model, list_pairs, stuck_jobs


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


def part_of(model: Model, jobs: Array, machines: Array) -> Model:
    """These jobs on these machines, which must be all that they can use, renumbered in order."""
    number = np.full(len(model.machines) + 1, -1, np.int32)
    number[machines] = np.arange(len(machines))
    own = model.jobs.take(jobs)
    job = np.repeat(np.arange(len(jobs)), own["listed"])
    first = np.cumsum(own["listed"]) - own["listed"]
    old = model.pairs[own["start"][job] + np.arange(len(job)) - first[job]]
    inside = number[old["machine"]] >= 0
    rows = np.zeros(np.count_nonzero(inside), PAIR)
    rows["machine"], rows["time"] = number[old["machine"][inside]], old["time"][inside]
    listed = np.bincount(job[inside], minlength=len(jobs))
    own["start"], own["listed"], own["home"] = (
        np.cumsum(listed) - listed,
        listed,
        number[own["home"]],
    )
    sets = np.ascontiguousarray(model.sets[:, machines]) if model.sets.size else model.sets
    return Model(own, model.machines[machines], rows, sets)
