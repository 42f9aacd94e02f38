"""The primary that Sentinel names, once it has itself said that it is one."""

import asyncio
import contextlib
import time
from collections import Counter
from typing import NamedTuple

from redis import exceptions

from .address import Address, Site
from .node import FAILURES, Node, checked
from .topology import ASKING_SECONDS, Single, fields_in, first_answer

_POLL_SECONDS = 0.1


class _Report(NamedTuple):
    """What a Sentinel last said, and since when. The epoch is 0 if it gave none."""

    epoch: int
    primary: Site
    since: float


async def _is_primary(node: Node) -> bool:
    """ROLE may be off limits, and HELLO says the same. With neither, Sentinel is believed."""
    async with asyncio.timeout(ASKING_SECONDS):
        (role,) = await node.exchange([("ROLE",)])
        if not isinstance(role, exceptions.ResponseError):
            return bool(role[0] == b"master")
        (greeting,) = await node.exchange([("HELLO",)])
    return bool(fields_in(greeting).get(b"role", b"master") == b"master")


class Sentinels(Single):
    def __init__(self, address: Address, timeout: float) -> None:
        super().__init__(address, timeout)
        self._sentinels = [Node(address, site, ASKING_SECONDS, True) for site in address.sites]
        self._reports: dict[Node, _Report] = {}
        self._choosing = asyncio.Lock()

    def _candidates(self) -> list[Node]:
        """The primaries of the latest epoch: the most often named first, then the latest named."""
        epoch = max((report.epoch for report in self._reports.values()), default=0)
        latest = [report for report in self._reports.values() if report.epoch == epoch]
        latest.sort(key=lambda report: -report.since)
        votes = Counter(report.primary for report in latest)
        return [self.node_at(site) for site, _ in votes.most_common()]

    async def _drop_primary(self) -> None:
        old, self._primary = self._primary, None
        if old:
            # It goes on taking writes until Sentinel tells it, and they would all be lost.
            await old.close()

    async def _choose(self) -> None:
        async with self._choosing:
            candidates = self._candidates()
            if candidates and self._primary not in candidates:
                await self._drop_primary()
            for node in candidates:
                if node is self._primary:
                    return
                if await _is_primary(node):
                    await self._drop_primary()
                    self._primary = node
                    return
            raise exceptions.ConnectionError("the node that Sentinel names is not a primary")

    async def _ask(self, sentinel: Node) -> None:
        name = self._address.service
        questions = [("SENTINEL", "GET-MASTER-ADDR-BY-NAME", name), ("SENTINEL", "MASTER", name)]
        try:
            address, state = await sentinel.exchange(questions)
            if not checked([address])[0]:
                raise exceptions.ConnectionError(f"Sentinel knows no primary named {name!r}")
        except FAILURES:
            self._reports.pop(sentinel, None)
            raise
        primary, old = (address[0].decode(), int(address[1])), self._reports.get(sentinel)
        since = old.since if old and old.primary == primary else time.monotonic()
        epoch = int(fields_in(state).get(b"config-epoch", 0))
        self._reports[sentinel] = _Report(epoch, primary, since)
        await self._choose()

    async def refresh(self) -> None:
        await first_answer(self._ask(sentinel) for sentinel in self._sentinels)

    async def _poll(self, sentinel: Node) -> None:
        while True:
            await asyncio.sleep(_POLL_SECONDS)
            with contextlib.suppress(*FAILURES):
                await self._ask(sentinel)

    async def _watch_role(self) -> None:
        """A primary can be demoted before any Sentinel notices."""
        while True:
            await asyncio.sleep(_POLL_SECONDS)
            with contextlib.suppress(*FAILURES):
                node = self._primary
                if node and not await _is_primary(node) and node is self._primary:
                    await self._drop_primary()

    async def follow(self) -> None:
        await asyncio.gather(self._watch_role(), *map(self._poll, self._sentinels))

    async def close(self) -> None:
        await super().close()
        for sentinel in self._sentinels:
            await sentinel.close()
