"""What the server says of a write, and how it recovers, when Redis misbehaves."""

import contextlib
import itertools
import signal
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from tests.groups import QUICK, Cluster, Sentinels, is_in_step
from tests.processes import Redis, Server, wait_until
from tests.proxies import Relay
from tests.wire import Wire, job, refused, succeeds
from trimtab.v1.schedule_pb2 import ListSchedulesRequest

pytestmark = pytest.mark.slow


@contextlib.contextmanager
def serving(folder, url, *flags):
    with (
        Server(folder / "server", "--redis-url", url, *flags) as server,
        Wire(server.address) as wire,
    ):
        wait_until(wire.serving)
        yield wire


@contextlib.contextmanager
def pair(folder, binary=""):
    with (
        Redis(folder / "primary", *QUICK, binary=binary) as primary,
        Redis(folder / "replica", f"replicaof 127.0.0.1 {primary.port}", binary=binary) as replica,
    ):
        wait_until(lambda: is_in_step(primary))
        yield primary, replica


@contextlib.contextmanager
def frozen(node):
    node.process.send_signal(signal.SIGSTOP)
    try:
        yield
    finally:
        node.process.send_signal(signal.SIGCONT)


def listed(wire):
    return [each.id for each in wire.schedules.ListSchedules(ListSchedulesRequest()).schedules]


def named_on(group, node):
    return next(name for k in itertools.count() if group.primary(name := f"s{k}") is node)


def test_on_a_cluster_a_write_waits_for_the_replica_of_the_node_that_took_it(tmp_path):
    flags = ("--wait-replicas", 1, "--redis-timeout", 1)
    with Cluster(tmp_path, "cluster-node-timeout 15000", replicas=True) as group:
        with serving(tmp_path, group.url, *flags) as wire:
            wire.create("s", [job("x")])
            ends = group.begin_migration("s")
            with refused("UNAVAILABLE", "being migrated"):
                wire.apply("s", request_id="early")
            group.end_migration("s", *ends)
            with frozen(group._shard("s")[1]):
                with refused("UNAVAILABLE", "0 of 1"):
                    wire.apply("s", request_id="moved")
                ends[1].client.client_kill_filter(_type="normal")
                with refused("UNAVAILABLE", "0 of 1"):
                    wire.apply("s", request_id="moved")
                wait_until(lambda: not wire.serving())
            assert wait_until(lambda: succeeds(wire.apply, "s", request_id="moved")).revision == 2


def test_a_full_redis_refuses_only_what_it_did_not_store(tmp_path, binary):
    with (
        pair(tmp_path, binary) as (primary, _),
        serving(tmp_path, primary.url, "--wait-replicas", 1) as wire,
    ):
        wire.create("s")
        primary.client.config_set("maxmemory", primary.client.info()["used_memory"] + 300_000)
        stored = []
        with refused("RESOURCE_EXHAUSTED", "nothing was stored"):
            for k in range(1000):
                jobs = [job(f"{k}-{n}".ljust(2000)) for n in range(4)]
                stored.append((jobs, wire.apply("s", request_id=str(k), upsert_jobs=jobs)))
        assert wire.get("s").revision == stored[-1][1].revision
        primary.client.config_set("maxmemory", 1)
        primary.client.client_kill_filter(_type="normal")
        jobs, update = stored[-1]
        assert wire.apply("s", request_id=str(len(stored) - 1), upsert_jobs=jobs) == update
        wire.delete("s")
        assert not primary.client.keys("trimtab:{s}*")


def test_a_planned_sentinel_failover_is_followed_within_a_second(tmp_path):
    with Sentinels(tmp_path) as group, serving(tmp_path, group.url) as wire:
        wire.create("s")
        wait_until(lambda: all(node.client.exists("trimtab:{s}:meta") for node in group.nodes))
        old = group.begin_switch()
        time.sleep(1)
        wire.apply("s", upsert_jobs=[job("x")])
        assert group.primary().client.hexists("trimtab:{s}:jobs", "x")
        assert old.client.role()[0] == b"master" and not old.client.exists("trimtab:{s}:jobs")


