"""Clusters with prices and room to spare, and the usual way of packing them."""

import math
import random
from collections import Counter, defaultdict

import numpy as np

import trimtab
from tests.legality import SLACK, Cluster, worse

# Cores, GiB, and the price of an hour.
_CLOUD_TYPES = (4, 16, 0.19), (8, 16, 0.34), (8, 64, 0.50), (16, 64, 0.77), (32, 64, 1.36)
# Of more nodes with room, an app picks among a few.
_MOST_LOOKED_AT = 2000
# How many in a hundred; then cores, GiB and GPUs.
_GPU_NODES = (
    (9, 32, 256, 0),
    (11, 96, 512, 0),
    (26, 104, 512, 2),
    (35, 96, 384, 8),
    (7, 16, 120, 2),
    (3, 64, 256, 2),
    (3, 128, 768, 8),
    (2, 96, 768, 8),
    (2, 8, 32, 1),
    (2, 32, 128, 4),
)
_GPU_PODS = (
    (14, 3, 6, 0.8),
    (10, 4, 16, 0.25),
    (8, 8, 30, 0.47),
    (6, 6, 12, 0.33),
    (18, 11.4, 47, 1),
    (12, 12, 16, 1),
    (8, 16, 56, 1),
    (6, 19, 64, 1),
    (7, 32, 48, 0),
    (7, 12.5, 56, 0),
    (1, 30, 120, 4),
    (1, 16, 100, 2),
    (1.5, 88, 320, 8),
    (0.5, 120, 720, 8),
)


def price_of(cluster, where):
    return sum(cluster.machines[machine].get("price", 1) for machine in set(where.values()))


def _scatter(rng, machines, apps):
    """As a scheduler that spreads would. An app is its demand, its replicas and its spreads."""
    cluster, names = Cluster(machines, {}), list(machines)
    free = np.array([list(own["capacity"].values()) for own in machines.values()], float)
    for app, (demand, replicas, spreads) in enumerate(apps):
        roomy, zones = np.flatnonzero((free >= list(demand.values())).all(1)), set()
        roomy = (
            roomy.tolist()
            if len(roomy) <= _MOST_LOOKED_AT
            else roomy[rng.sample(range(len(roomy)), 30)].tolist()
        )
        rng.shuffle(roomy)
        by_zone = any("label" in spread for spread in spreads)
        for i in roomy:
            zone = cluster.domain(names[i], "zone") if by_zone else i
            if zone not in zones and len(zones) < replicas:
                zones.add(zone)
                free[i] -= list(demand.values())
                job, spread = (
                    f"app{app}-{len(zones)}",
                    [{"group": f"app{app}", **s} for s in spreads],
                )
                cluster.jobs[job] = {"size": 0, "demand": dict(demand), "spread": spread}
                cluster.before[job] = names[i]
    return cluster


def half_empty(nodes, seed=0, times_as_large=1):
    """Cloud nodes in three zones, with small pods. Half of the apps keep their replicas apart."""
    rng, machines, apps = random.Random(seed), {}, []
    for k in range(nodes):
        cores, memory, price = (times_as_large * each for each in rng.choice(_CLOUD_TYPES))
        capacity = {"cpu": cores - 0.2, "memory": memory - 1.5, "pods": 58}
        machines[f"n{k}"] = {"labels": {"zone": "abc"[k % 3]}, "capacity": capacity, "price": price}
    for _ in range(3 * nodes * times_as_large):
        cores = rng.choice((0.1, 0.2, 0.25, 0.5, 0.5, 1, 1, 2, 3))
        demand = {"cpu": cores, "memory": cores * rng.choice((1, 2, 2, 4, 8)), "pods": 1}
        spreads = rng.choice(([], [], [{}], [{"label": "zone"}]))
        apps.append((demand, rng.choice((1, 1, 2, 2, 3, 3, 6)), spreads))
    return _scatter(rng, machines, apps)


