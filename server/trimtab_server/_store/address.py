"""A --redis-url, taken apart. No error repeats the URL, which may hold a password."""

import inspect
from typing import Any
from urllib.parse import urlsplit

from redis.asyncio.connection import AbstractConnection, Connection, parse_url
from redis.asyncio.retry import Retry
from redis.backoff import NoBackoff
from redis.exceptions import RedisError

from .._errors import CannotStart

Site = tuple[str, int]
# Options of redis-py's pools and clients. They are accepted, and the server's own settings hold.
_PASSED_OVER = {"max_connections", "timeout", "read_from_replicas", "require_full_coverage"}
_FIXED = {
    "protocol": 2,
    "decode_responses": False,
    "socket_timeout": None,
    "health_check_interval": 0,
}
_SENTINEL = ("sentinel_username", "sentinel_password")


def _parameters(kind: type) -> set[str]:
    classes = (each for each in kind.__mro__ if issubclass(each, AbstractConnection))
    return {name for each in classes for name in inspect.signature(each.__init__).parameters}


class Address:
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
            self.sites = [(site.hostname or "localhost", site.port or port) for site in sites]
            first = f"{scheme}://{login}{at}{hosts.split(',')[0]}{path}?{parts.query}"
            options: dict[str, Any] = dict(parse_url(first))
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
        self._class = options.pop("connection_class", Connection)
        sentinel = _SENTINEL if self.kind == "sentinel" else ()
        self._sentinel_login = {
            name.partition("_")[2]: options.pop(name, None) for name in sentinel
        }
        self._options = {k: v for k, v in options.items() if k not in _PASSED_OVER} | _FIXED
        self._check_options()

    def _check_options(self) -> None:
        for name in sorted(self._options.keys() - (_parameters(self._class) - {"self", "kwargs"})):
            hint = ": for TLS, write rediss://" if name.startswith("ssl") else ""
            raise CannotStart(f"--redis-url has the unknown option {name!r:.40}{hint}")
        try:
            self.connection(self.sites[0])
        except (RedisError, TypeError, ValueError, AttributeError):
            raise CannotStart(
                "--redis-url has an option with a value that it cannot take"
            ) from None

    def connection(self, site: Site, sentinel: bool = False) -> AbstractConnection:
        options = self._options | {"retry": Retry(NoBackoff(), 0)}
        if "path" not in options:
            options["host"], options["port"] = site
        return self._class(**options | (self._sentinel_login | {"db": 0} if sentinel else {}))
