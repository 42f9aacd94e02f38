"""Planning one delta without a full solve, from the running totals and a few machines' jobs."""

import copy
from dataclasses import replace

import numpy as np

from .._algorithms import balanced
from .._model.arrays import NOWHERE, Array
from .._model.grain import common_step
from .._model.numerics import FIT, LARGEST, cap_of
from .._model.types import Algorithm, Options, StopReason
from .._run.balancing import Balancing, is_within_caps
from .._run.progress import Progress
from .._steps.budget import spend_budget
from .._steps.cheapen import branch_on_cost
from .._steps.cost_limit import TIMES_NEEDED, is_ruinous
from .._steps.polish import offer_polished
from .._steps.repair import FINE, is_nearly_least, repair
from .._steps.stops import avoid_stops
from .applied import Applied
from .backlog import NONE
from .decision import Decision, decision_of
from .direct import FEW, NO_NEWS, STALLED, Direct, is_large
from .finishing import certified, levelled
from .local import Local
from .peaks import LivePeaks
from .reproving import is_stale
from .room import nearest_to_room
from .trial import Trial

_SHALLOW_NODES = 1500
_ALL_BUT_LEAST = 1.001
# A new job that fits nowhere within the caps may take a machine to this many times them, at first.
_PAST_THE_CAPS = 2.0
_HELD = "the delta held the other jobs where they are"


