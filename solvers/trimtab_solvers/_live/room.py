"""Where a live schedule has room for the jobs that wait or break a rule."""

import numpy as np

from .._model.arrays import NOWHERE, Array, Model
from .._model.capacity import SUM
from .._model.choices import option, option_count, time_on
from .._model.jit import helper, kernel
from .._model.rules import Guard, may_go, tell


@helper
def _machine_with_room(model: Model, guard: Guard, j: int, freed: Array, spreads: Array) -> int:
    """A freed machine that takes job j now, or any machine if one of its spreads changed."""
    source, anywhere = model.jobs[j].home, False
    for own in guard.spreads.member[j]:
        for spread in spreads:
            anywhere |= own >= 0 and own == spread
    for k in range(option_count(model, j) if anywhere else len(freed)):
        i = option(model, j, k)[0] if anywhere else freed[k]
        if i >= 0 and i != source and may_go(guard, j, source, i) and time_on(model, j, i) < np.inf:
            return i
    return NOWHERE


@kernel
def with_new_room(model: Model, guard: Guard, jobs: Array, freed: Array, spreads: Array) -> Array:
    """Some of these jobs that could all go to `freed` machines, or anywhere if in these spreads."""
    targets = np.empty(len(jobs), np.int64)
    for n, j in enumerate(jobs):
        targets[n] = _machine_with_room(model, guard, j, freed, spreads)
    # The highest first, and then the smallest, which places the most within the cap.
    able = np.flatnonzero(targets >= 0)
    work = np.array([model.jobs[jobs[n]].work for n in able])
    able = able[np.argsort(work, kind="mergesort")]
    lowness = np.array([-float(model.jobs[jobs[n]].priority) for n in able])
    for n in able[np.argsort(lowness, kind="mergesort")]:
        targets[n] = _machine_with_room(model, guard, jobs[n], freed, spreads)
        if targets[n] >= 0:
            tell(guard, jobs[n], model.jobs[jobs[n]].home, targets[n])
    for n, j in enumerate(jobs):
        if targets[n] >= 0:
            tell(guard, j, targets[n], model.jobs[j].home)
    return jobs[targets >= 0]


@kernel
def fits_in_all(guard: Guard, j: int) -> bool:
    """Whether the machines together have as much free as job j demands."""
    demand, room = guard.capacities
    for r in range(demand.shape[1]):
        free = 0.0
        for i in range(len(room)):
            free += max(room[i, r] - guard.used[SUM, i, r], 0.0)
        if free < demand[j, r]:
            return False
    return True


def nearest_to_room(model: Model, guard: Guard, j: int, load: Array) -> Array:
    """The machines, by how much of job j's demands they have free. Empty if no shift can help."""
    if not fits_in_all(guard, j):
        return np.zeros(0, np.int64)
    demand = guard.capacities.demand[j]
    free = np.maximum(guard.capacities.room - guard.used[SUM], 0)[:, demand > 0]
    share = np.minimum(free / demand[demand > 0], 1).sum(1) * model.machines["open"]
    return np.lexsort((load, -share))
