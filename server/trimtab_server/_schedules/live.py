"""One schedule in memory, at some stored revision, and how it plans the next."""

import time
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from trimtab.v1 import model_pb2
from trimtab.v1.schedule_pb2 import Delta, Revision, Update
from trimtab_solvers import Options
from trimtab_solvers._host import Decision

from .._errors import Stale
from .._requests.convert import DELTA_SECONDS, fill_certificate, options_of, overridden
from .._requests.indexed_instance import Change, IndexedInstance, Mark
from .._requests.validate import check_delta
from .._settings import Settings
from .._store.records import KEPT_RUNNING, PLAIN, WITH_RULES, Entry, Head, Stored, new_stamp
from .snapshot import fill_instance


@dataclass(slots=True)
class Draft:
    """A delta that is applied to the instance, and not yet planned."""

    delta: Delta
    change: Change
    options: Options
    started: float

    def plan_quickly(self, most_jobs: int) -> Decision | None:
        planner = self.change.planner
        return (
            planner.holding(self.options)
            if self.delta.hold
            else planner.quickly(self.options, most_jobs)
        )


@dataclass(slots=True)
class Checkpoint:
    indexed: Mark
    head: Head
    options: model_pb2.Options


class Live:
    """`head` runs ahead of the store between planning a revision and committing or undoing it."""

    def __init__(self, indexed: IndexedInstance, head: Head, options: model_pb2.Options) -> None:
        self.indexed, self.head, self.options = indexed, head, options
        self._parsed: tuple[model_pb2.Options, Options] | None = None

    @classmethod
    def restore(cls, stored: Stored) -> "Live":
        instance, indexed = model_pb2.Instance(), IndexedInstance()
        fill_instance(instance, stored.content)
        assignment = stored.content.assignment
        places = {job: machine.decode() for job, machine in assignment.items() if machine}
        change, kept_running = indexed.load(instance, places), stored.format == KEPT_RUNNING
        indexed.resume(change, stored.certificate, stored.options, kept_running)
        return cls(indexed, stored.head, copy_of(stored.options))

    def format_after(self, deltas: Iterable[Delta]) -> bytes:
        """An older server would trust the bound of a plan that had `keep_running`, if only once."""
        for delta in deltas:
            if delta.set_options.keep_running or delta.override_options.keep_running:
                return KEPT_RUNNING
        return format_for(self.indexed, self.options)

    def checkpoint(self) -> Checkpoint:
        return Checkpoint(self.indexed.mark(), self.head, self.options)

    def undo(self, checkpoint: Checkpoint) -> None:
        self.indexed.undo(checkpoint.indexed)
        self.head, self.options = checkpoint.head, checkpoint.options

    def follow(self, entry: Entry) -> None:
        revision = Revision.FromString(entry.message)
        delta, options = revision.delta, self.options
        if delta.HasField("set_options"):
            options = copy_of(delta.set_options)
        self.indexed.follow(delta, revision.update, overridden(options, delta.override_options))
        self.head = Head(self.head.uid, revision.update.revision, entry.stamp)
        self.options = options

    def draft(self, delta: Delta, settings: Settings) -> Draft:
        """If this raises, undo to a checkpoint taken before."""
        started = time.monotonic()
        check_delta(delta, settings)
        if delta.HasField("set_options"):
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
        change = self.indexed.apply(delta, settings)
        if options.balance:
            is_overridden = len(delta.override_options.balance) > 0
            self.indexed.warn_of_unknown(
                change, delta.override_options if is_overridden else delta.set_options
            )
            self.indexed.warn_of_lacking(change, delta.upsert_machines, options)
        return Draft(delta, change, options, started)

    def conclude(self, draft: Draft, decision: Decision, sent: Delta) -> tuple[Update, Entry]:
        """Carry out the plan, and make it the next revision."""
        delta, revision = draft.delta, Revision()
        update, (uid, number, _) = revision.update, self.head
        describe(update, self.indexed, draft, decision, delta.upsert_jobs)
        update.schedule_id = delta.schedule_id
        if delta.dry_run:
            update.revision = number
            return update, Entry("", "", b"")
        update.revision, stamp = number + 1, new_stamp()
        self.head = Head(uid, number + 1, stamp)
        revision.delta.CopyFrom(delta)
        if sent is not delta:
            revision.sent.CopyFrom(sent)
        return update, Entry(delta.request_id, stamp, revision.SerializeToString())


def describe(
    update: Update,
    indexed: IndexedInstance,
    draft: Draft,
    decision: Decision,
    jobs: Sequence[model_pb2.Job],
) -> None:
    """Carry out a plan, and fill in `update`. `jobs` are those that the request sent."""
    certificate = indexed.carry_out(draft.change, decision, draft.options, update.moves)
    if waiting := len(indexed.schedule.waiting):
        update.waiting_jobs = waiting
    if warnings := indexed.warnings(draft.change, jobs):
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
