"""An instance and its assignment in memory, by id: messages go in, and moves come out."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from google.protobuf.internal.containers import RepeatedCompositeFieldContainer

from trimtab.v1 import model_pb2 as pb
from trimtab.v1.schedule_pb2 import Delta, Update
from trimtab_solvers._host import (
    NOWHERE,
    Aims,
    Array,
    Backlog,
    Certificate,
    Decision,
    LiveState,
    Machines,
    Names,
    NotApplicable,
    Obstacles,
    Options,
    Planner,
    Snapshot,
    Task,
    after_plan,
    refusal,
    stall_of,
)

from ._errors import OverLimit, quoted
from ._reader import Reader
from ._settings import Settings
from ._slots import CHUNK, Slots, order_of
from ._validate import check_pairs, check_selectors

_MOST_WARNINGS = 20
_NO_BACKLOG = Backlog(searched=0)


class Mark(NamedTuple):
    state: int
    jobs: int
    machines: int
    backlog: Backlog
    has_rules: bool


@dataclass(slots=True)
class Change:
    """What a delta did to the board, before any plan."""

    planner: Planner
    # The machine that each job, by slot, was forced off.
    displaced: dict[int, str]
    warnings: list[str]


class Board:
    def __init__(self) -> None:
        self.state, self.backlog = LiveState(), Backlog()
        # A machine that a job names has a slot, even while it does not exist.
        self.jobs, self.machines = jobs, machines = Slots(), Slots()
        self.names = Names(
            lambda j: f"job {quoted(jobs.names[j])}",
            lambda i: f"machine {quoted(machines.names[i])}",
        )
        # Whether any job or machine has had a field that rules use.
        self.has_rules = False
        self._names_when_tidy = 0

    @property
    def nbytes(self) -> int:
        return self.state.nbytes + self.jobs.nbytes + self.machines.nbytes + 10_000

    @property
    def waiting(self) -> Array:
        return self.backlog.waiting

    def mark(self) -> Mark:
        return Mark(
            self.state.mark(), self.jobs.mark(), self.machines.mark(), self.backlog, self.has_rules
        )

    def undo(self, mark: Mark) -> None:
        self.state.undo(mark.state)
        self.jobs.undo(mark.jobs)
        self.machines.undo(mark.machines)
        self.backlog, self.has_rules = mark.backlog, mark.has_rules

    def commit(self) -> None:
        """Forget how to undo, and now and then clear out what no job refers to any more."""
        self.state.commit()
        self.jobs.commit()
        if self.state.untidy or len(self.machines.of) > 2 * self._names_when_tidy + 64:
            for slot in self.state.compact().tolist():
                if name := self.machines.names[slot]:
                    self.machines.release(name)
            self._names_when_tidy = len(self.machines.of)
        self.machines.commit()

    def load(
        self, instance: pb.Instance, assignment: Mapping[str, str], settings: Settings | None = None
    ) -> Change:
        """Fill an empty board. The assignment may name jobs and machines that are gone."""
        reader = Reader(self.state, self.jobs, self.machines, settings)
        changed = reader.machines(instance.machines, ())
        reader.upsert_jobs(instance.jobs, assignment)
        return self._finish(changed, reader, settings)

    def apply(self, delta: Delta, settings: Settings | None = None) -> Change:
        """If this raises, undo to a mark taken before."""
        reader, changed = Reader(self.state, self.jobs, self.machines, settings), None
        if delta.upsert_machines or delta.remove_machines:
            changed = reader.machines(delta.upsert_machines, delta.remove_machines)
        placements = delta.placements
        if delta.upsert_jobs:
            reader.upsert_jobs(delta.upsert_jobs, placements)
        # After the upserts, so that no slot is freed and taken in one batch.
        if delta.remove_jobs:
            reader.remove_jobs(delta.remove_jobs)
        if placements:
            reader.place_jobs(delta)
        return self._finish(changed, reader, settings)

    def _finish(
        self, machines: Machines | None, reader: Reader, settings: Settings | None
    ) -> Change:
        self.state.reserve(len(self.jobs.names), len(self.machines.names))
        planner, displaced = (
            Planner(self.state, self.backlog, machines, reader.batch.jobs(machines)),
            {},
        )
        for k in range(0, len(planner.lost), CHUNK):
            for slot, home in zip(*planner.lost[k : k + CHUNK].T.tolist(), strict=True):
                if home >= 0:
                    displaced[slot] = self.machines.names[home]
        if reader.has_rules:
            self.has_rules = True
            reader.warnings += reader.likely_typos()
        if settings:
            self._enforce(settings)
        return Change(planner, displaced, reader.warnings)

    def _enforce(self, settings: Settings) -> None:
        settings.enforce("max_jobs", len(self.jobs.of), "jobs")
        check_pairs(self.state.listed, settings)
        if len(self.machines.of) > settings.max_machines:
            settings.enforce("max_machines", self.state.machine_count, "machines")
            if len(self.machines.of) > 10 * settings.max_machines + 1000:
                raise OverLimit("jobs name over ten times --max-machines machines")
        if not (book := self.state.book).in_use:
            return
        # Names that are no longer used linger for a while, and do not count.
        if len(book.resources.numbers) > settings.max_resources:
            settings.enforce("max_resources", len(book.used_resources()), "resources")
        if len(book.labels.numbers) > settings.max_labels:
            settings.enforce(
                "max_labels", int(np.count_nonzero(book.used_labels())), "labels of spreads"
            )
        if len(book.selectors.numbers) * self.state.machine_count > settings.max_pairs:
            check_selectors(self.state.selector_count(), self.state.machine_count, settings)

    def names_in(self, snapshot: Snapshot) -> Names:
        named = self.state.book.names(self.names)
        return named._replace(
            job=lambda j: named.job(snapshot.job_slots[j]),
            machine=lambda i: named.machine(snapshot.machine_slots[i]),
        )

    def refusal(self, waiting: Array, blocked: bool = False) -> NotApplicable:
        """For a one-shot call, in which no job may wait."""
        state = self.state
        obstacles = Obstacles(
            state.model, state.book.guard, state.homes, state.book.names(self.names), blocked
        )
        return refusal(obstacles.waiting(int(waiting[0])), len(waiting))

    def carry_out(
        self,
        change: Change,
        decision: Decision,
        options: Options,
        moves: RepeatedCompositeFieldContainer[pb.Move] | None,
    ) -> Certificate:
        """Move the jobs, and list the moves by id. Returns the certificate with what is unmet."""
        certificate, planner = decision.certificate, change.planner
        origins = self.state.move(decision.slots, decision.targets)
        self.state.remember(certificate.makespan_lower_bound, options.keep_running, origins)
        waiting = planner.waiting_after()
        if len(waiting) or self.state.book.in_use or self.backlog.stall:
            self.backlog, certificate = after_plan(
                self.state,
                planner.backlog,
                waiting,
                certificate,
                planner.made(decision, options),
                self.names,
            )
        else:
            self.backlog = _NO_BACKLOG
        if moves is not None and (len(origins) or change.displaced):
            self._list_moves(change.displaced, decision, origins.tolist(), moves)
        return certificate

    def _list_moves(
        self,
        displaced: dict[int, str],
        decision: Decision,
        origins: list[int],
        moves: RepeatedCompositeFieldContainer[pb.Move],
    ) -> None:
        slots, targets = decision.slots.tolist(), decision.targets.tolist()
        waves = (
            decision.waves.tolist() if decision.waves is not None and decision.waves.any() else []
        )
        stops = (
            decision.stops.tolist() if decision.stops is not None and decision.stops_a_job else []
        )
        machine_names = self.machines.names
        for slot in displaced.keys() & self.waiting.tolist() if displaced else ():
            slots.append(slot)
            origins.append(NOWHERE)
            targets.append(NOWHERE)
        names = [self.jobs.names[slot] for slot in slots]
        for k in order_of(names):
            move = moves.add()
            move.job_id = names[k]
            if targets[k] >= 0:
                move.to_machine = machine_names[targets[k]]
            if origins[k] >= 0:
                move.from_machine = machine_names[origins[k]]
            elif slots[k] in displaced:
                move.from_machine, move.forced = displaced[slots[k]], True
            if k < len(waves):
                move.wave = waves[k]
            if k < len(stops) and stops[k] >= 0:
                move.stop_in_wave = stops[k]

    def learn(self, snapshot: Snapshot, task: Task, certificate: Certificate) -> None:
        """Keep what a full solve found out, once its plan is stored."""
        progress, state = task.progress, self.state
        state.reweigh(snapshot.machine_slots, progress.weights, progress.unit)
        zones, speed = progress.zones
        state.proven = state.proven._replace(zones=zones, speed=speed)
        self.backlog = self.backlog._replace(
            stall=stall_of(state, task.question.options, certificate)
        )

    def follow(self, delta: Delta, update: Update, options: pb.Options) -> None:
        """Take a revision that another replica planned, with these options."""
        planner = self.apply(delta).planner
        moves = [move for move in update.moves if move.to_machine]
        slots = np.array([self.jobs.of[move.job_id] for move in moves], np.int64)
        targets = np.array([self.machines.of[move.to_machine] for move in moves], np.int64)
        origins = self.state.move(slots, targets)
        bound = self._trusted(update.certificate.makespan_lower_bound)
        self.state.remember(bound, options.keep_running, origins)
        self._go_on(planner, update.certificate, options)

    def resume(
        self, planner: Planner, certificate: pb.Certificate, options: pb.Options, kept_running: bool
    ) -> None:
        """Go on from where a stored plan left the jobs.

        If any plan `kept_running`, the stored bound may hold only of where they were before it.
        """
        doubtful = kept_running and self.state.book.guard.active
        bound = 0.0 if doubtful else self._trusted(certificate.makespan_lower_bound)
        self.state.remember(bound, False, np.zeros(0))
        self._go_on(planner, certificate, options)

    def _trusted(self, bound: float) -> float:
        """An older server shared an even spread over domains that a selector rules out."""
        return 0.0 if self.state.model.sets.size and self.state.book.spreads.names else bound

    def _go_on(self, planner: Planner, certificate: pb.Certificate, options: pb.Options) -> None:
        aims = Aims(certificate.epsilon, certificate.level, options.keep_running)
        at_rest = aims if certificate.certified else None
        self.backlog = Backlog(planner.left_without_a_machine(), at_rest=at_rest)
        self.commit()

    def warnings(self, change: Change, jobs: Sequence[pb.Job]) -> list[str]:
        """The change's warnings, and one for each missing machine that these jobs name."""
        found, present = change.warnings, self.state.present
        if jobs and len(self.machines.of) > self.state.machine_count:
            missing: dict[str, tuple[str, str]] = {}
            for job in jobs:
                for field_name in ("eligible_machines", "times"):
                    for name in getattr(job, field_name):
                        if not present[self.machines.of[name]]:
                            missing[name] = min(
                                missing.get(name, (job.id, field_name)), (job.id, field_name)
                            )
            found = found + [
                f"job {quoted(job_id)}: {field_name} names {quoted(name)}, which is no machine"
                for name, (job_id, field_name) in sorted(missing.items())
            ]
        if len(found) > _MOST_WARNINGS:
            found = [*found[:_MOST_WARNINGS], f"and {len(found) - _MOST_WARNINGS:,} more warnings"]
        return found
