"""The standard services: health and reflection."""

import asyncio
from collections.abc import Sequence
from typing import Any

import grpc
from google.protobuf import descriptor_pb2, descriptor_pool
from grpc_health.v1 import health
from grpc_reflection.v1alpha import reflection
from grpc_reflection.v1alpha import reflection_pb2 as pb

_OLD, _NEW = "grpc.reflection.v1alpha", "grpc.reflection.v1"
# Long enough for the last status to be written.
_FAREWELL_SECONDS = 0.1


class Health(health.aio.HealthServicer):
    """Its watches end when the server stops, where the library's would hold it up."""

    def __init__(self) -> None:
        super().__init__()
        self._stopping, self._watches = asyncio.Event(), 0

    async def Watch(self, request: Any, context: grpc.aio.ServicerContext) -> None:
        watch = asyncio.create_task(super().Watch(request, context))
        stopping = asyncio.create_task(self._stopping.wait())
        self._watches += 1
        try:
            await asyncio.wait([watch, stopping], return_when=asyncio.FIRST_COMPLETED)
            await asyncio.wait([watch], timeout=_FAREWELL_SECONDS)
        finally:
            self._watches -= 1
            watch.cancel()
            stopping.cancel()
            await asyncio.gather(watch, return_exceptions=True)
        await context.abort(grpc.StatusCode.UNAVAILABLE, "the server is stopping")

    async def stop(self) -> None:
        await self.enter_graceful_shutdown()
        self._stopping.set()
        if self._watches:
            # A client that finds its connection closed reports that, and not why its watch ended.
            await asyncio.sleep(3 * _FAREWELL_SECONDS)


def _describe_v1() -> None:
    """The library has only v1alpha. Version 1 differs from it in nothing but the name."""
    file = descriptor_pb2.FileDescriptorProto.FromString(pb.DESCRIPTOR.serialized_pb)
    file.name, file.package = "grpc/reflection/v1/reflection.proto", _NEW
    file.ClearField("options")
    for field in (field for message in file.message_type for field in message.field):
        if field.type_name:
            field.type_name = field.type_name.replace(_OLD, _NEW)
    for method in file.service[0].method:
        method.input_type = method.input_type.replace(_OLD, _NEW)
        method.output_type = method.output_type.replace(_OLD, _NEW)
    descriptor_pool.Default().Add(file)


class _Symbols:
    """The default pool, which alone cannot find the file of a method. `ghz` asks for that."""

    def __getattr__(self, name: str) -> Any:
        return getattr(descriptor_pool.Default(), name)

    def FindFileContainingSymbol(self, symbol: str) -> Any:
        pool = descriptor_pool.Default()
        try:
            return pool.FindFileContainingSymbol(symbol)
        except KeyError:
            return pool.FindMethodByName(symbol).containing_service.file


def serve_reflection(server: grpc.aio.Server, services: Sequence[str]) -> None:
    _describe_v1()
    names = [f"{package}.ServerReflection" for package in (_NEW, _OLD)]
    symbols: Any = _Symbols()
    servicer = reflection.aio.ReflectionServicer([*services, *names], symbols)
    handler = grpc.stream_stream_rpc_method_handler(
        servicer.ServerReflectionInfo,
        pb.ServerReflectionRequest.FromString,
        pb.ServerReflectionResponse.SerializeToString,
    )
    server.add_generic_rpc_handlers(
        [
            grpc.method_handlers_generic_handler(name, {"ServerReflectionInfo": handler})
            for name in names
        ]
    )
