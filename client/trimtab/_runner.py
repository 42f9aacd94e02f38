"""The loop that starts each move as it is handed out, and tells the schedule how it went.

It learns of moves from a watch, so it sees those that anyone's deltas cause, in order.
"""

import asyncio
import contextlib
import logging
import math
import time
from collections import Counter
from collections.abc import Awaitable, Callable, Iterable
from dataclasses import dataclass
from numbers import Real
from typing import Protocol

from grpc import StatusCode

from ._calls import Calls, Result, check_action
from ._connection import Connection
from ._errors import FailedPrecondition, InvalidArgument, TrimtabError
from ._lease import Lease
from ._watch import AsyncWatch
from ._waves import AsyncAction, Outcome
from .v1.model_pb2 import Machine, Move, Options
from .v1.motion_pb2 import GetMotionRequest, GetMotionResponse
from .v1.schedule_pb2 import Delta, Revision, Update

log = logging.getLogger("trimtab")

AT_ONCE, TRIES, LEASE_SECONDS = 256, 5, 10.0
# A job's second failure in a row delays its next move this long, and each later one twice as long.
_FIRST_DELAY_SECONDS, _LONGEST_DELAY_SECONDS = 0.5, 30.0
_POLL_SECONDS = 0.05
# A run that has no end keeps this many of the latest moves in its outcome.
_KEPT = 10_000


class Flag(Protocol):
    """An event of `threading`, or of `asyncio`."""

    def is_set(self) -> bool: ...


@dataclass(frozen=True)
class Settings:
    move: AsyncAction
    resume: AsyncAction
    until: Flag | None
    timeout: float | None
    at_once: int
    tries: int
    standby: bool
    lease: float

    def __post_init__(self) -> None:
        for name in ("move", "resume"):
            check_action(getattr(self, name))
        for name in ("timeout", "at_once", "tries", "lease"):
            if (given := getattr(self, name)) is None and name == "timeout":
                continue
            if not (isinstance(given, Real) and 0 < float(given) < math.inf):
                raise InvalidArgument(f"{name} must be a finite number above 0, not {given!r:.60}")
        if self.until is not None and not hasattr(self.until, "is_set"):
            raise InvalidArgument(f"until must be an Event, not {self.until!r:.60}")


async def motion_of(connection: Connection, schedule_id: str) -> GetMotionResponse:
    request = GetMotionRequest(schedule_id=schedule_id)
    try:
        reply: GetMotionResponse = await connection.call("GetMotion", request)
    except TrimtabError as error:
        if error.code is StatusCode.UNIMPLEMENTED:
            raise FailedPrecondition("the server is too old to track moves: upgrade it") from None
        raise
    return reply


def require_confirming(schedule_id: str, options: Options) -> None:
    if not options.confirm_moves:
        raise FailedPrecondition(
            f"schedule {schedule_id!r} takes each move as made once it is planned:"
            " give it the option confirm_moves"
        )


