"""The client behind a proxy, and before a server that never answers."""

import threading
import time
from concurrent.futures import ThreadPoolExecutor

import grpc
import pytest

import trimtab
from tests.processes import Server
from tests.proxies import NGINX, Nginx
from tests.wire import hopeless
from trimtab.v1 import schedule_pb2


@pytest.mark.skipif(not NGINX, reason="nginx is not installed")
@pytest.mark.slow
def test_a_watch_behind_nginx_outlasts_an_idle_timeout_and_a_replica(tmp_path, redis):
    with (
        Server(tmp_path / "a", "--redis-url", redis.url) as one,
        Server(tmp_path / "b", "--redis-url", redis.url) as other,
        Nginx(tmp_path / "nginx", [one.address, other.address], idle=1) as proxy,
        trimtab.Client(proxy.address) as client,
    ):
        schedule = client.create_schedule("s", (), 2)
        watch = schedule.watch()
        assert next(watch).snapshot.revision == 1
        for revision, trouble in enumerate(
            (lambda: time.sleep(1.5), one.kill, one.start, other.kill), 2
        ):
            trouble()
            schedule.add({"x": revision})
            assert next(watch).revision.update.revision == revision


@pytest.fixture
def stuck():
    over = threading.Event()

    class Silence(grpc.GenericRpcHandler):
        def service(self, details):
            return grpc.stream_unary_rpc_method_handler(lambda *_: over.wait(60))

    server = grpc.server(ThreadPoolExecutor(16), [Silence()])
    port = server.add_insecure_port("127.0.0.1:0")
    server.start()
    yield f"127.0.0.1:{port}"
    over.set()
    server.stop(0)


@pytest.mark.slow
def test_a_stuck_server_is_given_up_on(stuck, server, name):
    with trimtab.Client(stuck, retry_for=0, timeout=0.1) as client:
        schedule = client.schedule(name)
        for call in (client.list_schedules, schedule.apply, lambda: next(schedule.watch())):
            with pytest.raises(trimtab.Unavailable, match="did not answer in time"):
                call()
    with trimtab.Client([stuck, server.address], timeout=1) as client:
        assert client.solve({"a": 1}, 1, time_limit=0).assignment == {"a": "m1"}


@pytest.mark.slow
def test_a_schedule_with_a_long_time_limit_is_waited_for(server, client, name):
    instance = schedule_pb2.Schedule(instance=hopeless()).instance
    client.create_schedule(name, instance, epsilon=1, time_limit=3)
    with trimtab.Client(server.address, retry_for=0, timeout=1) as hasty:
        assert hasty.schedule(name).apply(epsilon=0).certificate.solve_time.seconds >= 2
