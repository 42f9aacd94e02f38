"""Rows on packing: running clusters beside the peers, plain bin packing, and a stream."""

import csv
import random
import statistics
import time
from dataclasses import replace
from pathlib import Path
from typing import Any

import trimtab
from tests import fleets
from tests.legality import Cluster
from trimtab.v1.model_pb2 import Job, Machine

from .rig import Rig, Rows
from .rules import MOST_PAIRS, PEER_SECONDS, question_of

PEERS = {
    "Rebalancer": ("meta_rules singleFast swap", "meta_rules priced singleFast swap"),
    "CP-SAT": ("cp_sat_rules 2",),
}
_DELTAS = 2000


def _peer(rig: Rig, name: str, cluster: Cluster) -> str:
    """At its best setting. It may stop jobs."""
    if name == "CP-SAT" and len(cluster.jobs) * len(cluster.machines) > MOST_PAIRS:
        return "not run"
    hosts, prices = list(cluster.machines), [own["price"] for own in cluster.machines.values()]
    question, found = replace(question_of(cluster, 1.0), prices=prices), []
    for peer in PEERS[name]:
        answer = rig.consult(peer, question, PEER_SECONDS)
        if answer and answer.assignment is not None:
            where = dict(zip(cluster.jobs, (hosts[i] for i in answer.assignment), strict=True))
            if not cluster.faults(where):
                found.append((fleets.price_of(cluster, where), cluster.cost(where)))
    return "{:,.1f} for {:,.0f}".format(*min(found)) if found else "none"


def _packed(client: trimtab.Client, cluster: Cluster, **options: Any) -> Any:
    reply = client.reoptimize(
        cluster.jobs, cluster.machines, cluster.before, pack=True, keep_running=True, **options
    )
    fleets.check_packing(cluster, reply.moves, reply.certificate)
    cluster.run_waves(reply.moves)
    assert not any(move.HasField("stop_in_wave") for move in reply.moves)
    return reply


def row_packing(rig: Rig) -> Rows:
    clusters = {
        "60 cloud nodes": fleets.half_empty(60, seed=11),
        "300 cloud nodes": fleets.half_empty(300, seed=12),
        "1,500 GPU nodes": fleets.gpu_nodes(1500, 5000, seed=13),
        "The same, no two pods alike": fleets.gpu_nodes(1500, 5000, seed=14, varied=True),
        "The same, at one price": fleets.gpu_nodes(1500, 5000, seed=15, priced=False),
    }
    with rig.client() as client:
        for name, cluster in clusters.items():
            by_hand = fleets.node_by_node(cluster)
            price, cost = fleets.price_of(cluster, by_hand), cluster.cost(by_hand)
            reply, sparing = (
                _packed(client, cluster),
                _packed(client, cluster, migration_budget=cost),
            )
            ours = reply.certificate.packing
            yield {
                "cluster": name,
                "pods": len(cluster.jobs),
                "before": fleets.price_of(cluster, cluster.before),
                "Trimtab": f"{ours.price:,.1f} for {len(reply.moves):,}",
                "above its bound": f"{ours.price / ours.price_lower_bound - 1:.2%}",
                "cost bound": reply.certificate.migration_cost_lower_bound,
                "waves": 1 + max(move.wave for move in reply.moves),
                "node by node": f"{price:,.1f} for {cost:,.0f}",
                "below that, as few moves": f"{1 - sparing.certificate.packing.price / price:.1%}",
            } | {peer: _peer(rig, peer, cluster) for peer in PEERS}


def _bins(path: Path) -> tuple[list[Job], list[Machine]]:
    count, *numbers = map(int, path.read_text().split())
    names, rows = [f"r{r}" for r in range(count)], numbers[count + 1 :]
    demands = [
        dict(zip(names, rows[k : k + count], strict=True))
        for k in range(0, len(rows), count + 1)
        for _ in range(rows[k + count])
    ]
    capacity = dict(zip(names, numbers[:count], strict=True))
    jobs = [Job(id=f"j{k}", size=0, demand=demand) for k, demand in enumerate(demands)]
    return jobs, [Machine(id=f"b{k}", capacity=capacity) for k in range(len(jobs))]


def row_bin_packing(rig: Rig) -> Rows:
    if rig.data is None:
        return
    folder, found = rig.data / "packing", []
    with rig.client() as client, (folder / "reference.csv").open() as table:
        for known in csv.DictReader(table):
            jobs, machines = _bins(folder / f"{known['name']}.vbp")
            reply = client.solve(jobs, machines, pack=True, epsilon=0, time_limit=3)
            cluster = Cluster(
                {each.id: {"capacity": each.capacity} for each in machines},
                {each.id: {"demand": each.demand} for each in jobs},
            )
            assert len(reply.assignment) == len(jobs) and not cluster.faults(reply.assignment)
            bins, optimum = len(set(reply.assignment.values())), int(known["optimum"] or 0)
            assert reply.certificate.packing.price_lower_bound <= (optimum or bins)
            found.append((bins, int(known["best_heuristic"]), optimum, reply.certificate.certified))
    yield {
        "instances": len(found),
        "bins": sum(each[0] for each in found),
        "best heuristic": sum(each[1] for each in found),
        "worse than it": sum(each[0] > each[1] for each in found),
        "optima known": sum(each[2] > 0 for each in found),
        "reached": sum(each[0] == each[2] for each in found),
        "proven optimal": sum(each[3] for each in found),
    }


def row_packed_stream(rig: Rig) -> Rows:
    """A pod comes or goes in each delta."""
    with rig.client() as client:
        for nodes, epsilon in ((12, 0.05), (300, 0.05), (300, 0.15), (1500, 0.05)):
            cluster, rng = fleets.half_empty(nodes, seed=21), random.Random(0)
            options: Any = {"pack": True, "keep_running": True, "epsilon": epsilon}
            schedule = client.create_schedule(
                "packed", cluster.jobs, cluster.machines, cluster.before, **options
            )
            seconds, gaps, moves, searches = [], [], 0, 0
            for k in range(min(_DELTAS, 3 * len(cluster.jobs))):
                change, started = fleets.churn(rng, cluster, f"new{k}"), time.perf_counter()
                update = schedule.apply(change)
                seconds.append(time.perf_counter() - started)
                packing = update.certificate.packing
                gaps.append(packing.price / packing.price_lower_bound - 1)
                moves += sum(bool(move.from_machine) for move in update.moves)
                searches += "lp" in update.certificate.steps
            schedule.delete()
            yield {
                "nodes": nodes,
                "epsilon": epsilon,
                "deltas": len(seconds),
                "median ms": 1000 * statistics.median(seconds),
                "full solves": searches,
                "moves": moves,
                "mean above the bound": f"{statistics.fmean(gaps):.1%}",
            }
