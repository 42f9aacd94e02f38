"""Channels to several servers, and trying again across them."""

import asyncio
import random
import re
import time
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import grpc
from google.protobuf.message_factory import GetMessageClass

from ._errors import FailedPrecondition, InvalidArgument, TrimtabError, Unavailable, error_for
from ._features import FIXED_EFFORT, RULES, check_features, features_in, fields_beyond
from .v1.model_pb2 import Options
from .v1.schedule_pb2 import ListSchedulesRequest
from .v1.schedule_pb2_grpc import ScheduleServiceStub

DEFAULT_ADDRESS = "127.0.0.1:50051"
DEFAULT_TIMEOUT = 30.0
# What gRPC puts before the cause of a failure to connect.
_GRPC_PREAMBLE = re.compile(r"^failed to connect to all addresses; last error: \w+: (\S+:\S+: )?")
_CONNECT_SECONDS = 3
_PROBE = ListSchedulesRequest(page_size=1)
# What the work itself may take: a solve with no time limit set, or with a fixed effort; reading
# back a schedule of any size; and each byte of a request.
_SOLVE_SECONDS, _FIXED_EFFORT_SECONDS, _READING_SECONDS, _BYTE_SECONDS = 10, 600, 60, 5e-6
_NO_ANSWER = (
    grpc.StatusCode.UNAVAILABLE,
    grpc.StatusCode.DEADLINE_EXCEEDED,
    # A server that stops or dies mid-call may be reported as a cancellation.
    grpc.StatusCode.CANCELLED,
)
_CUT_BY_A_PROXY = (grpc.StatusCode.INTERNAL, grpc.StatusCode.UNKNOWN)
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


def time_limit_of(options: Options, default: float) -> float:
    limit = options.time_limit
    return max(0, limit.seconds + 1) if options.HasField("time_limit") else default


def _work_of(method: str, request: Any) -> float:
    if hasattr(request, "options"):
        return time_limit_of(request.options, _SOLVE_SECONDS)
    return _READING_SECONDS if method in ("GetSchedule", "GetBacklog") else 0


def _rpc(channel: grpc.aio.Channel, method: str, request: Any) -> Any:
    """As a stub's method, but given bytes, so that a large request is serialized only once."""
    (service,) = request.DESCRIPTOR.file.services_by_name.values()
    reply = GetMessageClass(service.methods_by_name[method].output_type)
    return channel.unary_unary(f"/{service.full_name}/{method}", None, reply.FromString)


async def _answer(call: grpc.aio.UnaryUnaryCall) -> tuple[Any, frozenset[str]]:
    """The reply, and the features of the server that it came from."""
    return await call, features_in(await call.trailing_metadata())


def _is_no_answer(error: grpc.aio.AioRpcError) -> bool:
    cut = error.code() in _CUT_BY_A_PROXY and not features_in(error.trailing_metadata())
    return cut or error.code() in _NO_ANSWER


class Connection:
    def __init__(
        self,
        addresses: str | Sequence[str],
        token: str | None,
        tls: Tls | None,
        patience: float,
        timeout: float = DEFAULT_TIMEOUT,
    ) -> None:
        if not timeout > 0:
            raise InvalidArgument(f"timeout must be more than 0, not {timeout}")
        listed = addresses.split(",") if isinstance(addresses, str) else addresses
        self.addresses = [address.strip() for address in listed if address.strip()]
        if not self.addresses:
            raise InvalidArgument("no server address is given")
        if token and not (token.isascii() and token.isprintable()):
            raise InvalidArgument("a token must be printable ASCII")
        self.metadata: tuple[tuple[str, str], ...] = (
            (("authorization", f"Bearer {token}"),) if token else ()
        )
        self.patience, self.current, self.closed = patience, 0, False
        self.timeout = min(timeout, 1e8)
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

    def seconds_for(self, size: int, work: float) -> float:
        """How long to wait for a reply to so many bytes, if the work on them may take so long."""
        return self.timeout + work + _BYTE_SECONDS * size

    async def call(
        self,
        method: str,
        request: Any,
        retry: "Retry | None" = None,
        fixed_effort: bool = False,
    ) -> Any:
        retry, metadata = retry or Retry(self), self.metadata + (FIXED_EFFORT,) * fixed_effort
        work = _FIXED_EFFORT_SECONDS if fixed_effort else _work_of(method, request)
        data = request.SerializeToString()
        seconds = self.seconds_for(len(data), work)
        while True:
            async with retry:
                channel, address = await self.channel(), self.addresses[self.current]
                if method == "CreateSchedule" and any(fields_beyond(request)):
                    # An older server would store what it cannot honour, so it is asked first.
                    listing = ScheduleServiceStub(channel).ListSchedules
                    probe = listing(_PROBE, metadata=metadata, timeout=self.timeout)
                    check_features(request, (await _answer(probe))[1], address)
                call = _rpc(channel, method, request)(data, metadata=metadata, timeout=seconds)
                reply, features = await _answer(call)
                if fixed_effort and RULES not in features:
                    raise FailedPrecondition(
                        f"the server at {address} is too old for a fixed effort: upgrade it"
                    )
                made = ", and delete the schedule that it made" * (method == "CreateSchedule")
                check_features(request, features, address, made)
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
            if not _is_no_answer(error):
                raise translated(error) from None
            cause = _GRPC_PREAMBLE.sub("", error.details() or "")
            silent = error.code() is grpc.StatusCode.DEADLINE_EXCEEDED
        elif isinstance(error, Unavailable | TimeoutError):
            cause, silent = str(error), isinstance(error, TimeoutError)
        else:
            return False
        if not self.failures:
            self._since = time.monotonic() - silent * connection.timeout
        cause = "the server did not answer in time" if silent else cause
        self.failures += 1
        if connection.current == self._tried:
            connection.current = (self._tried + 1) % count
        if self.failures >= count and time.monotonic() - self._since >= connection.patience:
            raise Unavailable(f"{', '.join(connection.addresses)}: {cause}") from None
        if self.failures % count == 0:
            pause = min(1.0, 0.02 * 2 ** min(self.failures // count, 10))
            await asyncio.sleep(pause * random.uniform(0.5, 1))
        return True