@pytest.mark.parametrize(
    ("setting", "cause"),
    [
        ('rename-command RENAME ""', "at RENAME"),
        # As on Redis 5, whose XTRIM has no MINID.
        ('rename-command XTRIM ""', "at XTRIM"),
        ("user default on nopass ~* &* +@all -@scripting", "permission"),
    ],
)
def test_a_redis_that_cannot_run_the_scripts_is_refused_at_the_start(tmp_path, setting, cause):
    with Redis(tmp_path / "redis", setting) as redis:
        with pytest.raises(
            RuntimeError, match=f"Redis refused a command: .*{cause}.*needs Redis 6.2"
        ):
            Server(tmp_path, "--redis-url", redis.url).start()
        assert not redis.client.keys()


def test_behind_one_address_a_resend_is_true_and_a_new_primary_is_found(tmp_path, binary):
    with pair(tmp_path, binary) as (old, new), Relay(old.port) as relay:
        with serving(tmp_path, f"redis://{relay.address}") as wire:
            for name in ("gone", "s"):
                wire.create(name)
            # Of a deletion's commands, only its script names the log.
            relay.cut_after = b"{gone}:log"
            wire.delete("gone")
            assert relay.cut_after is None and old.client.zrange("trimtab:schedules", 0, -1) == [
                b"s"
            ]
            old.client.zadd("trimtab:schedules", {"gone": 0})
            with refused("NOT_FOUND"):
                wire.delete("gone")
            assert old.client.zcard("trimtab:schedules") == 1

            wait_until(lambda: new.client.exists("trimtab:{s}:meta"))
            new.client.replicaof("NO", "ONE")
            relay.target = new.port
            old.client.replicaof("127.0.0.1", new.port)
            assert wait_until(lambda: succeeds(wire.apply, "s"), 10).revision == 2
            wait_until(wire.serving, 10)

            new.client.execute_command("ACL SETUSER default -@scripting")
            wait_until(lambda: not wire.serving(), 10)


def test_a_hung_shard_holds_up_no_other(tmp_path):
    with (
        Cluster(tmp_path, "cluster-node-timeout 60000", shards=6) as group,
        serving(tmp_path / "a", group.url, "--redis-timeout", 2) as one,
        serving(tmp_path / "b", group.url, "--redis-timeout", 60) as patient,
        ThreadPoolExecutor(100) as pool,
    ):
        hung = group.primary("trimtab:schedules")
        names = (f"s{k}" for k in itertools.count())
        lost = list(itertools.islice((n for n in names if group.primary(n) is hung), 70))
        kept, new = itertools.islice((n for n in names if group.primary(n) is not hung), 2)
        for name in (*lost, kept):
            one.create(name)
        watches = [patient.watch(name) for name in (lost[0], kept)]
        assert all(next(watch).HasField("snapshot") for watch in watches)
        with frozen(hung):
            stuck = [pool.submit(patient.apply, name) for name in lost]
            wait_until(lambda: not one.serving())
            assert patient.apply(kept).revision == 2 == next(watches[1]).revision.update.revision
            assert one.apply(kept).revision == 3 == next(watches[1]).revision.update.revision
            one.create(new)
            assert not any(call.done() for call in stuck)
        assert {call.result().revision for call in stuck} == {2}
        assert listed(patient) == sorted((*lost, kept, new))
        for node in (group.nodes[0], group.nodes[-1]):
            wait_until(one.serving)
            node.client.config_set("maxmemory", 1)
            wait_until(lambda: not one.serving())
            node.client.config_set("maxmemory", 0)


def test_two_deployments_share_a_redis_under_their_own_prefixes(tmp_path, redis):
    with (
        serving(tmp_path / "a", redis.url) as one,
        serving(tmp_path / "b", redis.url, "--key-prefix", "b:") as other,
    ):
        one.create("s", [job("x")])
        assert listed(other) == []
        other.create("s")
        assert redis.client.exists("trimtab:{s}:meta", "b:{s}:meta") == 2
        other.delete("s")
        assert listed(one) == ["s"] and one.get("s").assignment
