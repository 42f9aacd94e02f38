"""The floor for a delta: a grpc.aio stream that only commits each message to Redis."""

import sys
from collections.abc import AsyncIterator
from typing import Any

import grpc
import uvloop
from redis.asyncio import Redis

from trimtab.v1.schedule_pb2 import StreamDeltasRequest, StreamDeltasResponse, Update


async def serve(address: str, url: str) -> None:
    redis = Redis.from_url(url, protocol=2, socket_timeout=None)

    async def stream(requests: AsyncIterator[StreamDeltasRequest], context: Any) -> None:
        while (request := await context.read()) is not grpc.aio.EOF:
            await redis.xadd("bare", {"delta": request.SerializeToString()}, maxlen=10_000)
            await context.write(
                StreamDeltasResponse(request_id=request.delta.request_id, update=Update())
            )

    handler = grpc.stream_stream_rpc_method_handler(
        stream, StreamDeltasRequest.FromString, StreamDeltasResponse.SerializeToString
    )
    service = grpc.method_handlers_generic_handler(
        "trimtab.v1.ScheduleService", {"StreamDeltas": handler}
    )
    server = grpc.aio.server(handlers=[service])
    server.add_insecure_port(address)
    await server.start()
    print("serving on", address, flush=True)
    await server.wait_for_termination()


if __name__ == "__main__":
    uvloop.run(serve(address=sys.argv[2], url=sys.argv[3]))
