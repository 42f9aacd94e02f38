"""Simulated annealing over shifts, swaps and ejection chains.

One walk serves two ends. `cheapen` lowers the migration cost within a limit on the loads, and
`shorten` lowers the makespan within a limit on the cost. A load may pass its limit on the way,
at a price, and most proposals start from a machine that does. It starts within the rules, and
stays within them.
"""

from typing import NamedTuple

import numpy as np

from .._model.arrays import Array, Model, price
from .._model.jit import helper, kernel, wide
from .._model.numerics import NOISE
from .._model.rules import Guard, Rules, guard_of
from .dice import draw, seeded
from .partners import Partners, partners_of
from .proposals import Proposal, permitted, propose
from .seating import Seating, empty_set, has_seat, mark, reseat, seating_of, size_of
from .transit import Transit, transit_of

# The clock, the heat and the prices are looked at once in this many steps.
_BEAT = 64
# No change that takes this many times the heat is ever made.
_HOPELESS = 16
_STIFFEST = 1e4
_FAR_DEARER = 1e4
_LEAST_PRESSURE, _MOST_PRESSURE = 0.01, 1000.0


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


# No machine has a least load.
_NO_FLOORS = np.zeros(0)


class _Sets(NamedTuple):
    """The machines above the target, the jobs not at home, and those not where `best` has them."""

    over: Array
    away: Array
    unsaved: Array


@helper
def _strain(at: Seating, i: int, change: float, target: float) -> float:
    """How much further past the target, or below its floor, a change takes a machine."""
    load = at.load[i]
    strain = max(load + change - target, 0.0) - max(load - target, 0.0)
    if len(at.floor):
        strain += max(at.floor[i] - load - change, 0.0) - max(at.floor[i] - load, 0.0)
    return strain


@helper
def _is_off(at: Seating, i: int, limit: float) -> bool:
    return at.load[i] > limit or (len(at.floor) > 0 and at.load[i] < at.floor[i])


@helper
def _marks(walk: _Walk, record: float) -> tuple[float, float]:
    """The target for loads, and the bar: with no load above that, the record may be beaten."""
    if walk.cheapening:
        return walk.limit, walk.limit
    aim = record - max(walk.step, walk.reach * (record - walk.goal))
    return max(walk.goal, aim), record - walk.step


@helper
def _take_stock(at: Seating, over: Array, target: float, bar: float) -> int:
    """Mark the machines above the target, and count those above the bar."""
    above = 0
    for i in range(len(at.load)):
        mark(over, i, _is_off(at, i, target))
        above += _is_off(at, i, bar)
    return above


@helper
def _highest(load: Array) -> float:
    highest = 0.0
    for value in load:
        highest = max(highest, value)
    return highest


@helper
def _save(at: Seating, unsaved: Array, best: Array) -> None:
    while size_of(unsaved):
        j = unsaved[0, 0]
        best[j] = at.where[j]
        mark(unsaved, j, j < 0)


@helper
def _stiffen(walk: _Walk, at: Seating, target: float, weights: Array, penalty: Array) -> None:
    for i in range(len(penalty)):
        factor = 1 + walk.stiffen if _is_off(at, i, target) else 1 / (1 + walk.stiffen / 2)
        penalty[i] = min(max(penalty[i] * factor, weights[i]), _STIFFEST * weights[i])


@helper
def _swing(pressure: float, moved: int, legal: bool, cheaper: bool) -> float:
    """Swing between legal and cheap: squeeze until legal, then let go."""
    swing = 1 + 0.5 / (8 + moved)
    if cheaper and not legal:
        return min(pressure * swing, _MOST_PRESSURE)
    return pressure / swing if legal else max(pressure / swing, _LEAST_PRESSURE)


@helper
def _extra_cost(model: Model, at: Seating, change: Proposal) -> float:
    first = model.jobs[change.j]
    extra = price(first, change.b) - price(first, at.where[change.j])
    if change.k >= 0:
        extra += price(model.jobs[change.k], change.c) - price(
            model.jobs[change.k], at.where[change.k]
        )
    return extra


@helper
def _load_energy(
    walk: _Walk, at: Seating, change: Proposal, target: float, weights: Array, penalty: Array
) -> float:
    """What a change adds in strain and in wasted work."""
    a, b, c = at.where[change.j], change.b, change.c
    on_a, on_b, on_c, strain, work = -at.time[change.j], change.j_time, 0.0, 0.0, 0.0
    if change.k >= 0:
        d, on_d = at.where[change.k], -at.time[change.k]
        if d == b:
            on_b += on_d
        else:
            strain, work = penalty[d] * _strain(at, d, on_d, target), weights[d] * on_d
        on_a, on_c = (on_a + change.k_time, 0.0) if c == a else (on_a, change.k_time)
    strain += penalty[a] * _strain(at, a, on_a, target)
    strain += penalty[b] * _strain(at, b, on_b, target)
    strain += penalty[c] * _strain(at, c, on_c, target)
    work += weights[a] * on_a + weights[b] * on_b + weights[c] * on_c
    return strain + walk.work_energy * work


@helper
def _accepted(energy: float, heat: float, dice: Array) -> bool:
    if energy <= 0:
        return True
    return energy <= _HOPELESS * heat and draw(dice, 1 << 30) <= np.exp(-energy / heat) * (1 << 30)


