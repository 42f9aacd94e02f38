"""An assignment that a search changes one job at a time."""

from typing import NamedTuple

import numpy as np

from .._model.arrays import NOWHERE, Array, Model
from .._model.choices import price, time_on, times_on
from .._model.jit import helper, subroutine
from .._model.job_lists import JobLists, job_lists, relist
from .._model.numerics import sum_by
from .._model.rules import Guard, guard_of, tell
from .context import Context
from .transit import Transit, reroute, transit_of


class Placement(NamedTuple):
    """Which jobs are on which machine, and what load and resources they take."""

    model: Model
    weights: Array
    # Each job's machine or NOWHERE, and its time there.
    machine_of: Array
    time: Array
    load: Array
    lists: JobLists
    guard: Guard
    transit: Transit

    @property
    def assignment(self) -> Array:
        return self.machine_of.astype(np.int32)


def placement_of(context: Context, assignment: Array) -> Placement:
    model, rules, weights, _ = context
    time, lists = times_on(model, assignment), job_lists(assignment, len(model.machines))
    load = sum_by(assignment, time, len(model.machines)) + model.machines["base"]
    guard, transit = guard_of(rules, assignment), transit_of(rules, assignment)
    return Placement(model, weights, lists.machine_of, time, load, lists, guard, transit)


@helper
def extra_cost(at: Placement, j: int, i: int) -> float:
    """What the plan would cost more, if job j ended on machine i."""
    return price(at.model.jobs[j], i) - price(at.model.jobs[j], at.machine_of[j])


@helper
def record_move(at: Placement, j: int, i: int, time: float) -> None:
    """Put job j on machine i, where it takes `time`. The guard and the transit already know."""
    if at.machine_of[j] != NOWHERE:
        at.load[at.machine_of[j]] -= at.time[j]
    if i != NOWHERE:
        at.load[i] += time
    at.time[j] = time
    relist(at.lists, j, i)


@subroutine
def move(at: Placement, j: int, i: int) -> float:
    """Put job j on machine i, or NOWHERE. Returns what that adds to the cost."""
    extra = extra_cost(at, j, i)
    tell(at.guard, j, at.machine_of[j], i)
    if at.transit.active:
        reroute(at.transit, j, i)
    record_move(at, j, i, 0.0 if i == NOWHERE else time_on(at.model, j, i))
    return extra
