"""What has happened to each job, and why."""

from collections.abc import Container, Iterator
from enum import StrEnum
from typing import NamedTuple

from .._watch import is_paced
from ..v1 import model_pb2 as pb
from ..v1.schedule_pb2 import Revision

_REASONS: dict[int, str] = {
    pb.REASON_PLACEMENT: "it had no machine",
    pb.REASON_RULE: "it was on a draining machine, or against a rule",
    pb.REASON_OVERLOAD: "its machine was too far above the best balance",
    pb.REASON_ROOM: "to make room for another job",
    pb.REASON_EVENNESS: "to even out the loads",
    pb.REASON_PACKING: "its machine is being emptied",
}
_A_RULE = "it was against a capacity, a spread or its selector"
_SAID = "the caller said that it is there"


def why(
    move: pb.Move, draining: Container[str], removed: Container[str] = (), rule: str = _A_RULE
) -> str:
    """`rule` is said of a broken rule that is no drain. Empty if an older server planned it."""
    if move.forced and move.from_machine in removed:
        return "its machine was removed"
    if move.forced:
        return "its machine could no longer run it"
    if not move.to_machine and move.HasField("stop_in_wave"):
        return "it gives way to a higher priority"
    said = _REASONS.get(move.reason, "")
    if move.reason == pb.REASON_RULE:
        said = "its machine was set to drain" if move.from_machine in draining else rule
    if move.HasField("stop_in_wave"):
        said += f"; it must stop as wave {move.stop_in_wave + 1} begins"
    return said


class Kind(StrEnum):
    MOVED = "moved"
    # With `confirm_moves`, a move has these three.
    STARTED = "started"
    ARRIVED = "arrived"
    FAILED = "failed"
    # It is still on a machine that it may not stay on.
    BARRED = "must leave"
    # By the caller.
    PLACED = "placed"
    WAITS = "waits"
    REMOVED = "removed"


class Event(NamedTuple):
    job: str
    kind: Kind
    # Either may be empty. The target is where the job is afterwards, or is going.
    source: str
    target: str
    why: str
    # The machine that a failed move did not reach.
    missed: str = ""

    @property
    def ends(self) -> tuple[str, str]:
        """In words, where there is no machine."""
        if self.kind is Kind.REMOVED:
            return "", "(removed)"
        if self.kind is Kind.BARRED:
            return "", ""
        if self.kind is Kind.FAILED:
            return "", f"(stays on {self.target})" if self.target else "(nowhere)"
        if self.kind is Kind.PLACED:
            return "", self.target or "(nowhere)"
        return self.source or "(none)", self.target or "(waits)"


class Narrator:
    """It is given revisions in order, and remembers what later moves are explained by."""

    def __init__(self) -> None:
        self._draining, self._removed = set[str](), set[str]()
        # The machines of which it is known whether they are draining.
        self._known = set[str]()
        self._under_way: dict[str, tuple[str, str]] = {}

    def learn(self, machine: pb.Machine) -> None:
        self._known.add(machine.id)
        self._removed.discard(machine.id)
        (self._draining.add if machine.draining else self._draining.discard)(machine.id)

    def learn_of_move(self, move: pb.Move) -> None:
        self._under_way[move.job_id] = move.from_machine, move.to_machine

    def why(self, move: pb.Move) -> str:
        rule = _A_RULE if move.from_machine in self._known else _REASONS[pb.REASON_RULE]
        return why(move, self._draining, self._removed, rule)

    def _placements(self, revision: Revision) -> Iterator[Event]:
        delta, sent = revision.delta, revision.sent if revision.HasField("sent") else revision.delta
        for job, machine in sorted(delta.placements.items()):
            self._under_way.pop(job, None)
            if missed := delta.failed_moves.get(job):
                yield Event(job, Kind.FAILED, "", machine, f"its move to {missed} failed", missed)
            elif job in sent.placements:
                yield Event(job, Kind.PLACED, "", machine, _SAID)
            else:
                yield Event(
                    job, Kind.BARRED, "", "", "it can no longer run there; its move is to come"
                )

    def _confirmations(self, revision: Revision) -> Iterator[Event]:
        """Those that name the machine that a job is leaving change nothing."""
        for job, machine in sorted(revision.sent.placements.items()):
            if job in revision.delta.placements:
                continue
            if (move := self._under_way.get(job)) is None:
                yield Event(job, Kind.PLACED, "", machine, _SAID)
            elif move[1] == machine:
                del self._under_way[job]
                yield Event(job, Kind.ARRIVED, *move, "its move was confirmed")

    def _moves(self, revision: Revision) -> Iterator[Event]:
        paced = is_paced(revision.update)
        for move in revision.update.moves:
            job, ends, kind = move.job_id, (move.from_machine, move.to_machine), Kind.MOVED
            if not move.to_machine:
                kind = Kind.WAITS
            elif paced:
                kind = Kind.STARTED
                self.learn_of_move(move)
            yield Event(job, kind, *ends, self.why(move))

    def events_in(self, revision: Revision) -> list[Event]:
        delta, update = revision.delta, revision.update
        for machine in delta.upsert_machines:
            self.learn(machine)
        self._removed.update(delta.remove_machines)
        unmet = update.certificate.unmet
        self._draining.update(each.machine_id for each in unmet if each.rule == pb.RULE_DRAIN)
        events = [Event(job, Kind.REMOVED, "", "", "") for job in delta.remove_jobs]
        for job in delta.remove_jobs:
            self._under_way.pop(job, None)
        events += self._placements(revision)
        if is_paced(update):
            events += self._confirmations(revision)
        events += self._moves(revision)
        if waiting := [each for each in unmet if each.rule == pb.RULE_PLACEMENT]:
            new = {job.id for job in delta.upsert_jobs}.difference(each.job for each in events)
            events += (
                Event(each.job_id, Kind.WAITS, "", "", each.explanation)
                for each in waiting
                if each.job_id in new
            )
        return events