def gpu_nodes(nodes, pods, seed=0, *, priced=True, varied=False):
    """A few pods to a node, and some as large as one. If `varied`, no two pods are alike."""
    rng, machines = random.Random(seed), {}

    def drawn(kinds, count):
        picked = rng.choices(kinds, [kind[0] for kind in kinds], k=count)
        return [dict(zip(("cpu", "memory", "gpu"), kind[1:], strict=True)) for kind in picked]

    for k, capacity in enumerate(drawn(_GPU_NODES, nodes)):
        price = 0.03 * capacity["cpu"] + 0.004 * capacity["memory"] + 0.9 * capacity["gpu"]
        machines[f"n{k}"] = {"capacity": capacity, "price": round(price, 2) if priced else 1}
    demands = sorted(drawn(_GPU_PODS, pods), key=lambda demand: demand["gpu"] < 8)
    for demand in demands if varied else ():
        demand["cpu"] *= rng.uniform(0.6, 1.05)
        demand["memory"] *= rng.uniform(0.6, 1.05)
    return _scatter(rng, machines, [(demand, 1, []) for demand in demands])


def node_by_node(cluster):
    """Empty the node with the fewest jobs for its price, if they fit on the others, and go on."""
    where, names, held = dict(cluster.before), list(cluster.machines), defaultdict(list)
    resources = list(cluster.machines[names[0]]["capacity"])
    demand = {j: np.array([own["demand"][r] for r in resources]) for j, own in cluster.jobs.items()}
    free = np.array([[own["capacity"][r] for r in resources] for own in cluster.machines.values()])
    free, groups = free.astype(float), defaultdict(list)
    for job, machine in where.items():
        held[machine].append(job)
        free[names.index(machine)] -= demand[job]
    for (_, label), (limit, jobs) in cluster.spreads().items():
        for job in jobs:
            groups[job].append((label, limit, jobs))

    def keeps_apart(job, machine, places):
        return all(
            sum(cluster.domain(places[k], label) == cluster.domain(machine, label) for k in others)
            < limit
            for label, limit, jobs in groups[job]
            for others in [jobs - {job}]
        )

    for node in sorted(held, key=lambda m: len(held[m]) / cluster.machines[m].get("price", 1)):
        places, left, counts = dict(where), free.copy(), Counter(where.values())
        count = np.array([counts[name] * (name != node) for name in names])
        own = [job for job, machine in where.items() if machine == node]
        for job in sorted(own, key=lambda job: -demand[job][0]):
            roomy = np.flatnonzero((left >= demand[job] - 1e-12).all(1) & (count > 0))
            fullest = roomy[np.argsort(-count[roomy], kind="stable")]
            if (
                i := next((i for i in fullest if keeps_apart(job, names[i], places)), None)
            ) is None:
                break
            places[job], left[i], count[i] = names[i], left[i] - demand[job], count[i] + 1
        else:
            where, free = places, left
    return where


def with_prices(rng, cluster):
    for machine in cluster.machines.values():
        machine.setdefault("price", rng.choice((0, 0.3, 1, 1, 2, 2.5, 8)))
    return cluster


def least(cluster, jobs, keep_running):
    """The least price and the least cost of that, by trying every assignment."""

    def rank(where):
        return round(price_of(cluster, where), 9), cluster.cost(where)

    for where in sorted(cluster.legal_assignments(jobs), key=rank):
        if not keep_running or cluster.can_reach(where):
            return rank(where)
    return None


def check_packing(cluster, moves, proof):
    """Hold a certificate against what its moves do. Returns the assignment."""
    where, packing = cluster.after(moves), proof.packing
    faults, left = cluster.faults(where), {move.from_machine for move in moves}
    assert not worse(faults, cluster.faults(cluster.running()))
    assert proof.broken_rules == len(faults)
    assert math.isclose(packing.price, price_of(cluster, where))
    assert math.isclose(proof.migration_cost, cluster.cost(where))
    assert list(packing.emptied) == sorted(left & cluster.machines.keys() - set(where.values()))
    is_within = packing.price <= (1 + proof.epsilon) * packing.price_lower_bound * SLACK
    is_frugal = proof.migration_cost <= proof.migration_cost_lower_bound * SLACK
    assert proof.certified == (is_within and is_frugal and not faults)
    return where


def churn(rng, cluster, name):
    """A job comes that is like another, or one goes. The cluster is changed too."""
    like = rng.choice(list(cluster.jobs))
    if rng.random() < 0.5:
        cluster.jobs[name] = cluster.jobs[like] | {"spread": []}
        return trimtab.Batch().add({name: cluster.jobs[name]})
    del cluster.jobs[like]
    cluster.before.pop(like, None)
    return trimtab.Batch().remove(like)
