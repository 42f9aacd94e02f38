"""Exact search, in the problem's own numbers, for the cheapest assignment within a limit.

It branches only on what is wrong: the longest job that has no machine or sits undecided on a
machine above the limit or against a rule. So big jobs are decided first and small ones priced by
the eviction bound, and a repair of a few moves is a shallow tree however many jobs there are.
"""

from typing import NamedTuple

import numpy as np

from .._bounds.makespan import least_times
from .._model.arrays import NOWHERE, Array, Model, homes, plain_jobs, stuck_jobs
from .._model.choices import option, option_count, times_on
from .._model.jit import helper, kernel
from .._model.numerics import DRIFT, NOISE, ROUNDING, add_exactly, sum_by
from .._model.rules import Guard, guard_of, is_legal, may_go, tell
from .context import Context
from .transit import transit_of
from .waves import ORDERED, UNDECIDED, order_exactly

_MOST_CELLS = 2_000_000
# A machine is compared with at most this many others, to see if it is a twin of one.
_MOST_KINDS = 64
# Among machines that waste as little, the tighter fit is tried first.
_TIGHTNESS = 0.001
# A node takes time in proportion to the machines. Counts of nodes are for this many.
_USUAL_MACHINES = 20
# What `_queue_to_decide` says in place of a queue.
_ALL_IS_WELL, _DEAD_END = -1, -2


class _Queues(NamedTuple):
    """Queue i is `job[first[i] : first[i + 1]]`, longest first; the last holds the new jobs."""

    first: Array
    job: Array
    time: Array
    # The least weighted time of each job, and whether it is just like the one before it.
    least_weighted: Array
    repeats: Array
    # From each position to the end of its queue: the time, and the least cost and cost per time.
    rest: Array
    cheapest: Array
    thriftiest: Array
    # The weight of each machine.
    weights: Array


class Outcome(NamedTuple):
    """If `complete`, every assignment within the limit but the one found costs `bound` or more."""

    assignment: Array | None
    complete: bool
    bound: float
    nodes: int


class _Question(NamedTuple):
    """Look for a cost below `ceiling` within `limit`, and stop at one of `goal` or less."""

    limit: float
    ceiling: float
    goal: float
    nodes: int
    # The weighted room that may go to waste, and the least time that could use any room.
    slack: float
    smallest: float
    # Whether machines that hold the like can stand in for each other.
    symmetric: bool


class _Path(NamedTuple):
    """The decisions down to the present node."""

    # For each queue, its first undecided job; for each machine, its decided load and a bound on
    # what its undecided jobs will cost.
    head: Array
    fixed: Array
    owed: Array
    # For each depth: the job's queue, its machine, and that machine's load before.
    source: Array
    taken: Array
    before: Array
    # For each depth: the cost and the slack so far, and each untried machine's bound and time.
    spent: Array
    slack: Array
    keys: Array
    times: Array
    kinds: Array
    # It holds the decided jobs.
    guard: Guard
    # Where no job may stop: where each runs now, and a guard that holds them there. Else empty.
    origin: Array
    at_origin: Guard


@helper
def _eviction(queues: _Queues, k: int, end: int, room: float) -> float:
    """A bound on the cost of cutting the queue from k on down to `room`.

    Even the longest jobs must leave in a certain number, and each costs at least the cheapest. And
    the time that leaves costs at least the lowest rate for it.
    """
    if k == end or queues.rest[k] <= room:
        return 0.0
    low, high = k + 1, end
    while low < high:
        middle = (low + high) >> 1
        if queues.rest[middle] <= room:
            high = middle
        else:
            low = middle + 1
    need = queues.rest[k] * (1 - ROUNDING) - room
    return max((low - k) * queues.cheapest[k], need * queues.thriftiest[k])


@kernel
def _summarise(model: Model, queues: _Queues) -> None:
    """Fill in what each queue holds from each position to its end."""
    for i in range(len(queues.first) - 1):
        rest, error, cheapest, thriftiest = 0.0, 0.0, np.inf, np.inf
        for k in range(queues.first[i + 1] - 1, queues.first[i] - 1, -1):
            cost = model.jobs[queues.job[k]].cost
            rest, error = add_exactly(rest, error, queues.time[k])
            cheapest = min(cheapest, cost)
            if queues.time[k] > 0:
                thriftiest = min(thriftiest, cost / queues.time[k] * (1 - DRIFT))
            queues.rest[k], queues.cheapest[k] = rest, cheapest
            queues.thriftiest[k] = thriftiest if thriftiest < np.inf else 0.0


