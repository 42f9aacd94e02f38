"""The calls of a caller's function that a runner has going, one at a time for each job."""

import asyncio
import concurrent.futures
import inspect
import logging
import threading
from collections.abc import Awaitable, Callable
from typing import NamedTuple

from ._errors import InvalidArgument
from ._waves import Action, AsyncAction
from .v1.model_pb2 import Move

log = logging.getLogger("trimtab")


class Result(NamedTuple):
    move: Move
    error: Exception | None


def _warn_if_made(move: Move, future: concurrent.futures.Future[None]) -> None:
    if future.exception() is None:
        log.warning(
            "the move of %r to %r was made after it was given up: check where the job is",
            move.job_id,
            move.to_machine,
        )


def check_action(action: object) -> None:
    if not callable(action):
        raise InvalidArgument(f"a move is made by a function of a Move, not by {action!r:.60}")
    if inspect.isgeneratorfunction(action) or inspect.isasyncgenfunction(action):
        raise InvalidArgument(
            "a generator does nothing when it is called, so it cannot make a move"
        )


def in_a_thread(action: Action) -> AsyncAction:
    """Each call has a thread of its own, which is left behind if the call is given up."""
    check_action(action)
    if inspect.iscoroutinefunction(action):
        raise InvalidArgument("a blocking client cannot await a move: use AsyncClient")

    def call(move: Move, future: concurrent.futures.Future[None]) -> None:
        try:
            if inspect.isawaitable(action(move)):
                raise TypeError("a blocking client cannot await a move: use AsyncClient")
            future.set_result(None)
        except BaseException as error:
            future.set_exception(
                error if isinstance(error, Exception) else RuntimeError(repr(error))
            )

    async def start(move: Move) -> None:
        future: concurrent.futures.Future[None] = concurrent.futures.Future()
        future.set_running_or_notify_cancel()
        name = f"trimtab move of {move.job_id}"
        threading.Thread(target=call, args=(move, future), name=name, daemon=True).start()
        try:
            await asyncio.wrap_future(future)
        except asyncio.CancelledError:
            future.add_done_callback(lambda _: _warn_if_made(move, future))
            raise

    return start


class Calls:
    """`may_start` is awaited just before each call, and `on_end` is called after it."""

    def __init__(
        self,
        timeout: float | None,
        at_once: int,
        may_start: Callable[[Move], Awaitable[bool]],
        on_end: Callable[[], None],
    ) -> None:
        self._timeout, self._gate = timeout, asyncio.Semaphore(at_once)
        self._may_start, self._on_end = may_start, on_end
        self._tasks: dict[str, asyncio.Task[None]] = {}
        # The jobs whose calls have begun, and not ended.
        self.running: set[str] = set()
        self.results: list[Result] = []

    def __contains__(self, job: str) -> bool:
        return job in self._tasks

    def __bool__(self) -> bool:
        return bool(self._tasks or self.results)

    def has_begun(self, job: str) -> bool:
        """Whether its call is running, or has a result that is not yet taken."""
        return job in self.running or any(each.move.job_id == job for each in self.results)

    def start(self, action: AsyncAction, move: Move, delay: float) -> None:
        self._tasks[move.job_id] = asyncio.create_task(self._attempt(action, move, delay))

    async def _call(self, action: AsyncAction, move: Move) -> Exception | None:
        try:
            async with asyncio.timeout(self._timeout) as limit:
                if inspect.isawaitable(result := action(move)):
                    await result
        except Exception as error:
            return TimeoutError(f"it took over {self._timeout:g} s") if limit.expired() else error
        return None

    async def _attempt(self, action: AsyncAction, move: Move, delay: float) -> None:
        try:
            await asyncio.sleep(delay)
            async with self._gate:
                if await self._may_start(move):
                    self.running.add(move.job_id)
                    error = await self._call(action, move)
                    self.results.append(Result(move, error))
        finally:
            self.running.discard(move.job_id)
            del self._tasks[move.job_id]
            self._on_end()

    async def finish(self) -> None:
        """Wait for the calls that have begun, and begin no other."""
        for job, task in self._tasks.items():
            if job not in self.running:
                task.cancel()
        await asyncio.gather(*self._tasks.values(), return_exceptions=True)

    def cancel(self) -> None:
        for task in self._tasks.values():
            task.cancel()
