"""The generated stubs with no client around them, so that nothing is retried or hidden."""

import contextlib
import queue
import random

import grpc
import pytest
from grpc_health.v1 import health_pb2, health_pb2_grpc

from trimtab.v1 import schedule_pb2 as pb
from trimtab.v1.schedule_pb2_grpc import ScheduleServiceStub
from trimtab.v1.solver_pb2_grpc import SolverServiceStub


def job(name, size=5, **fields):
    return {"id": name, "size": size, **fields}


def machines(*names):
    return [{"id": name} for name in names]


def hopeless(jobs=150):
    """An instance whose optimum no solver proves in a test's lifetime."""
    rng = random.Random(0)
    sized = [job(f"j{k}", rng.uniform(1, 2)) for k in range(jobs)]
    return {"jobs": sized, "machines": machines(*map(str, range(jobs // 5)))}


@contextlib.contextmanager
def refused(code, *words):
    with pytest.raises(grpc.RpcError) as caught:
        yield
    assert caught.value.code().name == code, caught.value.details()
    for word in words:
        assert word in caught.value.details()


class Wire:
    def __init__(self, address):
        self.channel = grpc.insecure_channel(address, [("grpc.max_receive_message_length", -1)])
        self.solver = SolverServiceStub(self.channel)
        self.schedules = ScheduleServiceStub(self.channel)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.channel.close()

    def create(self, name, jobs=(), hosts=("A", "B"), **fields):
        instance = fields.pop("instance", {"jobs": jobs, "machines": machines(*hosts)})
        request = pb.CreateScheduleRequest(schedule_id=name, instance=instance, **fields)
        return self.schedules.CreateSchedule(request, timeout=60)

    def apply(self, name, **fields):
        request = pb.ApplyDeltaRequest(delta={"schedule_id": name, **fields})
        return self.schedules.ApplyDelta(request, timeout=60).update

    def get(self, name):
        return self.schedules.GetSchedule(pb.GetScheduleRequest(schedule_id=name)).schedule

    def delete(self, name):
        self.schedules.DeleteSchedule(pb.DeleteScheduleRequest(schedule_id=name))

    def watch(self, name, **fields):
        request = pb.WatchScheduleRequest(schedule_id=name, **fields)
        return self.schedules.WatchSchedule(request, timeout=60)

    def stream(self):
        """A function that sends a delta, and the replies. Sending None ends the stream."""
        outbox = queue.SimpleQueue()

        def send(name, **fields):
            outbox.put(name and pb.StreamDeltasRequest(delta={"schedule_id": name, **fields}))

        return send, self.schedules.StreamDeltas(iter(outbox.get, None), timeout=120)

    def serving(self, service=""):
        request = health_pb2.HealthCheckRequest(service=service)
        status = health_pb2_grpc.HealthStub(self.channel).Check(request).status
        return status == health_pb2.HealthCheckResponse.SERVING


def succeeds(call, *args, **fields):
    """The call's reply, or False if it met UNAVAILABLE."""
    try:
        return call(*args, **fields) or True
    except grpc.RpcError as error:
        assert error.code() is grpc.StatusCode.UNAVAILABLE, error.details()
        return False
