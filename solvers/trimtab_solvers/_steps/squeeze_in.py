"""Where resources are too tight for chains, jobs are put in first and room is made after."""

import numpy as np

from .._model.arrays import NOWHERE, Array, homes, misplaced_jobs, with_jobs
from .._model.capacity import Capacities
from .._model.numerics import NOISE
from .._model.rules import allowing, for_jobs, with_capacities
from .._search.context import Context
from .._search.place import place
from .._search.squeeze import HARD, Pressure, squeeze
from .._search.walks import Walk


def squeezed_in(
    context: Context, where: Array, jobs: Array, room: Array, walk: Walk, pressure: Pressure = HARD
) -> Array | None:
    """An assignment in which these jobs wait no more or have left home, and all is within `room`.

    No spread gets worse, and the other jobs that wait go on waiting.
    """
    model, partial = context.model, where.copy()
    partial[jobs] = NOWHERE
    own = np.union1d(np.flatnonzero(where != NOWHERE), jobs)
    # A job that has left a machine for a selector or a drain must not go back.
    has_left = np.logical_or(*misplaced_jobs(model, homes(model))) & (partial != homes(model))
    model = with_jobs(model, home=np.where(has_left, NOWHERE, homes(model)))
    rules = for_jobs(allowing(context.rules, where), own)
    demand = rules.capacities.demand
    rules = with_capacities(rules, Capacities(np.zeros((len(own), 0)), np.zeros((len(room), 0))))
    context = context._replace(model=model._replace(jobs=model.jobs.take(own)), rules=rules)
    start = place(context, partial[own], 0.0)
    if (start == NOWHERE).any():
        return None
    limit = np.column_stack((room * (1 - NOISE), np.full(len(room), np.inf)))
    partial[own], fits = squeeze(context, start, demand, limit, walk, pressure)
    return partial if fits else None
