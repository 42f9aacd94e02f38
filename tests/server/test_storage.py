"""What is stored, and what a server makes of it later."""

import json
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
from google.protobuf import json_format

from tests.processes import Redis, Server, alive, wait_until
from tests.wire import Wire, job, machines, refused, succeeds
from trimtab.v1.schedule_pb2 import Delta, Schedule


@pytest.mark.slow
def test_a_restarted_server_carries_on_even_after_a_kill(tmp_path):
    # The path is too long for a Unix socket, too.
    with Server(tmp_path, "--data-dir", tmp_path / ("deep " * 25)) as server:
        with Wire(server.address) as wire:
            wire.create(
                "s", [job("x"), job("waits", eligible_machines=["Z"])], options={"epsilon": 0.2}
            )
        for revision, end in enumerate((server.stop, server.kill), 2):
            with Wire(server.address) as wire:
                delta = {"request_id": str(revision), "upsert_jobs": [job(f"j{revision}")]}
                update, before = wire.apply("s", **delta), wire.get("s")
            children = server.children()
            end()
            server.start()
            wait_until(lambda old=children: not any(alive(child) for child in old))
            with Wire(server.address) as wire:
                assert wire.get("s") == before and wire.apply("s", **delta) == update
                assert (update.revision, update.waiting_jobs, update.certificate.epsilon) == (
                    revision,
                    1,
                    0.2,
                )


@pytest.mark.slow
def test_the_bundled_valkey_is_started_again_and_its_directory_and_port_are_not_shared(tmp_path):
    with Server(tmp_path) as server, Wire(server.address) as wire:
        wire.create("s", [job("x")])
        for flags, words in (
            (["--listen", "127.0.0.1:0"], "in use by another"),
            (["--listen", server.address, "--data-dir", "other"], "cannot listen"),
        ):
            command = [sys.executable, "-m", "trimtab_server", *flags]
            second = subprocess.run(
                command, cwd=tmp_path, capture_output=True, text=True, timeout=120
            )
            assert (
                second.returncode == 1
                and words in second.stderr
                and "Traceback" not in second.stderr
            )
        (old,) = server.children("valkey-server")
        old.kill()
        wait_until(lambda: server.children("valkey-server") not in ([], [old]))
        wait_until(lambda: succeeds(wire.get, "s"))
        assert wire.apply("s").revision == 2


@pytest.fixture(scope="module")
def own_redis(tmp_path_factory):
    """A Redis to write to directly, and a connection to a server on it."""
    folder = tmp_path_factory.mktemp("formats")
    with (
        Redis(folder / "redis") as redis,
        Server(folder, "--redis-url", redis.url) as server,
        Wire(server.address) as wire,
    ):
        yield redis, wire


@pytest.mark.parametrize("number", [1, 2, 3, 4, 5])
def test_each_format_opens_whole_and_a_later_one_is_refused(own_redis, number):
    redis, wire = own_redis
    redis.client.flushall()
    fixture = json.loads(Path(__file__).with_name(f"format_{number}.json").read_text())
    for command in fixture["commands"]:
        redis.client.execute_command(*(part.encode("latin-1") for part in command))
    expected = json_format.ParseDict(fixture["schedule"], Schedule())
    last = json_format.ParseDict(fixture["last_delta"], Delta())
    assert wire.get(expected.id) == expected
    events = wire.watch(expected.id, after_revision=1)
    assert [next(events).revision.delta for _ in range(expected.revision - 1)][-1] == last
    repeat = wire.apply(expected.id, request_id=last.request_id, upsert_jobs=last.upsert_jobs)
    assert repeat.revision == expected.revision
    update = wire.apply(expected.id)
    assert (update.revision, update.waiting_jobs, len(update.moves)) == (
        expected.revision + 1,
        1,
        0,
    )

    (meta,) = redis.client.keys("*:meta")
    redis.client.hset(meta, "format", 6)
    for call in (wire.get, wire.apply, wire.delete):
        with refused("FAILED_PRECONDITION", "format 6", "upgrade"):
            call(expected.id)


@pytest.mark.slow
def test_history_is_bounded_in_revisions_and_in_bytes(tmp_path, redis):
    flags = ("--redis-url", redis.url, "--history-revisions", 40, "--history-bytes", 50_000)
    with Server(tmp_path, *flags) as server, Wire(server.address) as wire:
        wire.create("s")
        updates = [wire.apply("s", request_id=str(k)) for k in range(200)]
        assert (
            40
            <= redis.client.xlen("trimtab:{s}:log")
            <= 72
            >= redis.client.zcard("trimtab:{s}:requests")
        )
        assert wire.apply("s", request_id="160") == updates[160]
        assert next(wire.watch("s", after_revision=161)).revision.update == updates[160]
        assert next(wire.watch("s", after_revision=100)).snapshot.revision == 201

        large = {"request_id": "large", "upsert_jobs": [job(f"j{k}") for k in range(3000)]}
        assert wire.apply("s", **large) == wire.apply("s", **large)
        assert redis.client.xlen("trimtab:{s}:log") == 1
        with refused("ALREADY_EXISTS", "revision 201"):
            wire.apply("s", request_id="199")
        assert redis.client.hgetall("trimtab:{s}:assignment") == {
            name.encode(): home.encode() for name, home in wire.get("s").assignment.items()
        }
        wire.delete("s")
        assert not redis.client.keys()


def test_a_large_delta_is_switched_in_whole(wire, name):
    jobs = [job(f"j{k}", 1 + k % 50) for k in range(50_000)]
    wire.create(name, jobs[:25_000])
    with ThreadPoolExecutor(1) as pool:
        change = {
            "upsert_jobs": jobs[25_000:],
            "remove_jobs": ["j0"],
            "upsert_machines": machines("C"),
        }
        writing = pool.submit(wire.apply, name, **change)
        while not writing.done():
            seen = wire.get(name)
            assert (seen.revision, len(seen.instance.jobs), len(seen.assignment)) in {
                (1, 25_000, 25_000),
                (2, 49_999, 49_999),
            }
    assert max(wire.get(name).loads.values()) == writing.result().certificate.makespan
    assert wire.apply(name, remove_jobs=[j["id"] for j in jobs]).certificate.makespan == 0
    assert not wire.get(name).instance.jobs


@pytest.mark.slow
def test_a_read_during_writes_sees_one_revision(wire, name):
    wire.create(name, [job(f"j{k}", 1) for k in range(10_000)])
    send, replies = wire.stream()
    for k in range(3000):
        send(name, remove_jobs=[f"j{k}"], upsert_jobs=[job(f"n{k}", 1)])
    send(None)
    with ThreadPoolExecutor(1) as pool:
        reading = pool.submit(list, replies)
        while not reading.done():
            seen, done = (found := wire.get(name)).assignment, found.revision - 1
            assert set(seen) == {f"n{k}" if k < done else f"j{k}" for k in range(10_000)}
