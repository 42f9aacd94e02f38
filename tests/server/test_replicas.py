"""Several replicas on one Redis, and each kind of Redis."""

import contextlib
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest
import trustme

from tests.groups import Cluster, Sentinels
from tests.processes import Redis, Server, free_port, redis_binaries, wait_until
from tests.wire import Wire, hopeless, job, refused, succeeds
from trimtab.v1.schedule_pb2 import ListSchedulesRequest


@contextlib.contextmanager
def replicas(folder, url, count, *flags):
    with contextlib.ExitStack() as stack:
        servers = [
            stack.enter_context(Server(folder / f"r{k}", "--redis-url", url, *flags))
            for k in range(count)
        ]
        yield [stack.enter_context(Wire(server.address)) for server in servers]


@pytest.mark.slow
def test_two_writers_lose_nothing_and_a_watcher_sees_both(tmp_path, binary):
    with (
        Redis(tmp_path / "redis", binary=binary) as redis,
        replicas(tmp_path, redis.url, 2) as wires,
    ):
        wires[0].create("s")
        events = wires[1].watch("s", after_revision=1)
        streams = [wire.stream() for wire in wires]
        for k in range(600):
            streams[k % 2][0]("s", upsert_jobs=[job(f"j{k}", 1 + k % 9)])
        updates = [next(replies).update for _, replies in streams for _ in range(300)]
        updates.sort(key=lambda update: update.revision)
        assert [update.revision for update in updates] == list(range(2, 602))
        assert [next(events).revision.update for _ in updates] == updates
        assert len(wires[0].get("s").assignment) == 600
        # A reply that no commit checks must not come from a cache that is behind.
        wires[0].apply("s")
        assert wires[1].apply("s", dry_run=True).revision == 602
        wires[0].apply("s")
        assert wires[1].apply("s", expected_revision=603).revision == 604
        wires[0].delete("s")
        wires[0].create("s")
        assert wires[1].apply("s").revision == 2


@pytest.mark.slow
def test_a_slow_writer_gets_its_turn_beside_a_fast_one(tmp_path, redis):
    with replicas(tmp_path, redis.url, 2) as (slow, fast), ThreadPoolExecutor(1) as pool:
        fast.create("s", instance=hopeless())
        options = {"epsilon": 0, "time_limit": {"nanos": 300_000_000}}
        waiting, turns = pool.submit(slow.apply, "s", override_options=options), 0
        while not waiting.done():
            turns = fast.apply("s").revision
        assert 2 < waiting.result().revision <= turns + 1


@pytest.mark.slow
def test_a_proven_bound_reaches_every_replica(tmp_path, redis):
    # Only a search shows that 12 is the best here; the quick bounds stop at 11.
    with replicas(tmp_path, redis.url, 2) as (one, other):
        one.create(
            "s", [job(f"j{k}", size) for k, size in enumerate([7, 5, 5, 5])], options={"epsilon": 0}
        )
        update = other.apply("s")
        assert not update.moves and list(update.certificate.steps) == ["place"]
        assert update.certificate.makespan_lower_bound == 12


@pytest.mark.slow
def test_while_redis_is_away_or_full_nothing_is_acknowledged(tmp_path, binary):
    with (
        Redis(tmp_path / "redis", binary=binary) as redis,
        replicas(tmp_path, redis.url, 1) as (wire,),
    ):
        wire.create("s", [job("x")])
        events, (send, replies) = wire.watch("s"), wire.stream()
        before = next(events).snapshot
        redis.kill()
        wait_until(lambda: not wire.serving())
        assert wire.serving("trimtab.v1.SolverService")
        for call in (
            wire.get,
            wire.apply,
            wire.create,
            lambda name: wire.apply(name, dry_run=True),
        ):
            with refused("UNAVAILABLE", "Redis"):
                call("s")
        send("s", upsert_jobs=[job("lost")])
        assert next(replies).rejection.code == 14
        redis.start()
        wait_until(wire.serving)

        redis.client.config_set("maxmemory", 1)
        wait_until(lambda: not wire.serving())
        with refused("RESOURCE_EXHAUSTED", "full"):
            wire.apply("s", remove_jobs=["x"])
        with refused("RESOURCE_EXHAUSTED", "full"):
            wire.create("other", [job("x")])
        assert wire.get("s") == before
        redis.client.config_set("maxmemory", 0)
        wait_until(wire.serving)
        send("s", upsert_jobs=[job("y")])
        assert next(replies).update == next(events).revision.update
        assert set(wire.get("s").assignment) == {"x", "y"}


@pytest.mark.slow
def test_a_store_that_went_back_is_noticed_though_the_revisions_coincide(tmp_path, redis):
    with replicas(tmp_path, redis.url, 2) as (stale, other):

        def dump():
            return {key: redis.client.dump(key) for key in redis.client.scan_iter()}

        def restore(state):
            pipeline = redis.client.pipeline().flushall()
            for key, value in state.items():
                pipeline.restore(key, 0, value)
            pipeline.execute()

        stale.create("s")
        start = dump()
        other.apply("s", upsert_jobs=[job("kept", 7)])
        rival = dump()
        restore(start)
        stale.apply("s", upsert_jobs=[job("lost", 100)])
        events = stale.watch("s")
        assert set(next(events).snapshot.assignment) == {"lost"}
        restore(rival)
        snapshot = next(events).snapshot
        assert (snapshot.revision, set(snapshot.assignment)) == (2, {"kept"})
        assert stale.apply("s").certificate.makespan == 7


