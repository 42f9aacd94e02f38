"""Exact search, in the problem's own numbers, for the cheapest assignment within a limit.

It branches only on what is wrong: the longest job that has no machine or sits undecided on a
machine above the limit. So big jobs are decided first and small ones priced by the eviction
bound, and a repair of a few moves is a shallow tree however many jobs there are.
"""

from typing import NamedTuple

import numpy as np

from .._bounds.makespan import job_floors
from .._jit import helper, kernel
from .._model import Array, Model, homes, option, option_count, plain_jobs, stuck_jobs, times_on

_MOST_CELLS = 2_000_000


class _Queues(NamedTuple):
    """Queue i is `job[first[i] : first[i + 1]]`, longest first; the last holds the new jobs."""

    first: Array
    job: Array
    time: Array
    # The least weighted time of each job, and whether it is just like the one before it.
    floor: Array
    repeats: Array
    # From each position to the end of its queue: the time, and the least cost and cost per time.
    rest: Array
    cheapest: Array
    thriftiest: Array


class Outcome(NamedTuple):
    """If `complete`, every assignment within the limit but the one found costs `bound` or more."""

    assignment: Array | None
    complete: bool
    bound: float
    nodes: int


@helper
def _eviction(queues: _Queues, k: int, end: int, room: float) -> float:
    """A bound on the cost of cutting the queue from k on down to `room`."""
    if k == end or queues.rest[k] <= room:
        return 0.0
    low, high = k + 1, end
    while low < high:
        middle = (low + high) >> 1
        if queues.rest[middle] <= room:
            high = middle
        else:
            low = middle + 1
    return max((low - k) * queues.cheapest[k], (queues.rest[k] - room) * queues.thriftiest[k])


@kernel
def _summarise(model: Model, queues: _Queues) -> None:
    for i in range(len(queues.first) - 1):
        rest, cheapest, thriftiest = 0.0, np.inf, np.inf
        for k in range(queues.first[i + 1] - 1, queues.first[i] - 1, -1):
            cost = model.jobs[queues.job[k]].cost
            rest, cheapest = rest + queues.time[k], min(cheapest, cost)
            if queues.time[k] > 0:
                thriftiest = min(thriftiest, cost / queues.time[k] * (1 - 1e-9))
            queues.rest[k], queues.cheapest[k] = rest, cheapest
            queues.thriftiest[k] = thriftiest if thriftiest < np.inf else 0.0


