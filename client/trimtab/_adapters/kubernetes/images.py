"""The scheduler's score for the images that a node has already."""

from collections import defaultdict
from collections.abc import Sequence

from .objects import Node, Pod
from .selecting import Nodes, union

# A node scores 0 for so many bytes, and 100 for so many to each container.
_FEW_BYTES, _MANY_BYTES = 23 * 2**20, 1000 * 2**20


def _tagged(image: str) -> str:
    return image if ":" in image.rpartition("/")[2] else f"{image}:latest"


class Images:
    def __init__(self, nodes: Sequence[Node]) -> None:
        self._nodes, self._holders = nodes, defaultdict[str, Nodes](int)
        for k, node in enumerate(nodes):
            for name in node.images:
                self._holders[name] |= 1 << k

    def holders(self, pod: Pod) -> Nodes:
        """The nodes that have any of its images."""
        return union(self._holders.get(_tagged(image), 0) for image in pod.images)

    def scores(self, pod: Pod, nodes: Sequence[int]) -> list[float]:
        """An image counts for less, the fewer nodes have it."""
        sizes, most = [0.0] * len(nodes), _MANY_BYTES * len(pod.images)
        for name in map(_tagged, pod.images):
            share = self._holders.get(name, 0).bit_count() / len(self._nodes)
            for at, k in enumerate(nodes):
                sizes[at] += share * self._nodes[k].images.get(name, 0)
        return [100 * max(0, min(own, most) - _FEW_BYTES) / (most - _FEW_BYTES) for own in sizes]