@helper
def _reckon(queues: _Queues, path: _Path, i: int, limit: float) -> None:
    """Bring up to date what machine i's undecided jobs must cost. The last queue is no machine."""
    if i < len(path.fixed):
        path.owed[i] = _eviction(queues, path.head[i], queues.first[i + 1], limit - path.fixed[i])


@helper
def _bound(path: _Path, depth: int) -> float:
    """Summed afresh: taking a huge cost off a running sum would lose the small ones."""
    total = path.spent[depth]
    for owed in path.owed:
        total += owed
    return total


@helper
def _most_urgent(queues: _Queues, path: _Path, limit: float) -> int:
    """The queue whose first job is the longest of those that are in the way, if any is."""
    m, queue, longest = len(path.fixed), _ALL_IS_WELL, -1.0
    for i in range(m + 1):
        k = path.head[i]
        if k < queues.first[i + 1] and (i == m or path.fixed[i] + queues.rest[k] > limit):
            urgency = queues.weights[i] * queues.time[k] if i < m else queues.least_weighted[k]
            if urgency > longest:
                queue, longest = i, urgency
    return queue


@helper
def _in_breach(queues: _Queues, path: _Path) -> int:
    """A machine with an undecided job that cannot stay beside the others, if there is one."""
    m, culprit, stayed = len(path.fixed), _ALL_IS_WELL, 0
    for i in range(m):
        for j in queues.job[path.head[i] : queues.first[i + 1]]:
            if not may_go(path.guard, j, NOWHERE, i):
                culprit = i
                break
            tell(path.guard, j, NOWHERE, i)
            stayed += 1
        if culprit != _ALL_IS_WELL:
            break
    for i in range(m):
        for j in queues.job[path.head[i] : min(queues.first[i + 1], path.head[i] + stayed)]:
            tell(path.guard, j, i, NOWHERE)
            stayed -= 1
    return culprit


@helper
def _write_down(model: Model, queues: _Queues, path: _Path, depth: int, best: Array) -> None:
    """The assignment with the decided jobs on their machines, and the others at home."""
    for j in queues.job:
        best[j] = model.jobs[j].home
    for d in range(depth - 1, -1, -1):
        path.head[path.source[d]] -= 1
        best[queues.job[path.head[path.source[d]]]] = path.taken[d]
    for d in range(depth):
        path.head[path.source[d]] += 1


@kernel
def _try_to_order(model: Model, queues: _Queues, path: _Path, depth: int) -> tuple[int, int]:
    """As `order_exactly`, for the assignment in which each undecided job stays at home."""
    assignment = path.origin.copy()
    _write_down(model, queues, path, depth, assignment)
    moving = np.flatnonzero((assignment != path.origin) & (path.origin >= 0))
    return order_exactly(path.at_origin, moving, path.origin, assignment)


@helper
def _undecided(queues: _Queues, path: _Path, depth: int) -> int:
    """A machine that still has an undecided job, if possible one that takes jobs in."""
    for i in path.taken[:depth]:
        if path.head[i] < queues.first[i + 1]:
            return i
    for i in range(len(path.fixed)):
        if path.head[i] < queues.first[i + 1]:
            return i
    return _DEAD_END


@helper
def _are_twins(model: Model, queues: _Queues, path: _Path, a: int, b: int) -> bool:
    """Whether two machines have one speed, one decided load, and like undecided jobs."""
    left = queues.first[a + 1] - path.head[a]
    if path.fixed[a] != path.fixed[b] or left != queues.first[b + 1] - path.head[b]:
        return False
    if model.machines[a].speed != model.machines[b].speed:
        return False
    for k in range(left):
        one = model.jobs[queues.job[path.head[a] + k]]
        other = model.jobs[queues.job[path.head[b] + k]]
        if one.work != other.work or one.cost != other.cost:
            return False
    return True


@helper
def _waste(queues: _Queues, question: _Question, i: int, time: float, room: float) -> float:
    """The weighted time that a job takes on machine i, with the room left if nothing fits it."""
    return queues.weights[i] * (time + (room if room < question.smallest else 0.0))


