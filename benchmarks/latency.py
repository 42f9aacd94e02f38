"""Rows a, b, c, g and `rule_deltas`: one-job deltas, beside a bare stream on the same Redis."""

import asyncio
import contextlib
import itertools
import math
import random
import statistics
import time
import uuid
from collections import Counter
from collections.abc import Iterator
from typing import Any

import grpc
import uvloop

import trimtab
from tests.legality import Cluster
from tests.processes import Redis, Server, peak_memory
from trimtab._messages import instance_of
from trimtab.v1.schedule_pb2 import StreamDeltasRequest, StreamDeltasResponse
from trimtab.v1.schedule_pb2_grpc import ScheduleServiceStub

from .cases import Case, Fields, Maker
from .clusters import brokers, replica
from .rig import ROOT, Rig, Rows, after, change, delta_of, settle

MODELS = ("identical", "uniform", "restricted")
# The two servers take turns by blocks, so that both meet the same noise.
_BLOCKS = 50
# With more jobs than this, a full solve takes a delta's whole second, and only one such row is run.
_MOST_AT_THE_CAP = 100_000
LOOP = uvloop.new_event_loop()


@contextlib.contextmanager
def _servers(
    rig: Rig, fsync: str = "always", echo: bool = False
) -> Iterator[tuple[Server, Server]]:
    socket = rig.fresh() / "redis.sock"
    url, bare = f"unix://{socket}", (str(ROOT / "benchmarks/bare.py"),)
    with (
        Redis(rig.fresh(), f"unixsocket {socket}", f"appendfsync {fsync}"),
        rig.server("--redis-url", url) as ours,
        Server(rig.fresh(), "" if echo else url, program=bare) as floor,
    ):
        settle(ours)
        yield ours, floor


async def in_turn(
    call: Any, requests: list[StreamDeltasRequest], replies: list[Any]
) -> list[float]:
    seconds = []
    for request in requests:
        started = time.perf_counter()
        await call.write(request)
        replies.append(await call.read())
        seconds.append(time.perf_counter() - started)
    return seconds


async def _ahead(call: Any, requests: list[StreamDeltasRequest], replies: list[Any]) -> list[float]:
    async def send() -> None:
        for request in requests:
            await call.write(request)

    started, sender = time.perf_counter(), asyncio.create_task(send())
    replies += [await call.read() for _ in requests]
    await sender
    return [time.perf_counter() - started]


async def race(
    servers: tuple[Server, Server], requests: list[StreamDeltasRequest], drive: Any
) -> tuple[list[list[float]], list[StreamDeltasResponse]]:
    seconds: list[list[float]] = [[], []]
    replies: list[list[StreamDeltasResponse]] = [[], []]
    async with contextlib.AsyncExitStack() as stack:
        channels = [
            await stack.enter_async_context(grpc.aio.insecure_channel(s.address)) for s in servers
        ]
        await asyncio.gather(*(channel.channel_ready() for channel in channels))
        calls = [ScheduleServiceStub(channel).StreamDeltas() for channel in channels]
        size = len(requests) // (_BLOCKS if drive is in_turn else 10)
        for k in range(0, len(requests), size):
            for side, call in enumerate(calls):
                seconds[side] += await drive(call, requests[k : k + size], replies[side])
    return seconds, replies[0]


def _measure(
    servers: tuple[Server, Server],
    model: str,
    jobs: int,
    machines: int,
    count: int,
    drive: Any = in_turn,
) -> dict[str, Any]:
    maker, name = Maker(model, machines, (model, jobs)), uuid.uuid4().hex
    case = maker.case(jobs)
    instance, changes = instance_of(case.jobs, case.machines), maker.deltas(case, count)
    requests = [StreamDeltasRequest(delta=delta_of(each, name)) for each in changes]
    for request in requests:
        request.delta.request_id = uuid.uuid4().hex
    with trimtab.Client(servers[0].address) as client:
        started = time.perf_counter()
        schedule = client.create_schedule(name, instance)
        creation = time.perf_counter() - started
        (ours, bare), replies = LOOP.run_until_complete(race(servers, requests, drive))
        peak = sum(peak_memory(p.pid) for p in (servers[0].process, *servers[0].workers()))
        schedule.delete()
    case.before = after(case, schedule.created)
    for revision, (each, reply) in enumerate(zip(changes, replies, strict=True), 2):
        assert reply.update.revision == revision
        change(case, each)
        case.before.update((move.job_id, move.to_machine) for move in reply.update.moves)
    assert math.isclose(case.evaluate(case.before)[0], replies[-1].update.certificate.makespan)
    found: dict[str, Any] = {"instance": f"{model} {jobs:,} x {machines:,}"}
    if drive is _ahead:
        return found | {
            "per s": count / sum(ours),
            "bare per s": count / sum(bare),
            "ratio": sum(bare) / sum(ours),
        }
    return (
        found | _against_bare(ours, bare, replies) | {"creation s": creation, "peak MB": peak / 1e6}
    )


