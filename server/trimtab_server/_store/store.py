"""Schedules in Redis. Each change is one script, so it is stored whole or not at all."""

import asyncio
import contextlib
import itertools
import math
from collections.abc import Awaitable, Callable, Iterable, Sequence
from enum import Enum
from typing import Any

from trimtab.v1.model_pb2 import Certificate, Options
from trimtab.v1.schedule_pb2 import Revision, Schedule

from .._errors import AlreadyExists, NotFound, Unavailable, quoted
from .._settings import MIB, Settings
from .._status import REFUSALS
from .index import Index
from .link import Link, Script
from .records import (
    FORMATS,
    Entry,
    Fields,
    Head,
    Keys,
    Page,
    Stored,
    Writes,
    check_format,
    new_stamp,
)

_CREATE, _COMMIT, _READ, _DELETE = map(Script, ("create", "commit", "read", "delete"))
_RELEASE, _EXISTS, _CLAIM = map(Script, ("release", "exists", "claim"))
_META = ("format", "uid", "revision", "stamp", "options", "certificate", "switches")

# More changes than this to one hash would hold Redis for too long, so the hash is staged.
_MOST_INLINE = 20_000
_SLICE = 2000
_STAGING_SECONDS = 600
# The jobs looked at to weigh a schedule; and what one takes, beside so many times its bytes.
_SAMPLE, _JOB_OVERHEAD, _COPIES = 50, 300, 6


class Outcome(Enum):
    STORED = b"stored"
    # Another writer got there first, or the store went back.
    BEHIND = b"behind"
    REPEATED = b"repeated"
    # A writer that kept losing has claimed the next turn.
    YIELD = b"yield"


def _unstaged() -> Unavailable:
    return Unavailable("Redis lost part of a large write before it was complete; nothing changed")


