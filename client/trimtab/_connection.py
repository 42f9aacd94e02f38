"""Channels to several servers, and trying again across them."""

import asyncio
import random
import time
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import grpc

from ._errors import InvalidArgument, TrimtabError, Unavailable, error_for
from ._features import is_from_trimtab, newer_field_in, refuse_newer_fields
from .v1.schedule_pb2 import CreateScheduleResponse, ListSchedulesRequest

DEFAULT_ADDRESS = "127.0.0.1:50051"
_CONNECT_SECONDS = 3
_PROBE = ListSchedulesRequest(page_size=1)

CHANNEL_OPTIONS = (
    ("grpc.max_receive_message_length", -1),
    ("grpc.keepalive_time_ms", 20_000),
    ("grpc.keepalive_timeout_ms", 10_000),
    ("grpc.http2.ping_timeout_ms", 10_000),
    ("grpc.http2.max_pings_without_data", 0),
    ("grpc.initial_reconnect_backoff_ms", 100),
    ("grpc.max_reconnect_backoff_ms", 1000),
    ("grpc.use_local_subchannel_pool", 1),
)


@dataclass(frozen=True, kw_only=True)
class Tls:
    """Paths of PEM files: the CA (else the system's), and for mutual TLS the client's own."""

    ca: str | Path | None = None
    cert: str | Path | None = None
    key: str | Path | None = None

    def _credentials(self) -> grpc.ChannelCredentials:
        if bool(self.cert) != bool(self.key):
            raise InvalidArgument("a client certificate and its key must be given together")
        try:
            files = [Path(p).read_bytes() if p else None for p in (self.ca, self.key, self.cert)]
        except OSError as error:
            raise InvalidArgument(f"cannot read {error.filename}: {error.strerror}") from None
        return grpc.ssl_channel_credentials(*files)


def translated(error: grpc.aio.AioRpcError) -> TrimtabError:
    return error_for(error.code().value[0], error.details() or error.code().name)


class Connection:
    def __init__(
        self, addresses: str | Sequence[str], token: str | None, tls: Tls | None, patience: float
    ) -> None:
        listed = addresses.split(",") if isinstance(addresses, str) else addresses
        self.addresses = [address.strip() for address in listed if address.strip()]
        if not self.addresses:
            raise InvalidArgument("no server address is given")
        if token and not (token.isascii() and token.isprintable()):
            raise InvalidArgument("a token must be printable ASCII")
        self.metadata = (("authorization", f"Bearer {token}"),) if token else ()
        self.patience, self.current, self.closed = patience, 0, False
        self._credentials = tls._credentials() if tls else None
        self._channels: dict[str, grpc.aio.Channel] = {}

    async def channel(self) -> grpc.aio.Channel:
        """The current server's. One that is silent, and does not refuse, must not hold us long."""
        if self.closed:
            raise TrimtabError("the client is closed")
        address = self.addresses[self.current]
        if (channel := self._channels.get(address)) is None:
            channel = self._channels[address] = (
                grpc.aio.secure_channel(address, self._credentials, CHANNEL_OPTIONS)
                if self._credentials
                else grpc.aio.insecure_channel(address, CHANNEL_OPTIONS)
            )
        undecided = grpc.ChannelConnectivity.IDLE, grpc.ChannelConnectivity.CONNECTING
        try:
            async with asyncio.timeout(_CONNECT_SECONDS):
                while (state := channel.get_state(try_to_connect=True)) in undecided:
                    await channel.wait_for_state_change(state)
        except TimeoutError:
            raise Unavailable("the connection timed out") from None
        return channel

    async def call(self, stub: Any, method: str, request: Any, retry: "Retry | None" = None) -> Any:
        retry = retry or Retry(self)
        while True:
            async with retry:
                service, address = stub(await self.channel()), self.addresses[self.current]
                if method == "CreateSchedule" and newer_field_in(request):
                    # An older server would store what it cannot honour, so it is asked first.
                    await self._send(service.ListSchedules, _PROBE, request, address)
                return await self._send(getattr(service, method), request, request, address)

    async def _send(self, send: Any, message: Any, request: Any, address: str) -> Any:
        """The server that answers `message` must be one that knows every field of `request`."""
        call = send(message, metadata=self.metadata)
        reply = await call
        if not is_from_trimtab(await call.trailing_metadata()):
            made = isinstance(reply, CreateScheduleResponse)
            refuse_newer_fields(request, address, ", and delete the schedule that it made" * made)
        return reply

    async def close(self) -> None:
        self.closed = True
        for channel in self._channels.values():
            await channel.close()


class Retry:
    """Wraps one attempt. If the server was unavailable, it moves to the next, waits, and ends
    quietly, so that the caller's loop goes round; once out of patience it raises."""

    def __init__(self, connection: Connection) -> None:
        self._connection, self.failures, self._since = connection, 0, 0.0

    def reset(self) -> None:
        self.failures = 0

    async def __aenter__(self) -> None:
        self._tried = self._connection.current

    async def __aexit__(self, kind: Any, error: BaseException | None, traceback: Any) -> bool:
        connection, count = self._connection, len(self._connection.addresses)
        if isinstance(error, grpc.aio.AioRpcError):
            # A server that stops or dies mid-call may be reported as a cancellation.
            cut_off = error.code() is grpc.StatusCode.CANCELLED
            if not cut_off and error.code() is not grpc.StatusCode.UNAVAILABLE:
                raise translated(error) from None
            cause = error.details()
        elif isinstance(error, Unavailable):
            cause = str(error)
        else:
            return False
        self._since = self._since if self.failures else time.monotonic()
        self.failures += 1
        if connection.current == self._tried:
            connection.current = (self._tried + 1) % count
        if self.failures >= count and time.monotonic() - self._since >= connection.patience:
            raise Unavailable(f"{', '.join(connection.addresses)}: {cause}") from None
        if self.failures % count == 0:
            pause = min(1.0, 0.02 * 2 ** min(self.failures // count, 10))
            await asyncio.sleep(pause * random.uniform(0.5, 1))
        return True
