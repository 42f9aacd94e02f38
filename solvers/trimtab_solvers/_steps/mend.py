"""The first step under rules: place the jobs that need a machine, and mend what is broken.

Finding any legal assignment is NP-hard, so answers are ranked: jobs placed, then rules mended.
What this step achieves becomes the rules for the later ones, which balance.
"""

import itertools
from typing import NamedTuple

import numpy as np

from .._bounds.makespan import least_times, speed_weights
from .._model.arrays import (
    NOWHERE,
    Array,
    Model,
    homes,
    misplaced_count,
    misplaced_jobs,
    stuck_jobs,
    total_price,
    with_jobs,
)
from .._model.capacity import SUM
from .._model.clock import Clock
from .._model.grain import common_step
from .._model.numerics import FIT, TINY
from .._model.pairs import option_total
from .._model.rules import Rules, allowing, for_jobs, is_legal
from .._model.shape import time_ranges
from .._run import effort
from .._run.order import Ordering
from .._search.branch import Tree, nodes_for
from .._search.context import Context
from .._search.making_room import move_all, room_for
from .._search.mend import (
    Spending,
    empty_chain,
    in_need,
    move_by_chains,
    move_directly,
    take_places_of_bulkier,
)
from .._search.place import place_most
from .._search.placement import Placement, placement_of
from .._search.scarcity import bulk_of, most_room
from .._search.walks import Walk
from .priorities import Ranking
from .prospects import may_mend_more, may_place_more
from .squeeze_in import squeezed_in


class Mended(NamedTuple):
    """The problem that is left to balance.

    Its jobs are the `placed` ones. Those that left a machine for a selector or a drain have no
    home in it, so that they cannot go back; their moves are `paid` for already.
    """

    model: Model
    rules: Rules
    placed: Array | None = None
    first: Array | None = None
    paid: float = 0.0
    moves: int = 0
    # Whether no rule is left broken, and whether the budget is what left one so.
    legal: bool = True
    blocked: bool = False
    # Whether time ran out while room was still looked for.
    cut_short: bool = False


def _misplaced(model: Model, assignment: Array) -> Array:
    return np.logical_or(*misplaced_jobs(model, assignment))


