"""Balancing several resources, beside the peers, which are given Trimtab's caps as capacities."""

import random
import statistics
import time
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from scipy.optimize import linprog
from scipy.sparse import coo_array

import trimtab
from tests import resources
from tests.legality import Cluster
from tests.processes import peak_memory
from trimtab._messages import instance_of

from . import clusters
from .rig import Rig, Rows, settle
from .rules import MOST_PAIRS, PEER_SECONDS, PEERS, question_of

# The cap on each resource's use, and under the empty name on the load.
Caps = Mapping[str, float]


def _worst_ratio(cluster: Cluster, where: Mapping[str, str], caps: Caps) -> float:
    uses = {name: cluster.uses(where, name) if name else cluster.loads(where) for name in caps}
    return max(1.0, *(max(uses[name].values()) / cap for name, cap in caps.items() if cap))


def _capped(cluster: Cluster, caps: Caps) -> Cluster:
    def room(capacity: Mapping[str, float]) -> dict[str, float]:
        return {name: amount * min(1, caps.get(name, 1)) for name, amount in capacity.items()}

    machines = {
        name: own | {"capacity": room(own["capacity"])} for name, own in cluster.machines.items()
    }
    return Cluster(machines, cluster.jobs, cluster.before)


def _peer(rig: Rig, name: str, cluster: Cluster, caps: Caps) -> str:
    """Its least worst ratio and then its least cost, of the answers that keep the real rules."""
    if name == "CP-SAT" and len(cluster.jobs) * len(cluster.machines) > MOST_PAIRS:
        return "not run"
    hosts = list(cluster.machines)
    question = question_of(_capped(cluster, caps), caps[""] or 1)
    found = []
    for peer in PEERS[name]:
        answer = rig.consult(peer, question, PEER_SECONDS)
        if answer and answer.assignment is not None:
            where = dict(zip(cluster.jobs, (hosts[i] for i in answer.assignment), strict=True))
            if not cluster.faults(where):
                found.append((round(_worst_ratio(cluster, where, caps), 4), cluster.cost(where)))
    return "{1:.4g} at {0:g}".format(*min(found)) if found else "none"


def _least_cost_if_jobs_split(cluster: Cluster, caps: Caps) -> float:
    """The LP in which each machine sheds its excesses. No LP that also places the jobs is lower."""
    jobs, hosts = list(cluster.jobs.values()), {name: i for i, name in enumerate(cluster.machines)}
    home = np.array([hosts[cluster.before[name]] for name in cluster.jobs])
    rows: list[np.ndarray] = []
    shares, excesses = [], []
    for name, cap in ((name, cap) for name, cap in caps.items() if cap):
        size = np.array(
            [
                own["capacity"][name] if name else own.get("speed", 1)
                for own in cluster.machines.values()
            ]
        )
        share = np.array([job["demand"][name] if name else job["size"] for job in jobs]) / (
            cap * size[home]
        )
        rows.append(home + len(hosts) * len(rows))
        shares.append(share)
        excesses.append(np.bincount(home, share, len(hosts)) - 1)
    columns, shape = np.tile(np.arange(len(jobs)), len(rows)), (len(hosts) * len(rows), len(jobs))
    shed: Any = coo_array((-np.concatenate(shares), (np.concatenate(rows), columns)), shape)
    cost = np.array([job.get("migration_cost", 1) for job in jobs], float)
    leaves = np.array([own.get("draining", False) for own in cluster.machines.values()])[home]
    bounds: Any = np.column_stack((leaves, np.ones(len(jobs))))
    return (
        float(linprog(cost / cost.mean(), shed, -np.concatenate(excesses), bounds=bounds).fun or 0)
        * cost.mean()
    )