class Runner:
    def __init__(
        self,
        connection: Connection,
        schedule_id: str,
        send: Callable[[Delta], Awaitable[Update]],
        settings: Settings,
    ) -> None:
        self._connection, self._id, self._send = connection, schedule_id, send
        self._settings, self._outcome, self._news = settings, Outcome(), asyncio.Event()
        self._lease = Lease(connection, schedule_id, settings.lease)
        self._calls = Calls(settings.timeout, settings.at_once, self._may_start, self._news.set)
        # The moves that are yet to be started, and the function for each.
        self._queued: dict[str, tuple[Move, AsyncAction]] = {}
        self._failures_in_a_row: Counter[str] = Counter()
        # The jobs whose moves another runner may have begun, and those removed during their call.
        self._inherited, self._removed = set[str](), set[str]()
        # The jobs whose moves must not begin, since their targets have been closed; and those of
        # the moves of which the schedule is yet to be told.
        self._called_off, self._to_fail = set[str](), list[Move]()
        # The mirror is out of date until it has this revision.
        self._awaited = 0
        # Whether an empty delta may find more to do, and what the schedule last said of itself.
        self._owes_a_delta, self._latest = True, Update()
        # When the first rest ends, or None if that must be asked; and the rests waited out in vain.
        self._rest_end: float | None = None
        self._vain_rests = 0

    @property
    def _is_told_to_stop(self) -> bool:
        return self._settings.until is not None and self._settings.until.is_set()

    async def run(self) -> Outcome:
        require_confirming(self._id, (await motion_of(self._connection, self._id)).options)
        if not self._settings.standby:
            await self._lease.take()
        while self._settings.standby and await self._lease.try_to_take():
            if self._is_told_to_stop:
                return self._outcome
        try:
            await self._run_with_the_lease()
        finally:
            self._calls.cancel()
            await self._lease.release()
        return self._outcome

    async def _run_with_the_lease(self) -> None:
        motion = await motion_of(self._connection, self._id)
        watch = AsyncWatch(self._connection, self._id, motion.revision)
        self._mirror = watch.mirror
        self._mirror.revision = motion.revision
        self._mirror.under_way = {each.move.job_id: each.move for each in motion.under_way}
        self._queue_what_is_under_way()
        duties = [asyncio.create_task(each) for each in (self._follow(watch), self._lease.keep())]
        for duty in duties:
            duty.add_done_callback(lambda _: self._news.set())
        try:
            await self._drive(duties)
            await self._wind_down()
        except TrimtabError:
            with contextlib.suppress(TrimtabError):
                await self._wind_down()
            raise
        finally:
            watch.close()
            for duty in duties:
                duty.cancel()
            await asyncio.gather(*duties, return_exceptions=True)

    def _queue_what_is_under_way(self) -> None:
        """Someone may have begun any of them."""
        self._called_off.clear()
        resume, self._inherited = self._settings.resume, set(self._mirror.under_way)
        self._queued = {job: (move, resume) for job, move in self._mirror.under_way.items()}

    async def _follow(self, watch: AsyncWatch) -> None:
        async for event in watch:
            if event.HasField("revision"):
                self._take_in(event.revision)
            else:
                self._awaited, self._owes_a_delta, self._rest_end = 0, True, None
                self._queue_what_is_under_way()
            self._news.set()

    def _take_in(self, revision: Revision) -> None:
        self._latest = update = revision.update
        self._call_off_moves_to(revision.delta.upsert_machines)
        for move in update.moves:
            self._inherited.discard(move.job_id)
            self._called_off.discard(move.job_id)
            own = self._mirror.under_way.get(move.job_id) if move.to_machine else move
            if own:
                self._queued[move.job_id] = own, self._settings.move
        if revision.delta.failed_moves:
            self._owes_a_delta |= update.moves_to_come > 0
            self._rest_end = None
        for job in revision.delta.remove_jobs:
            self._failures_in_a_row.pop(job, None)
            if self._calls.has_begun(job):
                self._removed.add(job)

    def _call_off_moves_to(self, machines: Iterable[Machine]) -> None:
        closed = {each.id for each in machines if each.draining or each.cordoned}
        for job, move in self._mirror.under_way.items() if closed else ():
            is_waiting = job in self._queued or job in self._calls
            may_have_begun = job in self._inherited or self._calls.has_begun(job)
            if move.to_machine in closed and is_waiting and not may_have_begun:
                self._called_off.add(job)
                self._to_fail.append(move)

    def _is_current(self, move: Move) -> bool:
        """A move to no machine is not under way, and stands until its job has another."""
        return self._mirror.under_way.get(move.job_id) is (move if move.to_machine else None)

    async def _may_start(self, move: Move) -> bool:
        await self._lease.wait_until_valid()
        is_wanted = self._is_current(move) and move.job_id not in self._called_off
        return is_wanted and not self._is_told_to_stop

    def _start_the_queued(self) -> None:
        for job in [job for job in self._queued if job not in self._calls]:
            move, action = self._queued.pop(job)
            failures = min(self._failures_in_a_row[job], math.log2(_LONGEST_DELAY_SECONDS) + 3)
            delay = min(_FIRST_DELAY_SECONDS * 2 ** (failures - 2), _LONGEST_DELAY_SECONDS)
            if self._is_current(move):
                self._calls.start(action, move, delay if failures > 1 else 0)

    async def _drive(self, duties: list[asyncio.Task[None]]) -> None:
        while not self._is_told_to_stop:
            self._news.clear()
            for duty in filter(asyncio.Task.done, duties):
                duty.result()
            if self._calls.results or self._to_fail:
                await self._report()
                continue
            if self._mirror.revision >= self._awaited:
                self._start_the_queued()
                if await self._nudge():
                    continue
                if self._settings.until is None and self._is_over():
                    return
            with contextlib.suppress(TimeoutError):
                await asyncio.wait_for(self._news.wait(), _POLL_SECONDS)

    async def _nudge(self) -> bool:
        """Ask or tell the schedule whatever is due. Returns whether there was anything."""
        if self._rest_end is None:
            self._rest_end = math.inf
            rests = (await motion_of(self._connection, self._id)).rests
            if rests and self._rest_end is not None:
                left = min(rest.time_left.ToNanoseconds() for rest in rests) / 1e9
                self._rest_end = time.monotonic() + left + _POLL_SECONDS
            return True
        if time.monotonic() >= self._rest_end:
            self._rest_end, self._vain_rests = None, self._vain_rests + 1
        elif not (self._owes_a_delta and (self._latest.moves_to_come or not self._calls)):
            return False
        self._owes_a_delta = False
        await self._tell(Delta())
        return True

    def _is_over(self) -> bool:
        under_way, tries = self._mirror.under_way, self._settings.tries
        if self._calls.running or self._calls.results:
            return False
        if under_way:
            return all(self._failures_in_a_row[job] >= tries for job in under_way)
        is_held_up = self._latest.certificate.unmet and self._rest_end != math.inf
        return not (self._calls or (is_held_up and self._vain_rests < tries))

    async def _tell(self, delta: Delta) -> None:
        self._outcome.update = update = await self._send(delta)
        self._awaited = update.revision
        for warning in update.warnings:
            log.warning("schedule %r: %s", self._id, warning)

    def _stop_again(self, move: Move) -> None:
        """The schedule does not track a move to no machine, so it would not hand that out again."""
        has_tries = self._failures_in_a_row[move.job_id] < self._settings.tries
        if not move.to_machine and (has_tries or self._settings.until is not None):
            self._queued.setdefault(move.job_id, (move, self._settings.move))

    def _record(self, result: Result) -> None:
        (move, error), outcome = result, self._outcome
        if error:
            log.warning("the move of %r to %r failed: %r", move.job_id, move.to_machine, error)
            self._failures_in_a_row[move.job_id] += 1
            outcome.errors[move.job_id] = error
            outcome.failed.append(move)
            self._stop_again(move)
        else:
            self._failures_in_a_row.pop(move.job_id, None)
            outcome.errors.pop(move.job_id, None)
            outcome.done.append(move)
            self._vain_rests = 0
        if self._settings.until is not None:
            del outcome.done[:-_KEPT], outcome.failed[:-_KEPT]

    async def _report(self, hold: bool = False) -> None:
        """A job that has arrived is there, even if its move was called off meanwhile."""
        results, self._calls.results = self._calls.results, []
        for result in results:
            self._record(result)
        # A job of the same id may have been added since.
        gone = self._removed.intersection(result.move.job_id for result in results)
        results = [result for result in results if result.move.job_id not in gone]
        self._removed -= gone
        arrived = {
            move.job_id: move.to_machine for move, error in results if move.to_machine and not error
        }
        failed = {
            move.job_id: move.to_machine
            for move, error in results
            if error and move.to_machine and self._is_current(move)
        }
        failed |= {move.job_id: move.to_machine for move in self._to_fail if self._is_current(move)}
        self._to_fail.clear()
        if arrived or failed:
            await self._tell_what_can_be_told(arrived, failed, hold)
            update = self._outcome.update or self._latest
            self._owes_a_delta |= not update.moves_to_come and not (
                update.certificate.certified and not update.waiting_jobs
            )

    async def _tell_what_can_be_told(
        self, arrived: dict[str, str], failed: dict[str, str], hold: bool
    ) -> None:
        """A delta is refused whole if one of its jobs or machines has been removed."""
        try:
            await self._tell(Delta(placements=arrived, failed_moves=failed, hold=hold))
        except InvalidArgument as error:
            if not failed and len(arrived) == 1 and any(arrived.values()):
                # It has left its machine, for one that is gone.
                await self._tell_what_can_be_told(dict.fromkeys(arrived, ""), {}, hold)
                return
            if len(arrived) + len(failed) == 1:
                log.warning(
                    "schedule %r was not told of a move that has ended: %s", self._id, error
                )
                return
            for job, machine in arrived.items():
                await self._tell_what_can_be_told({job: machine}, {}, hold)
            for job, machine in failed.items():
                await self._tell_what_can_be_told({}, {job: machine}, hold)

    async def _wind_down(self) -> None:
        """With `hold`, so that no running job is handed a move that nobody would start."""
        await self._calls.finish()
        ended = {result.move.job_id for result in self._calls.results}
        left = self._mirror.under_way.items()
        self._outcome.skipped = [move for job, move in left if job not in ended]
        await self._report(hold=True)
