"""What a peer is asked, and what it answers."""

from collections.abc import Iterator
from dataclasses import dataclass


@dataclass
class Question:
    """Minimise the migration cost within `cap`, or the makespan if there is no cap."""

    machines: int
    # For each job its time on each machine, or one time for all.
    times: list[dict[int, float] | float]
    homes: list[int]
    costs: list[float]
    cap: float | None
    seconds: float
    # An assignment to start from, if the peer takes one.
    hint: list[int] | None = None

    def options(self, j: int) -> Iterator[tuple[int, float]]:
        row = self.times[j]
        pairs = row.items() if isinstance(row, dict) else ((i, row) for i in range(self.machines))
        return ((i, time) for i, time in pairs if self.cap is None or time <= self.cap)

    def price(self, j: int, i: int) -> float:
        return self.costs[j] if self.homes[j] not in (-1, i) else 0


@dataclass
class Answer:
    """`seconds` is the solver's own time until it had this assignment, model building aside."""

    assignment: list[int] | None
    seconds: float
    bound: float = 0.0


@dataclass
class RuledQuestion:
    """Minimise the migration cost within `cap` and the rules, on uniform machines."""

    speeds: list[float]
    sizes: list[float]
    homes: list[int]
    costs: list[float]
    # For each resource, each job's demand and each machine's capacity.
    resources: dict[str, tuple[list[float], list[float]]]
    # For each label, each machine's domain, and each group's limit and jobs.
    spreads: dict[str, tuple[list[str], list[tuple[int, list[int]]]]]
    draining: list[int]
    cap: float
    seconds: float
    # If there are any, minimise the price of the machines in use instead.
    prices: list[float] | None = None

    def limits(self) -> dict[str, tuple[list[float], list[float]]]:
        """The resources, with the cap as one more."""
        return self.resources | {"load": (self.sizes, [self.cap * s for s in self.speeds])}


@dataclass
class KafkaQuestion:
    """Balance the brokers' bytes, and empty those that are `draining`."""

    layout: dict[tuple[str, int], list[int]]
    sizes: dict[tuple[str, int], int]
    racks: dict[int, str]
    draining: list[int]
