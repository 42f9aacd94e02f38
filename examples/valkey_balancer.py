"""Keeps a Valkey Cluster's primaries even in keys, CPU and traffic, by moving hash slots.

Usage: python valkey_balancer.py TRIMTAB_SERVER VALKEY_HOST:PORT [NODE_ID_TO_DRAIN ...]

It needs Valkey 9 with `cluster-slot-stats-enabled yes`. Each slot is a job, and each primary a
machine. Moving a slot costs its keys. TRIMTAB_TOKEN and VALKEY_PASSWORD are used if they are set.
Nodes that have a password need it as their `primaryauth` too, with which one migrates to another.
"""

import os
import sys
import time
from collections import defaultdict, deque
from collections.abc import Collection, Sequence
from statistics import median
from typing import Any

import redis
from redis.backoff import NoBackoff
from redis.retry import Retry

import trimtab
from trimtab.v1.model_pb2 import Move

RESOURCES = ("keys", "cpu", "traffic")
# Nothing moves until a node is this far above the best. It is then brought well below that, so that
# the noise of a steady load moves nothing.
TOLERATED, AIM = 0.25, 0.06
SAMPLES = 5
# Seconds that a command may take, and a migration.
COMMAND_TIMEOUT, MIGRATION_TIMEOUT = 10, 600


def _fields(flat: Sequence[Any]) -> dict[str, Any]:
    return dict(zip(flat[::2], flat[1::2], strict=True))


def connect(address: str) -> Any:
    """`CLUSTER NODES` gives an IPv6 address with no brackets around it, as in ::1:6379."""
    host, _, port = address.rpartition(":") if ":" in address else (address, "", "6379")
    return redis.Redis(
        host.strip("[]"),
        int(port),
        retry=Retry(NoBackoff(), 0),  # A migration must not be asked for twice.
        password=os.environ.get("VALKEY_PASSWORD"),
        socket_timeout=COMMAND_TIMEOUT,
        decode_responses=True,
        protocol=2,
    )


