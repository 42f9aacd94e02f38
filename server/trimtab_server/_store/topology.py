"""Which node has a key. This is the plain case of one node, and what the others share."""

import asyncio
from collections.abc import Coroutine, Iterable
from typing import Any

from .address import Address, Site
from .node import FAILURES, Node

# How long a node may take to say what it knows of the others.
ASKING_SECONDS = 1.0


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


def fields_in(reply: Any) -> dict[bytes, Any]:
    """A reply that lists names and values in turn. Empty for an error."""
    if not isinstance(reply, list):
        return {}
    return dict(zip(reply[::2], reply[1::2], strict=False))


async def first_answer(questions: Iterable[Coroutine[Any, Any, Any]]) -> Any:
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
        await call_off(tasks)


async def call_off(tasks: list[asyncio.Task[Any]]) -> None:
    for task in tasks:
        task.cancel()
    await asyncio.gather(*tasks, return_exceptions=True)