class _Mending:
    """`at` is the assignment so far, and `spending` what is left of the budget and the effort."""

    def __init__(self, context: Context, harmless: float, budget: float) -> None:
        self._context, self._harmless, self._budget = context, float(harmless), budget
        self._model, self._rules = model, rules = context.model, context.rules
        self._home, self._bulk = homes(model), bulk_of(rules, len(model.jobs))
        self._least = least_times(model, context.weights)[0]
        self._runnable, self._seeds = np.isfinite(self._least), itertools.count()
        self._most_room, self._ejected = most_room(model, rules), effort.FIRST_EJECTED
        # Whether the last exact search ran to its end, so that more effort would be in vain.
        self.is_settled = False

    def _go_on_from(self, at: Placement, work: int) -> None:
        spent = total_price(self._model, np.where(at.machine_of < 0, self._home, at.machine_of))
        left = np.array([self._budget * FIT - spent])
        self.at, self.spending = at, Spending(left, np.array([work]), np.zeros(1, bool))

    def place_the_new(self, work: int) -> None:
        self._go_on_from(place_most(self._context, self._home, self._harmless), work)

    def _waiting(self) -> Array:
        """The longest first."""
        jobs = np.flatnonzero((self.at.machine_of < 0) & self._runnable)
        return jobs[np.argsort(-self._least[jobs], kind="stable")]

    def _offenders(self) -> Array:
        """First those that must all leave, the longest first; then the cheapest."""
        where = self.at.assignment
        placed = np.flatnonzero((where >= 0) & self._runnable)
        jobs = in_need(self._model, self.at.guard, where, placed)
        cost = np.where(_misplaced(self._model, where)[jobs], -1, self._model.jobs["cost"][jobs])
        return jobs[np.lexsort((-self._bulk[jobs], -self._least[jobs], cost))]

    def _directly(self, jobs: Array) -> None:
        if len(jobs):
            harmless = max(self._harmless, float(self.at.load.max()))
            move_directly(self.at, jobs, harmless, self.spending)

    def _by_chains(self, jobs: Array) -> int:
        """No chain helps a waiting job that needs more than is free in all."""
        if not (self._rules.active and len(jobs)):
            return 0
        (demand, room), at = self._rules.capacities, self.at
        free = np.maximum(room - at.guard.used[SUM], 0).sum(0)
        jobs = jobs[(at.machine_of[jobs] >= 0) | (demand[jobs] <= free).all(1)]
        chain = empty_chain(at, self._bulk, self._most_room, self._ejected, next(self._seeds))
        return move_by_chains(at, chain, jobs, self.spending, self._context.alarm)

    def _by_clearing(self) -> None:
        """For one waiting job, the cheapest way is worth a look at every machine."""
        waiting, at = self._waiting(), self.at
        if len(waiting) != 1 or at.transit.active or not self._rules.capacities.demand.size:
            return
        cost_step = common_step(self._model.jobs["cost"][self._home >= 0])
        room = room_for(at, int(waiting[0]), np.inf, cost_step)[0]
        if room and room.cost <= self.spending.budget[0]:
            self.spending.budget[0] -= move_all(at, room.jobs, room.targets)

    def search(self) -> None:
        failures = 0
        self._by_clearing()
        for _ in range(effort.MENDING_ROUNDS):
            self._directly(self._waiting())
            moved = self._by_chains(self._waiting())
            self._directly(self._offenders())
            offenders = self._offenders()
            moved += self._by_chains(offenders)
            failures = 0 if moved else failures + 1
            if failures == effort.MENDING_FAILURES or not (len(offenders) or len(self._waiting())):
                return
            if not moved:
                self._ejected = effort.more_ejected(self._ejected, len(self._home))

    def _reshuffle_the_new(self, rounds: int) -> None:
        """Let other new jobs wait instead, and keep that if fewer do in the end."""
        best, fewest = self.at.assignment, len(self._waiting())
        for _ in range(rounds):
            if not fewest or self._context.alarm[0] or self.spending.effort[0] < 0:
                break
            chain = empty_chain(
                self.at, self._bulk, self._most_room, self._ejected, next(self._seeds)
            )
            take_places_of_bulkier(self.at, chain, self._waiting(), self.spending)
            self._directly(self._waiting()[::-1].copy())
            self._by_chains(self._waiting()[::-1].copy())
            if len(self._waiting()) < fewest:
                best, fewest = self.at.assignment, len(self._waiting())
        self._go_on_from(placement_of(self._context, best), 0)

    def persist(self, clock: Clock) -> bool:
        """Search on with a growing effort while that might help. False if time ran out first."""
        context, self._context = self._context, self._context._replace(alarm=clock.alarm)
        is_bounded = self.is_settled or clock.deadline == np.inf
        for at in map(effort.Round, range(1) if is_bounded else itertools.count()):
            may_place = may_place_more(self.at, self._rules, self._waiting(), self._bulk)
            may_mend = may_mend_more(self.at, self._rules, self._offenders(), self._bulk)
            is_done = self.spending.blocked[0] or not (may_place or may_mend)
            if is_done or clock.expired:
                break
            self._ejected = effort.FIRST_EJECTED
            self._go_on_from(self.at, at.mending_work)
            self.search()
            if may_place:
                self._ejected = effort.FIRST_EJECTED
                self._go_on_from(self.at, at.mending_work)
                self._reshuffle_the_new(effort.MENDING_ROUNDS)
            if self._rules.capacities.demand.size:
                self.squeeze_the_rest(at.squeezing_steps(len(self._home)))
        self._context = context
        return bool(is_done or is_bounded)

    def _squeeze(self, jobs: Array, room: Array, steps: int) -> bool:
        """Whether a walk found room for these jobs, within the budget and with an order."""
        model, rules, where = self._model, self._rules, self.at.assignment
        walk = Walk(np.inf, np.inf, 0.0, steps, next(self._seeds))
        found = squeezed_in(self._context, where, jobs, room, walk)
        if found is None or not is_legal(allowing(rules, where), found):
            return False
        if rules.keep_running and not Ordering(model, rules, self._home).stops_none(found):
            return False
        if total_price(model, np.where(found < 0, self._home, found)) > self._budget * FIT:
            self.spending.blocked[0] = True
            return False
        self._go_on_from(placement_of(self._context, found), int(self.spending.effort[0]))
        return True

    def squeeze_the_rest(self, steps: int) -> None:
        """The jobs that wait, then those that must leave, and then the overfilled machines.

        Each kind is tried all at once, and failing that one by one, the smallest first.
        """
        demand, room = self._rules.capacities
        where = self.at.assignment
        movable = self._runnable & ~stuck_jobs(self._model)
        leaving = np.flatnonzero(_misplaced(self._model, where) & movable)
        for jobs in (self._waiting(), leaving):
            jobs, failures = jobs[np.argsort(self._bulk[jobs], kind="stable")], 0
            batches = (
                [jobs, *jobs[: effort.MENDING_ROUNDS, None]] if len(jobs) > 1 else jobs[:, None]
            )
            for batch in batches:
                used = self.at.guard.used[SUM]
                ceiling = np.maximum(room, used * FIT)
                new = batch[self.at.machine_of[batch] == NOWHERE]
                if (demand[new].sum(0) + used.sum(0) > ceiling.sum(0)).any():
                    continue
                if not self._squeeze(batch, ceiling, steps):
                    failures += 1
                elif len(batch) == len(jobs):
                    break
                if failures == effort.MENDING_FAILURES or self._context.alarm[0]:
                    break
        used = self.at.guard.used[SUM]
        if (used > room).any() and (used.sum(0) <= room.sum(0)).all():
            self._squeeze(leaving[:0], room, steps)

    def _exactly(
        self, jobs: Array, rules: Rules, leaving: Array, budget: float, nodes: int
    ) -> Placement | None:
        """Any assignment of these jobs within the rules, in which the `leaving` ones leave home."""
        model = with_jobs(self._model, home=np.where(leaving, NOWHERE, self._home))
        model = model._replace(jobs=model.jobs.take(jobs))
        least, most, _ = time_ranges(model)
        if np.isinf(least).any() or (leaving & stuck_jobs(self._model)).any():
            self.is_settled = True
            return None
        any_load = 2 * float(most.sum() + model.machines["base"].max()) + 1
        tree = Tree(
            Context(model, for_jobs(rules, jobs), speed_weights(model), self._context.alarm)
        )
        left = budget * FIT + TINY - self._model.jobs["cost"][leaving].sum()
        found, self.is_settled, *_ = tree.search(any_load, nodes_for(model, nodes), left, np.inf)
        if found is None:
            if budget < np.inf and self._exactly(jobs, rules, leaving, np.inf, nodes):
                self.spending.blocked[0] = True
            return None
        assignment = np.full(len(self._home), NOWHERE, np.int32)
        assignment[jobs] = found
        return placement_of(self._context, assignment)

    def put_the_highest_first(self, may_stop: bool, may_shift: bool) -> None:
        priority = self._model.jobs["priority"]
        if not (self._rules.active and len(self._waiting()) and priority.min() < priority.max()):
            return
        blocked, self.spending.effort[0] = self.spending.blocked[0], effort.MENDING_WORK
        # Where only the budget is in the way, a later plan can make room and stop no job.
        ranking = Ranking(self.at, self._bulk, may_stop and not blocked, self._budget)
        # Jobs that are lifted for a while could not be put back in a broken rule, or in any order.
        shift = (
            self._by_chains
            if may_shift and not (self.at.transit.active or self.is_broken())
            else None
        )
        ranking.settle(self._runnable, shift, self._context.alarm)
        self.spending.blocked[0] = blocked

    def is_broken(self) -> bool:
        where = self.at.assignment
        return misplaced_count(self._model, where) > 0 or not is_legal(self._rules, where)

    def try_harder(self) -> None:
        """Exact searches and walks that overfill, first briefly and then at length."""
        for nodes, steps in effort.mending_efforts(len(self._home)):
            if option_total(self._model) <= effort.SEARCHABLE_PAIRS:
                self.finish_exactly(nodes)
            if self._rules.capacities.demand.size:
                self.squeeze_the_rest(steps)
            if self.is_settled or not (len(self._waiting()) or self.is_broken()):
                return

    def finish_exactly(self, nodes: int) -> None:
        """Look for a way to place every job and mend every rule; else for the first alone."""
        every, leaving = np.flatnonzero(self._runnable), _misplaced(self._model, self._home)
        rules, found = self._rules, None
        if len(self._waiting()):
            found = self._exactly(every, rules, leaving, self._budget, nodes)
            if not found and (leaving.any() or not is_legal(rules, self._home)):
                eased, none = allowing(rules, self._home), np.zeros_like(leaving)
                if found := self._exactly(every, eased, none, self._budget, nodes):
                    self._go_on_from(found, effort.MENDING_WORK)
                    self.search()
                    return
        if not found and self.is_broken():
            placed = np.flatnonzero(self.at.machine_of >= 0)
            found = self._exactly(placed, rules, leaving, self._budget, nodes)
        if found:
            self._go_on_from(found, 0)


