"""Planning one delta: from the running totals if they suffice, else by a full solve."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from .._model.arrays import Array, Model
from .._model.clock import Clock
from .._model.grain import Grain
from .._model.numerics import FIT
from .._model.types import Algorithm, Certificate, Options, StopReason
from .._search.place import fill_empty_machines, place
from .._steps.budget import spend_budget
from .._steps.certificate import certify
from .._steps.cheapen import branch_on_cost
from .._steps.polish import polish
from .._steps.progress import Progress
from .._steps.repair import repair
from .._steps.run import Run
from .ledger import REASONS, survey
from .relief import relieve
from .state import LiveState, Snapshot

_EARLIER = "an earlier proof"
_NONE, _NO_MARKS = np.zeros(0, np.int64), np.zeros(0, bool)
# A smaller schedule that is over budget gets a full solve, whose better bound may save moves.
_LARGE = 2000
# With more machines above the cap than this, a repair is no small matter.
_FEW = 4
# A search that failed is made again once this share of the jobs, or of the bound, has changed.
_DRIFTED, _FEW_CHANGES = 0.02, 10
_STALLED = "a search that had just run out of time was not repeated; an empty delta repeats it"
_HELD = "the delta held the other jobs where they are"


class Decision(NamedTuple):
    """The slots of the jobs that get a machine or change it, and their new machines' slots."""

    slots: Array
    targets: Array
    certificate: Certificate


class Stall(NamedTuple):
    """A full solve that used all its time, and still left the makespan above the cap."""

    makespan: float
    lower: float
    options: Options
    churn: int