@pytest.mark.slow
def test_a_cluster_spreads_schedules_over_its_nodes(tmp_path, binary):
    with Cluster(tmp_path, binary=binary) as group, replicas(tmp_path, group.url, 1) as (wire,):
        names = sorted(f"{{same}}{k}" for k in range(12))
        for name in names:
            wire.create(name, [job("x")])
            events = wire.watch(name, after_revision=1)
            assert (
                wire.apply(name, edit_jobs=[{"id": "x", "size": 2}]) == next(events).revision.update
            )
        assert all(node.client.keys("*:meta") for node in group.nodes)
        assert [
            s.id for s in wire.schedules.ListSchedules(ListSchedulesRequest()).schedules
        ] == names
        with (
            replicas(
                tmp_path / "waiting",
                group.nodes[0].url,
                1,
                "--wait-replicas",
                1,
                "--redis-timeout",
                1,
            ) as (strict,),
            refused("UNAVAILABLE", "0 of 1"),
        ):
            strict.apply(names[0])


@pytest.mark.slow
def test_sentinel_fails_over_and_no_reply_outruns_the_replica(tmp_path, binary):
    flags = ("--wait-replicas", 1, "--redis-timeout", 1)
    with Sentinels(tmp_path, binary) as group, replicas(tmp_path, group.url, 1, *flags) as (wire,):
        wait_until(lambda: succeeds(wire.create, "s"))
        first = wire.apply("s", request_id="first", upsert_jobs=[job("x")])
        group.fail_over()
        wait_until(lambda: succeeds(wire.apply, "s", request_id="second"))
        again = {"request_id": "first", "upsert_jobs": [job("x")]}
        assert wait_until(lambda: succeeds(wire.apply, "s", **again)) == first
        next(node for node in group.nodes if node is not group.primary()).kill()
        for _ in range(2):
            with refused("UNAVAILABLE", "0 of 1"):
                wire.apply("s", request_id="third")


@pytest.mark.parametrize("kind", ["single", "cluster", "sentinel"])
@pytest.mark.slow
def test_passwords_and_tls(tmp_path, kind):
    if not (binary := redis_binaries().get("redis")):
        pytest.skip("the bundled Valkey has no TLS, and redis-server is not installed")
    authority, port, watcher = trustme.CA(), free_port(), free_port()
    authority.cert_pem.write_to_path(ca := tmp_path / "ca.pem")
    authority.issue_cert("127.0.0.1").private_key_and_cert_chain_pem.write_to_path(
        pem := tmp_path / "own.pem"
    )
    tls = (
        f"tls-cert-file {pem}",
        f"tls-key-file {pem}",
        f"tls-ca-cert-file {ca}",
        "tls-auth-clients no",
    )
    clustered = (
        "cluster-enabled yes",
        "tls-cluster yes",
        f"cluster-port {free_port()}",
        "cluster-announce-ip 127.0.0.1",
    )
    settings = (*tls, f"tls-port {port}", "requirepass s3cr@t", *clustered * (kind == "cluster"))
    url = f"rediss://:s3cr%40t@127.0.0.1:{port}?ssl_ca_certs={ca}"
    with contextlib.ExitStack() as stack:
        redis = stack.enter_context(Redis(tmp_path / "redis", *settings, binary=binary))
        if kind == "cluster":
            redis.client.connection_pool.connection_kwargs["password"] = "s3cr@t"
            redis.client.execute_command("CLUSTER ADDSLOTS", *range(16384))
        if kind == "sentinel":
            watching = (
                f"sentinel monitor main 127.0.0.1 {port} 1",
                "sentinel auth-pass main s3cr@t",
            )
            own = (
                *tls,
                f"tls-port {watcher}",
                "tls-replication yes",
                "requirepass s3cond",
                *watching,
            )
            stack.enter_context(Redis(tmp_path / "sentinel", *own, binary=binary, sentinel=True))
            url = f"rediss+sentinel://:s3cr%40t@127.0.0.1:{watcher}/main?ssl_ca_certs={ca}&sentinel_password=s3cond"
        with (
            Server(tmp_path, env={"TRIMTAB_REDIS_URL": url}) as server,
            Wire(server.address) as wire,
        ):
            wait_until(wire.serving)
            wire.create("s")
            assert wire.apply("s").revision == 2
        assert "s3c" not in server.log.read_text()
        for wrong in (url.replace("s3cr%40t", "s3cwrong"), "redis://:s3cr@127.0.0.1:port")[
            : 2 * (kind == "single")
        ]:
            command = [
                sys.executable,
                "-m",
                "trimtab_server",
                "--listen",
                "127.0.0.1:0",
                "--redis-url",
                wrong,
            ]
            failed = subprocess.run(command, capture_output=True, text=True, timeout=120)
            assert (
                failed.returncode == 1
                and "--redis-url" in failed.stderr
                and "s3c" not in failed.stderr
            )


@pytest.mark.slow
def test_settings_that_can_lose_data_get_a_warning(tmp_path):
    risky = ("appendfsync everysec", "maxmemory-policy allkeys-lru")
    with (
        Redis(tmp_path / "redis", *risky) as redis,
        Server(tmp_path, "--redis-url", redis.url) as server,
    ):
        assert "allkeys-lru" in server.log.read_text() and "everysec" in server.log.read_text()
