"""Which evictions even a cluster out, given that the scheduler picks where pods land.

The fullest node is always relieved first. So a second look goes on from where the first ended, and
no pod is evicted to bring its node below another that cannot be helped.
"""

import heapq
from collections.abc import Collection, Mapping
from typing import NamedTuple

from .objects import Pod
from .problem import Problem
from .scheduler import Scheduler

# For each resource that is evened out, a share of a node's room.
Shares = Mapping[str, float]


class Step(NamedTuple):
    pod: Pod
    target: int
    # After it. One that is below its cap counts as that.
    peaks: Shares


class Descent:
    """It tries the `preferred` pods first, and stops at the caps."""

    def __init__(self, problem: Problem, caps: Shares, preferred: Collection[Pod]) -> None:
        self._problem, self._caps, self._preferred = problem, caps, preferred
        self._scheduler = scheduler = Scheduler(problem, ())
        # For each resource a heap of the nodes, the fullest first. Old entries are left in it.
        self._heaps = {
            name: sorted((-scheduler.share(k, name), k) for k in range(len(problem.nodes)))
            for name in caps
        }
        self.start = self._peaks()

    def _fullest(self, resource: str) -> tuple[float, int]:
        heap = self._heaps[resource]
        while -heap[0][0] != self._scheduler.share(heap[0][1], resource):
            heapq.heappop(heap)
        return -heap[0][0], heap[0][1]

    def _peaks(self) -> Shares:
        return {name: max(cap, self._fullest(name)[0]) for name, cap in self._caps.items()}

    def _relieve(self, resource: str, peaks: Shares) -> Step | None:
        """The pod must land below this peak, and make no new peak in another resource."""
        problem, scheduler, source = self._problem, self._scheduler, self._fullest(resource)[1]
        own = (
            pod for pod in problem.pods_on[problem.nodes[source].name] if pod not in problem.holds
        )
        pods = [
            pod for pod in own if pod in scheduler.pods_on[source] and pod.requests.get(resource)
        ]
        pods.sort(key=lambda pod: (pod not in self._preferred, -pod.requests[resource]))
        for pod in pods:
            if (target := scheduler.landing(pod)) is None:
                continue
            after = {
                name: scheduler.share(target, name, pod.requests.get(name, 0)) for name in peaks
            }
            if after[resource] < peaks[resource] and all(
                after[name] <= peaks[name] for name in peaks
            ):
                scheduler.put(pod, target)
                for name, heap in self._heaps.items():
                    for k in (source, target):
                        heapq.heappush(heap, (-scheduler.share(k, name), k))
                return Step(pod, target, self._peaks())
        return None

    def _next_step(self, peaks: Shares) -> Step | None:
        above = [name for name, cap in self._caps.items() if peaks[name] > cap]
        above.sort(key=lambda name: self._caps[name] / peaks[name])
        return next(filter(None, (self._relieve(name, peaks) for name in above)), None)

    def steps(self) -> list[Step]:
        """Without the last ones, that together gain under half of epsilon."""
        steps, peaks, wishes = list[Step](), self.start, self._problem.wishes
        while len(steps) < wishes.most_evictions and (step := self._next_step(peaks)):
            steps.append(step)
            peaks = step.peaks
        levels = [self.start, *(step.peaks for step in steps)]
        gains = (gain(own, peaks) for own in levels)
        return steps[: next(k for k, left in enumerate(gains) if left <= wishes.epsilon / 2)]


def gain(before: Shares, after: Shares) -> float:
    """The greatest share by which a peak has fallen."""
    return max((1 - after[name] / own for name, own in before.items() if own), default=0.0)
