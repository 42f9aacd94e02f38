"""One schedule in memory, at some stored revision, and how it plans the next."""

import time
from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

from trimtab.v1 import model_pb2
from trimtab.v1.schedule_pb2 import Delta, Revision, Update
from trimtab_solvers import Options
from trimtab_solvers._host import Decision

from .._errors import Stale
from .._metrics import Standing, standing_of
from .._requests.convert import DELTA_SECONDS, fill_certificate, options_of, overridden
from .._requests.indexed_instance import Change, IndexedInstance, Mark
from .._requests.job_list import MANY, JobList, jobs_from
from .._requests.validate import check_delta
from .._settings import Settings
from .._store.records import (
    KEPT_RUNNING,
    PLAIN,
    WITH_RULES,
    Entry,
    Fields,
    Head,
    Stored,
    Writes,
    keeps_running,
    new_stamp,
)
from .specs import Specs


@dataclass(slots=True)
class Draft:
    """A delta that is applied to the instance, and not yet planned."""

    # As it was sent, and with its edits turned into upserts.
    sent: Delta
    delta: Delta
    jobs: JobList
    # Each job that it upserts, serialized.
    specs: Fields
    change: Change
    options: Options
    started: float


class Concluded(NamedTuple):
    """A revision that is made in memory, and what storing it takes."""

    update: Update
    entry: Entry
    writes: Writes


@dataclass(slots=True)
class Checkpoint:
    indexed: Mark
    specs: int
    head: Head
    options: model_pb2.Options


def _upserts(delta: Delta, settings: Settings | None) -> tuple[JobList, Fields]:
    messages = delta.upsert_jobs
    if len(messages) < MANY:
        return JobList(messages), {job.id: job.SerializeToString() for job in messages}
    specs = [job.SerializeToString() for job in messages]
    jobs = jobs_from(specs, settings, messages)
    return jobs, dict(zip(jobs.ids(), specs, strict=True))


