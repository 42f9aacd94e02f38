"""What a delta says of the moves under way: which have arrived, and which have failed."""

from collections.abc import Callable, Mapping

from trimtab.v1.model_pb2 import Job
from trimtab.v1.schedule_pb2 import Delta

from .._errors import Invalid, quoted
from .._store.ledger import Ledger, Trouble

FIRST_REST_SECONDS, _LONGEST_REST_SECONDS = 60.0, 3600.0
_JOBS_TO_REST = 3
_FAILURES_KEPT = 8
# After so many doublings a rest is as long as it gets.
_MOST_DOUBLINGS = 32


def _can_run(job: Job, machine: str) -> bool:
    is_eligible = not job.eligible_machines or machine in job.eligible_machines
    return is_eligible and (job.HasField("size") or machine in job.times)


def no_such_move(job: str, machine: str) -> str:
    return f"failed_moves: job {quoted(job)} has no move under way to {quoted(machine)}"


class Settlement:
    """Making one changes the ledger. `place_of` gives a job's machine before the delta."""

    def __init__(
        self,
        ledger: Ledger,
        delta: Delta,
        upserts: Mapping[str, bytes | None],
        place_of: Callable[[str], str | None],
        now: float,
    ) -> None:
        self._ledger, self._now = ledger, now
        self.warnings: list[str] = []
        # The machine that each failed move did not reach, and the placements that are news.
        self.failed: dict[str, str] = {}
        self.placements: dict[str, str] = {}
        self._end_rests(delta)
        for job in sorted(delta.placements):
            self._place(job, delta, place_of(job))
        for job in sorted(delta.failed_moves):
            self._take_failure(job, delta.failed_moves[job])
        for job in delta.remove_jobs:
            self._forget(job, delta)
        if delta.remove_machines:
            self._lose(set(delta.remove_machines))
        for job in sorted(upserts.keys() & ledger.under_way.rows.keys()):
            self._check_upsert(Job.FromString(upserts[job] or b""))

    def _end_rests(self, delta: Delta) -> None:
        troubles = self._ledger.troubles
        for name, until in self._ledger.rests().items():
            if until <= self._now:
                troubles.put(name, troubles[name]._replace(until=0.0))
        if delta.upsert_machines:
            self._acquit({machine.id for machine in delta.upsert_machines})

    def _acquit(self, changed: set[str]) -> None:
        """Of these machines, and of those whose failed moves were all from one of them."""
        for name, trouble in list(self._ledger.troubles.items()):
            if name in changed or trouble.source in changed:
                self._ledger.troubles.put(name, None)

    def _place(self, job: str, delta: Delta, assigned: str | None) -> None:
        ledger, machine = self._ledger, delta.placements[job]
        if move := ledger.under_way.get(job):
            has_failed = delta.failed_moves.get(job) == move.to_machine
            if machine == move.to_machine:
                if has_failed:
                    raise Invalid(
                        f"job {quoted(job)}: placements has it on {quoted(machine)},"
                        " which failed_moves says that it did not reach"
                    )
                self._arrive(job, machine)
            elif machine == move.from_machine or (move.forced and not machine):
                return
            elif not has_failed:
                ledger.under_way.put(job, None)
        if machine != assigned:
            self.placements[job] = machine

    def _arrive(self, job: str, machine: str) -> None:
        ledger = self._ledger
        ledger.under_way.put(job, None)
        ledger.troubles.put(machine, None)
        if failures := ledger.failures.get(job):
            ledger.failures.put(job, [each for each in failures if each != machine] or None)

    def _fail(self, job: str) -> None:
        """The job is where it was, unless the delta has placed it."""
        move = self._ledger.under_way[job]
        self._ledger.under_way.put(job, None)
        self.failed[job] = move.to_machine
        self.placements.setdefault(job, "" if move.forced else move.from_machine)
        if move.forced:
            self._ledger.forced_off.put(job, move.from_machine)

    def _take_failure(self, job: str, machine: str) -> None:
        ledger = self._ledger
        if (move := ledger.under_way.get(job)) is None or move.to_machine != machine:
            self.warnings.append(no_such_move(job, machine))
            return
        self._fail(job)
        ledger.failures.put(job, [*ledger.failures.get(job, ()), machine][-_FAILURES_KEPT:])
        self._blame(machine, job, "" if move.forced else move.from_machine)

    def _blame(self, machine: str, job: str, source: str) -> None:
        """The moves that fail during a rest were begun before it, and so tell nothing new."""
        trouble = self._ledger.troubles.get(machine, Trouble([], source=source))
        if trouble.until or job in trouble.jobs:
            return
        source = source if source == trouble.source else ""
        trouble = trouble._replace(jobs=[*trouble.jobs, job], source=source)
        if len(trouble.jobs) >= _JOBS_TO_REST:
            doubled = FIRST_REST_SECONDS * 2 ** min(trouble.rests, _MOST_DOUBLINGS)
            seconds = min(doubled, _LONGEST_REST_SECONDS)
            trouble = Trouble([], trouble.rests + 1, self._now + seconds, source)
            self.warnings.append(
                f"the moves of {_JOBS_TO_REST} jobs to {quoted(machine)} have failed in a row, so"
                f" it rests for {seconds:g} s, as if cordoned; an edit of it ends that"
            )
            if source:
                self.warnings[-1] += (
                    f". All were from {quoted(source)}: if that is what is down, pin its jobs or"
                    " remove it"
                )
        self._ledger.troubles.put(machine, trouble)

    def _forget(self, job: str, delta: Delta) -> None:
        for table in (self._ledger.under_way, self._ledger.failures, self._ledger.forced_off):
            table.put(job, None)
        if job not in delta.placements:
            self.placements.pop(job, None)

    def _lose(self, machines: set[str]) -> None:
        under_way = self._ledger.under_way
        self._acquit(machines)
        for job, move in sorted(under_way.items()):
            if move.from_machine in machines:
                under_way.put(job, move._replace(forced=True))
            if move.to_machine in machines:
                self._fail(job)

    def _check_upsert(self, job: Job) -> None:
        if not _can_run(job, target := self._ledger.under_way[job.id].to_machine):
            self._fail(job.id)
            self.warnings.append(
                f"job {quoted(job.id)} can no longer run on {quoted(target)}, so its move there"
                " counts as failed"
            )
