"""The layered graph of A_UN, which also lists A_ID's multisets, built only as far as it is needed.

There is a layer for each machine. A node says how many large jobs of each class are still to be
placed, and an edge is the *configuration* that the machine takes: a count for each class. The graph
is walked depth first, one count at a time, and a path is left once its cost and a bound on the rest
pass a ceiling. Raising the ceiling step by step visits the cheapest paths first.
"""

from typing import NamedTuple

import numpy as np

from .._model.arrays import Array
from .._model.jit import helper, kernel
from .._model.numerics import DRIFT, ROUNDING, round_up

# The nodes that are remembered, so that no node is searched again at a higher cost.
_MEMORY = 1_048_573
_CHECK_ALARM_EVERY = 4096


class Layers(NamedTuple):
    """The rounded problem, with the machines in the order of their layers."""

    # Each class's size, falling, and its number of jobs.
    size: Array
    total: Array
    # Each machine's room, in work; whether it takes jobs in; and its own jobs of each class.
    room: Array
    is_open: Array
    own: Array
    # Losing its k cheapest jobs of class c costs machine i `loss[first[i, c] + k]`.
    first: Array
    loss: Array
    # From `first_small[i]` on: running sums over its small jobs, the cheapest to lose first.
    first_small: Array
    small_work: Array
    small_cost: Array
    # The step that costs come in, or 0.
    step: float


class Outlook(NamedTuple):
    """What is known of the layers that are still to come, whatever the path so far."""

    # For machine i's own jobs from class c on, the small ones too: their work, and the least cost
    # for a unit of it.
    work: Array
    rate: Array
    # Each machine's eviction bound.
    least: Array
    # Over the machines after i: those bounds, their room, and their own jobs of each class.
    least_after: Array
    room_after: Array
    own_after: Array
    # What it adds to those bounds, at least, if one of them takes in a job of class c.
    entry: Array
    # The least cost of a job of each class.
    cheapest: Array


class _Path(NamedTuple):
    """The decisions so far. The arrays by position have a row a machine and a column a class."""

    # The jobs of each class that no machine has taken yet.
    left: Array
    # By position: the count taken, and how many counts were tried.
    taken: Array
    tried: Array
    # By position, before it is decided: the machine's free room and its cost; the work passed on;
    # what later machines pay for the jobs taken from them; and to take in one that is passed on.
    room: Array
    paid: Array
    passed: Array
    owed: Array
    entry: Array
    # The cost of the machines before each.
    spent: Array
    # What one job of each class adds to a node's number; empty if the numbers would overflow.
    place_value: Array
    seen: Array
    seen_cost: Array


class Found(NamedTuple):
    """If `complete` and there are no `configurations`, every path costs `bound` or more."""

    configurations: Array | None
    complete: bool
    bound: float
    nodes: int


@helper
def _small_loss(layers: Layers, i: int, room: float) -> float:
    """The least cost of cutting machine i's small jobs down to `room`, the last one in part."""
    low, high = layers.first_small[i], layers.first_small[i + 1] - 1
    work, cost = layers.small_work, layers.small_cost
    need = work[high] * (1 - ROUNDING) - room
    if need <= 0:
        return 0.0
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if work[middle] < need else (low, middle)
    return cost[low] + (cost[high] - cost[low]) * ((need - work[low]) / (work[high] - work[low]))


@kernel
def configuration_costs(layers: Layers, configurations: Array) -> Array:
    """What each machine pays for the jobs that it loses under each; infinite if they do not fit."""
    costs = np.empty((len(layers.room), len(configurations)))
    for i in range(len(layers.room)):
        for k, counts in enumerate(configurations):
            room, cost, takes_jobs = layers.room[i], 0.0, False
            for c, count in enumerate(counts):
                room = room - count * layers.size[c]
                takes_jobs = takes_jobs or count > layers.own[i, c]
                cost += layers.loss[layers.first[i, c] + max(0, layers.own[i, c] - count)]
            fits = room >= 0 and (layers.is_open[i] or not takes_jobs)
            costs[i, k] = (
                round_up(cost + _small_loss(layers, i, room), layers.step) if fits else np.inf
            )
    return costs


