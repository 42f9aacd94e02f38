"""A quick guess at where Kubernetes' scheduler will put a pod, which nobody can tell it.

Its two scores for resources come to this: the node whose fuller resource, CPU or memory, would be
least full. It also likes to part the pods of one controller. A preferred node affinity outweighs
all that. It has other scores and draws lots, so only whether a pod fits is sure. That will do for
the many rehearsals of a packing; `scoring.py` is nearer the truth, and slower.
"""

import bisect
import math
from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping
from functools import lru_cache, partial
from itertools import islice
from typing import Any

from .objects import ZONE, Pod
from .problem import Problem
from .requests import CPU, MEMORY, PODS
from .selecting import Nodes
from .skews import Tally

# From the emptiest node that has room, so many are looked at, and so many that have room compared.
LOOKED_AT, _COMPARED = 100, 16
# A pod of the same controller, on a node or in its zone, counts as so much more of it being full.
_FOR_A_NODE, _FOR_A_ZONE = 0.5, 0.3


@lru_cache(4096)
def _bits_of(nodes: Nodes, count: int) -> str:
    return f"{nodes:0{count}b}"[::-1]


class Scheduler:
    """Nodes go by their numbers. The Pending pods are placed first, where there is room."""

    def __init__(self, problem: Problem, closed: Collection[str]) -> None:
        self._problem, self._number = problem, problem.index.number
        self._room = [problem.room[node.name] for node in problem.nodes]
        self._free = [dict(room) for room in self._room]
        # For each group that is kept apart, its pods in each domain.
        self._counts = defaultdict[int, dict[Any, int]](partial(defaultdict, int))
        skews = {each.group: each for own in problem.limits.skews.values() for each in own}
        self._tallies = {group: Tally(own) for group, own in skews.items()}
        self._zones = [node.labels.get(ZONE, "") for node in problem.nodes]
        # For each controller, its pods on each node and in each zone.
        self._siblings = defaultdict[object, dict[int | str, int]](partial(defaultdict, int))
        # The open nodes, from the emptiest to those with their most pods; and how each is listed.
        self._open: list[tuple[float, int]] = []
        self._listed: dict[int, tuple[float, int]] = {}
        self.node_of: dict[Pod, int] = {}
        self.pods_on: list[dict[Pod, None]] = [{} for _ in problem.nodes]
        for pod in (pod for pod in problem.pods if pod.node):
            self.put(pod, self._number[pod.node])
        for k, node in enumerate(problem.nodes):
            if problem.open >> k & 1 and node.name not in closed:
                self.open(k)
        pending = (pod for pod in problem.pods if not pod.node)
        for pod in sorted(pending, key=lambda pod: -pod.priority):
            if (landing := self.landing(pod)) is not None:
                self.put(pod, landing)

    def share(self, k: int, resource: str, more: int = 0) -> float:
        room = self._room[k][resource]
        return (room - self._free[k][resource] + more) / room if room else 0.0

    def _fullness(self, k: int, cpu: int = 0, memory: int = 0) -> float:
        room, free = self._room[k], self._free[k]
        return max(
            1 - (free[CPU] - cpu) / room[CPU] if room[CPU] else 0.0,
            1 - (free[MEMORY] - memory) / room[MEMORY] if room[MEMORY] else 0.0,
        )

    def open(self, k: int) -> None:
        self._listed[k] = self._fullness(k) if self._free[k][PODS] > 0 else math.inf, k
        bisect.insort(self._open, self._listed[k])

    def close(self, k: int) -> bool:
        """Returns whether it was open."""
        if (listed := self._listed.pop(k, None)) is not None:
            del self._open[bisect.bisect_left(self._open, listed)]
        return listed is not None

    def _domain(self, k: int, label: str) -> object:
        return self._problem.nodes[k].labels.get(label) if label else k

    def _count(self, pod: Pod, k: int, sign: int) -> None:
        was_open, free = self.close(k), self._free[k]
        for name, amount in pod.requests.items():
            free[name] -= sign * amount
        for group, label, _ in self._problem.limits.apart.get(pod, ()):
            self._counts[group][self._domain(k, label)] += sign
        for skew in self._problem.limits.skews.get(pod, ()):
            self._tallies[skew.group].add(pod, k, sign)
        siblings = self._siblings[pod.owner]
        siblings[k] += sign
        siblings[self._zones[k]] += sign
        if was_open:
            self.open(k)

    def put(self, pod: Pod, k: int) -> None:
        if (old := self.node_of.get(pod)) is not None:
            self._count(pod, old, -1)
            del self.pods_on[old][pod]
        self._count(pod, k, 1)
        self.node_of[pod], self.pods_on[k][pod] = k, None

    def siblings_of(self, pod: Pod) -> Mapping[int | str, int]:
        """The pods of its controller, on each node and in each zone."""
        return self._siblings[pod.owner]

    def suits(self, pod: Pod, k: int) -> bool:
        """Whether it has room there, and is kept apart from those that it must be."""
        free, source = self._free[k], self.node_of.get(pod)
        for name, amount in pod.requests.items():
            if free[name] < amount:
                return False
        for group, label, most in self._problem.limits.apart.get(pod, ()):
            domain = self._domain(k, label)
            is_there = source is not None and self._domain(source, label) == domain
            if self._counts[group].get(domain, 0) - is_there >= most:
                return False
        for skew in self._problem.limits.skews.get(pod, ()):
            if not self._tallies[skew.group].admits(pod, source, k):
                return False
        return True

    def breaks_a_limit(self, pod: Pod, k: int) -> bool:
        """One that the scheduler would not keep, if the pod left its node for this one."""
        limits = self._problem.limits
        if pod in limits.stricter and not limits.allowed[pod] >> k & 1:
            return True
        for skew in limits.skews.get(pod, ()):
            if self._tallies[skew.group].is_broken_by(pod, self.node_of[pod], k):
                return True
        return False

    def gathers_its_workload(self, pod: Pod, k: int) -> bool:
        """Whether a node, or a zone that they prefer not to share, would newly hold most of it."""
        siblings, source = self._siblings[pod.owner], self.node_of[pod]
        half = self._problem.replicas[pod.owner] / 2
        if siblings.get(k, 0) + 1 > max(half, siblings[source]):
            return True
        if pod not in self._problem.limits.shy_of_a_zone:
            return False
        old, new = self._zones[source], self._zones[k]
        return old != new and siblings.get(new, 0) + 1 > max(half, siblings[old])

    def _barred(self, pod: Pod) -> Nodes:
        """The zones and the like that have their most of its groups, so that none is searched."""
        found, source = 0, self.node_of.get(pod)
        for group, label, most in self._problem.limits.apart.get(pod, ()):
            if label:
                domains = self._problem.index.domains(label)
                left = None if source is None else self._domain(source, label)
                for domain, count in self._counts[group].items():
                    if count - (domain == left) >= most:
                        found |= domains.get(domain, 0)
        return found

    def fitting(self, pod: Pod, among: Nodes | None = None) -> Iterator[int]:
        """The emptiest of the other open nodes that take it now, and those just after it."""
        allowed = self._problem.limits.allowed[pod] if among is None else among
        if not (allowed := allowed & ~self._barred(pod)):
            return
        bits, source = _bits_of(allowed, len(self._room)), self.node_of.get(pod)
        cpu, memory = pod.requests.get(CPU, 0), pod.requests.get(MEMORY, 0)
        end = len(self._open)
        for at, (fullness, k) in enumerate(self._open):
            if at == end or fullness == math.inf:
                return
            if bits[k] == "0" or k == source:
                continue
            free = self._free[k]
            if free[CPU] >= cpu and free[MEMORY] >= memory and self.suits(pod, k):
                end = min(end, at + LOOKED_AT)
                yield k

    def cheapest_to_keep(self, pod: Pod, closed: Collection[str]) -> str:
        """For a pod that fits on no open node: its own, or a cheaper one of these that takes it."""
        problem = self._problem
        usable, prices = problem.limits.allowed[pod] & problem.open, problem.prices
        cheaper = (name for name in closed if prices[name] < prices[pod.node])
        for name in sorted(
            cheaper, key=lambda name: (prices[name], -len(self.pods_on[self._number[name]]), name)
        ):
            if usable >> self._number[name] & 1 and self.suits(pod, self._number[name]):
                return name
        return pod.node

    def landing(self, pod: Pod) -> int | None:
        cpu, memory = pod.requests.get(CPU, 0), pod.requests.get(MEMORY, 0)
        source, siblings = self.node_of.get(pod), self._siblings[pod.owner]
        is_spread = "topologySpreadConstraints" not in pod.placing

        def dislike(k: int) -> float:
            zone = self._zones[k]
            in_zone = siblings.get(zone, 0) - (source is not None and self._zones[source] == zone)
            beside = _FOR_A_NODE * siblings.get(k, 0) + _FOR_A_ZONE * in_zone
            return self._fullness(k, cpu, memory) + is_spread * beside

        for nodes in self._problem.limits.ranked(pod):
            among = nodes & self._problem.limits.allowed[pod]
            if choices := list(islice(self.fitting(pod, among), _COMPARED)):
                return min(choices, key=dislike)
        return None
