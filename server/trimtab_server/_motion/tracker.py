"""Keeps a schedule's ledger and its solver in step, through each stage of a delta."""

import time
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from trimtab.v1 import model_pb2 as pb
from trimtab.v1.schedule_pb2 import Delta, Update
from trimtab_solvers import Options
from trimtab_solvers._host import NOWHERE, Situation

from .._errors import Invalid, Unfinished, quoted
from .._logs import PACE
from .._requests.indexed_instance import Change, IndexedInstance
from .._store.ledger import Ledger, UnderWay
from .._store.records import Fields
from .settling import Settlement

_NAMED_IN_A_SENTENCE = 3


@dataclass(slots=True)
class Settled:
    """A delta whose confirmations and failures are taken in."""

    # As it is stored: with just the placements and the failed moves that change something.
    delta: Delta
    # Its upserts of machines, and those whose rest begins or ends. One that rests is cordoned.
    machines: Sequence[pb.Machine]
    failed: Mapping[str, str]
    warnings: list[str]
    # The ledger's mark from before it.
    mark: int


def without_pacing(options: Options) -> Options:
    """A plan that is handed out move by move is ordered by the rules alone."""
    return replace(options, moves_per_machine=0, moves_per_group=0)


def _rewritten(delta: Delta, placements: Mapping[str, str], failed: Mapping[str, str]) -> Delta:
    if placements == dict(delta.placements) and failed == dict(delta.failed_moves):
        return delta
    copy = Delta()
    copy.CopyFrom(delta)
    for field, entries in ((copy.placements, placements), (copy.failed_moves, failed)):
        field.clear()
        field.update(entries)
    return copy


def _note_on(ledger: Ledger) -> list[str]:
    said = []
    if count := len(ledger.under_way):
        moves = "1 move is" if count == 1 else f"{count:,} moves are"
        said.append(f"{moves} under way, and counted as made.")
    if resting := sorted(ledger.rests()):
        names = ", ".join(map(quoted, resting[:_NAMED_IN_A_SENTENCE]))
        if len(resting) > _NAMED_IN_A_SENTENCE:
            names += f" and {len(resting) - _NAMED_IN_A_SENTENCE:,} more"
        said.append(f"After failed moves, no job is sent to {names} for now.")
    return said


def cordon_if_resting(machines: Iterable[pb.Machine], ledger: Ledger) -> list[pb.Machine]:
    found, rests = list(machines), ledger.rests()
    for k, machine in enumerate(found):
        if machine.id in rests:
            found[k] = pb.Machine.FromString(machine.SerializeToString())
            found[k].cordoned = True
    return found


