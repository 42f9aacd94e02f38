"""An instance and its assignment in memory, by id: messages go in, and moves come out."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from google.protobuf.internal.containers import RepeatedCompositeFieldContainer

from trimtab.v1.model_pb2 import Job, Machine, Move
from trimtab.v1.schedule_pb2 import Delta, Update
from trimtab_solvers._host import (
    BY_SPEED,
    NOWHERE,
    Batch,
    Certificate,
    Decision,
    LiveState,
    Machines,
    Planner,
    Snapshot,
    Stall,
    Task,
    stall_of,
)

from ._errors import Invalid, OverLimit, quoted
from ._settings import Settings
from ._slots import CHUNK, Slots, order_of
from ._validate import check_pairs

_MOST_WARNINGS = 20
_NO_SLOTS = np.zeros(0, np.int64)


class Mark(NamedTuple):
    state: int
    jobs: int
    machines: int
    waiting: frozenset[int]


@dataclass(slots=True)
class Change:
    """What a delta did to the board, before any plan."""

    planner: Planner
    # The machine that each job, by slot, was forced off.
    displaced: dict[int, str]
    forced_cost: float
    warnings: list[str]


class _Batch(Batch):
    __slots__ = ("warnings",)

    def __init__(self, state: LiveState) -> None:
        super().__init__(state)
        self.warnings: list[str] = []


class Board:
    def __init__(self) -> None:
        self.state = LiveState()
        # A machine that a job names has a slot, even while it does not exist.
        self.jobs, self.machines = Slots(), Slots()
        self.waiting: frozenset[int] = frozenset()
        self._names_when_tidy = 0
        self._stall: Stall | None = None

    @property
    def nbytes(self) -> int:
        return self.state.nbytes + self.jobs.nbytes + self.machines.nbytes + 10_000

    def mark(self) -> Mark:
        return Mark(self.state.mark(), self.jobs.mark(), self.machines.mark(), self.waiting)

    def undo(self, mark: Mark) -> None:
        self.state.undo(mark.state)
        self.jobs.undo(mark.jobs)
        self.machines.undo(mark.machines)
        self.waiting = mark.waiting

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
        self, machines: Sequence[Machine], jobs: Sequence[Job], assignment: Mapping[str, str]
    ) -> Change:
        """Fill an empty board. The assignment may name jobs and machines that are gone."""
        batch = _Batch(self.state)
        changed = self._change_machines(machines, (), batch)
        self._upsert_jobs(jobs, assignment, batch)
        return self._finish(changed, batch)

    def apply(self, delta: Delta) -> Change:
        """If this raises, undo to a mark taken before."""
        batch, changed = _Batch(self.state), None
        if delta.upsert_machines or delta.remove_machines:
            changed = self._change_machines(delta.upsert_machines, delta.remove_machines, batch)
        placements = delta.placements
        if delta.upsert_jobs:
            self._upsert_jobs(delta.upsert_jobs, placements, batch)
        # After the upserts, so that no slot is freed and taken in one batch.
        if delta.remove_jobs:
            self._remove_jobs(delta.remove_jobs, batch)
        if placements:
            self._place_jobs(delta, batch)
        return self._finish(changed, batch)

    def enforce(self, settings: Settings) -> None:
        settings.enforce("max_jobs", len(self.jobs.of), "jobs")
        check_pairs(self.state.listed, settings)
        if len(self.machines.of) > settings.max_machines:
            settings.enforce("max_machines", self.state.machine_count, "machines")
            if len(self.machines.of) > 10 * settings.max_machines + 1000:
                raise OverLimit("jobs name over ten times --max-machines machines")

    def carry_out(
        self, change: Change, decision: Decision, moves: RepeatedCompositeFieldContainer[Move]
    ) -> None:
        """Move the jobs, and list the moves by job id."""
        bound, displaced = decision.certificate.makespan_lower_bound, change.displaced
        origins = self.state.move(decision.slots, decision.targets, bound).tolist()
        if not (origins or displaced):
            return
        slots, targets = decision.slots.tolist(), decision.targets.tolist()
        machine_names = self.machines.names
        for slot in displaced.keys() & self.waiting if displaced else ():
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

    def learn(self, snapshot: Snapshot, task: Task, certificate: Certificate) -> None:
        """Keep what a full solve found out, once its plan is stored."""
        self.state.reweigh(snapshot.machine_slots, task.progress.weights, task.progress.unit)
        self._stall = stall_of(self.state, task.options, certificate)

    def follow(self, delta: Delta, update: Update) -> None:
        """Take a revision that another replica planned."""
        self.apply(delta)
        moves = [move for move in update.moves if move.to_machine]
        slots = np.array([self.jobs.of[move.job_id] for move in moves], np.int64)
        targets = np.array([self.machines.of[move.to_machine] for move in moves], np.int64)
        self.state.move(slots, targets, update.certificate.makespan_lower_bound)
        self.commit()

    def _machine_slot(self, name: str) -> int:
        slot = self.machines.of.get(name)
        return self.machines.take(name) if slot is None else slot

    def _exists(self, slot: int | None) -> bool:
        return slot is not None and slot < len(self.state.present) and self.state.present[slot]

    def _change_machines(
        self, upserts: Sequence[Machine], removals: Sequence[str], batch: _Batch
    ) -> Machines | None:
        rows = []
        for k in order_of([machine.id for machine in upserts]):
            machine = upserts[k]
            rows.append(
                (self._machine_slot(machine.id), machine.speed or 1, not machine.cordoned, 1)
            )
        for name in sorted(removals):
            if self._exists(self.machines.of.get(name)):
                rows.append((self.machines.of[name], 1, False, 0))
            else:
                batch.warnings.append(f"remove_machines: there is no machine {quoted(name)}")
        self.state.reserve(0, len(self.machines.names))
        slots, speeds, is_open, present = np.array(rows, float).reshape(-1, 4).T
        return self.state.machines(slots.astype(np.int64), speeds, is_open > 0, present > 0)

    def _upsert_jobs(self, jobs: Sequence[Job], places: Mapping[str, str], batch: _Batch) -> None:
        names = [job.id for job in jobs]
        for k in order_of(names):
            job, name = jobs[k], names[k]
            if (slot := self.jobs.of.get(name)) is None:
                slot, home = self.jobs.take(name), NOWHERE
            else:
                home = self.state.homes[slot]
            if places and (place := places.get(name)) is not None:
                home = self._machine_slot(place) if place else NOWHERE
            cost = job.migration_cost if job.HasField("migration_cost") else 1.0
            times, eligible, anywhere = job.times, job.eligible_machines, True
            if times or eligible:
                sized = job.HasField("size")
                self._list_pairs(times, eligible[:], sized, batch)
                anywhere = sized and not eligible
            batch.put(slot, job.size, cost, home, anywhere, job.pinned)

    def _list_pairs(
        self, times: Mapping[str, float], eligible: list[str], sized: bool, batch: _Batch
    ) -> None:
        """Add a job's row."""
        known = self.machines.of
        named = {*times, *eligible} if times else set(eligible)
        if not known.keys() >= named:
            for name in sorted(name for name in named if name not in known):
                self.machines.take(name)
        if times and eligible:
            named = {name for name in eligible if sized or name in times}
        row, names = sorted(map(known.__getitem__, named)), self.machines.names
        own = [times.get(names[slot], BY_SPEED) for slot in row] if times else None
        batch.list_machines(row, own)

    def _remove_jobs(self, names: Sequence[str], batch: _Batch) -> None:
        for k in order_of(names):
            if names[k] in self.jobs.of:
                batch.remove(self.jobs.release(names[k]))
            else:
                batch.warnings.append(f"remove_jobs: there is no job {quoted(names[k])}")

    def _place_jobs(self, delta: Delta, batch: _Batch) -> None:
        done, joining = set(batch.slots), {machine.id for machine in delta.upsert_machines}
        names = list(delta.placements)
        for k in order_of(names):
            name, machine = names[k], delta.placements[names[k]]
            if (slot := self.jobs.of.get(name)) is None:
                raise Invalid(f"placements: there is no job {quoted(name)}")
            if (
                machine
                and machine not in joining
                and not self._exists(self.machines.of.get(machine))
            ):
                raise Invalid(f"placements[{quoted(name)}]: there is no machine {quoted(machine)}")
            if slot not in done:
                batch.place(slot, self.machines.of[machine] if machine else NOWHERE)

    def _finish(self, machines: Machines | None, batch: _Batch) -> Change:
        state, displaced, homeless = self.state, {}, _NO_SLOTS
        state.reserve(len(self.jobs.names), len(self.machines.names))
        if len(lost := state.change(machines, *batch.arrays())):
            homeless = lost[:, 0].copy()
            for k in range(0, len(lost), CHUNK):
                for slot, home in zip(*lost[k : k + CHUNK].T.tolist(), strict=True):
                    if home >= 0:
                        displaced[slot] = self.machines.names[home]
        # Only a change to itself or to a machine can end a job's wait.
        waiting = self.waiting
        if waiting and (machines is not None or not waiting.isdisjoint(batch.slots)):
            waiting = waiting.difference(batch.slots)
            if machines is not None:
                homeless = np.union1d(homeless, np.array(list(waiting), np.int64))
                waiting = frozenset()
        planner = Planner(state, homeless, self._stall if batch.slots else None)
        if len(planner.stranded):
            waiting = waiting.union(planner.stranded.tolist())
        self.waiting, forced_cost = waiting, 0.0
        if displaced:
            moving = [slot for slot in displaced if slot not in waiting]
            forced_cost = state.cost_of(moving)
        return Change(planner, displaced, forced_cost, batch.warnings)

    def warnings(self, change: Change, jobs: Sequence[Job]) -> list[str]:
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