@kernel
def _search(
    model: Model,
    weights: Array,
    queues: _Queues,
    fixed: Array,
    limit: float,
    ceiling: float,
    goal: float,
    slack: float,
    smallest: float,
    symmetric: bool,
    nodes: int,
    best: Array,
    alarm: Array,
) -> tuple[bool, bool, float, int]:
    """Look for a cost below `ceiling`. `slack` is the weighted room that may go to waste."""
    m, first = len(fixed), queues.first
    depths = min(len(queues.job), _MOST_CELLS // m) + 1
    head, owed = np.empty(m + 1, np.int64), np.zeros(m)
    # For each depth: the untried machines' keys, the choice made, and what to restore.
    keys, times = np.empty((depths, m)), np.empty((depths, m))
    source, taken = np.empty(depths, np.int64), np.empty(depths, np.int64)
    bounds, slacks, saved = np.zeros(depths), np.zeros(depths), np.zeros((depths, 3))
    head[m] = first[m]
    for i in range(m):
        head[i] = first[i]
        owed[i] = _eviction(queues, first[i], first[i + 1], limit - fixed[i])
        bounds[0] += owed[i]
    if bounds[0] >= ceiling or slack < 0:
        return False, True, bounds[0] if slack >= 0 else np.inf, 0
    slacks[0] = slack
    found, pruned, depth, entering, visited = False, np.inf, 0, True, 0

    while depth >= 0:
        if entering:
            visited += 1
            if visited > nodes or alarm[0]:
                return found, False, 0.0, visited
            q, longest = -1, -1.0
            for i in range(m + 1):
                k = head[i]
                if k < first[i + 1] and (i == m or fixed[i] + queues.rest[k] > limit):
                    urgency = weights[i] * queues.time[k] if i < m else queues.floor[k]
                    if urgency > longest:
                        q, longest = i, urgency
            if q < 0:
                found, cost = True, 0.0
                for k in range(len(queues.job)):
                    best[queues.job[k]] = model.jobs[queues.job[k]].home
                for i in range(m + 1):
                    head[i] = first[i]
                for d in range(depth):
                    j = queues.job[head[source[d]]]
                    head[source[d]] += 1
                    best[j] = taken[d]
                    if source[d] < m and taken[d] != source[d]:
                        cost += model.jobs[j].cost
                if cost <= goal:
                    return True, True, cost, visited
                ceiling, pruned = cost * (1 - 1e-10), cost
                depth, entering = depth - 1, False
                continue
            if depth == depths - 1:
                return found, False, 0.0, visited
            k = head[q]
            j = queues.job[k]
            source[depth], head[q] = q, k + 1
            leaving = 0.0
            if q < m:
                saved[depth, 0] = owed[q]
                owed[q] = _eviction(queues, k + 1, first[q + 1], limit - fixed[q])
                leaving = model.jobs[j].cost
            base = bounds[depth] + (owed[q] - saved[depth, 0] if q < m else 0.0)
            for i in range(m):
                keys[depth, i] = np.inf
            # Of two jobs that are alike, the later takes no earlier machine.
            lowest = 0
            if q == m and queues.repeats[k] and depth and source[depth - 1] == m:
                lowest = taken[depth - 1]
            for o in range(option_count(model, j)):
                i, time = option(model, j, o)
                room = limit - (fixed[i] + time)
                if room < 0 or i < lowest:
                    continue
                waste = weights[i] * (time + (room if room < smallest else 0.0)) - queues.floor[k]
                if time > 0 and waste > slacks[depth]:
                    continue
                key = base - owed[i] + _eviction(queues, head[i], first[i + 1], room)
                key += 0.0 if i == q else leaving
                if key >= ceiling:
                    pruned = min(pruned, key)
                    continue
                if symmetric and i != q and head[i] == first[i + 1]:
                    for twin in range(i):
                        if (
                            fixed[twin] == fixed[i]
                            and keys[depth, twin] < np.inf
                            and twin != q
                            and head[twin] == first[twin + 1]
                            and model.machines[twin].speed == model.machines[i].speed
                            and model.machines[twin].open
                        ):
                            key = np.inf
                keys[depth, i], times[depth, i] = key, time
        else:
            i = taken[depth]
            fixed[i], owed[i] = saved[depth, 1], saved[depth, 2]

        # The lowest bound first; among equals, the least waste and then the tightest fit.
        q, choice, least, tie = source[depth], -1, ceiling, np.inf
        for i in range(m):
            if keys[depth, i] <= least and keys[depth, i] < ceiling:
                time = times[depth, i]
                rank = weights[i] * (time + 1e-3 * (limit - fixed[i] - time))
                if keys[depth, i] < least or rank < tie:
                    choice, least, tie = i, keys[depth, i], rank
        if choice < 0:
            head[q] -= 1
            if q < m:
                owed[q] = saved[depth, 0]
            depth, entering = depth - 1, False
            continue
        i, time = choice, times[depth, choice]
        keys[depth, i], taken[depth] = np.inf, i
        saved[depth, 1], saved[depth, 2] = fixed[i], owed[i]
        fixed[i] += time
        room = limit - fixed[i]
        owed[i] = _eviction(queues, head[i], first[i + 1], room)
        waste = weights[i] * (time + (room if room < smallest else 0.0)) - queues.floor[head[q] - 1]
        bounds[depth + 1], slacks[depth + 1] = least, slacks[depth] - (waste if time > 0 else 0.0)
        depth, entering = depth + 1, True
    return found, True, pruned, visited


class Tree:
    """The search over one model. With `from_scratch`, every move is free."""

    def __init__(self, model: Model, weights: Array, from_scratch: bool = False) -> None:
        m, home, stuck = len(model.machines), homes(model), stuck_jobs(model)
        least, floor, _ = job_floors(model, weights)
        at_home = times_on(model, home)
        queue = np.where((home < 0) | from_scratch, m, home)
        time = np.where(queue == m, least, at_home)
        job = np.flatnonzero(~stuck)
        job = job[np.lexsort((-np.where(queue == m, floor, time)[job], queue[job]))]
        first = np.searchsorted(queue[job], np.arange(m + 2))
        # A job on a cordoned machine has an option that its equals lack.
        alike = plain_jobs(model)[job] & ((home[job] < 0) | model.machines["open"][home[job]])
        work = model.jobs["work"][job]
        repeats = np.zeros(len(job), bool)
        repeats[1:] = alike[1:] & alike[:-1] & (work[1:] == work[:-1])
        sums = (np.empty(len(job)) for _ in range(3))
        self._queues = _Queues(first, job, time[job], floor[job], repeats, *sums)
        _summarise(model, self._queues)
        self._model, self._weights, self._home = model, weights, home
        self._fixed = np.bincount(home[stuck], at_home[stuck], m) + model.machines["base"]
        self._work = float(floor[job].sum() + weights @ self._fixed)
        self._smallest = float(least[job].min(initial=np.inf))
        self._symmetric = bool(alike.all())

    def search(
        self, limit: float, nodes: int, alarm: Array, ceiling: float = np.inf, goal: float = 0.0
    ) -> Outcome:
        """The cheapest assignment that costs under `ceiling`, or any that costs at most `goal`."""
        if self._fixed.max() > limit:
            return Outcome(None, True, np.inf, 0)
        best = self._home.copy()
        slack = float(self._weights.sum()) * limit * (1 + 1e-12) - self._work
        found, complete, bound, visited = _search(
            self._model,
            self._weights,
            self._queues,
            self._fixed.copy(),
            limit,
            ceiling,
            goal,
            slack,
            self._smallest,
            self._symmetric,
            nodes,
            best,
            alarm,
        )
        return Outcome(best if found else None, complete, bound, visited)
