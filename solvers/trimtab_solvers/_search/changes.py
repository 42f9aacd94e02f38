"""A change of one or two jobs' machines, and whether the rules permit it."""

from typing import NamedTuple

from .._model.arrays import NO_JOB, NOWHERE, Array
from .._model.capacity import has_room
from .._model.jit import helper, subroutine
from .._model.rules import Guard, may_go, tell
from .._model.spread import crowded_spread
from .placement import Placement, extra_cost
from .transit import gets_clear, reroute


class Change(NamedTuple):
    """Job j goes to machine b. Then job k, unless it is NO_JOB, goes from there to c.

    In a `trade` the two share a spread, and each takes the other's place in it. Job k may then
    come from any machine of b's domain.
    """

    j: int
    b: int
    j_time: float
    k: int
    c: int
    k_time: float
    trade: bool


NOTHING = Change(NO_JOB, NOWHERE, 0.0, NO_JOB, NOWHERE, 0.0, False)


@helper
def cost_of_change(at: Placement, change: Change) -> float:
    extra = extra_cost(at, change.j, change.b)
    return extra if change.k == NO_JOB else extra + extra_cost(at, change.k, change.c)


@subroutine
def _in_turn(guard: Guard, first: tuple[int, int, int], second: tuple[int, int, int]) -> bool:
    """Tell the guard of two moves, each a job and its two machines, if it allows one by one."""
    j, a, b = first
    k, d, c = second
    if not may_go(guard, j, a, b):
        return False
    tell(guard, j, a, b)
    if may_go(guard, k, d, c):
        tell(guard, k, d, c)
        return True
    tell(guard, j, b, a)
    return False


@subroutine
def _tell(guard: Guard, j: int, source: int, i: int) -> None:
    """One copy of `tell` for all the callers here, which keeps a walk's loop small."""
    tell(guard, j, source, i)


@helper
def _keeps_rules(guard: Guard, machine_of: Array, change: Change) -> bool:
    """If so, the guard is told. Only in a trade may two jobs swap their places in a spread."""
    j, a, b, k, c = change.j, machine_of[change.j], change.b, change.k, change.c
    if change.trade:
        # Job k is taken out first, so that j can have its place.
        _tell(guard, k, machine_of[k], NOWHERE)
        kept = _in_turn(guard, (j, a, b), (k, NOWHERE, c))
        if not kept:
            _tell(guard, k, NOWHERE, machine_of[k])
        return kept
    if not has_room(guard.capacities, guard.used, j, b, k):
        return False
    if k != NO_JOB and c != a:
        return _in_turn(guard, (k, b, c), (j, a, b))
    if crowded_spread(guard.spreads, guard.table, j, a, b) >= 0:
        return False
    if k != NO_JOB:
        if not has_room(guard.capacities, guard.used, k, a, j):
            return False
        if crowded_spread(guard.spreads, guard.table, k, b, a) >= 0:
            return False
        _tell(guard, k, b, a)
    _tell(guard, j, a, b)
    return True


@subroutine
def withdraw(at: Placement, change: Change) -> None:
    """Undo `permitted`, for a change that is not made after all."""
    for j, i in ((change.j, change.b), (change.k, change.c)):
        if j != NO_JOB:
            _tell(at.guard, j, i, at.machine_of[j])
            if at.transit.active:
                reroute(at.transit, j, at.machine_of[j])


@subroutine
def _has_order(at: Placement, change: Change) -> bool:
    """Whether no job need stop for a change that the guard was told of. If not, it is withdrawn."""
    reroute(at.transit, change.j, change.b)
    if change.k != NO_JOB:
        reroute(at.transit, change.k, change.c)
    if gets_clear(at.transit, change.j) and (
        change.k == NO_JOB or gets_clear(at.transit, change.k)
    ):
        return True
    withdraw(at, change)
    return False


@helper
def permitted(at: Placement, change: Change) -> bool:
    """Whether a change keeps the rules, and the order if one is needed. If so, both are told."""
    if not at.guard.active:
        return True
    if not _keeps_rules(at.guard, at.machine_of, change):
        return False
    return not at.transit.active or _has_order(at, change)
