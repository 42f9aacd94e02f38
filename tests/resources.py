"""Clusters with several resources to balance."""

import numpy as np

from tests.legality import Cluster, Fields

OF_A_HOST = ("cpu", "memory", "io")


def _cluster(
    names: tuple[str, ...], demand: np.ndarray, room: np.ndarray, homes: list[int]
) -> Cluster:
    def amounts(row: np.ndarray) -> dict[str, float]:
        return dict(zip(names, row.tolist(), strict=True))

    return Cluster(
        {f"h{i}": {"capacity": amounts(row)} for i, row in enumerate(room)},
        {f"v{j}": {"size": 0, "demand": amounts(row)} for j, row in enumerate(demand)},
        {f"v{j}": f"h{i}" for j, i in enumerate(homes)},
    )


def _scattered(rng: np.random.Generator, demand: np.ndarray, room: np.ndarray) -> list[int]:
    """Each job goes to a random machine that has room, or else to the one that is nearest to it."""
    used, homes = np.zeros(room.shape), []
    for own in demand:
        share = ((used + own) / room).max(1)
        chances = (share <= 1) * room[:, 0]
        homes.append(
            int(
                rng.choice(len(room), p=chances / chances.sum())
                if chances.any()
                else share.argmin()
            )
        )
        used[homes[-1]] += own
    return homes


def _two_sizes(
    rng: np.random.Generator, machines: int, demand: np.ndarray, full: float
) -> np.ndarray:
    size = rng.integers(1, 3, machines)
    return np.rint(np.outer(size / size.sum(), demand.sum(0) / full))


def virtual_machines(hosts: int, each: int, seed: int = 0) -> Cluster:
    """Three flavours on hosts of two sizes, 60% used. A fifth of them are pairs kept apart."""
    rng, count = np.random.default_rng(seed), hosts * each
    flavour = rng.choice([100, 100, 100, 200, 200, 400], (count, 1))
    demand = np.ceil(np.minimum(flavour * rng.lognormal(0, 0.6, (count, len(OF_A_HOST))), 1200))
    room = _two_sizes(rng, hosts, demand, 0.6)
    cluster = _cluster(OF_A_HOST, demand, room, homes := _scattered(rng, demand, room))
    for j in range(0, count // 5, 2):
        if homes[j] != homes[j + 1]:
            for name in (f"v{j}", f"v{j + 1}"):
                cluster.jobs[name]["spread"] = [{"group": f"pair{j}"}]
    return cluster


def uncorrelated(jobs: int, machines: int, resources: int, full: float, aged: bool) -> Cluster:
    """A fresh one was filled at random. An aged one was even, until its jobs' demands drifted."""
    rng = np.random.default_rng([jobs, resources])
    demand = np.ceil(rng.lognormal(3, 0.7, (jobs, resources)))
    room = _two_sizes(rng, machines, demand, full)
    homes = _scattered(rng, demand, room)
    if aged:
        used = np.zeros(room.shape)
        for j, own in enumerate(demand):
            harm = (((used + own) / room) ** 4 - (used / room) ** 4).sum(1) * room[:, 0]
            homes[j] = int(harm.argmin())
            used[homes[j]] += own
        drift = rng.lognormal(-0.03, 0.15, demand.shape) * rng.lognormal(0, 0.05, room.shape)[homes]
        demand = np.ceil(demand * drift)
    held = np.array([np.bincount(homes, column, machines) for column in demand.T]).T
    return _cluster(tuple(f"r{r}" for r in range(resources)), demand, np.maximum(room, held), homes)


def busy_brokers(partitions: int, old: int, new: int, seed: int = 0) -> Cluster:
    """Three replicas in three racks. A move costs its bytes, and topics differ in their traffic."""
    rng, cluster = np.random.default_rng(seed), Cluster({}, {})
    topic = np.sort(rng.integers(0, partitions // 14, partitions))
    size = np.rint(rng.lognormal(20, 1.5, partitions)[topic] * rng.lognormal(0, 0.3, partitions))
    traffic = size * rng.lognormal(0, 1, partitions)[topic]
    traffic = np.rint(np.minimum(traffic, 0.15 * traffic.sum() / (old + new)))
    first = rng.integers(0, old, partitions)[topic] + np.arange(partitions)
    for p in range(partitions):
        spread = [{"group": f"p{p}"}, {"group": f"p{p}", "label": "rack", "even": True}]
        demand = {"disk": size[p], "network": traffic[p], "replicas": 1}
        fields: Fields = {"size": size[p], "migration_cost": size[p], "demand": demand}
        for copy in range(3):
            cluster.jobs[f"p{p}/{copy}"] = fields | {"spread": spread}
            cluster.before[f"p{p}/{copy}"] = f"b{(first[p] + copy) % old}"
    totals = {"disk": size.sum(), "network": traffic.sum(), "replicas": partitions}
    room = {name: float(np.ceil(9 * total / old)) for name, total in totals.items()}
    for k in range(old + new):
        cluster.machines[f"b{k}"] = {"labels": {"rack": f"r{k % 3}"}, "capacity": room}
    return cluster
