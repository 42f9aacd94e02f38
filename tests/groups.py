"""Redis processes that work together: under Sentinel, or as a Cluster."""

import contextlib
import time
from pathlib import Path
from typing import Any, Self

import redis
from redis.crc import key_slot

from tests.processes import Redis, free_port, wait_until

QUICK = ("repl-diskless-sync-delay 0", "repl-ping-replica-period 1")
_SLOTS = 16384


def replication(node: Redis) -> dict[str, Any]:
    try:
        return node.client.info("replication")
    except redis.ConnectionError:  # A node drops its clients when its role is changed.
        return {}


def is_in_step(primary: Redis) -> bool:
    return replication(primary).get("slave0", {}).get("state") == "online"


class Together(contextlib.ExitStack):
    """Processes that start together. If one cannot, the others are ended."""

    def start(self) -> None:
        raise NotImplementedError

    def __enter__(self) -> Self:
        try:
            self.start()
        except BaseException:
            self.close()
            raise
        return self


class Sentinels(Together):
    """A primary, its replica, and a Sentinel that watches them."""

    def __init__(self, folder: Path, binary: str = "") -> None:
        super().__init__()
        first = Redis(folder / "first", *QUICK, binary=binary)
        follow = f"replicaof 127.0.0.1 {first.port}"
        self.nodes = [first, Redis(folder / "second", *QUICK, follow, binary=binary)]
        self.sentinel = Redis(
            folder / "sentinel",
            f"sentinel monitor main 127.0.0.1 {first.port} 1",
            "sentinel down-after-milliseconds main 1000",
            "sentinel failover-timeout main 2000",
            binary=binary,
            sentinel=True,
        )
        self.url = f"redis+sentinel://127.0.0.1:{self.sentinel.port}/main"

    def start(self) -> None:
        for node in self.nodes:
            self.enter_context(node)
        wait_until(self.in_step)
        self.enter_context(self.sentinel)

    def in_step(self) -> bool:
        return "up" in [replication(node).get("master_link_status") for node in self.nodes]

    def primary(self, schedule: str = "") -> Redis:
        port = self.sentinel.client.sentinel_get_master_addr_by_name("main", True)[1]
        return next(node for node in self.nodes if node.port == int(port))

    def _await_a_candidate(self) -> Redis:
        def promotable() -> bool:
            replicas = self.sentinel.client.sentinel_slaves("main")
            return any(r["flags"] == "slave" and r["master-link-status"] == "ok" for r in replicas)

        wait_until(promotable)
        return self.primary()

    def fail_over(self, schedule: str = "") -> None:
        """Kill the primary, and once its replica has taken over bring it back as the replica."""
        old = self._await_a_candidate()
        old.kill()
        wait_until(lambda: self.primary() is not old)
        with (old.folder / "redis.conf").open("a") as config:
            config.write(f"replicaof 127.0.0.1 {self.primary().port}\n")
        old.start()
        wait_until(self.in_step)

    def begin_switch(self) -> Redis:
        """A planned failover. Returns the old primary, which still takes writes."""
        old = self._await_a_candidate()
        wait_until(lambda: _obeys(self.sentinel, "SENTINEL", "FAILOVER", "main"))
        wait_until(lambda: self.primary() is not old)
        return old

    def switch(self, schedule: str = "") -> None:
        old = self.begin_switch()
        # Sentinel would take ten seconds over this.
        time.sleep(1)
        old.client.replicaof("127.0.0.1", self.primary().port)
        old.client.config_rewrite()
        wait_until(self.in_step)


def _obeys(node: Redis, *command: object) -> bool:
    try:
        node.client.execute_command(*command)
    except (redis.ResponseError, redis.ConnectionError):
        return False
    return True