class Balancer:
    def __init__(self, client: trimtab.Client, seed: str) -> None:
        self._seed, self._nodes = connect(seed), dict[str, Any]()
        self._schedule = client.create_schedule(
            f"valkey {seed}", balance=RESOURCES, epsilon=TOLERATED, time_limit=5, exist_ok=True
        )
        # The counters of each node and slot, when they were last read.
        self._counters: dict[tuple[str, int], tuple[int, int]] = {}
        self._samples: dict[str, deque[tuple[int, ...]]] = defaultdict(
            lambda: deque(maxlen=SAMPLES)
        )
        self._places: dict[str, str] = {}

    def _find_primaries(self) -> None:
        """One that is down stays in while it has slots, so nothing is planned without it."""
        known, self._nodes = self._nodes, {}
        for line in self._seed.execute_command("CLUSTER", "NODES").splitlines():
            name, address, flags, _, _, _, _, _, *slots = line.split()
            is_down = not {"fail", "fail?", "noaddr"}.isdisjoint(flags.split(","))
            if "master" in flags.split(",") and (slots or not is_down):
                self._nodes[name] = known.get(name) or connect(address.partition("@")[0])

    def sample(self) -> None:
        """Note each slot's place and keys, and what it has used since the last call."""
        self._find_primaries()
        earlier, self._counters = self._counters, {}
        for name, node in self._nodes.items():
            for slot, flat in node.execute_command("CLUSTER", "SLOT-STATS", "SLOTSRANGE", 0, 16383):
                stats = _fields(flat)
                now = stats["cpu-usec"], stats["network-bytes-in"] + stats["network-bytes-out"]
                self._counters[name, slot], then = now, earlier.get((name, slot), now)
                used = (max(0, new - old) for new, old in zip(now, then, strict=True))
                self._samples[str(slot)].append((stats["key-count"], *used))
                self._places[str(slot)] = name

    def _jobs(self) -> dict[str, Any]:
        """By the median of the last samples, so that one stall or burst moves nothing."""
        jobs = {}
        for slot, samples in self._samples.items():
            demand = dict(zip(RESOURCES, map(median, zip(*samples, strict=True)), strict=True))
            jobs[slot] = {"demand": demand, "migration_cost": 1 + demand["keys"]}
        return jobs

    def _migrate(self, source: str, moves: list[Move]) -> None:
        """Raises unless they all arrive. Valkey moves each target's slots as one."""
        node, target = self._nodes[source], moves[0].to_machine
        earlier = {each["name"] for each in self._migrations(node)}
        ranges = [end for move in moves for end in (move.job_id, move.job_id)]
        node.execute_command("CLUSTER", "MIGRATESLOTS", "SLOTSRANGE", *ranges, "NODE", target)
        deadline = time.monotonic() + MIGRATION_TIMEOUT
        while True:
            (own,) = (each for each in self._migrations(node) if each["name"] not in earlier)
            if own["state"] == "success":
                return
            if own["state"] in ("failed", "cancelled"):
                raise redis.RedisError(own["message"] or own["state"])
            if time.monotonic() > deadline:
                node.execute_command("CLUSTER", "CANCELSLOTMIGRATIONS")
                raise redis.TimeoutError(f"cancelled after {MIGRATION_TIMEOUT} s")
            time.sleep(0.02)

    def _migrations(self, node: Any) -> list[dict[str, Any]]:
        return list(map(_fields, node.execute_command("CLUSTER", "GETSLOTMIGRATIONS")))

    def _carry_out(self, moves: Sequence[Move]) -> list[Move]:
        """Returns those that were made. No wave starts after one in which something failed."""
        batches, done, last_wave = defaultdict(list), list[Move](), float("inf")
        for move in (move for move in moves if move.from_machine and move.to_machine):
            batches[move.wave, move.from_machine, move.to_machine].append(move)
        for (wave, source, _), batch in sorted(batches.items()):
            try:
                if wave <= last_wave:
                    self._migrate(source, batch)
                    done += batch
            except redis.RedisError as error:
                print(f"{len(batch)} slots stay on {source}: {error}", file=sys.stderr)
                last_wave = wave
        made = {move.job_id for move in done}
        if failed := {m.job_id: m.from_machine for m in moves if m.job_id not in made}:
            # With `hold` nothing is planned now. The next step plans from where they really are.
            self._schedule.apply({"placements": failed, "hold": True})
        return done

    def step(self, draining: Collection[str] = ()) -> int:
        """Report the load that was sampled, and act on the plan. Returns the keys moved."""
        jobs, places = self._jobs(), self._places
        no_limit = dict.fromkeys(RESOURCES, float("inf"))
        machines = {n: {"capacity": no_limit, "draining": n in draining} for n in self._nodes}
        gone = [m.id for m in self._schedule.get().instance.machines if m.id not in machines]
        change = (
            trimtab.Batch().add(jobs).place(places).add_machines(machines).remove_machines(gone)
        )
        is_uneven = bool(self._schedule.preview(change).update.moves)
        update = self._schedule.apply(change, epsilon=AIM if is_uneven else None)
        return sum(jobs[move.job_id]["demand"]["keys"] for move in self._carry_out(update.moves))


if __name__ == "__main__":
    if len(sys.argv) < 3:
        sys.exit(__doc__)
    with trimtab.Client(sys.argv[1], token=os.environ.get("TRIMTAB_TOKEN")) as trimtab_client:
        balancer = Balancer(trimtab_client, sys.argv[2])
        while True:
            try:
                for _ in range(1 + SAMPLES):
                    time.sleep(10)
                    balancer.sample()
                print(f"{balancer.step(draining=sys.argv[3:]):,} keys moved", flush=True)
            except (redis.RedisError, trimtab.TrimtabError) as error:
                print(f"this round is skipped: {error}", file=sys.stderr)
