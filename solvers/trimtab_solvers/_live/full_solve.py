"""A solve of the whole of a live schedule, in stages that the server runs where it likes."""

import numpy as np

from .._algorithms.task import begin_task
from .._model.arrays import homes
from .._model.clock import Clock
from .._model.names import Names
from .._model.numerics import FIT
from .._model.types import Options, Packing, StopReason
from .._packing.task import PackingTask
from .attempt import LARGE
from .decision import Decision, decision_of
from .packed import SOON, Packed, Saving
from .pending import PendingDelta
from .price_bounds import Pattern, price_bounds


class FullSolve:
    """Making one takes the quick steps. Unless that leaves it `finished`, a worker goes on with its
    `task`. Then `conclude` gives the plan.
    """

    def __init__(self, pending: PendingDelta, options: Options, clock: Clock, names: Names) -> None:
        self._pending = pending
        self.snapshot, question, known = pending.snapshot(options)
        self.task = begin_task(question, clock, self.snapshot.named(names), known)

    @property
    def finished(self) -> bool:
        return self.task.progress.finished

    def give_up_if_jobs_wait(self) -> None:
        self.task.progress.finished |= self.task.leaves_jobs_waiting

    def stop_early(self, clock: Clock) -> None:
        """In place of the slow steps, so that the answer does not depend on the time."""
        if not self.finished:
            self.task.stop_early(clock)

    def conclude(self) -> Decision:
        model, _, jobs, machines = self.snapshot
        self.solution = self.task.solution()
        if isinstance(self.task, PackingTask) and (packing := self.solution.certificate.packing):
            self._pending.packed = self._packed(self.task, packing)
        return decision_of(jobs, machines, homes(model), self.solution, searched=True)

    def _pattern(self, task: PackingTask) -> Pattern | None:
        if (worths := task.progress.worths) is None:
            return None
        state, snapshot = self._pending.state, self.snapshot
        pattern = Pattern(np.zeros(len(state.homes)), np.zeros(len(state.present)))
        pattern.worth[snapshot.job_slots[task.placed]] = worths.of_jobs
        pattern.most[snapshot.machine_slots] = worths.need.supply
        return pattern

    def _packed(self, task: PackingTask, packing: Packing) -> Packed:
        """What the next deltas go by."""
        state, old = self._pending.state, self._pending.packed or Packed()
        jobs, options = self.snapshot.job_slots[task.placed], task.question.options
        bounds = price_bounds(state, jobs, task.progress.lasting, self._pattern(task))
        lower = bounds._replace(searched=0.0).lower(state, jobs[state.homes[jobs] < 0])
        before, proof = task.price_with_no_packing, self.solution.certificate
        has_saved, saving = before > packing.price * FIT, old.saving
        if has_saved:
            saving = Saving(
                min(before - packing.price, state.prices.max()), before, state.churn + SOON
            )
        has_moved = has_saved or task.mended.moves > 0
        # A search that had only to show that no move is called for says nothing of the next.
        stays_long = old.was_long and not has_saved
        return Packed(
            bounds,
            options,
            ratio=packing.price / lower if lower else 1.0,
            was_long=not self.finished
            or len(jobs) > LARGE
            or stays_long
            or proof.stop_reason is StopReason.BUDGET,
            goes_on=proof.stop_reason is StopReason.BUDGET and has_moved,
            saving=saving,
            refills=old.refills,
        )
