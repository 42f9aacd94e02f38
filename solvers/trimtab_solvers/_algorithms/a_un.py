"""A_UN: the reapproximation scheme for uniform machines.

Promise: makespan <= (1 + eps) OPT, and cost <= the least cost of reaching OPT.

Machine i holds T s_i. A job is small up to delta times the least capacity, and the large ones are
rounded down into classes of ratio 1 + delta. A layered graph has a layer for each machine, and a
node for each count of the classes still to place. An edge is a configuration, and weighs what it
costs that machine. The lightest path from all the jobs to none is the answer.

Thesis section 4.3. It picks its path before it prices the small jobs, which can miss the cheapest;
here an edge's weight has both. `rounded` takes over when the graph is too large to build.
"""

from collections.abc import Callable

import numpy as np

from .._model.arrays import Array
from .._model.numerics import DRIFT
from .._steps.run import Run
from .configurations import Configurations
from .rounded import Choice, Method, solve_rounded

_MOST_EDGES, _MOST_ENTRIES = 40_000, 4_000_000

# For a machine, and the counts left before it: the configurations to try after each of those.
Candidates = Callable[[int, Array], Array]


def _lightest_path(space: Configurations, candidates: Candidates) -> Choice | None:
    # Imported late, so that a start and a small delta do not pay for NetworkX.
    import networkx as nx

    sizes, layers = space.sizes, []
    room_after = np.append(np.cumsum(np.maximum(space.room, 0)[:0:-1])[::-1], 0) * (1 + DRIFT)
    left, edges = sizes.counts[None], 0
    for i in range(space.machines):
        tried = candidates(i, left)
        if len(left) * tried.shape[1] * tried.shape[2] > _MOST_ENTRIES:
            return None
        rest = left[:, None] - tried
        tail, taken = ((rest >= 0).all(2) & (rest @ sizes.floors <= room_after[i])).nonzero()
        weight = space.costs(i, left[tail] - rest[tail, taken])
        tail, taken, weight = (each[weight < np.inf] for each in (tail, taken, weight))
        if (edges := edges + len(tail)) > _MOST_EDGES + 4 * i or not len(tail):
            return None
        before, (left, head) = left, np.unique(rest[tail, taken], axis=0, return_inverse=True)
        layers.append((before, tail.tolist(), head.ravel().tolist(), weight.tolist()))

    graph: nx.DiGraph[tuple[int, int]] = nx.DiGraph()
    for i, (_, tails, heads, weights) in enumerate(layers):
        ends = zip(tails, heads, weights, strict=True)
        graph.add_weighted_edges_from(((i, a), (i + 1, b), weight) for a, b, weight in ends)
    cost, path = nx.bidirectional_dijkstra(graph, (0, 0), (space.machines, 0))
    counts = np.array([layers[i][0][node] for i, node in path[:-1]] + [left[0]])
    return Choice(counts[:-1] - counts[1:], float(cost))


def path_through_all(space: Configurations) -> Choice | None:
    if (listed := space.listed()) is None:
        return None
    every, last = listed[None], space.machines - 1
    return _lightest_path(space, lambda i, left: left[:, None] if i == last else every)


def path_through_proposed(space: Configurations, proposals: list[Array]) -> Choice | None:
    """Each proposal is a path. An edge joins any two of their nodes in neighbouring layers."""
    after = space.sizes.counts - np.cumsum(np.array(proposals), 1)

    def candidates(i: int, left: Array) -> Array:
        taken = left[:, None] - np.unique(after[:, i], axis=0)
        # One that would give jobs back becomes one that takes more than there is.
        return np.where((taken < 0).any(2, keepdims=True), left[:, None] + 1, taken)

    return _lightest_path(space, candidates)


PATH = Method("path", path_through_all, path_through_proposed)


def solve(run: Run) -> bool:
    return solve_rounded(run, PATH)
