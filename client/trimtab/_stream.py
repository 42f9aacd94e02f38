"""The client's one delta stream, opened again whenever it breaks."""

import asyncio
import contextlib
import weakref

import grpc

from ._connection import Connection, Retry
from ._errors import Unavailable, error_for
from ._features import is_from_trimtab, newer_field_in, refuse_newer_fields
from .v1.schedule_pb2 import Delta, StreamDeltasRequest, StreamDeltasResponse, Update
from .v1.schedule_pb2_grpc import ScheduleServiceStub

_GREETING_SECONDS = 0.2


class _Call:
    """One StreamDeltas call. When it ends, each delta still unanswered gets the reason."""

    def __init__(self, channel: grpc.aio.Channel, connection: Connection) -> None:
        self.server, self._address = connection.current, connection.addresses[connection.current]
        self._keeps_rules: asyncio.Future[bool] = asyncio.get_running_loop().create_future()
        self._reason: Exception | None = None
        self._outbox: asyncio.Queue[StreamDeltasRequest] = asyncio.Queue()
        self._waiting: dict[tuple[str, str], asyncio.Future[StreamDeltasResponse | Exception]] = {}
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
            if is_from_trimtab(await self._call.initial_metadata()):
                self._learn(True)
            async for response in self._call:
                self._learn(False)
                future = self._waiting.get((response.schedule_id, response.request_id))
                if future and not future.done():
                    future.set_result(response)
        except grpc.aio.AioRpcError as error:
            # gRPC may report a write that met a dying connection as an internal error.
            if error.code() is not grpc.StatusCode.INTERNAL:
                reason = error
        finally:
            self._writer.cancel()
            self._learn(False)
            self._reason = reason
            self._call.cancel()
            for future in self._waiting.values():
                if not future.done():
                    future.set_result(reason)

    async def _check_server(self, delta: Delta) -> None:
        if not self._keeps_rules.done() and newer_field_in(delta):
            # An older server says nothing until it has something to answer.
            if not (await asyncio.wait([self._keeps_rules], timeout=_GREETING_SECONDS))[0]:
                self._outbox.put_nowait(StreamDeltasRequest())
            await asyncio.shield(self._keeps_rules)
        if self._reason:
            raise self._reason
        if self._keeps_rules.done() and not self._keeps_rules.result():
            refuse_newer_fields(delta, self._address)

    def _learn(self, keeps_rules: bool) -> None:
        if not self._keeps_rules.done():
            self._keeps_rules.set_result(keeps_rules)

    async def exchange(self, delta: Delta) -> Update:
        await self._check_server(delta)
        key = delta.schedule_id, delta.request_id
        self._waiting[key] = future = asyncio.get_running_loop().create_future()
        self._outbox.put_nowait(StreamDeltasRequest(delta=delta))
        try:
            response = await future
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
                    if call.reader.done():
                        continue
                    return await call.exchange(delta)

    def close(self) -> None:
        if self._call:
            self._call.reader.cancel()
