"""Clusters with rules."""

import json
import math
import random
from collections import Counter, defaultdict
from pathlib import Path

import numpy as np

from tests.legality import Cluster, Fields

_RACKS = 3


def microservices(data: Path) -> Cluster:
    """The public M3 cluster. A machine's load is its share of CPU used; the spread is ours."""
    source, cluster = json.loads((data / "cluster/M3.json").read_text()), Cluster({}, {})
    for number, host in enumerate(source["MachineList"]):
        room = {"cpu": host["TotalCPU"], "memory": host["TotalMem"]}
        cluster.machines[f"m{number}"] = {"speed": room["cpu"], "capacity": room}
        for container in host["InitialDeployingContainers"]:
            cluster.before[container] = f"m{number}"
    for service in source["ServiceList"]:
        for container in service["ContainerList"]:
            cluster.jobs[container] = {
                "size": service["RequestCPU"],
                "demand": {"cpu": service["RequestCPU"], "memory": service["RequestMem"]},
                "spread": [{"group": service["Service"], "limit": 3, "even": True}],
            }
    return cluster


def replica(partition: str, size: float) -> Fields:
    apart = [{"group": partition}, {"group": partition, "label": "rack", "even": True}]
    demand = {"disk": size, "replicas": 1}
    return {"size": size, "migration_cost": size, "demand": demand, "spread": apart}


