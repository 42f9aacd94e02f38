"""Branch and bound on the configuration bound, for few jobs to a machine.

Give each job a prize, and let each machine pack the most profitable jobs that fit, by a knapsack
table. The prizes less the profits bound the cost of any assignment, whatever the prizes are, so
only the rounding of their sum is given up; subgradient steps raise that bound towards the
configuration LP's. It sees that jobs do not split, which the assignment LP does not. The same
tables price each pair, which rules most of them out before any branching.
"""

from typing import NamedTuple

import numpy as np

from .._model.arrays import Array, Pairs
from .._model.jit import helper, kernel, wide
from .._model.numerics import DRIFT, NOISE, TINY

_DEEPEST = 500
# A table has some thousands of cells, so this share of one covers the error in a machine's room.
_CELL_MARGIN = 10_000 * NOISE
# Among pairs that are packed as often as not, a slight liking for those packed more often.
_LEANING = 0.001


class Filling(NamedTuple):
    """Small jobs that are priced by count, at `price` each, and not placed.

    If machine i loses its k longest, they take `kept[first[i] + k]`; the last of those is 0.
    """

    first: Array
    kept: Array
    price: float


class _Items(NamedTuple):
    """Machine i's pairs are those from first[i] to first[i + 1]."""

    first: Array
    job: Array
    time: Array
    cost: Array
    # The time in cells of the machine's table, rounded down, which only relaxes the knapsack.
    cells: Array
    cell: Array
    filling: Filling


class _Node(NamedTuple):
    alive: Array
    # For each job, its number of live pairs; for each machine, the room beside its sure jobs.
    options: Array
    room: Array
    # Scratch space for one machine's knapsack.
    items: Array
    table: Array
    back: Array


class Verdict(NamedTuple):
    """If `complete`, no assignment but the one found is within the cost asked."""

    assignment: Array | None
    cost: float
    complete: bool
    root_bound: float
    work: int


@helper
def _propagate(items: _Items, node: _Node, limits: Array) -> float:
    """Drop the pairs that no longer fit. Returns the cost of the sure jobs, or infinity."""
    for j in range(len(node.options)):
        node.options[j] = 0
    for p in range(len(items.job)):
        node.options[items.job[p]] += node.alive[p]
    while True:
        cost, changed = 0.0, False
        for i in range(len(limits)):
            room = limits[i]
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
    for w in range(min(cells, width)):
        after[w] = before[w]
    without, out = before[cells:width], after[cells:width]
    for w in range(len(out)):
        taken = before[w] + profit
        out[w] = taken if taken > without[w] else without[w]


@helper
def _displaced(filling: Filling, i: int, room: float, known: int) -> int:
    """How many of machine i's small jobs must leave to fit `room`, given that `known` must."""
    last = filling.first[i + 1] - filling.first[i] - 1
    while known < last and filling.kept[filling.first[i] + known] > room:
        known += 1
    return known


@helper
def _tabulate(items: _Items, node: _Node, i: int, prizes: Array, always: bool) -> tuple[int, int]:
    """List machine i's profitable jobs and fill its table; the width is 0 if they all fit."""
    count, total = 0, 0
    for p in range(items.first[i], items.first[i + 1]):
        if (
            node.alive[p]
            and node.options[items.job[p]] > 1
            and prizes[items.job[p]] > items.cost[p]
        ):
            node.items[count], count, total = p, count + 1, total + items.cells[p]
    width = int(node.room[i] / items.cell[i] + _CELL_MARGIN) + 1
    if total < width and not (always or items.filling.price):
        return count, 0
    # What is left when the jobs are packed has a worth too: it lets the small jobs stay.
    leaving = wide(0)
    for w in range(width - 1, -1, -1):
        if items.filling.price:
            room = node.room[i] - (width - 1 - w) * items.cell[i] * (1 - NOISE)
            leaving = _displaced(items.filling, i, room, leaving)
        node.table[0, w] = -leaving * items.filling.price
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
        count, width = _tabulate(items, node, i, prizes, i < 0)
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
        count, width = _tabulate(items, node, i, prizes, i >= 0)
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
        cost += items.filling.price * _displaced(items.filling, i, room, wide(0))
    return cost