@helper
def _rank_machines(
    model: Model, queues: _Queues, path: _Path, question: _Question, depth: int
) -> None:
    """Give each machine that this depth's job may take a bound on the cost of its branch."""
    m, q = len(path.fixed), path.source[depth]
    k = path.head[q] - 1
    j, base, kinds = queues.job[k], _bound(path, depth), 0
    for i in range(m):
        path.keys[depth, i] = np.inf
    # Of two jobs that are alike, the later takes no earlier machine.
    follows_its_like = q == m and queues.repeats[k] and depth > 0 and path.source[depth - 1] == m
    lowest = path.taken[depth - 1] if follows_its_like else 0
    for o in range(option_count(model, j)):
        i, time = option(model, j, o)
        room = question.limit - (path.fixed[i] + time)
        if room < 0 or i < lowest or not may_go(path.guard, j, NOWHERE, i):
            continue
        waste = _waste(queues, question, i, time, room) - queues.least_weighted[k]
        if time > 0 and waste > path.slack[depth]:
            continue
        if question.symmetric and i != q:
            twin = False
            for other in path.kinds[:kinds]:
                twin = twin or _are_twins(model, queues, path, i, other)
            if twin:
                continue
            if kinds < _MOST_KINDS:
                path.kinds[kinds], kinds = i, kinds + 1
        more = _eviction(queues, path.head[i], queues.first[i + 1], room) - path.owed[i]
        leaving = model.jobs[j].cost if q != i and q < m else 0.0
        path.keys[depth, i], path.times[depth, i] = base + more + leaving, time


@helper
def _next_machine(queues: _Queues, path: _Path, depth: int, limit: float) -> int:
    """The lowest bound first; among equals, the least waste and then the tightest fit."""
    choice, least, tie = NOWHERE, np.inf, np.inf
    for i in range(len(path.fixed)):
        key, time = path.keys[depth, i], path.times[depth, i]
        if key <= least and key < np.inf:
            rank = queues.weights[i] * (time + _TIGHTNESS * (limit - path.fixed[i] - time))
            if key < least or rank < tie:
                choice, least, tie = i, key, rank
    return choice


@helper
def _descend(model: Model, queues: _Queues, path: _Path, question: _Question, depth: int) -> None:
    """Put this depth's job on the machine that was chosen for it."""
    i, q = path.taken[depth], path.source[depth]
    k, time = path.head[q] - 1, path.times[depth, i]
    path.keys[depth, i], path.before[depth] = np.inf, path.fixed[i]
    path.fixed[i] += time
    tell(path.guard, queues.job[k], NOWHERE, i)
    _reckon(queues, path, i, question.limit)
    waste = (
        _waste(queues, question, i, time, question.limit - path.fixed[i]) - queues.least_weighted[k]
    )
    path.slack[depth + 1] = path.slack[depth] - (waste if time > 0 else 0.0)
    moves = q != i and q < len(path.fixed)
    path.spent[depth + 1] = path.spent[depth] + (model.jobs[queues.job[k]].cost if moves else 0.0)


@helper
def _queue_to_decide(queues: _Queues, path: _Path, limit: float) -> tuple[int, int]:
    """What is wrong if every undecided job stays at home, as the queue to branch on.

    Also returns the work that this took, in nodes.
    """
    q = _most_urgent(queues, path, limit)
    if q != _ALL_IS_WELL or not path.guard.active:
        return q, 0
    return _in_breach(queues, path), len(queues.job) // (len(path.fixed) + _USUAL_MACHINES)


@helper
def _take_back(queues: _Queues, path: _Path, limit: float, depth: int) -> None:
    """Take this depth's job off the machine that it was last tried on."""
    i = path.taken[depth]
    path.fixed[i] = path.before[depth]
    _reckon(queues, path, i, limit)
    tell(path.guard, queues.job[path.head[path.source[depth]] - 1], i, NOWHERE)


@kernel
def _search(
    model: Model, queues: _Queues, path: _Path, question: _Question, best: Array, alarm: Array
) -> tuple[bool, bool, float, int]:
    """Depth first, try each machine for each job in the way, while the cost can be low enough.

    Returns whether it left an assignment in `best`, and the rest of an `Outcome`.
    """
    limit, ceiling = question.limit, question.ceiling
    for i in range(len(path.fixed)):
        _reckon(queues, path, i, limit)
    path.spent[0], path.slack[0] = 0.0, question.slack
    if _bound(path, 0) >= ceiling:
        return False, True, _bound(path, 0), 0
    found, complete, pruned, depth, entering, visited = False, True, np.inf, 0, True, 0

    while depth >= 0:
        if entering:
            visited += 1
            if visited > question.nodes or alarm[0]:
                return found, False, 0.0, visited
            q, work = _queue_to_decide(queues, path, limit)
            visited += work
            if q == _ALL_IS_WELL and len(path.origin):
                outcome, steps = _try_to_order(model, queues, path, depth)
                visited, complete = visited + steps // 4, complete and outcome != UNDECIDED
                if outcome != ORDERED:
                    # Moving more jobs may make the room that these moves lack.
                    q = _undecided(queues, path, depth)
            if q == _ALL_IS_WELL:
                _write_down(model, queues, path, depth, best)
                found, cost = True, path.spent[depth]
                if cost <= question.goal:
                    return True, True, cost, visited
                ceiling, pruned = cost * (1 - NOISE), cost
            if q in (_ALL_IS_WELL, _DEAD_END):
                depth, entering = depth - 1, False
                continue
            if depth == len(path.source) - 1:
                return found, False, 0.0, visited
            path.source[depth] = q
            path.head[q] += 1
            _reckon(queues, path, q, limit)
            _rank_machines(model, queues, path, question, depth)
        else:
            _take_back(queues, path, limit, depth)

        i = _next_machine(queues, path, depth, limit)
        entering = i != NOWHERE and path.keys[depth, i] < ceiling
        if entering:
            path.taken[depth] = i
            _descend(model, queues, path, question, depth)
            depth += 1
        else:
            if i != NOWHERE:
                pruned = min(pruned, path.keys[depth, i])
            path.head[path.source[depth]] -= 1
            _reckon(queues, path, path.source[depth], limit)
            depth -= 1
    return found, complete, pruned, visited