@helper
def _make(
    model: Model, at: Seating, sets: _Sets, change: Proposal, target: float, bar: float, best: Array
) -> int:
    """Returns how many more machines are then above the bar."""
    more = 0
    for turn in range(1 if change.k < 0 else 2):
        j, i, time = (
            (change.k, change.c, change.k_time) if turn else (change.j, change.b, change.j_time)
        )
        source = at.where[j]
        more -= wide(_is_off(at, source, bar)) + wide(_is_off(at, i, bar))
        reseat(at, j, i, time)
        for touched in (source, i):
            more += _is_off(at, touched, bar)
            mark(sets.over, touched, _is_off(at, touched, target))
        mark(sets.away, j, i != model.jobs[j].home)
        mark(sets.unsaved, j, i != best[j])
    return more


@kernel
def _walk(
    model: Model,
    guard: Guard,
    transit: Transit,
    partners: Partners,
    weights: Array,
    walk: _Walk,
    at: Seating,
    sets: _Sets,
    best: Array,
    dice: Array,
    alarm: Array,
) -> bool:
    """Leaves the best assignment seen in `best`, and returns whether it beats the record."""
    cost, record, improved = 0.0, walk.record, False
    for j in range(len(best)):
        cost += price(model.jobs[j], at.where[j])
        mark(sets.away, j, at.where[j] != model.jobs[j].home)
    target, bar = _marks(walk, record)
    above, longest = _take_stock(at, sets.over, target, bar), max(_highest(at.load), target)
    heat, cooling, pressure = walk.hot, (walk.cold / walk.hot) ** (_BEAT / walk.steps), 1.0
    penalty, period = weights.copy(), _BEAT * (1 + max(4 * len(weights), len(best)) // _BEAT)

    for done in range(walk.steps):
        cheaper = cost < record * (1 - NOISE)
        if above == 0 and (cheaper or not walk.cheapening):
            _save(at, sets.unsaved, best)
            improved, record = True, cost if walk.cheapening else _highest(at.load)
            if record <= walk.goal:
                break
            if not walk.cheapening:
                target, bar = _marks(walk, record)
                above = _take_stock(at, sets.over, target, bar)
        if done % _BEAT == 0:
            if alarm[0]:
                break
            heat *= cooling
            if done % period == 0:
                _stiffen(walk, at, target, weights, penalty)
            if walk.cheapening:
                pressure = _swing(pressure, size_of(sets.away), above == 0, cheaper)

        change = propose(
            model, at, partners, sets.over, sets.away, walk.cost_energy > 0, longest, dice
        )
        if change.j < 0:
            continue
        extra = _extra_cost(model, at, change)
        if not walk.cheapening and cost + extra > walk.limit:
            continue
        energy = pressure * _load_energy(walk, at, change, target, weights, penalty)
        if not _accepted(energy + walk.cost_energy * extra, heat, dice):
            continue
        if (
            has_seat(at, change.b)
            and has_seat(at, change.c)
            and permitted(guard, transit, at, change)
        ):
            cost += extra
            above += _make(model, at, sets, change, target, bar, best)
    return improved


def _run(
    model: Model,
    rules: Rules,
    weights: Array,
    start: Array,
    walk: _Walk,
    seed: int,
    alarm: Array,
    floors: Array = _NO_FLOORS,
) -> Array | None:
    if not len(start):
        return None
    at, best = seating_of(model, start)._replace(floor=floors), start.copy()
    sets = _Sets(empty_set(len(weights)), empty_set(len(start)), empty_set(len(start)))
    # Scaled so that a typical job has a weighted time of 1, which is the unit of heat.
    weights = weights / _typical(weights[start] * at.time)
    guard, transit = guard_of(rules, start), transit_of(rules, start)
    partners, dice = partners_of(model, rules), seeded(seed)
    improved = _walk(model, guard, transit, partners, weights, walk, at, sets, best, dice, alarm)
    return best if improved else None


def _typical_cost(model: Model, most: float) -> float:
    """A cost that stands for "never move this" must not set the scale for the rest."""
    cost = model.jobs["cost"]
    cost = cost[(cost > 0) & (cost <= most)]
    return _typical(cost[cost <= _FAR_DEARER * np.median(cost)]) if len(cost) else 1.0


def _typical(values: Array) -> float:
    positive = values[values > 0]
    return float(positive.mean()) if len(positive) else 1.0


def cheapen(
    model: Model,
    rules: Rules,
    weights: Array,
    start: Array,
    *,
    limit: float,
    record: float,
    goal: float,
    steps: int,
    seed: int,
    alarm: Array,
    floors: Array = _NO_FLOORS,
) -> Array | None:
    """An assignment within `limit` that costs less than `record`, if the walk meets one.

    Given `floors`, each load must also reach its own.
    """
    cost_energy = 0.25 / _typical_cost(model, record)
    # With few jobs to a machine, an overload may only be shifted by growing dearer.
    stiffen = (0.0, 1.0, 0.05, 2.0)[seed % 4] if len(start) <= 10 * len(model.machines) else 0.0
    walk = _Walk(True, steps, limit, record, goal, 0.07, 0.02, cost_energy, 0.5, stiffen=stiffen)
    return _run(model, rules, weights, start, walk, seed, alarm, floors)


class Cooling(NamedTuple):
    """How a walk that shortens is run; see `_Walk`."""

    hot: float
    cold: float
    reach: float
    work_energy: float = 0.0


def shorten(
    model: Model,
    rules: Rules,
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
    cost_energy = cold / _typical_cost(model, budget) if budget < np.inf else 0.0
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
    return _run(model, rules, weights, start, walk, seed, alarm)
