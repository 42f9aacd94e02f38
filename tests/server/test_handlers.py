"""A refused call lets go of its data at once, with no help from the cycle collector."""

import asyncio
import gc
import weakref

import grpc
import pytest
from grpc_reflection.v1alpha import reflection_pb2

from trimtab.v1 import solver_pb2, solver_pb2_grpc
from trimtab_server._errors import Invalid
from trimtab_server._metrics import Metrics
from trimtab_server._requests.handlers import Intake, answering, register
from trimtab_server._requests.memory import Budget
from trimtab_server._settings import Settings
from trimtab_server._workers.solver import in_thread


class Data:
    def check(self):
        raise Invalid("refused")


class Refuser:
    def __init__(self):
        self.alive, self.metrics = weakref.WeakSet(), Metrics()

    async def Solve(self, request, context, _):
        async with answering(context, self.metrics, "Solve"):
            self.alive.add(data := Data())
            await in_thread(data.check)

    async def Reoptimize(self, request, context, assignment):
        async with answering(context, self.metrics, "Reoptimize"):
            data, error = Data(), Invalid("refused")
            self.alive.add(data)
            raise error

    Analyze = Reoptimize


async def left_after(method):
    server, refuser = grpc.aio.server(), Refuser()
    register(
        server,
        solver_pb2.DESCRIPTOR.services_by_name["SolverService"],
        refuser,
        Intake(Settings(), Budget(1), Metrics()),
    )
    port = server.add_insecure_port("127.0.0.1:0")
    await server.start()
    async with grpc.aio.insecure_channel(f"127.0.0.1:{port}") as channel:
        call = getattr(solver_pb2_grpc.SolverServiceStub(channel), method)
        with pytest.raises(grpc.aio.AioRpcError, match="refused"):
            await call(getattr(solver_pb2, f"{method}Request")())
    await server.stop(5)
    await asyncio.get_running_loop().shutdown_default_executor()
    return len(refuser.alive)


@pytest.mark.parametrize("method", ["Solve", "Reoptimize"], ids=["in a thread", "by name"])
def test_a_refusal_keeps_nothing(method):
    gc.disable()
    try:
        assert asyncio.run(left_after(method)) == 0
    finally:
        gc.enable()


@pytest.mark.parametrize("version", ["v1", "v1alpha"])
def test_reflection_describes_every_service_that_it_lists(wire, version):
    ask = wire.channel.stream_stream(
        f"/grpc.reflection.{version}.ServerReflection/ServerReflectionInfo",
        reflection_pb2.ServerReflectionRequest.SerializeToString,
        reflection_pb2.ServerReflectionResponse.FromString,
    )
    (listing,) = ask(iter([reflection_pb2.ServerReflectionRequest(list_services="")]))
    names = [service.name for service in listing.list_services_response.service]
    replies = ask(reflection_pb2.ServerReflectionRequest(file_containing_symbol=n) for n in names)
    assert len(names) == 7 and all(reply.HasField("file_descriptor_response") for reply in replies)
    methods = (f"trimtab.v1.SolverService.{method}" for method in ("Solve", "Absent"))
    found, absent = ask(
        reflection_pb2.ServerReflectionRequest(file_containing_symbol=n) for n in methods
    )
    assert found.HasField("file_descriptor_response") and absent.HasField("error_response")