@kernel
def _search(
    items: _Items,
    node: _Node,
    limits: Array,
    root_prizes: Array,
    most: float,
    step: float,
    gap: float,
    goal: float,
    allowance: int,
    answer: Array,
    alarm: Array,
) -> tuple[float, bool, float, int]:
    n, size = len(root_prizes), len(items.job)
    stack, stacked_prizes = np.empty((_DEEPEST, size), np.bool_), np.empty((_DEEPEST, n))
    prizes, best_prizes, missing, heading = np.empty(n), np.empty(n), np.empty(n), np.empty(n)
    packed, share, rise = np.empty(size, np.bool_), np.empty(size), np.empty(size)
    for p in range(size):
        stack[0, p] = True
    for j in range(n):
        stacked_prizes[0, j] = root_prizes[j]
    depth, work, found, root_bound, at_root = 1, 0, np.inf, -np.inf, True

    while depth:
        if work > allowance or alarm[0] or depth == _DEEPEST:
            return found, False, root_bound, work
        depth -= 1
        for p in range(size):
            node.alive[p], share[p] = stack[depth, p], 0.0
        sure = _propagate(items, node, limits)
        if sure > most:
            continue
        for j in range(n):
            prizes[j], heading[j] = stacked_prizes[depth, j], 0.0
        bound, stride, stalled, solved = -np.inf, 2.0, 0, False
        for turn in range(300 if at_root else 60):
            value, effort = _pack(items, node, prizes, packed, missing)
            value, work, stalled = value + sure, work + effort, stalled + 1
            if value > bound:
                bound, stalled = value, 0
                for j in range(n):
                    best_prizes[j] = prizes[j]
            wrong, length = 0.0, 0.0
            for j in range(n):
                heading[j] = missing[j] + 0.6 * heading[j]
                wrong, length = wrong + abs(missing[j]), length + heading[j] ** 2
            for p in range(size):
                share[p] += (packed[p] - share[p]) * max(0.05, 1 / (turn + 1))
            solved = wrong == 0
            if solved or bound > most or alarm[0] or work > allowance:
                break
            if stalled > (15 if at_root else 6):
                stride, stalled = stride * 0.7, 0
            move = stride * (most + 2 * step - value) / max(length, 1.0)
            for j in range(n):
                prizes[j] += move * heading[j]
        if at_root:
            root_bound, at_root = bound, False
            for j in range(n):
                root_prizes[j] = best_prizes[j]
        if bound > most:
            continue

        # Each job is packed once. That is an assignment, unless the cells hid an overload.
        cost = _cost_of(items, node, packed) + sure if solved else np.inf
        if cost <= most:
            for i in range(len(limits)):
                for p in range(items.first[i], items.first[i + 1]):
                    if packed[p] or (node.alive[p] and node.options[items.job[p]] == 1):
                        answer[items.job[p]] = i
            if cost <= goal:
                return cost, False, root_bound, work
            found, most = cost, min(cost * (1 - 2 * NOISE), cost - gap)
            if bound > most or cost <= value * (1 + NOISE):
                continue

        was_leaf = True
        for count in node.options:
            was_leaf &= count == 1
        _price_pairs(items, node, best_prizes, rise, missing)
        work += 6 * effort
        for p in range(size):
            j = items.job[p]
            if node.alive[p] and node.options[j] > 1 and bound + rise[p] + missing[j] > most:
                node.alive[p] = False
        if _propagate(items, node, limits) > most or was_leaf:
            continue
        pick, score = -1, -1.0
        for i in range(len(limits)):
            for p in range(items.first[i], items.first[i + 1]):
                if node.alive[p] and node.options[items.job[p]] > 1:
                    doubt = min(share[p], 1 - share[p]) + _LEANING * share[p]
                    if doubt * items.time[p] / limits[i] > score:
                        pick, score = p, doubt * items.time[p] / limits[i]
        # Without the pair, and on top of that with it.
        for taking in range(2 if pick >= 0 else 1):
            for p in range(size):
                rival = pick >= 0 and items.job[p] == items.job[pick] and (p == pick) != taking
                stack[depth, p] = node.alive[p] and not rival
            for j in range(n):
                stacked_prizes[depth, j] = best_prizes[j]
            depth += 1
    return found, True, root_bound, work


class Knapsacks:
    """The search over these pairs, with machine i's load at most `limits[i]`.

    `steps` are the steps that loads come in, if any; the tables are exact where they are few.
    """

    def __init__(
        self,
        jobs: int,
        pairs: Pairs,
        costs: Array,
        limits: Array,
        steps: Array | None,
        filling: Filling | None = None,
    ) -> None:
        m = len(limits)
        order = np.argsort(pairs.machine, kind="stable")
        machine, time = pairs.machine[order], pairs.time[order]
        first = np.searchsorted(machine, np.arange(m + 1))
        self._limits = limits = np.maximum(limits, TINY)
        cell = limits / (1024 if filling else min(2048, 64 + 64 * jobs // m))
        filling = filling or Filling(np.arange(m + 1), np.zeros(m), 0.0)
        if steps is not None:
            cell = np.where(steps * 3 >= cell, steps, cell)
        # A time past the limit never fits, and its quotient could overflow.
        cells = (np.minimum(time, 2 * limits[machine]) / cell[machine] * (1 + DRIFT)).astype(int)
        self._items = _Items(
            first, pairs.job[order].astype(np.int64), time, costs[order], cells, cell, filling
        )
        longest, width = int(np.diff(first).max()) + 1, int((limits / cell).max()) + 3
        self._node = _Node(
            np.empty(len(time), bool),
            np.empty(jobs, np.int64),
            np.empty(m),
            np.empty(longest, np.int64),
            np.empty((longest, width)),
            np.empty((2, width)),
        )
        self._prizes = np.full(jobs, costs.max(initial=0))
        np.minimum.at(self._prizes, pairs.job, costs)

    def search(
        self, most: float, step: float, gap: float, goal: float, work: int, alarm: Array
    ) -> Verdict:
        """The cheapest assignment that costs at most `most`, or any that costs at most `goal`.

        `step` is the scale of a difference in cost that matters. An assignment counts as cheaper
        than another only by `gap` or more. `work` is in table cells.
        """
        answer = np.empty(len(self._prizes), np.int32)
        cost, complete, bound, done = _search(
            self._items,
            self._node,
            self._limits,
            self._prizes,
            most,
            step,
            gap,
            goal,
            work,
            answer,
            alarm,
        )
        return Verdict(answer if cost < np.inf else None, cost, complete, bound, done)