def nodes_for(model: Model, nodes: int) -> int:
    """As many nodes as take this model the time that `nodes` take a usual one."""
    return nodes * _USUAL_MACHINES // max(_USUAL_MACHINES, len(model.machines))


class Tree:
    """The search over one model. With `from_scratch`, every move is free."""

    def __init__(self, context: Context, from_scratch: bool = False) -> None:
        model, rules, weights, self._alarm = context
        m, home, stuck = len(model.machines), homes(model), stuck_jobs(model)
        least, weighted, _ = least_times(model, weights)
        at_home = times_on(model, home)
        queue = np.where((home < 0) | from_scratch, m, home)
        time = np.where(queue == m, least, at_home)
        job = np.flatnonzero(~stuck)
        job = job[np.lexsort((-np.where(queue == m, weighted, time)[job], queue[job]))]
        first = np.searchsorted(queue[job], np.arange(m + 2))
        # A job on a cordoned machine has an option that its equals lack.
        alike = plain_jobs(model)[job] & ((home[job] < 0) | model.machines["open"][home[job]])
        # Rules tell apart the jobs and the machines that are alike in time.
        alike &= not rules.active
        work = model.jobs["work"][job]
        repeats = np.zeros(len(job), bool)
        repeats[1:] = alike[1:] & alike[:-1] & (work[1:] == work[:-1])
        rest, cheapest, thriftiest = np.empty((3, len(job)))
        self._queues = _Queues(
            first, job, time[job], weighted[job], repeats, rest, cheapest, thriftiest, weights
        )
        _summarise(model, self._queues)
        self._model, self._weights, self._home = model, weights, home
        self._fixed = sum_by(home[stuck], at_home[stuck], m) + model.machines["base"]
        self._work = float(weighted[job].sum() + (weights * self._fixed).sum())
        self._smallest = float(least[job].min(initial=np.inf))
        self._symmetric = bool(alike.all())
        self._rules, self._stuck = rules, np.where(stuck, home, NOWHERE).astype(np.int32)
        self._possible = is_legal(rules, self._stuck)
        self._transit = transit_of(rules, rules.origin)

    def search(
        self, limit: float, nodes: int, ceiling: float = np.inf, goal: float = 0.0
    ) -> Outcome:
        """The cheapest assignment that costs under `ceiling`, or any that costs at most `goal`."""
        slack = float(self._weights.sum()) * limit * (1 + DRIFT) - self._work
        if self._fixed.max() > limit or slack < 0 or not self._possible:
            return Outcome(None, True, np.inf, 0)
        best = self._home.copy()
        question = _Question(
            limit, float(ceiling), float(goal), nodes, slack, self._smallest, self._symmetric
        )
        found, complete, bound, visited = _search(
            self._model, self._queues, self._root(nodes), question, best, self._alarm
        )
        return Outcome(best if found else None, complete, bound, visited)

    def _root(self, nodes: int) -> _Path:
        m = len(self._fixed)
        depths = min(len(self._queues.job), _MOST_CELLS // m, nodes) + 1
        source, taken = np.empty((2, depths), np.int64)
        before, spent, slack = np.empty((3, depths))
        keys, times = np.empty((2, depths, m))
        head, kinds = self._queues.first[:-1].copy(), np.empty(_MOST_KINDS, np.int64)
        fixed, owed, guard = self._fixed.copy(), np.zeros(m), guard_of(self._rules, self._stuck)
        by_depth = source, taken, before, spent, slack, keys, times
        return _Path(
            head, fixed, owed, *by_depth, kinds, guard, self._transit.origin, self._transit.guard
        )