class Live:
    """`head` runs ahead of the store between planning a revision and committing or undoing it."""

    def __init__(
        self, indexed: IndexedInstance, specs: Specs, head: Head, options: model_pb2.Options
    ) -> None:
        self.indexed, self.specs, self.head, self.options = indexed, specs, head, options
        # Of the latest revision that is known to be stored.
        self.standing = Standing()
        self._parsed: tuple[model_pb2.Options, Options] | None = None

    @classmethod
    def restore(cls, stored: Stored) -> "Live":
        indexed, specs = IndexedInstance(), Specs(stored.content)
        machines = map(model_pb2.Machine.FromString, specs.machines.values())
        assignment = stored.content.assignment
        places = {job: machine.decode() for job, machine in assignment.items() if machine}
        jobs = jobs_from(list(specs.jobs.values()), None)
        change = indexed.load(model_pb2.Instance(machines=machines), places, None, jobs)
        indexed.resume(change, stored.certificate, stored.options, stored.format == KEPT_RUNNING)
        live = cls(indexed, specs, stored.head, copy_of(stored.options))
        live.standing = standing_of(stored.certificate)
        return live

    @property
    def nbytes(self) -> int:
        return self.indexed.nbytes + self.specs.nbytes

    def format_after(self, deltas: Iterable[Delta]) -> bytes:
        """An older server would trust the bound of a plan that had `keep_running`, if only once."""
        if any(map(keeps_running, deltas)):
            return KEPT_RUNNING
        return format_for(self.indexed, self.options)

    def checkpoint(self) -> Checkpoint:
        return Checkpoint(self.indexed.mark(), self.specs.mark(), self.head, self.options)

    def undo(self, checkpoint: Checkpoint) -> None:
        self.indexed.undo(checkpoint.indexed)
        self.specs.undo(checkpoint.specs)
        self.head, self.options = checkpoint.head, checkpoint.options

    def commit(self) -> None:
        self.indexed.commit()
        self.specs.commit()

    def follow(self, entry: Entry) -> None:
        revision = Revision.FromString(entry.message)
        delta, update, options = revision.delta, revision.update, self.options
        if delta.HasField("set_options"):
            options = copy_of(delta.set_options)
        (jobs, specs), writes = _upserts(delta, None), Writes()
        self.indexed.follow(delta, update, overridden(options, delta.override_options), jobs)
        writes.add(delta, update, specs)
        self.specs.write(writes)
        self.specs.commit()
        self.standing = standing_of(update.certificate)
        self.head, self.options = Head(self.head.uid, update.revision, entry.stamp), options

    def draft(self, sent: Delta, settings: Settings) -> Draft:
        """If this raises, undo to a checkpoint taken before."""
        started, delta = time.monotonic(), self.specs.without_edits(sent)
        jobs, specs = _upserts(delta, settings)
        check_delta(delta, jobs, settings)
        repeats_options = False
        if delta.HasField("set_options"):
            is_same = delta.set_options == self.options
            repeats_options = is_same and not delta.HasField("override_options")
            self.options = copy_of(delta.set_options)
        if self._parsed is None or self._parsed[0] is not self.options:
            self._parsed = self.options, options_of(self.options, settings, DELTA_SECONDS)
        options = self._parsed[1]
        if delta.HasField("override_options"):
            merged = overridden(self.options, delta.override_options)
            options = options_of(merged, settings, DELTA_SECONDS)
        if delta.HasField("expected_revision") and delta.expected_revision != self.head.revision:
            raise Stale(
                f"expected_revision is {delta.expected_revision},"
                f" but the schedule is at revision {self.head.revision}"
            )
        change = self.indexed.apply(delta, settings, jobs, repeats_options)
        if sent.upsert_machines:
            change.warnings[:0] = self.specs.reopened_by(sent.upsert_machines)
        if options.balance:
            is_overridden = len(delta.override_options.balance) > 0
            self.indexed.warn_of_unknown(
                change, delta.override_options if is_overridden else delta.set_options
            )
            self.indexed.warn_of_lacking(change, delta.upsert_machines, options)
        return Draft(sent, delta, jobs, specs, change, options, started)

    def plan_quickly(self, draft: Draft, most_jobs: int) -> Decision | None:
        schedule, pending = self.indexed.schedule, draft.change.pending
        if draft.delta.hold:
            return schedule.plan_holding(pending, draft.options)
        return schedule.plan_quickly(pending, draft.options, most_jobs)

    def conclude(self, draft: Draft, decision: Decision) -> Concluded:
        """Carry out the plan, and make it the next revision."""
        delta, revision, writes = draft.delta, Revision(), Writes()
        update, (uid, number, _) = revision.update, self.head
        describe(update, self.indexed, draft, decision)
        update.schedule_id = delta.schedule_id
        if delta.dry_run:
            update.revision = number
            return Concluded(update, Entry("", "", b""), writes)
        update.revision, stamp = number + 1, new_stamp()
        self.head = Head(uid, number + 1, stamp)
        writes.add(delta, update, draft.specs)
        self.specs.write(writes)
        revision.time.seconds, revision.time.nanos = divmod(time.time_ns(), 10**9)
        revision.delta.CopyFrom(delta)
        if draft.sent is not delta:
            revision.sent.CopyFrom(draft.sent)
        entry = Entry(delta.request_id, stamp, revision.SerializeToString())
        return Concluded(update, entry, writes)


def describe(update: Update, indexed: IndexedInstance, draft: Draft, decision: Decision) -> None:
    """Carry out a plan, and fill in `update`."""
    certificate = indexed.carry_out(draft.change, decision, draft.options, update.moves)
    if waiting := len(indexed.schedule.waiting):
        update.waiting_jobs = waiting
    if warnings := indexed.warnings(draft.change, draft.jobs.messages):
        update.warnings.extend(warnings)
    fill_certificate(update.certificate, certificate, indexed, time.monotonic() - draft.started)


def format_for(indexed: IndexedInstance, options: model_pb2.Options) -> bytes:
    """The oldest format whose servers would honour all of a schedule."""
    if options.keep_running or options.balance:
        return KEPT_RUNNING
    return WITH_RULES if indexed.has_rules or options.level or options.moves_per_machine else PLAIN


def copy_of(options: model_pb2.Options) -> model_pb2.Options:
    """A part of a message keeps the whole of it alive; a copy does not."""
    return model_pb2.Options.FromString(options.SerializeToString())
