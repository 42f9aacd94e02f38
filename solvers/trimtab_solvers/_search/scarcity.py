"""How choosy each job is, and how much each machine is needed by those that have little choice."""

from typing import NamedTuple

import numpy as np

from .._model.arrays import NOWHERE, Array, Model, homes, stuck_jobs
from .._model.choices import is_misplaced, option, option_count
from .._model.jit import helper, kernel
from .._model.numerics import sum_by
from .._model.rules import Rules

# So that a job with no demands still counts as needing its machines.
LEAST_BULK = 1 / 1024


class Scarcity(NamedTuple):
    # For each of some jobs, how many machines could take it if all that may move left them.
    choices: Array
    # For each machine, the bulk of those jobs, each shared out over its choices.
    need: Array


def bulk_of(rules: Rules, jobs: int) -> Array:
    """Each job's greatest share of a typical machine's room."""
    demand, room = rules.capacities
    bulk = np.zeros(jobs)
    for r in range(demand.shape[1]):
        finite = room[:, r][(room[:, r] > 0) & np.isfinite(room[:, r])]
        if len(finite):
            np.maximum(bulk, np.minimum(demand[:, r], finite.max()) / finite.mean(), out=bulk)
    return bulk


def most_room(model: Model, rules: Rules) -> Array:
    """What each machine would have free with only its pinned jobs on it."""
    demand, room = rules.capacities
    pinned, most = np.where(stuck_jobs(model), homes(model), NOWHERE), room.copy()
    for r in range(demand.shape[1]):
        most[:, r] -= sum_by(pinned, demand[:, r].copy(), len(room))
    return most


@helper
def could_hold(demand: Array, room: Array, j: int, i: int) -> bool:
    fits = True
    for r in range(demand.shape[1]):
        fits &= demand[j, r] == 0 or demand[j, r] <= room[i, r]
    return fits


@kernel
def _scarcity(model: Model, demand: Array, room: Array, jobs: Array, bulk: Array) -> Scarcity:
    found = Scarcity(np.zeros(len(jobs), np.int64), np.zeros(len(model.machines)))
    able = np.empty(len(model.machines), np.int64)
    for n, j in enumerate(jobs):
        count = 0
        for k in range(option_count(model, j)):
            i, time = option(model, j, k)
            if time < np.inf and could_hold(demand, room, j, i) and not is_misplaced(model, j, i):
                able[count], count = i, count + 1
        found.choices[n] = count
        for i in able[:count]:
            found.need[i] += (bulk[j] + LEAST_BULK) / count
    return found


def scarcity_of(model: Model, rules: Rules, jobs: Array, bulk: Array) -> Scarcity:
    """`bulk` is as `bulk_of` gives it. This looks at every machine for each of the jobs."""
    return _scarcity(model, rules.capacities.demand, most_room(model, rules), jobs, bulk)
