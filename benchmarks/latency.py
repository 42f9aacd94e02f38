"""One-job deltas on aged clusters, beside a bare stream on the same Redis."""

import asyncio
import contextlib
import itertools
import math
import random
import statistics
import time
import uuid
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import grpc
import uvloop

import trimtab
from tests import resources, streams
from tests.legality import Cluster
from tests.processes import Redis, Server, peak_memory
from trimtab._messages import instance_of
from trimtab.v1.schedule_pb2 import (
    Delta,
    JobEdit,
    MachineEdit,
    StreamDeltasRequest,
    StreamDeltasResponse,
)
from trimtab.v1.schedule_pb2_grpc import ScheduleServiceStub

from .cases import Case, Maker
from .rig import ROOT, Rig, Rows, change, delta_of, settle

MODELS = ("identical", "uniform", "restricted")
# The sides of a race take turns by blocks, so that all meet the same noise.
_BLOCKS, _BLOCKS_SENT_AHEAD = 50, 10
_DELTAS = 4000
_LOOP = uvloop.new_event_loop()

Requests = list[StreamDeltasRequest]


class Side(NamedTuple):
    """What one side of a race took: for each delta, or for each block of them if sent ahead."""

    seconds: list[float]
    replies: list[StreamDeltasResponse]

    def ms(self, percentile: int) -> float:
        return 1000 * statistics.quantiles(self.seconds, n=100)[percentile - 1]

    @property
    def rate(self) -> float:
        return len(self.replies) / sum(self.seconds)


@contextlib.contextmanager
def _servers(rig: Rig) -> Iterator[tuple[Server, Server, trimtab.Client]]:
    socket = rig.fresh() / "redis.sock"
    url, bare = f"unix://{socket}", (str(ROOT / "benchmarks/bare.py"),)
    with (
        Redis(rig.fresh(), f"unixsocket {socket}"),
        rig.server("--redis-url", url) as ours,
        Server(rig.fresh(), url, program=bare) as floor,
        trimtab.Client(ours.address) as client,
    ):
        settle(ours)
        yield ours, floor, client


async def _in_turn(call: Any, requests: Requests, side: Side) -> None:
    for request in requests:
        started = time.perf_counter()
        await call.write(request)
        side.replies.append(await call.read())
        side.seconds.append(time.perf_counter() - started)


async def _ahead(call: Any, requests: Requests, side: Side) -> None:
    async def send() -> None:
        for request in requests:
            await call.write(request)

    started, sender = time.perf_counter(), asyncio.create_task(send())
    side.replies.extend([await call.read() for _ in requests])
    await sender
    side.seconds.append(time.perf_counter() - started)


