"""Branch and bound on the configuration bound, for few jobs to a machine.

Give each job a prize, and let each machine pack the most profitable jobs that fit, by a knapsack
table. The prizes less the profits bound the cost of any assignment, whatever the prizes are, so
only the rounding of their sum is given up; subgradient steps raise that bound towards the
configuration LP's. It sees that jobs do not split, which the assignment LP does not. The same
tables price each pair, which rules most of them out before any branching.
"""

from typing import NamedTuple

import numpy as np

from .._model.arrays import Array
from .._model.jit import helper, kernel, subroutine
from .._model.numerics import DRIFT, NOISE, TINY
from .._model.pairs import Pairs

_DEEPEST = 500
# A table has some thousands of cells, so this share of one covers the error in a machine's room.
_CELL_MARGIN = 10_000 * NOISE
# Among pairs that are packed as often as not, a slight liking for those packed more often.
_LEANING = 0.001
# The steps taken on the prizes, and how many may fail before they shrink: at the root, and below.
_ROOT_TURNS, _ROOT_PATIENCE, _TURNS, _PATIENCE = 300, 15, 60, 6
_NO_PAIR = -1
# Pricing the pairs takes this many times the work of packing the machines.
_PRICING = 6


class SmallJobs(NamedTuple):
    """Small jobs that are priced by count, at `price` each, and not placed.

    If machine i loses its k longest, they take `kept[first[i] + k]`; the last of those is 0.
    """

    first: Array
    kept: Array
    price: float


class Bins(NamedTuple):
    """Machine i holds `limits[i]`. Its tables are exact if its loads come in a few `steps[i]`."""

    limits: Array
    steps: Array | None
    small_jobs: SmallJobs | None = None


class Packing(NamedTuple):
    """Look for the cheapest assignment that costs at most `most`, or any within `goal`."""

    most: float
    # The scale of a difference in cost that matters, and how much lower counts as cheaper.
    step: float
    gap: float
    goal: float
    # In cells of the tables.
    work: int


class _Items(NamedTuple):
    """Machine i's pairs are those from first[i] to first[i + 1]."""

    first: Array
    job: Array
    time: Array
    cost: Array
    # The time in cells of the machine's table, rounded down, which only relaxes the knapsack.
    cells: Array
    cell: Array
    limits: Array
    small_jobs: SmallJobs


class _Node(NamedTuple):
    alive: Array
    # For each job, its number of live pairs; for each machine, the room beside its sure jobs.
    options: Array
    room: Array
    # Scratch space for one machine's knapsack.
    items: Array
    table: Array
    back: Array
    alarm: Array


class _Prizes(NamedTuple):
    """The search for the prizes that give a node its best bound."""

    # For each job: its prize, its best so far, 1 less the times it was packed, and where the
    # prize is heading.
    now: Array
    best: Array
    missing: Array
    heading: Array
    # For each pair: whether it was last packed, and how often of late.
    packed: Array
    share: Array


class Packed(NamedTuple):
    """If `complete`, no assignment but the one found is within the cost asked."""

    assignment: Array | None
    cost: float
    complete: bool
    root_bound: float
    work: int


@helper
def _copy(source: Array, target: Array) -> None:
    """A loop compiles far sooner than an assignment to a slice."""
    for k, value in enumerate(source):
        target[k] = value


@helper
def _propagate(items: _Items, node: _Node) -> float:
    """Drop the pairs that no longer fit. Returns the cost of the sure jobs, or infinity."""
    for j in range(len(node.options)):
        node.options[j] = 0
    for p in range(len(items.job)):
        node.options[items.job[p]] += node.alive[p]
    while True:
        cost, changed = 0.0, False
        for i, room in enumerate(items.limits):
            for p in range(items.first[i], items.first[i + 1]):
                if node.alive[p] and node.options[items.job[p]] == 1:
                    room, cost = room - items.time[p], cost + items.cost[p]
            if room < 0:
                return np.inf
            node.room[i] = room
            for p in range(items.first[i], items.first[i + 1]):
                if node.alive[p] and node.options[items.job[p]] > 1 and items.time[p] > room:
                    node.alive[p], changed = False, True
                    node.options[items.job[p]] -= 1
        if not changed:
            for count in node.options:
                if count == 0:
                    return np.inf
            return cost


