"""The connection to a single Redis, a Cluster or a Sentinel's primary, chosen by URL."""

import asyncio
import hashlib
from collections.abc import Awaitable, Callable, Sequence
from importlib import resources
from typing import Any
from urllib.parse import urlsplit

import hiredis
from redis import exceptions
from redis.asyncio import ConnectionPool, Redis, RedisCluster, Sentinel
from redis.asyncio.cluster import ClusterNode
from redis.asyncio.connection import parse_url
from redis.asyncio.retry import Retry
from redis.backoff import ConstantBackoff, NoBackoff

from .._errors import CannotStart, OverLimit, Unavailable
from .._settings import Settings

_CONNECTIONS = 64
_FAILURES = (exceptions.RedisError, exceptions.RedisClusterException, OSError, TimeoutError)

Command = Sequence[Any]


class Script:
    def __init__(self, name: str) -> None:
        folder = resources.files(__package__) / "lua"
        self.text = (folder / "shared.lua").read_text() + (folder / f"{name}.lua").read_text()
        self.sha = hashlib.sha1(self.text.encode(), usedforsecurity=False).hexdigest()


class Address:
    """A parsed --redis-url. No error repeats the URL, which may hold a password."""

    def __init__(self, url: str) -> None:
        try:
            parts = urlsplit(url)
            scheme, _, self.kind = parts.scheme.partition("+")
            login, at, hosts = parts.netloc.rpartition("@")
            path, self.service, port = parts.path, "", 6379
            if self.kind == "sentinel":
                self.service, _, database = path.strip("/").partition("/")
                path, port = f"/{database}", 26379
            sites = [urlsplit(f"//{host}") for host in hosts.split(",")]
            self.nodes = [(site.hostname or "localhost", site.port or port) for site in sites]
            first = f"{scheme}://{login}{at}{hosts.split(',')[0]}{path}?{parts.query}"
            self.options: dict[str, Any] = dict(parse_url(first))
        except ValueError:
            raise CannotStart(
                "--redis-url is not a redis://, rediss:// or unix:// URL"
                " with valid ports and options"
            ) from None
        if self.kind not in ("", "cluster", "sentinel") or (self.kind and scheme == "unix"):
            raise CannotStart("--redis-url: only +cluster or +sentinel may follow redis or rediss")
        if self.kind == "sentinel" and not self.service:
            raise CannotStart(
                "--redis-url: name the primary, as in redis+sentinel://HOST:PORT/NAME"
            )
        self.tls = scheme == "rediss"


