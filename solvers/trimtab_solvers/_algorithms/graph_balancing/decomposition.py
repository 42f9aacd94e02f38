"""The graph of machines, and a tree decomposition of it as an order of elimination."""

import heapq
from typing import NamedTuple

import numpy as np

from ..._model.arrays import Model
from ..._model.clock import Clock
from ..._model.pairs import list_pairs

MOST_WIDTH = 12


class Decomposition(NamedTuple):
    """A machine's bag is itself and its neighbours when its turn in `order` comes."""

    order: list[int]
    width: int


def neighbours(model: Model) -> list[set[int]]:
    pairs = list_pairs(model)
    second = np.flatnonzero(np.diff(pairs.job) == 0) + 1
    graph: list[set[int]] = [set() for _ in model.machines]
    for a, b in zip(
        pairs.machine[second - 1].tolist(), pairs.machine[second].tolist(), strict=True
    ):
        graph[a].add(b)
        graph[b].add(a)
    return graph


def decompose(graph: list[set[int]], clock: Clock) -> Decomposition | None:
    """Eliminate by least fill-in; None once a bag would pass MOST_WIDTH or time is up.

    NetworkX has this heuristic, but can be stopped neither at a width nor at a deadline.
    """
    graph = [set(around) for around in graph]

    def key(v: int) -> tuple[float, int, int]:
        around = graph[v]
        if len(around) > MOST_WIDTH:
            return np.inf, 0, v
        # A machine with two neighbours or fewer never costs width, whatever it fills in.
        fill = sum(len(around - graph[u]) - 1 for u in around) if len(around) > 2 else 0
        return fill, len(around), v

    keys = {v: key(v) for v in range(len(graph))}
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
