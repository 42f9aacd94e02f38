"""Clusters, and the deltas that an orchestrator sends about them."""

import random
from collections.abc import Iterator
from typing import Any

from tests.legality import Cluster, Fields
from trimtab.v1.schedule_pb2 import Delta, JobEdit

# The CPUs of a pod, and how common each size is. The last needs a whole node.
_POD_SIZES = {4: 35, 8: 25, 32: 25, 64: 12, 128: 3}


def grown(cluster: Cluster, name: str, factor: float) -> JobEdit:
    """A replica's bytes are its size, the cost of its move and its demand for disk."""
    job = cluster.jobs[name]
    size = float(max(1, round(job["size"] * factor)))
    demand = job["demand"] | {"disk": size}
    cluster.jobs[name] = job | {"size": size, "migration_cost": size, "demand": demand}
    return JobEdit(id=name, size=size, migration_cost=size, demand={"disk": size})


def broker_drift(cluster: Cluster, rng: random.Random) -> Iterator[Delta]:
    """A few reports, in which a third of the replicas have grown or shrunk, each by itself."""
    for _ in range(6):
        drifting = rng.sample(list(cluster.jobs), len(cluster.jobs) // 18)
        yield Delta(edit_jobs=[grown(cluster, j, rng.lognormvariate(0, 0.3)) for j in drifting])


def broker_deltas(cluster: Cluster, rng: random.Random) -> Iterator[Delta]:
    """One replica each: half are edits, and the others upserts and removals."""
    names = list(cluster.jobs)
    gone: list[tuple[str, Fields]] = []
    while True:
        luck, k = rng.random(), rng.randrange(len(names))
        name = names[k]
        if luck < 0.15:
            gone.append((name, cluster.jobs.pop(name)))
            names[k] = names[-1]
            names.pop()
            yield Delta(remove_jobs=[name])
            continue
        if luck < 0.35 and gone:
            name, cluster.jobs[name] = gone.pop()
            names.append(name)
        elif (edit := grown(cluster, name, rng.uniform(0.8, 1.25))) and luck >= 0.5:
            yield Delta(edit_jobs=[edit])
            continue
        upsert: Any = {"id": name, **cluster.jobs[name]}
        yield Delta(upsert_jobs=[upsert])


def _pod(rng: random.Random) -> Fields:
    (cpu,) = rng.choices(list(_POD_SIZES), list(_POD_SIZES.values()))
    return {"size": cpu, "demand": {"cpu": cpu, "memory": cpu * rng.choice((2, 4, 5))}}


def pods(nodes: int, rng: random.Random) -> Cluster:
    """About 70% full."""
    return Cluster(
        {f"n{i}": {"capacity": {"cpu": 128, "memory": 640}} for i in range(nodes)},
        {f"p{k}": _pod(rng) for k in range(4 * nodes)},
    )


def pod_deltas(cluster: Cluster, rng: random.Random) -> Iterator[Delta]:
    """One pod comes or goes, as often as not."""
    names = list(cluster.jobs)
    while True:
        if rng.random() < 0.5:
            del cluster.jobs[name := names.pop(rng.randrange(len(names)))]
            yield Delta(remove_jobs=[name])
        else:
            names.append(name := f"p{rng.getrandbits(60)}")
            upsert: Any = {"id": name, **cluster.jobs.setdefault(name, _pod(rng))}
            yield Delta(upsert_jobs=[upsert])
