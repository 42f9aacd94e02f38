"""The pods of a `DoNotSchedule` spread in each of its domains, as they are moved."""

from collections import Counter
from collections.abc import Collection, Sequence
from typing import NamedTuple

from .objects import Pod


class Skew(NamedTuple):
    group: int
    # For each node; None if it does not count.
    domains: Sequence[str | None]
    domain_count: int
    most: int
    # With fewer domains than this, the emptiest is taken to have no pod.
    fewest_domains: int
    # The pods that have this spread, and those that it counts.
    owners: Collection[Pod]
    counted: Collection[Pod]


class Tally:
    """Nodes go by their numbers. A Pending pod has no source."""

    def __init__(self, skew: Skew) -> None:
        self._skew, self._pods = skew, Counter[str | None]()
        # For each number of pods that some domain has, how many domains have it.
        self._levels = {0: skew.domain_count}

    def add(self, pod: Pod, k: int | None, sign: int) -> None:
        if k is None or pod not in self._skew.counted or (domain := self._skew.domains[k]) is None:
            return
        old = self._pods[domain]
        self._pods[domain] += sign
        self._levels[old + sign] = self._levels.get(old + sign, 0) + 1
        self._levels[old] -= 1
        if not self._levels[old]:
            del self._levels[old]

    def _least(self) -> int:
        return min(self._levels) if self._skew.domain_count >= self._skew.fewest_domains else 0

    def _gap(self) -> int:
        return max(self._levels) - self._least()

    def admits(self, pod: Pod, source: int | None, k: int) -> bool:
        """As the scheduler decides, once the pod has left its source."""
        if pod not in self._skew.owners:
            return True
        self.add(pod, source, -1)
        gap = self._pods[self._skew.domains[k]] + (pod in self._skew.counted) - self._least()
        self.add(pod, source, 1)
        return gap <= self._skew.most

    def is_broken_by(self, pod: Pod, source: int, k: int) -> bool:
        """The scheduler overlooks the gap that a pod leaves, and the pods that are only counted."""
        allowed = max(self._skew.most, self._gap())
        self.add(pod, source, -1)
        self.add(pod, k, 1)
        gap = self._gap()
        self.add(pod, k, -1)
        self.add(pod, source, 1)
        return gap > allowed
