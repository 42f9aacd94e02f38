"""`health`: the standard gRPC health check, for scripts and container probes."""

import asyncio
from typing import Any

import click
from grpc_health.v1.health_pb2 import HealthCheckRequest, HealthCheckResponse

from .._cli_shared import options
from .._errors import Unavailable


async def _is_serving(flags: options.Flags) -> bool:
    connection = options.connection_of(flags, retry_for=0)
    try:
        reply = await connection.call("Check", HealthCheckRequest())
        return reply.status == HealthCheckResponse.SERVING
    finally:
        await connection.close()


@click.command()
@options.connection_flags
def health(**flags: Any) -> None:
    """Exit with 0 if a running server can take deltas, and with 7 if not."""
    if not asyncio.run(_is_serving(flags)):
        raise Unavailable("the server is not serving: it is stopping, or Redis is away or full")
    click.echo("serving")
