"""Past revisions and the reasons for moves, in words."""

from collections import Counter
from collections.abc import Iterator
from datetime import UTC

from ..v1 import model_pb2 as pb
from ..v1.schedule_pb2 import Revision
from .terminal import counted

_REASONS: dict[int, str] = {
    pb.REASON_PLACEMENT: "it had no machine",
    pb.REASON_RULE: "it was on a draining machine, or against a rule",
    pb.REASON_OVERLOAD: "its machine was above a cap",
    pb.REASON_ROOM: "to make room for another job",
    pb.REASON_EVENNESS: "to even out the loads",
}
_IN_BRIEF: dict[int, str] = {
    pb.REASON_PLACEMENT: "forced",
    pb.REASON_RULE: "for a rule or a drain",
    pb.REASON_OVERLOAD: "for overload",
    pb.REASON_ROOM: "to make room",
    pb.REASON_EVENNESS: "for evenness",
}


def why(move: pb.Move) -> str:
    """Empty if an older server planned it."""
    if move.forced:
        return "its machine is gone, or can no longer run it"
    return _REASONS.get(move.reason, "")


def when(revision: Revision) -> str:
    """In local time."""
    if not revision.HasField("time"):
        return "unknown"
    return f"{revision.time.ToDatetime(UTC).astimezone():%Y-%m-%d %H:%M:%S}"


def what_changed(revision: Revision) -> str:
    delta, said = revision.sent if revision.HasField("sent") else revision.delta, []
    for kind in ("job", "machine"):
        for verb, done in (("upsert", "set"), ("edit", "edited"), ("remove", "removed")):
            if items := getattr(delta, f"{verb}_{kind}s"):
                name = items[0] if verb == "remove" else items[0].id
                which = f"{kind} {name}" if len(items) == 1 else counted(len(items), kind)
                said.append(f"{which} {done}")
    if delta.placements:
        said.append(f"{counted(len(delta.placements), 'job')} placed by the caller")
    if delta.HasField("set_options"):
        said.append("options set")
    return ", ".join(said) or "nothing"


def what_moved(revision: Revision) -> str:
    moves = revision.update.moves
    reasons = Counter(move.reason for move in moves if move.from_machine)
    said = [
        f"{count:,} {_IN_BRIEF.get(reason, 'moved')}" for reason, count in reasons.most_common()
    ]
    placed = len(moves) - reasons.total()
    return ", ".join(said + [f"{placed:,} placed"] * bool(placed))


def events_of(job: str, revision: Revision) -> Iterator[tuple[str, str, str]]:
    """Where this revision takes the job from, where to, and why."""
    if job in revision.delta.remove_jobs:
        yield "", "(removed)", ""
    if job in revision.delta.placements:
        yield "", revision.delta.placements[job] or "(nowhere)", "the caller said that it is there"
    for move in (move for move in revision.update.moves if move.job_id == job):
        yield move.from_machine or "(new)", move.to_machine or "(waits)", why(move)
