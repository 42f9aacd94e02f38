"""One delta, applied to a live schedule and not yet planned: what it leaves to do and to prove."""

import copy
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from .._model.arrays import NOWHERE, Array, Model
from .._model.numerics import FIT
from .._model.rule_counts import LOOSENED
from .._model.types import Algorithm, Options, balances_of
from .._run.heights import worst_ratio
from .._run.progress import LowerBound, Progress
from .._steps.start import Question, Terms
from .backlog import NONE, Aims, Backlog, Made, Stall, is_many
from .batch import Batch
from .decision import Decision
from .news import news_in
from .packed import Packed
from .peaks import LivePeaks
from .proven import MAKESPAN
from .reproving import Height, caps_before_wear, prove_by_first_bounds, prove_by_zones
from .room import fits_in_all, with_new_room
from .snapshot import Snapshot, question_of, snapshot_of
from .state import Jobs, LiveState, Machines
from .totals import KNOWN, REASONS, survey

_EARLIER = "an earlier proof"
_NO_MARKS = np.zeros(0, bool)


class Forced(NamedTuple):
    """The jobs that could not stay, and their machines; NOWHERE for one that is gone."""

    slots: Array
    machines: Array

    def among(self, slots: Array, model: Model) -> tuple[Array, Array]:
        """For a model of these sorted slots, the cost and the machine of each forced move."""
        own = np.isin(self.slots, slots)
        at = np.searchsorted(slots, self.slots[own])
        costs, machines = np.zeros(len(slots)), np.full(len(slots), NOWHERE)
        costs[at], machines[at] = model.jobs["cost"][at], self.machines[own]
        return costs, machines


_NOT_FORCED = Forced(NONE, NONE)


