"""What a plan is judged by: a list of heights. Each has a lower bound, and from that a cap.

The makespan is always there, and is the last. With `balance`, each resource's peak comes before it.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

from .._model.arrays import Array, Model
from .._model.balanced import Balanced
from .._model.choices import loads_of
from .._model.types import Balance, Options, balances_of

# A figure for each height of a run, in order.
Heights = tuple[float, ...]
# The most that each height may be. One number limits the makespan alone.
Limits = float | Sequence[float] | Array
MAKESPAN = -1


class Height(NamedTuple):
    of: Callable[[Array], float]
    epsilon: float
    # No figure below this counts as lower.
    ignored: float = 0.0

    def cap(self, lower: float) -> float:
        return max((1 + self.epsilon) * lower, self.ignored)


def _makespan(model: Model, assignment: Array) -> float:
    return float(loads_of(model, assignment).max(initial=0))


def _epsilon_of(each: Balance, options: Options) -> float:
    return options.epsilon if each.epsilon is None else each.epsilon


def cap_on(each: Balance, options: Options, lower: float) -> float:
    return float(max((1 + _epsilon_of(each, options)) * lower, each.ignore_below))


def heights_of(model: Model, options: Options, balanced: Balanced | None) -> list[Height]:
    found = []
    if balanced is not None:
        for r, each in enumerate(balances_of(options)):
            peak = partial(balanced.peak, r)
            found.append(Height(peak, _epsilon_of(each, options), each.ignore_below))
    return [*found, Height(partial(_makespan, model), options.epsilon)]


def are_within(heights: Sequence[float], limits: Sequence[float]) -> bool:
    return all(height <= limit for height, limit in zip(heights, limits, strict=True))


def worst_ratio(heights: Sequence[float], caps: Sequence[float]) -> float:
    """Infinite if a height passes a cap of 0."""
    worst = 0.0
    for height, cap in zip(heights, caps, strict=True):
        if height > 0:
            worst = max(worst, height / cap if cap else float("inf"))
    return worst
