"""Planning one delta: from the running totals if they suffice, else by a full solve."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from .. import _cheapen
from .._certificate import certify
from .._clock import Clock
from .._grain import Grain
from .._model import FIT, Array, Model
from .._polish import polish, spend_budget
from .._progress import Progress
from .._run import Run
from .._search.place import fill_empty_machines, place
from .._types import Algorithm, Certificate, Options, StopReason
from .ledger import REASONS, survey
from .relief import relieve
from .state import LiveState, Snapshot

_EARLIER = "an earlier proof"
_NONE, _NO_MARKS = np.zeros(0, np.int64), np.zeros(0, bool)
# A smaller schedule that is over budget gets a full solve, whose better bound may save moves.
_LARGE = 2000
# With more machines above the cap than this, a repair is no small matter.
_FEW = 4


class Decision(NamedTuple):
    """The slots of the jobs that get a machine or change it, and their new machines' slots."""

    slots: Array
    targets: Array
    certificate: Certificate


class Planner:
    """`homeless` are the slots of the jobs with no machine; `stranded` are those that have none
    to go to."""

    def __init__(self, state: LiveState, homeless: Array) -> None:
        runnable = np.empty(len(homeless), bool) if len(homeless) else _NO_MARKS
        self._lower, reason, self._makespan, count, self._seat, self._seat_load = survey(
            state.model, state.ledger, state.rates, homeless, runnable, state.known
        )
        self._state, self._reason = state, REASONS[reason] if reason >= 0 else _EARLIER
        self._homeless, self.stranded = homeless, _NONE
        if count < len(homeless):
            self._homeless, self.stranded = homeless[runnable], homeless[~runnable]

    def quickly(self, options: Options, forced_cost: float, most_jobs: int) -> Decision | None:
        """A certified plan that looks at no more than `most_jobs` jobs, if there is one."""
        if options.algorithm is not Algorithm.AUTOMATIC:
            return None
        cap = (1 + options.epsilon) * self._lower * FIT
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

    def _certify(
        self,
        options: Options,
        forced_cost: float,
        makespan: float,
        steps: Sequence[str],
        **more: Any,
    ) -> Certificate:
        return certify(
            makespan, self._lower, self._reason, forced_cost, options.epsilon, steps, **more
        )

    def _search(self, options: Options, forced_cost: float) -> Decision | None:
        """A shallow exact search over all the jobs, which saves a full solve its setting up."""
        run, slots = self._around(np.flatnonzero(self._state.present), options)
        run.progress.note("repair")
        _cheapen.search_exactly(run, run.cap, 1500)
        if not run.least or run.lower > self._lower:
            return None
        run.offer(polish(run, run.answer.assignment, run.cap))
        return self._decide(run, slots, forced_cost, StopReason.FINISHED)

    def holding(self, options: Options, forced_cost: float) -> Decision:
        """Place the homeless jobs, and move no other."""
        run, slots = self._around(_NONE, options)
        stop = StopReason.FINISHED if run.upper <= run.cap else StopReason.BUDGET
        return self._decide(run, slots, forced_cost, stop)

    def _repair(self, overloaded: Array, options: Options, forced_cost: float) -> Decision | None:
        """Of the smaller problem's bounds, only the eviction bound holds for the whole."""
        run, slots = self._around(overloaded, options)
        if run.upper > run.cap:
            run.progress.note("repair")
            start = _cheapen.repair_greedily(run, run.cap)
            over_budget = run.progress.cost_bound(run.cap) > run.budget * FIT
            if over_budget and self._state.held.sum() > _LARGE:
                spend_budget(run)
                return self._decide(run, slots, forced_cost, StopReason.BUDGET)
            _cheapen.walk(run, run.cap, start, 2000 + 300 * int((start != run.home).sum()), 0)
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
        run.grain = Grain()
        run.progress.note("place")
        run.offer(place(model, run.guide, run.home, self._lower))
        return run, slots

    def _decide(self, run: Run, slots: Array, forced_cost: float, stop: StopReason) -> Decision:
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
