"""Row `release`: the same work on today's server and on an earlier commit's, in turns.

That is the last release, unless TRIMTAB_BENCH_COMMIT names another.
"""

import contextlib
import itertools
import os
import random
import statistics
import time
import uuid
from collections.abc import Iterator
from typing import Any

import trimtab
from tests import ageing
from tests.legality import Cluster
from tests.processes import Redis, Server, released_code
from trimtab._messages import instance_of

from . import clusters
from .cases import Case, Maker, sized
from .latency import MODELS, race, requests_of
from .makespans import public_identical, public_unrelated
from .moves import daily_test_times, deltas_between, follow
from .rig import Rig, Rows, delta_of, settle

Clients = list[trimtab.Client]
_JOIN_REPEATS, _RULE_REPEATS = 9, 3
COMMIT = os.environ.get("TRIMTAB_BENCH_COMMIT", "cc9a255")


def compared(work: str, measure: str, figures: list[float]) -> dict[str, Any]:
    now, then = figures
    return {
        "work": work,
        "measure": measure,
        "today": now,
        "release": then,
        "ratio": now / then if then else None,
    }


def _deltas(servers: list[Server], clients: Clients, model: str, jobs: int) -> Rows:
    maker, name = Maker(model, jobs // 100, (model, jobs)), uuid.uuid4().hex
    case, work = maker.case(jobs), f"deltas, {model} {jobs:,}"
    instance, creation = instance_of(case.jobs, case.machines), []
    requests = requests_of(map(delta_of, maker.deltas(case, 3000)), name)
    for client in clients:
        started = time.perf_counter()
        client.create_schedule(name, instance)
        creation.append(time.perf_counter() - started)
    sides = race(*((server, requests) for server in servers))
    yield compared(work, "creation s", creation)
    yield compared(work, "median ms", [side.ms(50) for side in sides])
    for client in clients:
        client.schedule(name).delete()


def joins(clients: Clients) -> Rows:
    for jobs, machines, epsilon in (
        (100, 20, 0.05),
        (1000, 50, 0.01),
        (10_000, 100, 0.01),
        (100_000, 1000, 0.01),
    ):
        case = Maker("identical", machines, ("d", jobs, "arrival")).case(jobs)
        joining = trimtab.Batch().add_machines([f"new{i}" for i in range(machines // 10)])
        before, name = case.greedy(longest_first=False), uuid.uuid4().hex
        schedules = [
            c.create_schedule(name, case.jobs, case.machines, before, epsilon=1) for c in clients
        ]
        seconds: list[list[float]] = [[], []]
        moves = [0.0, 0.0]
        for _, side in itertools.product(range(_JOIN_REPEATS), (0, 1)):
            started = time.perf_counter()
            moves[side] = len(schedules[side].preview(joining, epsilon=epsilon).update.moves)
            seconds[side].append(time.perf_counter() - started)
        yield compared(
            f"a tenth more join, {jobs:,}", "ms", [1000 * statistics.median(own) for own in seconds]
        )
        yield compared(f"a tenth more join, {jobs:,}", "moves", moves)


def heavy_tail(machines: int, seed: int, count: int) -> list[dict[str, float]]:
    """900 jobs. Twelve hold most of the load, the largest up to 0.8 of a machine's share."""
    rng = random.Random(f"f {machines} {seed}")
    big = [rng.uniform(0.25, 1) for _ in range(12)]
    scale = min(0.8 / max(big), 0.75 * machines / sum(big))
    small = [rng.lognormvariate(0, 1.2) for _ in range(888)]
    rest = (machines - scale * sum(big)) / sum(small)
    sizes = [3600 * scale * size for size in big] + [3600 * rest * size for size in small]
    return [
        {f"t{j:03}": s * rng.uniform(0.8, 1.2) for j, s in enumerate(sizes)} for _ in range(count)
    ]


def _streams(rig: Rig, kind: str) -> Iterator[tuple[Case, Any, float]]:
    if kind == "few jobs to a machine":
        for model, each, costs in itertools.product(
            (*MODELS, "unrelated"), (2.5, 5, 10), (False, True)
        ):
            maker = Maker(model, 20, ("e", model, each, costs), costs)
            case = maker.case(int(20 * each))
            yield case, maker.deltas(case, 40), 0.05
        return
    streams = [(m, heavy_tail(m, 0, 16)) for m in (4, 8)]
    if rig.data:
        days = daily_test_times(rig.data)
        streams += [(machines, days) for machines in (4, 8, 12)]
    for machines, snapshots in streams:
        yield sized(snapshots[0], machines), deltas_between(snapshots), 0.02


def _moves(rig: Rig, clients: Clients, kind: str) -> Rows:
    proofs = [
        [proof for stream in _streams(rig, kind) for proof, _, _ in follow(client, *stream)]
        for client in clients
    ]
    seconds = [sum(proof.solve_time.ToNanoseconds() for proof in own) / 1e9 for own in proofs]
    yield compared(kind, "s", seconds)
    yield compared(kind, "cost", [sum(proof.migration_cost for proof in own) for own in proofs])
    yield compared(kind, "certified", [sum(proof.certified for proof in own) for own in proofs])


def _ruled_clusters(client: trimtab.Client) -> Iterator[tuple[str, Cluster, dict[str, Any]]]:
    for partitions, old, new in ((600, 9, 3), (10_000, 48, 12)):
        cluster = clusters.brokers(partitions, old, new)
        for own, level in (
            (cluster, False),
            (cluster, True),
            (clusters.drained(cluster, 20), False),
        ):
            yield "brokers", own, {"epsilon": 0.02, "level": level}
    for size, tightness, draw in itertools.product(
        ((1000, 50), (5000, 100)),
        ((3, 0.8), (6, 0.86), (12, 0.92)),
        (clusters.crowded, clusters.lopsided),
    ):
        yield "many resources", draw(*size, *tightness), {}
    for cluster in (clusters.one_joins(), clusters.two_pools(), clusters.hot_shards()):
        yield "level", cluster, {"level": True}
    for kind in ageing.KINDS:
        rng = random.Random(7)
        for _, cluster in ageing.events(ageing.aged(client, kind(rng), rng), rng):
            yield "aged", cluster, {}


def _rules(clients: Clients) -> Rows:
    """Each time is the least of a few tries."""
    for work, cases in itertools.groupby(_ruled_clusters(clients[0]), lambda case: case[0]):
        totals = {measure: [0.0, 0.0] for measure in ("s", "cost", "certified")}
        for _, cluster, options in cases:
            instance = instance_of(cluster.jobs, cluster.machines)
            for side, client in enumerate(clients):
                proofs = [
                    client.reoptimize(
                        instance, (), cluster.before, time_limit=1, **options
                    ).certificate
                    for _ in range(_RULE_REPEATS)
                ]
                totals["s"][side] += min(proof.solve_time.ToNanoseconds() for proof in proofs) / 1e9
                totals["cost"][side] += proofs[0].migration_cost
                totals["certified"][side] += proofs[0].certified
        yield from (compared(work, measure, figures) for measure, figures in totals.items())


def _makespans(
    clients: Clients, work: str, cases: Iterator[tuple[Case, float]], limit: float
) -> Rows:
    gaps = [
        [
            100
            * (
                c.solve(case.jobs, case.machines, epsilon=0, time_limit=limit).certificate.makespan
                / best
                - 1
            )
            for c in clients
        ]
        for case, best in cases
    ]
    yield compared(work, "mean gap %", [statistics.fmean(side) for side in zip(*gaps, strict=True)])


@contextlib.contextmanager
def side_by_side(rig: Rig, commit: str = COMMIT) -> Iterator[tuple[list[Server], Clients]]:
    """Today's server and that commit's, each on a Redis of its own."""
    with contextlib.ExitStack() as stack:
        servers = []
        for env in (None, released_code(commit)):
            socket = rig.fresh() / "redis.sock"
            stack.enter_context(Redis(rig.fresh(), f"unixsocket {socket}"))
            servers.append(
                stack.enter_context(rig.server("--redis-url", f"unix://{socket}", env=env))
            )
            settle(servers[-1])
        yield servers, [stack.enter_context(trimtab.Client(server.address)) for server in servers]


def row_release(rig: Rig) -> Rows:
    with side_by_side(rig) as (servers, clients):
        for model, jobs in itertools.product(MODELS, (10_000, 100_000)):
            yield from _deltas(servers, clients, model, jobs)
        yield from joins(clients)
        yield from _rules(clients)
        yield from _moves(rig, clients, "few jobs to a machine")
        yield from _moves(rig, clients, "heavy tails")
        if rig.data:
            yield from _makespans(clients, "public identical", public_identical(rig.data), 1)
            yield from _makespans(clients, "public unrelated", public_unrelated(rig.data), 3)
