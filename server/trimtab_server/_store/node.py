"""One Redis process, and this server's connections to it."""

import asyncio
import contextlib
from collections.abc import AsyncIterator, Sequence
from typing import Any

import hiredis
from redis import exceptions
from redis.asyncio.connection import AbstractConnection

from .address import Address, Site

# For each node, so that one that hangs holds up no other.
_CONNECTIONS = 64
FAILURES = (exceptions.RedisError, OSError, TimeoutError)

Command = tuple[Any, ...]


class Node:
    def __init__(
        self, address: Address, site: Site, timeout: float, sentinel: bool = False
    ) -> None:
        self.site, self._address, self._timeout, self._sentinel = site, address, timeout, sentinel
        # Whether the scripts have been tried here, since the node last failed.
        self.tried = False
        self._idle: list[AbstractConnection] = []
        self._busy: set[AbstractConnection] = set()
        self._gate = asyncio.Semaphore(_CONNECTIONS)
        # Scripts that wait to be sent together, and the task that sends them.
        self._queued: list[tuple[Command, asyncio.Future[Any]]] = []
        self._sender: asyncio.Task[None] | None = None

    async def exchange(self, commands: Sequence[Command]) -> list[Any]:
        """The replies, all from one connection. An error that Redis replies is among them.

        While the node is busy, lone scripts share a write, and so one of its syncs to disk.
        """
        if not (self._busy and len(commands) == 1 and commands[0][0] == "EVALSHA"):
            return await self._exchange_alone(commands)
        self._queued.append((commands[0], reply := asyncio.get_running_loop().create_future()))
        self._sender = self._sender or asyncio.create_task(self._send_queued())
        return [await reply]

    async def _send_queued(self) -> None:
        sent: list[tuple[Command, asyncio.Future[Any]]] = []
        try:
            while sent := [each for each in self._queued if not each[1].done()]:
                self._queued = []
                replies = await self._exchange_alone([command for command, _ in sent])
                for (_, future), reply in zip(sent, replies, strict=True):
                    if not future.done():
                        future.set_result(reply)
        except Exception as error:
            # Those that are still queued would wait as long again, and meet the same.
            for _, future in (*sent, *self._queued):
                if not future.done():
                    future.set_exception(error)
        finally:
            self._queued, self._sender = [], None

    async def _exchange_alone(self, commands: Sequence[Command]) -> list[Any]:
        async with asyncio.timeout(self._timeout):
            await self._gate.acquire()
            connection = self._take()
            try:
                replies = await talk(connection, commands)
            except BaseException as error:
                await self._give_up(connection, error)
                raise
            finally:
                self._gate.release()
        if not self._give_back(connection):
            await _close(connection)
        return replies

    @contextlib.asynccontextmanager
    async def borrowed(self) -> AsyncIterator[AbstractConnection]:
        connection = self._take()
        try:
            yield connection
        except BaseException as error:
            await self._give_up(connection, error)
            raise
        if not self._give_back(connection):
            await _close(connection)

    def _take(self) -> AbstractConnection:
        new = not self._idle
        connection = (
            self._address.connection(self.site, self._sentinel) if new else self._idle.pop()
        )
        self._busy.add(connection)
        return connection

    def _give_back(self, connection: AbstractConnection) -> bool:
        """False if there has been a reset since it was taken."""
        if wanted := connection in self._busy:
            self._busy.remove(connection)
            self._idle.append(connection)
        return wanted

    async def _give_up(self, connection: AbstractConnection, error: BaseException) -> None:
        self._busy.discard(connection)
        await _close(connection)
        if isinstance(error, exceptions.ConnectionError | OSError):
            await self.reset()  # The others may well be just as stale.

    async def reset(self) -> None:
        """Use none of the present connections again: the address may now lead elsewhere."""
        idle, self._idle, self._busy, self.tried = self._idle, [], set(), False
        for connection in idle:
            await _close(connection)

    async def close(self) -> None:
        """This also cuts short the exchanges under way."""
        self._idle += self._busy
        await self.reset()


async def _close(connection: AbstractConnection) -> None:
    with contextlib.suppress(*FAILURES):
        await connection.disconnect(nowait=True)


async def talk(connection: AbstractConnection, commands: Sequence[Command]) -> list[Any]:
    await connection.send_packed_command(list(map(hiredis.pack_command, commands)), False)
    replies = []
    for _ in commands:
        try:
            replies.append(await connection.read_response())
        except exceptions.ResponseError as error:
            replies.append(error.with_traceback(None))
    return replies


def checked(replies: list[Any]) -> list[Any]:
    for reply in replies:
        if isinstance(reply, exceptions.ResponseError):
            raise reply
    return replies