class Planner:
    """`homeless` are the slots of the jobs with no machine; `stranded` are those that have none
    to go to."""

    def __init__(self, state: LiveState, homeless: Array, stall: Stall | None = None) -> None:
        self._stall = stall
        runnable = np.empty(len(homeless), bool) if len(homeless) else _NO_MARKS
        self._lower, reason, self._makespan, count, self._seat, self._seat_load = survey(
            state.model, state.ledger, state.rates, homeless, runnable, state.known
        )
        self._state, self._reason = state, REASONS[reason] if reason >= 0 else _EARLIER
        self._homeless, self.stranded = homeless, _NONE
        if count < len(homeless):
            self._homeless, self.stranded = homeless[runnable], homeless[~runnable]

    def quickly(self, options: Options, forced_cost: float, most_jobs: int) -> Decision | None:
        """A plan that looks at no more than `most_jobs` jobs, if a full solve would do no more."""
        if options.algorithm is not Algorithm.AUTOMATIC:
            return None
        cap = max((1 + options.epsilon) * self._lower, self._stalled_at(options)) * FIT
        makespan = max(self._makespan, self._seat_load)
        if len(self._homeless) < 2 and makespan <= cap:
            targets = _NONE
            if len(self._homeless):
                (targets := np.empty(1, np.int64))[0] = self._seat
            certificate = self._certify(options, forced_cost, makespan, ("place",))
            return Decision(self._homeless, targets, certificate)
        state = self._state
        overloaded = np.flatnonzero(state.loads > cap)
        if state.held[overloaded].sum() + len(self._homeless) > most_jobs:
            return None
        if not len(self._homeless) and len(overloaded) <= _FEW:
            slots, targets = np.empty((2, len(overloaded)), np.int64)
            cost, makespan = relieve(state.model, state.ledger, overloaded, cap, slots, targets)
            if cost < np.inf and (
                options.migration_budget is None or cost <= options.migration_budget
            ):
                figures = {"cost": cost, "cost_lower": cost, "moves": len(slots)}
                certificate = self._certify(
                    options, forced_cost, makespan, steps=("place", "repair"), **figures
                )
                return Decision(slots, targets, certificate)
        decision = self._repair(overloaded, options, forced_cost)
        if decision is None and state.held.sum() <= most_jobs and len(overloaded) <= _FEW:
            return self._search(options, forced_cost)
        return decision

    def _stalled_at(self, options: Options) -> float:
        """The makespan that a search just failed to get below, if nothing much has changed."""
        stall, state = self._stall, self._state
        if stall is None or options != stall.options or self._lower * (1 + _DRIFTED) < stall.lower:
            return 0.0
        changed = state.churn - stall.churn
        return stall.makespan if changed <= max(_FEW_CHANGES, _DRIFTED * len(state.homes)) else 0.0

    def _certify(
        self,
        options: Options,
        forced_cost: float,
        makespan: float,
        steps: Sequence[str],
        **more: Any,
    ) -> Certificate:
        if makespan > (1 + options.epsilon) * self._lower * FIT and "ending" not in more:
            budgeted = more.get("stop") is StopReason.BUDGET
            more |= {} if budgeted else {"stop": StopReason.TIME_LIMIT, "ending": _STALLED}
        return certify(
            makespan, self._lower, self._reason, forced_cost, options.epsilon, steps, **more
        )

    def _search(self, options: Options, forced_cost: float) -> Decision | None:
        """A shallow exact search over all the jobs, which saves a full solve its setting up."""
        run, slots = self._around(np.flatnonzero(self._state.present), options)
        run.progress.note("repair")
        branch_on_cost(run, run.cap, 1500)
        if not run.least or run.progress.lower > self._lower:
            return None
        run.offer(polish(run, run.answer.assignment, run.cap))
        return self._decide(run, slots, forced_cost, StopReason.FINISHED)

    def holding(self, options: Options, forced_cost: float) -> Decision:
        """Place the homeless jobs, and move no other."""
        run, slots = self._around(_NONE, options)
        balanced = run.upper <= (1 + options.epsilon) * self._lower * FIT
        stop = StopReason.FINISHED if balanced else StopReason.BUDGET
        return self._decide(run, slots, forced_cost, stop, ending=_HELD)

    def _repair(self, overloaded: Array, options: Options, forced_cost: float) -> Decision | None:
        """Of the smaller problem's bounds, only the eviction bound holds for the whole."""
        run, slots = self._around(overloaded, options)
        if run.upper > run.cap:
            repair(run)
            if run.over_budget and self._state.held.sum() > _LARGE:
                run.choose(spend_budget(run).assignment)
                return self._decide(run, slots, forced_cost, StopReason.BUDGET)
            if not run.least:
                return None
            run.offer(polish(run, run.answer.assignment, run.cap))
        return self._decide(run, slots, forced_cost, StopReason.FINISHED)

    def _around(self, overloaded: Array, options: Options) -> tuple[Run, Array]:
        """A run on the homeless jobs and those of the overloaded machines, the rest held still."""
        state = self._state
        slots = np.sort(np.concatenate((state.jobs_on(overloaded), self._homeless)))
        machines = state.model.machines.copy()
        machines["base"], machines["held"] = state.loads, state.held
        machines["base"][overloaded] = machines["held"][overloaded] = 0
        model = Model(state.model.jobs.take(slots), machines, state.model.pairs)
        run = Run(model, options, Clock(np.inf), Progress(state.ledger.weights, self._lower))
        run.grain, run.whole = Grain(), False
        run.floor = self._stalled_at(options) / (1 + options.epsilon)
        run.progress.note("place")
        run.offer(place(model, run.guide, run.home, self._lower))
        return run, slots

    def _decide(
        self, run: Run, slots: Array, forced_cost: float, stop: StopReason, **more: str
    ) -> Decision:
        plan = run.answer
        assignment = fill_empty_machines(run.model, plan.assignment, plan.makespan)
        certificate = self._certify(
            run.options,
            forced_cost,
            run.measure(assignment).makespan,
            cost=plan.cost,
            cost_lower=run.cost_lower,
            moves=plan.moves,
            stop=stop,
            steps=run.progress.steps,
            **more,
        )
        changed = assignment != run.home
        return Decision(slots[changed], assignment[changed], certificate)

    def snapshot(self) -> tuple[Snapshot, Progress]:
        """The whole problem, and what is already known of it."""
        snapshot = self._state.snapshot(self._homeless)
        weights = self._state.ledger.weights[snapshot.machine_slots]
        return snapshot, Progress(weights, self._lower, self._reason)


def decision_of(snapshot: Snapshot, assignment: Array, certificate: Certificate) -> Decision:
    changed = assignment != snapshot.model.jobs["home"]
    targets = snapshot.machine_slots[assignment[changed]]
    return Decision(snapshot.job_slots[changed], targets, certificate)


def stall_of(state: LiveState, options: Options, found: Certificate) -> Stall | None:
    above = found.makespan > (1 + options.epsilon) * found.makespan_lower_bound * FIT
    if not above or found.stop_reason is not StopReason.TIME_LIMIT:
        return None
    return Stall(found.makespan, found.makespan_lower_bound, options, state.churn)
