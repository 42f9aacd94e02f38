"""How many replicas a rack may have of a partition, and a broker of a topic."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence

from .cluster import Cluster

# What a share may be off by, for having been bisected.
_ROUNDING = 1e-6
_HALVINGS = 60


def at_least(share: float) -> int:
    return math.ceil(share - _ROUNDING)


def at_most(share: float) -> int:
    return math.floor(share + _ROUNDING)


def _shared_out(
    total: float, weights: Mapping[str, float], limits: Mapping[str, tuple[float, float]]
) -> dict[str, float]:
    """In proportion to the weights, as far as each one's least and most allow."""

    def at(rate: float) -> dict[str, float]:
        return {n: min(max(rate * w, limits[n][0]), limits[n][1]) for n, w in weights.items()}

    low, high = 0.0, total / min(weights.values())
    for _ in range(_HALVINGS):
        middle = (low + high) / 2
        low, high = (middle, high) if sum(at(middle).values()) < total else (low, middle)
    return at(high)


class Shares:
    """Of the brokers that stay."""

    def __init__(self, cluster: Cluster, shares: Mapping[str, float]) -> None:
        self._shares = shares
        self.racks: dict[str, dict[str, float]] = {}
        for name, share in shares.items():
            self.racks.setdefault(cluster.rack(name), {})[name] = share
        self._known: dict[tuple[tuple[int, int], ...], dict[str, float]] = {}

    def rack_limit(self, factor: int) -> int:
        """The fewest replicas of one partition that the fullest rack can have."""
        sizes = [len(brokers) for brokers in self.racks.values()]
        fits = (n for n in range(1, factor) if sum(min(n, size) for size in sizes) >= factor)
        return next(fits, factor)

    def _in_rack(self, rack: str, factor: int) -> tuple[int, int]:
        """The fewest and the most replicas of one partition that this rack can have."""
        limit = self.rack_limit(factor)
        most = {name: min(limit, len(brokers)) for name, brokers in self.racks.items()}
        elsewhere = sum(most.values()) - most[rack]
        return max(int(factor >= len(most)), factor - elsewhere), most[rack]

    def fair(self, factors: Sequence[int]) -> dict[str, float]:
        """Each broker's replicas of partitions with these factors: its share, if racks allow."""
        counts = tuple(sorted(Counter(factors).items()))
        if counts not in self._known:
            limits = {}
            for rack in self.racks:
                ranges = [(count, *self._in_rack(rack, factor)) for factor, count in counts]
                least, most = (sum(row[0] * row[k] for row in ranges) for k in (1, 2))
                limits[rack] = least, most
            weights = {rack: sum(brokers.values()) for rack, brokers in self.racks.items()}
            found: dict[str, float] = {}
            for rack, total in _shared_out(sum(factors), weights, limits).items():
                brokers = self.racks[rack]
                found |= _shared_out(total, brokers, dict.fromkeys(brokers, (0, len(factors))))
            self._known[counts] = found
        return self._known[counts]

    def topic_limits(self, factors: Sequence[int]) -> dict[str, int]:
        """One above each broker's share."""
        fair, replicas = self.fair(factors), sum(factors)
        limits = {}
        for name, share in self._shares.items():
            limit = at_most(replicas * share) + 1
            # A limit that allows every partition would let another broker have none.
            limit = at_least(replicas * share) if limit >= len(factors) else limit
            limits[name] = max(limit, at_least(fair[name]))
        return limits