async def _race(entries: Sequence[tuple[Server, Requests]], ahead: bool) -> list[Side]:
    sides, count = [Side([], []) for _ in entries], len(entries[0][1])
    drive, size = (_ahead, count // _BLOCKS_SENT_AHEAD) if ahead else (_in_turn, count // _BLOCKS)
    async with contextlib.AsyncExitStack() as stack:
        calls = []
        for server, _ in entries:
            channel = await stack.enter_async_context(grpc.aio.insecure_channel(server.address))
            await channel.channel_ready()
            calls.append(ScheduleServiceStub(channel).StreamDeltas())
        for k in range(0, count, size):
            for call, (_, requests), side in zip(calls, entries, sides, strict=True):
                await drive(call, requests[k : k + size], side)
    assert all(reply.HasField("update") for side in sides for reply in side.replies)
    return sides


def race(*entries: tuple[Server, Requests], ahead: bool = False) -> list[Side]:
    """Each server gets as many deltas, on a stream of its own."""
    return _LOOP.run_until_complete(_race(entries, ahead))


def requests_of(deltas: Iterable[Delta], schedule_id: str) -> Requests:
    requests = [StreamDeltasRequest(delta=delta) for delta in deltas]
    for request in requests:
        request.delta.schedule_id, request.delta.request_id = schedule_id, uuid.uuid4().hex
    return requests


def _against_bare(ours: Side, bare: Side) -> dict[str, Any]:
    certified = sum(reply.update.certificate.certified for reply in ours.replies)
    return {
        "median ms": ours.ms(50),
        "times bare": ours.ms(50) / bare.ms(50),
        "p99 ms": ours.ms(99),
        "times its p99": ours.ms(99) / bare.ms(99),
        "certified %": 100 * certified / len(ours.replies),
    }


def aged(client: trimtab.Client, name: str, case: Case, **options: Any) -> trimtab.Schedule:
    """A schedule in which a third of the sizes have been drawn again, a part at a time."""
    rng = random.Random(0)
    schedule = client.create_schedule(name, case.jobs, case.machines, **options)
    for _ in range(4):
        sizes = {j: rng.randint(1, 100) for j in rng.sample(list(case.jobs), len(case.jobs) // 12)}
        schedule.resize(sizes)
        case.jobs |= {job: case.jobs[job] | {"size": size} for job, size in sizes.items()}
    return schedule


def _plain(servers: tuple[Server, Server, trimtab.Client], model: str, jobs: int) -> dict[str, Any]:
    """Upserts and removals go to one schedule, and edits to its twin."""
    (ours, floor, client), maker = servers, Maker(model, jobs // 100, (model, jobs))
    case, rng = maker.case(jobs), random.Random(1)
    twin = aged(client, "edits", Case(case.machines, dict(case.jobs)))
    schedule, names = aged(client, "upserts", case), list(case.jobs)
    case.before, changes = dict(schedule.get().assignment), maker.deltas(case, 2 * _DELTAS)
    upserts = requests_of(map(delta_of, changes), schedule.id)
    resizes = (JobEdit(id=rng.choice(names), size=rng.randint(1, 100)) for _ in changes)
    edits = requests_of((Delta(edit_jobs=[edit]) for edit in resizes), twin.id)
    entries = (ours, upserts), (ours, edits), (floor, upserts)
    one, edit, bare = race(*((server, own[:_DELTAS]) for server, own in entries))
    ahead = race(*((server, own[_DELTAS:]) for server, own in entries), ahead=True)
    for each, reply in zip(changes, one.replies + ahead[0].replies, strict=True):
        change(case, each)
        case.before.update((move.job_id, move.to_machine) for move in reply.update.moves)
    assert math.isclose(case.evaluate(case.before)[0], reply.update.certificate.makespan)
    schedule.delete()
    twin.delete()
    return _against_bare(one, bare) | {
        "edit over upsert": edit.ms(50) / one.ms(50),
        "ahead per s": ahead[0].rate,
        "edits per s": ahead[1].rate,
        "bare per s": ahead[2].rate,
    }


def row_deltas(rig: Rig) -> Rows:
    with _servers(rig) as servers:
        for model, jobs in (("identical", 10_000), *itertools.product(MODELS, [100_000])):
            yield {"model": model, "jobs": jobs} | _plain(servers, model, jobs)


def row_level_resizes(rig: Rig) -> Rows:
    case, rng = Maker("identical", 1000, 0).case(100_000), random.Random(1)
    with _servers(rig) as (ours, floor, client):
        schedule, names = aged(client, "level", case, level=True), list(case.jobs)
        resizes = (JobEdit(id=rng.choice(names), size=rng.randint(1, 100)) for _ in range(_DELTAS))
        edits = requests_of((Delta(edit_jobs=[edit]) for edit in resizes), schedule.id)
        yield _against_bare(*race((ours, edits), (floor, edits)))


def row_million(rig: Rig) -> Rows:
    maker = Maker("identical", 10_000, 0)
    case = maker.case(1_000_000)
    instance = instance_of(case.jobs, case.machines)
    requests = requests_of(map(delta_of, maker.deltas(case, _DELTAS)), "million")
    with _servers(rig) as (ours, floor, client):
        started = time.perf_counter()
        client.create_schedule("million", instance)
        creation = time.perf_counter() - started
        found = _against_bare(*race((ours, requests), (floor, requests)))
        peak = sum(peak_memory(each.pid) for each in (ours.process, *ours.workers()))
    yield found | {"creation s": creation, "peak MB": peak / 1e6}


_BROKER_OPTIONS: dict[str, Any] = {
    "plain": {},
    "level": {"level": True},
    "balanced": {"balance": ["disk", "network", "replicas"]},
    "full": {},
}


def _filled(schedule: trimtab.Schedule) -> None:
    """Leave no broker a place for one more replica."""
    held = Counter(schedule.get().assignment.values())
    edits = [MachineEdit(id=name, capacity={"replicas": count}) for name, count in held.items()]
    schedule.apply(Delta(edit_machines=edits), time_limit=20)


def row_broker_deltas(rig: Rig) -> Rows:
    """A fifth of the brokers have joined, so the others start right at the cap."""
    with _servers(rig) as (ours, floor, client):
        for jobs, (kind, options) in itertools.product((30_000, 300_000), _BROKER_OPTIONS.items()):
            brokers, rng = jobs // 500, random.Random(kind)
            cluster = resources.busy_brokers(jobs // 3, brokers * 4 // 5, brokers // 5)
            schedule = client.create_schedule(
                kind, cluster.jobs, cluster.machines, cluster.before, **options
            )
            for delta in streams.broker_drift(cluster, rng):
                schedule.apply(delta, time_limit=10)
            if kind == "full":
                _filled(schedule)
            deltas = itertools.islice(streams.broker_deltas(cluster, rng), _DELTAS)
            requests = requests_of(deltas, kind)
            found = _against_bare(*race((ours, requests), (floor, requests)))
            yield {"jobs": jobs, "cluster": kind} | found
            schedule.delete()


def _pods(servers: tuple[Server, Server, trimtab.Client], seed: int) -> dict[str, Any]:
    (ours, floor, client), rng = servers, random.Random(seed)
    cluster: Cluster = streams.pods(1500, rng)
    client.create_schedule(name := f"pods {seed}", cluster.jobs, cluster.machines)
    deltas = streams.pod_deltas(cluster, rng)
    race((ours, requests_of(itertools.islice(deltas, 2 * _DELTAS), name)), ahead=True)
    requests = requests_of(itertools.islice(deltas, 2 * _DELTAS), name)
    side, bare = race((ours, requests), (floor, requests))
    waiting = max(reply.update.waiting_jobs for reply in side.replies)
    return _against_bare(side, bare) | {"most waiting": waiting}


def row_pods(rig: Rig) -> Rows:
    with _servers(rig) as servers:
        for seed in (1, 2):
            yield {"seed": seed} | _pods(servers, seed)
