"""Planning one delta: from the running totals if they suffice, else by a full solve."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._model.arrays import NOWHERE, Array
from .._model.numerics import FIT
from .._model.types import Algorithm, Certificate, Options, Solution, StopReason
from .._steps.budget import spend_budget
from .._steps.certificate import certify
from .._steps.cheapen import branch_on_cost
from .._steps.level import is_clearly_level
from .._steps.outset import Question
from .._steps.polish import polish
from .._steps.progress import Progress
from .._steps.repair import limit_that_certifies, repair, repair_greedily
from .._steps.stops import avoid_stops
from .backlog import NONE, Aims, Backlog, Made
from .ledger import REASONS, survey
from .local import Forced, Local
from .relief import relieve
from .state import Jobs, LiveState, Machines, Snapshot
from .tally import fits_in_all, nearest_to_room, seat_for, with_new_seats

_EARLIER = "an earlier proof"
_NO_MARKS = np.zeros(0, bool)
_NOT_FORCED = Forced(NONE, NONE)
# A smaller schedule that is over budget gets a full solve, whose better bound may save moves.
_LARGE = 2000
# With more machines above the cap, or more jobs with no seat, a repair is no small matter.
_FEW = 4
_SHALLOW_NODES = 1500
_STALLED = "a search that had just run out of time was not repeated; an empty delta repeats it"
_HELD = "the delta held the other jobs where they are"


class Decision(NamedTuple):
    """The slots of the jobs that get a machine or change it, and their new machines' slots."""

    slots: Array
    targets: Array
    certificate: Certificate
    # Each move's wave and the wave in which its job stops, or None if all are in the first.
    waves: Array | None = None
    stops: Array | None = None
    # Whether a full solve made it.
    searched: bool = False

    @property
    def stops_a_job(self) -> bool:
        return self.stops is not None and bool((self.stops >= 0).any())


