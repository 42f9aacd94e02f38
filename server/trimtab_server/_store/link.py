"""Commands to whichever node has their key, sent again where that is safe."""

import asyncio
import contextlib
import hashlib
import time
from collections.abc import AsyncGenerator, Sequence
from importlib import resources
from typing import Any

from redis import exceptions

from .._errors import Unavailable
from .._settings import Settings
from .address import Address
from .cluster import Cluster, is_cluster
from .failures import Unfit, in_script, refusal, unwrapped
from .node import FAILURES, Command, Node, checked, talk
from .sentinel import Sentinels
from .topology import Single

_SCAN_SIZE = 2000
_MIGRATION_PAUSE = 0.01
_STALE = (exceptions.ConnectionError, exceptions.ReadOnlyError, ConnectionError)


def _lua(name: str) -> str:
    return (resources.files(__package__) / "lua" / f"{name}.lua").read_text()


class Script:
    def __init__(self, name: str) -> None:
        body = _lua("shared") + _lua(name)
        # By whether a WAIT follows.
        self.texts = body, f"local result = (function()\n{body}end)()\n{_lua('touch')}"
        self.shas = [
            hashlib.sha1(t.encode(), usedforsecurity=False).hexdigest() for t in self.texts
        ]


class Link:
    """Every exchange sent through here is safe to send twice, and is only ever resent whole."""

    def __init__(self, url: str, settings: Settings) -> None:
        self._address, self._settings = Address(url), settings
        self._topology: Single | None = None
        self._connecting, self._following = asyncio.Lock(), list[asyncio.Task[None]]()

    async def topology(self) -> Single:
        try:
            async with asyncio.timeout(self._settings.redis_timeout), self._connecting:
                if self._topology is None:
                    found = await _topology_of(self._address, self._settings.redis_timeout)
                    self._topology = found
                    self._following.append(asyncio.create_task(found.follow()))
                return self._topology
        except FAILURES as error:
            raise refusal(error) from error

    def node_for(self, key: bytes) -> Node | None:
        return self._topology.node_for(key) if self._topology else None

    async def exchange(self, key: bytes, commands: Sequence[Command]) -> list[Any]:
        """The replies to commands on the slot of `key`, which share one connection."""
        topology, patience = self._topology or await self.topology(), None
        asked: Node | None = None
        resent = False
        while True:
            node = asked or topology.node_for(key)
            try:
                return await _attempt(node, commands, asked is not None)
            except (exceptions.AskError, exceptions.TryAgainError) as error:
                patience = patience or time.monotonic() + self._settings.redis_timeout
                if time.monotonic() > patience or not isinstance(topology, Cluster):
                    raise refusal(error) from error
                asked = await _redirect(topology, error, node)
            except exceptions.NoScriptError:
                raise
            except _STALE as error:
                if node and isinstance(error, exceptions.ReadOnlyError):
                    await node.reset()
                if resent:
                    raise refusal(error) from error
                asked, resent = None, True
                with contextlib.suppress(*FAILURES):
                    await topology.refresh()
            except FAILURES as error:
                if node and isinstance(error, TimeoutError):
                    await node.reset()
                raise refusal(error) from error

    async def send(self, *command: Any) -> Any:
        """Its first argument is its key."""
        return (await self.exchange(command[1], [command]))[0]

    async def send_each(self, commands: Sequence[Command]) -> list[Any]:
        """Reads of keys that may be anywhere, together for each node."""
        topology, groups = await self.topology(), dict[Node | None, list[int]]()
        for k, command in enumerate(commands):
            groups.setdefault(topology.node_for(command[1]), []).append(k)
        replies: list[Any] = [None] * len(commands)
        for node, own in groups.items():
            try:
                found = await _attempt(node, [commands[k] for k in own], False)
            except TimeoutError as error:
                raise refusal(error) from error
            except FAILURES:
                found = [await self.send(*commands[k]) for k in own]
            for k, reply in zip(own, found, strict=True):
                replies[k] = reply
        return replies

    async def run(
        self, script: Script, keys: Sequence[bytes], args: Sequence[Any], durable: bool = False
    ) -> Any:
        """With `durable`, return only once the Redis replicas have all that the script saw."""
        wanted = self._settings.wait_replicas if durable else 0
        wait = [("WAIT", wanted, int(self._settings.redis_timeout * 500))] if wanted else []
        rest = (len(keys), *keys, *args)
        text, sha = script.texts[wanted > 0], script.shas[wanted > 0]
        try:
            try:
                replies = await self.exchange(keys[0], [("EVALSHA", sha, *rest), *wait])
            except exceptions.NoScriptError:
                replies = await self.exchange(keys[0], [("EVAL", text, *rest), *wait])
        except Unfit as error:
            raise in_script(error, text) from None
        if wanted and replies[1] < wanted:
            raise Unavailable(f"only {replies[1]} of {wanted} Redis replicas confirmed the write")
        return replies[0]

    async def scan(self, key: bytes) -> AsyncGenerator[dict[str, bytes], None]:
        """A hash in parts. A cursor means nothing to another process, so one connection serves."""
        if (node := (await self.topology()).node_for(key)) is None:
            raise refusal(_no_node())
        cursor = None
        try:
            async with node.borrowed() as connection:
                while cursor != b"0":
                    async with asyncio.timeout(self._settings.redis_timeout):
                        step = ("HSCAN", key, cursor or 0, "COUNT", _SCAN_SIZE)
                        ((cursor, flat),) = checked(await talk(connection, [step]))
                    yield dict(zip(map(bytes.decode, flat[::2]), flat[1::2], strict=True))
        except FAILURES as error:
            raise refusal(error) from error

    async def close(self) -> None:
        for task in self._following:
            task.cancel()
        if self._topology:
            await self._topology.close()


async def _topology_of(address: Address, timeout: float) -> Single:
    kind = Sentinels if address.kind == "sentinel" else Single
    found = (Cluster if await is_cluster(address, timeout) else kind)(address, timeout)
    try:
        await found.refresh()
    except BaseException:
        await found.close()
        raise
    return found


def _no_node() -> exceptions.ConnectionError:
    return exceptions.ConnectionError("no primary is known for the key")


async def _attempt(node: Node | None, commands: Sequence[Command], asking: bool) -> list[Any]:
    if node is None:
        raise _no_node()
    if asking:
        replies = (await node.exchange([c for each in commands for c in (("ASKING",), each)]))[1::2]
    else:
        replies = await node.exchange(commands)
    for reply in replies:
        if isinstance(reply, exceptions.ResponseError):
            raise unwrapped(reply)
    return replies


async def _redirect(
    cluster: Cluster, error: exceptions.ResponseError, asker: Node | None
) -> Node | None:
    """Take note of where a slot has gone. Returns the node to ask, if that is for this once."""
    if isinstance(error, exceptions.AskError) and asker:
        named = cluster.named(error.host, error.port, asker)
        if not isinstance(error, exceptions.MovedError):
            return named
        cluster.moved(error.slot_id, named)
    await asyncio.sleep(_MIGRATION_PAUSE)
    return None
