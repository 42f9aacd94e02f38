"""Which node has a key: the only one, the primary that Sentinel names, or a Cluster's shard."""

import asyncio
import contextlib
import functools
import itertools
import time
from typing import Any

from redis import exceptions
from redis.crc import REDIS_CLUSTER_HASH_SLOTS as SLOTS
from redis.crc import key_slot

from .address import Address, Site
from .node import FAILURES, Node, checked

_SENTINEL_POLL_SECONDS, _SLOTS_POLL_SECONDS, _ASKING_SECONDS = 0.1, 1.0, 1.0
# However many calls fail, the map is asked for no more often than this.
_FRESH_SECONDS = 0.05


class Single:
    clustered = False

    def __init__(self, address: Address, timeout: float) -> None:
        self._address, self._timeout = address, timeout
        self._nodes: dict[Site, Node] = {}
        self._primary: Node | None = None if address.kind else self.node_at(address.sites[0])

    def node_at(self, site: Site) -> Node:
        if site not in self._nodes:
            self._nodes[site] = Node(self._address, site, self._timeout)
        return self._nodes[site]

    def node_for(self, key: bytes) -> Node | None:
        """As far as is known."""
        return self._primary

    def tags(self) -> list[str]:
        """A hash tag on each primary, and one in a slot that has none."""
        return ["0"]

    async def refresh(self) -> None:
        """Look again, since a call failed or found no node."""

    async def follow(self) -> None:
        """Keep up to date, for as long as this runs."""

    async def close(self) -> None:
        for node in self._nodes.values():
            await node.close()


class Sentinels(Single):
    def __init__(self, address: Address, timeout: float) -> None:
        super().__init__(address, timeout)
        self._sentinels = [Node(address, site, _ASKING_SECONDS, True) for site in address.sites]
        # What each of those that answer last said: the epoch of its configuration, and the primary.
        self._reports: dict[Node, tuple[int, Site]] = {}

    async def _ask(self, sentinel: Node) -> None:
        name = self._address.service
        questions = [("SENTINEL", "GET-MASTER-ADDR-BY-NAME", name), ("SENTINEL", "MASTER", name)]
        try:
            (host, port), state = checked(await sentinel.exchange(questions))
        except FAILURES:
            self._reports.pop(sentinel, None)
            raise
        epoch = int(state[state.index(b"config-epoch") + 1])
        self._reports[sentinel] = epoch, (host.decode(), int(port))
        old, self._primary = self._primary, self.node_at(max(self._reports.values())[1])
        if old and old is not self._primary:
            # It goes on taking writes until Sentinel tells it, and they would all be lost.
            await old.close()

    async def refresh(self) -> None:
        await _first_answer([self._ask(sentinel) for sentinel in self._sentinels])

    async def follow(self) -> None:
        async def poll(sentinel: Node) -> None:
            while True:
                await asyncio.sleep(_SENTINEL_POLL_SECONDS)
                with contextlib.suppress(*FAILURES):
                    await self._ask(sentinel)

        await asyncio.gather(*map(poll, self._sentinels))

    async def close(self) -> None:
        await super().close()
        for sentinel in self._sentinels:
            await sentinel.close()


@functools.cache
def _tag_of_each_slot() -> list[str]:
    tags: dict[int, str] = {}
    for number in itertools.count():
        tags.setdefault(key_slot(b"%d" % number), str(number))
        if len(tags) == SLOTS:
            break
    return [tags[slot] for slot in range(SLOTS)]


class Cluster(Single):
    clustered = True

    def __init__(self, address: Address, timeout: float) -> None:
        super().__init__(address, timeout)
        self._owners: list[Node | None] = [None] * SLOTS
        self._refreshed, self._refreshing = 0.0, asyncio.Lock()
        # Replicas too, since every primary that is known may have been replaced.
        self._informants = list(address.sites)
        self._tags = _tag_of_each_slot()

    def node_for(self, key: bytes) -> Node | None:
        return self._owners[key_slot(key)]

    def moved(self, slot: int, site: Site) -> None:
        self._owners[slot] = self.node_at(site)

    def tags(self) -> list[str]:
        return list(dict(zip(self._owners, self._tags, strict=True)).values())

    async def _ask(self, site: Site) -> None:
        async with asyncio.timeout(_ASKING_SECONDS):
            (ranges,) = checked(await self.node_at(site).exchange([("CLUSTER", "SLOTS")]))
        owners: list[Node | None] = [None] * SLOTS
        informants = [site]
        for first, last, *nodes in ranges:
            sites = [((host or b"").decode() or site[0], port) for host, port, *_ in nodes]
            owners[first : last + 1] = [self.node_at(sites[0])] * (last + 1 - first)
            informants += sites
        replaced = set(self._owners) - set(owners)
        self._owners, self._informants = (
            owners,
            list(dict.fromkeys(informants + self._address.sites)),
        )
        for node in filter(None, replaced):
            await node.close()

    async def refresh(self) -> None:
        async with self._refreshing:
            if time.monotonic() - self._refreshed < _FRESH_SECONDS:
                return
            try:
                await self._ask(self._informants[0])
            except FAILURES:
                await _first_answer([self._ask(site) for site in self._informants])
            finally:
                self._refreshed = time.monotonic()

    async def follow(self) -> None:
        while True:
            await asyncio.sleep(_SLOTS_POLL_SECONDS)
            with contextlib.suppress(*FAILURES):
                await self.refresh()


async def _first_answer(questions: list[Any]) -> None:
    """If none succeeds, this raises what the last one did."""
    tasks = [asyncio.create_task(question) for question in questions]
    try:
        for count, task in enumerate(asyncio.as_completed(tasks), 1):
            try:
                return await task
            except FAILURES:
                if count == len(tasks):
                    raise
    finally:
        for each in tasks:
            each.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)


async def topology_of(address: Address, timeout: float) -> Single:
    """A plain URL may lead to a node of a Cluster."""
    if address.kind:
        return (Sentinels if address.kind == "sentinel" else Cluster)(address, timeout)
    single = Single(address, timeout)
    (info,) = await single.node_at(address.sites[0]).exchange([("INFO", "cluster")])
    # If INFO is off limits, the URL is taken at its word.
    if isinstance(info, exceptions.ResponseError) or b"cluster_enabled:1" not in info:
        return single
    await single.close()
    return Cluster(address, timeout)
