"""The server finds the right Redis node, though the first that it asks may be wrong."""

import signal
import socketserver
import threading

import hiredis
import pytest

from tests.groups import Cluster, replication
from tests.processes import Redis, Server, wait_until
from tests.server.test_redis_trouble import named_on, pair, serving
from tests.wire import Wire, job, refused, succeeds
from trimtab_server._errors import CannotStart
from trimtab_server._store.address import Address

pytestmark = pytest.mark.slow


class Scripted(socketserver.ThreadingTCPServer):
    """Answers the commands that start with a key of `replies`, and all others with OK."""

    daemon_threads = True

    def __init__(self, replies):
        class Handler(socketserver.BaseRequestHandler):
            def handle(self):
                reader = hiredis.Reader(encoding="utf-8")
                while data := self.request.recv(4096):
                    reader.feed(data)
                    while command := reader.gets():
                        self.request.sendall(_packed(replies.get(" ".join(command[:2]), "OK")))

        super().__init__(("127.0.0.1", 0), Handler)
        self.address = f"127.0.0.1:{self.server_address[1]}"
        threading.Thread(target=self.serve_forever, daemon=True).start()

    def __exit__(self, *details):
        self.shutdown()
        super().__exit__(*details)


def _packed(reply):
    if isinstance(reply, list):
        return b"*%d\r\n" % len(reply) + b"".join(map(_packed, reply))
    if isinstance(reply, int):
        return b":%d\r\n" % reply
    data = reply if isinstance(reply, bytes) else reply.encode()
    return b"$%d\r\n%b\r\n" % (len(data), data)


def creates_on_every_shard(wire, group):
    for node in group.nodes[:3]:
        assert wire.create(named_on(group, node), [job("x")]).update.revision == 1


def test_a_seed_that_was_removed_from_the_cluster_is_passed_over(tmp_path):
    with Cluster(tmp_path) as group, Redis(tmp_path / "gone", "cluster-enabled yes") as removed:
        url = f"redis+cluster://127.0.0.1:{removed.port}"
        with serving(tmp_path / "both", f"{url},127.0.0.1:{group.nodes[0].port}") as wire:
            creates_on_every_shard(wire, group)
        with Server(tmp_path / "alone", "--redis-url", url) as server, Wire(server.address) as wire:
            assert not wire.serving()
            with refused("UNAVAILABLE", "knows of no slots", "--redis-url"):
                wire.create("s")


def test_a_seed_that_is_cut_off_does_not_hide_a_failover(tmp_path):
    with Cluster(tmp_path, replicas=True) as group:
        seer = group.nodes[0].client
        ranges = seer.execute_command("CLUSTER", "SLOTS")
        old_map = [[first, last, *(node[:3] for node in nodes)] for first, last, *nodes in ranges]
        # A cut-off replica raises its own epoch with each election that it loses.
        stale = {
            "CLUSTER SLOTS": old_map,
            "CLUSTER INFO": "cluster_state:fail\ncluster_current_epoch:99",
        }
        with Scripted(stale) as seed, serving(tmp_path, f"redis+cluster://{seed.address}") as wire:
            wire.create("s")
            old, new = group._shard("s")
            wait_until(lambda: new.client.info()["master_repl_offset"] > 0 and new.client.dbsize())
            old.process.send_signal(signal.SIGKILL)
            wait_until(lambda: replication(new).get("role") == "master")
            assert wait_until(lambda: succeeds(wire.apply, "s"), 20).revision == 2


@pytest.mark.parametrize(
    "setting",
    [
        "user default on nopass ~* &* +@all -info",
        # With no name announced, every endpoint is "?".
        "cluster-preferred-endpoint-type hostname",
    ],
)
def test_a_cluster_is_used_whole_though_it_hides_or_lacks_a_detail(tmp_path, setting):
    with Cluster(tmp_path) as group:
        for node in group.nodes:
            name, *values = setting.split()
            command = ("ACL", "SETUSER") if name == "user" else ("CONFIG", "SET", name)
            node.client.execute_command(*command, *values)
        with serving(tmp_path, group.url) as wire:
            creates_on_every_shard(wire, group)


def test_a_sentinel_needs_no_epoch_and_is_not_believed_of_a_replica(tmp_path):
    with pair(tmp_path) as (primary, replica):
        replica.client.config_set("replica-read-only", "no")
        asked = "SENTINEL GET-MASTER-ADDR-BY-NAME"
        replies = {asked: ["127.0.0.1", str(primary.port)], "SENTINEL MASTER": ["name", "main"]}
        with Scripted(replies) as sentinel:
            with serving(tmp_path, f"redis+sentinel://{sentinel.address}/main") as wire:
                wire.create("s")
                replies[asked] = ["127.0.0.1", str(replica.port)]
                wait_until(lambda: not wire.serving())
                with refused("UNAVAILABLE"):
                    wire.apply("s")
                replica.client.replicaof("NO", "ONE")
                assert wait_until(lambda: succeeds(wire.apply, "s"), 10).revision == 2


@pytest.mark.parametrize(
    ("query", "words"), [("colour=red", "option 'colour'"), ("ssl_ca_certs=x", "rediss://")]
)
def test_an_unknown_option_of_the_url_is_named(query, words):
    with pytest.raises(CannotStart, match=words):
        Address(f"redis://:secret@127.0.0.1?{query}")
