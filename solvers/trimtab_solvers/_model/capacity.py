"""The rule that a machine's jobs demand no more of a resource than it has."""

from typing import NamedTuple

from .arrays import Array
from .jit import helper
from .numerics import add_exactly


class Capacities(NamedTuple):
    """A row for each job or machine, and a column for each resource. `room` has the tolerance.

    No check adds a tolerance of its own. All compare a compensated sum with `room`, so what is
    legal in the end also has room on the way.
    """

    demand: Array
    room: Array


@helper
def has_room(rule: Capacities, used: Array, j: int, i: int, leaving: int) -> bool:
    """Whether job j fits on machine i, once the job `leaving` (unless it is -1) has left."""
    for r in range(rule.demand.shape[1]):
        more = rule.demand[j, r] - (rule.demand[leaving, r] if leaving >= 0 else 0.0)
        if more > 0 and used[0, i, r] + (used[1, i, r] + more) > rule.room[i, r]:
            return False
    return True


@helper
def use(rule: Capacities, used: Array, j: int, i: int, sign: int) -> None:
    """`used[0]` is the demand on each machine, and `used[1]` the rounding error of that."""
    for r in range(rule.demand.shape[1]):
        more = sign * rule.demand[j, r]
        used[0, i, r], used[1, i, r] = add_exactly(used[0, i, r], used[1, i, r], more)


@helper
def overdrawn(rule: Capacities, used: Array, j: int, i: int) -> int:
    """How many of the resources that job j demands are over their limits on machine i."""
    count = 0
    for r in range(rule.demand.shape[1]):
        count += rule.demand[j, r] > 0 and used[0, i, r] > rule.room[i, r]
    return count
