"""Whether Redis can do all that is asked of it, takes writes, and is set up to keep them."""

import asyncio
import contextlib
import dataclasses

from trimtab.v1.model_pb2 import Certificate, Options
from trimtab.v1.schedule_pb2 import Revision, Update

from .._errors import NotFound, Unavailable
from .._settings import Settings
from .._status import REFUSALS
from .failures import Unfit
from .link import Link, Script
from .records import PLAIN, Entry, Head, Keys, Stored, Writes, new_stamp
from .store import Outcome, Store

_PROBE, _LIST = Script("probe"), Script("list")
_UNSEEN = "Redis would not show its settings: check maxmemory-policy and persistence yourself"
_NEEDS = "scripts, and the commands for hashes, sorted sets, streams and keys"


class Checks:
    def __init__(self, link: Link, settings: Settings) -> None:
        self._link, self._prefix = link, settings.key_prefix
        self._store = Store(
            link, dataclasses.replace(settings, history_revisions=1, history_bytes=1)
        )

    async def try_once(self, keys: Keys) -> None:
        """Raises unless the node of these keys has run every script, on scratch keys beside them.

        A script that fails keeps its earlier writes, so no schedule may be the first to find out.
        """
        if (node := self._link.node_for(keys.meta)) and node.tried:
            return
        scratch = Keys(self._prefix, keys.schedule_id, f"trial:{new_stamp()}:")
        index = scratch.meta + b":index"
        try:
            await self._rehearse(scratch, index)
        except Unfit as error:
            raise Unfit(f"{error}. Trimtab needs Redis 6.2 or later, with {_NEEDS}") from error
        except NotFound:
            raise Unavailable("Redis lost a write while it was being checked") from None
        finally:
            with contextlib.suppress(*REFUSALS):
                await self._link.send("UNLINK", *scratch.all, index)
        if node:
            node.tried = True

    async def _rehearse(self, keys: Keys, index: bytes) -> None:
        store = self._store
        head = Head(new_stamp(), 1, new_stamp())
        job = dict[str, bytes | None](job=b"")
        await store.put(keys, Stored(head, Options(), Certificate(), Writes(jobs=dict(job))))
        writes = Writes(jobs={"job": None}, machines=dict(job))
        for _ in range(2):
            message = Revision(update=Update(revision=head.revision + 1)).SerializeToString()
            entry = Entry(new_stamp(), new_stamp(), message)
            outcome, _ = await store.commit(
                keys, head, [entry], writes, Certificate(), None, 0, PLAIN
            )
            if outcome is not Outcome.STORED:
                raise NotFound(keys.schedule_id)
            head = Head(head.uid, head.revision + 1, entry.stamp)
        # One that loses a race, and claims the next turn.
        await store.commit(
            keys,
            head._replace(stamp=""),
            [entry._replace(request_id="")],
            writes,
            Certificate(),
            None,
            1,
            PLAIN,
        )
        await store.give_up_turn(keys)
        await store.weigh(keys)
        await store.load(keys)
        await self._link.run(_LIST, [index], ["id"])
        await self._link.exchange(index, [("ZRANGEBYLEX", index, "-", "+"), ("ZREM", index, "id")])
        await store.remove(keys, head.uid)

    async def _probe(self, tag: str) -> None:
        keys = Keys(self._prefix, tag)
        await self.try_once(keys)
        await self._link.run(_PROBE, [keys.meta + b":probe"], (), durable=True)

    async def probe(self) -> None:
        """Raises unless every shard would take a write, and enough of its replicas too."""
        tags = (await self._link.topology()).tags()
        for found in await asyncio.gather(*map(self._probe, tags), return_exceptions=True):
            if found:
                raise found

    async def risky_settings(self) -> list[str]:
        questions = [("CONFIG", "GET", name) for name in ("append*", "maxmemory-policy")]
        risks = set()
        for tag in (await self._link.topology()).tags():
            try:
                first, second = await self._link.exchange(Keys(self._prefix, tag).meta, questions)
            except Unavailable:
                return [_UNSEEN]
            flat = [each.decode() for each in first + second]
            risks.update(_risks(dict(zip(flat[::2], flat[1::2], strict=True))))
        return sorted(risks)


def _risks(config: dict[str, str]) -> list[str]:
    risks = []
    if (policy := config.get("maxmemory-policy")) != "noeviction":
        risks.append(f"Redis has maxmemory-policy {policy} and may evict schedules: use noeviction")
    if config.get("appendonly") != "yes":
        risks.append("Redis has appendonly no: a restart loses every write since its last snapshot")
    elif (fsync := config.get("appendfsync")) != "always":
        risks.append(f"Redis has appendfsync {fsync}: a power cut can lose acknowledged writes")
    return risks
