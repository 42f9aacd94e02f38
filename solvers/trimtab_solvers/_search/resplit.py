"""Exact re-splits of a few jobs between two identical or uniform machines.

Single shifts and swaps are too coarse to even out the last few units; the subset sums of a dozen
jobs are fine enough. It knows no rules.
"""

from typing import NamedTuple

import numpy as np

from .._model.arrays import NOWHERE, Array, Model, plain_jobs
from .._model.choices import loads_of
from .._model.jit import helper, kernel
from .._model.job_lists import JobLists, job_at, job_lists, relist
from .context import Context
from .random import draw, seeded

_MOST_JOBS = 12
# What a re-split is charged, in steps: to set it up, and one for so many subsets.
_SET_UP, _SUBSETS_A_STEP = 30, 16


class _Split(NamedTuple):
    # The jobs that are free to move, and every machine's load.
    lists: JobLists
    load: Array
    # The jobs in hand, and the work of each subset of them, whose index has a bit for each job.
    picked: Array
    sums: Array
    rng: Array


@helper
def _resplit_pair(model: Model, split: _Split, one: int, two: int, goal: float) -> int:
    """Share out a dozen of two machines' jobs anew, no less evenly. Returns the subsets tried."""
    lists, load, picked, sums, rng = split
    count, on_one = 0, 0
    for turn in range(_MOST_JOBS):
        i = two if turn % 2 else one
        if lists.length[i]:
            picked[count] = j = job_at(lists, i, draw(rng, lists.length[i]))
            relist(lists, j, NOWHERE)
            for subset in range(1 << count):
                sums[subset + (1 << count)] = sums[subset] + model.jobs[j].work
            if i == one:
                on_one += 1 << count
            count += 1
    subsets = 1 << count
    rate = 1 / model.machines[one].speed
    other_rate = 1 / model.machines[two].speed
    base, other_base = load[one] - sums[on_one] * rate, load[two] + sums[on_one] * other_rate
    # Any other split that is no worse will do, so the search walks along plateaus.
    best, least, shuffle = on_one, max(load[one], load[two], goal), draw(rng, subsets)
    for k in range(subsets):
        subset = k ^ shuffle
        high = max(base + sums[subset] * rate, other_base - sums[subset] * other_rate, goal)
        if high <= least and subset != on_one and subset != subsets - 1 - on_one:
            best, least = subset, high
    load[one], load[two] = base + sums[best] * rate, other_base - sums[best] * other_rate
    for k in range(count):
        relist(lists, picked[k], one if best >> k & 1 else two)
    return subsets


@kernel
def _resplit(model: Model, split: _Split, goal: float, steps: int, alarm: Array) -> None:
    """Re-split random pairs of machines until none is above the goal, or the steps are spent."""
    m, above = len(split.load), 0
    while steps > 0 and not alarm[0]:
        for _ in range(m):
            above, steps = above + 1 if above + 1 < m else 0, steps - 1
            if split.load[above] > goal:
                break
        else:
            return
        # Mostly a machine above the goal; but stirring the others gives it new partners.
        one, two = above if draw(split.rng, 4) else draw(split.rng, m), draw(split.rng, m)
        steps -= _SET_UP
        if one != two and model.machines[one].open and model.machines[two].open:
            steps -= _resplit_pair(model, split, one, two, goal) // _SUBSETS_A_STEP


def resplit(context: Context, start: Array, goal: float, steps: int, seed: int) -> Array:
    """No higher a makespan than `start` has. A step takes about as long as one of annealing."""
    model = context.model
    free = plain_jobs(model) & model.machines["open"][start]
    lists = job_lists(np.where(free, start, NOWHERE), len(model.machines))
    picked, sums = np.empty(_MOST_JOBS, np.int64), np.zeros(1 << _MOST_JOBS)
    split = _Split(lists, loads_of(model, start), picked, sums, seeded(seed))
    _resplit(model, split, goal, steps, context.alarm)
    return np.where(free, lists.machine_of, start).astype(np.int32)
