"""Planning one delta: from the running totals if they suffice, else by a full solve."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from .._algorithms import balanced
from .._model.arrays import NOWHERE, Array
from .._model.numerics import FIT, LARGEST, cap_of
from .._model.types import Algorithm, Certificate, Options, StopReason, balances_of
from .._run.balancing import Balancing, is_within_caps
from .._run.certificate import Figures, certify
from .._run.progress import Progress
from .._steps.balance_last import is_level_within_caps
from .._steps.budget import spend_budget
from .._steps.cheapen import branch_on_cost
from .._steps.polish import offer_polished
from .._steps.repair import limit_that_certifies, repair, repair_greedily
from .._steps.start import Question
from .._steps.stops import avoid_stops
from .backlog import NONE, Aims, Backlog, Made, Stall
from .decision import Decision, decision_of
from .local import Forced, Local
from .peaks import LivePeaks
from .room import fits_in_all, nearest_to_room, with_new_room
from .small_moves import relieve
from .state import Jobs, LiveState, Machines, Snapshot
from .totals import KNOWN, REASONS, survey

_EARLIER = "an earlier proof"
_NO_MARKS = np.zeros(0, bool)
_NOT_FORCED = Forced(NONE, NONE)
# A smaller schedule that is over budget gets a full solve, whose better bound may save moves.
_LARGE = 2000
# With more machines above the cap, or more jobs with no room, a repair is no small matter.
_FEW = 4
_SHALLOW_NODES = 1500
_STALLED = "a search that had just run out of time was not repeated; an empty delta repeats it"
_HELD = "the delta held the other jobs where they are"


class Planner:
    """Applies a delta to the state, and then plans for it."""

    def __init__(
        self, state: LiveState, backlog: Backlog, machines: Machines | None, jobs: Jobs
    ) -> None:
        self._state, self._backlog, self._changed = state, backlog, jobs.slots
        self._is_empty = machines is None and not len(jobs.slots)
        self._keep_running = self._held = False
        self._stall = backlog.stall if len(jobs.slots) else None
        # A row for each job that has no machine: its slot, and the one it was forced off.
        lost, self._old = state.change(machines, jobs)
        homeless = lost[:, 0].copy() if len(lost) else NONE
        self._forced, self._was_on = _NOT_FORCED, NONE
        if len(homeless):
            slots, self._was_on = lost[lost[:, 1] >= 0].T
            is_there = state.present[self._was_on]
            self._forced = Forced(slots, np.where(is_there, self._was_on, NOWHERE))
        self._waiting, self._search_is_due = backlog.waiting, False
        if len(backlog.waiting) or state.rules.broken or state.rules.guard.active:
            homeless = self._wake(homeless, machines, jobs)
        self._survey(homeless)

    def _wake(self, homeless: Array, machines: Machines | None, jobs: Jobs) -> Array:
        """Add the waiting jobs that are worth another try."""
        state, backlog, guard = self._state, self._backlog, self._state.rules.guard
        waiting, woken = backlog.waiting, NONE
        if len(waiting) and len(jobs.slots):
            at = np.minimum(waiting.searchsorted(jobs.slots), len(waiting) - 1)
            if (own := waiting[at] == jobs.slots).any():
                waiting, changed = np.delete(waiting, at[own]), set(waiting[at[own]].tolist())
                texts = {j: text for j, text in backlog.waiting_texts.items() if j not in changed}
                self._backlog = backlog._replace(waiting_texts=texts)
        self._search_is_due = machines is not None or (
            state.rules.in_use and backlog.is_due(state, not len(jobs.slots))
        )
        if self._search_is_due:
            woken, waiting = waiting, NONE
        elif guard.active and jobs.rows and len(jobs.slots) and len(waiting) + len(backlog.watched):
            # The rows are by now the old ones.
            freed = self._old["home"].astype(np.int64)
            spreads = np.append(jobs.rows.member, guard.spreads.member[jobs.slots])
            if len(woken := with_new_room(state.model, guard, waiting, freed, spreads)):
                waiting = np.setdiff1d(waiting, woken)
            if state.rules.broken:
                self._search_is_due = bool(
                    len(with_new_room(state.model, guard, backlog.watched, freed, spreads))
                )
        self._waiting = waiting
        return np.union1d(homeless, woken) if len(woken) else homeless

    def _survey(self, homeless: Array) -> None:
        state, proven = self._state, self._state.proven
        holds = self._keep_running or not proven.kept_running
        runnable = np.empty(len(homeless), bool) if len(homeless) else _NO_MARKS
        known = max(proven.makespan, proven.zones) if holds else 0.0
        found = survey(state.model, state.rules.guard, state.totals, homeless, runnable, known)
        self._lower, reason, self._makespan, count, self._target, self._target_load = found
        self._reason, self._homeless = REASONS[reason] if reason != KNOWN else _EARLIER, homeless
        if count < len(homeless):
            self._homeless = homeless[runnable]
            self._waiting = np.union1d(self._waiting, homeless[~runnable])

    def _heed(self, options: Options) -> None:
        """A bound that was proven with no job stopped counts only under that option."""
        if options.keep_running and not self._keep_running and self._state.proven.kept_running:
            self._keep_running = True
            self._survey(self._homeless)

    def _is_at_rest(self, options: Options) -> bool:
        automatic = options.algorithm is Algorithm.AUTOMATIC
        return self._is_empty and automatic and self._backlog.at_rest == Aims.of(options)

    def forced_off(self) -> Iterable[tuple[int, int]]:
        """The slot of each job that could not stay, and of the machine that it was on."""
        if not len(self._was_on):
            return ()
        return zip(self._forced.slots.tolist(), self._was_on.tolist(), strict=True)

    def made(self, decision: Decision, options: Options) -> Made:
        return Made(Aims.of(options), decision.searched, self._held)

    @property
    def backlog(self) -> Backlog:
        return self._backlog

    @property
    def stranded(self) -> Array:
        """The slots of the jobs that wait, whatever the plan."""
        return self._waiting

    def waiting_after(self) -> Array:
        """The slots of the jobs that have no machine, once the plan is carried out."""
        if not (len(self._homeless) and self._state.rules.guard.active):
            return self._waiting
        left = self._homeless[self._state.homes[self._homeless] < 0]
        return np.union1d(self._waiting, left) if len(left) else self._waiting

    def left_without_a_machine(self) -> Array:
        """As `waiting_after`, for a plan that was made elsewhere and may have placed any job."""
        jobs = np.union1d(self._waiting, self._homeless)
        return jobs[self._state.homes[jobs] < 0]

    def quickly(self, options: Options, most_jobs: int) -> Decision | None:
        """A plan that looks at no more than `most_jobs` jobs, if a full solve would do no more."""
        if options.algorithm is not Algorithm.AUTOMATIC or (
            self._search_is_due and self._state.rules.broken
        ):
            return None
        self._heed(options)
        self._set_aside_a_hopeless_job()
        plan = self._within_caps if options.balance else self._under_the_cap
        decision = plan(options, most_jobs)
        if decision and len(decision.slots) and self._is_at_rest(options):
            return None
        if decision is None or not options.level:
            return decision
        decision = self._with_level(decision, options, most_jobs)
        return decision if decision.certificate.level else None

    def holding(self, options: Options) -> Decision:
        """Place the homeless jobs, and move no other."""
        self._heed(options)
        self._held = True
        local = self._around(NONE, options, hold=True)
        if options.balance:
            balanced.repair(Balancing(local.run))
        stop = StopReason.FINISHED if is_within_caps(local.run) else StopReason.BUDGET
        decision = self._decide(local, stop, _HELD)
        if options.level:
            return self._with_level(decision, options, len(self._state.homes))
        return decision

    def _stall_for(self, options: Options) -> Stall | None:
        """The search that has just failed, if nothing much has changed since."""
        stall = self._stall
        return stall if stall and stall.holds(self._state, self._lower, options) else None

    def _set_aside_a_hopeless_job(self) -> None:
        """One new job that needs more than is free in all waits, and no search is made."""
        homeless, guard = self._homeless, self._state.rules.guard
        has_no_room = len(homeless) == 1 and self._target == NOWHERE
        if has_no_room and not (len(self._forced.slots) or fits_in_all(guard, homeless[0])):
            self._waiting = np.insert(self._waiting, self._waiting.searchsorted(homeless), homeless)
            self._survey(NONE)

    def _peaks(self, options: Options) -> LivePeaks:
        proven = self._state.proven
        holds = self._keep_running or not proven.kept_running
        return LivePeaks(self._state, options, self._homeless, proven.peaks if holds else {})

    def _within_caps(self, options: Options, most_jobs: int) -> Decision | None:
        """As `_under_the_cap`, where resources are balanced too."""
        state, homeless, peaks = self._state, self._homeless, self._peaks(options)
        stall, worse = self._stall_for(options), self._backlog.got_worse(state)
        caps = np.append(peaks.caps, (1 + options.epsilon) * self._lower)
        limits = caps * (min(stall.ratio, LARGEST) if stall else 1.0) * FIT
        overloaded = np.flatnonzero((peaks.uses > limits[:-1]).any(1) | (state.loads > limits[-1]))
        target, load = (
            peaks.machine_for(homeless[0], limits) if len(homeless) == 1 else (NOWHERE, 0.0)
        )
        if len(homeless) < 2 and load <= limits[-1] and not (len(overloaded) or worse):
            figures = self._figures(max(self._makespan, load))._replace(peaks=peaks.figures(target))
            return Decision(
                homeless, np.full(len(homeless), target), self._certify(options, figures)
            )
        machines = self._machines_in_play(overloaded, worse, load > limits[-1])
        if state.held[machines].sum() + len(homeless) > most_jobs:
            return None
        if (local := self._mended(machines, options)) is None:
            return None
        balanced.repair(balancing := Balancing(local.run))
        # With a rule broken or the caps at odds, nothing is certified, so a plan is all there is.
        is_enough = (local.broken or stall) and balancing.ratio(
            balancing.best
        ) <= balancing.found.tolerated * FIT
        if not (balancing.certified or is_enough):
            return None
        decision = self._decide(local, StopReason.FINISHED)
        return None if decision.stops_a_job else decision

    def _under_the_cap(self, options: Options, most_jobs: int) -> Decision | None:
        state, homeless, rules = self._state, self._homeless, self._state.rules
        stall = self._stall_for(options)
        cap = max(cap_of(self._lower, options.epsilon), stall.makespan * FIT if stall else 0.0)
        makespan, worse = max(self._makespan, self._target_load), self._backlog.got_worse(state)
        if len(homeless) < 2 and makespan <= cap and not worse:
            targets = np.array([self._target]) if len(homeless) else NONE
            return Decision(homeless, targets, self._certify(options, self._figures(makespan)))
        overloaded = np.flatnonzero(state.loads > cap)
        if state.held[overloaded].sum() + len(homeless) > most_jobs:
            return None
        few = 1 if rules.guard.active or options.moves_per_machine else _FEW
        if not (len(homeless) or worse) and len(overloaded) <= few:
            slots, targets = moves = np.empty((2, len(overloaded)), np.int64)
            cost, makespan = relieve(state.model, rules.guard, state.totals, overloaded, cap, moves)
            if cost < np.inf and (
                options.migration_budget is None or cost <= options.migration_budget
            ):
                figures = self._figures(makespan, cost, len(slots))
                return Decision(slots, targets, self._certify(options, figures))
        machines = self._machines_in_play(overloaded, worse, self._target_load > cap)
        if state.held[machines].sum() > most_jobs:
            return None
        decision = self._repair(machines, options, most_jobs)
        is_small = state.held.sum() <= most_jobs and len(overloaded) <= _FEW
        if decision is None and is_small and not rules.in_use:
            return self._search(options)
        return decision

    def _machines_in_play(self, overloaded: Array, worse: bool, lacks_room: bool) -> Array:
        """Also those where a rule may have broken, and those nearest to having room for a job."""
        state, machines, guard = self._state, [overloaded], self._state.rules.guard
        if worse:
            homes = state.homes[self._changed]
            machines.append(homes[homes >= 0])
        if lacks_room and guard.active:
            machines.append(
                nearest_to_room(state.model, guard, self._homeless[0], state.loads)[:_FEW]
            )
        return np.unique(np.concatenate(machines)).astype(np.int64)

    def _figures(self, makespan: float, cost: float = 0.0, moves: int = 0) -> Figures:
        """Each machine that was above the cap lost its cheapest job, if any moved."""
        forced = 0.0
        if len(self._forced.slots):
            forced = self._state.cost_of(np.intersect1d(self._forced.slots, self._homeless))
        cost_lower = 0.0 if moves and self._state.rules.broken else cost
        return Figures(makespan, self._lower, self._reason, forced, cost, cost_lower, moves)

    def _certify(self, options: Options, figures: Figures) -> Certificate:
        stop = (
            StopReason.FINISHED
            if all(figures.within_caps(options.epsilon))
            else StopReason.TIME_LIMIT
        )
        steps = ("place", "repair") if figures.moves else ("place",)
        return certify(figures, options.epsilon, steps, stop, _STALLED)

    def _around(self, machines: Array, options: Options, hold: bool = False) -> Local:
        known = Progress(self._state.totals.weights, self._lower)
        unlevelled = replace(options, level=False) if options.level else options
        local = Local(self._state, machines, self._homeless, known, unlevelled)
        local.mend(hold)
        whole = self._homeless, self._waiting, self._lower, self._reason
        if len(local.waiting):
            self._survey(np.setdiff1d(self._homeless, local.waiting))
        stall, peaks = self._stall_for(options), local.run.progress.peaks
        if peaks:
            peaks.lower, peaks.tolerated = self._peaks(options).lower, stall.ratio if stall else 1.0
        elif stall:
            local.run.lower_elsewhere = stall.makespan / (1 + options.epsilon)
        local.place(self._lower, self._reason)
        self._homeless, self._waiting, self._lower, self._reason = whole
        return local

    def _decide(self, local: Local, stop: StopReason, ending: str = "") -> Decision:
        if stop is StopReason.FINISHED and not is_within_caps(local.run):
            stop, ending = StopReason.TIME_LIMIT, _STALLED
        solution = local.solution(self._forced, stop, ending)
        return decision_of(local.slots, None, local.home, solution, False)

    def _mended(self, machines: Array, options: Options) -> Local | None:
        """These machines' jobs, unless what is unmet among them calls for a full search."""
        local = self._around(machines, options)
        needs_search = self._search_is_due or len(local.waiting) > _FEW or len(self._forced.slots)
        is_unmended = local.broken > self._backlog.broken or local.mended.blocked
        return None if is_unmended or (len(local.waiting) and needs_search) else local

    def _repair(self, machines: Array, options: Options, most_jobs: int) -> Decision | None:
        if (local := self._mended(machines, options)) is None:
            return None
        run = local.run
        if (run.model.machines["base"] > run.cap).any():
            # Jobs that turned out to wait have lowered the cap, below a machine that is held still.
            return None
        if run.upper > run.cap or run.answer.moves:
            repair(run)
            if run.over_budget and self._state.held.sum() > _LARGE:
                run.adopt(spend_budget(run))
                return self._decide(local, StopReason.BUDGET)
            # With a rule broken nothing is certified, so a plan under the cap is all there is.
            if not (run.least or (local.broken and run.answer.makespan <= run.cap)):
                return self._reach_lower(machines, options, limit_that_certifies(run), most_jobs)
            offer_polished(run, run.answer, run.cap)
        return self._without_needless_stops(local, most_jobs)

    def _without_needless_stops(self, local: Local, most_jobs: int) -> Decision | None:
        """In a small schedule, a plan that stops a job is left to a full solve to improve on."""
        decision = self._decide(local, StopReason.FINISHED)
        if not decision.stops_a_job:
            return decision
        avoid_stops(local.run)
        decision = self._decide(local, StopReason.FINISHED)
        return None if decision.stops_a_job and self._state.held.sum() <= most_jobs else decision

    def _reach_lower(
        self, machines: Array, options: Options, limit: float | None, most_jobs: int
    ) -> Decision | None:
        """Repair again, and show that `limit` can be reached, so that its cost bound counts."""
        if limit is None:
            return None
        machines = np.union1d(machines, np.flatnonzero(self._state.loads > limit))
        if self._state.held[machines].sum() > most_jobs:
            return None
        local = self._around(machines, options)
        repair(local.run)
        repair_greedily(local.run, limit)
        return self._without_needless_stops(local, most_jobs) if local.run.certified else None

    def _search(self, options: Options) -> Decision | None:
        """A shallow exact search over all the jobs, which saves a full solve its setting up."""
        local = self._around(np.flatnonzero(self._state.present), options)
        (run := local.run).progress.note("repair")
        branch_on_cost(run, run.cap, _SHALLOW_NODES)
        if not run.least or run.progress.lower > self._lower:
            return None
        offer_polished(run, run.answer, run.cap)
        return self._decide(local, StopReason.FINISHED)

    def _with_level(self, decision: Decision, options: Options, most_jobs: int) -> Decision:
        """Whether the plan leaves the schedule level, going by the machines that could give."""
        state, mark = self._state, self._state.mark()
        state.move(decision.slots, decision.targets)
        speed, is_open = state.model.machines["speed"], state.model.machines["open"]
        # Unless jobs have times of their own, a taker gains a known share of what is shed.
        trade = 0.0 if state.listed else speed / speed[is_open].max(initial=speed.min(initial=1))
        bar = state.loads * (1 - options.epsilon * trade) / (1 + options.epsilon)
        givers = np.flatnonzero(bar > state.loads[is_open].min(initial=np.inf))
        level = not len(givers)
        if len(givers) and state.held[givers].sum() <= most_jobs:
            local = Local(state, givers, NONE, Progress(state.totals.weights), options)
            local.mend(hold=True)
            if peaks := local.run.progress.peaks:
                peaks.lower = np.array([peak.lower_bound for peak in decision.certificate.peaks])
            level = is_level_within_caps(local.run, local.run.home)
        state.undo(mark)
        proof = decision.certificate
        return decision._replace(
            certificate=replace(proof, level=level, certified=proof.certified and level)
        )

    def snapshot(self, options: Options) -> tuple[Snapshot, Question, Progress]:
        """The whole problem, and what is already known of it."""
        self._heed(options)
        snapshot = self._state.snapshot(self._homeless)
        costs, machines = self._forced.among(snapshot.job_slots, snapshot.model)
        machines[machines >= 0] = np.searchsorted(snapshot.machine_slots, machines[machines >= 0])
        at_rest = self._is_at_rest(options)
        question = Question(snapshot.model, snapshot.rules, costs, machines, options, at_rest)
        if options.balance:
            names = [each.resource for each in balances_of(options)]
            resources = self._state.rules.balanced(
                names, snapshot.job_slots, snapshot.machine_slots
            )
            question = question._replace(balanced=resources)
        weights = self._state.totals.weights[snapshot.machine_slots]
        return snapshot, question, Progress(weights, self._lower, self._reason)
