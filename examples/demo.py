"""A day in the life of a small cluster, streamed through a real server and its bundled Valkey."""

import random
from collections.abc import Iterator

import trimtab
from trimtab import Batch
from trimtab.v1.schedule_pb2 import Update

RNG = random.Random(7)
SIZES = {f"shard-{k:02}": RNG.randint(10, 90) for k in range(1, 25)}
HOSTS = ["host-a", "host-b", "host-c", "host-d"]


def events() -> Iterator[tuple[str, Batch]]:
    yield "Two shards arrive", Batch().add({"shard-25": 35, "shard-26": 60})
    yield "Three shards are dropped", Batch().remove("shard-03", "shard-10", "shard-17")
    yield "shard-05 grows a little", Batch().resize({"shard-05": SIZES["shard-05"] + 3})
    yield "shard-08 grows to 190", Batch().resize({"shard-08": 190})
    yield "host-c fails", Batch().remove_machines("host-c")
    yield "Two hosts join, one twice as fast", Batch().add_machines({"host-e": 1, "host-f": 2})
    yield "Nothing changes", Batch()


def show(what: str, update: Update) -> None:
    print(f"\nRevision {update.revision}: {what}")
    for move in update.moves[:12] if update.revision > 1 else ():
        origin, note = move.from_machine or "(new)", " (forced)" if move.forced else ""
        print(f"  {move.job_id}  {origin:>6} -> {move.to_machine}{note}")
    if update.revision > 1 and len(update.moves) > 12:
        print(f"  and {len(update.moves) - 12} more")
    proof = update.certificate
    print(
        f"  {'Certified' if proof.certified else 'Not certified'}:"
        f" makespan {proof.makespan:g} (none is below {proof.makespan_lower_bound:g}),"
        f" {proof.migration_cost:g} moved"
        f" (the optimum takes at least {proof.migration_cost_lower_bound:g})"
    )


def main() -> None:
    with trimtab.private_server() as address, trimtab.Client(address) as client:
        print("Keeping the busiest host within 5% of the best possible, with the fewest moves.")
        schedule = client.create_schedule("demo", SIZES, HOSTS, epsilon=0.05)
        assert schedule.created is not None
        show(f"{len(SIZES)} shards are placed on {len(HOSTS)} hosts", schedule.created)
        for what, change in events():
            show(what, schedule.apply(change))
        print("\nLoads, as stored:")
        for host, load in sorted(schedule.get().loads.items()):
            print(f"  {host}  {'#' * round(load / 6):<45} {load:g}")


if __name__ == "__main__":
    main()
