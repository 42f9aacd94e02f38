"""The claim to be a schedule's one runner."""

import asyncio
import contextlib
import os
import socket
import time
import uuid
from datetime import timedelta

from ._connection import Connection
from ._errors import Conflict, TrimtabError
from .v1.motion_pb2 import ClaimScheduleRequest, ClaimScheduleResponse

_RENEWALS_IN_A_LEASE = 3
_LONGEST_PAUSE_SECONDS, _RELEASE_SECONDS = 0.5, 2.0


class Lease:
    def __init__(self, connection: Connection, schedule_id: str, seconds: float) -> None:
        self._connection, self._id, self._seconds = connection, schedule_id, seconds
        self._name = f"{socket.gethostname()}:{os.getpid()}:{uuid.uuid4().hex[:8]}"
        self._valid_until = 0.0
        self._renewed = asyncio.Event()

    async def _ask(self, seconds: float, renewal: bool) -> ClaimScheduleResponse:
        request = ClaimScheduleRequest(schedule_id=self._id, runner=self._name, renewal=renewal)
        request.lease.FromTimedelta(timedelta(seconds=seconds))
        asked = time.monotonic()
        reply: ClaimScheduleResponse = await self._connection.call("ClaimSchedule", request)
        if reply.runner == self._name:
            # Counted from the asking, so that it ends here no later than on the server.
            self._valid_until = asked + seconds
            self._renewed.set()
        return reply

    async def try_to_take(self) -> ClaimScheduleResponse | None:
        """Returns the other runner's claim, if that is in the way."""
        reply = await self._ask(self._seconds, renewal=False)
        if reply.runner == self._name:
            return None
        await asyncio.sleep(min(reply.time_left.ToNanoseconds() / 1e9, _LONGEST_PAUSE_SECONDS))
        return reply

    async def take(self) -> None:
        """Wait out a runner that has died. One that renews its claim is alive."""
        first_end = None
        while True:
            asked = time.monotonic()
            if (other := await self.try_to_take()) is None:
                return
            end = other.time_left.ToNanoseconds() / 1e9
            first_end = first_end or time.monotonic() + end
            if asked + end > first_end:
                raise Conflict(
                    f"schedule {self._id!r} has a runner already, {other.runner}:"
                    " stop that one, or give standby=True to wait for it"
                )

    async def keep(self) -> None:
        """Renew it for ever. Raises Conflict if another runner has had the schedule meanwhile."""
        while True:
            await asyncio.sleep(self._seconds / _RENEWALS_IN_A_LEASE)
            if (runner := (await self._ask(self._seconds, renewal=True)).runner) != self._name:
                raise Conflict(
                    f"schedule {self._id!r} was taken over by {runner}, since this runner did not"
                    f" reach the server for {self._seconds:g} s"
                )

    async def wait_until_valid(self) -> None:
        while time.monotonic() >= self._valid_until:
            self._renewed.clear()
            await self._renewed.wait()

    async def release(self) -> None:
        """If the server cannot be told, the claim runs out by itself."""
        with contextlib.suppress(TrimtabError, TimeoutError):
            async with asyncio.timeout(_RELEASE_SECONDS):
                await self._ask(0, renewal=True)
