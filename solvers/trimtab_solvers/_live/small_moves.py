"""The commonest repair, on the live arrays: one job off each machine that is above the cap."""

import numpy as np

from .._model.arrays import NO_JOB, Array, Model
from .._model.jit import kernel
from .._model.job_lists import jobs_on
from .._model.numerics import NOISE, ROUNDING
from .._model.rules import Guard
from .._search.machine_choice import Loads
from .._search.single_move import ANY_MACHINE, Relief, best_move
from .totals import LOAD, Totals


@kernel
def _enough_alone(model: Model, totals: Totals, i: int, cap: float) -> Array:
    """Those of machine i's cheapest jobs whose leaving would bring it within the cap."""
    jobs, cheapest = totals.lists.items[jobs_on(totals.lists, i)], np.inf
    for j in jobs:
        if totals.entries[j].time > 0 and not totals.entries[j].alone:
            cheapest = min(cheapest, model.jobs[j].cost)
    found, size = np.empty(len(jobs), np.int64), 0
    for j in jobs:
        if model.jobs[j].cost == cheapest and totals.sums[LOAD, i] - totals.entries[j].time <= cap:
            found[size], size = j, size + 1
    return found[:size]


@kernel
def relieve(
    model: Model, guard: Guard, totals: Totals, overloaded: Array, cap: float, moves: Array
) -> float:
    """Move one job off each of these machines, into a row of slots and a row of targets.

    Returns their cost, which is infinite if there are no such moves. Each machine
    must lose some job, and loses its cheapest, so nothing costs less. The guard is not told, so
    with rules there must be just one.
    """
    load, cost, harmless = totals.sums[LOAD].copy(), 0.0, 0.0
    loads = Loads(load, totals.lists.length, totals.weights)
    for value in load:
        harmless = max(harmless, value if value <= cap else 0.0)
    for n, i in enumerate(overloaded):
        relief = Relief(i, cap, ANY_MACHINE, cap, np.inf, harmless)
        j, k, time = best_move(model, guard, loads, _enough_alone(model, totals, i, cap), relief)
        # Beside so long a job, the rest of the load is lost in the subtraction.
        if j == NO_JOB or load[i] * ROUNDING > cap * NOISE:
            return np.inf
        load[i], load[k] = load[i] - totals.entries[j].time, load[k] + time
        moves[0, n], moves[1, n], cost = j, k, cost + model.jobs[j].cost
        harmless = max(harmless, load[i], load[k])
    return cost
