import uuid

import pytest

import trimtab
from tests.processes import Redis, Server, redis_binaries
from tests.wire import Wire
from trimtab_solvers._live import attempt


@pytest.fixture(scope="session")
def server(tmp_path_factory):
    """One server on the bundled Valkey, for the tests that do it no harm."""
    with Server(tmp_path_factory.mktemp("server"), "--workers", 3) as running:
        yield running


@pytest.fixture(scope="session")
def client(server):
    with trimtab.Client(server.address) as connected:
        yield connected


@pytest.fixture
def wire(server):
    with Wire(server.address) as connected:
        yield connected


@pytest.fixture
def name():
    return uuid.uuid4().hex


@pytest.fixture(params=["valkey", pytest.param("redis", marks=pytest.mark.slow)])
def binary(request):
    if request.param not in redis_binaries():
        pytest.skip("redis-server is not installed")
    return redis_binaries()[request.param]


@pytest.fixture
def redis(tmp_path):
    with Redis(tmp_path / "redis") as running:
        yield running


@pytest.fixture
def every_schedule_is_large(monkeypatch):
    monkeypatch.setattr(attempt, "LARGE", 0)
