"""A small orchestrator: it reports what happens, carries out the moves, and owns up to failures.

Usage: python orchestrator.py [HOST:PORT]
"""

import asyncio
import random
import sys
import uuid

import trimtab
from trimtab.v1.model_pb2 import Move
from trimtab.v1.schedule_pb2 import Update


class Fleet:
    """Stands for the real hosts. One migration in five fails."""

    def __init__(self) -> None:
        self.running: dict[str, str] = {}
        self._luck = random.Random(1)

    async def move(self, move: Move) -> None:
        await asyncio.sleep(0.001)
        if not move.to_machine:
            del self.running[move.job_id]
        elif move.forced or not move.from_machine or self._luck.random() > 0.2:
            self.running[move.job_id] = move.to_machine
        else:
            raise ConnectionError(f"{move.job_id} could not be copied")


async def carry_out(fleet: Fleet, schedule: trimtab.AsyncSchedule, update: Update | None) -> None:
    """Make the moves. Trimtab is told where the stragglers really are, and plans from there."""
    while update:
        outcome = await schedule.carry_out(update, fleet.move)
        print(
            f"revision {update.revision}: {len(outcome.done)} moved, {len(outcome.failed)} failed"
        )
        update = outcome.update


async def main(address: str) -> None:
    fleet, rng = Fleet(), random.Random(0)
    async with trimtab.AsyncClient(address) as client:
        schedule = await client.create_schedule(f"fleet-{uuid.uuid4().hex}", machines=4)
        changes = [
            trimtab.Batch().add({f"task-{k}": rng.randint(1, 50) for k in range(60)}),
            trimtab.Batch().add_machines(["m5", "m6"]),
            trimtab.Batch().resize({"task-7": 200}).pin("task-7"),
            trimtab.Batch().remove_machines("m2"),
        ]
        try:
            for change in changes:
                await carry_out(fleet, schedule, await schedule.apply(change))
            if fleet.running != dict((await schedule.get()).assignment):
                sys.exit("the fleet and the schedule differ")
            print(f"all {len(fleet.running)} tasks run where the schedule says")
        finally:
            await schedule.delete()


if __name__ == "__main__":
    asyncio.run(main(sys.argv[1] if len(sys.argv) > 1 else "127.0.0.1:50051"))
