"""Planning one delta without a full solve, from the running totals and a few machines' jobs."""

import copy
from dataclasses import replace

import numpy as np

from .._algorithms import balanced
from .._model.arrays import NOWHERE, Array
from .._model.grain import common_step
from .._model.numerics import FIT, LARGEST, cap_of
from .._model.types import Algorithm, Certificate, Options, StopReason
from .._run.balancing import Balancing, is_within_caps
from .._run.certificate import Figures, certify
from .._run.progress import Progress
from .._steps.budget import spend_budget
from .._steps.cheapen import branch_on_cost
from .._steps.cost_limit import TIMES_NEEDED, is_ruinous
from .._steps.polish import offer_polished
from .._steps.repair import FINE, NEARLY_LEAST, is_nearly_least, repair
from .._steps.stops import avoid_stops
from .applied import Applied
from .backlog import NONE
from .decision import Decision, decision_of
from .finishing import certified, levelled
from .local import Local
from .making_room import made_room
from .peaks import LivePeaks
from .room import nearest_to_room
from .shedding import THE_LOAD, Goal, shed
from .small_moves import relieve
from .trial import Moves, Trial

# A smaller schedule gets a full solve unless its quick plan is proven the cheapest, or nearly so.
# There that takes little time, and may save moves.
LARGE = 2000
# With more machines above the cap, or more jobs with no room, a repair is no small matter.
_FEW = 4
_SHALLOW_NODES = 1500
_ALL_BUT_LEAST = 1.001
_REPAIRED = ("place", "repair")
_STALLED = "a search that had just run out of time was not repeated; an empty delta repeats it"
_HELD = "the delta held the other jobs where they are"


