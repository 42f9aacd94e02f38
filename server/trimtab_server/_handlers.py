"""What every RPC handler shares."""

import asyncio
import contextlib
import time
from collections.abc import AsyncIterator

import grpc

from ._metrics import Metrics
from ._status import status_of

Context = grpc.aio.ServicerContext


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
        metrics.answered(method, code.name, started)
        await context.abort(code, details)
    metrics.answered(method, "OK", started)
