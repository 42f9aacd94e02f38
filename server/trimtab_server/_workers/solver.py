"""A full solve: the quick steps in a thread, then the slow ones in a worker."""

import asyncio
import contextlib
import time
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple, TypeVar

from trimtab_solvers import Options
from trimtab_solvers._host import Clock, Decision, FullSolve

from .._errors import Unavailable
from .._requests.indexed_instance import Change, IndexedInstance
from .._requests.memory import current_lease
from .._settings import Settings
from .pool import Pool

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
    full_solve: FullSolve
    decision: Decision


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
        indexed: IndexedInstance,
        change: Change,
        options: Options,
        clock: Clock,
        once: bool = False,
        fixed: bool = False,
    ) -> Solved:
        """With `fixed`, only the quick steps run, since their effort does not depend on time."""

        def begin() -> tuple[FullSolve, Decision | None]:
            solve = indexed.schedule.full_solve(change.pending, options, clock)
            if once:  # There that is an error, so no more time goes on it.
                solve.give_up_if_jobs_wait()
            if fixed:
                solve.stop_early(clock)
            return solve, solve.conclude() if solve.finished or fixed else None

        solve, decision = await in_thread(begin)
        if fixed and self._hurried:
            raise Unavailable("the server is stopping, and could not make its fixed effort")
        if decision is None:
            if lease := current_lease.get():
                lease.release()
            if warning := await self.pool.finish(solve.task, clock):
                change.warnings.insert(0, warning)
            decision = await in_thread(solve.conclude)
        return Solved(solve, decision)