@helper
def _next_count(layers: Layers, outlook: Outlook, path: _Path, i: int, c: int) -> int:
    """The next count of class c to try on machine i, or -1.

    First comes the one that leaves later machines just their own, then lower ones, then higher.
    """
    most = int(min(path.left[c], path.room[i, c] / layers.size[c]))
    if not layers.is_open[i]:
        most = min(most, layers.own[i, c])
    natural = max(0, min(most, path.left[c] - outlook.own_after[i, c]))
    turn, path.tried[i, c] = path.tried[i, c], path.tried[i, c] + 1
    if turn <= natural:
        return natural - turn
    return turn if turn <= most else -1


@helper
def _decide(layers: Layers, outlook: Outlook, path: _Path, i: int, c: int, count: int) -> float:
    """Give machine i so many jobs of class c. Returns a bound on the cost of any such path."""
    path.taken[i, c], left = count, path.left[c] - count
    lost, surplus = max(0, layers.own[i, c] - count), left - outlook.own_after[i, c]
    path.room[i, c + 1] = max(0.0, path.room[i, c] - count * layers.size[c])
    path.paid[i, c + 1] = path.paid[i, c] + layers.loss[layers.first[i, c] + lost]
    path.passed[i, c + 1] = path.passed[i, c] + left * layers.size[c]
    path.owed[i, c + 1] = path.owed[i, c] + max(0, -surplus) * outlook.cheapest[c]
    path.entry[i, c + 1] = max(path.entry[i, c], outlook.entry[i, c] if surplus > 0 else 0.0)
    if path.passed[i, c + 1] > outlook.room_after[i]:
        return np.inf
    need = max(0.0, outlook.work[i, c + 1] - path.room[i, c + 1])
    here = round_up(path.paid[i, c + 1] + need * outlook.rate[i, c + 1], layers.step)
    return path.spent[i] + max(here, outlook.least[i]) + _later_cost(outlook, path, i, c + 1)


@helper
def _later_cost(outlook: Outlook, path: _Path, i: int, c: int) -> float:
    return max(path.owed[i, c], outlook.least_after[i] + path.entry[i, c])


@helper
def _could_take_more(layers: Layers, outlook: Outlook, path: _Path, i: int) -> bool:
    """Whether a job that is passed on fits here for nothing, which would be no worse."""
    free = path.room[i, -1] - layers.small_work[layers.first_small[i + 1] - 1]
    for c, size in enumerate(layers.size):
        if layers.is_open[i] and size <= free and path.left[c] > outlook.own_after[i, c]:
            return True
    return False


@helper
def _is_new(path: _Path, i: int) -> bool:
    """Whether this node of layer i was not yet reached as cheaply. If so, it is remembered."""
    if not len(path.place_value):
        return True
    node = i
    for c, value in enumerate(path.place_value):
        node += path.left[c] * value
    slot = node % len(path.seen)
    if path.seen[slot] == node and path.seen_cost[slot] <= path.spent[i]:
        return False
    path.seen[slot], path.seen_cost[slot] = node, path.spent[i]
    return True


@kernel
def _search(
    layers: Layers, outlook: Outlook, path: _Path, ceiling: float, nodes: int, alarm: Array
) -> tuple[bool, bool, float, int]:
    """Find configurations for all the machines that cost at most `ceiling`, in `path.taken`.

    Returns whether it did, and the rest of a `Found`.
    """
    m, classes = layers.own.shape
    i, c, forward, pruned = 0, 0, True, np.inf
    for visited in range(nodes):
        if visited % _CHECK_ALARM_EVERY == 0 and alarm[0]:
            break
        if i < 0:
            return False, True, pruned, visited
        if c == classes and forward:
            # The machine has all its large jobs, and keeps the small ones that fit.
            here = round_up(path.paid[i, c] + _small_loss(layers, i, path.room[i, c]), layers.step)
            path.spent[i + 1] = path.spent[i] + max(here, outlook.least[i])
            bound = path.spent[i + 1] + _later_cost(outlook, path, i, c)
            if bound > ceiling:
                pruned = min(pruned, bound)
            elif i + 1 == m:
                return True, True, bound, visited
            elif not _could_take_more(layers, outlook, path, i) and _is_new(path, i + 1):
                i, c = i + 1, 0
                continue
        elif c < classes:
            if forward:
                path.tried[i, c] = 0
            else:
                path.left[c] += path.taken[i, c]
            count = _next_count(layers, outlook, path, i, c)
            if count >= 0:
                bound = _decide(layers, outlook, path, i, c, count)
                path.left[c] -= count
                forward = bound <= ceiling and bound < np.inf
                if forward:
                    c += 1
                else:
                    pruned = min(pruned, bound)
                continue
        forward = False
        i, c = (i, c - 1) if c else (i - 1, classes)
    return False, False, 0.0, nodes