@helper
def _add_item(before: Array, after: Array, cells: int, profit: float, width: int) -> None:
    """One more job for a knapsack: the best profit in each amount of room, with or without it."""
    for w in range(min(cells, width)):
        after[w] = before[w]
    without, out = before[cells:width], after[cells:width]
    for w in range(len(out)):
        taken = before[w] + profit
        out[w] = taken if taken > without[w] else without[w]


@helper
def _displaced(small_jobs: SmallJobs, i: int, room: float, known: int) -> int:
    """How many of machine i's small jobs must leave to fit `room`, given that `known` must."""
    last = small_jobs.first[i + 1] - small_jobs.first[i] - 1
    while known < last and small_jobs.kept[small_jobs.first[i] + known] > room:
        known += 1
    return known


@helper
def _tabulate(items: _Items, node: _Node, i: int, prizes: Array, always: bool) -> tuple[int, int]:
    """List machine i's profitable jobs and fill its table; the width is 0 if they all fit."""
    count, total = 0, 0
    for p in range(items.first[i], items.first[i + 1]):
        j = items.job[p]
        if node.alive[p] and node.options[j] > 1 and prizes[j] > items.cost[p]:
            node.items[count], count, total = p, count + 1, total + items.cells[p]
    width = int(node.room[i] / items.cell[i] + _CELL_MARGIN) + 1
    if total < width and not (always or items.small_jobs.price):
        return count, 0
    # What is left when the jobs are packed has a worth too: it lets the small jobs stay.
    leaving = 0
    for w in range(width - 1, -1, -1):
        if items.small_jobs.price:
            room = node.room[i] - (width - 1 - w) * items.cell[i] * (1 - NOISE)
            leaving = _displaced(items.small_jobs, i, room, leaving)
        node.table[0, w] = -leaving * items.small_jobs.price
    for k in range(count):
        p = node.items[k]
        profit = prizes[items.job[p]] - items.cost[p]
        _add_item(node.table[k], node.table[k + 1], items.cells[p], profit, width)
    return count, width


@helper
def _pack(
    items: _Items, node: _Node, prizes: Array, packed: Array, missing: Array
) -> tuple[float, int]:
    """The bound for the unsure jobs, and the work done. `missing` is 1 - times packed."""
    bound, work = 0.0, 4 * len(packed)
    for j in range(len(prizes)):
        missing[j] = node.options[j] > 1
        bound += (prizes[j] - DRIFT * abs(prizes[j])) * missing[j]
    for p in range(len(packed)):
        packed[p] = False
    for i in range(len(node.room)):
        count, width = _tabulate(items, node, i, prizes, False)
        work, w = work + count * (width + 40), width - 1
        for k in range(count - 1, -1, -1):
            if width == 0 or node.table[k + 1, w] != node.table[k, w]:
                p = node.items[k]
                packed[p], w = True, w - items.cells[p]
                missing[items.job[p]] -= 1
                bound -= prizes[items.job[p]] - items.cost[p]
        bound -= node.table[0, w] if width else 0.0
    return bound, work


@helper
def _price_pairs(items: _Items, node: _Node, prizes: Array, rise: Array, leaving: Array) -> None:
    """Choosing pair p raises the bound by rise[p] + leaving[its job]."""
    for j in range(len(leaving)):
        leaving[j] = 0.0
    for i in range(len(node.room)):
        count, width = _tabulate(items, node, i, prizes, True)
        best = node.table[count, width - 1]
        for p in range(items.first[i], items.first[i + 1]):
            if node.alive[p] and node.options[items.job[p]] > 1:
                rest = node.table[count, max(0, width - 1 - items.cells[p])]
                rise[p] = best - rest - (prizes[items.job[p]] - items.cost[p])
        for w in range(width):
            node.back[count & 1, w] = 0.0
        for k in range(count - 1, -1, -1):
            p, later = node.items[k], node.back[(k + 1) & 1]
            profit, left = prizes[items.job[p]] - items.cost[p], width - 1 - items.cells[p]
            without, beside = -np.inf, -np.inf
            for w in range(width):
                without = max(without, node.table[k, w] + later[width - 1 - w])
            for w in range(left + 1):
                beside = max(beside, node.table[k, w] + later[left - w])
            rise[p] = without - beside - profit
            leaving[items.job[p]] += best - without
            _add_item(later, node.back[k & 1], items.cells[p], profit, width)


