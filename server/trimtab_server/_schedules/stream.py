"""One StreamDeltas call: deltas are read ahead within a window, and answered as they are stored."""

import asyncio
import time
from collections import deque

import grpc

from trimtab.v1.schedule_pb2 import Delta, StreamDeltasRequest, StreamDeltasResponse, Update

from .._errors import Invalid, OverLimit, Unavailable
from .._metrics import Metrics
from .._requests.handlers import Context
from .._requests.memory import Budget, Lease
from .._requests.wire import ids_of_delta, parse
from .._settings import MIB, Settings
from .._status import REFUSALS, status_of
from .._workers.solver import call_deadline
from .registry import Registry
from .writer import Request

# Reading stops while this much is unanswered, so gRPC's flow control holds the client back.
_WINDOW_DELTAS, _WINDOW_BYTES = 256, 16 * MIB


class DeltaStream:
    def __init__(
        self,
        context: Context,
        registry: Registry,
        metrics: Metrics,
        settings: Settings,
        budget: Budget,
    ) -> None:
        self._budget = budget
        # The leases of the large deltas in hand.
        self._leases: dict[Request, Lease] = {}
        self._context, self._registry, self._metrics = context, registry, metrics
        self._open: set[Request] = set()
        self._replies: deque[tuple[Request, Update | Exception]] = deque()
        self._bytes, self._stopping = 0, False
        self._ready, self._room = asyncio.Event(), asyncio.Event()
        self._reader = asyncio.create_task(self._read(settings))
        self._reader.add_done_callback(lambda _: self._ready.set())

    def stop(self) -> None:
        """Answer the deltas in hand, then end so that the client resumes elsewhere."""
        self._stopping = True
        self._reader.cancel()

    def _reply(self, request: Request, result: Update | Exception) -> None:
        if self._leases and (lease := self._leases.pop(request, None)):
            lease.release()
        self._replies.append((request, result))
        self._ready.set()

    async def _read(self, settings: Settings) -> None:
        deadline = call_deadline(self._context.time_remaining())
        while (data := await self._context.read()) is not grpc.aio.EOF:
            await self._take(data, deadline, settings)
            del data  # A stream may now be idle for hours.
            if len(self._open) == 1:
                # Asking for the next message can wait until this one is on its way to Redis.
                await asyncio.sleep(0)
            if len(self._open) >= _WINDOW_DELTAS or self._bytes > _WINDOW_BYTES:
                await self._wait_for_room(_WINDOW_DELTAS - 1)

    async def _take(self, data: bytes, deadline: float, settings: Settings) -> None:
        message = StreamDeltasRequest()
        try:
            lease = await parse(message, data, settings, self._budget)
        except (Invalid, OverLimit) as error:
            # What is not even framed as a message has no ids to answer to, and ends the stream.
            refused = self._opened(await ids_of_delta(data), 0, deadline)
            return await self._refuse(refused, error.with_traceback(None))
        request = self._opened(message.delta, len(data), deadline)
        if lease:
            self._leases[request] = lease
        try:
            self._registry.submit(request)
        except REFUSALS as error:
            await self._refuse(request, error)

    def _opened(self, delta: Delta, size: int, deadline: float) -> Request:
        self._open.add(request := Request(delta, size, deadline, self._reply, time.monotonic()))
        self._bytes += size
        return request

    async def _refuse(self, request: Request, error: Exception) -> None:
        """The rejection must not overtake the replies to the deltas before it."""
        try:
            await self._wait_for_room(1)
        finally:
            self._reply(request, error)

    async def _wait_for_room(self, most: int) -> None:
        while len(self._open) > most or (self._bytes > _WINDOW_BYTES and len(self._open) > 1):
            self._room.clear()
            await self._room.wait()

    async def serve(self) -> None:
        try:
            while self._open or not self._reader.done():
                if self._replies:
                    await self._write(*self._replies.popleft())
                else:
                    self._ready.clear()
                    await self._ready.wait()
            if self._stopping:
                raise Unavailable("the server is stopping; resend what was not answered")
            self._reader.result()
        finally:
            self._reader.cancel()
            for request in self._open:
                request.withdraw()
            for lease in self._leases.values():
                lease.release()

    async def _write(self, request: Request, result: Update | Exception) -> None:
        delta, code = request.delta, grpc.StatusCode.OK
        response = StreamDeltasResponse(schedule_id=delta.schedule_id, request_id=delta.request_id)
        if isinstance(result, Update):
            response.update.CopyFrom(result)
        else:
            code, response.rejection.message = status_of(result)
            response.rejection.code = code.value[0]
        await self._context.write(response)
        self._metrics.answered("StreamDeltas", code.name, request.received)
        self._open.discard(request)
        self._bytes -= request.size
        self._room.set()