def brokers(partitions: int, old: int, new: int, seed: int = 0) -> Cluster:
    """Topics of three replicas, dealt round the `old` brokers. A move costs its bytes."""
    rng, cluster, made = random.Random(f"brokers {partitions} {seed}"), Cluster({}, {}), 0
    while made < partitions:
        topic, usual, start = made, rng.lognormvariate(20, 1.5), rng.randrange(old)
        for number in range(min(rng.choice((1, 3, 6, 12, 48)), partitions - made)):
            name, size = f"t{topic}-{number}", round(usual * rng.lognormvariate(0, 0.3))
            for copy in range(3):
                cluster.jobs[f"{name}/{copy}"] = replica(name, size)
                cluster.before[f"{name}/{copy}"] = f"b{(start + number + copy) % old}"
            made += 1
    used: Counter[str] = Counter()
    for job, broker in cluster.before.items():
        used[broker] += cluster.jobs[job]["size"]
    room = {
        "disk": math.ceil(1.3 * max(used.values())),
        "replicas": -(-9 * partitions // (2 * old)),
    }
    for k in range(old + new):
        cluster.machines[f"b{k}"] = {"labels": {"rack": f"r{k % _RACKS}"}, "capacity": room}
    return cluster


def drained(cluster: Cluster, every: int) -> Cluster:
    """With one machine in `every` to be emptied."""
    machines = dict(cluster.machines)
    for name in list(machines)[1::every]:
        machines[name] = machines[name] | {"draining": True}
    return Cluster(machines, cluster.jobs, cluster.before)


def crowded(jobs: int, machines: int, resources: int, fullness: float, seed: int = 0) -> Cluster:
    """Uncorrelated demands on unequal machines, in groups of up to 50 that share no machine.

    The start is random, and so uneven. Capacities are then set round it, so that it is legal and
    the first resource is `fullness` used.
    """
    rng = np.random.default_rng([jobs, resources, seed])
    speed, cluster = rng.choice([1.0, 1.5, 2.0, 3.0], machines), Cluster({}, {})
    sizes, demands = rng.lognormal(3, 0.8, jobs).round(1), rng.lognormal(3, 0.8, (jobs, resources))
    demands, home, group = demands.round() + 1, np.empty(jobs, int), np.empty(jobs, int)
    first = 0
    while first < jobs:
        count = min(int(rng.choice([1, 2, 3, 5, 10, 20, 50])), machines // 2, jobs - first)
        own = slice(first, first + count)
        home[own], group[own] = rng.choice(machines, count, False, speed / speed.sum()), first
        first += count
    room = np.empty((machines, resources))
    for r, share in enumerate([fullness, *rng.uniform(0.6, fullness, resources - 1)]):
        used = np.bincount(home, demands[:, r], machines)
        low, high = 0.0, used.sum() / share
        for _ in range(40):
            room[:, r] = np.maximum(used, (low + high) / 2 * speed / speed.sum()).round()
            enough = room[:, r].sum() * share > used.sum()
            low, high = (low, (low + high) / 2) if enough else ((low + high) / 2, high)
    names = [f"r{r}" for r in range(resources)]
    for i, own_room in enumerate(room.tolist()):
        capacity = dict(zip(names, own_room, strict=True))
        cluster.machines[f"m{i}"] = {"speed": float(speed[i]), "capacity": capacity}
    for j, demand in enumerate(demands.tolist()):
        cluster.before[f"j{j}"] = f"m{home[j]}"
        cluster.jobs[f"j{j}"] = {
            "size": float(sizes[j]),
            "demand": dict(zip(names, demand, strict=True)),
            "spread": [{"group": f"g{group[j]}"}],
        }
    return cluster


def lopsided(jobs: int, machines: int, resources: int, fullness: float, seed: int = 0) -> Cluster:
    """As `crowded`, but capacities follow the machines' speeds, and some machines fill first."""
    cluster, rng = crowded(jobs, machines, resources, fullness, seed), np.random.default_rng(seed)
    names, hosts = list(cluster.jobs), list(cluster.machines)
    demands = np.array([list(cluster.jobs[job]["demand"].values()) for job in names])
    speed = np.array([fields["speed"] for fields in cluster.machines.values()])
    shares = [fullness, *rng.uniform(0.6, fullness, resources - 1)]
    free = np.ceil(np.outer(speed / speed.sum(), demands.sum(0) / shares))
    for fields, room in zip(cluster.machines.values(), free.tolist(), strict=True):
        fields["capacity"] = dict(zip(fields["capacity"], room, strict=True))
    liking = speed * rng.lognormal(0, 0.5, machines)
    taken: dict[str, list[int]] = defaultdict(list)
    for j in np.argsort(-(demands / demands.mean(0)).max(1)):
        chances = liking * (free >= demands[j]).all(1)
        chances[group := taken[cluster.jobs[names[j]]["spread"][0]["group"]]] = 0
        if not chances.any():
            del cluster.jobs[names[j]], cluster.before[names[j]]
            continue
        group.append(i := rng.choice(machines, p=chances / chances.sum()))
        cluster.before[names[j]], free[i] = hosts[i], free[i] - demands[j]
    return cluster


def _dealt(sizes: list[float], old: int, new: int, pool: str = "") -> Cluster:
    """Longest first, each to the least loaded of the `old` machines."""
    labels = {"pool": pool} if pool else {}
    cluster = Cluster({f"{pool}m{i}": {"labels": labels} for i in range(old + new)}, {})
    loads = np.zeros(old)
    for j, size in enumerate(sorted(sizes, reverse=True)):
        cluster.jobs[f"{pool}j{j}"] = {"size": size, "selector": labels}
        cluster.before[f"{pool}j{j}"] = f"{pool}m{loads.argmin()}"
        loads[loads.argmin()] += size
    return cluster


def one_joins() -> Cluster:
    return _dealt([1] * 10_000, 100, 1)


def two_pools(seed: int = 0) -> Cluster:
    """A busy pool sets the makespan, and machines join the other."""
    rng = random.Random(f"pools {seed}")
    busy = _dealt([rng.randint(1, 100) for _ in range(6000)], 40, 0, "busy")
    light = _dealt([rng.randint(1, 100) for _ in range(4000)], 50, 10, "light")
    return Cluster(
        busy.machines | light.machines, busy.jobs | light.jobs, busy.before | light.before
    )


def hot_shards(seed: int = 0) -> Cluster:
    rng = random.Random(f"hot {seed}")
    return _dealt([rng.lognormvariate(0, 1.5) for _ in range(30_000)], 300, 100)
