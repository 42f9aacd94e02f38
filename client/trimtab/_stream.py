"""The client's one delta stream, opened again whenever it breaks."""

import asyncio
import contextlib
import math
import weakref
from typing import NamedTuple

import grpc

from ._connection import Connection, Retry, time_limit_of
from ._errors import ResourceExhausted, TrimtabError, Unavailable, error_for
from ._features import check_features, features_in, fields_beyond, message_limit
from .v1.schedule_pb2 import (
    Delta,
    ListSchedulesRequest,
    Schedule,
    StreamDeltasRequest,
    StreamDeltasResponse,
    Update,
)
from .v1.schedule_pb2_grpc import ScheduleServiceStub

_GREETING_SECONDS, _DELTA_SECONDS, _LOOKUP_SECONDS = 0.2, 1, 5
# A delta this large waits to hear the server's limit, since passing that could end the stream.
_LARGE = 1 << 20


async def all_schedules(connection: Connection) -> list[Schedule]:
    request, found = ListSchedulesRequest(page_size=1000), []
    while True:
        page = await connection.call("ListSchedules", request)
        found += page.schedules
        request.page_token = page.next_page_token
        if not page.next_page_token:
            return found


class _Sent(NamedTuple):
    size: int
    reply: asyncio.Future[StreamDeltasResponse | Exception]


class _Call:
    """One StreamDeltas call. When it ends, each delta still unanswered gets a reason."""

    def __init__(self, channel: grpc.aio.Channel, connection: Connection) -> None:
        self.server, self._address = connection.current, connection.addresses[connection.current]
        self._features: asyncio.Future[frozenset[str]] = asyncio.get_running_loop().create_future()
        self._most_bytes = math.inf
        self._reason: Exception | None = None
        self._outbox: asyncio.Queue[StreamDeltasRequest] = asyncio.Queue()
        self._waiting: dict[tuple[str, str], _Sent] = {}
        self._call = ScheduleServiceStub(channel).StreamDeltas(metadata=connection.metadata)
        self._writer = asyncio.create_task(self._write())
        self.reader = asyncio.create_task(self._read())

    async def _write(self) -> None:
        # The reader learns why a write failed.
        with contextlib.suppress(grpc.aio.AioRpcError, asyncio.InvalidStateError):
            while True:
                await self._call.write(await self._outbox.get())

    async def _read(self) -> None:
        reason: Exception = Unavailable("the stream ended")
        try:
            if features := features_in(greeting := await self._call.initial_metadata()):
                self._most_bytes = message_limit(greeting)
                self._learn(features)
            async for response in self._call:
                self._learn(frozenset())
                sent = self._waiting.get((response.schedule_id, response.request_id))
                if sent and not sent.reply.done():
                    sent.reply.set_result(response)
        except grpc.aio.AioRpcError as error:
            reason = error
        finally:
            self._writer.cancel()
            self._call.cancel()
            self._learn(frozenset())
            self._end(reason)

    def _end(self, reason: Exception) -> None:
        """The unanswered deltas may be stored, so each is resent unless it is to blame."""
        unanswered = [sent for sent in self._waiting.values() if not sent.reply.done()]
        self._reason = reason
        code = reason.code() if isinstance(reason, grpc.aio.AioRpcError) else None
        if code is grpc.StatusCode.RESOURCE_EXHAUSTED:
            # Either the stream was refused, or a message was too large for an older server.
            for sent in sorted(unanswered, key=lambda sent: sent.size)[:-1]:
                sent.reply.set_result(Unavailable("another delta ended the stream"))
        for sent in unanswered:
            if not sent.reply.done():
                sent.reply.set_result(reason)

    def _learn(self, features: frozenset[str]) -> None:
        if not self._features.done():
            self._features.set_result(features)

    async def _check(self, delta: Delta, size: int) -> None:
        if not self._features.done() and (size > _LARGE or any(fields_beyond(delta))):
            # An older server says nothing until it has something to answer.
            if not (await asyncio.wait([self._features], timeout=_GREETING_SECONDS))[0]:
                self._outbox.put_nowait(StreamDeltasRequest())
            await asyncio.shield(self._features)
        if self._reason:
            raise self._reason
        if size > self._most_bytes:
            limit = f"the limit of {self._most_bytes:,} (--max-message-bytes)"
            raise ResourceExhausted(f"{size:,} bytes in a message would pass {limit}")
        if self._features.done():
            check_features(delta, self._features.result(), self._address)

    async def exchange(self, delta: Delta) -> Update:
        request, key = StreamDeltasRequest(delta=delta), (delta.schedule_id, delta.request_id)
        await self._check(delta, size := request.ByteSize())
        self._waiting[key] = sent = _Sent(size, asyncio.get_running_loop().create_future())
        self._outbox.put_nowait(request)
        try:
            response = await sent.reply
        finally:
            del self._waiting[key]
        if isinstance(response, Exception):
            raise response
        if response.HasField("rejection"):
            raise error_for(response.rejection.code, response.rejection.message)
        return response.update


class DeltaStream:
    """Each schedule has one delta in flight, so a resend can never overtake a later delta."""

    def __init__(self, connection: Connection) -> None:
        self._connection = connection
        self._call: _Call | None = None
        self._opening = asyncio.Lock()
        self._turns: weakref.WeakValueDictionary[str, asyncio.Lock] = weakref.WeakValueDictionary()

    async def _open(self) -> _Call:
        async with self._opening:
            call = self._call
            if call is None or call.reader.done() or call.server != self._connection.current:
                self.close()
                call = self._call = _Call(await self._connection.channel(), self._connection)
                # Once the reader has begun, cancelling it is sure to wake those who wait.
                await asyncio.sleep(0)
            return call

    async def send(self, delta: Delta) -> Update:
        """The delta must have a request id, which is what makes a resend safe."""
        retry = Retry(self._connection)
        async with self._turns.setdefault(delta.schedule_id, asyncio.Lock()):
            while True:
                async with retry:
                    call = await self._open()
                    if not call.reader.done():
                        return await self._in_time(call, delta)

    async def _in_time(self, call: _Call, delta: Delta) -> Update:
        work = time_limit_of(
            delta.override_options, time_limit_of(delta.set_options, _DELTA_SECONDS)
        )
        loop, lookups = asyncio.get_running_loop(), list[asyncio.Task[None]]()
        try:
            async with asyncio.timeout(None) as limit:
                overdue = loop.call_later(
                    self._connection.seconds_for(delta.ByteSize(), work),
                    lambda: lookups.append(loop.create_task(self._extend(limit, delta))),
                )
                try:
                    return await call.exchange(delta)
                finally:
                    overdue.cancel()
                    for lookup in lookups:
                        lookup.cancel()
        except TimeoutError:
            call.reader.cancel()
            raise

    async def _extend(self, limit: asyncio.Timeout, delta: Delta) -> None:
        """A reply is overdue, unless the schedule has a long time limit of its own."""
        more = 0.0
        with contextlib.suppress(TrimtabError, TimeoutError):
            async with asyncio.timeout(min(_LOOKUP_SECONDS, self._connection.timeout)):
                for schedule in await all_schedules(self._connection):
                    if schedule.id == delta.schedule_id:
                        more = time_limit_of(schedule.options, 0)
        limit.reschedule(asyncio.get_running_loop().time() + more)

    def close(self) -> None:
        if self._call:
            self._call.reader.cancel()
