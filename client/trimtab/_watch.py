"""A watch that resumes by itself, and the copy of the schedule that it keeps."""

import asyncio
from dataclasses import dataclass, field
from typing import Any, Self

import grpc

from ._connection import Connection, Retry
from ._errors import NotFound, Unavailable
from ._messages import build
from ._reports import SIZES, columns_in
from .v1.model_pb2 import Certificate, Job, Machine, Move, Options
from .v1.schedule_pb2 import (
    Delta,
    LoadReport,
    Revision,
    Schedule,
    Update,
    WatchScheduleRequest,
    WatchScheduleResponse,
)
from .v1.schedule_pb2_grpc import ScheduleServiceStub


def is_paced(update: Update) -> bool:
    """Whether its moves are under way until they are confirmed."""
    return "pace" in update.certificate.steps


@dataclass
class Mirror:
    """The schedule as of the last event."""

    uid: str = ""
    revision: int = 0
    jobs: dict[str, Job] = field(default_factory=dict)
    machines: dict[str, Machine] = field(default_factory=dict)
    assignment: dict[str, str] = field(default_factory=dict)
    options: Options = field(default_factory=Options)
    certificate: Certificate = field(default_factory=Certificate)
    # With `confirm_moves`, by job id. `assignment` has these jobs where they are going.
    under_way: dict[str, Move] = field(default_factory=dict)

    def _reset(self, schedule: Schedule) -> None:
        self.uid, self.revision = schedule.uid, schedule.revision
        self.jobs = {job.id: job for job in schedule.instance.jobs}
        self.machines = {machine.id: machine for machine in schedule.instance.machines}
        self.assignment = dict(schedule.assignment)
        self.options, self.certificate = schedule.options, schedule.certificate
        self.under_way = {move.job_id: move for move in schedule.under_way}

    def _take_figures(self, report: LoadReport) -> None:
        """On copies, since each job is a part of an event that the caller may have kept."""
        for job in self.jobs.keys() & set(report.job_ids):
            self.jobs[job] = Job.FromString(self.jobs[job].SerializeToString())
        for name, figures, _ in columns_in(report):
            for job in figures.keys() & self.jobs.keys():
                if name == SIZES:
                    self.jobs[job].size = figures[job]
                else:
                    self.jobs[job].demand[name] = figures[job]

    def _advance(self, delta: Delta, update: Update) -> None:
        self.revision, self.certificate = update.revision, update.certificate
        if delta.HasField("set_options"):
            self.options = delta.set_options
        self.jobs.update((job.id, job) for job in delta.upsert_jobs)
        self.machines.update((machine.id, machine) for machine in delta.upsert_machines)
        for name in delta.remove_machines:
            self.machines.pop(name, None)
        for name in delta.remove_jobs:
            self.jobs.pop(name, None)
        if delta.HasField("report"):
            self._take_figures(delta.report)
        moves = ((move.job_id, move.to_machine) for move in update.moves)
        for job, machine in (
            *((j, "") for j in delta.remove_jobs),
            *delta.placements.items(),
            *moves,
        ):
            if machine:
                self.assignment[job] = machine
            else:
                self.assignment.pop(job, None)

    def _track_moves(self, revision: Revision) -> None:
        delta, under_way = revision.delta, self.under_way
        for job, machine in revision.sent.placements.items():
            if job in under_way and under_way[job].to_machine == machine:
                del under_way[job]
        for job in (*delta.placements, *delta.remove_jobs):
            under_way.pop(job, None)
        if removed := set(delta.remove_machines):
            for move in under_way.values():
                move.forced |= move.from_machine in removed
        if is_paced(revision.update):
            for move in (move for move in revision.update.moves if move.to_machine):
                under_way[move.job_id] = Move.FromString(move.SerializeToString())


class AsyncWatch:
    """Yields each event once, after `mirror` has taken it in.

    The first is a snapshot, and so is any that follows a gap or a store that went back.
    Raises NotFound when the schedule is deleted.

    A watch that starts `after` a revision has no snapshot while the history reaches back that far.
    Until one comes, its mirror has only what has changed since.
    """

    def __init__(self, connection: Connection, schedule_id: str, after: int = 0) -> None:
        self.mirror = Mirror()
        self._connection = connection
        self._request = build(WatchScheduleRequest, schedule_id=schedule_id, after_revision=after)
        self._call: Any = None
        self._closed = False

    def __aiter__(self) -> Self:
        return self

    async def __anext__(self) -> WatchScheduleResponse:
        retry = Retry(self._connection)
        while not self._closed:
            async with retry:
                if (event := await self._read(retry)) is not None:
                    return self._take(event)
        raise StopAsyncIteration

    async def _read(self, retry: Retry) -> WatchScheduleResponse | None:
        try:
            if self._call is None:
                stub = ScheduleServiceStub(await self._connection.channel())
                self._call = stub.WatchSchedule(self._request, metadata=self._connection.metadata)
                async with asyncio.timeout(self._connection.timeout):
                    opened = await self._call.initial_metadata()
                if opened.get("trimtab-watch"):
                    retry.reset()
            if (event := await self._call.read()) is grpc.aio.EOF:
                raise Unavailable("the watch ended")
        except BaseException:
            self._hang_up()
            if self._closed:
                return None
            raise
        return event

    def _take(self, event: WatchScheduleResponse) -> WatchScheduleResponse:
        mirror, request = self.mirror, self._request
        if event.HasField("revision"):
            mirror._advance(event.revision.delta, event.revision.update)
            mirror._track_moves(event.revision)
        elif mirror.uid in ("", event.snapshot.uid):
            mirror._reset(event.snapshot)
        else:
            self.close()
            raise NotFound(f"schedule {request.schedule_id!r} was deleted, and its id used again")
        request.uid = mirror.uid
        request.after_revision = mirror.revision
        request.stamp = event.stamp
        return event

    def _hang_up(self) -> None:
        if self._call is not None:
            self._call.cancel()
        self._call = None

    def close(self) -> None:
        self._closed = True
        self._hang_up()

    def __del__(self) -> None:
        self._hang_up()