@helper
def _cost_of(items: _Items, node: _Node, packed: Array) -> float:
    """The true cost of the packed pairs and the small jobs; infinite if they overload a machine."""
    cost = 0.0
    for i in range(len(node.room)):
        room = node.room[i]
        for p in range(items.first[i], items.first[i + 1]):
            room, cost = room - items.time[p] * packed[p], cost + items.cost[p] * packed[p]
        if room < 0:
            return np.inf
        cost += items.small_jobs.price * _displaced(items.small_jobs, i, room, 0)
    return cost


@subroutine
def _raise_bound(
    items: _Items, node: _Node, prizes: _Prizes, packing: Packing, at_root: bool
) -> tuple[float, float, int]:
    """Raise the prize of each job that no machine packs, and lower it if several do.

    Returns the best bound on the unsure jobs' cost; the last, if each job was then packed once, or
    else minus infinity; and the work done.
    """
    bound, stride, stalled, work = -np.inf, 2.0, 0, 0
    prizes.heading[:], prizes.share[:] = 0.0, 0.0
    for turn in range(_ROOT_TURNS if at_root else _TURNS):
        value, effort = _pack(items, node, prizes.now, prizes.packed, prizes.missing)
        work, stalled = work + effort, stalled + 1
        if value > bound:
            bound, stalled = value, 0
            _copy(prizes.now, prizes.best)
        wrong, length = 0.0, 0.0
        for j, missing in enumerate(prizes.missing):
            prizes.heading[j] = missing + 0.6 * prizes.heading[j]
            wrong, length = wrong + abs(missing), length + prizes.heading[j] ** 2
        for p, packed in enumerate(prizes.packed):
            prizes.share[p] += (packed - prizes.share[p]) * max(0.05, 1 / (turn + 1))
        if wrong == 0:
            return bound, value, work + _PRICING * effort
        if bound > packing.most or work > packing.work or node.alarm[0]:
            break
        if stalled > (_ROOT_PATIENCE if at_root else _PATIENCE):
            stride, stalled = stride * 0.7, 0
        move = stride * (packing.most + 2 * packing.step - value) / max(length, 1.0)
        for j, heading in enumerate(prizes.heading):
            prizes.now[j] += move * heading
    return bound, -np.inf, work if bound > packing.most else work + _PRICING * effort


@helper
def _write_down(items: _Items, node: _Node, packed: Array, answer: Array) -> None:
    """Give each job the machine that packed it, or the only one that it has left."""
    for i in range(len(items.limits)):
        for p in range(items.first[i], items.first[i + 1]):
            if packed[p] or (node.alive[p] and node.options[items.job[p]] == 1):
                answer[items.job[p]] = i


@helper
def _drop_dear_pairs(
    items: _Items, node: _Node, prizes: _Prizes, rise: Array, spare: float
) -> None:
    """Rule out each pair whose choice would raise the bound by more than `spare`."""
    _price_pairs(items, node, prizes.best, rise, prizes.missing)
    for p, j in enumerate(items.job):
        if node.alive[p] and node.options[j] > 1 and rise[p] + prizes.missing[j] > spare:
            node.alive[p] = False


@helper
def _most_doubtful(items: _Items, node: _Node, share: Array) -> int:
    """A long pair that was packed about half the time, to branch on."""
    pick, best = _NO_PAIR, -1.0
    for i, limit in enumerate(items.limits):
        for p in range(items.first[i], items.first[i + 1]):
            if node.alive[p] and node.options[items.job[p]] > 1:
                doubt = min(share[p], 1 - share[p]) + _LEANING * share[p]
                if doubt * items.time[p] / limit > best:
                    pick, best = p, doubt * items.time[p] / limit
    return pick


