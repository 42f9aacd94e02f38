"""Simulated annealing over shifts, swaps and ejection chains.

One walk serves two ends. `cheapen` lowers the migration cost within a limit on the loads, and
`shorten` lowers the makespan within a limit on the cost. A load may pass its target on the way.
That *strain* has a price, and most proposals start from a machine that has some. A walk starts
within the rules, and stays within them.
"""

from typing import NamedTuple

import numpy as np

from .._model.arrays import NO_JOB, Array
from .._model.choices import price
from .._model.jit import helper, kernel, wide
from .._model.numerics import NOISE
from .changes import Change, cost_of_change, permitted
from .context import Context
from .index_set import IndexSet, empty_set, mark, size_of
from .placement import Placement, placement_of, record_move
from .proposals import Proposer, propose, proposer_of
from .walks import Best, Walk, accepted, save, typical, typical_cost

# The clock, the heat and the prices are looked at once in this many steps.
_BEAT = 64
_STIFFEST = 1e4
_LEAST_PRESSURE, _MOST_PRESSURE = 0.01, 1000.0
_ANY_LOAD = np.zeros(0)


class Tuning(NamedTuple):
    # The temperature falls from `hot` to `cold`.
    hot: float
    cold: float
    # Shortening aims this share of the way from the record to the goal, and at least `step`.
    reach: float = 0.0
    step: float = 0.0
    # The energy of a unit of weighted time, and of a unit of migration cost.
    work_energy: float = 0.0
    cost_energy: float = 0.0
    # Now and then a machine's strain gets dearer by this share if it has any, and else cheaper,
    # so that no machine stays stuck above its target.
    stiffen: float = 0.0
    cheapening: bool = False


class _Targets(NamedTuple):
    # A load has strain above `most`, or below its own in `least`, which may be empty.
    most: float
    least: Array
    # With no load above this, the record may be beaten.
    bar: float


@helper
def _strain(load: Array, targets: _Targets, i: int, change: float) -> float:
    """How much strain a change in its load adds to machine i."""
    before, after = load[i], load[i] + change
    strain = max(after - targets.most, 0.0) - max(before - targets.most, 0.0)
    if len(targets.least):
        strain += max(targets.least[i] - after, 0.0) - max(targets.least[i] - before, 0.0)
    return strain


@helper
def _is_outside(load: Array, least: Array, most: float, i: int) -> bool:
    """Whether machine i's load is above `most`, or below its own in `least`."""
    return load[i] > most or (len(least) > 0 and load[i] < least[i])


@helper
def _aim(walk: Walk, tuning: Tuning, record: float) -> tuple[float, float]:
    """The `most` and the `bar` of the targets, while this record stands."""
    if tuning.cheapening:
        return walk.limit, walk.limit
    aim = record - max(tuning.step, tuning.reach * (record - walk.goal))
    return max(walk.goal, aim), record - tuning.step


@helper
def _take_stock(load: Array, targets: _Targets, off_target: IndexSet) -> int:
    """Mark the machines that have strain, and count those that keep the record from falling."""
    in_the_way = 0
    for i in range(len(load)):
        mark(off_target, i, _is_outside(load, targets.least, targets.most, i))
        in_the_way += _is_outside(load, targets.least, targets.bar, i)
    return in_the_way


@helper
def _highest(load: Array) -> float:
    highest = 0.0
    for value in load:
        highest = max(highest, value)
    return highest


@helper
def _stiffen(at: Placement, targets: _Targets, share: float, penalty: Array) -> None:
    """Make strain dearer on each machine that has some, and cheaper on the others."""
    for i, weight in enumerate(at.weights):
        strained = _is_outside(at.load, targets.least, targets.most, i)
        factor = 1 + share if strained else 1 / (1 + share / 2)
        penalty[i] = min(max(penalty[i] * factor, weight), _STIFFEST * weight)


@helper
def _swing(pressure: float, moved: int, fits: bool, cheaper: bool) -> float:
    """Swing between plans that fit and cheap ones: squeeze until one fits, then let go."""
    factor = 1 + 0.5 / (8 + moved)
    if cheaper and not fits:
        return min(pressure * factor, _MOST_PRESSURE)
    return pressure / factor if fits else max(pressure / factor, _LEAST_PRESSURE)


@helper
def _load_energy(
    at: Placement, change: Change, targets: _Targets, penalty: Array, work_energy: float
) -> float:
    """What a change adds in strain and in wasted work."""
    load, weights, a, b, c = at.load, at.weights, at.machine_of[change.j], change.b, change.c
    on_a, on_b, on_c, strain, work = -at.time[change.j], change.j_time, 0.0, 0.0, 0.0
    if change.k != NO_JOB:
        d, on_d = at.machine_of[change.k], -at.time[change.k]
        if d == b:
            on_b += on_d
        else:
            strain, work = penalty[d] * _strain(load, targets, d, on_d), weights[d] * on_d
        if c == a:
            on_a += change.k_time
        else:
            on_c = change.k_time
    strain += penalty[a] * _strain(load, targets, a, on_a)
    strain += penalty[b] * _strain(load, targets, b, on_b)
    strain += penalty[c] * _strain(load, targets, c, on_c)
    work += weights[a] * on_a + weights[b] * on_b + weights[c] * on_c
    return strain + work_energy * work