class Quick:
    """It looks at no more than about `most_jobs` jobs."""

    def __init__(self, applied: Applied, options: Options, most_jobs: int) -> None:
        self._applied, self._state = applied, applied.state
        self._options, self._most_jobs = options, most_jobs
        # Whether a job that a brief search leaves waiting is worth a longer one.
        self._may_have_room = not len(applied.backlog.waiting)

    def plan(self) -> Decision | None:
        """None if a full solve may do more."""
        applied, options = self._applied, self._options
        if options.algorithm is not Algorithm.AUTOMATIC or (
            applied.search_is_due and self._state.rules.broken
        ):
            return None
        applied.heed(options)
        applied.set_aside_a_hopeless_job()
        if options.keep_running and applied.makespan > cap_of(applied.lower, options.epsilon):
            applied.bound_by_confinement()
        stall, state, decision = applied.stall_for(options), self._state, None
        if stall and self._is_large and stall.has_doubled(state, len(applied.changed)):
            if not self._is_unhurried:
                return None  # To be asked again, with leave to look at more jobs.
            decision = self._out_of_the_stall()
        decision = decision or self._at_the_caps()
        if decision and options.level:
            decision = levelled(applied, options, decision, self._most_jobs, self._is_large)
            if not decision.certificate.level:
                return None
        return (
            None if decision and len(decision.slots) and applied.is_at_rest(options) else decision
        )

    def plan_once(self) -> Decision | None:
        """For a one-shot call, if only evictions are needed and they are all but the cheapest.

        Where moves cost alike, a full solve goes on to choose the plan of the lowest makespan.
        """
        applied, options = self._applied, self._options
        if options.algorithm is not Algorithm.AUTOMATIC or options.level or options.balance:
            return None
        costs = self._state.model.jobs["cost"][self._state.homes >= 0]
        if not self._is_large or costs.mean() < FINE * common_step(costs):
            return None
        cap = cap_of(applied.lower, options.epsilon)
        decision = self._by_shedding(cap, None, _ALL_BUT_LEAST) if applied.makespan > cap else None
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
    def _is_large(self) -> bool:
        return len(self._state.homes) > LARGE and self._state.held.sum() > LARGE

    @property
    def _is_unhurried(self) -> bool:
        """Whether all that is left to try after this is a full solve."""
        return bool(self._most_jobs >= self._state.held.sum() // 2)

    def _at_the_caps(self) -> Decision | None:
        return self._within_caps() if self._options.balance else self._under_the_cap()

    def _out_of_the_stall(self) -> Decision | None:
        """The full solve may just have lacked time, where quick steps now succeed."""
        (afresh := copy.copy(self._applied)).forget_the_stall()
        decision = Quick(afresh, self._options, self._most_jobs)._at_the_caps()
        if decision is None or not decision.certificate.certified:
            return None
        self._applied.forget_the_stall()
        return decision

    def _are_too_many(self, machines: Array) -> bool:
        return bool(
            self._state.held[machines].sum() + len(self._applied.homeless) > self._most_jobs
        )

    def _within_caps(self) -> Decision | None:
        """As `_under_the_cap`, where resources are balanced too."""
        applied, state, options = self._applied, self._state, self._options
        homeless, peaks, stall = (
            applied.homeless,
            applied.peaks(options),
            applied.stall_for(options),
        )
        caps = np.append(peaks.caps, (1 + options.epsilon) * applied.lower)
        limits = caps * (min(stall.ratio, LARGEST) if stall else 1.0) * FIT
        overloaded = np.flatnonzero(
            (peaks.uses > limits[:-1, None]).any(0) | (state.loads > limits[-1])
        )
        target, load = (
            peaks.machine_for(homeless[0], limits) if len(homeless) == 1 else (NOWHERE, 0.0)
        )
        worse = applied.backlog.got_worse(state)
        if len(homeless) < 2 and load <= limits[-1] and not (len(overloaded) or worse):
            figures = self._figures(max(applied.makespan, load))
            proof = self._certify(figures._replace(peaks=peaks.figures(target)))
            return Decision(homeless, np.full(len(homeless), target), proof)
        # A cap on a count that falls past a whole number leaves most machines a little above it.
        near = limits * (1 + options.epsilon / 2)
        is_slight = (peaks.uses <= near[:-1, None]).all() and applied.makespan <= near[-1]
        if self._are_too_many(overloaded) and not (is_slight and self._is_unhurried):
            return None
        decision = None if stall else self._by_shedding(limits[-1], peaks)
        if decision and not decision.stops_a_job:
            return decision
        machines = self._machines_in_play(overloaded, worse, load > limits[-1])
        if self._are_too_many(machines) or (local := self._mended(machines)) is None:
            return None
        balanced.repair(balancing := Balancing(local.run))
        # With a rule broken or the caps at odds, nothing is certified, so a plan is all there is.
        is_tolerated = balancing.ratio(balancing.best) <= balancing.found.tolerated * FIT
        decision = self._decide(local, StopReason.FINISHED)
        if decision.stops_a_job:
            return None
        if balancing.certified or ((local.broken or stall) and is_tolerated):
            return decision
        least = balancing.eviction_bound(balancing.aim)
        is_good = self._is_large and balancing.best.plan.cost <= TIMES_NEEDED * least
        return self._proven(decision) if is_good else None

    def _under_the_cap(self) -> Decision | None:
        applied, state, options = self._applied, self._state, self._options
        homeless, rules, stall = applied.homeless, state.rules, applied.stall_for(options)
        cap = max(cap_of(applied.lower, options.epsilon), stall.makespan * FIT if stall else 0.0)
        makespan, worse = (
            max(applied.makespan, applied.target_load),
            applied.backlog.got_worse(state),
        )
        if len(homeless) < 2 and makespan <= cap and not worse:
            targets = np.array([applied.target]) if len(homeless) else NONE
            return Decision(homeless, targets, self._certify(self._figures(makespan)))
        overloaded = np.flatnonzero(state.loads > cap)
        if self._are_too_many(overloaded):
            return None
        if not worse and (decision := self._directly(overloaded, cap)):
            return decision
        machines = self._machines_in_play(overloaded, worse, applied.target_load > cap)
        if self._are_too_many(machines):
            return None
        decision = self._repair(machines)
        is_small = state.held.sum() <= self._most_jobs and len(overloaded) <= _FEW
        if decision is None and is_small and not rules.in_use:
            return self._search()
        return decision

    def _directly(self, overloaded: Array, cap: float) -> Decision | None:
        """The commonest repairs, which need no problem of their own to be set up."""
        applied, rules = self._applied, self._state.rules
        if len(applied.homeless) == 1 and not (len(overloaded) or rules.broken):
            if applied.target == NOWHERE:
                return self._with_room_made(cap)
            return self._in_place_of_a_small_job(cap) if self._is_large else None
        few = 1 if rules.guard.active or self._options.moves_per_machine else _FEW
        is_simple = not len(applied.homeless) and len(overloaded) <= few
        decision = self._relieved(overloaded, cap) if is_simple else None
        return decision or self._by_shedding(cap, None)

    def _relieved(self, overloaded: Array, cap: float) -> Decision | None:
        state, budget = self._state, self._options.migration_budget
        slots, targets = moves = np.empty((2, len(overloaded)), np.int64)
        cost, makespan = relieve(
            state.model, state.rules.guard, state.totals, overloaded, cap, moves
        )
        if cost == np.inf or (budget is not None and cost > budget):
            return None
        return Decision(slots, targets, self._certify(self._figures(makespan, cost, len(slots))))

    def _with_room_made(self, cap: float) -> Decision | None:
        """For one job that fits nowhere. Each machine's jobs are looked at, but only briefly."""
        state, j = self._state, int(self._applied.homeless[0])
        if state.held.sum() > _FEW * self._most_jobs:
            self._may_have_room = True
            return None
        plan, bound = made_room(state, j, cap)
        self._may_have_room |= bool(plan or made_room(state, j, np.inf)[0])
        if plan is None or (plan.cost > bound * FIT and not self._is_large):
            return None
        decision = certified(self._applied, self._options, plan, bound, ("place", "mend"))
        return None if decision and decision.stops_a_job else decision

    def _by_shedding(
        self, cap: float, peaks: LivePeaks | None, near: float = NEARLY_LEAST
    ) -> Decision | None:
        """The cheapest jobs leave each machine that is above a cap, for the roomiest that fit.

        The plan may cost `near` times the least that their leaving could.
        """
        state, least = self._state, 0.0
        if state.rules.broken or len(self._applied.homeless) or not self._is_large:
            return None
        guard = peaks.guard_within(peaks.caps * FIT) if peaks else state.rules.guard
        with Trial(state) as trial:
            for column in [THE_LOAD, *(peaks.columns_past_caps() if peaks else ())]:
                goal = Goal(column, cap, may_swap=not self._options.keep_running, frugal=True)
                if not (found := shed(state, guard, goal, trial.moved)).meets_goal:
                    return None
                trial.move(found.slots, found.targets)
                least = max(least, found.least_cost)
            plan = trial.moves()
        # Where no job fits anywhere alone, one must make way, and no bound foretells that cost.
        had_to_make_way = np.isin(plan.targets, plan.origins).any()
        if plan.cost > near * least and not (had_to_make_way and near == NEARLY_LEAST):
            return None
        return certified(self._applied, self._options, plan, 0.0, _REPAIRED)

    def _in_place_of_a_small_job(self, cap: float) -> Decision | None:
        """The one homeless job has room only on a busy machine, so a small job goes there."""
        applied, state = self._applied, self._state
        staying = state.jobs_on(np.array([applied.target]))
        with Trial(state) as trial:
            trial.move_one(applied.homeless[0], applied.target)
            goal = Goal(THE_LOAD, cap, may_swap=True, frugal=True)
            found = shed(state, state.rules.guard, goal, staying)
            if not len(found.slots):
                return None
            trial.move(found.slots, found.targets)
            if not found.meets_goal:  # Even the small job is too much for that machine.
                trial.move(*shed(state, state.rules.guard, goal, trial.moved)[:2])
            plan = trial.moves()
        return certified(applied, self._options, plan, 0.0, _REPAIRED)

    def _moves(self, slots: Array, targets: Array) -> Moves:
        with Trial(self._state) as trial:
            trial.move(slots, targets)
            return trial.moves()

    def _proven(self, decision: Decision) -> Decision | None:
        plan = self._moves(decision.slots, decision.targets)
        return certified(self._applied, self._options, plan, 0.0, decision.certificate.steps)

    def _machines_in_play(self, overloaded: Array, worse: bool, lacks_room: bool) -> Array:
        """Also those where a rule may have broken, and those nearest to having room for a job."""
        state, machines, guard = self._state, [overloaded], self._state.rules.guard
        if worse:
            homes = state.homes[self._applied.changed]
            machines.append(homes[homes >= 0])
        if lacks_room and guard.active:
            j = self._applied.homeless[0]
            machines.append(nearest_to_room(state.model, guard, j, state.loads)[:_FEW])
        return np.unique(np.concatenate(machines)).astype(np.int64)

    def _figures(self, makespan: float, cost: float = 0.0, moves: int = 0) -> Figures:
        """Each machine that was above the cap lost its cheapest job, if any moved."""
        applied = self._applied
        cost_lower = 0.0 if moves and self._state.rules.broken else cost
        forced = applied.forced_cost()
        return Figures(makespan, applied.lower, applied.reason, forced, cost, cost_lower, moves)

    def _certify(self, figures: Figures) -> Certificate:
        epsilon = self._options.epsilon
        stop = StopReason.FINISHED if all(figures.within_caps(epsilon)) else StopReason.TIME_LIMIT
        return certify(figures, epsilon, _REPAIRED if figures.moves else ("place",), stop, _STALLED)

    def _around(self, machines: Array, hold: bool = False) -> Local:
        applied, options = self._applied, self._options
        known = Progress(self._state.totals.weights, applied.lower)
        unlevelled = replace(options, level=False) if options.level else options
        local = Local(self._state, machines, applied.homeless, known, unlevelled)
        local.mend(hold)
        placed = applied.without(local.waiting)
        stall, peaks = placed.stall_for(options), local.run.progress.peaks
        if peaks:
            peaks.lower, peaks.tolerated = (
                placed.peaks(options).lower,
                stall.ratio if stall else 1.0,
            )
        elif stall:
            local.run.lower_elsewhere = stall.makespan / (1 + options.epsilon)
        local.place(placed.lower, placed.reason)
        return local

    def _decide(self, local: Local, stop: StopReason, ending: str = "") -> Decision:
        if stop is StopReason.FINISHED and not is_within_caps(local.run):
            stop, ending = StopReason.TIME_LIMIT, _STALLED
        solution = local.solution(self._applied.forced, stop, ending)
        return decision_of(local.slots, None, local.home, solution, False)

    def _mended(self, machines: Array) -> Local | None:
        """These machines' jobs, unless what is unmet among them calls for a full search."""
        applied, local = self._applied, self._around(machines)
        needs_search = (
            applied.search_is_due or len(local.waiting) > _FEW or len(applied.forced.slots)
        )
        is_unmended = local.broken > applied.backlog.broken or local.mended.blocked
        return (
            None
            if is_unmended or (len(local.waiting) and (needs_search or self._may_have_room))
            else local
        )

    def _repair(self, machines: Array) -> Decision | None:
        if (local := self._mended(machines)) is None:
            return None
        run = local.run
        if (run.model.machines["base"] > run.cap).any():
            # Jobs that turned out to wait have lowered the cap, below a machine that is held still.
            return None
        if run.upper > run.cap or run.answer.moves:
            repair(run)
            if run.over_budget and self._is_large:
                run.adopt(spend_budget(run))
                return self._decide(local, StopReason.BUDGET)
            if run.answer.makespan > run.cap:
                return None
            # With a rule broken nothing is certified, so a plan under the cap is all there is.
            if not (run.least or local.broken):
                is_good = is_nearly_least(run) or (
                    self._is_large and not is_ruinous(run, run.answer)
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