def _against_bare(
    ours: list[float], bare: list[float], replies: list[StreamDeltasResponse]
) -> dict[str, Any]:
    found: dict[str, Any] = {}
    for label, k in (("median", 49), ("p99", 98)):
        mine, floor = (1000 * statistics.quantiles(side, n=100)[k] for side in (ours, bare))
        found |= {f"{label} ms": mine, f"bare {label}": floor, f"{label} ratio": mine / floor}
    certified = sum(reply.update.certificate.certified for reply in replies)
    return found | {"certified %": 100 * certified / len(replies)}


def row_a(rig: Rig) -> Rows:
    with _servers(rig) as servers:
        for jobs in (10_000, 100_000):
            for model in MODELS:
                yield _measure(servers, model, jobs, jobs // 100, 5000)


def row_b(rig: Rig) -> Rows:
    for model in MODELS:
        with _servers(rig) as servers:
            yield _measure(servers, model, 1_000_000, 10_000, 5000)


def row_c(rig: Rig) -> Rows:
    for fsync, echo in (("always", False), ("everysec", False), ("everysec", True)):
        with _servers(rig, fsync, echo) as servers:
            yield {"appendfsync": fsync, "bare stores": not echo} | _measure(
                servers, "identical", 10_000, 100, 20_000, _ahead
            )


def _replica_deltas(
    cluster: Cluster, state: str, name: str, count: int
) -> list[StreamDeltasRequest]:
    """A replica changes size, goes or comes back. In a full cluster, more come than fit."""
    rng, names, requests = random.Random(state), list(cluster.jobs), []
    gone: dict[str, Fields] = {}
    for serial in range(count):
        job, luck = rng.choice(names), rng.random()
        if state == "full" and serial < count // 10:
            changes = {f"extra{serial}/0": replica(f"extra{serial}", 1e8)}
        elif job in gone or (gone and luck < 1 / 3):
            changes = dict([gone.popitem()])
        elif luck < 2 / 3:
            size = round(cluster.jobs[job]["size"] * rng.uniform(0.8, 1.2))
            changes = {job: replica(job.partition("/")[0], size)}
        else:
            gone[job], changes = cluster.jobs[job], {job: {}}
        requests.append(StreamDeltasRequest(delta=delta_of(changes, name)))
        requests[-1].delta.request_id = uuid.uuid4().hex
    return requests


def _balanced(cluster: Cluster) -> dict[str, str]:
    """Each rack takes one replica of each partition, the longest first."""
    places: dict[str, str] = {}
    for rack in range(3):
        jobs = {job: fields for job, fields in cluster.jobs.items() if job.endswith(f"/{rack}")}
        places |= Case(dict.fromkeys(list(cluster.machines)[rack::3], 1.0), jobs).greedy()
    return places


def row_rule_deltas(rig: Rig, count: int = 2000) -> Rows:
    for jobs, machines in ((10_002, 60), (300_000, 600)):
        for state, start in itertools.product(
            ("roomy", "full", "broken"), ("balanced", "at the cap")
        ):
            cluster, name = brokers(jobs // 3, machines, 0), uuid.uuid4().hex
            if jobs > _MOST_AT_THE_CAP and start == "at the cap" and state != "roomy":
                continue
            if start == "balanced":
                cluster.before = _balanced(cluster)
            requests = _replica_deltas(cluster, state, name, count)
            for broker, held in Counter(cluster.before.values()).items() if state == "full" else ():
                fields = cluster.machines[broker]
                fields["capacity"] = fields["capacity"] | {"replicas": held}
            if state == "broken":
                cluster.jobs["stuck"] = {"size": 1, "selector": {"disk": "tape"}}
                cluster.before["stuck"] = "b0"
            with _servers(rig) as servers, trimtab.Client(servers[0].address) as client:
                client.create_schedule(
                    name, cluster.jobs, cluster.machines, cluster.before, time_limit=20
                )
                client.schedule(name).set_options()
                (ours, bare), replies = LOOP.run_until_complete(race(servers, requests, in_turn))
            assert all(reply.HasField("update") for reply in replies)
            last = replies[-1].update
            yield (
                {"jobs": jobs, "cluster": state, "start": start}
                | _against_bare(ours, bare, replies)
                | {
                    "waiting": last.waiting_jobs,
                    "broken": last.certificate.broken_rules,
                }
            )


def row_g(rig: Rig) -> Rows:
    with _servers(rig) as servers:
        yield _measure(servers, "unrelated", 2000, 50, 5000)
