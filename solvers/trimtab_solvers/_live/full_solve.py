"""A solve of the whole of a live schedule, in stages that the server runs where it likes."""

from .._algorithms.task import Task
from .._model.arrays import homes
from .._model.clock import Clock
from .._model.names import Names
from .._model.types import Options
from .decision import Decision, decision_of
from .pending import PendingDelta


class FullSolve:
    """Making one takes the quick steps. Unless that leaves it `finished`, a worker goes on with its
    `task`. Then `conclude` gives the plan.
    """

    def __init__(self, pending: PendingDelta, options: Options, clock: Clock, names: Names) -> None:
        self.snapshot, question, known = pending.snapshot(options)
        self.task = Task.begin(question, clock, self.snapshot.named(names), known)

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
        return decision_of(jobs, machines, homes(model), self.solution, searched=True)
