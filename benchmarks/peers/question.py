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
