"""The pods of a `DoNotSchedule` spread in each of its domains, as they are moved."""

from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple


class Skew(NamedTuple):
    """A spread that all the pods which it counts have, and no others."""

    group: int
    # For each node; None if it does not count.
    domains: Sequence[str | None]
    domain_count: int
    most: int


class Tally:
    """Nodes go by their numbers. A Pending pod has no source."""

    def __init__(self, skew: Skew) -> None:
        self._skew, self._pods = skew, Counter[str | None]()
        # For each number of pods, the domains that have so many. None is listed with no domain.
        self._levels = {0: skew.domain_count}

    def add(self, k: int, sign: int) -> None:
        if (domain := self._skew.domains[k]) is None:
            return
        old = self._pods[domain]
        self._pods[domain] += sign
        self._levels[old + sign] = self._levels.get(old + sign, 0) + 1
        self._levels[old] -= 1
        if not self._levels[old]:
            del self._levels[old]

    def admits(self, source: int | None, k: int) -> bool:
        """As the scheduler decides, once the pod has left its source."""
        left = None if source is None else self._skew.domains[source]
        domain, least = self._skew.domains[k], min(self._levels)
        if left is not None:
            least = min(least, self._pods[left] - 1)
        there = self._pods[domain] + (domain != left)
        return domain is not None and there - least <= self._skew.most

    def is_broken_by(self, source: int, k: int) -> bool:
        """The scheduler looks only at where a pod lands, and not at the gap that it leaves."""
        left = self._skew.domains[source]
        if left is None or left == self._skew.domains[k]:
            return False
        return self._pods[left] - 1 < min(*self._levels, max(self._levels) - self._skew.most)
