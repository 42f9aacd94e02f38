"""`load`: a load tester that drives a server through the generated stubs."""

import asyncio
import contextlib
import json
import random
import sys
import time
import uuid
from array import array
from collections import Counter, deque
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import click
import grpc

from .._cli_shared import options
from .._cli_shared.options import Flags
from .._cli_shared.terminal import print_table, progress
from .._connection import Connection
from .._messages import machines_of, spreads_of
from .._watch import Mirror
from ..v1 import schedule_pb2 as pb
from ..v1.model_pb2 import Balance, Instance, Job, Machine
from ..v1.schedule_pb2_grpc import ScheduleServiceStub

_PERCENTILES = {"p50": 0.5, "p90": 0.9, "p99": 0.99, "p99.9": 0.999, "max": 1.0}
# How long replies may take after the last delta is due.
_DRAIN_SECONDS = 60
# With rules, the zones, and the memory for each job, whose mean size is half the largest.
_ZONES, _LARGEST, _ROOM = 3, 100, 65
# With balance, jobs have no size, and demand these.
_RESOURCES = ("cpu", "memory", "io")


def _job(workload: str, name: str, place: int, size: int) -> Job:
    """With rules, each three places among a stream's jobs hold one group's replicas."""
    if workload == "balance":
        draw = random.Random(f"{name} {size}")
        demand = {resource: draw.randint(1, _LARGEST) for resource in _RESOURCES}
        return Job(id=name, size=0, demand=demand)
    if workload != "rules":
        return Job(id=name, size=size)
    group = f"{name.partition('-')[0]}-g{place // _ZONES}"
    return Job(id=name, size=size, demand={"memory": size}, spread=spreads_of(group, ["zone"]))


def _machines(workload: str, count: int, jobs: int) -> list[Machine]:
    machines = machines_of(count)
    for k, machine in enumerate(machines):
        room = _LARGEST + _ROOM * jobs / count
        if workload == "rules":
            machine.labels["zone"], machine.capacity["memory"] = f"z{k % _ZONES}", room
        elif workload == "balance":
            machine.capacity.update(dict.fromkeys(_RESOURCES, room))
    return machines


def _deltas(workload: str, owner: str, jobs: list[str], rng: random.Random) -> Iterator[pb.Delta]:
    """Endless changes to one stream's own jobs, which stay about as many."""
    serial, joined = 0, False
    while True:
        serial += 1
        k, size = rng.randrange(len(jobs)), rng.randint(1, _LARGEST)
        if workload == "machines" and serial % 20 == 0:
            joined = not joined
            spare = Machine(id=f"spare-{owner}")
            yield (
                pb.Delta(upsert_machines=[spare])
                if joined
                else pb.Delta(remove_machines=[spare.id])
            )
        elif workload == "resize" or serial % 2:
            yield pb.Delta(upsert_jobs=[_job(workload, jobs[k], k, size)])
        else:
            yield pb.Delta(remove_jobs=[jobs[k]])
            jobs[k] = f"{owner}-n{serial}"
            yield pb.Delta(upsert_jobs=[_job(workload, jobs[k], k, size)])


@dataclass
class _Target:
    """A schedule under load. Its streams' replies are put in order of revision."""

    name: str
    mirror: Mirror = field(default_factory=Mirror)
    early: dict[int, tuple[pb.Delta, pb.Update]] = field(default_factory=dict)

    def take(self, delta: pb.Delta, update: pb.Update) -> None:
        self.early[update.revision] = delta, update
        while self.mirror.revision + 1 in self.early:
            self.mirror._advance(*self.early.pop(self.mirror.revision + 1))

    def agrees_with(self, schedule: pb.Schedule) -> bool:
        stored = Mirror()
        stored._reset(schedule)
        return not self.early and stored == self.mirror


