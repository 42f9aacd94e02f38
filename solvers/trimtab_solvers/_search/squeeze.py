"""A walk that brings every machine within limits on several resources, for as little as it can.

A machine may pass a limit on the way, which gets jobs into places that no chain of legal moves
would. All excess grows dearer as the walk goes on, and a limit that stays passed the more so, until
something else gives way.
"""

from typing import NamedTuple

from .._model.arrays import NO_JOB, Array
from .._model.choices import price
from .._model.jit import helper, kernel
from .._model.numerics import NOISE
from .changes import Change, cost_of_change, permitted
from .context import Context
from .index_set import empty_set, mark, size_of
from .placement import Placement, placement_of
from .proposals import Proposer, propose, proposer_of
from .usage import Usage, is_over, record_use, strain_of_change, usage_of
from .walks import Best, Walk, accepted, save, typical_cost

_BEAT = 64
_ANY_TIME = 1e300
_HOT, _COLD, _COST_ENERGY = 0.04, 0.025, 0.25
# The share by which a price rises while its limit is passed, and how far in all.
_STIFFEN, _STIFFEST = 0.03, 1e4
# What a typical job's worth of excess weighs at the start and at the end of a walk. Ending high
# meets the tightest limits.
Pressure = tuple[float, float]
HARD = 0.5, 200.0


@helper
def _stiffen(usage: Usage, least_price: Array) -> None:
    """Raise the price of each limit that is passed, and lower those of the others."""
    for i in range(len(least_price)):
        for r, least in enumerate(least_price[i]):
            factor = (
                1 + _STIFFEN if usage.used[i, r] > usage.limit[i, r] else 1 / (1 + _STIFFEN / 2)
            )
            usage.price[i, r] = min(max(usage.price[i, r] * factor, least), _STIFFEST * least)


@helper
def _make(at: Placement, usage: Usage, proposer: Proposer, change: Change, best: Best) -> None:
    """Make a permitted change."""
    for j, i, time in ((change.j, change.b, change.j_time), (change.k, change.c, change.k_time)):
        if j != NO_JOB:
            source = at.machine_of[j]
            record_use(at, usage, j, i, time)
            for end in (source, i):
                mark(proposer.off_target, end, is_over(usage, end))
            mark(proposer.away, j, i != at.model.jobs[j].home)
            mark(best.changed, j, i != best.assignment[j])


class _Course(NamedTuple):
    walk: Walk
    # The energy of a unit of migration cost.
    cost_energy: float
    pressure: Pressure
    alarm: Array


@kernel
def _walk(at: Placement, usage: Usage, proposer: Proposer, course: _Course, best: Best) -> bool:
    """Try random changes of jobs' machines, and make each by a chance that falls with its energy.

    Leaves in `best` the cheapest assignment seen within the limits, and returns whether it saw one.
    """
    walk, cost, least_price = course.walk, 0.0, usage.price.copy()
    for j, i in enumerate(at.machine_of):
        cost += price(at.model.jobs[j], i)
        mark(proposer.away, j, i != at.model.jobs[j].home)
    for i in range(len(at.load)):
        mark(proposer.off_target, i, is_over(usage, i))
    record, improved, (pressure, last_pressure) = walk.record, False, course.pressure
    rise = (last_pressure / pressure) ** (_BEAT / walk.steps)
    heat, cooling = _HOT, (_COLD / _HOT) ** (_BEAT / walk.steps)
    period = _BEAT * (1 + 4 * max(usage.price.size, len(at.time)) // _BEAT)

    for done in range(walk.steps):
        if size_of(proposer.off_target) == 0 and cost < record * (1 - NOISE):
            save(at.machine_of, best)
            improved, record = True, cost
            if record <= walk.goal:
                break
        if done % _BEAT == 0:
            if course.alarm[0]:
                break
            heat, pressure = heat * cooling, pressure * rise
            if done % period == 0:
                _stiffen(usage, least_price)
        change = propose(at, proposer, _ANY_TIME)
        if change.j == NO_JOB:
            continue
        extra = cost_of_change(at, change)
        if cost + extra > walk.limit:
            continue
        energy = pressure * strain_of_change(at, usage, change) + course.cost_energy * extra
        if accepted(energy, heat, proposer.rng) and permitted(at, change):
            cost += extra
            _make(at, usage, proposer, change, best)
    return improved


def gentle(steps: int, moves: int) -> Pressure:
    """Starting low forgets the plan in hand and finds a cheaper one, given the steps for that."""
    return min(max(1000 * moves / steps, 0.1), 5.0), 20.0


def squeeze(
    context: Context, start: Array, demand: Array, limit: Array, walk: Walk, pressure: Pressure
) -> tuple[Array, bool]:
    """The cheapest assignment met within these limits and below the record; else where it ended.

    Also says which of the two it is. See `Usage` for the arrays. The walk's own limit is on the
    cost.
    """
    if not len(start):  # A part of a live schedule may have nothing that can move.
        return start, False
    at, best = placement_of(context, start), Best(start.copy(), empty_set(len(start)))
    course = _Course(
        walk, _COST_ENERGY / typical_cost(context.model, walk.record), pressure, context.alarm
    )
    usage, proposer = usage_of(at, demand, limit), proposer_of(context, True, walk.seed)
    found = _walk(at, usage, proposer, course, best)
    return best.assignment if found else at.assignment, found
