"""Row `aged`: clusters whose sizes have drifted, beside Rebalancer and a plain greedy plan."""

import math
import random
import time

from tests import ageing
from tests.legality import Cluster
from trimtab._messages import instance_of

from .rig import Rig, Rows
from .rules import peer_cost


def _as_a_drain(cluster: Cluster, lost: Cluster) -> Cluster:
    """A peer must be given every job's machine, so one that is lost is given as draining."""
    gone = {name: own | {"draining": True} for name, own in cluster.machines.items()}
    return Cluster(gone | lost.machines, lost.jobs, lost.before)


def row_aged(rig: Rig) -> Rows:
    with rig.client() as client:
        for kind in ageing.KINDS:
            whole = ageing.aged(client, kind(rng := random.Random(7)), rng)
            for event, cluster in ageing.events(whole, rng):
                instance, started = instance_of(cluster.jobs, cluster.machines), time.perf_counter()
                reply = client.reoptimize(instance, (), cluster.before, time_limit=1)
                seconds, proof = time.perf_counter() - started, reply.certificate
                cap = max(cluster.check(reply.assignment, proof), proof.makespan)
                kept = client.reoptimize(
                    instance, (), cluster.before, time_limit=1, keep_running=True
                ).certificate
                greedy = ageing.Greedy(cluster).cost_of_reaching(cap)
                selects = any(job.get("selector") for job in cluster.jobs.values())
                drained = _as_a_drain(whole, cluster)
                yield {
                    "cluster": kind.__name__,
                    "event": event,
                    "s": seconds,
                    "cost": proof.migration_cost,
                    "certified": proof.certified,
                    "stops": sum(move.HasField("stop_in_wave") for move in reply.moves),
                    "greedy": greedy if greedy < math.inf else "none",
                    "Rebalancer": None if selects else peer_cost(rig, "Rebalancer", drained, cap),
                    "kept running": kept.migration_cost,
                    "its makespan": kept.makespan / proof.makespan,
                    "also certified": kept.certified,
                }