class Store:
    """`check` is awaited before a schedule is created or changed."""

    def __init__(
        self, link: Link, settings: Settings, check: Callable[[Keys], Awaitable[None]] | None = None
    ) -> None:
        self.link, self._settings, self._writer = link, settings, new_stamp()
        self.index, self._check = Index(link, settings.key_prefix), check

    def keys(self, schedule_id: str) -> Keys:
        return Keys(self._settings.key_prefix, schedule_id)

    async def create(self, keys: Keys, stored: Stored) -> None:
        if self._check:
            await self._check(keys)
        await self.index.reserve(keys)
        await self.put(keys, stored)
        await self.index.confirm(keys)

    async def put(self, keys: Keys, stored: Stored) -> None:
        """Create a schedule, and leave the index as it is."""
        staging = keys.staging()
        try:
            hashes = zip(staging, stored.content.hashes, strict=True)
            sizes = [await self._stage(key, fields.items()) for key, fields in hashes]
            messages = (
                message.SerializeToString() for message in (stored.options, stored.certificate)
            )
            args = (stored.head.uid, stored.head.stamp, *messages, *sizes, stored.format)
            outcome = await self.link.run(_CREATE, keys.all + staging, args, durable=True)
        finally:
            await self._discard(staging)
        if outcome == b"taken":
            raise taken(keys.schedule_id)
        if outcome != b"stored":
            raise _unstaged()

    async def exists(self, keys: Keys) -> bool:
        """A caller may take a yes for the answer to its own first try, so that must be durable."""
        if not await self.link.send("EXISTS", keys.meta):
            return False
        return bool(await self.link.run(_EXISTS, [keys.meta], (), durable=True))

    async def delete(self, keys: Keys) -> None:
        form, uid = await self.link.send("HMGET", keys.meta, "format", "uid")
        if form is not None:
            check_format(keys.schedule_id, form)
        # Even if it is gone: an earlier try may have stopped short of the replicas, or the index.
        await self.remove(keys, (uid or b"").decode())
        await self.index.forget(keys)
        if form is None:
            raise NotFound(keys.schedule_id)

    async def remove(self, keys: Keys, uid: str) -> None:
        await self.link.run(_DELETE, keys.all, [uid], durable=True)

    async def commit(
        self,
        keys: Keys,
        parent: Head,
        entries: Sequence[Entry],
        writes: Writes,
        certificate: Certificate,
        options: Options | None,
        claim: float,
        form: bytes,
    ) -> tuple[Outcome, list[int]]:
        """Append revisions to `parent`. Also returns which entries' request ids were used before.

        If another writer got there first, the next turn is claimed for `claim` seconds. The
        schedule's format rises to `form`, and never falls.
        """
        if self._check:
            await self._check(keys)
        settings = self._settings
        staging: list[bytes] = []
        args: list[Any] = [
            parent.revision,
            parent.stamp,
            self._writer,
            int(claim * 1000),
            settings.history_revisions,
            settings.history_bytes,
            certificate.SerializeToString(),
            b"" if options is None else b"+" + options.SerializeToString(),
            len(entries),
            *itertools.chain.from_iterable(entries),
        ]
        try:
            for h, fields in enumerate(writes.hashes):
                if len(fields) > _MOST_INLINE:
                    staging = staging or keys.staging()
                    if fields is writes.jobs and writes.every_job is not None:
                        size = await self._stage(staging[h], writes.every_job.items())
                    else:
                        size = await self._restage(keys.hashes[h], staging[h], fields)
                    args += (size, 0, 0)
                    continue
                sets = [part for pair in fields.items() if pair[1] is not None for part in pair]
                gone = [name for name, value in fields.items() if value is None]
                args += (-1, len(sets), *sets, len(gone), *gone)
            args += writes.forecasts, form
            outcome, *repeats = await self.link.run(_COMMIT, keys.all + staging, args, durable=True)
        finally:
            if staging:
                await self._discard(staging)
        if outcome == b"unstaged":
            raise _unstaged()
        return Outcome(outcome), repeats

    async def give_up_turn(self, keys: Keys) -> None:
        with contextlib.suppress(*REFUSALS):  # It expires anyway.
            await self.link.run(_RELEASE, [keys.meta], [self._writer])

    async def claim(
        self, keys: Keys, runner: str, seconds: float, renewal: bool
    ) -> tuple[str, float]:
        """Ask to be a schedule's one runner. Returns the latest runner, and its seconds left."""
        args = runner, math.ceil(seconds * 1000), int(renewal)
        if not (found := await self.link.run(_CLAIM, [keys.meta], args, durable=True)):
            raise NotFound(keys.schedule_id)
        check_format(keys.schedule_id, found[0])
        return found[1].decode(), found[2] / 1000

    async def read(self, keys: Keys, after: int, stamp: str, request_id: str = "") -> Page:
        """The head, and some of the history after a revision; `stamp` may be empty."""
        args = (after, stamp, request_id)
        found = await self.link.run(_READ, keys.all[:3], args)
        if len(found) > 4 and found[4] and self._settings.wait_replicas:
            # The first try may be stored and yet not have reached the Redis replicas.
            found = await self.link.run(_READ, keys.all[:3], args, durable=True)
        if not found:
            raise NotFound(keys.schedule_id)
        check_format(keys.schedule_id, found[0])
        _, uid, revision, head_stamp, applied, reply, continues, page = found
        entries = [Entry("", stamp.decode(), message, ledger) for stamp, message, ledger in page]
        return Page(
            Head(uid.decode(), revision, head_stamp.decode()),
            entries if continues else None,
            applied,
            Revision.FromString(reply) if reply else None,
        )

    async def oldest_kept(self, keys: Keys) -> int:
        """The first revision that the history has, or will have."""
        return int(await self.link.send("HGET", keys.meta, "log_first") or 0)

    async def weigh(self, keys: Keys) -> int:
        """About how much memory it takes to load a schedule and make a message of it."""
        jobs = keys.hashes[0]
        count, (_, sample) = await self.link.exchange(
            jobs, [("HLEN", jobs), ("HSCAN", jobs, 0, "COUNT", _SAMPLE)]
        )
        each = 2 * sum(map(len, sample)) // max(1, len(sample))
        return count * (_JOB_OVERHEAD + _COPIES * each)

    async def load(self, keys: Keys, only_ledger: bool = False) -> Stored:
        """Scan the hashes while writers carry on, then lay what they wrote meanwhile on top."""
        for _ in range(10):
            form, uid, revision, stamp, options, certificate, switches = await self.link.send(
                "HMGET", keys.meta, *_META
            )
            if form is None:
                raise NotFound(keys.schedule_id)
            check_format(keys.schedule_id, form)
            head, content = Head(uid.decode(), int(revision), stamp.decode()), Writes()
            stored = Stored(
                head,
                Options.FromString(options),
                Certificate.FromString(certificate),
                content,
                form,
            )
            for key, fields in zip(keys.hashes, content.hashes, strict=True):
                if only_ledger and fields is not content.ledger:
                    continue
                async with contextlib.aclosing(self.link.scan(key)) as parts:
                    async for part in parts:
                        fields.update(part)
            # The forecasts are read whole, so the rest is brought to just their revision.
            wanted = ("switches", "revision", "stamp", *([] if only_ledger else ["forecasts"]))
            later, revision, stamp, *forecasts = await self.link.send("HMGET", keys.meta, *wanted)
            content.forecasts = b"".join(filter(None, forecasts))
            # A scan does not survive its hash being switched.
            if revision and later == switches:
                await self._catch_up(keys, stored, int(revision))
                if stored.head.stamp == stamp.decode():
                    return stored
        raise Unavailable(f"schedule {quoted(keys.schedule_id)} changes too fast to be read")

    async def _catch_up(self, keys: Keys, stored: Stored, goal: int) -> None:
        """It stops short if the history does not lead there."""
        while (missing := goal - stored.head.revision) > 0:
            page = await self.read(keys, stored.head.revision, stored.head.stamp)
            if not page.entries:
                return
            for entry in page.entries[:missing]:
                if len(entry.message) > MIB // 16:
                    await asyncio.to_thread(stored.advance, entry)
                else:
                    stored.advance(entry)

    async def stamps(self, keys: Sequence[Keys]) -> list[str]:
        found = await self.link.send_each([("HGET", each.meta, "stamp") for each in keys])
        return [(stamp or b"").decode() for stamp in found]

    async def summaries(self, after: str, count: int) -> list[Schedule]:
        """Up to `count` schedules by id. One in a later format has only its id."""
        found: list[Schedule] = []
        await self.index.empty_inboxes()
        while len(found) < count:
            wanted = count - len(found)
            names = await self.index.after(after, wanted)
            rows = await self.link.send_each(
                [("HMGET", self.keys(name).meta, *_META) for name in names]
            )
            for after, row in zip(names, rows, strict=True):
                if row[0] is not None:
                    found.append(schedule := Schedule(id=after))
                if row[0] in FORMATS:
                    schedule.uid, schedule.revision = row[1].decode(), int(row[2])
                    schedule.options.MergeFromString(row[4])
                    schedule.certificate.MergeFromString(row[5])
            if len(names) < wanted:
                break
        return found

    async def _stage(self, key: bytes, fields: Iterable[tuple[str, bytes | None]]) -> int:
        """Write fields to a hash that expires unless it is switched in. Returns how many."""
        pending, count = (pair for pair in fields if pair[1] is not None), 0
        while flat := list(itertools.chain.from_iterable(itertools.islice(pending, _SLICE))):
            parts = 1 + sum(map(len, flat)) // MIB  # type: ignore[arg-type]
            each = 2 * math.ceil(len(flat) / 2 / parts)
            for k in range(0, len(flat), each):
                commands = [("HSET", key, *flat[k : k + each]), ("EXPIRE", key, _STAGING_SECONDS)]
                await self.link.exchange(key, commands)
            count += len(flat) // 2
        return count

    async def _restage(self, source: bytes, key: bytes, changes: Fields) -> int:
        """Stage a changed copy of a hash. If it changes meanwhile, the commit fails anyway."""
        seen: set[str] = set()
        async with contextlib.aclosing(self.link.scan(source)) as parts:
            async for part in parts:
                kept = [(name, value) for name, value in part.items() if name not in changes]
                seen.update(name for name, _ in kept)
                await self._stage(key, kept)
        return len(seen) + await self._stage(key, changes.items())

    async def _discard(self, staging: Sequence[bytes]) -> None:
        with contextlib.suppress(*REFUSALS):  # They expire anyway.
            await self.link.send("UNLINK", *staging)


def taken(schedule_id: str) -> AlreadyExists:
    return AlreadyExists(f"there is already a schedule {quoted(schedule_id)}")
