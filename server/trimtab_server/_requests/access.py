"""Who may connect: TLS, client certificates and bearer tokens."""

import hashlib
import ipaddress
import socket
import ssl
from collections.abc import Awaitable, Callable
from pathlib import Path
from typing import Any

import grpc

from .._errors import CannotStart
from .._settings import Settings

_ROLES = {"read-only": False, "read-write": True}
_OPEN_TO_ALL = "/grpc.health.v1.Health/"
_STORING = "/trimtab.v1.ScheduleService/", "/trimtab.v1.MotionService/"
_READS = "/GetSchedule", "/ListSchedules", "/WatchSchedule", "/GetMotion"


def split_address(address: str, flag: str) -> tuple[str, int]:
    host, _, port = address.rpartition(":")
    if not (host and port.isdecimal() and int(port) < 65536):
        raise CannotStart(f"{flag} must be HOST:PORT, not {address!r}")
    return host.strip("[]"), int(port)


def _check_unused(address: str) -> None:
    """gRPC would replace the socket of a server that is still running."""
    with socket.socket(socket.AF_UNIX) as probe:
        probe.settimeout(1)
        try:
            probe.connect(address.removeprefix("unix:").removeprefix("//"))
        except (TimeoutError, BlockingIOError):
            pass  # A server is there, and busy.
        except OSError:
            return
    raise CannotStart(f"cannot listen on {address}: it is in use")


def check_exposure(settings: Settings) -> None:
    if settings.listen.startswith("unix:"):
        _check_unused(settings.listen)
        return
    host, port = split_address(settings.listen, "--listen")
    if settings.tls_cert or settings.token_file or settings.allow_insecure:
        return
    try:
        found = {str(info[4][0]) for info in socket.getaddrinfo(host, port)}
    except OSError as error:
        raise CannotStart(f"--listen {settings.listen}: {error.strerror}") from None
    if not all(ipaddress.ip_address(address).is_loopback for address in found):
        raise CannotStart(
            f"--listen {settings.listen} is open to the network with no TLS and no tokens:"
            " give --tls-cert and --tls-key, or --token-file, or else --allow-insecure"
        )


def _read(path: Path, flag: str) -> bytes:
    try:
        return path.read_bytes()
    except OSError as error:
        raise CannotStart(f"cannot read {flag} {path}: {error.strerror}") from None


def credentials(settings: Settings) -> grpc.ServerCredentials | None:
    cert, key, authority = settings.tls_cert, settings.tls_key, settings.tls_client_ca
    if not (cert or key or authority):
        return None
    if not (cert and key):
        raise CannotStart("TLS needs both --tls-cert and --tls-key")
    pair = _read(key, "--tls-key"), _read(cert, "--tls-cert")
    roots = _read(authority, "--tls-client-ca") if authority else None
    try:  # gRPC would only say that it cannot bind the port.
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
        context.load_cert_chain(cert, key, password=b"")
        if authority:
            context.load_verify_locations(authority)
    except ssl.SSLError:
        raise CannotStart(
            "the TLS files must be PEM, with an unencrypted key that matches the certificate"
        ) from None
    return grpc.ssl_server_credentials([pair], roots, require_client_auth=roots is not None)


def _digest(token: str) -> bytes:
    """Tokens are looked up by digest, so that the time taken tells nothing about them."""
    return hashlib.sha256(token.encode(errors="replace")).digest()


def read_tokens(path: Path) -> dict[bytes, bool]:
    """Whether each token may write. An error names the line and never its text."""
    raw = _read(path, "--token-file")
    wide = raw.startswith((b"\xff\xfe", b"\xfe\xff"))
    tokens: dict[bytes, bool] = {}
    for number, line in enumerate(
        raw.decode("utf-16" if wide else "utf-8-sig", "replace").splitlines(), 1
    ):
        if not (words := line.split()) or words[0].startswith("#"):
            continue
        if len(words) != 2 or words[0].lower() not in _ROLES or not words[1].isascii():
            raise CannotStart(
                f"{path}, line {number}: expected 'read-only TOKEN' or 'read-write TOKEN', in ASCII"
            )
        writes = _ROLES[words[0].lower()]
        if tokens.setdefault(_digest(words[1]), writes) != writes:
            raise CannotStart(f"{path}, line {number}: this token already has the other role")
    if not tokens:
        raise CannotStart(f"{path} lists no token")
    return tokens


class TokenCheck(grpc.aio.ServerInterceptor):
    def __init__(self, tokens: dict[bytes, bool]) -> None:
        self._tokens = tokens

    async def intercept_service(
        self, continuation: Callable[[Any], Awaitable[Any]], handler_call_details: Any
    ) -> Any:
        method = handler_call_details.method
        if method.startswith(_OPEN_TO_ALL):
            return await continuation(handler_call_details)
        header = dict(handler_call_details.invocation_metadata or ()).get("authorization", "")
        scheme, _, token = header.partition(" ")
        writes = self._tokens.get(_digest(token.strip())) if scheme.lower() == "bearer" else None
        if writes is None:
            return _refusal(grpc.StatusCode.UNAUTHENTICATED, "a valid bearer token is needed")
        if not writes and method.startswith(_STORING) and not method.endswith(_READS):
            return _refusal(grpc.StatusCode.PERMISSION_DENIED, "this token is read-only")
        return await continuation(handler_call_details)


def _refusal(code: grpc.StatusCode, details: str) -> Any:
    # A streaming handler runs before any message is read, whatever the method's real shape.
    async def refuse(requests: Any, context: grpc.aio.ServicerContext) -> None:
        await context.abort(code, details)

    return grpc.stream_stream_rpc_method_handler(refuse)