class PendingDelta:
    """Making one changes the state.

    `homeless` has the jobs to place now, and `waiting` those that are not worth a try. If there is
    just one to place, `target` is its best machine, and `target_load` the load with it there.
    """

    def __init__(
        self, state: LiveState, backlog: Backlog, batch: Batch, jobs: Jobs, packed: Packed | None
    ) -> None:
        machines, jobs = batch.machines, news_in(state, jobs)
        self.warnings: list[str] = []
        self.state, self.backlog, self.changed = state, backlog, jobs.slots
        self.is_empty, self.changes_machines = batch.is_empty, machines is not None
        self.has_news = machines is not None or len(jobs.slots) > 0
        # A cluster may stay full for weeks, and a small delta must not then take all its time.
        self._is_major = self.is_empty or machines is not None or is_many(state, len(jobs.slots))
        self._keep_running = self.is_held = self.owes_a_search = False
        self._stall = None if self.is_empty or machines else backlog.stall
        self._jobs, loosened = jobs, int(state.rules.events[LOOSENED])
        # A row for each job that has no machine: its slot, and the one it was forced off.
        lost, self._old = state.change(machines, jobs)
        self._affects_all = machines is not None or state.rules.events[LOOSENED] != loosened
        self.packed = packed and self._worn(packed, machines)
        homeless = lost[:, 0].copy() if len(lost) else NONE
        self.forced, self._was_on = _NOT_FORCED, NONE
        if len(homeless):
            slots, self._was_on = lost[lost[:, 1] >= 0].T
            is_there = state.present[self._was_on]
            self.forced = Forced(slots, np.where(is_there, self._was_on, NOWHERE))
        self.waiting, self.search_is_due = backlog.waiting, False
        if len(backlog.waiting) or state.rules.broken:
            homeless = self._wake(homeless, machines, jobs)
        elif state.rules.guard.active:
            self.search_is_due = self._is_due(machines)
        self._survey(homeless)

    def _worn(self, packed: Packed, machines: Machines | None) -> Packed:
        only_adds = not self._affects_all and bool((self._old["home"] == NOWHERE).all())
        changed = NONE if machines is None else machines.slots[machines.records["present"]]
        bounds = packed.bounds.after(self.changed, changed, only_adds)
        return packed._replace(bounds=bounds, deltas=packed.deltas + 1)

    def homes_changed(self) -> Array:
        """The machines that the changed jobs were on, or are."""
        return np.concatenate((self._old["home"], self.state.homes[self.changed]))

    def sent_back(self) -> Array:
        """The jobs that the delta says are on other machines than was thought."""
        was, now = self._old["home"][: len(self.changed)], self.state.homes[self.changed]
        return self.changed[(was >= 0) & (now >= 0) & (was != now)]

    def price_bound(self) -> float:
        return self.packed.bounds.lower(self.state, self.homeless) if self.packed else 0.0

    def goes_on_packing(self, options: Options) -> Packed | None:
        """What is remembered, unless the delta asks for a fresh search."""
        packed = self.packed
        return packed if packed and packed.options == options and not self.is_empty else None

    def _terms(self, snapshot: Snapshot, options: Options) -> Terms:
        state, packed = self.state, self.goes_on_packing(options)
        headroom = packed.headroom(options, state.price) if packed else 0.0
        return Terms(state.prices[snapshot.machine_slots], self.price_bound(), headroom)

    def _is_due(self, machines: Machines | None) -> bool:
        state = self.state
        return machines is not None or (
            state.rules.in_use and self.backlog.is_due(state, self.is_empty, self.has_news)
        )

    def _wake(self, homeless: Array, machines: Machines | None, jobs: Jobs) -> Array:
        """Add the waiting jobs that are worth another try."""
        state, backlog, guard = self.state, self.backlog, self.state.rules.guard
        waiting, woken = backlog.waiting, NONE
        if len(waiting) and len(jobs.slots):
            at = np.minimum(waiting.searchsorted(jobs.slots), len(waiting) - 1)
            if (own := waiting[at] == jobs.slots).any():
                waiting, changed = np.delete(waiting, at[own]), set(waiting[at[own]].tolist())
                texts = {j: text for j, text in backlog.waiting_texts.items() if j not in changed}
                self.backlog = backlog._replace(waiting_texts=texts)
        self.search_is_due = self._is_due(machines)
        if self.search_is_due:
            woken, waiting = waiting, NONE
        elif guard.active and jobs.rows and len(jobs.slots) and len(waiting) + len(backlog.watched):
            # The rows are by now the old ones.
            freed = self._old["home"].astype(np.int64)
            spreads = np.append(jobs.rows.member, guard.spreads.member[jobs.slots])
            if len(woken := with_new_room(state.model, guard, waiting, freed, spreads)):
                waiting = np.setdiff1d(waiting, woken)
            if state.rules.broken:
                self.search_is_due = bool(
                    len(with_new_room(state.model, guard, backlog.watched, freed, spreads))
                )
        self.waiting = waiting
        return np.union1d(homeless, woken) if len(woken) else homeless

    def _survey(self, homeless: Array) -> None:
        state = self.state
        runnable = np.empty(len(homeless), bool) if len(homeless) else _NO_MARKS
        known = state.proven.usable(self._keep_running).on(MAKESPAN).value
        found = survey(state.model, state.rules.guard, state.totals, homeless, runnable, known)
        self.lower, reason, self.makespan, count, self.target, self.target_load = found
        self.reason, self.homeless = REASONS[reason] if reason != KNOWN else _EARLIER, homeless
        if count < len(homeless):
            self.homeless = homeless[runnable]
            self.waiting = np.union1d(self.waiting, homeless[~runnable])

    def set_options(self, options: Options) -> None:
        """A bound that was proven with no job stopped counts only under that option."""
        if options.keep_running and not self._keep_running:
            self._keep_running = True
            if self.state.proven.kept_running:
                self._survey(self.homeless)

    def prove_afresh(self, options: Options, heights: list[Height]) -> None:
        """Raise the caps that these heights are above, if that can be done with no search.

        This looks at every job. If only worn bounds are left to cause moves, it `owes_a_search`.
        """
        state, old_caps = self.state, caps_before_wear(self.state, heights)
        for prove in (prove_by_zones, prove_by_first_bounds):
            prove(state, options, heights)
            self._survey(self.homeless)
            heights = self.heights(options)
        self.owes_a_search = any(
            height.is_above_cap and height.now <= cap * FIT
            for height, cap in zip(heights, old_caps, strict=True)
        )

    def set_aside_a_hopeless_job(self) -> None:
        """One new job that needs more than is free in all waits, and no search is made."""
        homeless, guard = self.homeless, self.state.rules.guard
        has_no_room = len(homeless) == 1 and self.target == NOWHERE
        if has_no_room and not (len(self.forced.slots) or fits_in_all(guard, homeless[0])):
            self.waiting = np.insert(self.waiting, self.waiting.searchsorted(homeless), homeless)
            self._survey(NONE)

    def without(self, jobs: Array) -> "PendingDelta":
        """With bounds that leave out these homeless jobs, which a plan could not place."""
        if not len(jobs):
            return self
        rest = copy.copy(self)
        rest._survey(np.setdiff1d(self.homeless, jobs))
        return rest

    def placing(self, jobs: Array) -> "PendingDelta":
        """With just these of the jobs that have no machine to place, and the others waiting."""
        own, jobless = copy.copy(self), self._jobless()
        own.waiting = np.delete(jobless, jobless.searchsorted(jobs)) if len(jobs) else jobless
        own._survey(jobs)
        return own

    def beyond(self, backlog: Backlog) -> "PendingDelta":
        """As if it came after a plan that is in trial, and that left this backlog."""
        later, jobless = copy.copy(self), self.left_without_a_machine()
        waiting = np.setdiff1d(np.intersect1d(backlog.waiting, jobless), self.changed)
        later.backlog, later._stall = backlog._replace(waiting=waiting), None
        later._survey(later._wake(np.setdiff1d(jobless, waiting), None, self._jobs))
        return later

    def put_up_with(self, options: Options, reached: Sequence[float]) -> None:
        """Let quick plans go as high as these `heights`, as if a search had stalled there."""
        ratio = worst_ratio(reached, [height.cap for height in self.heights(options)])
        self._stall = Stall(reached[0], 0.0, options, self.state.churn, max(1.0, ratio))

    def start_afresh(self) -> None:
        """The last plan was not all carried out, so what it would have done is still to do."""
        self.backlog = self.backlog._replace(searched=None, at_rest=None, aims=None)
        jobless, self.waiting = self._jobless(), NONE
        self.search_is_due = self._is_major = True
        self._survey(jobless)

    def take_up_what_was_kept_back(self) -> None:
        """Other options are news, even in a delta that changes nothing else."""
        if self.backlog.is_kept_back and not self.has_news:
            self.start_afresh()

    def add_forced(self, slots: Array, machines: Array) -> None:
        """These jobs were forced off these machines earlier, and have had no move yet."""
        known = self.forced
        self.forced = Forced(np.append(known.slots, slots), np.append(known.machines, machines))

    def is_at_rest(self, options: Options) -> bool:
        if self.says_nothing_new(options):
            return True
        automatic = options.algorithm is Algorithm.AUTOMATIC
        return self.is_empty and automatic and self.backlog.at_rest == Aims.of(options)

    def says_nothing_new(self, options: Options) -> bool:
        """Whether it only repeats what the last plan knew."""
        if self.is_empty or self.has_news:
            return False
        return self.backlog.aims == Aims.of(options)

    def stall_for(self, options: Options) -> Stall | None:
        """The search that has just failed, if nothing much has changed since."""
        stall = self._stall
        return stall if stall and stall.holds(self.state, self.lower, options) else None

    def forget_the_stall(self) -> None:
        self._stall, self.backlog = None, self.backlog._replace(stall=None)

    def peaks(self, options: Options) -> LivePeaks:
        proven = self.state.proven.usable(self._keep_running)
        return LivePeaks(self.state, options, self.homeless, proven)

    def bounds(self, peaks: LivePeaks | None) -> list[LowerBound]:
        """One for each height, as a run takes them."""
        on_peaks = map(LowerBound, peaks.lower.tolist() if peaks else ())
        return [*on_peaks, LowerBound(self.lower, self.reason)]

    def heights(self, options: Options, peaks: LivePeaks | None = None) -> list[Height]:
        """The makespan is with the one homeless job, if there is one, on its best machine."""
        makespan = max(self.makespan, self.target_load if self.target != NOWHERE else 0.0)
        found = [Height(MAKESPAN, makespan, self.lower, (1 + options.epsilon) * self.lower)]
        if options.balance:
            peaks, names = (
                peaks or self.peaks(options),
                (each.resource for each in balances_of(options)),
            )
            figures = peaks.uses.max(1, initial=0), peaks.lower, peaks.caps
            found += map(Height, names, *(each.tolist() for each in figures))
        return found

    def touched(self) -> tuple[Array, Array] | None:
        """The machines whose jobs changed, and the spreads that a running job left or moved in.

        None if the delta may have changed what any job can do. Ask before any job is moved.
        """
        if self._affects_all:
            return None
        was, now, spreads = self._old["home"], self.state.homes[self.changed], NONE
        if (rows := self._jobs.rows) and rows.member.size:
            # The rows are by now the old ones.
            old, new = rows.member, self.state.rules.guard.spreads.member[self.changed]
            spreads = old[(was >= 0)[:, None] & ((was != now)[:, None] | (old != new))]
        return np.concatenate((was, now)), spreads

    def forced_cost(self) -> float:
        """Of the forced moves, if every homeless job is placed."""
        if not len(self.forced.slots):
            return 0.0
        return self.state.cost_of(np.intersect1d(self.forced.slots, self.homeless))

    def forced_off(self) -> Iterable[tuple[int, int]]:
        """The slot of each job that could not stay, and of the machine that it was on."""
        if not len(self._was_on):
            return ()
        return zip(self.forced.slots.tolist(), self._was_on.tolist(), strict=False)

    def made(self, decision: Decision, options: Options) -> Made:
        return Made(Aims.of(options), decision.searched, self.is_held)

    def note_losers(self, jobs: Array) -> None:
        """The plan has stopped these for higher ones, so no bound that counted them holds."""
        if len(jobs):
            self.waiting, self.state.proven = (
                np.union1d(self.waiting, jobs),
                self.state.proven.void(),
            )

    def waiting_after(self) -> Array:
        """The slots of the jobs that have no machine, once the plan is carried out."""
        if not (len(self.homeless) and self.state.rules.guard.active):
            return self.waiting
        left = self.homeless[self.state.homes[self.homeless] < 0]
        return np.union1d(self.waiting, left) if len(left) else self.waiting

    def _jobless(self) -> Array:
        return np.union1d(self.waiting, self.homeless) if len(self.homeless) else self.waiting

    def left_without_a_machine(self) -> Array:
        """As `waiting_after`, for a plan that was made elsewhere and may have placed any job."""
        jobs = self._jobless()
        return jobs[self.state.homes[jobs] < 0]

    def snapshot(self, options: Options) -> tuple[Snapshot, Question, Progress]:
        """The whole problem, and what is already known of it."""
        self.set_options(options)
        if self.state.has_priorities and len(self.waiting):  # They may take a lower job's place.
            jobless, self.waiting = self._jobless(), NONE
            self._survey(jobless)
        snapshot = snapshot_of(self.state, self.homeless)
        costs, machines = self.forced.among(snapshot.job_slots, snapshot.model)
        machines[machines >= 0] = np.searchsorted(snapshot.machine_slots, machines[machines >= 0])
        question = question_of(self.state, snapshot, options)._replace(
            forced=costs,
            forced_off=machines,
            at_rest=self.is_at_rest(options),
            bound_first=self.owes_a_search,
            persists=self._is_major,
            terms=self._terms(snapshot, options) if options.pack else None,
        )
        bounds = self.bounds(self.peaks(options) if options.balance else None)
        return (
            snapshot,
            question,
            Progress(self.state.totals.weights[snapshot.machine_slots], bounds),
        )
