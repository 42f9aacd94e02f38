"""Keeps a Valkey Cluster's primaries even in keys, CPU and traffic, by moving hash slots.

Usage: python valkey_balancer.py TRIMTAB_SERVER VALKEY_HOST:PORT [NODE_ID_TO_DRAIN ...]

It needs Valkey 9 with `cluster-slot-stats-enabled yes`. Each short range of slots is a job, and
each primary a machine. Moving a range costs its keys. It may be killed and started at any time.
TRIMTAB_TOKEN and VALKEY_PASSWORD are used if they are set. Nodes that have a password need it as
their `primaryauth` too, with which one migrates to another.
"""

import os
import sys
import time
from collections.abc import Collection
from itertools import groupby
from typing import Any

import redis
from redis.backoff import NoBackoff
from redis.retry import Retry

import trimtab
from trimtab.v1.model_pb2 import Move

# CPU is measured by the clock, so it is the least sure.
RESOURCES: Any = {"keys": {}, "cpu": {"epsilon": 0.3}, "traffic": {}}
SECONDS_IN_A_SAMPLE, SLOTS_IN_A_JOB = 30, 64


def connect(address: str) -> Any:
    """`CLUSTER NODES` gives an IPv6 address with no brackets around it, as in ::1:6379."""
    host, _, port = address.rpartition(":") if ":" in address else (address, "", "6379")
    return redis.Redis(
        host.strip("[]"),
        int(port),
        retry=Retry(NoBackoff(), 0),  # A migration must not be asked for twice.
        password=os.environ.get("VALKEY_PASSWORD"),
        socket_timeout=10,
        decode_responses=True,
        protocol=2,
    )


def migrating(node: Any) -> list[str]:
    """The ranges that are on their way out of a node, or into it."""
    found = node.execute_command("CLUSTER", "GETSLOTMIGRATIONS")
    jobs = (dict(zip(flat[::2], flat[1::2], strict=True)) for flat in found)
    return [j["slot_ranges"] for j in jobs if j["state"] not in ("success", "failed", "cancelled")]


def wait_for_migrations(*nodes: Any) -> None:
    while any(map(migrating, nodes)):
        time.sleep(0.02)


class Balancer:
    def __init__(self, client: trimtab.Client, seed: str) -> None:
        self._seed, self._nodes, self._places = connect(seed), dict[str, Any](), dict[str, str]()
        options: Any = {"balance": RESOURCES, "epsilon": 0.15, "moves_per_machine": 1}
        self.schedule = client.create_schedule(
            f"slots of {seed}", exist_ok=True, confirm_moves=True, time_limit=5, **options
        )
        self._counters: dict[tuple[str, str], tuple[int, int]] = {}
        self._samples: dict[str, dict[str, int]] = {}

    def sample(self) -> None:
        """Note each range's place and keys, and what it has used since the last call."""
        known, earlier = self._nodes, self._counters
        self._nodes, self._counters, self._places = {}, {}, {}
        self._samples = {name: {} for name in RESOURCES}
        for line in self._seed.execute_command("CLUSTER", "NODES").splitlines():
            name, address, flags, _, _, _, _, _, *slots = line.split()
            # One that is down stays in while it has slots, so nothing is planned without it.
            if "master" in flags and (slots or not ("fail" in flags or "noaddr" in flags)):
                self._nodes[name] = known.get(name) or connect(address.partition("@")[0])
        for name, node in self._nodes.items():
            rows = enumerate(node.execute_command("CLUSTER", "SLOT-STATS", "SLOTSRANGE", 0, 16383))
            # A row is a slot, and then names and figures. Those of a run are neighbours in a block.
            for _, run in groupby(rows, lambda k: (k[1][0] - k[0], k[1][0] // SLOTS_IN_A_JOB)):
                slots, stats = zip(*(row for _, row in run), strict=True)
                keys, cpu, inbound, out = (sum(flat[k] for flat in stats) for k in (1, 3, 5, 7))
                job, now = f"{slots[0]}-{slots[-1]}", (cpu, inbound + out)
                self._places[job], self._counters[name, job] = name, now
                self._samples["keys"][job] = keys
                # A range that has just moved, or whose node has restarted, has no sample.
                if (then := earlier.get((name, job))) and now[0] >= then[0] and now[1] >= then[1]:
                    self._samples["cpu"][job] = now[0] - then[0]
                    self._samples["traffic"][job] = now[1] - then[1]

    def report(self, draining: Collection[str] = ()) -> None:
        """The schedule forecasts CPU and traffic, so that a stall or a burst moves nothing."""
        known, change = self.schedule.get().instance, trimtab.Batch()
        jobs, no_limit = {job.id for job in known.jobs}, dict.fromkeys(RESOURCES, float("inf"))
        change.remove(jobs - self._places.keys()).remove_machines(m.id for m in known.machines)
        costs = {job: {"migration_cost": 1 + keys} for job, keys in self._samples["keys"].items()}
        edits = [{"id": job, **costs[job]} for job in jobs & costs.keys()]
        self.schedule.apply(
            {"edit_jobs": edits, "hold": True}
        )  # An upsert would lose the forecast.
        change.add({job: costs[job] for job in costs.keys() - jobs}).place(self._places)
        change.add_machines(
            {n: {"capacity": no_limit, "draining": n in draining} for n in self._nodes}
        )
        self.schedule.apply(change.report(demands=self._samples, exact="keys"))

    def move(self, move: Move) -> None:
        """It is safe to repeat: a migration that has begun is waited for."""
        source, (first, last) = self._nodes[move.from_machine], move.job_id.split("-")
        has_it = ("CLUSTER", "SLOT-STATS", "SLOTSRANGE", first, first)
        wait_for_migrations(source, self._nodes[move.to_machine])
        if source.execute_command(*has_it):
            ranges = ("SLOTSRANGE", first, last, "NODE", move.to_machine)
            source.execute_command("CLUSTER", "MIGRATESLOTS", *ranges)
            wait_for_migrations(source)
        if source.execute_command(*has_it):
            raise redis.RedisError("the migration failed: see CLUSTER GETSLOTMIGRATIONS")

    def run(self, **settings: Any) -> trimtab.Outcome:
        """One move at a time: a node of Valkey 9 that both takes and gives slots can crash."""
        return self.schedule.run(self.move, at_once=1, **settings)


if __name__ == "__main__":
    if len(sys.argv) < 3:
        sys.exit(__doc__)
    with trimtab.Client(sys.argv[1], token=os.environ.get("TRIMTAB_TOKEN")) as trimtab_client:
        balancer = Balancer(trimtab_client, sys.argv[2])
        while True:
            try:
                balancer.sample()
                time.sleep(SECONDS_IN_A_SAMPLE)
                balancer.sample()
                balancer.report(draining=sys.argv[3:])
                print(len(balancer.run().done), "ranges moved", flush=True)
            except (redis.RedisError, trimtab.TrimtabError) as error:
                print(f"this round is skipped: {error}", file=sys.stderr)