class Link:
    """Every command sent through here is safe to send twice, and is resent at most once."""

    def __init__(self, url: str, settings: Settings) -> None:
        self._address, self._settings = Address(url), settings
        self._client: Any = None
        self.clustered = False
        self._sentinel: Sentinel | None = None
        # Idle connections, kept out of the pool.
        self._held: list[Any] = []
        self._gate, self._connecting = asyncio.Semaphore(_CONNECTIONS), asyncio.Lock()

    async def _connect(self) -> Any:
        address, timeout = self._address, self._settings.redis_timeout
        common: dict[str, Any] = {"protocol": 2, "retry": Retry(NoBackoff(), 0)}
        options: dict[str, Any] = {**common, "max_connections": 2 * _CONNECTIONS}
        options |= {"socket_timeout": timeout, "socket_connect_timeout": timeout}
        options |= address.options
        if not address.kind:
            client = Redis.from_pool(ConnectionPool(**options))
            try:
                clustered = (await client.info("cluster")).get("cluster_enabled")
            except exceptions.ResponseError:  # INFO is off limits, so take the URL at its word.
                clustered = False
            if not clustered:
                return client
            await client.aclose()
        for name in ("host", "port", "connection_class"):
            options.pop(name, None)
        options["ssl"] = address.tls
        if address.kind != "sentinel":
            # Some tries are needed to follow a slot to its new node.
            options["retry"] = Retry(ConstantBackoff(0.05), 2)
            nodes = [ClusterNode(*node) for node in address.nodes]
            return await RedisCluster(startup_nodes=nodes, require_full_coverage=False, **options)
        own = {name: value for name, value in options.items() if name.startswith("ssl")}
        own |= {name: options.pop(f"sentinel_{name}", None) for name in ("username", "password")}
        own |= common | {"socket_timeout": 1, "socket_connect_timeout": 1}
        self._sentinel = Sentinel(address.nodes, sentinel_kwargs=own)
        return self._sentinel.master_for(address.service, **options)

    async def use(self, action: Callable[..., Awaitable[Any]], *args: Any) -> Any:
        """Run `action` on the client, and turn a failure into the status that it means."""
        try:
            async with self._gate:
                if self._client is None:
                    async with self._connecting:
                        self._client = self._client or await self._connect()
                        self.clustered = isinstance(self._client, RedisCluster)
                try:
                    return await action(self._client, *args)
                except exceptions.ConnectionError:  # Perhaps only a stale pooled connection.
                    return await action(self._client, *args)
        except exceptions.OutOfMemoryError as error:
            raise OverLimit("Redis is full (maxmemory), so nothing was stored") from error
        except exceptions.NoScriptError:
            raise
        except _FAILURES as error:
            raise Unavailable(f"Redis is not available: {_describe(error)}") from error

    async def send(self, *command: Any) -> Any:
        return await self.use(lambda client: client.execute_command(*command))

    async def _directly(self, client: Any, command: tuple[Any, ...]) -> Any:
        """Every delta comes this way, and the client's pool and packer cost more than its plan."""
        if self.clustered:
            return await client.execute_command(*command)
        pool = client.connection_pool
        connection = self._held.pop() if self._held else await pool.get_connection()
        # One timeout for the whole exchange, since the connection's own starts a task to write.
        connection.socket_timeout = None
        try:
            async with asyncio.timeout(self._settings.redis_timeout):
                await connection.send_packed_command([hiredis.pack_command(command)], False)
                reply = await connection.read_response()
        except BaseException:
            # The others may well be just as stale.
            doubtful, self._held = [connection, *self._held], []
            for each in doubtful:
                each.socket_timeout = self._settings.redis_timeout
                await each.disconnect(nowait=True)
                await pool.release(each)
            raise
        self._held.append(connection)
        return reply

    async def send_all(self, commands: Sequence[Command]) -> list[Any]:
        return await self.use(lambda client: _pipeline(client, commands).execute())

    async def run(
        self, script: Script, keys: Sequence[bytes], args: Sequence[Any], durable: bool = False
    ) -> Any:
        """With `durable`, return only once the Redis replicas have all that the script saw."""
        send = self._replicated if durable and self._settings.wait_replicas else self._directly
        try:
            return await self.use(send, ("EVALSHA", script.sha, len(keys), *keys, *args))
        except exceptions.NoScriptError:
            return await self.use(send, ("EVAL", script.text, len(keys), *keys, *args))

    async def _replicated(self, client: Any, command: tuple[Any, ...]) -> Any:
        wanted, key = self._settings.wait_replicas, command[3]
        wait = ("WAIT", wanted, int(self._settings.redis_timeout * 500))
        # WAIT covers only its own connection's writes, and a repeated request makes none.
        touch = ("SET", key + b":waited", 1, "PX", 1000)
        if self.clustered:
            pipeline, node = client.pipeline(), client.get_node_from_key(key)
            for each in (command, touch, wait):
                pipeline.execute_command(*each, target_nodes=node)
        else:
            pipeline = _pipeline(client, (command, touch, wait))
        result, _, reached = await pipeline.execute()
        if reached < wanted:
            raise Unavailable(f"only {reached} of {wanted} Redis replicas confirmed the write")
        return result

    async def close(self) -> None:
        for client in (self._client, *(self._sentinel.sentinels if self._sentinel else ())):
            if client is not None:
                await client.aclose()


def _pipeline(client: Any, commands: Sequence[Command]) -> Any:
    pipeline = client.pipeline(transaction=False)
    for command in commands:
        pipeline.execute_command(*command)
    return pipeline


def _describe(error: BaseException) -> str:
    """Redis's own words only where they cannot hold a password or a request's data."""
    if isinstance(error, exceptions.AuthenticationError):
        return "it refused the user name or password"
    if isinstance(error, exceptions.ResponseError):
        return str(error).rpartition("caused error: ")[2][:200]
    if type(error) is exceptions.ConnectionError:
        return str(error)[:200]
    return type(error).__name__