def mend(
    context: Context, harmless: float, budget: float | None, work: int, clock: Clock | None = None
) -> Mended:
    """A `budget` of None holds every running job where it is. See `Wish` for `harmless`.

    With a full solve's `work`, a running job may end with no machine, for a higher one's sake.
    Given a `clock`, it goes on past its fixed `work` while a job waits or a rule is broken.
    """
    model, rules, home = context.model, context.rules, homes(context.model)
    if not rules.active and not misplaced_count(model, home):
        return Mended(model, rules)
    mending = _Mending(context, harmless, budget or 0.0)
    mending.place_the_new(work)
    cut_short = False
    if budget is not None:
        mending.search()
        if rules.active and work >= effort.MENDING_WORK:
            mending.try_harder()
        if rules.active and clock:
            cut_short = not mending.persist(clock)
        if rules.keep_running and not Ordering(model, rules, home).stops_none(
            mending.at.assignment
        ):
            # The exact search knew of an order among more moves than the waves can try.
            mending.place_the_new(work)
            mending.search()
    is_whole = budget is not None and work >= effort.MENDING_WORK
    mending.put_the_highest_first(is_whole and not rules.keep_running, is_whole)
    where, legal = mending.at.assignment, not mending.is_broken()
    left, placed = (
        _misplaced(model, home) & (where != home) & (where >= 0),
        np.flatnonzero(where >= 0),
    )
    rest, complete = with_jobs(model, home=np.where(left, NOWHERE, home)), len(placed) == len(where)
    if not complete:
        rest, rules = rest._replace(jobs=rest.jobs.take(placed)), for_jobs(rules, placed)
    if not legal:
        rules = allowing(rules, where[placed])
    held_back = bool(mending.spending.blocked[0]) and not (legal and complete)
    blocked = not legal if budget is None else held_back
    paid = float(model.jobs["cost"][left].sum())
    return Mended(
        rest, rules, placed, where[placed], paid, int(left.sum()), legal, blocked, cut_short
    )