class Cluster(Together):
    """Primaries that share the slots, each with a replica if asked."""

    def __init__(
        self,
        folder: Path,
        *settings: str,
        binary: str = "",
        shards: int = 3,
        replicas: bool = False,
    ) -> None:
        super().__init__()
        self._buses, self._shards = [free_port() for _ in range(shards * (1 + replicas))], shards
        common = (
            "cluster-enabled yes",
            "cluster-node-timeout 1500",
            "cluster-require-full-coverage no",
        )
        common += ("cluster-allow-replica-migration no", *QUICK, *settings)
        self.nodes = [
            Redis(folder / f"node{k}", f"cluster-port {bus}", *common, binary=binary)
            for k, bus in enumerate(self._buses)
        ]
        self.url = self.nodes[0].url

    def start(self) -> None:
        for k, node in enumerate(self.nodes):
            self.enter_context(node)
            node.client.execute_command("CLUSTER SET-CONFIG-EPOCH", k + 1)
            if k < self._shards:
                slots = range(k * _SLOTS // self._shards, (k + 1) * _SLOTS // self._shards)
                node.client.execute_command("CLUSTER ADDSLOTS", *slots)
            for other, bus in zip(self.nodes[:k], self._buses, strict=False):
                node.client.execute_command("CLUSTER MEET", "127.0.0.1", other.port, bus)
        self._ids = {node: node.client.execute_command("CLUSTER MYID") for node in self.nodes}
        for replica, primary in zip(self.nodes[self._shards :], self.nodes, strict=False):
            wait_until(lambda: _obeys(replica, "CLUSTER REPLICATE", self._ids[primary]))  # noqa: B023
        wait_until(self.in_step)

    def in_step(self) -> bool:
        """Every node has the same map, with every replica in it."""
        maps = [self._map(node) for node in self.nodes]
        listed = {port for _, _, *ports in maps[0] for port in ports}
        links = [replication(node).get("master_link_status", "up") for node in self.nodes]
        ready = all(node.client.cluster("info")["cluster_state"] == "ok" for node in self.nodes)
        agreed = all(own == maps[0] for own in maps) and len(listed) == len(self.nodes)
        return ready and agreed and set(links) == {"up"}

    def _map(self, node: Redis) -> list[tuple[int, ...]]:
        ranges = node.client.execute_command("CLUSTER", "SLOTS")
        return sorted((first, last, *(site[1] for site in sites)) for first, last, *sites in ranges)

    def _shard(self, tag: str) -> list[Redis]:
        slot = key_slot(tag.encode())
        alive = next(n for n in self.nodes if n.process.poll() is None)
        ports = next(ports for first, last, *ports in self._map(alive) if first <= slot <= last)
        return [next(node for node in self.nodes if node.port == port) for port in ports]

    def primary(self, schedule: str) -> Redis:
        return self._shard(schedule)[0]

    def fail_over(self, schedule: str) -> None:
        old, new = self._shard(schedule)
        old.kill()
        wait_until(lambda: replication(new).get("role") == "master")
        old.start()
        wait_until(lambda: replication(old).get("role") == "slave" and self.in_step())

    def switch(self, schedule: str) -> None:
        new = self._shard(schedule)[1]
        new.client.execute_command("CLUSTER", "FAILOVER")
        wait_until(lambda: replication(new).get("role") == "master" and self.in_step())

    def begin_migration(self, schedule: str, keys: int = 1) -> tuple[Redis, Redis]:
        """Move so many of a schedule's keys to the next shard. Returns the two primaries."""
        primaries = [node for node in self.nodes if replication(node)["role"] == "master"]
        source, slot = self.primary(schedule), key_slot(schedule.encode())
        target = primaries[primaries.index(source) - 1]
        target.client.execute_command("CLUSTER", "SETSLOT", slot, "IMPORTING", self._ids[source])
        source.client.execute_command("CLUSTER", "SETSLOT", slot, "MIGRATING", self._ids[target])
        self._migrate(slot, source, target, keys)
        return source, target

    def _migrate(self, slot: int, source: Redis, target: Redis, most: int) -> bool:
        if keys := source.client.execute_command("CLUSTER", "GETKEYSINSLOT", slot, most):
            place = ("127.0.0.1", target.port, "", 0, 5000, "REPLACE")
            source.client.execute_command("MIGRATE", *place, "KEYS", *keys)
        return bool(keys)

    def end_migration(self, schedule: str, source: Redis, target: Redis) -> None:
        slot = key_slot(schedule.encode())
        while self._migrate(slot, source, target, 2):
            time.sleep(0.02)
        for node in (target, source):
            node.client.execute_command("CLUSTER", "SETSLOT", slot, "NODE", self._ids[target])
        wait_until(self.in_step)

    def reshard(self, schedule: str) -> None:
        self.end_migration(schedule, *self.begin_migration(schedule))
