"""Planning one delta: from the running totals if they suffice, else by a full solve."""

from typing import NamedTuple

import numpy as np

from .. import _cheapen
from .._certificate import certify
from .._clock import Clock
from .._model import FIT, Array, Model
from .._polish import polish, spend_budget
from .._progress import Progress
from .._run import Run
from .._search.place import fill_empty_machines, place
from .._types import Algorithm, Certificate, Options, StopReason
from .ledger import REASONS, survey
from .state import LiveState, Snapshot

_EARLIER = "an earlier proof"
_NONE = np.zeros(0, np.int64)
# A smaller schedule that is over budget gets a full solve, whose better bound may save moves.
_LARGE = 2000


class Decision(NamedTuple):
    """The slots of the jobs that get a machine or change it, and their new machines' slots."""

    slots: Array
    targets: Array
    certificate: Certificate


class Planner:
    """`homeless` are the slots of the jobs that have no machine; `runnable` marks which can."""

    def __init__(self, state: LiveState, homeless: Array) -> None:
        self._state, self.runnable = state, np.empty(len(homeless), bool)
        self._lower, reason, self._makespan, self._seat, self._seat_load = survey(
            state.model, state.ledger, state.rates, homeless, self.runnable, state.known
        )
        self._reason = REASONS[reason] if reason >= 0 else _EARLIER
        self._homeless = homeless[self.runnable]

    def quickly(self, options: Options, forced_cost: float, most_jobs: int) -> Decision | None:
        """A certified plan that looks at no more than `most_jobs` jobs, if there is one."""
        if options.algorithm is not Algorithm.AUTOMATIC:
            return None
        cap = (1 + options.epsilon) * self._lower * FIT
        makespan = max(self._makespan, self._seat_load)
        if len(self._homeless) < 2 and makespan <= cap:
            certificate = certify(
                makespan=makespan,
                lower=self._lower,
                reason=self._reason,
                forced_cost=forced_cost,
                epsilon=options.epsilon,
                steps=("place",),
            )
            targets = np.array([self._seat]) if len(self._homeless) else _NONE
            return Decision(self._homeless, targets, certificate)
        overloaded = np.flatnonzero(self._state.loads > cap)
        if self._state.held[overloaded].sum() + len(self._homeless) > most_jobs:
            return None
        return self._repair(overloaded, options, forced_cost)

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
        model = Model(state.model.jobs[slots], machines, state.model.pairs)
        run = Run(model, options, Clock(np.inf), Progress(state.ledger.weights, self._lower))
        run.progress.note("place")
        run.offer(place(model, run.guide, run.home, self._lower))
        return run, slots

    def _decide(self, run: Run, slots: Array, forced_cost: float, stop: StopReason) -> Decision:
        plan = run.answer
        assignment = fill_empty_machines(run.model, plan.assignment, plan.makespan)
        certificate = certify(
            makespan=run.measure(assignment).makespan,
            lower=self._lower,
            reason=self._reason,
            forced_cost=forced_cost,
            cost=plan.cost,
            cost_lower=run.cost_lower,
            moves=plan.moves,
            epsilon=run.options.epsilon,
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
