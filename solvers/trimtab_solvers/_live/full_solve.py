"""A solve of the whole of a live schedule, in stages that the server runs where it likes."""

import numpy as np

from .._algorithms.task import begin_task
from .._bounds.makespan import speed_weights, weighted_volume
from .._model.arrays import Array, homes
from .._model.clock import Clock
from .._model.names import Names
from .._model.numerics import FIT
from .._model.types import Options, Packing, StopReason
from .._packing.task import PackingTask
from .decision import Decision, decision_of
from .packed import Packed
from .pending import PendingDelta
from .price_bounds import Pattern, price_bounds

# With no more, a packing is mostly found and proven at once.
_FEW_JOBS = 40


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

    def lasting_weights(self, found: Array) -> Array:
        """A run that kept jobs in their zones may weigh just one, which is of no use later."""
        model = self.snapshot.model
        by_speed = speed_weights(model)
        if np.array_equal(found, by_speed):
            return found
        is_worse = weighted_volume(model, found) < weighted_volume(model, by_speed)
        return by_speed if is_worse else found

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
        state, options = self._pending.state, task.question.options
        old = self._pending.goes_on_packing(options) or Packed()
        jobs = self.snapshot.job_slots[task.placed]
        bounds = price_bounds(state, jobs, task.progress.lasting, self._pattern(task))
        lower = bounds._replace(searched=0.0).lower(state, jobs[state.homes[jobs] < 0])
        unpacked, in_reach = task.prices()
        has_saved = unpacked > packing.price * FIT
        is_paced = self.solution.certificate.stop_reason is StopReason.BUDGET
        return old._replace(
            bounds=bounds,
            options=options,
            ratio=in_reach / lower if lower else 1.0,
            is_slow=len(jobs) > _FEW_JOBS or is_paced or not self.finished,
            goes_on=is_paced and (has_saved or task.mended.moves > 0),
            saved_at=old.deltas if has_saved else old.saved_at,
        )
