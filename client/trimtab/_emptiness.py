"""Whether a machine is really empty, and will stay so."""

import asyncio
from collections.abc import Iterable, Mapping

from ._connection import Connection
from ._errors import FailedPrecondition, InvalidArgument
from ._runner import motion_of, require_confirming
from ._watch import AsyncWatch, Mirror
from .v1.model_pb2 import Move
from .v1.schedule_pb2 import WatchScheduleResponse


def _is_closed(mirror: Mirror, machine: str) -> bool:
    if (found := mirror.machines.get(machine)) is None:
        raise InvalidArgument(f"there is no machine {machine!r}")
    return found.draining or found.cordoned


def _holds_a_job(machine: str, assignment: Mapping[str, str], under_way: Iterable[Move]) -> bool:
    is_being_left = any(move.from_machine == machine for move in under_way)
    return is_being_left or machine in assignment.values()


async def _is_empty(connection: Connection, schedule_id: str, mirror: Mirror, machine: str) -> bool:
    if _holds_a_job(machine, mirror.assignment, mirror.under_way.values()):
        return False
    # A job that can no longer run there has left the assignment, and perhaps has no move yet.
    motion = await motion_of(connection, schedule_id)
    moves = (each.move for each in motion.under_way)
    return not _holds_a_job(machine, motion.forced_off, moves)


async def is_empty(connection: Connection, schedule_id: str, machine: str) -> bool:
    watch = AsyncWatch(connection, schedule_id)
    try:
        await anext(watch)
    finally:
        watch.close()
    require_confirming(schedule_id, watch.mirror.options)
    is_closed = _is_closed(watch.mirror, machine)
    return is_closed and await _is_empty(connection, schedule_id, watch.mirror, machine)


def _may_free_a_machine(event: WatchScheduleResponse) -> bool:
    revision = event.revision
    changes = revision.sent.placements, revision.delta.placements, revision.delta.remove_jobs
    return event.HasField("snapshot") or any(changes) or bool(revision.update.moves)


async def wait_until_empty(
    connection: Connection, schedule_id: str, machine: str, timeout: float | None
) -> bool:
    watch = AsyncWatch(connection, schedule_id)
    try:
        event = await anext(watch)
        async with asyncio.timeout(None) as limit:
            deadline = None if timeout is None else asyncio.get_running_loop().time() + timeout
            while True:
                require_confirming(schedule_id, watch.mirror.options)
                if not _is_closed(watch.mirror, machine):
                    raise FailedPrecondition(
                        f"machine {machine!r} may be sent jobs at any time: drain it first"
                    )
                if _may_free_a_machine(event) and await _is_empty(
                    connection, schedule_id, watch.mirror, machine
                ):
                    return True
                limit.reschedule(deadline)
                event = await anext(watch)
    except TimeoutError:
        return False
    finally:
        watch.close()
