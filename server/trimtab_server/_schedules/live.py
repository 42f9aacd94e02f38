"""One schedule in memory, at some stored revision, and how it plans the next."""

import time
from collections import ChainMap
from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

from trimtab.v1 import model_pb2
from trimtab.v1.schedule_pb2 import Delta, Revision, Update
from trimtab_solvers import Options
from trimtab_solvers._host import Decision, Situation

from .._errors import Stale
from .._forecasts.learner import Learner
from .._forecasts.table import Forecasts
from .._forecasts.warnings import of_hidden_overloads, usable
from .._metrics import Standing, standing_of
from .._motion.settling import no_such_move
from .._motion.tracker import Settled, Tracker, cordon_if_resting, without_pacing
from .._requests.convert import fill_certificate, options_of, overridden
from .._requests.indexed_instance import DELTA_SECONDS, Change, IndexedInstance, Mark
from .._requests.job_list import MANY, JobList, jobs_from
from .._requests.report import Columns, checked_columns, columns_of
from .._requests.validate import check_delta
from .._settings import Settings
from .._store.ledger import Ledger
from .._store.records import (
    KEPT_RUNNING,
    PLAIN,
    REPORTED,
    WITH_RULES,
    Entry,
    Fields,
    Head,
    Stored,
    Writes,
    format_after,
    format_of,
    new_stamp,
    packed,
    unpacked,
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
    # The first is set if the schedule confirms its moves, or did; the second if this delta's are.
    settled: Settled | None = None
    situation: Situation | None = None
    # The samples of its report that are used, and the ledger's mark from before it.
    samples: Columns | None = None
    mark: int = 0


class Concluded(NamedTuple):
    """A revision that is made in memory, and what storing it takes."""

    update: Update
    entry: Entry
    writes: Writes
    # How many moves under way have failed.
    failures: int = 0


@dataclass(slots=True)
class Checkpoint:
    indexed: Mark
    specs: int
    ledger: int
    head: Head
    options: model_pb2.Options
    forecasts: Forecasts


def _upserts(delta: Delta, settings: Settings | None) -> tuple[JobList, Fields]:
    messages = delta.upsert_jobs
    if len(messages) < MANY:
        return JobList(messages), {job.id: job.SerializeToString() for job in messages}
    specs = [job.SerializeToString() for job in messages]
    jobs = jobs_from(specs, settings, messages)
    return jobs, dict(zip(jobs.ids(), specs, strict=True))


def _with_figures(delta: Delta, sent: Delta, figures: Columns) -> Delta:
    """With its samples as exact ones. What was sent stays as it is."""
    if delta is sent:
        delta = Delta()
        delta.CopyFrom(sent)
    figures.fill(delta.report)
    return delta


class Live:
    """`head` runs ahead of the store between planning a revision and committing or undoing it."""

    def __init__(
        self,
        indexed: IndexedInstance,
        specs: Specs,
        head: Head,
        options: model_pb2.Options,
        tracker: Tracker,
        learner: Learner | None = None,
    ) -> None:
        self.tracker, self.learner = tracker, learner or Learner(Forecasts([], {}), tracker.ledger)
        self.indexed, self.specs, self.head, self.options = indexed, specs, head, options
        # Of the latest revision that is known to be stored.
        self.standing = Standing()
        self._parsed: tuple[model_pb2.Options, Options] | None = None

    @classmethod
    def restore(cls, stored: Stored) -> "Live":
        indexed, specs = IndexedInstance(), Specs(stored.content)
        ledger = Ledger(stored.content.ledger)
        machines = cordon_if_resting(
            map(model_pb2.Machine.FromString, specs.machines.values()), ledger
        )
        assignment = stored.content.assignment
        places = {job: machine.decode() for job, machine in assignment.items() if machine}
        jobs = jobs_from(list(specs.jobs.values()), None)
        learner = Learner(Forecasts.parse(stored.content.forecasts), ledger)
        instance = model_pb2.Instance(machines=machines)
        change = indexed.load(instance, places, None, jobs, learner.figures())
        indexed.resume(change, stored.certificate, stored.options, stored.format >= KEPT_RUNNING)
        live = cls(
            indexed, specs, stored.head, copy_of(stored.options), Tracker(indexed, ledger), learner
        )
        live.standing = standing_of(stored.certificate)
        return live

    @property
    def nbytes(self) -> int:
        parts = self.indexed, self.specs, self.tracker.ledger, self.learner.table
        return sum(part.nbytes for part in parts)

    def format_after(self, deltas: Iterable[Delta]) -> bytes:
        return max(format_for(self.indexed, self.options), *map(format_after, deltas))

    def checkpoint(self) -> Checkpoint:
        marks = self.indexed.mark(), self.specs.mark(), self.tracker.ledger.mark()
        return Checkpoint(*marks, self.head, self.options, self.learner.table)

    def undo(self, checkpoint: Checkpoint) -> None:
        self.indexed.undo(checkpoint.indexed)
        self.specs.undo(checkpoint.specs)
        self.tracker.ledger.undo(checkpoint.ledger)
        self.head, self.options = checkpoint.head, checkpoint.options
        self.learner.table = checkpoint.forecasts

    def commit(self) -> None:
        self.indexed.commit()
        self.specs.commit()
        self.tracker.ledger.commit()

    def follow(self, entry: Entry) -> None:
        revision = Revision.FromString(entry.message)
        delta, update, options = revision.delta, revision.update, self.options
        if delta.HasField("set_options"):
            options = copy_of(delta.set_options)
        (jobs, specs), writes = _upserts(delta, None), Writes()
        sent, figures = revision.sent if revision.HasField("sent") else delta, None
        self.learner.note_changes(sent)
        if delta.HasField("report"):
            figures = columns_of(delta.report)
            self.learner.follow(columns_of(sent.report), figures.values)
        machines, mark = self.tracker.follow(delta, unpacked(entry.ledger), self.specs.machines)
        merged = overridden(options, delta.override_options)
        self.indexed.follow(delta, update, merged, jobs, machines, figures)
        self.tracker.followed(delta, mark)
        writes.add(delta, update, specs)
        self.specs.write(writes)
        self.specs.commit()
        self.standing = standing_of(update.certificate)
        self.head, self.options = Head(self.head.uid, update.revision, entry.stamp), options

    def _options_for(self, delta: Delta, settings: Settings) -> tuple[Options, bool]:
        """Those to plan with, and whether the delta's moves are to be confirmed."""
        if delta.HasField("set_options"):
            self.options = copy_of(delta.set_options)
        if self._parsed is None or self._parsed[0] is not self.options:
            self._parsed = self.options, options_of(self.options, settings, DELTA_SECONDS)
        if not delta.HasField("override_options"):
            return self._parsed[1], self.options.confirm_moves
        self.tracker.check_override(delta, self.options.confirm_moves)
        merged = overridden(self.options, delta.override_options)
        return options_of(merged, settings, DELTA_SECONDS), merged.confirm_moves

    def draft(self, sent: Delta, settings: Settings) -> Draft:
        """If this raises, undo to a checkpoint taken before."""
        started, before, mark = time.monotonic(), self.options, self.tracker.ledger.mark()
        refresh = self.learner.bring_up_to_date if self.learner.table.ids else None
        delta = self.specs.without_edits(sent, refresh)
        jobs, specs = _upserts(delta, settings)
        check_delta(delta, jobs, settings)
        options, confirms = self._options_for(delta, settings)
        if delta.HasField("expected_revision") and delta.expected_revision != self.head.revision:
            raise Stale(
                f"expected_revision is {delta.expected_revision},"
                f" but the schedule is at revision {self.head.revision}"
            )
        keeps_options = not delta.HasField("override_options") and (
            self.options is before or self.options == before
        )
        repeats = bool(keeps_options and delta.HasField("set_options"))
        settled, machines = None, None
        if before.confirm_moves or confirms:
            settled = self.tracker.settle(
                delta, specs, self.specs.machines, self.options.confirm_moves
            )
            delta, machines = settled.delta, settled.machines
        repeats |= bool(sent.failed_moves or (settled and sent.placements))
        self.learner.note_changes(sent)
        samples, figures, warnings = None, None, list[str]()
        if sent.HasField("report"):
            samples = checked_columns(sent.report, settings, self.learner.table.ids)
            samples = samples._replace(slots=self.learner.known_slots(samples.ids))
            stored = ChainMap[str, bytes | None](specs, self.specs.jobs)  # type: ignore[arg-type]
            samples, warnings = usable(samples, delta, stored, self.indexed)
            figures = self.learner.learn(samples, self._machines_after(delta))
            delta = _with_figures(delta, sent, figures)
        change = self.indexed.apply(delta, settings, jobs, repeats, machines, figures)
        change.warnings += warnings
        if not keeps_options:
            change.pending.take_up_what_was_kept_back()
        draft = Draft(
            sent, delta, jobs, specs, change, options, started, settled, None, samples, mark
        )
        if settled:
            self.tracker.take_in(settled, change)
        if settled and confirms:
            situation = self.tracker.situation(options, settled.failed)
            draft.situation = situation._replace(keeps_options=keeps_options, holds=delta.hold)
            draft.options = without_pacing(options)
        self._warn_of(draft)
        return draft

    def _machines_after(self, delta: Delta) -> int:
        joining = {machine.id for machine in delta.upsert_machines}
        return len((self.specs.machines.keys() | joining).difference(delta.remove_machines))

    def _warn_of(self, draft: Draft) -> None:
        sent, delta, change = draft.sent, draft.delta, draft.change
        if sent.upsert_machines:
            change.warnings[:0] = self.specs.reopened_by(sent.upsert_machines)
        if sent.failed_moves and not draft.settled:
            change.warnings += [no_such_move(*each) for each in sorted(sent.failed_moves.items())]
        if draft.options.pack:
            is_new = delta.override_options.pack or delta.set_options.pack
            self.indexed.warn_of_packing(change, delta.upsert_machines, is_new)
        if draft.options.balance:
            is_overridden = len(delta.override_options.balance) > 0
            self.indexed.warn_of_unknown(
                change, delta.override_options if is_overridden else delta.set_options
            )
            self.indexed.warn_of_lacking(change, delta.upsert_machines, draft.options)

    def plan_quickly(self, draft: Draft, most_jobs: int) -> Decision | None:
        schedule, pending, options = self.indexed.schedule, draft.change.pending, draft.options
        if draft.situation and (
            step := schedule.plan_on(pending, options, most_jobs, draft.situation)
        ):
            return step
        if draft.settled and self.tracker.ledger.to_come:
            schedule.forget_the_plan()
            pending.start_afresh()
        if draft.delta.hold:
            return schedule.plan_holding(pending, options)
        return schedule.plan_quickly(pending, options, most_jobs)

    def conclude(self, draft: Draft, decision: Decision) -> Concluded:
        """Carry out the plan, and make it the next revision."""
        revision, writes = Revision(), Writes()
        update, (uid, number, _) = revision.update, self.head
        held_back = describe(update, self.indexed, self.tracker, draft, decision)
        if note := self.learner.note():
            update.certificate.explanation += f" {note}"
        update.schedule_id = draft.delta.schedule_id
        if draft.delta.dry_run:
            update.revision = number
            return Concluded(update, Entry("", "", b""), writes)
        update.revision, stamp = number + 1, new_stamp()
        self.head = Head(uid, number + 1, stamp)
        revision.time.seconds, revision.time.nanos = divmod(time.time_ns(), 10**9)
        revision.delta.CopyFrom(draft.delta)
        for job in held_back:
            revision.delta.placements[job] = ""
        if draft.sent is not draft.delta or held_back:
            revision.sent.CopyFrom(draft.sent)
        writes.add(revision.delta, update, draft.specs)
        self.specs.write(writes)
        writes.ledger = self.tracker.ledger.writes_since(draft.mark)
        if draft.samples:
            writes.forecasts = self.learner.table.serialized()
        message, ledger = revision.SerializeToString(), packed(writes.ledger)
        failures = len(draft.settled.failed) if draft.settled else 0
        return Concluded(
            update, Entry(draft.delta.request_id, stamp, message, ledger), writes, failures
        )


def describe(
    update: Update, indexed: IndexedInstance, tracker: Tracker, draft: Draft, decision: Decision
) -> list[str]:
    """Carry out a plan, and fill in `update`. Returns the jobs whose forced moves must wait."""
    change, held_back = draft.change, []
    if draft.situation:
        decision = indexed.schedule.paced(change.pending, decision, draft.options, draft.situation)
        held_back = tracker.hold_back(change)
    elif draft.settled:
        tracker.ledger.forget_the_moves()
    certificate = indexed.carry_out(change, decision, draft.options, update.moves)
    if draft.samples:
        change.warnings += of_hidden_overloads(draft.samples, indexed)
    if waiting := len(indexed.schedule.waiting):
        update.waiting_jobs = waiting
    if warnings := indexed.warnings(change, draft.jobs.messages):
        update.warnings.extend(warnings)
    fill_certificate(update.certificate, certificate, indexed, time.monotonic() - draft.started)
    if draft.situation:
        tracker.hand_out(update)
    return held_back


def format_for(indexed: IndexedInstance, options: model_pb2.Options) -> bytes:
    """The oldest format whose servers would honour all of a schedule."""
    if indexed.has_choosy_jobs:
        return REPORTED
    return max(format_of(options), WITH_RULES if indexed.has_rules else PLAIN)


def copy_of(options: model_pb2.Options) -> model_pb2.Options:
    """A part of a message keeps the whole of it alive; a copy does not."""
    return model_pb2.Options.FromString(options.SerializeToString())
