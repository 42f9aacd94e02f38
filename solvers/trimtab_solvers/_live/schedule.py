"""A live schedule: the one object through which the server changes, plans and reads one."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from .._algorithms.analysis import Analysis, analyze_question
from .._model.arrays import NOWHERE, Array
from .._model.capacity import SUM
from .._model.clock import Clock
from .._model.labels import domain_counts
from .._model.names import Names
from .._model.narrowing import narrowed_spreads
from .._model.numerics import FIT, NOISE
from .._model.types import Algorithm, Certificate, NotApplicable, Options, StopReason
from .._packing.task import PackingTask
from .._run.certificate import with_emptied
from .._run.heights import worst_ratio
from .._run.unmet import Obstacles, refusal
from .backlog import NONE, Aims, Backlog, Stall, after_plan, level_within, stall_at, stall_of
from .batch import Batch
from .decision import Decision
from .full_solve import FullSolve
from .outranking import passes_over_a_job
from .packed import Packed
from .pending import PendingDelta
from .proven import MAKESPAN
from .quick import plan_holding, plan_once, plan_quickly
from .reasons import reasons_for
from .reproving import note_claims, note_proofs
from .state import LiveState

Mark = tuple[Any, ...]


class Claim(NamedTuple):
    """What a plan that was made elsewhere said of itself."""

    # Those that say when an assignment is good enough, but for the algorithm; and its limits.
    options: Options
    algorithm: Algorithm
    lower_bound: float
    # On each balanced resource's peak, by its name.
    peak_bounds: Mapping[str, float]
    certified: bool
    level: bool
    # Whether a budget or a hold kept a part of it back.
    blocked: bool
    makespan: float
    # Whether its search ran out of time; and each balanced resource's peak, and its cap.
    ran_out: bool
    peaks: Sequence[float]
    caps: Sequence[float]


def bounds_in(certificate: Certificate) -> dict[str, float]:
    bounds = {peak.resource: peak.lower_bound for peak in certificate.peaks}
    return bounds | {MAKESPAN: certificate.makespan_lower_bound}


class LiveSchedule:
    """Jobs and machines are known by their slots, and messages call them by these functions.

    A delta goes through `batch` and `apply`, and then `plan_quickly` or a `full_solve` makes a
    decision, which `carry_out` takes. All of that can be undone until `commit`.
    """

    def __init__(self, job_name: Callable[[int], str], machine_name: Callable[[int], str]) -> None:
        self._state = LiveState()
        self._backlog = Backlog()
        # From the last full solve, for as long as the plans are packings.
        self._packed: Packed | None = None
        self._names = Names(job_name, machine_name)

    @property
    def homes(self) -> Array:
        """Each job slot's machine, or NOWHERE."""
        return self._state.homes

    @property
    def waiting(self) -> Array:
        return self._backlog.waiting

    @property
    def broken_rules(self) -> int:
        return self._state.rules.broken

    @property
    def nbytes(self) -> int:
        return self._state.nbytes

    @property
    def machine_count(self) -> int:
        return self._state.machine_count

    @property
    def listed_pairs(self) -> int:
        return self._state.listed

    def loads(self) -> Iterator[tuple[int, float]]:
        """Each machine's slot and load."""
        slots = np.flatnonzero(self._state.present)
        return zip(slots.tolist(), self._state.loads[slots].tolist(), strict=True)

    def lists_times(self, slots: Array) -> Array:
        """Which of these jobs may have no size, since they run only where a time is listed."""
        model = self._state.model
        jobs = model.jobs.take(slots)
        is_listed = (jobs["listed"] > 0) & ~jobs["anywhere"]
        is_listed[is_listed] = ~np.isnan(model.pairs["time"][jobs["start"][is_listed]])
        return is_listed

    def overdrawn_by(
        self, resource: str, slots: Array, amounts: Array
    ) -> list[tuple[int, float, float]]:
        """The machines that have room, and would not if these jobs had these demands.

        Each is a slot, what it would use, and what it has.
        """
        rules, homes = self._state.rules, self.homes[slots]
        if not (columns := rules.columns([resource])):
            return []
        (demand, room), r = rules.guard.capacities, columns[0][1]
        used, more = rules.guard.used[SUM, :, r], (amounts - demand[slots, r])[homes >= 0]
        then = used + np.bincount(homes[homes >= 0], more, len(used))
        over = np.flatnonzero((used <= room[:, r]) & (then > room[:, r] + NOISE * used))
        return list(
            zip(over.tolist(), then[over].tolist(), (room[over, r] / FIT).tolist(), strict=True)
        )

    def has_machine(self, slot: int) -> bool:
        return slot < len(self._state.present) and bool(self._state.present[slot])

    def has_resource(self, name: str) -> bool:
        return any(name in own.capacity for own in self._state.rules.traits)

    @property
    def has_prices(self) -> bool:
        return bool((self._state.prices[self._state.present] != 1).any())

    def is_limited(self, name: str) -> bool:
        """Whether a use of this resource is a share of a capacity."""
        return any(0 < own.capacity.get(name, 0) < np.inf for own in self._state.rules.traits)

    def is_demanded(self, name: str) -> bool:
        """Whether some job demands this resource, or did a short while ago."""
        return name in self._state.rules.resources.numbers

    def has_label(self, name: str, value: str | None = None) -> bool:
        """Whether some machine has this label, and this value of it if one is given."""
        labels = (own.labels for own in self._state.rules.traits)
        return any(name in own and value in (None, own[name]) for own in labels)

    def names_known(self) -> tuple[int, int, int]:
        """At least as many resources, labels of spreads and selectors as `names_used` counts."""
        rules = self._state.rules
        labels, selectors = len(rules.labels.numbers) - 1, len(rules.selectors.numbers) - 1
        return len(rules.resources.numbers), labels, selectors

    def names_used(self) -> tuple[int, int, int]:
        """This looks at every job."""
        rules, selectors = self._state.rules, np.unique(self._state.model.jobs["selector"])
        labels = int(np.count_nonzero(rules.used_labels()))
        return len(rules.used_resources()), labels, int(np.count_nonzero(selectors))

    def mark(self) -> Mark:
        return self._state.mark(), self._backlog, self._packed

    def undo(self, mark: Mark) -> None:
        self._state.undo(mark[0])
        self._backlog, self._packed = mark[1:]

    def commit(self, tidy: bool) -> list[int] | None:
        """Forget how to undo. If it tidies up, returns the machine slots that are unused."""
        self._state.commit()
        return self._state.compact().tolist() if tidy or self._state.untidy else None

    def batch(self) -> Batch:
        return Batch(self._state)

    def apply(self, batch: Batch, job_slots: int, machine_slots: int) -> PendingDelta:
        self._state.reserve(job_slots, machine_slots)
        state, jobs = self._state, batch.jobs()
        old_domains, was_empty = state.rules.limits.domains, not state.machine_count
        pending = PendingDelta(state, self._backlog, batch, jobs, self._packed)
        self._packed = pending.packed
        if batch.machines is not None and state.rules.guard.active:
            if was_empty:  # The machines that come draining are as good as drained just now.
                domain = state.rules.guard.spreads.domain
                old_domains = domain_counts(domain, state.model.sets, np.array(state.present))
            pending.warnings = list(narrowed_spreads(state.rules, old_domains))
        return pending

    def plan_quickly(
        self, pending: PendingDelta, options: Options, most_jobs: int
    ) -> Decision | None:
        """A plan that looks at no more than `most_jobs` jobs, if a full solve would do no more."""
        decision = plan_quickly(pending, options, most_jobs)
        return None if decision and passes_over_a_job(pending, decision, options) else decision

    def plan_once_quickly(self, pending: PendingDelta, options: Options) -> Decision | None:
        """For a one-shot call, if a full solve could gain next to nothing."""
        return plan_once(pending, options)

    def plan_holding(self, pending: PendingDelta, options: Options) -> Decision:
        """Place the homeless jobs, and move no other."""
        return plan_holding(pending, options)

    def full_solve(self, pending: PendingDelta, options: Options, clock: Clock) -> FullSolve:
        return FullSolve(pending, options, clock, self._state.rules.names(self._names))

    def analyze(self, pending: PendingDelta, options: Options, clock: Clock) -> Analysis:
        snapshot, question, _ = pending.snapshot(options)
        return analyze_question(
            question, clock, snapshot.named(self._state.rules.names(self._names))
        )

    def refusal(self, waiting: Array, blocked: bool = False) -> NotApplicable:
        """For a one-shot call, in which no job may wait."""
        state, names = self._state, self._state.rules.names(self._names)
        obstacles = Obstacles(state.model, state.rules.guard, state.homes, names, blocked)
        return refusal(obstacles.waiting(int(waiting[0])), len(waiting))

    def reasons(self, decision: Decision) -> list[int]:
        """The `Reason` for each move. Ask before they are carried out."""
        return decision.reasons or reasons_for(self._state, decision)

    def _remember(self, certificate: Certificate, options: Options, origins: Array) -> None:
        self._state.remember(bounds_in(certificate), options.keep_running, origins)

    def _move(
        self, pending: PendingDelta, decision: Decision, options: Options
    ) -> tuple[Certificate, Array]:
        state, certificate = self._state, decision.certificate
        self._packed = pending.packed if options.pack else None
        if self._packed and certificate.packing and certificate.packing.price > state.price * FIT:
            self._packed = self._packed.after_rise(certificate.packing.price - state.price)
        origins = state.move(decision.slots, decision.targets)
        if decision.stops_a_job:
            pending.note_losers(decision.slots[decision.targets == NOWHERE])
        self._remember(certificate, options, origins)
        if options.pack:
            left = np.append(origins, pending.forced.machines)
            certificate = with_emptied(certificate, left, state.held)
        return certificate, origins

    def carry_out(
        self, pending: PendingDelta, decision: Decision, options: Options
    ) -> tuple[Certificate, Array]:
        """Move the jobs. Returns the certificate with what is unmet, and where they were."""
        state, (certificate, origins) = self._state, self._move(pending, decision, options)
        waiting, made = pending.waiting_after(), pending.made(decision, options)
        if len(waiting) or state.rules.in_use or self._backlog.stall or options.level:
            self._backlog, certificate = after_plan(
                state, pending.backlog, waiting, certificate, made, self._names
            )
        else:
            is_blocked = certificate.stop_reason is StopReason.BUDGET
            self._backlog = Backlog(searched=0, aims=made.aims, is_kept_back=is_blocked)
        return certificate, origins

    def learn(self, solve: FullSolve, is_in_part: bool = False) -> None:
        """Keep what a full solve found out, once its plan is stored.

        Its bounds take every job to be placed and every rule mended, as only the whole plan does.
        """
        if isinstance(solve.task, PackingTask):
            return
        progress, options, state = solve.task.progress, solve.task.question.options, self._state
        state.reweigh(
            solve.snapshot.machine_slots, solve.lasting_weights(progress.weights), progress.unit
        )
        if not is_in_part:
            note_proofs(state, options, progress)
        stall = stall_of(state, options, solve.solution.certificate)
        self._backlog = self._backlog._replace(stall=stall)

    def follow(
        self, pending: PendingDelta, slots: list[int], targets: list[int], claim: Claim
    ) -> None:
        """Carry out a plan that another replica made."""
        bounds = self._trusted(claim)
        pending.set_options(claim.options)
        note_claims(self._state, pending.heights(claim.options), bounds)
        origins = self._state.move(np.array(slots, np.int64), np.array(targets, np.int64))
        pending.note_losers(np.array(slots, np.int64)[np.array(targets) == NOWHERE])
        self._state.remember(bounds, claim.options.keep_running, origins)
        self._go_on(pending, claim)

    def resume(self, pending: PendingDelta, claim: Claim, kept_running: bool) -> None:
        """Go on from where a stored plan left the jobs.

        If any plan `kept_running`, the stored bounds may hold only of where they were before it.
        """
        bounds = self._trusted(claim)
        note_claims(self._state, pending.heights(claim.options), bounds)
        if not (kept_running and self._state.rules.guard.active):
            self._state.remember(bounds, False, NONE)
        self._go_on(pending, claim)

    def _trusted(self, claim: Claim) -> dict[str, float]:
        """An older server shared an even spread over domains that a selector rules out."""
        if self._state.model.sets.size and self._state.rules.spreads.names:
            return {}
        return {**claim.peak_bounds, MAKESPAN: claim.lower_bound}

    def _stall_after(self, claim: Claim) -> Stall | None:
        """A known one is kept, or each quick plan of another replica would put the search off."""
        if not claim.ran_out or claim.algorithm is not Algorithm.AUTOMATIC:
            return None
        figures = claim.makespan, claim.lower_bound, worst_ratio(claim.peaks, claim.caps)
        found = stall_at(self._state, claim.options, *figures)
        return found and (self._backlog.stall or found)

    def _go_on(self, pending: PendingDelta, claim: Claim) -> None:
        aims = Aims.of(claim.options)._replace(algorithm=claim.algorithm)
        waiting = pending.left_without_a_machine()
        self._backlog = Backlog(
            waiting,
            at_rest=aims if claim.certified else None,
            aims=aims,
            is_kept_back=claim.blocked and not (claim.certified and not len(waiting)),
            stall=self._stall_after(claim),
            level_within=level_within(self._state, aims, claim.level),
        )