class Tracker:
    """Where a method takes `stored`, that has each machine as it is stored."""

    def __init__(self, indexed: IndexedInstance, ledger: Ledger) -> None:
        self._indexed, self.ledger = indexed, ledger
        self._begin(ledger.under_way)

    def _begin(self, jobs: Iterable[str]) -> None:
        indexed, rows = self._indexed, []
        for job in jobs:
            if move := self.ledger.under_way.get(job):
                giver, target = indexed.slot_of(move.from_machine), indexed.slot_of(move.to_machine)
                rows.append(
                    (indexed.jobs.of[job], NOWHERE if move.forced else giver, giver, target)
                )
        if rows:
            indexed.schedule.begin_moves(rows)

    def _end(self, mark: int) -> None:
        """Of each move whose row has changed. The delta must not be applied yet."""
        before = self.ledger.changed_since(mark, self.ledger.under_way)
        if slots := [self._indexed.jobs.of[job] for job, move in before.items() if move]:
            self._indexed.schedule.end_moves(slots)

    def _machines_of(
        self, delta: Delta, mark: int, stored: Mapping[str, bytes]
    ) -> list[pb.Machine]:
        ledger = self.ledger
        before, rests = ledger.changed_since(mark, ledger.troubles), ledger.rests()
        turned = {
            name for name, old in before.items() if bool(old and old.until) != (name in rests)
        }
        if not (turned or delta.upsert_machines):
            return []
        turned -= {*delta.remove_machines, *(machine.id for machine in delta.upsert_machines)}
        others = (pb.Machine.FromString(stored[name]) for name in sorted(turned))
        return cordon_if_resting([*delta.upsert_machines, *others], ledger)

    def settle(
        self, delta: Delta, upserts: Fields, stored: Mapping[str, bytes], goes_on: bool
    ) -> Settled:
        """Before the delta is applied. It `goes_on` unless that turns `confirm_moves` off."""
        ledger, mark = self.ledger, self.ledger.mark()
        found = Settlement(ledger, delta, upserts, self._indexed.place_of, time.time())
        if not goes_on:
            self.check_none_under_way("set_options")
            for name in list(ledger.troubles):
                ledger.troubles.put(name, None)
        self._end(mark)
        delta = _rewritten(delta, found.placements, found.failed)
        return Settled(
            delta, self._machines_of(delta, mark, stored), found.failed, found.warnings, mark
        )

    def check_none_under_way(self, field: str) -> None:
        if under_way := self.ledger.under_way:
            others = f", and so are {len(under_way) - 1:,} more" if len(under_way) > 1 else ""
            raise Unfinished(
                f"{field}: confirm_moves cannot be turned off, since the move of job"
                f" {quoted(min(under_way))} is under way{others}"
            )

    def check_override(self, delta: Delta, confirms: bool) -> None:
        """A dry run may show the whole of a plan, or its first moves."""
        override = delta.override_options
        if (
            override.HasField("confirm_moves")
            and override.confirm_moves != confirms
            and not delta.dry_run
        ):
            self.check_none_under_way("override_options")
            raise Invalid("override_options: confirm_moves is changed with set_options")

    def take_in(self, settled: Settled, change: Change) -> None:
        """Once the delta is applied."""
        ledger, indexed = self.ledger, self._indexed
        self._begin(ledger.changed_since(settled.mark, ledger.under_way))
        change.warnings[:0] = settled.warnings
        earlier = {
            indexed.jobs.of[job]: machine
            for job, machine in ledger.forced_off.rows.items()
            if indexed.place_of(job) == "" and indexed.jobs.of[job] not in change.displaced
        }
        if earlier:
            machines = [indexed.slot_of(name) for name in earlier.values()]
            change.pending.add_forced(np.array(list(earlier)), np.array(machines))
            change.displaced |= earlier

    def _failures_of(self, slot: int) -> list[int]:
        names = self.ledger.failures.rows.get(self._indexed.jobs.names[slot], ())
        return [i for i in map(self._indexed.slot_of, names) if i != NOWHERE]

    def situation(self, options: Options, failed: Mapping[str, str]) -> Situation:
        indexed = self._indexed
        return Situation(
            options.moves_per_machine,
            options.moves_per_group,
            is_owed=self.ledger.to_come > 0,
            failed={
                indexed.jobs.of[job]: indexed.slot_of(machine)
                for job, machine in failed.items()
                if job in indexed.jobs.of
            },
            failures_of=self._failures_of if self.ledger.failures else None,
        )

    def hold_back(self, change: Change) -> list[str]:
        """Keep the forced moves to come out of the update. Returns the jobs newly among those."""
        forced_off, names = self.ledger.forced_off, self._indexed.jobs.names
        held = {}
        if change.displaced:
            slots = np.intersect1d(list(change.displaced), self._indexed.schedule.to_come).tolist()
            held = {names[slot]: change.displaced.pop(slot) for slot in slots}
        new = [job for job in held if job not in forced_off]
        for job in {*held, *forced_off}:
            forced_off.put(job, held.get(job))
        return new

    def hand_out(self, update: Update) -> None:
        """Its moves are under way from now."""
        ledger, now, jobs = self.ledger, round(time.time(), 3), []
        for move in update.moves:
            if move.from_machine == move.to_machine:  # Its machine is back, without it.
                move.from_machine, move.forced = "", False
            if move.to_machine:
                row = UnderWay(move.from_machine, move.to_machine, move.forced, move.reason, now)
                ledger.under_way.put(move.job_id, row)
                jobs.append(move.job_id)
        self._begin(jobs)
        update.moves_to_come = ledger.to_come = len(self._indexed.schedule.to_come)
        proof = update.certificate
        proof.steps.append(PACE)
        proof.explanation = " ".join([proof.explanation, *_note_on(ledger)])

    def follow(
        self, delta: Delta, changes: Fields, stored: Mapping[str, bytes]
    ) -> tuple[list[pb.Machine], int]:
        """Before another replica's delta is applied. Returns what `Settled` would have."""
        mark = self.ledger.mark()
        self.ledger.write(changes)
        self._end(mark)
        return self._machines_of(delta, mark, stored), mark

    def followed(self, delta: Delta, mark: int) -> None:
        self._begin(self.ledger.changed_since(mark, self.ledger.under_way))
        if not self.ledger.to_come or delta.HasField("set_options"):
            self._indexed.schedule.forget_the_plan()
        self.ledger.commit()