class _Load:
    def __init__(self, flags: Flags) -> None:
        self._flags, self._rng = flags, random.Random(flags["seed"])
        self._latencies, self._errors, self._certified = array("d"), Counter[str](), 0

    def _connect(self, k: int) -> Connection:
        connection = options.connection_of(self._flags)
        connection.current = k % len(connection.addresses)
        return connection

    async def _drive(
        self, k: int, target: _Target, jobs: list[str], link: Connection, start: float
    ) -> None:
        flags, unanswered = self._flags, deque[tuple[pb.Delta, float]]()
        call = ScheduleServiceStub(await link.channel()).StreamDeltas(metadata=link.metadata)
        deltas = _deltas(flags["workload"], f"s{k}", jobs, random.Random(self._rng.random()))
        rate, answered = flags["rate"], asyncio.Event()

        async def send() -> None:
            for serial, delta in enumerate(deltas):
                # With a rate, a delta is due at its time however late the server is running.
                due = start + (k + serial * flags["streams"]) / rate if rate else time.monotonic()
                if due >= start + flags["duration"]:
                    break
                await asyncio.sleep(due - time.monotonic())
                delta.schedule_id, delta.request_id = target.name, f"{k}-{serial}"
                unanswered.append((delta, due))
                answered.clear()
                await call.write(pb.StreamDeltasRequest(delta=delta))
                if not rate:
                    await answered.wait()
            await call.done_writing()

        sender = asyncio.create_task(send())
        try:
            async with asyncio.timeout(flags["duration"] + _DRAIN_SECONDS):
                async for response in call:
                    delta, due = unanswered.popleft()
                    answered.set()
                    if response.HasField("rejection"):
                        self._errors[response.rejection.message] += 1
                        continue
                    self._latencies.append(time.monotonic() - due)
                    self._certified += response.update.certificate.certified
                    target.take(delta, response.update)
        except grpc.aio.AioRpcError as error:
            self._errors[f"{error.code().name}: {error.details()}"] += 1
        except TimeoutError:
            self._errors[f"the server was over {_DRAIN_SECONDS} s behind"] += 1
        finally:
            sender.cancel()
            await asyncio.gather(sender, return_exceptions=True)

    async def run(self) -> dict[str, Any]:
        flags, prefix = self._flags, f"load-{uuid.uuid4().hex[:12]}"
        count = min(flags["schedules"] or flags["streams"], flags["streams"])
        targets = [_Target(f"{prefix}-{k}") for k in range(count)]
        each = max(1, flags["jobs"] * count // flags["streams"])
        owned = [[f"s{k}-j{j}" for j in range(each)] for k in range(flags["streams"])]
        links = [self._connect(k) for k in range(flags["streams"])]
        call = links[0].call

        async def get(target: _Target) -> pb.Schedule:
            return (
                await call("GetSchedule", pb.GetScheduleRequest(schedule_id=target.name))
            ).schedule

        async with contextlib.AsyncExitStack() as cleanup:
            for link in links:
                cleanup.push_async_callback(link.close)
            for k, target in enumerate(targets):
                jobs = [
                    _job(flags["workload"], j, place, self._rng.randint(1, _LARGEST))
                    for own in owned[k::count]
                    for place, j in enumerate(own)
                ]
                instance = Instance(
                    jobs=jobs, machines=_machines(flags["workload"], flags["machines"], len(jobs))
                )
                request = pb.CreateScheduleRequest(schedule_id=target.name, instance=instance)
                if flags["workload"] == "balance":
                    request.options.balance.extend(Balance(resource=name) for name in _RESOURCES)
                await call("CreateSchedule", request)
                cleanup.push_async_callback(
                    call, "DeleteSchedule", pb.DeleteScheduleRequest(schedule_id=target.name)
                )
                target.mirror._reset(await get(target))
            await asyncio.gather(*(link.channel() for link in links))
            start = time.monotonic()
            await asyncio.gather(
                *(
                    self._drive(k, targets[k % count], owned[k], link, start)
                    for k, link in enumerate(links)
                )
            )
            seconds = time.monotonic() - start
            agreed = all([target.agrees_with(await get(target)) for target in targets])
        ordered = sorted(self._latencies)
        return {
            "streams": flags["streams"],
            "deltas": len(ordered),
            "seconds": round(seconds, 3),
            "deltas_per_second": round(len(ordered) / seconds, 1),
            "latency_ms": {
                name: round(1000 * ordered[int(share * (len(ordered) - 1))], 3)
                for name, share in _PERCENTILES.items()
                if ordered
            },
            "certified": self._certified,
            "errors": dict(self._errors),
            "mirror_matches": agreed,
        }


def _count(name: str, default: int | None, help: str) -> options.Decorator:
    return click.option(name, type=click.IntRange(1), default=default, show_default=True, help=help)


@click.command()
@_count("--streams", 10, "Open streams, each on its own connection.")
@_count("--schedules", None, "Schedules that the streams share; one each if not given.")
@_count("--jobs", 1000, "Jobs in a schedule.")
@_count("--machines", 20, "Machines in a schedule.")
@click.option(
    "--rate",
    type=click.FloatRange(0, 1e6),
    default=500,
    show_default=True,
    help="Deltas a second over all streams; with 0, each waits for its last reply.",
)
@click.option(
    "--duration", type=click.FloatRange(0.01, 1e7), default=10, show_default=True, help="Seconds."
)
@click.option(
    "--workload",
    type=click.Choice(["churn", "resize", "machines", "rules", "balance"]),
    default="churn",
    show_default=True,
)
@click.option("--seed", type=int, default=0)
@click.option("--json", "as_json", is_flag=True, help="Print the figures as JSON.")
@options.connection_flags
def load(**flags: Any) -> None:
    """Load a running server, on schedules of its own, and check its answers add up.

    Latency counts from when each delta was due, so a stall shows in every delta it delays.
    """
    with progress(f"Loading the server for {flags['duration']:g} s"):
        found = asyncio.run(_Load(flags).run())
    if flags["as_json"]:
        click.echo(json.dumps(found, indent=2))
    else:
        rows = {
            "deltas": "{deltas:,} on {streams:,} streams in {seconds:.1f} s".format_map(found),
            "throughput": f"{found['deltas_per_second']:,.0f} a second",
            "latency (ms)": "  ".join(
                f"{name} {ms:.2f}" for name, ms in found["latency_ms"].items()
            ),
            "certified": f"{found['certified']:,}",
            "errors": "; ".join(f"{n} x {text!r}" for text, n in found["errors"].items()) or "none",
            "mirror": "matches the server"
            if found["mirror_matches"]
            else "DIFFERS from the server",
        }
        print_table(rows.items(), "<<")
    if found["errors"] or not found["mirror_matches"]:
        sys.exit(1)
