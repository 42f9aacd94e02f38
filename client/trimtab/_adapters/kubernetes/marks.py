"""Trimtab's only mark: a cordon, with an annotation that says whose it is and why."""

from collections.abc import Iterable

from trimtab import Conflict, NotFound

from .api import Api
from .objects import EMPTIED, EMPTYING, Cluster, Node

_MOST_TRIES = 8


def set_mark(api: Api, node: Node, mark: str | None) -> None:
    """Cordon a node under this mark, or with None undo that. Anyone else's cordon stays."""
    latest: Node | None = node
    for _ in range(_MOST_TRIES):
        if latest is None:
            return
        is_theirs = latest.is_cordoned and not latest.is_our_cordon
        wanted = (None, True) if is_theirs else (mark, mark is not None)
        if (f"{latest.mark} {latest.stamp}".strip() or None, latest.is_cordoned) == wanted:
            return
        try:
            api.write_mark(latest, *wanted)
            return
        except (Conflict, NotFound):
            latest = api.node(node.name)
    raise Conflict(
        f"the node {node.name!r} keeps changing, so its cordon could not be set or cleared"
    )


def clear_all(api: Api, nodes: Iterable[Node]) -> list[str]:
    """Returns the nodes that had a mark."""
    marked = [node for node in nodes if node.mark]
    for node in marked:
        set_mark(api, node, None)
    return [node.name for node in marked]


def tidy(api: Api, cluster: Cluster) -> list[str]:
    """End what a run has left half done. Returns the nodes that take pods again.

    A node that was being emptied, and is empty, keeps its cordon.
    """
    in_use = {
        pod.node for pod in cluster.pods.values() if not (pod.goes_with_its_node or pod.is_leaving)
    }
    unfinished = [node for node in cluster.nodes.values() if node.mark not in ("", EMPTIED)]
    emptied = [node for node in unfinished if node.mark == EMPTYING and node.name not in in_use]
    reopened = clear_all(api, (node for node in unfinished if node not in emptied))
    for node in emptied:
        set_mark(api, node, EMPTIED)
    return reopened