def _after(values: Array) -> Array:
    """For each machine, the sum over those after it."""
    sums = np.zeros_like(values)
    sums[:-1] = np.cumsum(values[:0:-1], 0)[::-1]
    return sums


def outlook_of(layers: Layers, least: Array) -> Outlook:
    """`least` must bound what each machine's own jobs cost.

    The work that a machine must shed costs at least its lowest rate. That also bounds what it pays
    to take in one more job.
    """
    size, own, first_small = layers.size, layers.own, layers.first_small
    cheapest = np.where(own > 0, layers.loss[layers.first + (own > 0)], np.inf)
    has_small = np.diff(first_small) > 1
    best_small = first_small[:-1] + has_small
    with np.errstate(all="ignore"):
        small_rate = np.where(
            has_small, layers.small_cost[best_small] / layers.small_work[best_small], np.inf
        )
        rates = np.column_stack((cheapest / size, small_rate))
    rate = np.minimum.accumulate(rates[:, ::-1], 1)[:, ::-1] * (1 - DRIFT)
    rate[np.isinf(rate)] = 0
    works = np.column_stack((own * size, layers.small_work[first_small[1:] - 1]))
    work = np.cumsum(works[:, ::-1], 1)[:, ::-1] * (1 - DRIFT)

    with np.errstate(over="ignore"):
        to_clear = np.maximum(work[:, :1] + size - layers.room[:, None], 0) * rate[:, :1]
    extra = np.maximum(np.vectorize(round_up, "d")(to_clear, layers.step) - least[:, None], 0)
    extra[(size > layers.room[:, None]) | ~layers.is_open[:, None]] = np.inf
    entry = np.full(extra.shape, np.inf)
    entry[:-1] = np.minimum.accumulate(extra[:0:-1], 0)[::-1]
    least_cost = np.nan_to_num(cheapest.min(0), posinf=0.0)
    after = _after(least), _after(layers.room) * (1 + DRIFT), _after(own)
    return Outlook(
        np.ascontiguousarray(work), np.ascontiguousarray(rate), least, *after, entry, least_cost
    )


def path_within(
    layers: Layers, outlook: Outlook, ceiling: float, nodes: int, alarm: Array
) -> Found:
    """Any path that costs at most `ceiling`."""
    m, classes = layers.own.shape
    taken, tried = np.zeros((2, m, classes), np.int64)
    room, paid, passed, owed, entry = np.zeros((5, m, classes + 1))
    room[:, 0] = layers.room
    place_value = np.cumprod([m + 1.0, *(layers.total + 1)])
    if place_value[-1] < 2**62:
        place_value = np.cumprod([m + 1, *(layers.total + 1)])[:-1]
    else:
        place_value = np.zeros(0, np.int64)
    slots = min(_MEMORY, nodes // (classes + 1) + 1)
    by_position = taken, tried, room, paid, passed, owed, entry
    memory = place_value, np.zeros(slots, np.int64), np.zeros(slots)
    path = _Path(layers.total.copy(), *by_position, np.zeros(m + 1), *memory)
    found, complete, bound, visited = _search(layers, outlook, path, float(ceiling), nodes, alarm)
    return Found(taken if found else None, complete, bound, visited)
