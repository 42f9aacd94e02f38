"""Watches. Each reads the log at its own pace, so one that stalls holds a page and no more."""

import asyncio
import contextlib
import time
from collections.abc import AsyncIterator

from trimtab.v1.schedule_pb2 import WatchScheduleRequest, WatchScheduleResponse

from .._errors import NotFound, Unavailable
from .._solving import in_thread
from .._status import REFUSALS
from .._store.records import Keys
from .._store.store import Store
from .._wire import as_field
from .snapshot import schedule_field

_POLL_SECONDS = 0.02
_SNAPSHOT = WatchScheduleResponse.SNAPSHOT_FIELD_NUMBER
_REVISION = WatchScheduleResponse.REVISION_FIELD_NUMBER


def _stamped(event: bytes, stamp: str) -> bytes:
    return event + WatchScheduleResponse(stamp=stamp).SerializeToString()


class Watches:
    """One poll serves all the watchers of a replica, on any kind of Redis, with one connection."""

    def __init__(self, store: Store) -> None:
        self._store, self._closed = store, False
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
        """Wake the watchers of what other replicas wrote, on at most a tenth of the time."""
        while True:
            await self._wanted.wait()
            started, watched = time.monotonic(), list(self._waiting.values())
            if not watched:
                self._wanted.clear()
            with contextlib.suppress(*REFUSALS):
                stamps = await self._store.stamps([keys for keys, _ in watched])
                for (_, watchers), stamp in zip(watched, stamps, strict=True):
                    for event, seen in watchers.items():
                        if seen != stamp:
                            event.set()
            await asyncio.sleep(min(1, max(_POLL_SECONDS, 9 * (time.monotonic() - started))))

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

    async def events(self, request: WatchScheduleRequest, uid: str) -> AsyncIterator[bytes]:
        """Once open, a watch outlasts Redis being away, and resynchronises if it went back."""
        keys, revision, stamp = Keys(request.schedule_id), request.after_revision, request.stamp
        if request.uid not in ("", uid):
            revision = 0
        while not self._closed:
            try:
                page = await self._store.read(keys, revision, stamp)
                whole = None
                if page.head.uid == uid and (not revision or page.entries is None):
                    whole = await self._store.load(keys)
            except Unavailable:
                await asyncio.sleep(0.1)
                continue
            if (whole or page).head.uid != uid:
                raise NotFound(request.schedule_id)
            if whole:
                _, revision, stamp = whole.head
                event = await in_thread(schedule_field, _SNAPSHOT, request.schedule_id, whole)
                del whole
                yield _stamped(event, stamp)
                del event
                continue
            for entry in page.entries or ():
                revision, stamp = revision + 1, entry.stamp
                yield _stamped(as_field(_REVISION, entry.message), stamp)
            if revision == page.head.revision:
                stamp = page.head.stamp
                await self._changed(keys, stamp)
        raise Unavailable("the server is stopping; resume the watch")
