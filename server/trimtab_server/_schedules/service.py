"""ScheduleService: validate, call, translate."""

import asyncio
import base64
import binascii
import contextlib
import time
from collections.abc import AsyncIterator

from trimtab.v1 import schedule_pb2 as pb

from .._errors import Invalid, Unavailable
from .._metrics import Metrics
from .._requests.bulk import Bulk
from .._requests.handlers import FEATURES, Context, answering
from .._requests.memory import Budget
from .._requests.validate import check_id
from .._settings import Settings
from .._store.store import Store
from .._workers.solver import Solver, call_deadline
from .registry import Registry
from .snapshot import read_snapshot
from .stream import DeltaStream
from .writer import Request

_PAGE_SIZE, _LARGEST_PAGE = 100, 1000


class ScheduleService:
    def __init__(
        self, store: Store, solver: Solver, settings: Settings, metrics: Metrics, budget: Budget
    ) -> None:
        self._store, self._settings, self._metrics, self._budget = store, settings, metrics, budget
        self.registry = registry = Registry(store, solver, settings, metrics, budget)
        self._streams: set[DeltaStream] = set()
        self._watchers, self._closed = 0, False
        metrics.gauge("streams", "Open delta streams.", lambda: len(self._streams))
        metrics.gauge("watchers", "Open watches.", lambda: self._watchers)
        metrics.gauge("queued_deltas", "Deltas not yet answered.", lambda: registry.queued)
        metrics.gauge("cached_schedules", "Schedules in memory.", lambda: len(registry))
        metrics.gauge(
            "broken_rules",
            "In all schedules.",
            lambda: sum(each.broken_rules for each in registry.surveyed()),
        )
        metrics.gauge(
            "waiting_jobs",
            "In all schedules.",
            lambda: sum(each.waiting_jobs for each in registry.surveyed()),
        )
        metrics.gauge(
            "moves_under_way",
            "In all schedules.",
            lambda: sum(each.moves_under_way for each in registry.surveyed()),
        )
        metrics.gauge("oldest_move_seconds", "Of the moves under way.", self._age_of_oldest_move)
        metrics.gauge(
            "worst_gap_ratio",
            "How far any schedule is above its bound, at most.",
            lambda: max((each.standing.gap for each in registry.surveyed()), default=0),
        )
        metrics.gauge(
            "uncertified_schedules",
            "Of all schedules.",
            lambda: sum(not each.standing.certified for each in registry.surveyed()),
        )
        metrics.gauge("idle_bytes", "Memory of idle schedules.", lambda: registry.idle_bytes)

    def _age_of_oldest_move(self) -> float:
        now = time.time()
        return now - min(
            (each.oldest_move or now for each in self.registry.surveyed()), default=now
        )

    def close(self) -> None:
        self._closed = True
        self.registry.watches.close()
        for stream in self._streams:
            stream.stop()

    def _name(self, schedule_id: str) -> str:
        check_id(schedule_id, "schedule_id", self._settings)
        return schedule_id

    async def CreateSchedule(
        self, request: pb.CreateScheduleRequest, context: Context, bulk: Bulk
    ) -> pb.CreateScheduleResponse:
        async with answering(context, self._metrics, "CreateSchedule"):
            self._name(request.schedule_id)
            deadline = call_deadline(context.time_remaining())
            return await self.registry.create(request, bulk, deadline)

    async def GetSchedule(self, request: pb.GetScheduleRequest, context: Context) -> bytes:
        async with answering(context, self._metrics, "GetSchedule"):
            keys = self._store.keys(self._name(request.schedule_id))
            number = pb.GetScheduleResponse.SCHEDULE_FIELD_NUMBER
            _, data, lease = await read_snapshot(self._store, self._budget, keys, number)
            context.add_done_callback(lambda _: lease.release())  # type: ignore[arg-type]
            return data

    async def ListSchedules(
        self, request: pb.ListSchedulesRequest, context: Context
    ) -> pb.ListSchedulesResponse:
        async with answering(context, self._metrics, "ListSchedules"):
            if request.page_size < 0:
                raise Invalid(f"page_size must not be negative, not {request.page_size}")
            size = min(request.page_size or _PAGE_SIZE, _LARGEST_PAGE)
            found = await self._store.summaries(_id_in(request.page_token), size + 1)
            token = _token_for(found[size - 1].id) if len(found) > size else ""
            return pb.ListSchedulesResponse(schedules=found[:size], next_page_token=token)

    async def DeleteSchedule(
        self, request: pb.DeleteScheduleRequest, context: Context
    ) -> pb.DeleteScheduleResponse:
        async with answering(context, self._metrics, "DeleteSchedule"):
            await self.registry.delete(self._name(request.schedule_id))
            return pb.DeleteScheduleResponse()

    async def ApplyDelta(
        self, request: pb.ApplyDeltaRequest, context: Context
    ) -> pb.ApplyDeltaResponse:
        async with answering(context, self._metrics, "ApplyDelta"):
            reply: asyncio.Future[pb.Update | Exception] = asyncio.Future()
            queued = Request(
                request.delta,
                request.ByteSize(),
                call_deadline(context.time_remaining()),
                lambda _, result: reply.set_result(result),
                time.monotonic(),
            )
            self.registry.submit(queued)
            try:
                result = await asyncio.shield(reply)
            finally:
                queued.withdraw()
            if isinstance(result, Exception):
                raise result
            return pb.ApplyDeltaResponse(update=result)

    async def StreamDeltas(self, requests: AsyncIterator[bytes], context: Context) -> None:
        async with answering(context, self._metrics, "StreamDeltas (whole)"):
            context.set_trailing_metadata(FEATURES)
            limit = "trimtab-max-message-bytes", str(self._settings.max_message_bytes)
            await context.send_initial_metadata((*FEATURES, limit))
            if self._closed:
                raise Unavailable("the server is stopping")
            self._settings.enforce("max_streams", len(self._streams) + 1, "open streams")
            stream = DeltaStream(
                context, self.registry, self._metrics, self._settings, self._budget
            )
            self._streams.add(stream)
            try:
                await stream.serve()
            finally:
                self._streams.discard(stream)

    async def WatchSchedule(self, request: pb.WatchScheduleRequest, context: Context) -> None:
        async with answering(context, self._metrics, "WatchSchedule"):
            self._name(request.schedule_id)
            if request.after_revision < 0:
                raise Invalid(f"after_revision must not be negative, not {request.after_revision}")
            self._settings.enforce("max_watchers", self._watchers + 1, "open watches")
            self._watchers += 1
            try:
                keys = self._store.keys(request.schedule_id)
                head = (await self._store.read(keys, -1, "")).head
                kept = f"{await self._store.oldest_kept(keys)}-{head.revision}"
                # This tells a client that has nothing to catch up on that its watch is open.
                await context.send_initial_metadata(
                    (("trimtab-watch", "open"), ("trimtab-history", kept))
                )
                events = self.registry.watches.events(request, head.uid)
                async with contextlib.aclosing(events):
                    async for event in events:
                        await context.write(event)
                        del event
            finally:
                self._watchers -= 1


def _token_for(schedule_id: str) -> str:
    return base64.urlsafe_b64encode(b">" + schedule_id.encode()).decode()


def _id_in(token: str) -> str:
    try:
        schedule_id = base64.urlsafe_b64decode(token)[1:].decode()
    except (binascii.Error, ValueError):
        schedule_id = ""
    if token and token != _token_for(schedule_id):
        raise Invalid("page_token is not one that ListSchedules gave out")
    return schedule_id
