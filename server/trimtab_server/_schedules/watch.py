"""Watches. Each reads the log at its own pace, so one that stalls holds a page and no more."""

import asyncio
import contextlib
import time
from collections import defaultdict
from collections.abc import AsyncGenerator

from trimtab.v1.schedule_pb2 import WatchScheduleRequest, WatchScheduleResponse

from .._errors import NotFound, Unavailable
from .._requests.memory import Budget
from .._requests.wire import as_field
from .._status import REFUSALS
from .._store.records import Keys
from .._store.store import Store
from .snapshot import read_snapshot

_POLL_SECONDS = 0.02
_SNAPSHOT = WatchScheduleResponse.SNAPSHOT_FIELD_NUMBER
_REVISION = WatchScheduleResponse.REVISION_FIELD_NUMBER


def _stamped(event: bytes, stamp: str) -> bytes:
    return event + WatchScheduleResponse(stamp=stamp).SerializeToString()


async def _rest(started: float, least: float = _POLL_SECONDS) -> None:
    """So that polling takes at most a tenth of the time."""
    await asyncio.sleep(min(1, max(least, 9 * (time.monotonic() - started))))


class Watches:
    """One poll of each Redis node serves all the watchers of a replica."""

    def __init__(self, store: Store, budget: Budget) -> None:
        self._store, self._budget, self._closed = store, budget, False
        # For each schedule, its keys, and the stamp at which each waiting watcher stands.
        self._waiting: dict[str, tuple[Keys, dict[asyncio.Event, str]]] = {}
        self._wanted = asyncio.Event()

    def wake(self, schedule_id: str) -> None:
        if schedule_id in self._waiting:
            for event in self._waiting[schedule_id][1]:
                event.set()

    def close(self) -> None:
        self._closed = True
        for schedule_id in self._waiting:
            self.wake(schedule_id)

    async def poll(self) -> None:
        """Wake the watchers of what other replicas wrote. Each node is asked at its own pace."""
        asking: dict[object, asyncio.Task[None]] = {}
        try:
            while True:
                await self._wanted.wait()
                started, by_node = time.monotonic(), defaultdict(list)
                for entry in self._waiting.values():
                    by_node[self._store.link.node_for(entry[0].meta)].append(entry)
                if not by_node:
                    self._wanted.clear()
                asking = {node: task for node, task in asking.items() if not task.done()}
                for node in by_node.keys() - asking.keys():
                    asking[node] = asyncio.create_task(self._ask(by_node[node]))
                await _rest(started)
        finally:
            for task in asking.values():
                task.cancel()

    async def _ask(self, watched: list[tuple[Keys, dict[asyncio.Event, str]]]) -> None:
        started = time.monotonic()
        with contextlib.suppress(*REFUSALS):
            stamps = await self._store.stamps([keys for keys, _ in watched])
            for (_, watchers), stamp in zip(watched, stamps, strict=True):
                for event, seen in watchers.items():
                    if seen != stamp:
                        event.set()
        await _rest(started, least=0)

    async def _changed(self, keys: Keys, stamp: str) -> None:
        event = asyncio.Event()
        _, watchers = self._waiting.setdefault(keys.schedule_id, (keys, {}))
        watchers[event] = stamp
        self._wanted.set()
        try:
            if not self._closed:
                await event.wait()
        finally:
            del watchers[event]
            if not watchers:
                del self._waiting[keys.schedule_id]

    async def events(self, request: WatchScheduleRequest, uid: str) -> AsyncGenerator[bytes, None]:
        """Once open, a watch outlasts Redis being away, and resynchronises if it went back."""
        keys = self._store.keys(request.schedule_id)
        revision = request.after_revision
        stamp = request.stamp
        if request.uid not in ("", uid):
            revision = 0
        while not self._closed:
            whole = None
            try:
                page = await self._store.read(keys, revision, stamp)
                if page.head.uid == uid and (not revision or page.entries is None):
                    whole = await read_snapshot(self._store, self._budget, keys, _SNAPSHOT)
            except Unavailable:
                await asyncio.sleep(0.1)
                continue
            if whole:
                (found, revision, stamp), event, lease = whole
                try:
                    if found != uid:
                        raise NotFound(request.schedule_id)
                    whole, event = None, _stamped(event, stamp)
                    yield event
                finally:
                    lease.release()
                del event
                continue
            if page.head.uid != uid:
                raise NotFound(request.schedule_id)
            for entry in page.entries or ():
                revision, stamp = revision + 1, entry.stamp
                yield _stamped(as_field(_REVISION, entry.message), stamp)
            if revision == page.head.revision:
                stamp = page.head.stamp
                await self._changed(keys, stamp)
        raise Unavailable("the server is stopping; resume the watch")
