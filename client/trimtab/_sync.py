"""The synchronous client: the asyncio one, run on a thread of its own."""

import asyncio
import concurrent.futures
import functools
import os
import threading
from collections.abc import Callable, Coroutine, Sequence
from typing import Any, Concatenate, ParamSpec, Self, TypeVar

from ._async import AsyncClient, AsyncSchedule
from ._batch import Changes
from ._calls import in_a_thread
from ._connection import DEFAULT_ADDRESS, DEFAULT_TIMEOUT, Tls
from ._errors import TrimtabError
from ._runner import AT_ONCE, LEASE_SECONDS, TRIES, Flag
from ._watch import AsyncWatch
from ._waves import Action, Outcome, run_waves
from .v1.schedule_pb2 import Delta, Update, WatchScheduleResponse

P = ParamSpec("P")
T = TypeVar("T")
U = TypeVar("U")


@functools.cache
def _shared_loop(pid: int) -> asyncio.AbstractEventLoop:
    """One for the life of each process: gRPC's poller trips over loops that have closed."""
    loop = asyncio.new_event_loop()
    threading.Thread(target=loop.run_forever, name="trimtab", daemon=True).start()
    return loop


class _Loop:
    """One client's use of the shared loop."""

    def __init__(self) -> None:
        self._loop = _shared_loop(os.getpid())

    def run(self, work: Coroutine[Any, Any, T]) -> T:
        future = asyncio.run_coroutine_threadsafe(work, self._loop)
        try:
            return future.result()
        except concurrent.futures.CancelledError:
            raise TrimtabError("the client is closed") from None
        finally:
            future.cancel()

    def soon(self, action: Callable[[], None]) -> None:
        self._loop.call_soon_threadsafe(action)


def _blocking_as(
    method: Callable[Concatenate[Any, P], Coroutine[Any, Any, T]], wrap: Callable[[_Loop, T], U]
) -> Callable[Concatenate[Any, P], U]:
    @functools.wraps(method)
    def call(self: Any, /, *args: P.args, **kwargs: P.kwargs) -> U:
        return wrap(self._loop, self._loop.run(method(self._inner, *args, **kwargs)))

    return call


def _blocking(
    method: Callable[Concatenate[Any, P], Coroutine[Any, Any, T]],
) -> Callable[Concatenate[Any, P], T]:
    return _blocking_as(method, lambda loop, result: result)


class Watch:
    """Yields each event once, after `mirror` has taken it in. See AsyncWatch."""

    def __init__(self, loop: _Loop, inner: AsyncWatch) -> None:
        self._loop, self._inner, self.mirror = loop, inner, inner.mirror

    def __iter__(self) -> Self:
        return self

    def __next__(self) -> WatchScheduleResponse:
        try:
            return self._loop.run(self._inner.__anext__())
        except StopAsyncIteration:
            raise StopIteration from None

    def close(self) -> None:
        """End the iteration. Any thread may call this."""
        self._loop.soon(self._inner.close)

    def __del__(self) -> None:
        self.close()


class Schedule(Changes[Update]):
    """A handle on a stored schedule. Each change is one delta, and returns its update."""

    def __init__(self, loop: _Loop, inner: AsyncSchedule) -> None:
        self._loop, self._inner, self.id, self.created = loop, inner, inner.id, inner.created

    apply = _blocking(AsyncSchedule.apply)
    preview = _blocking(AsyncSchedule.preview)
    commit = _blocking(AsyncSchedule.commit)
    get = _blocking(AsyncSchedule.get)
    motion = _blocking(AsyncSchedule.motion)
    is_empty = _blocking(AsyncSchedule.is_empty)
    wait_until_empty = _blocking(AsyncSchedule.wait_until_empty)
    delete = _blocking(AsyncSchedule.delete)

    def _change(self, delta: Delta) -> Update:
        return self.apply(delta)

    def carry_out(
        self, update: Update, move: Action, *, stop: Action | None = None, at_once: int = 16
    ) -> Outcome:
        """`run_waves`, after which the schedule is told of the moves that were not made."""
        self._loop.run(self._inner._check_waves(update, can_stop=stop is not None))
        outcome = run_waves(update.moves, move, stop=stop, at_once=at_once)
        if outcome.failed:
            outcome.update = self.place(outcome.placements)
        return outcome

    def run(
        self,
        move: Action,
        *,
        until: Flag | None = None,
        resume: Action | None = None,
        timeout: float | None = None,
        at_once: int = AT_ONCE,
        tries: int = TRIES,
        standby: bool = False,
        lease: float = LEASE_SECONDS,
    ) -> Outcome:
        """As `AsyncSchedule.run`, with each call in a thread, which a timeout cannot stop."""
        running = self._inner.run(
            in_a_thread(move),
            until=until,
            resume=resume and in_a_thread(resume),
            timeout=timeout,
            at_once=at_once,
            tries=tries,
            standby=standby,
            lease=lease,
        )
        return self._loop.run(running)

    def watch(self, after: int = 0) -> Watch:
        return Watch(self._loop, self._inner.watch(after))


class Client:
    """AsyncClient's arguments and methods, blocking. Threads may share one."""

    def __init__(
        self,
        addresses: str | Sequence[str] = DEFAULT_ADDRESS,
        *,
        token: str | None = None,
        tls: Tls | None = None,
        retry_for: float = 60.0,
        timeout: float = DEFAULT_TIMEOUT,
    ) -> None:
        self._inner = AsyncClient(
            addresses, token=token, tls=tls, retry_for=retry_for, timeout=timeout
        )
        self._loop = _Loop()

    solve = _blocking(AsyncClient.solve)
    reoptimize = _blocking(AsyncClient.reoptimize)
    analyze = _blocking(AsyncClient.analyze)
    list_schedules = _blocking(AsyncClient.list_schedules)
    create_schedule = _blocking_as(AsyncClient.create_schedule, Schedule)

    def schedule(self, schedule_id: str) -> Schedule:
        """A handle on a schedule that exists. This makes no call."""
        return Schedule(self._loop, self._inner.schedule(schedule_id))

    def close(self) -> None:
        self._loop.run(self._inner.close())

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()
