"""Spending a migration budget that does not reach the cap.

The lowest makespan comes first. What is left goes on moves that the cap needs anyway, since many
machines may be tied at the top, and then no budget below their number lowers the makespan at all.
"""

import heapq
from collections import defaultdict

import numpy as np

from .._model.arrays import NO_JOB, Array
from .._model.choices import loads_of, times_on
from .._model.numerics import FIT
from .._model.rules import guard_of
from .._run.progress import Plan, credit
from .._run.run import Run
from .._search.branch import Tree
from .._search.mend import in_need
from .._search.placement import placement_of
from .._search.single_move import useful_move
from .greedy import greedy_plan, shifted
from .peak_budget import spend_on_peaks
from .polish import NODES, SMALL, lower_for, offer_polished

# The search for the lowest makespan ends when it is known to this share.
_NEAR = 0.0001
_LONGEST_CHAIN = 50
_MOST_SINGLE_MOVES = 32


def _lower_makespan(run: Run) -> None:
    """Find the lowest makespan that the migration budget buys."""
    low, high = run.cap, run.lowest_for(run.budget).makespan
    for _ in range(30):
        if high <= low * (1 + _NEAR) or run.clock.expired:
            break
        limit = run.limit_at((low + high) / 2)
        if run.eviction_bound(limit) <= run.budget * FIT:
            run.offer(greedy_plan(run, limit), "repair")
        reached = run.lowest_for(run.budget).makespan
        low, high = (low, reached) if reached <= limit else ((low + high) / 2, min(high, reached))
    plan = run.lowest_for(run.budget)
    steps = min(500 * len(run.home), 200_000)
    lowered = lower_for(run, run.model, plan.assignment, run.budget, steps)
    plan = run.offer(lowered, *credit(plan, lowered, "tighten"))
    offer_polished(run, plan, limit := max(plan.makespan * FIT, run.cap))
    if len(run.home) <= SMALL:
        # The budget may have paid for more than that makespan needs.
        ceiling = run.lowest_for(run.budget).cost / FIT
        if (cheaper := Tree(run.context).search(limit, NODES, ceiling).assignment) is not None:
            run.offer(cheaper, "exact")


class _Instalment:
    """The part of the way from `start` to `target` that a budget pays for."""

    def __init__(self, run: Run, start: Array, target: Array, limit: float) -> None:
        self.assignment, self._target, self._limit = start.copy(), target, limit
        self._load = loads_of(run.model, start)
        self._here, self._there = times_on(run.model, start), times_on(run.model, target)
        cost, home = run.model.jobs["cost"], run.home
        self._extra = cost * (home >= 0) * ((start == home).astype(int) - (target == home))
        self._left = run.budget * FIT - run.measure(start).cost
        moving = np.flatnonzero(start != target)
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            thrift = np.nan_to_num(self._extra[moving] / self._here[moving])
        # Each machine's jobs that are to leave, the most relief for the cost last.
        self._leaving: dict[int, list[int]] = defaultdict(list)
        for j in moving[np.argsort(-thrift, kind="stable")].tolist():
            self._leaving[int(start[j])].append(j)

    def _chain(self, first: int) -> tuple[list[int], dict[int, float]] | None:
        """A move, those that make room for it, and the loads that they leave."""
        chain: list[int] = []
        loads: dict[int, float] = {}
        j = first
        while len(chain) < _LONGEST_CHAIN:
            chain.append(j)
            for i, change in (
                (self.assignment[j], -self._here[j]),
                (self._target[j], self._there[j]),
            ):
                loads[int(i)] = loads.get(int(i), self._load[i]) + change
            worse = [i for i, load in loads.items() if load > max(self._limit, self._load[i])]
            if not worse:
                return chain, loads
            j = next((k for k in self._leaving[worse[0]][::-1] if k not in chain), NO_JOB)
            if j == NO_JOB:
                break
        return None

    def _relieve(self, i: int) -> list[int]:
        """Make one chain of moves off machine i. Returns the machines whose loads changed."""
        for first in self._leaving[i][: -_LONGEST_CHAIN - 1 : -1]:
            if self._extra[first] > self._left or not (found := self._chain(first)):
                continue
            chain, loads = found
            if (extra := self._extra[chain].sum()) <= self._left and loads[i] < self._load[i]:
                self._left -= extra
                for j in chain:
                    own = self._leaving[int(self.assignment[j])]
                    if own[-1] == j:
                        own.pop()
                    else:
                        own.remove(j)
                    self.assignment[j] = self._target[j]
                self._load[list(loads)] = list(loads.values())
                return list(loads)
        return []

    def pay(self) -> Array:
        """The busiest machine first."""
        heap = [(-self._load[i], i) for i in list(self._leaving)]
        heapq.heapify(heap)
        while heap and -heap[0][0] > self._limit:
            load, i = heapq.heappop(heap)
            if -load != self._load[i]:
                continue  # The machine has a later entry.
            for changed in self._relieve(i):
                heapq.heappush(heap, (-self._load[changed], changed))
        return self.assignment


def _instalment(run: Run, start: Array, target: Array, limit: float) -> Plan:
    """`start` must keep the rules. A move that needs an unpaid one to keep them is left out."""
    assignment = _Instalment(run, start, target, limit).pay()
    while (plan := run.measure(assignment, "repair")).makespan == np.inf and (
        assignment != start
    ).any():
        guard, moved = guard_of(run.rules, assignment), np.flatnonzero(assignment != start)
        back = in_need(run.model, guard, assignment, moved)
        back = back if len(back) else moved
        assignment[back] = start[back]
    return plan


def _single_moves(run: Run, plan: Plan, limit: float) -> Plan:
    for _ in range(_MOST_SINGLE_MOVES):
        at = placement_of(run.context, plan.assignment)
        busiest_first, left = np.argsort(-at.load, kind="stable"), run.budget * FIT - plan.cost
        j, i, _ = useful_move(at, busiest_first, limit, left)
        if j == NO_JOB or run.clock.expired:
            break
        (assignment := at.assignment)[j] = i
        if (further := run.measure(assignment, "repair")).makespan == np.inf:
            break
        plan = further
    return plan


def spend_budget(run: Run) -> Plan:
    """The lowest makespan found within the budget, and as much nearer the cap as the rest buys."""
    if run.has_peaks:
        return spend_on_peaks(run)
    _lower_makespan(run)
    lowest, limit = run.lowest_for(run.budget), run.aim if run.whole else run.cap
    if lowest.makespan <= limit:
        return lowest
    known = run.progress.cheapest_within(limit)
    target = known.assignment if known else greedy_plan(run, limit)
    # New jobs go straight to their targets, if the rules let them.
    start = np.where(run.home < 0, target, run.progress.first)
    if run.measure(start).makespan == np.inf:
        start = run.progress.first
    plan = _instalment(run, start, target, limit)
    if plan.makespan > lowest.makespan * FIT or plan.cost > run.budget * FIT:
        plan = _instalment(run, lowest.assignment, shifted(run, lowest.assignment, limit), limit)
    if plan.makespan > lowest.makespan * FIT or plan.cost > run.budget * FIT:
        plan = lowest
    return plan if plan.moves else _single_moves(run, plan, limit)