class Quick:
    """It looks at no more than about `most_jobs` jobs."""

    def __init__(self, applied: Applied, options: Options, most_jobs: int) -> None:
        self._applied, self._state = applied, applied.state
        self._options, self._most_jobs = options, most_jobs
        self._direct = Direct(applied, options, most_jobs)

    def plan(self) -> Decision | None:
        """None if a full solve may do more."""
        applied, options = self._applied, self._options
        if options.algorithm is not Algorithm.AUTOMATIC or (
            applied.search_is_due and self._state.rules.broken
        ):
            return None
        applied.heed(options)
        applied.set_aside_a_hopeless_job()
        if applied.says_nothing_new(options):
            return self._unchanged() if self._has_fresh_bounds() else None
        decision = self._with_no_move()
        if decision is None and not self._has_fresh_bounds():
            return None
        stall, state = applied.stall_for(options), self._state
        if stall and is_large(self._state) and stall.has_doubled(state, len(applied.changed)):
            if not self._is_unhurried:
                return None  # To be asked again, with leave to look at more jobs.
            decision = self._out_of_the_stall() or decision
        decision = decision or self._with_no_move() or self._at_the_caps()
        if decision and options.level:
            decision = levelled(applied, options, decision, self._most_jobs, is_large(self._state))
            if not decision.certificate.level:
                return None
        if decision and len(decision.slots) and applied.is_at_rest(options):
            return None
        return decision

    def _has_fresh_bounds(self) -> bool:
        """Prove afresh any bound that would cause a move. False if that is not done quickly."""
        applied, state, options = self._applied, self._state, self._options
        heights = applied.heights(options)
        if applied.stall_for(options) or not any(is_stale(state, options, h) for h in heights):
            return True
        if state.held.sum() > FEW * self._most_jobs:
            return False
        applied.prove_afresh(options, heights)
        return is_large(state) or applied.says_nothing_new(options) or not applied.owes_a_search

    def _unchanged(self) -> Decision:
        applied, options = self._applied, self._options
        peaks = applied.peaks(options).figures(NOWHERE) if options.balance else None
        decision = self._direct.placing(NOWHERE, applied.makespan, peaks, NO_NEWS)
        if options.level:
            return levelled(applied, options, decision, self._most_jobs, may_move=False)
        return decision

    def plan_once(self) -> Decision | None:
        """For a one-shot call, if only evictions are needed and they are all but the cheapest.

        Where moves cost alike, a full solve goes on to choose the plan of the lowest makespan.
        """
        applied, options = self._applied, self._options
        if options.algorithm is not Algorithm.AUTOMATIC or options.level or options.balance:
            return None
        costs = self._state.model.jobs["cost"][self._state.homes >= 0]
        if not is_large(self._state) or costs.mean() < FINE * common_step(costs):
            return None
        cap = cap_of(applied.lower, options.epsilon)
        if applied.makespan <= cap:
            return None
        decision = self._direct.by_shedding(cap, None, _ALL_BUT_LEAST)
        return None if decision and decision.stops_a_job else decision

    def hold(self) -> Decision:
        """Place the homeless jobs, and move no other."""
        applied, options = self._applied, self._options
        applied.heed(options)
        applied.is_held = True
        local = self._around(NONE, hold=True)
        if options.balance:
            balanced.repair(Balancing(local.run))
        stop = StopReason.FINISHED if is_within_caps(local.run) else StopReason.BUDGET
        decision = self._decide(local, stop, _HELD)
        if options.level:
            return levelled(applied, options, decision, self._most_jobs, may_move=False)
        return decision

    @property
    def _is_unhurried(self) -> bool:
        """Whether all that is left to try after this is a full solve."""
        return bool(self._most_jobs >= self._state.held.sum() // 2)

    def _with_no_move(self) -> Decision | None:
        """If all is within the caps, with the one homeless job, if any, on its best machine."""
        applied, options = self._applied, self._options
        if len(applied.homeless) > 1 or applied.backlog.got_worse(self._state):
            return None
        if not options.balance:
            makespan = max(applied.makespan, applied.target_load)
            return self._direct.placing(applied.target, makespan) if makespan <= self._cap else None
        peaks, target, load = applied.peaks(options), NOWHERE, 0.0
        limits = self._limits(peaks)
        if len(applied.homeless):
            target, load = peaks.machine_for(applied.homeless[0], limits)
        makespan = max(applied.makespan, load)
        if makespan > limits[-1] or (peaks.uses > limits[:-1, None]).any():
            return None
        return self._direct.placing(target, makespan, peaks.figures(target))

    @property
    def _cap(self) -> float:
        applied, stall = self._applied, self._applied.stall_for(self._options)
        cap = cap_of(applied.lower, self._options.epsilon)
        return max(cap, stall.makespan * FIT) if stall else cap

    def _limits(self, peaks: LivePeaks) -> Array:
        stall = self._applied.stall_for(self._options)
        caps = np.append(peaks.caps, (1 + self._options.epsilon) * self._applied.lower)
        return caps * (min(stall.ratio, LARGEST) if stall else 1.0) * FIT

    def _at_the_caps(self) -> Decision | None:
        return self._within_caps() if self._options.balance else self._under_the_cap()

    def _out_of_the_stall(self) -> Decision | None:
        """The full solve may just have lacked time, where quick steps now succeed."""
        (afresh := copy.copy(self._applied)).forget_the_stall()
        quick = Quick(afresh, self._options, self._most_jobs)
        if not quick._has_fresh_bounds():
            return None
        decision = quick._with_no_move() or quick._at_the_caps() or quick._by_dearer_shedding()
        if decision is None or not decision.certificate.certified:
            return None
        self._applied.forget_the_stall()
        return decision

    def _by_dearer_shedding(self) -> Decision | None:
        """The last try before a full solve, for which a large schedule may have no time."""
        applied, options = self._applied, self._options
        cap, target = cap_of(applied.lower, options.epsilon), NOWHERE
        peaks = applied.peaks(options) if options.balance else None
        if peaks and len(applied.homeless) == 1:
            limits = _PAST_THE_CAPS * np.append(peaks.caps, cap)
            target = peaks.machine_for(applied.homeless[0], limits)[0]
        decision = self._direct.by_shedding(cap, peaks, TIMES_NEEDED, target)
        return None if decision and decision.stops_a_job else decision

    def _are_too_many(self, machines: Array) -> bool:
        return bool(
            self._state.held[machines].sum() + len(self._applied.homeless) > self._most_jobs
        )

    def _within_caps(self) -> Decision | None:
        """As `_under_the_cap`, where resources are balanced too."""
        applied, state, options = self._applied, self._state, self._options
        homeless = applied.homeless
        peaks = applied.peaks(options)
        stall = applied.stall_for(options)
        limits = self._limits(peaks)
        overloaded = np.flatnonzero(
            (peaks.uses > limits[:-1, None]).any(0) | (state.loads > limits[-1])
        )
        load = peaks.machine_for(homeless[0], limits)[1] if len(homeless) == 1 else 0.0
        worse = applied.backlog.got_worse(state)
        # A cap on a count that falls past a whole number leaves most machines a little above it.
        near = limits * (1 + options.epsilon / 2)
        is_slight = (peaks.uses <= near[:-1, None]).all() and applied.makespan <= near[-1]
        if self._are_too_many(overloaded) and not (is_slight and self._is_unhurried):
            return None
        decision = None if stall else self._direct.by_shedding(limits[-1], peaks)
        if decision and not decision.stops_a_job:
            return decision
        machines = self._machines_in_play(overloaded, worse, load > limits[-1])
        decision = self._repair_peaks(machines, is_stalled=stall is not None)
        if decision is None and self._is_unhurried and not stall:
            return self._by_dearer_shedding()
        return decision

    def _repair_peaks(self, machines: Array, is_stalled: bool) -> Decision | None:
        if self._are_too_many(machines) or (local := self._mended(machines)) is None:
            return None
        balanced.repair(balancing := Balancing(local.run))
        # With a rule broken or the caps at odds, nothing is certified, so a plan is all there is.
        is_tolerated = balancing.ratio(balancing.best) <= balancing.found.tolerated * FIT
        decision = self._decide(local, StopReason.FINISHED)
        if decision.stops_a_job:
            return None
        if balancing.certified or ((local.broken or is_stalled) and is_tolerated):
            return decision
        least = balancing.eviction_bound(balancing.aim)
        is_good = is_large(self._state) and balancing.best.plan.cost <= TIMES_NEEDED * least
        return self._proven(decision) if is_good else None

    def _under_the_cap(self) -> Decision | None:
        applied, state, cap = self._applied, self._state, self._cap
        rules, worse = state.rules, applied.backlog.got_worse(state)
        overloaded = np.flatnonzero(state.loads > cap)
        if self._are_too_many(overloaded):
            return None
        if not worse and (decision := self._direct.repair(overloaded, cap)):
            return decision
        machines = self._machines_in_play(overloaded, worse, applied.target_load > cap)
        if self._are_too_many(machines):
            return None
        decision = self._repair(machines)
        is_small = state.held.sum() <= self._most_jobs and len(overloaded) <= FEW
        if decision is None and is_small and not rules.in_use:
            return self._search()
        return decision

    def _proven(self, decision: Decision) -> Decision | None:
        with Trial(self._state) as trial:
            trial.move(decision.slots, decision.targets)
            plan = trial.moves()
        return certified(self._applied, self._options, plan, 0.0, decision.certificate.steps)

    def _machines_in_play(self, overloaded: Array, worse: bool, lacks_room: bool) -> Array:
        """Also those where a rule may have broken, and those nearest to having room for a job."""
        state, machines, guard = self._state, [overloaded], self._state.rules.guard
        if worse:
            homes = state.homes[self._applied.changed]
            machines.append(homes[homes >= 0])
        if lacks_room and guard.active:
            j = self._applied.homeless[0]
            machines.append(nearest_to_room(state.model, guard, j, state.loads)[:FEW])
        return np.unique(np.concatenate(machines)).astype(np.int64)

    def _around(self, machines: Array, hold: bool = False) -> Local:
        applied, options = self._applied, self._options
        known = Progress(self._state.totals.weights, applied.lower)
        unlevelled = replace(options, level=False) if options.level else options
        local = Local(self._state, machines, applied.homeless, known, unlevelled)
        local.mend(hold)
        placed = applied.without(local.waiting)
        stall, peaks = placed.stall_for(options), local.run.progress.peaks
        if peaks:
            peaks.lower = placed.peaks(options).lower
            peaks.tolerated = stall.ratio if stall else 1.0
        elif stall:
            local.run.lower_elsewhere = stall.makespan / (1 + options.epsilon)
        local.place(placed.lower, placed.reason)
        return local

    def _decide(self, local: Local, stop: StopReason, ending: str = "") -> Decision:
        if stop is StopReason.FINISHED and not is_within_caps(local.run):
            stop, ending = StopReason.TIME_LIMIT, STALLED
        solution = local.solution(self._applied.forced, stop, ending)
        return decision_of(local.slots, None, local.home, solution, False)

    def _mended(self, machines: Array) -> Local | None:
        """These machines' jobs, unless what is unmet among them calls for a full search."""
        applied, local = self._applied, self._around(machines)
        needs_search = (
            applied.search_is_due or len(local.waiting) > FEW or len(applied.forced.slots)
        )
        is_unmended = local.broken > applied.backlog.broken or local.mended.blocked
        may_be_placed = len(local.waiting) and (needs_search or self._direct.may_have_room)
        return None if is_unmended or may_be_placed else local

    def _repair(self, machines: Array) -> Decision | None:
        if (local := self._mended(machines)) is None:
            return None
        run = local.run
        if (run.model.machines["base"] > run.cap).any():
            # Jobs that turned out to wait have lowered the cap, below a machine that is held still.
            return None
        if run.upper > run.cap or run.answer.moves:
            repair(run)
            if run.over_budget and is_large(self._state):
                run.adopt(spend_budget(run))
                return self._decide(local, StopReason.BUDGET)
            if run.answer.makespan > run.cap:
                return None
            # With a rule broken nothing is certified, so a plan under the cap is all there is.
            if not (run.least or local.broken):
                is_good = is_nearly_least(run) or (
                    is_large(self._state) and not is_ruinous(run, run.answer)
                )
                decision = self._without_needless_stops(local) if is_good else None
                return decision and self._proven(decision)
            offer_polished(run, run.answer, run.cap)
        return self._without_needless_stops(local)

    def _without_needless_stops(self, local: Local) -> Decision | None:
        """In a small schedule, a plan that stops a job is left to a full solve to improve on."""
        decision = self._decide(local, StopReason.FINISHED)
        if not decision.stops_a_job:
            return decision
        avoid_stops(local.run)
        decision = self._decide(local, StopReason.FINISHED)
        is_small = self._state.held.sum() <= self._most_jobs
        return None if decision.stops_a_job and is_small else decision

    def _search(self) -> Decision | None:
        """A shallow exact search over all the jobs, which saves a full solve its setting up."""
        local = self._around(np.flatnonzero(self._state.present))
        (run := local.run).progress.note("repair")
        branch_on_cost(run, run.cap, _SHALLOW_NODES)
        if not run.least or run.progress.lower > self._applied.lower:
            return None
        offer_polished(run, run.answer, run.cap)
        return self._decide(local, StopReason.FINISHED)
