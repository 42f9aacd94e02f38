"""Rows a, b, c and g: one-job deltas, beside a bare stream on the same Redis."""

import asyncio
import contextlib
import math
import statistics
import time
import uuid
from collections.abc import Iterator
from typing import Any

import grpc
import uvloop

import trimtab
from tests.processes import Redis, Server, peak_memory
from trimtab._messages import instance_of
from trimtab.v1.schedule_pb2 import StreamDeltasRequest, StreamDeltasResponse
from trimtab.v1.schedule_pb2_grpc import ScheduleServiceStub

from .cases import Maker
from .rig import ROOT, Rig, Rows, after, change, delta_of, settle

MODELS = ("identical", "uniform", "restricted")
# The two servers take turns by blocks, so that both meet the same noise.
_BLOCKS = 50
_LOOP = uvloop.new_event_loop()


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


async def _in_turn(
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


async def _race(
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
        size = len(requests) // (_BLOCKS if drive is _in_turn else 10)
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
    drive: Any = _in_turn,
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
        (ours, bare), replies = _LOOP.run_until_complete(_race(servers, requests, drive))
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
    for label, k in (("median", 49), ("p99", 98)):
        mine, floor = (1000 * statistics.quantiles(side, n=100)[k] for side in (ours, bare))
        found |= {f"{label} ms": mine, f"bare {label}": floor, f"{label} ratio": mine / floor}
    certified = sum(reply.update.certificate.certified for reply in replies)
    return found | {
        "certified %": 100 * certified / count,
        "creation s": creation,
        "peak MB": peak / 1e6,
    }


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


def row_g(rig: Rig) -> Rows:
    with _servers(rig) as servers:
        yield _measure(servers, "unrelated", 2000, 50, 5000)
