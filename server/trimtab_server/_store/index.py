"""The ids of the schedules, for listing. The index may name too much, and never too little.

It is one key, which in a Cluster lies on one shard. So that a creation needs no shard but its own,
the id goes first to one of the inboxes that are scattered over the slots, and on from there.
"""

import asyncio
import contextlib

from .._status import REFUSALS
from .link import Link, Script
from .records import Keys

_LIST = Script("list")
_INBOXES = 128
# For the steps that nothing depends on, and that a hung shard must not hold up.
_PATIENCE = 0.5


class Index:
    def __init__(self, link: Link, prefix: str) -> None:
        self._link, self._key = link, f"{prefix}schedules".encode()
        self._inboxes = [b"%b:{%d}" % (self._key, k) for k in range(_INBOXES)]

    async def _inbox_for(self, keys: Keys) -> bytes:
        topology = await self._link.topology()
        own = topology.node_for(keys.meta)
        near = (key for key in self._inboxes if topology.node_for(key) is own)
        return next(near, self._key) if topology.clustered else self._key

    async def reserve(self, keys: Keys) -> None:
        """Before a creation, whose own wait for Redis's replicas covers a write to its node."""
        inbox = await self._inbox_for(keys)
        elsewhere = self._link.node_for(inbox) is not self._link.node_for(keys.meta)
        await self._link.run(_LIST, [inbox], [keys.schedule_id], durable=elsewhere)

    async def confirm(self, keys: Keys) -> None:
        """After it, in case a deletion took the id out meanwhile."""
        with contextlib.suppress(*REFUSALS, TimeoutError):
            await self.reserve(keys)
            async with asyncio.timeout(_PATIENCE):
                if (inbox := await self._inbox_for(keys)) != self._key:
                    await self._pass_on(inbox, [keys.schedule_id.encode()])

    async def _pass_on(self, inbox: bytes, names: list[bytes]) -> None:
        await self._link.run(_LIST, [self._key], names, durable=True)
        await self._link.send("ZREM", inbox, *names)

    async def empty_inboxes(self) -> None:
        if (await self._link.topology()).clustered:
            found = await self._link.send_each([("ZRANGE", key, 0, -1) for key in self._inboxes])
            for inbox, names in zip(self._inboxes, found, strict=True):
                if names:
                    await self._pass_on(inbox, names)

    async def forget(self, keys: Keys) -> None:
        """After a deletion. If the id has been taken again by then, it goes back in."""
        for key in {self._key, await self._inbox_for(keys)}:
            with contextlib.suppress(*REFUSALS, TimeoutError):
                async with asyncio.timeout(_PATIENCE):
                    await self._link.send("ZREM", key, keys.schedule_id)
        with contextlib.suppress(*REFUSALS):
            if await self._link.send("EXISTS", keys.meta):
                await self.confirm(keys)

    async def after(self, name: str, count: int) -> list[str]:
        found = await self._link.send("ZRANGEBYLEX", self._key, f"({name}", "+", "LIMIT", 0, count)
        return [each.decode() for each in found]
