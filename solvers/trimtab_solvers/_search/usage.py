"""Limits on several resources and on the load, which a search may pass at a price.

The guard keeps the rules that must never be broken on the way. These limits are aims.
"""

from typing import NamedTuple

import numpy as np

from .._model.arrays import NO_JOB, Array
from .._model.jit import helper
from .._model.numerics import sum_by
from .changes import Change
from .placement import Placement, record_move
from .walks import typical


class Usage(NamedTuple):
    """A row for each job or machine, and a column for each resource. Machines have one more, the
    last, for their load.
    """

    demand: Array
    used: Array
    limit: Array
    # The price of each unit above a limit.
    price: Array


def usage_of(at: Placement, demand: Array, limit: Array) -> Usage:
    """At first, a typical job's worth of excess has a price of 1."""
    columns = [sum_by(at.machine_of, column.copy(), len(at.load)) for column in demand.T]
    prices = [np.full(len(at.load), 1 / typical(column)) for column in demand.T]
    prices.append(at.weights / typical(at.weights[at.machine_of] * at.time))
    used, price = np.column_stack([*columns, at.load]), np.column_stack(prices)
    return Usage(np.ascontiguousarray(demand), used, np.ascontiguousarray(limit), price)


@helper
def is_over(usage: Usage, i: int) -> bool:
    """Whether machine i is above any of its limits."""
    over = False
    for r in range(usage.used.shape[1]):
        over |= usage.used[i, r] > usage.limit[i, r]
    return over


@helper
def _added(usage: Usage, i: int, r: int, more: float) -> float:
    excess = usage.used[i, r] - usage.limit[i, r]
    return usage.price[i, r] * (max(excess + more, 0.0) - max(excess, 0.0))


@helper
def strain(usage: Usage, i: int, coming: int, going: int, more_load: float) -> float:
    """What the price of machine i's excess rises by, if one job comes and another goes.

    Either may be NO_JOB.
    """
    resources = usage.demand.shape[1]
    total = _added(usage, i, resources, more_load)
    for r in range(resources):
        more = usage.demand[coming, r] if coming != NO_JOB else 0.0
        less = usage.demand[going, r] if going != NO_JOB else 0.0
        total += _added(usage, i, r, more - less)
    return total


@helper
def strain_of_change(at: Placement, usage: Usage, change: Change) -> float:
    """The same, summed over the two to four machines that a change touches."""
    j, a, b, k, c = change.j, at.machine_of[change.j], change.b, change.k, change.c
    if k == NO_JOB:
        return strain(usage, a, NO_JOB, j, -at.time[j]) + strain(usage, b, j, NO_JOB, change.j_time)
    d = at.machine_of[k]
    if d == b:
        total = strain(usage, b, j, k, change.j_time - at.time[k])
    else:
        total = strain(usage, b, j, NO_JOB, change.j_time) + strain(
            usage, d, NO_JOB, k, -at.time[k]
        )
    if c == a:
        return total + strain(usage, a, k, j, change.k_time - at.time[j])
    return (
        total
        + strain(usage, a, NO_JOB, j, -at.time[j])
        + strain(usage, c, k, NO_JOB, change.k_time)
    )


@helper
def record_use(at: Placement, usage: Usage, j: int, i: int, time: float) -> None:
    """As `record_move`, for a job that has a machine, and with its resources."""
    source = at.machine_of[j]
    record_move(at, j, i, time)
    for r, demand in enumerate(usage.demand[j]):
        usage.used[source, r] -= demand
        usage.used[i, r] += demand
    usage.used[source, -1], usage.used[i, -1] = at.load[source], at.load[i]
