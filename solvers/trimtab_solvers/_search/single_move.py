"""The best single move off one machine."""

from typing import NamedTuple

import numpy as np

from .._model.arrays import NO_JOB, NOWHERE, Array, Model
from .._model.choices import is_plain, option, option_count, price, time_on
from .._model.jit import helper, kernel, subroutine
from .._model.job_lists import jobs_on
from .._model.numerics import PROGRESS
from .._model.rules import Guard, may_go
from .machine_choice import Loads
from .placement import Placement

ANY_MACHINE = -1


class Relief(NamedTuple):
    """What a move is wanted for: to bring the `giver` down to `limit`."""

    giver: int
    limit: float
    # The machine that is to take the job, or ANY_MACHINE; and the most load that it may end with.
    taker: int
    taker_limit: float
    budget: float
    # A load that does no harm, since some other machine has it.
    harmless: float


class Move(NamedTuple):
    """The job is NO_JOB if there is no move. `time` is the job's on its new machine."""

    job: int
    machine: int
    time: float


@helper
def _roomiest(model: Model, load: Array, limit: float) -> int:
    """The open machine that can take most work within `limit`, or NOWHERE."""
    best, most = NOWHERE, 0.0
    for i, machine in enumerate(model.machines):
        if machine.open and (limit - load[i]) * machine.speed > most:
            best, most = i, (limit - load[i]) * machine.speed
    return best


@subroutine
def best_move(model: Model, guard: Guard, loads: Loads, jobs: Array, relief: Relief) -> Move:
    """Of these jobs of the giver, the move that gains most for its cost.

    The gain is how far the busier of the two machines falls towards the limit. Ties go to the
    greater gain, the lower makespan, the machine on which the job's weighted time is least, the
    more even pair, and the first job.
    """
    a, load, weights = relief.giver, loads.load, loads.weights
    # With no rule in the way, a plain job fits on the roomiest machine if it fits on any.
    has_shortcut = relief.taker == ANY_MACHINE and not guard.active
    roomiest = _roomiest(model, load, relief.taker_limit) if has_shortcut else NOWHERE
    best, least = Move(NO_JOB, NOWHERE, 0.0), (np.inf, 0.0, 0.0, 0.0, 0.0, 0.0)
    for j in jobs:
        job, here, only = model.jobs[j], time_on(model, j, a), relief.taker
        if is_plain(job) and roomiest != NOWHERE:
            only = roomiest
        for k in range(option_count(model, j) if only == ANY_MACHINE else 1):
            b, there = (
                option(model, j, k) if only == ANY_MACHINE else (only, time_on(model, j, only))
            )
            high, extra = max(load[a] - here, load[b] + there), price(job, b) - price(job, a)
            gain = load[a] - max(high, relief.limit)
            if load[b] + there > relief.taker_limit or here == 0 or b == a or extra > relief.budget:
                continue
            # In single precision, so that a rounding error decides nothing.
            worth = float(np.float32(gain / extra)) if extra > 0 else np.inf
            waste = 0.0 if is_plain(job) else weights[b] * there - weights[a] * here
            rank = (-worth, -gain, max(high, relief.harmless), waste, high, float(j))
            if rank < least and may_go(guard, j, a, b):
                best, least = Move(j, b, there), rank
    return best


@kernel
def useful_move(at: Placement, busiest_first: Array, limit: float, budget: float) -> Move:
    """The best move off the busiest machine above `limit` that has any within the budget."""
    loads, found = Loads(at.load, at.lists.length, at.weights), Move(NO_JOB, NOWHERE, 0.0)
    for a in busiest_first:
        if found.job == NO_JOB and at.load[a] > limit:
            relief = Relief(a, limit, ANY_MACHINE, at.load[a] * (1 - PROGRESS), budget, limit)
            jobs = at.lists.items[jobs_on(at.lists, a)]
            found = best_move(at.model, at.guard, loads, jobs, relief)
    return found
