"""Replicated shards in three zones, streamed through a real server and its bundled Valkey."""

import random
import sys
from collections import Counter
from collections.abc import Iterator
from typing import Any

import trimtab
from trimtab import Batch
from trimtab.v1.schedule_pb2 import Update

ZONES = ("east", "north", "west")
SHOWN = 6


def host(zone: str) -> dict[str, Any]:
    return {"labels": {"zone": zone}, "capacity": {"disk": 420}}


def replicas(shard: str, size: int) -> dict[str, dict[str, Any]]:
    """Three, on different hosts and as even over the zones as can be."""
    fields = {"size": size, "demand": {"disk": size}, "group": shard, "spread_by": "zone"}
    return {f"{shard}/{copy}": fields for copy in (1, 2, 3)}


def hosts_in(zone: str, *numbers: int) -> dict[str, dict[str, Any]]:
    return {f"{zone}-{number}": host(zone) for number in numbers}


def events() -> Iterator[tuple[str, Batch]]:
    yield "A shard arrives", Batch().add(replicas("shard-17", 45))
    yield "shard-08 grows to 110", Batch().add(replicas("shard-08", 110))
    yield "east-2 is drained", Batch().drain("east-2")
    yield "It is replaced", Batch().remove_machines("east-2").add_machines(hosts_in("east", 5))
    yield "Zone west is lost", Batch().remove_machines(*hosts_in("west", 1, 2, 3, 4))
    yield "Zone west comes back, empty", Batch().add_machines(hosts_in("west", 1, 2, 3, 4))
    yield "Nothing changes", Batch()


def show(what: str, update: Update) -> None:
    print(f"\nRevision {update.revision}: {what}")
    moves = []
    if update.revision > 1:
        moves = sorted(update.moves, key=lambda move: (move.wave, bool(move.from_machine)))
    for move in moves[:SHOWN]:
        origin, note = move.from_machine or "(new)", " (forced)" if move.forced else ""
        print(f"  wave {move.wave + 1}  {move.job_id}  {origin:>7} -> {move.to_machine}{note}")
    if len(moves) > SHOWN:
        waves = f", in {moves[-1].wave + 1} waves in all" if moves[-1].wave else ""
        print(f"  and {len(moves) - SHOWN} more{waves}")
    proof, placed = update.certificate, sum(not move.from_machine for move in update.moves)
    least = proof.migration_cost_lower_bound
    needed = f" (the best balance would move at least {least:g})" if least else ""
    print(
        f"  {'Certified' if proof.certified else 'Not certified'}:"
        f" makespan {proof.makespan:g} (none is below {proof.makespan_lower_bound:g}),"
        f" {placed} placed, {len(update.moves) - placed} moved{needed},"
        f" {proof.broken_rules} rules broken"
    )


def main() -> None:
    rng = random.Random(7)
    jobs: dict[str, dict[str, Any]] = {}
    for number in range(1, 17):
        jobs |= replicas(f"shard-{number:02}", rng.randint(10, 90))
    hosts = {f"{zone}-{number}": host(zone) for zone in ZONES for number in (1, 2, 3, 4)}
    sys.stdout.reconfigure(line_buffering=True)  # type: ignore[union-attr]
    print("Keeping the busiest host within 5% of the best possible, with the fewest moves.")
    print("The makespan is the busiest host's load. The moves of one wave can run at once.")
    print("A move is forced if its host is gone.")
    with trimtab.private_server() as address, trimtab.Client(address) as client:
        # On a busy machine, the default of one second can cut a proof short.
        schedule = client.create_schedule(
            "demo", jobs, hosts, epsilon=0.05, moves_per_machine=2, keep_running=True, time_limit=20
        )
        assert schedule.created is not None
        show(f"16 shards of 3 replicas are placed on {len(hosts)} hosts", schedule.created)
        for what, change in events():
            show(what, schedule.apply(change))
        stored = schedule.get()
        held = Counter(stored.assignment.values())
        print("\nLoads, as stored:")
        for name, load in sorted(stored.loads.items()):
            print(f"  {name:<7}  {'#' * round(load / 6):<45} {load:g} in {held[name]} replicas")


if __name__ == "__main__":
    main()
