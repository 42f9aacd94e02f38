"""The graph of machines, and a tree decomposition of it as an order of elimination.

NetworkX is imported only here, and only when it is needed, since that takes a while.
"""

import heapq
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ..._model.arrays import Model
from ..._model.clock import Clock
from ..._model.pairs import list_pairs

if TYPE_CHECKING:
    from networkx import Graph

MOST_WIDTH = 12
# NetworkX's decomposition heeds no deadline, and its time is at least quadratic: on a ladder it is
# 0.04 s for 300 machines and 3 s for 3,000, where `_by_elimination` takes 0.05 s.
_MOST_FOR_NETWORKX = 150


class Decomposition(NamedTuple):
    """A machine's bag is itself and its neighbours when its turn in `order` comes."""

    order: list[int]
    width: int


def machine_graph(model: Model) -> "Graph":
    """Each job that has two machines is an edge."""
    import networkx

    pairs = list_pairs(model)
    second = np.flatnonzero(np.diff(pairs.job) == 0) + 1
    graph = networkx.empty_graph(len(model.machines))
    ends = pairs.machine[second - 1].tolist(), pairs.machine[second].tolist()
    graph.add_edges_from(zip(*ends, strict=True))
    return graph


def decompose(graph: "Graph", clock: Clock) -> Decomposition | None:
    """By least fill-in. None if a bag would pass MOST_WIDTH, or time is up."""
    import networkx

    # In a k-core each machine has k neighbours or more, so no decomposition is narrower than k.
    if max(networkx.core_number(graph).values(), default=0) > MOST_WIDTH:
        return None
    order: list[int] = []
    width = 0
    for machines in networkx.connected_components(graph):
        if len(machines) == 1:
            order += machines
            continue
        neighbours = {v: set(graph[v]) for v in sorted(machines)}
        if len(machines) <= _MOST_FOR_NETWORKX:
            part = _by_networkx(networkx.Graph(neighbours))
        else:
            part = _by_elimination(neighbours, clock)
        if part is None or clock.expired:
            return None
        order += part.order
        width = max(width, part.width)
    return Decomposition(order, width)


def _by_networkx(component: "Graph") -> Decomposition | None:
    """From the leaves up, a machine's turn comes with the last bag that has it."""
    import networkx

    width, tree = networkx.approximation.treewidth_min_fill_in(component)
    if width > MOST_WIDTH:
        return None
    root = next(iter(tree))
    downwards = sorted(root)
    for parent, bag in networkx.bfs_edges(tree, root):
        downwards += sorted(bag - parent)
    return Decomposition(downwards[::-1], width)


def _by_elimination(graph: dict[int, set[int]], clock: Clock) -> Decomposition | None:
    """The same heuristic with a heap, which stops at the width or deadline. It alters `graph`."""

    def key(v: int) -> tuple[float, int, int]:
        around = graph[v]
        if len(around) > MOST_WIDTH:
            return np.inf, 0, v
        # A machine with two neighbours or fewer never costs width, whatever it fills in.
        fill = sum(len(around - graph[u]) - 1 for u in around) if len(around) > 2 else 0
        return fill, len(around), v

    keys = {v: key(v) for v in graph}
    heap, order, width = sorted(keys.values()), [], 0
    while keys:
        entry = heapq.heappop(heap)
        v = entry[2]
        if keys.get(v) != entry:
            continue
        if entry[0] == np.inf or clock.expired:
            return None
        del keys[v]
        order.append(v)
        width = max(width, len(graph[v]))
        for u in graph[v]:
            graph[u] |= graph[v]
            graph[u] -= {u, v}
        for u in graph[v]:
            keys[u] = key(u)
            heapq.heappush(heap, keys[u])
    return Decomposition(order, width)
