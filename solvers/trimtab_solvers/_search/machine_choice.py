"""Choosing a machine for one job."""

from typing import NamedTuple

import numpy as np

from .._model.arrays import NOWHERE, Array, Model
from .._model.capacity import SUM
from .._model.choices import is_misplaced, is_plain, option, option_count
from .._model.jit import helper, subroutine
from .._model.numerics import TOLERANCE
from .._model.rules import Guard, eases, may_go

# Below any waste: a machine on which the job takes no time, and then one that is empty.
_NO_TIME, _EMPTY = -2.0, -1.0


# The rules of choice. `choose_machine` describes the first. BY_ROOM goes by the fullest resource;
# the load counts as one, with the harmless load for its capacity, unless that is 0. TIGHTLY goes by
# the least weight and then the tightest fit, whatever that does to the loads.
BY_LOAD, BY_ROOM, TIGHTLY = range(3)


class Loads(NamedTuple):
    """For each machine: its load, its number of the model's jobs, and its weight."""

    load: Array
    jobs: Array
    weights: Array


class Wish(NamedTuple):
    """What to look for in a machine."""

    # A load that does no harm, such as the makespan that there is already.
    harmless: float
    rule: int = BY_LOAD
    # The job must end against no selector and no drain, and out of a rule that it breaks.
    mending: bool = False


@helper
def jobs_held(model: Model, loads: Loads, i: int) -> float:
    return float(loads.jobs[i] + model.machines[i].held)


@helper
def _fullest_share(guard: Guard, j: int, i: int) -> float:
    """The share of machine i's scarcest resource that would be used, with job j on it."""
    demand, room = guard.capacities
    share = 0.0
    for r in range(demand.shape[1]):
        if demand[j, r] > 0:
            used = guard.used[SUM, i, r] + demand[j, r]
            share = max(share, used / room[i, r] if room[i, r] > 0 else np.inf)
    return share


@helper
def _mends(model: Model, guard: Guard, j: int, source: int, i: int) -> bool:
    if is_misplaced(model, j, i):
        return False
    return source == NOWHERE or is_misplaced(model, j, source) or eases(guard, j, source, i)


@subroutine
def choose_machine(
    model: Model, guard: Guard, loads: Loads, j: int, source: int, wish: Wish
) -> int:
    """The best machine, other than `source`, that job j may go to now; or NOWHERE.

    BY_LOAD: of those that stay within the harmless load, that is an empty one, or else the one that
    wastes least: time there by its weight. If there are none, it is the one that is done soonest.
    Ties go to the lower load, and then to the fewer jobs.
    """
    job, plain = model.jobs[j], is_plain(model.jobs[j])
    best, least_waste, least_ties = NOWHERE, np.inf, (np.inf, np.inf)
    for k in range(option_count(model, j)):
        if plain and model.machines[k].open:
            i, time = k, job.work / model.machines[k].speed
        else:
            i, time = option(model, j, k)
        if time == np.inf or i == source:
            continue
        finish, held = loads.load[i] + time, jobs_held(model, loads, i)
        if wish.rule == TIGHTLY:
            waste, ties = loads.weights[i], (-_fullest_share(guard, j, i), finish)
        elif wish.rule == BY_ROOM:
            load_share = finish / wish.harmless if wish.harmless > 0 and time > 0 else 0.0
            waste, ties = np.inf, (max(_fullest_share(guard, j, i), load_share), finish)
        elif time == 0:
            waste, ties = _NO_TIME, (held, finish)
        elif finish > wish.harmless:
            waste, ties = np.inf, (finish, held)
        else:
            waste, ties = loads.weights[i] * time if held else _EMPTY, (finish, held)
        # Weighted times that differ by a rounding error are equal.
        same = waste == least_waste or abs(waste - least_waste) < TOLERANCE * min(
            waste, least_waste
        )
        better = ties < least_ties if same else waste < least_waste
        if not (better and may_go(guard, j, source, i)):
            continue
        if not wish.mending or _mends(model, guard, j, source, i):
            best, least_waste, least_ties = i, waste, ties
    return best
