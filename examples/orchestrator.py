"""A small orchestrator: it reports what happens, carries out the moves, and owns up to failures.

Usage: python orchestrator.py [HOST:PORT]
"""

import asyncio
import random
import sys
import uuid

import trimtab
from trimtab.v1.schedule_pb2 import Update


class Fleet:
    """Stands for the real hosts. One migration in five fails."""

    def __init__(self) -> None:
        self.running: dict[str, str] = {}
        self._luck = random.Random(1)

    async def start(self, task: str, host: str, must: bool) -> bool:
        await asyncio.sleep(0.001)
        if started := must or self._luck.random() > 0.2:
            self.running[task] = host
        return started


async def carry_out(fleet: Fleet, schedule: trimtab.AsyncSchedule, update: Update) -> None:
    """Make the moves. Trimtab is told where the stragglers really are, and plans from there."""
    while update.moves:
        stragglers = {}
        for move in update.moves:
            if not move.to_machine:
                del fleet.running[move.job_id]
            elif not await fleet.start(
                move.job_id, move.to_machine, must=move.forced or not move.from_machine
            ):
                stragglers[move.job_id] = move.from_machine
        print(f"revision {update.revision}: {len(update.moves)} moves, {len(stragglers)} failed")
        if not stragglers:
            return
        update = await schedule.place(stragglers)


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
