"""Simulated annealing over shifts, swaps and ejection chains.

One walk serves two ends. `cheapen` lowers the migration cost within a limit on the loads, and
`shorten` lowers the makespan within a limit on the cost. A load may pass its limit on the way,
at a price, and most proposals start from a machine that does.
"""

from typing import Any, NamedTuple

import numpy as np

from .._jit import helper, kernel, wide
from .._model import Array, Model, loads_of, option, option_count, price, time_on, times_on
from .dice import draw, seeded


class _Walk(NamedTuple):
    cheapening: bool
    steps: int
    # The load limit when cheapening, and the cost limit when shortening.
    limit: float
    # The cost or makespan to beat, and the one at which to stop.
    record: float
    goal: float
    # The temperature falls from `hot` to `cold`.
    hot: float
    cold: float
    # The energy of a unit of migration cost, and of a unit of weighted time.
    cost_energy: float
    work_energy: float
    # Shortening aims this share of the way from the record to the goal, and at least `step`.
    reach: float = 0.0
    step: float = 0.0
    # Now and then a machine's strain gets dearer by this share if it is above its target, and
    # else cheaper, so that no machine stays stuck there.
    stiffen: float = 0.0


@helper
def _mark(members: Array, item: int, inside: bool) -> None:
    """Keep a set: row 0 lists its items and ends with their number, row 1 holds 1 + each's spot."""
    size, spot = members[0, -1], members[1, item]
    if inside and not spot:
        members[0, size], members[1, item], members[0, -1] = item, size + 1, size + 1
    elif spot and not inside:
        last = members[0, size - 1]
        members[0, spot - 1], members[1, last] = last, spot
        members[1, item], members[0, -1] = 0, size - 1


@helper
def _pick(members: Array, state: Array) -> int:
    return members[0, draw(state, members[0, -1])]


@helper
def _strain(load: float, change: float, target: float) -> float:
    """How much further past the target a change takes a load."""
    return max(load + change - target, 0.0) - max(load - target, 0.0)


@helper
def _aim(walk: Any, record: float) -> float:
    return max(walk.goal, record - max(walk.step, walk.reach * (record - walk.goal)))