@kernel
def _search(
    items: _Items, node: _Node, prizes: _Prizes, root_prizes: Array, packing: Packing, answer: Array
) -> tuple[float, bool, float, int]:
    """Bound each node by prizes. If that is too low, try one job on one machine, and then not.

    Leaves the cheapest assignment in `answer`, and returns the rest of a `Packed`.
    """
    most, step, gap, goal, allowance = packing
    stack = np.empty((_DEEPEST + 1, len(items.job)), np.bool_)
    stacked_prizes, rise = np.empty((_DEEPEST + 1, len(root_prizes))), np.empty(len(items.job))
    stack[0] = True
    _copy(root_prizes, stacked_prizes[0])
    depth, work, found, root_bound, at_root = 1, 0, np.inf, -np.inf, True

    while depth:
        if work > allowance or node.alarm[0] or depth >= _DEEPEST:
            return found, False, root_bound, work
        depth -= 1
        _copy(stack[depth], node.alive)
        sure = _propagate(items, node)
        if sure > most:
            continue
        _copy(stacked_prizes[depth], prizes.now)
        rest = Packing(most - sure, step, gap, goal, allowance - work)
        bound, value, effort = _raise_bound(items, node, prizes, rest, at_root)
        bound, value, work = bound + sure, value + sure, work + effort
        if at_root:
            root_bound, at_root = bound, False
            _copy(prizes.best, root_prizes)
        if bound > most:
            continue

        # If each job is packed once, that is an assignment, unless the cells hid an overload.
        cost = _cost_of(items, node, prizes.packed) + sure if value > -np.inf else np.inf
        if cost <= most:
            _write_down(items, node, prizes.packed, answer)
            if cost <= goal:
                return cost, False, root_bound, work
            found, most = cost, min(cost * (1 - 2 * NOISE), cost - gap)
            if bound > most or cost <= value * (1 + NOISE):
                continue
        if _most_doubtful(items, node, prizes.share) == _NO_PAIR:
            continue
        _drop_dear_pairs(items, node, prizes, rise, most - bound)
        if _propagate(items, node) > most:
            continue

        _copy(node.alive, stack[depth])
        _copy(prizes.best, stacked_prizes[depth])
        depth += 1
        pick = _most_doubtful(items, node, prizes.share)
        if pick != _NO_PAIR:
            stack[depth - 1, pick] = False
            for p, j in enumerate(items.job):
                stack[depth, p] = node.alive[p] and (p == pick or j != items.job[pick])
            _copy(prizes.best, stacked_prizes[depth])
            depth += 1
    return found, True, root_bound, work


class Knapsacks:
    """The search over these pairs, each of which has a cost."""

    def __init__(self, jobs: int, pairs: Pairs, costs: Array, bins: Bins) -> None:
        limits, steps, small_jobs = bins
        m = len(limits)
        order = np.argsort(pairs.machine, kind="stable")
        machine, time = pairs.machine[order], pairs.time[order]
        first = np.searchsorted(machine, np.arange(m + 1))
        limits = np.maximum(limits, TINY)
        cell = limits / (1024 if small_jobs else min(2048, 64 + 64 * jobs // m))
        small_jobs = small_jobs or SmallJobs(np.arange(m + 1), np.zeros(m), 0.0)
        if steps is not None:
            cell = np.where(steps * 3 >= cell, steps, cell)
        # A time past the limit never fits, and its quotient could overflow.
        cells = (np.minimum(time, 2 * limits[machine]) / cell[machine] * (1 + DRIFT)).astype(int)
        job = pairs.job[order].astype(np.int64)
        self._items = _Items(first, job, time, costs[order], cells, cell, limits, small_jobs)
        longest, width = int(np.diff(first).max()) + 1, int((limits / cell).max()) + 3
        alive = np.empty(len(time), bool)
        options = np.empty(jobs, int)
        listed = np.empty(longest, int)
        tables, no_alarm = (np.empty((longest, width)), np.empty((2, width))), np.zeros(1, np.uint8)
        self._node = _Node(alive, options, np.empty(m), listed, *tables, no_alarm)
        now, best, missing, heading = np.empty((4, jobs))
        self._prizes = _Prizes(
            now, best, missing, heading, np.empty_like(alive), np.empty(len(time))
        )
        # Each search starts from the prizes that the last one found at its root.
        self._root_prizes = np.full(jobs, costs.max(initial=0))
        np.minimum.at(self._root_prizes, pairs.job, costs)

    def search(self, packing: Packing, alarm: Array) -> Packed:
        answer, node = np.empty(len(self._root_prizes), np.int32), self._node._replace(alarm=alarm)
        cost, complete, bound, work = _search(
            self._items, node, self._prizes, self._root_prizes, packing, answer
        )
        return Packed(answer if cost < np.inf else None, cost, complete, bound, work)
