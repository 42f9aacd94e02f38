"""What every RPC handler shares."""

import asyncio
import contextlib
import time
from collections.abc import AsyncIterator, Awaitable, Callable
from typing import Any, NamedTuple

import grpc
from google.protobuf.descriptor import MethodDescriptor, ServiceDescriptor
from google.protobuf.message_factory import GetMessageClass

from .._errors import Invalid, OverLimit
from .._metrics import Metrics
from .._settings import Settings
from .._status import status_of
from .bulk import Bulk
from .memory import Budget, current_lease
from .wire import parse, serialized

Context = grpc.aio.ServicerContext
# Sent with every answer, so that a client can tell if a part of its request would be ignored.
FEATURES = (("trimtab-features", "rules,keep_running,balance,motion,report,pack,match,priority"),)


class Intake(NamedTuple):
    """What reading a request takes."""

    settings: Settings
    budget: Budget
    metrics: Metrics


def register(
    server: grpc.aio.Server, service: ServiceDescriptor, servicer: object, intake: Intake
) -> None:
    """As the generated code would, but a delta stream gets bytes, and any reply may be bytes.

    A request that has an instance has its `Bulk` taken out, and passed after the context.
    """
    handlers: dict[str, grpc.RpcMethodHandler] = {}
    handler: grpc.RpcMethodHandler[Any, Any]
    for method in service.methods:
        answer = getattr(servicer, method.name)
        if method.client_streaming:
            handler = grpc.stream_stream_rpc_method_handler(answer, None, serialized)
        elif method.server_streaming:
            handler = grpc.unary_stream_rpc_method_handler(
                _parsing(method, answer, intake), None, serialized
            )
        else:
            handler = grpc.unary_unary_rpc_method_handler(
                _parsing(method, answer, intake), None, serialized
            )
        handlers[method.name] = handler
    server.add_generic_rpc_handlers(
        [grpc.method_handlers_generic_handler(service.full_name, handlers)]
    )


def _parsing(
    method: MethodDescriptor, answer: Callable[..., Awaitable[Any]], intake: Intake
) -> Callable[..., Any]:
    kind = GetMessageClass(method.input_type)

    async def respond(data: bytes, context: Context) -> Any:
        context.set_trailing_metadata(FEATURES)
        request, started = kind(), time.monotonic()
        bulk = [Bulk()] if hasattr(request, "instance") else []
        try:
            lease = await parse(request, data, intake.settings, intake.budget, *bulk)
        except (Invalid, OverLimit) as error:
            code, details = status_of(error)
            intake.metrics.answered(method.name, code.name, started)
            await context.abort(code, details)
        current_lease.set(lease)
        try:
            return await answer(request, context, *bulk)
        finally:
            if lease:
                lease.release()

    async def handle(data: bytes, context: Context) -> Any:
        try:
            return await respond(data, context)
        except grpc.aio.AbortError as abort:
            # gRPC keeps this in a cycle, and its frames would keep the request, however large.
            abort.__traceback__ = abort.__context__ = None
            del data
            raise

    return handle


@contextlib.asynccontextmanager
async def answering(context: Context, metrics: Metrics, method: str) -> AsyncIterator[None]:
    """Turn an error into the call's status, and count the call."""
    started = time.monotonic()
    try:
        yield
    except grpc.aio.InternalError:
        # A write failed because the client has left. gRPC would log that as the server's fault.
        raise asyncio.CancelledError from None
    except (grpc.aio.AbortError, grpc.aio.UsageError):
        raise
    except Exception as error:
        code, details = status_of(error)
        error.__traceback__ = None  # A frame that names the error would keep the request alive.
        metrics.answered(method, code.name, started)
        await context.abort(code, details)
    metrics.answered(method, "OK", started)