def decision_of(
    jobs: Array, machines: Array | None, home: Array, solution: Solution, searched: bool
) -> Decision:
    """`jobs` and `machines` are the slots of the solution's."""
    changed = (solution.assignment != home) & (solution.assignment >= 0)
    targets = solution.assignment[changed]
    order = solution.waves[changed], solution.stops[changed]
    targets = targets if machines is None else machines[targets]
    return Decision(jobs[changed], targets, solution.certificate, *order, searched)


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
        self.lost, self._old = state.change(machines, jobs)
        homeless = self.lost[:, 0].copy() if len(self.lost) else NONE
        self._forced = _NOT_FORCED
        if len(homeless):
            slots, was_on = self.lost[self.lost[:, 1] >= 0].T
            self._forced = Forced(slots, np.where(state.present[was_on], was_on, NOWHERE))
        self._waiting, self._search_is_due = backlog.waiting, False
        if len(backlog.waiting) or state.book.broken or state.book.guard.active:
            homeless = self._wake(homeless, machines, jobs)
        self._survey(homeless)

    def _wake(self, homeless: Array, machines: Machines | None, jobs: Jobs) -> Array:
        """Add the waiting jobs that are worth another try."""
        state, backlog, guard = self._state, self._backlog, self._state.book.guard
        waiting, woken = backlog.waiting, NONE
        if len(waiting) and len(jobs.slots):
            at = np.minimum(waiting.searchsorted(jobs.slots), len(waiting) - 1)
            if (own := waiting[at] == jobs.slots).any():
                waiting, changed = np.delete(waiting, at[own]), set(waiting[at[own]].tolist())
                texts = {j: text for j, text in backlog.waiting_texts.items() if j not in changed}
                self._backlog = backlog._replace(waiting_texts=texts)
        self._search_is_due = machines is not None or (
            state.book.in_use and backlog.is_due(state, not len(jobs.slots))
        )
        if self._search_is_due:
            woken, waiting = waiting, NONE
        elif guard.active and jobs.rows and len(jobs.slots) and len(waiting) + len(backlog.watched):
            # The rows are by now the old ones.
            freed = self._old["home"].astype(np.int64)
            spreads = np.append(jobs.rows.member, guard.spreads.member[jobs.slots])
            if len(woken := with_new_seats(state.model, guard, waiting, freed, spreads)):
                waiting = np.setdiff1d(waiting, woken)
            if state.book.broken:
                self._search_is_due = bool(
                    len(with_new_seats(state.model, guard, backlog.watched, freed, spreads))
                )
        self._waiting = waiting
        return np.union1d(homeless, woken) if len(woken) else homeless

    def _survey(self, homeless: Array) -> None:
        state, proven = self._state, self._state.proven
        holds = self._keep_running or not proven.kept_running
        runnable = np.empty(len(homeless), bool) if len(homeless) else _NO_MARKS
        self._lower, reason, self._makespan, count, self._seat, self._seat_load = survey(
            state.model,
            state.ledger,
            state.units,
            homeless,
            runnable,
            max(proven.makespan, proven.zones) if holds else 0.0,
        )
        self._reason, self._homeless = REASONS[reason] if reason >= 0 else _EARLIER, homeless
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
        if not (len(self._homeless) and self._state.book.guard.active):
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
            self._search_is_due and self._state.book.broken
        ):
            return None
        self._heed(options)
        decision = self._under_the_cap(options, most_jobs)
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
        balanced = local.run.upper <= (1 + options.epsilon) * self._lower * FIT
        decision = self._decide(
            local, StopReason.FINISHED if balanced else StopReason.BUDGET, _HELD
        )
        return (
            self._with_level(decision, options, len(self._state.homes))
            if options.level
            else decision
        )

    def _floor(self, options: Options) -> float:
        """The makespan that a search just failed to get below, if nothing much has changed."""
        stall = self._stall
        return stall.makespan if stall and stall.holds(self._state, self._lower, options) else 0.0

    def _under_the_cap(self, options: Options, most_jobs: int) -> Decision | None:
        state, homeless, book = self._state, self._homeless, self._state.book
        cap = max((1 + options.epsilon) * self._lower, self._floor(options)) * FIT
        seat, seat_load, worse = self._seat, self._seat_load, self._backlog.got_worse(state)
        if book.guard.active and len(homeless) == 1:
            level = max(self._lower, self._makespan)
            seat, seat_load = seat_for(
                state.model, book.guard, state.ledger.weights, homeless[0], state.loads, level
            )
            if (
                seat < 0
                and not len(self._forced.slots)
                and not fits_in_all(book.guard, homeless[0])
            ):
                self._waiting = np.insert(
                    self._waiting, self._waiting.searchsorted(homeless), homeless
                )
                self._survey(NONE)
                return self._under_the_cap(options, most_jobs)
        makespan = max(self._makespan, seat_load)
        if len(homeless) < 2 and makespan <= cap and not worse:
            targets = NONE
            if len(homeless):
                (targets := np.empty(1, np.int64))[0] = seat
            return Decision(homeless, targets, self._certify(options, makespan, 0.0, 0))
        overloaded = np.flatnonzero(state.loads > cap)
        if state.held[overloaded].sum() + len(homeless) > most_jobs:
            return None
        few = 1 if book.guard.active or options.moves_per_machine else _FEW
        if not (len(homeless) or worse) and len(overloaded) <= few:
            slots, targets = np.empty((2, len(overloaded)), np.int64)
            cost, makespan = relieve(
                state.model, book.guard, state.ledger, overloaded, cap, slots, targets
            )
            if cost < np.inf and (
                options.migration_budget is None or cost <= options.migration_budget
            ):
                return Decision(slots, targets, self._certify(options, makespan, cost, len(slots)))
        machines = (
            self._machines_in_play(overloaded, worse, seat_load > cap)
            if book.in_use
            else overloaded
        )
        if state.held[machines].sum() > most_jobs:
            return None
        decision = self._repair(machines, options, most_jobs)
        if (
            decision is None
            and not book.in_use
            and state.held.sum() <= most_jobs
            and len(overloaded) <= _FEW
        ):
            return self._search(options)
        return decision

    def _machines_in_play(self, overloaded: Array, worse: bool, seatless: bool) -> Array:
        """Also those where a rule may have broken, and those nearest to having room for a job."""
        state, machines, guard = self._state, [overloaded], self._state.book.guard
        if worse:
            homes = state.homes[self._changed]
            machines.append(homes[homes >= 0])
        if seatless and guard.active:
            machines.append(
                nearest_to_room(state.model, guard, self._homeless[0], state.loads)[:_FEW]
            )
        return np.unique(np.concatenate(machines)).astype(np.int64)

    def _certify(self, options: Options, makespan: float, cost: float, moves: int) -> Certificate:
        """Each machine that was above the cap lost its cheapest job, if any moved."""
        stalled = makespan > (1 + options.epsilon) * self._lower * FIT
        return certify(
            makespan,
            self._lower,
            self._reason,
            self._state.cost_of(np.intersect1d(self._forced.slots, self._homeless))
            if len(self._forced.slots)
            else 0.0,
            options.epsilon,
            ("place", "repair") if moves else ("place",),
            cost=cost,
            cost_lower=0.0 if moves and self._state.book.broken else cost,
            moves=moves,
            stop=StopReason.TIME_LIMIT if stalled else StopReason.FINISHED,
            ending=_STALLED,
        )

    def _around(self, machines: Array, options: Options, hold: bool = False) -> Local:
        known = Progress(self._state.ledger.weights, self._lower)
        local = Local(
            self._state,
            machines,
            self._homeless,
            known,
            replace(options, level=False) if options.level else options,
            hold,
        )
        whole = self._homeless, self._waiting, self._lower, self._reason
        if len(local.waiting):
            self._survey(np.setdiff1d(self._homeless, local.waiting))
        local.run.floor = self._floor(options) / (1 + options.epsilon)
        local.place(self._lower, self._reason)
        self._homeless, self._waiting, self._lower, self._reason = whole
        return local

    def _decide(self, local: Local, stop: StopReason, ending: str = "") -> Decision:
        run = local.run
        balanced = run.answer.makespan <= (1 + run.options.epsilon) * run.progress.lower * FIT
        if stop is StopReason.FINISHED and not balanced:
            stop, ending = StopReason.TIME_LIMIT, _STALLED
        solution = local.solution(self._forced, stop, ending)
        return decision_of(local.slots, None, local.home, solution, False)

    def _repair(self, machines: Array, options: Options, most_jobs: int) -> Decision | None:
        local = self._around(machines, options)
        run, needs_search = (
            local.run,
            self._search_is_due or len(local.waiting) > _FEW or len(self._forced.slots),
        )
        if (
            local.broken > self._backlog.broken
            or local.footing.blocked
            or (len(local.waiting) and needs_search)
        ):
            return None
        if (run.model.machines["base"] > run.cap).any():
            # Jobs that turned out to wait have lowered the cap, below a machine that is held still.
            return None
        if run.upper > run.cap or run.answer.moves:
            repair(run)
            if run.over_budget and self._state.held.sum() > _LARGE:
                run.choose(spend_budget(run).assignment)
                return self._decide(local, StopReason.BUDGET)
            # With a rule broken nothing is certified, so a plan under the cap is all there is.
            if not (run.least or (local.broken and run.answer.makespan <= run.cap)):
                return self._reach_lower(machines, options, limit_that_certifies(run), most_jobs)
            run.offer(polish(run, run.answer.assignment, run.cap))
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
        run.offer(polish(run, run.answer.assignment, run.cap))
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
            run = Local(state, givers, NONE, Progress(state.ledger.weights), options, hold=True).run
            level = is_clearly_level(run, run.home)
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
        weights = self._state.ledger.weights[snapshot.machine_slots]
        return snapshot, question, Progress(weights, self._lower, self._reason)
