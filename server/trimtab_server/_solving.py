"""A full solve of a board: the quick steps in a thread, then the slow ones in a worker."""

import asyncio
import contextlib
import time
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple, TypeVar

from trimtab_solvers._host import (
    Clock,
    Decision,
    Options,
    Snapshot,
    Solution,
    Task,
    decision_of,
    homes,
)

from ._board import Board, Change
from ._errors import Unavailable
from ._memory import current_lease
from ._settings import Settings
from ._workers.pool import Pool

T = TypeVar("T")


async def in_thread(work: Callable[..., T], *args: Any) -> T:
    """If the caller is cancelled, this still waits for the thread, which may be using its data."""
    future = asyncio.get_running_loop().run_in_executor(None, work, *args)
    try:
        return await asyncio.shield(future)
    except asyncio.CancelledError:
        await asyncio.wait([future])
        future.exception()
        raise
    finally:
        del future  # With its exception it would make a cycle, which keeps the work's data alive.


class Solved(NamedTuple):
    snapshot: Snapshot
    solution: Solution
    decision: Decision
    task: Task


def call_deadline(remaining: float | None) -> float:
    """When a solve must end for its reply to beat a call that has `remaining` seconds."""
    if remaining is None:
        return float("inf")
    return time.monotonic() + remaining - min(0.5 * remaining, 0.35 + 0.02 * remaining)


class Solver:
    def __init__(self, pool: Pool, settings: Settings) -> None:
        self.pool, self._settings = pool, settings
        self._clocks: set[Clock] = set()
        self._hurried, self.admitted = False, 0

    @contextlib.contextmanager
    def admission(self) -> Iterator[None]:
        self._settings.enforce("max_solves", self.admitted + 1, "solves at once")
        self.admitted += 1
        try:
            yield
        finally:
            self.admitted -= 1

    @contextlib.contextmanager
    def clock(self, deadline: float) -> Iterator[Clock]:
        """A clock that also rings when the server is stopping."""
        self._clocks.add(clock := Clock(0.0 if self._hurried else deadline))
        try:
            yield clock
        finally:
            clock.ring()
            self._clocks.discard(clock)

    def hurry(self) -> None:
        """Have every solve, now and from now on, answer with the best that it has."""
        self._hurried = True
        for clock in self._clocks:
            clock.ring()

    async def solve(
        self,
        board: Board,
        change: Change,
        options: Options,
        clock: Clock,
        once: bool = False,
        fixed: bool = False,
    ) -> Solved:
        """With `fixed`, only the quick steps run, since their effort does not depend on time."""

        def begin() -> tuple[Snapshot, Task, Solved | None]:
            snapshot, question, known = change.planner.snapshot(options)
            task = Task.begin(question, clock, board.names_in(snapshot), known)
            # In a one-shot call that is an error, so no more time goes on it.
            task.progress.finished |= once and task.leaves_jobs_waiting
            if fixed and not task.progress.finished:
                task.stop_early(clock)
            ended = task.progress.finished or fixed
            return snapshot, task, conclude(snapshot, task) if ended else None

        def conclude(snapshot: Snapshot, task: Task) -> Solved:
            solution = task.solution()
            decision = decision_of(
                snapshot.job_slots, snapshot.machine_slots, homes(snapshot.model), solution, True
            )
            return Solved(snapshot, solution, decision, task)

        snapshot, task, solved = await in_thread(begin)
        if fixed and self._hurried:
            raise Unavailable("the server is stopping, and could not make its fixed effort")
        if solved:
            return solved
        if lease := current_lease.get():
            lease.release()
        if warning := await self.pool.finish(task, clock):
            change.warnings.insert(0, warning)
        return await in_thread(conclude, snapshot, task)