@kernel
def _walk(
    model: Model,
    weights: Array,
    walk: _Walk,
    best: Array,
    time: Array,
    load: Array,
    first: Array,
    state: Array,
    alarm: Array,
) -> bool:
    """Leaves the best assignment seen in `best`, and returns whether it beats the record."""
    jobs, n, m = model.jobs, len(model.jobs), len(model.machines)
    # Machine i's jobs are seats[first[i] : first[i] + held[i]].
    seats, held = np.empty(first[m], np.int64), np.zeros(m, np.int64)
    where, seat = np.empty(n, np.int64), np.empty(n, np.int64)
    over, away = np.zeros((2, m + 1), np.int64), np.zeros((2, n + 1), np.int64)
    unsaved = np.zeros((2, n + 1), np.int64)
    cost, record, improved = 0.0, walk.record, False
    for j in range(n):
        i = where[j] = best[j]
        seat[j] = first[i] + held[i]
        seats[seat[j]] = j
        held[i] += 1
        cost += price(jobs[j], i)
        _mark(away, j, i != jobs[j].home)
    target = walk.limit if walk.cheapening else _aim(walk, record)
    # The assignment beats the record once no load is above the bar.
    bar = walk.limit if walk.cheapening else record - walk.step
    above, ceiling = 0, 0.0
    for i in range(m):
        _mark(over, i, load[i] > target)
        above += load[i] > bar
        ceiling = max(ceiling, load[i], target)
    heat, pressure = walk.hot, 1.0
    penalty, period = weights.copy(), 64 * (1 + max(4 * m, n) // 64)
    cooling = (walk.cold / walk.hot) ** (64 / walk.steps)

    for done in range(walk.steps):
        if above == 0 and (not walk.cheapening or cost < record * (1 - 1e-10)):
            improved = True
            while unsaved[0, -1]:
                j = unsaved[0, 0]
                best[j] = where[j]
                _mark(unsaved, j, done < 0)
            record = cost
            if not walk.cheapening:
                record = 0.0
                for i in range(m):
                    record = max(record, load[i])
                target, bar = _aim(walk, record), record - walk.step
                for i in range(m):
                    _mark(over, i, load[i] > target)
                    above += load[i] > bar
            if record <= walk.goal:
                break
        if done & 63 == 0:
            if alarm[0]:
                break
            heat *= cooling
            for i in range(m if done % period == 0 else 0):
                factor = 1 + walk.stiffen if load[i] > target else 1 / (1 + walk.stiffen / 2)
                penalty[i] = min(max(penalty[i] * factor, weights[i]), 1e4 * weights[i])
            if walk.cheapening:
                # Swing between legal and cheap: squeeze until legal, then let go.
                swing = 1 + 0.5 / (8 + away[0, -1])
                if above == 0 or cost < record * (1 - 1e-10):
                    pressure = min(pressure * swing, 1e3) if above else pressure / swing
                else:
                    pressure = max(pressure / swing, 1e-2)

        # Job j goes from machine a to b; then perhaps job k goes from b to c.
        luck = draw(state, 4096)
        if luck & 7 < 3 and over[0, -1]:
            a = _pick(over, state)
            if not held[a]:
                continue
            j = seats[first[a] + draw(state, held[a])]
        elif luck & 7 < 7 and walk.cost_energy > 0 and away[0, -1]:
            j = _pick(away, state)
        else:
            j = draw(state, n)
        a, b = where[j], wide(jobs[j].home)
        if luck & 8 and walk.cost_energy > 0 and b >= 0 and b != a:
            j_time = time_on(model, j, b)
        else:
            b, j_time = option(model, j, draw(state, option_count(model, j)))
        if b == a or j_time > ceiling:
            continue
        k, c, k_time = -1, a, 0.0
        on_a, on_b, on_c = -time[j], j_time, 0.0
        dearer = price(jobs[j], b) - price(jobs[j], a)
        if luck & 48 and held[b]:
            k = seats[first[b] + draw(state, held[b])]
            if luck & 64 and walk.cost_energy > 0:
                # A job that has already moved moves again for nothing.
                for _ in range(3):
                    if jobs[k].home == b:
                        k = seats[first[b] + draw(state, held[b])]
            k_time = time_on(model, k, a) if luck & 384 else np.inf
            if k_time > ceiling:
                c = wide(jobs[k].home)
                if luck & 512 and walk.cost_energy > 0 and c >= 0 and c != b:
                    k_time = time_on(model, k, c)
                else:
                    c, k_time = option(model, k, draw(state, option_count(model, k)))
                if c == b or k_time > ceiling:
                    continue
            on_b -= time[k]
            on_a, on_c = (on_a + k_time, 0.0) if c == a else (on_a, k_time)
            dearer += price(jobs[k], c) - price(jobs[k], b)
        if not walk.cheapening and cost + dearer > walk.limit:
            continue
        strain = penalty[a] * _strain(load[a], on_a, target)
        strain += penalty[b] * _strain(load[b], on_b, target)
        strain += penalty[c] * _strain(load[c], on_c, target)
        work = weights[a] * on_a + weights[b] * on_b + weights[c] * on_c
        energy = pressure * (strain + walk.work_energy * work) + walk.cost_energy * dearer
        if energy > 0 and (
            energy > 16 * heat or draw(state, 1 << 30) > np.exp(-energy / heat) * (1 << 30)
        ):
            continue
        if first[b] + held[b] == first[b + 1] or first[c] + held[c] == first[c + 1]:
            continue

        cost += dearer
        for turn in range(1 if k < 0 else 2):
            job, to, new_time = (k, c, k_time) if turn else (j, b, j_time)
            source = where[job]
            held[source] -= 1
            last = seats[first[source] + held[source]]
            seats[seat[job]], seat[last] = last, seat[job]
            seat[job] = first[to] + held[to]
            seats[seat[job]] = job
            held[to] += 1
            for i, change in ((source, -time[job]), (to, new_time)):
                above += (load[i] + change > bar) - (load[i] > bar)
                load[i] += change
                _mark(over, i, load[i] > target)
            where[job], time[job] = to, new_time
            _mark(away, job, to != jobs[job].home)
            _mark(unsaved, job, to != best[job])
    return improved


def _run(
    model: Model, weights: Array, start: Array, walk: _Walk, seed: int, alarm: Array
) -> Array | None:
    n, m = len(start), len(model.machines)
    room = np.minimum(2 * np.bincount(start, minlength=m) + 4 * n // m + 16, n + 1)
    first = np.concatenate(([0], np.cumsum(room)))
    best, time, load = start.copy(), times_on(model, start), loads_of(model, start)
    # Scaled so that a typical job has a weighted time of 1, which is the unit of heat.
    weights = weights / _typical(weights[start] * time)
    return (
        best if _walk(model, weights, walk, best, time, load, first, seeded(seed), alarm) else None
    )


def _typical(values: Array) -> float:
    positive = values[values > 0]
    return float(positive.mean()) if len(positive) else 1.0


def cheapen(
    model: Model,
    weights: Array,
    start: Array,
    *,
    limit: float,
    record: float,
    goal: float,
    steps: int,
    seed: int,
    alarm: Array,
) -> Array | None:
    """An assignment within `limit` that costs less than `record`, if the walk meets one."""
    cost_energy = 0.25 / _typical(model.jobs["cost"])
    # With few jobs to a machine, an overload may only be shifted by growing dearer.
    stiffen = (0.0, 1.0, 0.05, 2.0)[seed % 4] if len(start) <= 10 * len(model.machines) else 0.0
    walk = _Walk(True, steps, limit, record, goal, 0.07, 0.02, cost_energy, 0.5, stiffen=stiffen)
    return _run(model, weights, start, walk, seed, alarm)


class Cooling(NamedTuple):
    """How a walk that shortens is run; see `_Walk`."""

    hot: float
    cold: float
    reach: float
    work_energy: float = 0.0


def shorten(
    model: Model,
    weights: Array,
    start: Array,
    cooling: Cooling,
    *,
    record: float,
    step: float,
    goal: float,
    steps: int,
    seed: int,
    alarm: Array,
    budget: float = np.inf,
) -> Array | None:
    """An assignment within `budget` and `step` below the makespan `record`, if one is met."""
    hot, cold, reach, work_energy = cooling
    cost_energy = cold / _typical(model.jobs["cost"]) if budget < np.inf else 0.0
    # Where wasted work is priced, an overload must grow dearer, and the sooner in a short walk.
    stiffen = min(0.3, 0.008 + 100 * len(start) / steps) if work_energy else 0.0
    walk = _Walk(
        False,
        steps,
        budget,
        record,
        goal,
        hot,
        cold,
        cost_energy,
        work_energy,
        reach,
        step,
        stiffen,
    )
    return _run(model, weights, start, walk, seed, alarm)
