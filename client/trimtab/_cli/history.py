"""Past revisions, in words."""

from collections import Counter, defaultdict
from datetime import UTC

from .._watch import is_paced
from .._words import counted
from ..v1 import model_pb2 as pb
from ..v1.schedule_pb2 import JobEdit, MachineEdit, Revision, Schedule
from .summary import migrations

_IN_BRIEF: dict[int, str] = {
    pb.REASON_PLACEMENT: "forced",
    pb.REASON_RULE: "for a rule or a drain",
    pb.REASON_OVERLOAD: "for overload",
    pb.REASON_ROOM: "to make room",
    pb.REASON_EVENNESS: "for evenness",
    pb.REASON_PACKING: "to empty a machine",
}
# What an edit of each field is called. A flag has a word for set, and one for cleared.
_EDITED = {
    "size": "resized",
    "migration_cost": "given a new cost",
    "priority": "given a new priority",
    "demand": "given new demands",
    "speed": "given a new speed",
    "price": "given a new price",
    "labels": "relabelled",
    "capacity": "given new capacities",
}
_SWITCHED = {
    "pinned": {True: "pinned", False: "unpinned"},
    "cordoned": {True: "cordoned", False: "uncordoned"},
    "draining": {True: "set to drain", False: "no longer draining"},
}


def when(revision: Revision) -> str:
    """In local time."""
    if not revision.HasField("time"):
        return "unknown"
    return f"{revision.time.ToDatetime(UTC).astimezone():%Y-%m-%d %H:%M:%S %Z}"


def _done_by(edit: JobEdit | MachineEdit) -> str:
    words = [
        _SWITCHED[field.name][value] if field.name in _SWITCHED else _EDITED[field.name]
        for field, value in edit.ListFields()
        if field.name != "id"
    ]
    return " and ".join(words) or "left as it was"


def what_changed(revision: Revision) -> str:
    delta = revision.sent if revision.HasField("sent") else revision.delta
    said = []
    for kind in ("job", "machine"):
        names = defaultdict(list)
        for item in getattr(delta, f"upsert_{kind}s"):
            names["added or changed"].append(item.id)
        for edit in getattr(delta, f"edit_{kind}s"):
            names[_done_by(edit)].append(edit.id)
        for name in getattr(delta, f"remove_{kind}s"):
            names["removed"].append(name)
        for done, own in names.items():
            which = f"{kind} {own[0]}" if len(own) == 1 else counted(len(own), kind)
            said.append(f"{which} {done}")
    if delta.HasField("report"):
        said.append(f"loads of {counted(len(delta.report.job_ids), 'job')} reported")
    if delta.placements:
        done = "confirmed or placed" if is_paced(revision.update) else "placed"
        said.append(f"{counted(len(delta.placements), 'job')} {done} by the caller")
    if failed := revision.delta.failed_moves:
        said.append(f"{counted(len(failed), 'move')} failed")
    if delta.HasField("set_options"):
        said.append("options set")
    return ", ".join(said) or "an empty delta"


def what_moved(revision: Revision) -> str:
    moves = revision.update.moves
    reasons = Counter(move.reason for move in migrations(moves))
    said = [
        f"{count:,} {_IN_BRIEF.get(reason, 'moved')}" for reason, count in reasons.most_common()
    ]
    if placed := sum(not move.from_machine for move in moves):
        said.append(f"{placed:,} placed")
    if stranded := sum(not move.to_machine for move in moves):
        said.append(f"{stranded:,} left with no machine")
    stops = sum(move.HasField("stop_in_wave") for move in moves if move.to_machine)
    return ", ".join(said) + (f"; {counted(stops, 'job')} must stop to move" if stops else "")


def whereabouts(job: str, schedule: Schedule) -> str:
    """A sentence on a job of which the history says nothing."""
    if job in schedule.assignment:
        return f"Job {job!r} is on {schedule.assignment[job]!r}. No revision that is kept moves it."
    if any(each.id == job for each in schedule.instance.jobs):
        return f"Job {job!r} waits for a machine. No revision that is kept moves it."
    return f"There is no job {job!r}, in the schedule or in the revisions that are kept."
