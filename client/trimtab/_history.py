"""A schedule's past revisions, read by a watch that ends at the present."""

import asyncio
from collections.abc import Iterator

from ._async import AsyncSchedule
from ._connection import Retry
from ._errors import FailedPrecondition
from ._sync import Schedule, Watch
from ._watch import Mirror
from .v1 import schedule_pb2 as pb
from .v1.schedule_pb2 import Revision, WatchScheduleRequest
from .v1.schedule_pb2_grpc import ScheduleServiceStub

_HEADER = "trimtab-history"


class _Bookmark(Mirror):
    """Only what a watch needs in order to resume."""

    def _reset(self, schedule: pb.Schedule) -> None:
        self.uid, self.revision = schedule.uid, schedule.revision

    def _advance(self, delta: pb.Delta, update: pb.Update) -> None:
        self.revision = update.revision

    def _track_moves(self, revision: Revision) -> None:
        pass


def events_of(schedule: Schedule, after: int = 0) -> Watch:
    """A watch that keeps no copy of the schedule."""
    watch = schedule._inner.watch(after)
    watch.mirror = _Bookmark()
    return Watch(schedule._loop, watch)


async def _kept(schedule: AsyncSchedule) -> range:
    """A server says so as a watch opens."""
    connection, request = schedule._connection, WatchScheduleRequest(schedule_id=schedule.id)
    request.after_revision, retry = 1, Retry(connection)
    while True:
        async with retry, asyncio.timeout(connection.timeout):
            stub = ScheduleServiceStub(await connection.channel())
            call = stub.WatchSchedule(request, metadata=connection.metadata)
            try:
                opened = await call.initial_metadata()
                if not opened.get("trimtab-watch"):
                    await call.read()  # It raises the server's refusal, if that is what this is.
            finally:
                call.cancel()
            if not (kept := opened.get(_HEADER)):
                raise FailedPrecondition("the server is too old to list a history: upgrade it")
            first, last = map(int, str(kept).split("-"))
            return range(first, last + 1)


def kept_revisions(schedule: Schedule) -> range:
    return schedule._loop.run(_kept(schedule._inner))


def revisions_in(schedule: Schedule, wanted: range) -> Iterator[Revision]:
    """If the oldest are trimmed away meanwhile, it goes on from the oldest that is left."""
    while wanted:
        watch = events_of(schedule, after=wanted.start - 1)
        try:
            while wanted and (event := next(watch)).HasField("revision"):
                wanted = wanted[1:]
                yield event.revision
        finally:
            watch.close()
        if wanted:
            kept = kept_revisions(schedule)
            wanted = range(max(kept.start, wanted.start + 1), min(kept.stop, wanted.stop))