def measure(
    rig: Rig, client: trimtab.Client, cluster: Cluster, peers: bool, **options: Any
) -> dict[str, Any]:
    instance, started = instance_of(cluster.jobs, cluster.machines), time.perf_counter()
    reply = client.reoptimize(instance, (), cluster.before, **options)
    seconds, proof = time.perf_counter() - started, reply.certificate
    caps = {peak.resource: peak.cap for peak in proof.peaks}
    caps[""] = (1 + proof.epsilon) * proof.makespan_lower_bound
    assert not cluster.faults(reply.assignment)
    found = {
        "s": seconds,
        "certified": proof.certified,
        "worst ratio": f"{_worst_ratio(cluster, reply.assignment, caps):.4f}",
        "cost": f"{cluster.cost(reply.assignment):.4g}",
        "LP": f"{_least_cost_if_jobs_split(cluster, caps):.4g}",
        "stops": sum(move.HasField("stop_in_wave") for move in reply.moves),
    }
    return found | {peer: _peer(rig, peer, cluster, caps) if peers else None for peer in PEERS}


def row_balance(rig: Rig) -> Rows:
    with rig.client() as client:

        def row(
            name: str, cluster: Cluster, balance: Sequence[str], seconds: float, level: bool = False
        ) -> dict[str, Any]:
            options = {"balance": balance, "time_limit": seconds, "level": level}
            return {"cluster": name} | measure(rig, client, cluster, not level, **options)

        for hosts, each in ((20, 15), (200, 15), (100, 100)):
            cluster = resources.virtual_machines(hosts, each)
            yield row(f"{hosts * each:,} VMs on {hosts}", cluster, resources.OF_A_HOST, 1)
        for partitions, old, new in ((600, 9, 3), (10_000, 48, 12)):
            cluster = resources.busy_brokers(partitions, old, new)
            name = f"{partitions:,} on {old} + {new}"
            yield row(name, cluster, ("network", "replicas"), 2)
            yield row(f"{name}, level", cluster, ("network", "replicas"), 2, level=True)
            yield row(f"{name}, drain", clusters.drained(cluster, 20), ("network", "replicas"), 2)
        if rig.data:
            yield row("M3", clusters.microservices(rig.data), ("memory",), 3)


def row_many_balanced(rig: Rig) -> Rows:
    shapes = (1000, 50, 3, 0.8), (1000, 50, 12, 0.9), (5000, 100, 6, 0.85), (40_000, 100, 12, 0.85)
    with rig.client() as client:
        for shape in shapes:
            for aged in (False, True):
                cluster = resources.uncorrelated(*shape, aged)
                name = "{:,} x {}, {} at {:.0%}".format(*shape) + ", aged" * aged
                balance = list(cluster.jobs["v0"]["demand"])
                yield {"cluster": name} | measure(
                    rig, client, cluster, True, balance=balance, time_limit=3
                )


def row_huge_balanced(rig: Rig) -> Rows:
    cluster = resources.virtual_machines(1000, 100)
    with rig.server("--no-store") as server, trimtab.Client(server.address) as client:
        settle(server)
        found = measure(rig, client, cluster, False, balance=resources.OF_A_HOST)
        processes = [server.process, *server.workers()]
        yield found | {"MB": sum(peak_memory(each.pid) for each in processes) / 1e6}


def row_balanced_deltas(rig: Rig) -> Rows:
    """Each delta adds a job, removes one, or gives one the demands of another."""
    with rig.client() as client:
        for hosts, each in ((200, 15), (100, 100), (1000, 100)):
            cluster, rng = resources.virtual_machines(hosts, each), random.Random(0)
            schedule = client.create_schedule(
                "vms", cluster.jobs, cluster.machines, cluster.before, balance=resources.OF_A_HOST
            )
            names, seconds, certified = list(cluster.jobs), [], 0
            for k in range(900):
                fields = {"demand": cluster.jobs[rng.choice(names)]["demand"]}
                name, started = f"new{k}" if k % 3 == 0 else rng.choice(names), time.perf_counter()
                update = schedule.remove(name) if k % 3 == 1 else schedule.add({name: fields})
                seconds.append(time.perf_counter() - started)
                certified += update.certificate.certified
            schedule.delete()
            yield {
                "cluster": f"{hosts * each:,} VMs on {hosts:,}",
                "median ms": 1000 * statistics.median(seconds),
                "p90 ms": 1000 * float(np.quantile(seconds, 0.9)),
                "p99 ms": 1000 * float(np.quantile(seconds, 0.99)),
                "certified %": 100 * certified / len(seconds),
            }
