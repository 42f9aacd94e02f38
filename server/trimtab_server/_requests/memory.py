"""One budget for the memory that large requests and snapshots take while they are handled."""

import asyncio
from collections import deque
from contextvars import ContextVar

from .._errors import OverLimit
from .._settings import MIB

# Less than this is not counted: a small call must not wait behind a large one.
_SMALL = 2 * MIB
# Requests that wait have been received already, and may take this many times the budget.
_BACKLOG = 4
# If replies that nobody reads hold the budget for this long, the call that waits is refused.
_PATIENCE = 30


class Lease:
    """Bytes of the budget. Releasing it twice does no harm."""

    def __init__(self, budget: "Budget", size: int, received: int) -> None:
        self._budget, self.size, self.received = budget, size, received
        self.granted = asyncio.Event()

    def keep(self, size: int) -> None:
        """The work is done, and only so much is still held, by a reply on its way."""
        self._budget.settle(self, size if size >= _SMALL else 0)

    def release(self) -> None:
        self.keep(0)


# That of the request in hand, which a solve gives up once it only waits for a worker.
current_lease: ContextVar[Lease | None] = ContextVar("lease", default=None)


class Budget:
    """Calls take their turns in order. One that needs more than all of it runs alone."""

    def __init__(self, total: int) -> None:
        self._total, self.held = total, 0
        self._working: set[Lease] = set()
        self._waiting: deque[Lease] = deque()

    @property
    def waiting(self) -> int:
        return len(self._waiting)

    async def lease(self, size: int, received: int = 0) -> Lease:
        """`received` is what the call holds already, as it waits."""
        if size < _SMALL:
            return Lease(self, 0, 0)
        backlog = sum(lease.received for lease in self._waiting)
        if received and backlog and backlog + received > _BACKLOG * self._total:
            raise self._refusal("large requests are already waiting")
        self._waiting.append(lease := Lease(self, size, received))
        self._admit()
        try:
            while not await _is_set_within(lease.granted, _PATIENCE):
                if not self._working:
                    raise self._refusal("replies that are not being read have taken it all")
        except BaseException:
            if lease.granted.is_set():
                lease.release()
            else:
                self._waiting.remove(lease)
                self._admit()
            raise
        return lease

    def _refusal(self, cause: str) -> OverLimit:
        return OverLimit(
            f"the call would pass the limit of {self._total:,} (--request-memory): {cause}"
        )

    def _admit(self) -> None:
        while self._waiting:
            alone = not self._working and self.held <= self._total
            if not (alone or self.held + self._waiting[0].size <= self._total):
                return
            self._working.add(lease := self._waiting.popleft())
            self.held += lease.size
            lease.granted.set()

    def settle(self, lease: Lease, size: int) -> None:
        if lease.size or size:
            self._working.discard(lease)
            self.held, lease.size = self.held + size - lease.size, size
            self._admit()


async def _is_set_within(event: asyncio.Event, seconds: float) -> bool:
    try:
        async with asyncio.timeout(seconds):
            return await event.wait()
    except TimeoutError:
        return event.is_set()
