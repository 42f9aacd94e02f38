"""Which evictions even a cluster out, given that the scheduler picks where pods land.

A pod is evicted only if it helps on every node where it may well land. The fullest node is relieved
first, for as long as that can be done. Below a node that cannot be helped, an eviction must do much
more good. Every step lowers the sum of the nodes' strains, so no later run undoes it.
"""

import heapq
import math
from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from functools import partial
from typing import NamedTuple

from .objects import Pod
from .problem import Problem
from .requests import CPU, MEMORY
from .scheduler import Scheduler
from .scoring import Scores

# For each resource that is evened out, a share of a node's room.
Shares = Mapping[str, float]
# A node's strain is its shares of CPU and of memory, each to this power. So a little more of one
# resource on a node that has plenty can pay for much less of the other on a node that is full.
_POWER = 6
# Below the fullest, a node gives a pod only if it is this full, if it sheds so many times the
# strain that the other takes on, and if that stays below this share of its level.
_CROWDED, _WELL_WORTH_IT, _WELL_BELOW = 0.5, 2.5, 0.9
# So many of such a node's pods are tried, of all sizes: this work over all the pods, or the least.
_WORK, _FEWEST_TRIED = 600_000, 4
_JUST_BELOW = 1 - 1e-9


class Step(NamedTuple):
    """With what the node that takes the pod may come to, for the step to be worth it."""

    pod: Pod
    limits: Shares
    most_strain: float


def _strain_of(scheduler: Scheduler, k: int, more: Mapping[str, int], sign: int = 1) -> float:
    """What so much more adds to a node's strain. With a sign of -1, what so much less takes off."""
    change = 0.0
    for name in (CPU, MEMORY):
        change += scheduler.share(k, name, sign * more.get(name, 0)) ** _POWER
        change -= scheduler.share(k, name) ** _POWER
    return sign * change


def _helps(scheduler: Scheduler, step: Step, more: Mapping[str, int], k: int) -> bool:
    """Whether it does, if its pod lands on this node and so much comes there in all."""
    for name, limit in step.limits.items():
        if scheduler.share(k, name, more.get(name, 0)) > limit:
            return False
    if _strain_of(scheduler, k, more) >= step.most_strain:
        return False
    return not (
        scheduler.breaks_a_limit(step.pod, k) or scheduler.gathers_its_workload(step.pod, k)
    )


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
        """Of like pods only one, since the others would fare the same. Lone replicas come last."""
        problem, is_there = self._problem, self.scheduler.pods_on[source]
        own = problem.pods_on[problem.nodes[source].name]
        pods = [
            p for p in own if p in is_there and p not in problem.holds and resource in p.requests
        ]
        pods.sort(
            key=lambda pod: (
                problem.replicas[pod.owner] == 1,
                pod not in self._preferred,
                -pod.requests[resource],
            )
        )
        seen = set[object]()
        for pod in pods:
            if (kind := (pod.owner, pod.claims, *pod.requests.items())) not in seen:
                seen.add(kind)
                yield pod

    def _relieve(self, source: int, pods: Iterable[Pod], limits: Shares, times: float = 1) -> bool:
        """The source must shed so many `times` the strain that the other node takes on."""
        if len(self._steps) >= self._problem.wishes.most_evictions:
            return False
        for pod in pods:
            step = Step(pod, limits, _strain_of(self.scheduler, source, pod.requests, -1) / times)
            is_good = partial(_helps, self.scheduler, step, pod.requests)
            if (target := self._scores.sure_landing(pod, is_good)) is not None:
                self._move(pod, target)
                self._steps.append(step)
                return True
        return False

    def _lower_a_peak(self, peaks: Shares) -> bool:
        """The pod must land below this peak, and take no other resource past it or its own."""
        above = [name for name, cap in self._caps.items() if peaks[name] > cap]
        above.sort(key=lambda name: self._caps[name] / peaks[name])
        for name in above:
            below = peaks[name] * _JUST_BELOW
            limits = {other: max(own, below) for other, own in peaks.items()} | {name: below}
            source = self._fullest(name)[1]
            if self._relieve(source, self._movable(source, name), limits):
                return True
        return False

    def _lower_the_peaks(self, least_gain: float) -> bool:
        """Returns whether it kept a step. The last go, that together gain under half of epsilon."""
        levels, start = [self.peaks()], len(self._steps)
        while self._lower_a_peak(levels[-1]):
            levels.append(self.peaks())
        gains = [_gain(own, levels[-1]) for own in levels]
        kept = next(k for k, left in enumerate(gains) if left <= self._problem.wishes.epsilon / 2)
        if _gain(levels[0], levels[kept]) <= least_gain:
            kept = 0
        while len(self._steps) > start + kept:
            pod = self._steps.pop().pod
            self._move(pod, self._problem.index.number[pod.node])
        return kept > 0

    def _crowded_above(self, resource: str) -> float:
        problem = self._problem
        room = sum(own[resource] for own in problem.room.values())
        mean = sum(pod.requests.get(resource, 0) for pod in problem.pods) / (room or 1)
        return max(_CROWDED, problem.wishes.ignore_below, (1 + problem.wishes.epsilon) * mean)

    def _relieve_the_crowded(self) -> bool:
        """Returns whether it made a step."""
        share_of, nodes, start = self.scheduler.share, len(self._problem.nodes), len(self._steps)
        floors = {name: self._crowded_above(name) for name in self._caps}
        heap = sorted((-share_of(k, name), name, k) for k in range(nodes) for name in floors)
        tried = max(_FEWEST_TRIED, _WORK // max(1, len(self._problem.pods)))
        while heap:
            _, name, source = heapq.heappop(heap)
            if (share := share_of(source, name)) <= floors[name]:
                continue
            pods = list(self._movable(source, name))
            pods = pods[:: max(1, math.ceil(len(pods) / tried))]
            if self._relieve(source, pods, {name: _WELL_BELOW * share}, _WELL_WORTH_IT):
                heapq.heappush(heap, (-share_of(source, name), name, source))
        return len(self._steps) > start

    def steps(self, caps: Shares, preferred: Collection[Pod], least_gain: float) -> list[Step]:
        """The peaks are left alone unless one can fall by more than `least_gain` of itself."""
        self._caps, self._preferred = caps, preferred
        self._lower_the_peaks(least_gain)
        while self._relieve_the_crowded() and self._lower_the_peaks(least_gain):
            pass  # Each makes room for the other.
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
        nodes and all(_helps(scheduler, step, coming[k], k) for k in nodes)
        for step, nodes in zip(steps, choices, strict=True)
    )


def together(problem: Problem, steps: Sequence[Step]) -> Sequence[Step]:
    """The first of these, and as many more as can be made at the same time."""
    while len(steps) > 1 and not _are_safe_together(problem, steps):
        steps = steps[: len(steps) // 2]
    return steps


def gone_astray(problem: Problem, landings: Iterable[tuple[Step, str]]) -> set[str]:
    """The workloads of the steps that did not help. `problem` is the cluster from before them."""
    scheduler, number = Scheduler(problem, ()), problem.index.number
    return {
        step.pod.workload
        for step, node in landings
        if node in number and not _helps(scheduler, step, step.pod.requests, number[node])
    }