@helper
def _make(at: Placement, proposer: Proposer, change: Change, targets: _Targets, best: Best) -> int:
    """Make a permitted change. Returns how many more machines keep the record from falling."""
    more, least = 0, targets.least
    for j, i, time in ((change.j, change.b, change.j_time), (change.k, change.c, change.k_time)):
        if j == NO_JOB:
            break
        ends = at.machine_of[j], i
        for end in ends:
            more -= wide(_is_outside(at.load, least, targets.bar, end))
        record_move(at, j, i, time)
        for end in ends:
            more += _is_outside(at.load, least, targets.bar, end)
            mark(proposer.off_target, end, _is_outside(at.load, least, targets.most, end))
        mark(proposer.away, j, i != at.model.jobs[j].home)
        mark(best.changed, j, i != best.assignment[j])
    return more


@kernel
def _walk(
    at: Placement, proposer: Proposer, walk: Walk, tuning: Tuning, best: Best, alarm: Array
) -> bool:
    """Try random changes of jobs' machines, and make each by a chance that falls with its energy.

    Leaves the best assignment seen in `best`, and returns whether it beats the record.
    """
    cost, record, improved, cheapening = 0.0, walk.record, False, tuning.cheapening
    for j, i in enumerate(at.machine_of):
        cost += price(at.model.jobs[j], i)
        mark(proposer.away, j, i != at.model.jobs[j].home)
    most, bar = _aim(walk, tuning, record)
    targets = _Targets(most, proposer.least_load, bar)
    in_the_way = _take_stock(at.load, targets, proposer.off_target)
    longest, penalty, pressure = max(_highest(at.load), most), at.weights.copy(), 1.0
    heat, cooling = tuning.hot, (tuning.cold / tuning.hot) ** (_BEAT / walk.steps)
    period = _BEAT * (1 + max(4 * len(at.load), len(at.time)) // _BEAT)

    for done in range(walk.steps):
        targets, cheaper = _Targets(most, proposer.least_load, bar), cost < record * (1 - NOISE)
        if in_the_way == 0 and (cheaper or not cheapening):
            save(at.machine_of, best)
            improved, record = True, cost if cheapening else _highest(at.load)
            if record <= walk.goal:
                break
            if not cheapening:
                most, bar = _aim(walk, tuning, record)
                targets = _Targets(most, proposer.least_load, bar)
                in_the_way = _take_stock(at.load, targets, proposer.off_target)
        if done % _BEAT == 0:
            if alarm[0]:
                break
            heat *= cooling
            if done % period == 0:
                _stiffen(at, targets, tuning.stiffen, penalty)
            if cheapening:
                pressure = _swing(pressure, size_of(proposer.away), in_the_way == 0, cheaper)

        change = propose(at, proposer, longest)
        if change.j == NO_JOB:
            continue
        extra = cost_of_change(at, change)
        if not cheapening and cost + extra > walk.limit:
            continue
        energy = pressure * _load_energy(at, change, targets, penalty, tuning.work_energy)
        if accepted(energy + tuning.cost_energy * extra, heat, proposer.rng) and permitted(
            at, change
        ):
            cost += extra
            in_the_way += _make(at, proposer, change, targets, best)
    return improved


def _run(
    context: Context, start: Array, walk: Walk, tuning: Tuning, least_load: Array
) -> Array | None:
    if not len(start):
        return None
    at, best = placement_of(context, start), Best(start.copy(), empty_set(len(start)))
    # Scaled so that a typical job has a weighted time of 1, which is the unit of heat.
    at = at._replace(weights=at.weights / typical(at.weights[start] * at.time))
    proposer = proposer_of(context, tuning.cost_energy > 0, walk.seed)._replace(
        least_load=least_load
    )
    return best.assignment if _walk(at, proposer, walk, tuning, best, context.alarm) else None


def cheapen(
    context: Context, start: Array, walk: Walk, least_load: Array = _ANY_LOAD
) -> Array | None:
    """An assignment within the limit that costs less than the record, if the walk meets one."""
    # With few jobs to a machine, an overload may only be shifted by growing dearer.
    has_few = len(start) <= 10 * len(context.model.machines)
    tuning = Tuning(
        hot=0.07,
        cold=0.02,
        work_energy=0.5,
        cost_energy=0.25 / typical_cost(context.model, walk.record),
        stiffen=(0.0, 1.0, 0.05, 2.0)[walk.seed % 4] if has_few else 0.0,
        cheapening=True,
    )
    return _run(context, start, walk, tuning, least_load)


def shorten(context: Context, start: Array, walk: Walk, tuning: Tuning) -> Array | None:
    """An assignment that costs at most the limit and is a step below the record, if one is met."""
    if walk.limit < np.inf:
        tuning = tuning._replace(cost_energy=tuning.cold / typical_cost(context.model, walk.limit))
    if tuning.work_energy:
        # Where wasted work is priced, an overload must grow dearer, and the sooner in a short walk.
        tuning = tuning._replace(stiffen=min(0.3, 0.008 + 100 * len(start) / walk.steps))
    return _run(context, start, walk, tuning, _ANY_LOAD)
