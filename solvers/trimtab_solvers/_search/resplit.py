"""Exact re-splits of a few jobs between two identical or uniform machines.

Single shifts and swaps are too coarse to even out the last few units; the subset sums of a dozen
jobs are fine enough.
"""

import numpy as np

from .._model.arrays import Array, Model, is_plain, loads_of
from .._model.jit import helper, kernel, wide
from .dice import draw, seeded

_MOST_JOBS = 12


@helper
def _push(last: Array, after: Array, held: Array, i: int, j: int) -> None:
    if held[i]:
        after[j], after[last[i]] = after[last[i]], j
    else:
        after[j] = j
    last[i], held[i] = j, held[i] + 1


@kernel
def _resplit(
    model: Model,
    assignment: Array,
    load: Array,
    goal: float,
    steps: int,
    state: Array,
    alarm: Array,
) -> None:
    jobs, machines, m = model.jobs, model.machines, len(load)
    sums, picked = np.zeros(1 << _MOST_JOBS), np.empty(_MOST_JOBS, np.int64)
    # Each machine's jobs that are free to move, in a ring that turns as they are picked.
    last, after, held = np.zeros(m, np.int64), np.empty(len(jobs), np.int64), np.zeros(m, np.int64)
    for j in range(len(jobs)):
        if is_plain(jobs[j]) and machines[assignment[j]].open:
            _push(last, after, held, wide(assignment[j]), j)
    a = 0
    while steps > 0 and not alarm[0]:
        for _ in range(m):
            a = a + 1 if a + 1 < m else 0
            steps -= 1
            if load[a] > goal:
                break
        else:
            return
        # Mostly a machine above the goal; but stirring the others gives it new partners.
        one, two = a if draw(state, 4) else draw(state, m), draw(state, m)
        steps -= 30
        if one == two or not (machines[one].open and machines[two].open):
            continue
        count, now = 0, 0
        for turn in range(_MOST_JOBS):
            i = two if turn & 1 else one
            for _ in range(draw(state, 3) if held[i] else 0):
                last[i] = after[last[i]]
            if held[i]:
                picked[count] = j = after[last[i]]
                after[last[i]], held[i] = after[j], held[i] - 1
                for mask in range(1 << count):
                    sums[mask + (1 << count)] = sums[mask] + jobs[j].work
                now, count = now + ((i == one) << count), count + 1
        rate, other_rate = 1 / machines[one].speed, 1 / machines[two].speed
        base, other_base = load[one] - sums[now] * rate, load[two] + sums[now] * other_rate
        # Any other split that is no worse will do, so the search walks along plateaus.
        best, least, twist = now, max(load[one], load[two], goal), draw(state, 1 << count)
        for k in range(1 << count):
            mask = k ^ twist
            high = max(base + sums[mask] * rate, other_base - sums[mask] * other_rate, goal)
            if high <= least and mask != now and mask != (1 << count) - 1 - now:
                best, least = mask, high
        load[one], load[two] = base + sums[best] * rate, other_base - sums[best] * other_rate
        for k in range(count):
            assignment[picked[k]] = i = one if best >> k & 1 else two
            _push(last, after, held, i, picked[k])
        steps -= (1 << count) // 16


def resplit(model: Model, start: Array, goal: float, steps: int, seed: int, alarm: Array) -> Array:
    """No higher a makespan than `start` has. A step takes about as long as one of annealing."""
    assignment = start.copy()
    _resplit(model, assignment, loads_of(model, start), goal, steps, seeded(seed), alarm)
    return assignment
