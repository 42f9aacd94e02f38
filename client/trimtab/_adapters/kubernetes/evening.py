"""Which evictions even a cluster out, given that the scheduler picks where pods land.

A pod is evicted only if it helps on every node where it may well land. The fullest node is relieved
first, for as long as that can be done. Below a node that cannot be helped, an eviction must do much
more good. So a second look goes on from where the first ended.
"""

import heapq
from collections import Counter, defaultdict
from collections.abc import Collection, Iterator, Mapping, Sequence
from functools import partial
from typing import NamedTuple

from .objects import Pod
from .problem import Problem
from .requests import CPU, MEMORY
from .scheduler import Scheduler
from .scoring import Scores

# For each resource that is evened out, a share of a node's room.
Shares = Mapping[str, float]
# Below the fullest, a node gives a pod only if it is this full, and so many times as full as the
# one that takes it will be.
_CROWDED, _FAR_FULLER = 0.5, 1.5
_JUST_BELOW = 1 - 1e-9


class Step(NamedTuple):
    pod: Pod
    # How full the node that takes it may get, for the step to be worth it.
    limits: Shares


def _keeps(scheduler: Scheduler, k: int, more: Mapping[str, int], limits: Shares) -> bool:
    return all(scheduler.share(k, name, more.get(name, 0)) <= own for name, own in limits.items())


def _gain(before: Shares, after: Shares) -> float:
    """The greatest share by which a peak has fallen."""
    return max((1 - after[name] / own for name, own in before.items() if own), default=0.0)


class Descent:
    """Its `scheduler` has the pods where the steps end."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self._caps: Shares = {}
        self._preferred: Collection[Pod] = ()
        self.scheduler = scheduler = Scheduler(problem, ())
        self._scores, self._steps = Scores(problem, scheduler), list[Step]()
        # For each resource a heap of the nodes, the fullest first. Old entries are left in it.
        self._heaps = {
            name: sorted((-scheduler.share(k, name), k) for k in range(len(problem.nodes)))
            for name in (CPU, MEMORY)
        }

    def _fullest(self, resource: str) -> tuple[float, int]:
        heap = self._heaps[resource]
        while -heap[0][0] != self.scheduler.share(heap[0][1], resource):
            heapq.heappop(heap)
        return -heap[0][0], heap[0][1]

    def peaks(self) -> Shares:
        """One that is below its cap counts as that."""
        return {name: max(cap, self._fullest(name)[0]) for name, cap in self._caps.items()}

    def _move(self, pod: Pod, target: int) -> None:
        ends = self.scheduler.node_of[pod], target
        self._scores.put(pod, target)
        for name, heap in self._heaps.items():
            for k in ends:
                heapq.heappush(heap, (-self.scheduler.share(k, name), k))

    def _movable(self, source: int, resource: str) -> Iterator[Pod]:
        """Of like pods only one, since the others would fare the same."""
        problem, is_there = self._problem, self.scheduler.pods_on[source]
        own = problem.pods_on[problem.nodes[source].name]
        pods = [
            p for p in own if p in is_there and p not in problem.holds and resource in p.requests
        ]
        pods.sort(key=lambda pod: (pod not in self._preferred, -pod.requests[resource]))
        seen = set[object]()
        for pod in pods:
            if (kind := (pod.owner, pod.claims, *pod.requests.items())) not in seen:
                seen.add(kind)
                yield pod

    def _relieve(self, source: int, resource: str, limits: Shares) -> bool:
        if len(self._steps) >= self._problem.wishes.most_evictions:
            return False
        for pod in self._movable(source, resource):
            is_good = partial(_keeps, self.scheduler, more=pod.requests, limits=limits)
            if (target := self._scores.sure_landing(pod, is_good)) is not None:
                self._move(pod, target)
                self._steps.append(Step(pod, limits))
                return True
        return False

    def _lower_a_peak(self, peaks: Shares) -> bool:
        """The pod must land below this peak, and make no new peak in another resource."""
        above = [name for name, cap in self._caps.items() if peaks[name] > cap]
        above.sort(key=lambda name: self._caps[name] / peaks[name])
        return any(
            self._relieve(self._fullest(name)[1], name, {**peaks, name: peaks[name] * _JUST_BELOW})
            for name in above
        )

    def _lower_the_peaks(self, least_gain: float) -> None:
        """Without the last steps, that together gain under half of epsilon."""
        levels = [self.peaks()]
        while self._lower_a_peak(levels[-1]):
            levels.append(self.peaks())
        gains = [_gain(own, levels[-1]) for own in levels]
        kept = next(k for k, left in enumerate(gains) if left <= self._problem.wishes.epsilon / 2)
        if _gain(levels[0], levels[kept]) <= least_gain:
            kept = 0
        while len(self._steps) > kept:
            pod = self._steps.pop().pod
            self._move(pod, self._problem.index.number[pod.node])

    def _crowded_above(self, resource: str) -> float:
        problem = self._problem
        room = sum(own[resource] for own in problem.room.values())
        mean = sum(pod.requests.get(resource, 0) for pod in problem.pods) / (room or 1)
        return max(_CROWDED, problem.wishes.ignore_below, (1 + problem.wishes.epsilon) * mean)

    def _relieve_the_crowded(self) -> None:
        floors, peaks = {name: self._crowded_above(name) for name in self._caps}, self.peaks()

        def entry(k: int) -> tuple[float, str, int]:
            return min((-self.scheduler.share(k, name), name, k) for name in floors)

        heap = sorted(map(entry, range(len(self._problem.nodes))))
        while heap:
            share, name, source = heapq.heappop(heap)
            limits = {own: min(peak, -share / _FAR_FULLER) for own, peak in peaks.items()}
            if -share > floors[name] and self._relieve(source, name, limits):
                heapq.heappush(heap, entry(source))

    def steps(self, caps: Shares, preferred: Collection[Pod], least_gain: float) -> list[Step]:
        """The peaks are left alone unless one can fall by more than `least_gain` of itself."""
        self._caps, self._preferred = caps, preferred
        self._lower_the_peaks(least_gain)
        self._relieve_the_crowded()
        return self._steps


def _are_safe_together(problem: Problem, steps: Sequence[Step]) -> bool:
    """Whether each helps even if all that may land on a node do."""
    scheduler = Scheduler(problem, {step.pod.node for step in steps})
    scores, coming = Scores(problem, scheduler), defaultdict[int, Counter[str]](Counter)
    choices = [scores.plausible(step.pod, rivals=len(steps) - 1) for step in steps]
    for step, nodes in zip(steps, choices, strict=True):
        for k in nodes:
            coming[k].update(step.pod.requests)
    return all(
        nodes and all(_keeps(scheduler, k, coming[k], step.limits) for k in nodes)
        for step, nodes in zip(steps, choices, strict=True)
    )


def together(problem: Problem, steps: Sequence[Step]) -> Sequence[Step]:
    """The first of these, and as many more as can be made at the same time."""
    while len(steps) > 1 and not _are_safe_together(problem, steps):
        steps = steps[: len(steps) // 2]
    return steps


def has_helped(problem: Problem, step: Step, landed: str) -> bool:
    """`problem` is the cluster from before it."""
    if landed not in problem.room:
        return True  # The node has joined since.
    pods, room = [*problem.pods_on[landed], step.pod], problem.room[landed]
    return all(
        sum(pod.requests.get(name, 0) for pod in pods) / (room[name] or 1) <= limit
        for name, limit in step.limits.items()
    )
