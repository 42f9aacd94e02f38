"""Rows `clusters`, `resources` and `level`: plans under rules, beside the peers at the same cap."""

import math
import time
from collections import Counter
from collections.abc import Iterator
from typing import Any

import trimtab
from tests.legality import Cluster
from tests.processes import peak_memory
from trimtab._messages import instance_of

from . import clusters
from .peers.question import RuledQuestion
from .rig import Rig, Rows, settle

MOVES_PER_MACHINE, PEER_SECONDS = 5, 10
PEERS = {
    "Rebalancer": ("meta_rules single swap", "meta_rules singleFast swap"),
    "CP-SAT": ("cp_sat_rules 2", "cp_sat_rules 8"),
}
# CP-SAT cannot load more (job, machine) pairs than this within its time.
MOST_PAIRS = 600_000


def question_of(cluster: Cluster, cap: float) -> RuledQuestion:
    hosts, jobs = list(cluster.machines), {name: j for j, name in enumerate(cluster.jobs)}
    fields, index = list(cluster.jobs.values()), {name: i for i, name in enumerate(hosts)}
    spreads: dict[str, tuple[list[str], list[tuple[int, list[int]]]]] = {}
    for (_, label), (limit, members) in cluster.spreads().items():
        if label not in spreads:
            spreads[label] = [str(cluster.domain(host, label)) for host in hosts], []
        spreads[label][1].append((limit, sorted(jobs[name] for name in members)))
    return RuledQuestion(
        speeds=[own.get("speed", 1) for own in cluster.machines.values()],
        sizes=[own["size"] for own in fields],
        homes=[index[cluster.before[name]] for name in jobs],
        costs=[own.get("migration_cost", 1) for own in fields],
        resources={
            name: (
                [own["demand"][name] for own in fields],
                [own["capacity"][name] for own in cluster.machines.values()],
            )
            for name in fields[0].get("demand", ())
        },
        spreads=spreads,
        draining=[index[name] for name, own in cluster.machines.items() if own.get("draining")],
        cap=cap,
        seconds=PEER_SECONDS,
    )


def peer_cost(rig: Rig, name: str, cluster: Cluster, cap: float) -> float | str:
    """At its best setting, of the answers that keep the rules and the cap."""
    if name == "CP-SAT" and len(cluster.jobs) * len(cluster.machines) > MOST_PAIRS:
        return "not run"
    hosts, question, costs = list(cluster.machines), question_of(cluster, cap), []
    for peer in PEERS[name]:
        answer = rig.consult(peer, question, PEER_SECONDS)
        if answer and answer.assignment is not None:
            where = dict(zip(cluster.jobs, (hosts[i] for i in answer.assignment), strict=True))
            if not cluster.faults(where) and max(cluster.loads(where).values()) <= cap * (1 + 1e-6):
                costs.append(cluster.cost(where))
    return min(costs) if costs else "none"


def _measure(
    rig: Rig, client: trimtab.Client, name: str, cluster: Cluster, peers: bool, **options: Any
) -> dict[str, Any]:
    instance, started = instance_of(cluster.jobs, cluster.machines), time.perf_counter()
    reply = client.reoptimize(
        instance, (), cluster.before, moves_per_machine=MOVES_PER_MACHINE, **options
    )
    seconds, proof, moves = time.perf_counter() - started, reply.certificate, reply.moves
    cap = max(cluster.check(reply.assignment, proof, options.get("level", False)), proof.makespan)
    ends = Counter(end for m in moves for end in (("in", m.to_machine), ("out", m.from_machine)))
    large = len(cluster.jobs) > 5000
    waves = 1 + max(move.wave for move in moves)
    found = {
        "cluster": name,
        "s": seconds,
        "certified": proof.certified,
        "cost": proof.migration_cost,
        "waves": waves if large else cluster.run_waves(moves, MOVES_PER_MACHINE),
        "fewest waves": math.ceil(max(ends.values()) / MOVES_PER_MACHINE),
        "stops": sum(move.HasField("stop_in_wave") for move in moves),
    }
    return found | {peer: peer_cost(rig, peer, cluster, cap) if peers else None for peer in PEERS}


def row_clusters(rig: Rig) -> Rows:
    with rig.client() as client:
        if rig.data:
            real = clusters.microservices(rig.data)
            yield _measure(rig, client, "M3", real, True, time_limit=1)
            yield _measure(rig, client, "M3, drain", clusters.drained(real, 20), True, time_limit=1)
        for partitions, old, new in ((600, 9, 3), (10_000, 48, 12)):
            cluster = clusters.brokers(partitions, old, new)
            name = f"{partitions:,} on {old} + {new}"
            for variant, own, level in (
                ("", cluster, False),
                (", level", cluster, True),
                (", drain", clusters.drained(cluster, 20), False),
            ):
                yield _measure(
                    rig,
                    client,
                    name + variant,
                    own,
                    not level,
                    epsilon=0.02,
                    level=level,
                    time_limit=1,
                )


def row_huge_cluster(rig: Rig) -> Rows:
    with rig.server() as server, trimtab.Client(server.address) as client:
        settle(server)
        found = _measure(
            rig,
            client,
            "100,000 on 480 + 120",
            clusters.brokers(100_000, 480, 120),
            False,
            epsilon=0.02,
        )
        peak = sum(peak_memory(each.pid) for each in (server.process, *server.workers()))
        yield found | {"peak MB": peak / 1e6}


def _tight_clusters() -> Iterator[tuple[str, Cluster, bool]]:
    """The peers get those on a diagonal: few resources and roomy, up to many and nearly full."""
    for jobs, machines in ((1000, 50), (5000, 100), (20_000, 500), (50_000, 1000)):
        for row, resources in enumerate((3, 6, 12)):
            for column, fullness in enumerate((0.8, 0.86, 0.92)):
                draw = (clusters.crowded, clusters.lopsided)[(row + column + jobs // 5000) % 2]
                name = f"{jobs:,} x {machines:,}, {resources} at {fullness:.0%}, {draw.__name__}"
                yield name, draw(jobs, machines, resources, fullness), row == column


def row_resources(rig: Rig) -> Rows:
    with rig.client() as client:
        for name, cluster, peers in _tight_clusters():
            yield _measure(
                rig, client, name, cluster, peers, time_limit=5 if len(cluster.jobs) > 20_000 else 1
            )


def row_level(rig: Rig) -> Rows:
    cases = {"one joins 100": clusters.one_joins(), "two pools": clusters.two_pools()}
    cases |= {f"hot shards {seed}": clusters.hot_shards(seed) for seed in range(3)}
    with rig.client() as client:
        for name, cluster in cases.items():
            yield _measure(rig, client, name, cluster, False, level=True, time_limit=1)
