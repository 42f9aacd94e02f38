"""Carrying out a plan, one wave at a time."""

import asyncio
import warnings
from collections.abc import Awaitable, Callable, Generator, Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field

from ._errors import InvalidArgument
from .v1.model_pb2 import Move
from .v1.schedule_pb2 import Update

# It carries out one move, or stops its job, and raises if it could not.
Action = Callable[[Move], object]
AsyncAction = Callable[[Move], Awaitable[object]]
_Errors = Sequence[Exception | None]


@dataclass
class Outcome:
    """What became of some moves. In waves, none starts after one in which something failed."""

    done: list[Move] = field(default_factory=list)
    failed: list[Move] = field(default_factory=list)
    skipped: list[Move] = field(default_factory=list)
    # What was raised, by job id.
    errors: dict[str, Exception] = field(default_factory=dict)
    # The jobs that were stopped, and are not running again.
    stopped: set[str] = field(default_factory=set)
    # The schedule's next plan, once it has been told of the moves that were not made.
    update: Update | None = None

    @property
    def placements(self) -> dict[str, str]:
        """Where the jobs that did not move really are; empty for nowhere."""
        return {
            move.job_id: "" if move.forced or move.job_id in self.stopped else move.from_machine
            for move in (*self.failed, *self.skipped)
        }


def refusal_of_stops(moves: Iterable[Move]) -> str | None:
    """What to say if a job must stop, to a caller who has no way to stop one."""
    for move in moves:
        if move.HasField("stop_in_wave"):
            return (
                f"job {move.job_id!r} must stop to make room: give `stop`, or plan with"
                " `keep_running`. Nothing was moved"
            )
    return None


def _gives_way(move: Move) -> bool:
    """Its job is only stopped."""
    return move.HasField("stop_in_wave") and not move.to_machine


def _steps(
    moves: Sequence[Move], outcome: Outcome, can_stop: bool
) -> Generator[tuple[bool, list[Move]], _Errors, None]:
    """Yields whether to stop or to move, and which jobs. It is sent what each of them raised."""
    if not can_stop and (refusal := refusal_of_stops(moves)):
        raise InvalidArgument(refusal)
    if stranded := [move.job_id for move in moves if not (move.to_machine or _gives_way(move))]:
        warnings.warn(
            f"no machine can run {len(stranded):,} of these jobs, such as {stranded[0]!r}: the move"
            " function gets an empty to_machine for each, and should stop it",
            stacklevel=4,
        )
    steps: dict[tuple[int, bool], list[Move]] = {}
    for move in moves:
        if not _gives_way(move):
            steps.setdefault((move.wave, True), []).append(move)
        if move.HasField("stop_in_wave"):
            steps.setdefault((move.stop_in_wave, False), []).append(move)
    for (_, moving), own in sorted(steps.items()):
        for move, error in zip(own, (yield not moving, own), strict=True):
            if error:
                outcome.failed.append(move)
                outcome.errors[move.job_id] = error
            elif moving or _gives_way(move):
                outcome.done.append(move)
                outcome.stopped.discard(move.job_id)
            else:
                outcome.stopped.add(move.job_id)
        if outcome.failed:
            tried = {move.job_id for move in (*outcome.done, *outcome.failed)}
            outcome.skipped += [move for move in moves if move.job_id not in tried]
            return


def _next(
    steps: Generator[tuple[bool, list[Move]], _Errors, None], errors: _Errors | None
) -> tuple[bool, list[Move]] | None:
    try:
        return next(steps) if errors is None else steps.send(errors)
    except StopIteration:
        return None


def run_waves(
    moves: Iterable[Move], move: Action, *, stop: Action | None = None, at_once: int = 16
) -> Outcome:
    """Call `move` for each of a plan's moves, in threads, and finish each wave before the next.

    `stop` is needed only for a plan in which some job must stop before it can move, or to give
    way to a higher priority. A move with an empty `to_machine` is of a job that lost its
    machine and fits on no other.
    """

    def attempt(action: Action, each: Move) -> Exception | None:
        try:
            action(each)
        except Exception as error:
            return error
        return None

    outcome, errors = Outcome(), None
    steps = _steps(list(moves), outcome, stop is not None)
    with ThreadPoolExecutor(at_once) as threads:
        while step := _next(steps, errors):
            action = stop if step[0] and stop else move
            errors = list(threads.map(attempt, [action] * len(step[1]), step[1]))
    return outcome


async def run_waves_async(
    moves: Iterable[Move], move: AsyncAction, stop: AsyncAction | None, at_once: int
) -> Outcome:
    async def attempt(action: AsyncAction, each: Move) -> Exception | None:
        try:
            async with gate:
                await action(each)
        except Exception as error:
            return error
        return None

    outcome, errors, gate = Outcome(), None, asyncio.Semaphore(at_once)
    steps = _steps(list(moves), outcome, stop is not None)
    while step := _next(steps, errors):
        action = stop if step[0] and stop else move
        errors = await asyncio.gather(*(attempt(action, each) for each in step[1]))
    return outcome
