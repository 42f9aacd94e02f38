"""The rule that a machine's jobs demand no more of a resource than it has."""

from typing import NamedTuple

from .arrays import Array
from .jit import helper
from .numerics import add_exactly

# `used` has two layers: the demand on each machine, and the rounding error of that sum.
SUM, ERROR = 0, 1


class Capacities(NamedTuple):
    """A row for each job or machine, and a column for each resource. `room` has the tolerance.

    No check adds a tolerance of its own. All compare a compensated sum with `room`, so what is
    legal in the end also has room on the way.
    """

    demand: Array
    room: Array


@helper
def has_room(rule: Capacities, used: Array, j: int, i: int, leaving: int) -> bool:
    """Whether job j fits on machine i, once the job `leaving` (or NO_JOB) has left."""
    for r in range(rule.demand.shape[1]):
        more = rule.demand[j, r] - (rule.demand[leaving, r] if leaving >= 0 else 0.0)
        if more > 0 and used[SUM, i, r] + (used[ERROR, i, r] + more) > rule.room[i, r]:
            return False
    return True


@helper
def use(rule: Capacities, used: Array, j: int, i: int, sign: int) -> None:
    """Add job j's demands to machine i's, or with a sign of -1 take them off."""
    for r in range(rule.demand.shape[1]):
        more = sign * rule.demand[j, r]
        used[SUM, i, r], used[ERROR, i, r] = add_exactly(used[SUM, i, r], used[ERROR, i, r], more)


@helper
def overdrawn(rule: Capacities, used: Array, j: int, i: int) -> int:
    """How many of the resources that job j demands are over their limits on machine i."""
    count = 0
    for r in range(rule.demand.shape[1]):
        count += rule.demand[j, r] > 0 and used[SUM, i, r] > rule.room[i, r]
    return count
