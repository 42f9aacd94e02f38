"""A Cluster's map of slots. A node that was removed or is cut off still gives one, so several
nodes are asked, and their answers compared."""

import asyncio
import contextlib
import functools
import itertools
import re
import time
from collections import Counter
from typing import Any, NamedTuple

from redis import exceptions
from redis.crc import REDIS_CLUSTER_HASH_SLOTS as SLOTS
from redis.crc import key_slot

from .address import Address, Site
from .node import FAILURES, Node, checked
from .topology import ASKING_SECONDS, Single, call_off, fields_in

_POLL_SECONDS = 1.0
# However many calls fail, the map is asked for no more often than this.
_FRESH_SECONDS = 0.05
# Once a healthy node has answered, the others get this much longer.
_STRAGGLING_SECONDS = 0.1
# So many nodes are asked at a time, in turn. If none of them is healthy, all are.
_ASKED = 5
# The endpoint of a node that is set to announce a host name, and has none.
_NAMELESS = "?"


class _View(NamedTuple):
    """What one node says. Each range is its first slot, its last, and its primary."""

    ranges: tuple[tuple[int, int, Site], ...]
    # The id of each primary and replica in the map, and where it is.
    members: dict[bytes, Site]
    healthy: bool
    epoch: int


@functools.cache
def _tag_of_each_slot() -> list[str]:
    tags: dict[int, str] = {}
    for number in itertools.count():
        tags.setdefault(key_slot(b"%d" % number), str(number))
        if len(tags) == SLOTS:
            break
    return [tags[slot] for slot in range(SLOTS)]


def _site_of(entry: list[Any], asked: Site) -> Site:
    """A node with no endpoint is on the host that was asked."""
    host = (entry[0] or b"").decode()
    if host == _NAMELESS:
        host = fields_in(entry[3] if len(entry) > 3 else None).get(b"ip", b"").decode()
    return host or asked[0], entry[1]


async def _view_from(node: Node) -> _View:
    async with asyncio.timeout(ASKING_SECONDS):
        slots, info = await node.exchange([("CLUSTER", "SLOTS"), ("CLUSTER", "INFO")])
    if not checked([slots])[0]:
        raise exceptions.ConnectionError(
            f"{node.site[0]}:{node.site[1]} knows of no slots. If it was removed from the Cluster,"
            " name other nodes in --redis-url"
        )
    ranges = sorted((first, last, _site_of(own, node.site)) for first, last, own, *_ in slots)
    members = {entry[2]: _site_of(entry, node.site) for each in slots for entry in each[2:]}
    # If CLUSTER INFO is off limits, the map that most nodes give is believed.
    state = info if isinstance(info, bytes) else b""
    epoch = re.search(rb"cluster_current_epoch:(\d+)", state)
    healthy = b"cluster_state:fail" not in state
    return _View(tuple(ranges), members, healthy, int(epoch[1]) if epoch else 0)


async def _views_from(nodes: list[Node]) -> list[_View]:
    """A node that hangs is not waited for, if a healthy one answers. Raises if none answers."""
    tasks, views = [asyncio.create_task(_view_from(node)) for node in nodes], []
    failure: BaseException = TimeoutError()
    try:
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(None) as limit:
                for task in asyncio.as_completed(tasks):
                    try:
                        views.append(await task)
                    except FAILURES as error:
                        failure = error
                        continue
                    if views[-1].healthy and limit.when() is None:
                        limit.reschedule(asyncio.get_running_loop().time() + _STRAGGLING_SECONDS)
    finally:
        await call_off(tasks)
    if not views:
        raise failure
    return views


class Cluster(Single):
    clustered = True

    def __init__(self, address: Address, timeout: float) -> None:
        super().__init__(address, timeout)
        self._owners: list[Node | None] = [None] * SLOTS
        self._refreshed, self._refreshing = 0.0, asyncio.Lock()
        # Replicas too, since every primary that is known may have been replaced.
        self._members: dict[bytes, Site] = {}
        self._turn, self._tags = 0, _tag_of_each_slot()

    def node_for(self, key: bytes) -> Node | None:
        return self._owners[key_slot(key)]

    def named(self, host: str, port: int, asker: Node) -> Node:
        """The node that a redirection names, perhaps by its port alone."""
        if host == _NAMELESS:
            hosts = {site[0] for site in self._members.values() if site[1] == port}
            host = hosts.pop() if len(hosts) == 1 else ""
        return self.node_at((host or asker.site[0], port))

    def moved(self, slot: int, owner: Node) -> None:
        self._owners[slot] = owner

    def tags(self) -> list[str]:
        return list(dict(zip(self._owners, self._tags, strict=True)).values())

    def _most_credible(self, views: list[_View]) -> _View:
        """A node that was removed may since have joined another Cluster, with other members."""
        votes = Counter(view.ranges for view in views)

        def credit(view: _View) -> tuple[bool, bool, int, int]:
            same_cluster = not self._members.keys().isdisjoint(view.members)
            return same_cluster, view.healthy, view.epoch, votes[view.ranges]

        return max(views, key=credit)

    async def _best_view(self) -> _View:
        sites = list(dict.fromkeys([*self._address.sites, *self._members.values()]))
        self._turn = (self._turn + _ASKED) % len(sites)
        nodes = [self.node_at(site) for site in sites[self._turn :] + sites[: self._turn]]
        if len(nodes) > _ASKED:
            with contextlib.suppress(*FAILURES):
                view = self._most_credible(await _views_from(nodes[:_ASKED]))
                if view.healthy:
                    return view
        return self._most_credible(await _views_from(nodes))

    async def _adopt(self, view: _View) -> None:
        owners: list[Node | None] = [None] * SLOTS
        for first, last, site in view.ranges:
            owners[first : last + 1] = [self.node_at(site)] * (last + 1 - first)
        replaced = set(self._owners) - set(owners)
        self._owners, self._members = owners, view.members
        for node in filter(None, replaced):
            await node.close()

    async def refresh(self) -> None:
        async with self._refreshing:
            if time.monotonic() - self._refreshed < _FRESH_SECONDS:
                return
            try:
                view = await self._best_view()
                if not self._members:
                    # Only the seeds were asked. The nodes that they name may know better.
                    self._members = view.members
                    view = await self._best_view()
                await self._adopt(view)
            finally:
                self._refreshed = time.monotonic()

    async def follow(self) -> None:
        while True:
            await asyncio.sleep(_POLL_SECONDS)
            with contextlib.suppress(*FAILURES):
                await self.refresh()


async def _says_it_is_clustered(node: Node) -> bool:
    """INFO is often off limits, and then two other commands can tell."""
    try:
        (info,) = await node.exchange([("INFO", "cluster")])
        if not isinstance(info, exceptions.ResponseError):
            return b"cluster_enabled:1" in info
        greeting, slots = await node.exchange([("HELLO",), ("CLUSTER", "SLOTS")])
        return fields_in(greeting).get(b"mode") == b"cluster" or isinstance(slots, list)
    finally:
        await node.close()


async def is_cluster(address: Address, timeout: float) -> bool:
    """A plain URL may lead to a node of a Cluster."""
    if address.kind:
        return address.kind == "cluster"
    return await _says_it_is_clustered(Node(address, address.sites[0], timeout))
