"""What a schedule's revisions say beside its present state."""

from collections import defaultdict, deque
from typing import NamedTuple

from ..._reports import SIZES, columns_in
from ...v1.model_pb2 import Certificate
from ...v1.schedule_pb2 import Delta, Revision, Schedule
from ..events import Event, Kind, Narrator
from ..history import what_changed, when
from ..summary import height_of, migrations

_MOST_POINTS, _MOST_ENTRIES = 300, 100_000
_OF_A_MOVE = Kind.MOVED, Kind.STARTED, Kind.FAILED, Kind.WAITS


class Point(NamedTuple):
    """A revision's makespan or price, with its bound; or if jobs have no size, its top peak's."""

    revision: int
    time: str
    height: float
    bound: float
    moved: int


class Entry(NamedTuple):
    event: Event
    revision: int
    time: str
    # What the revision's delta did.
    cause: str


def _height_of(proof: Certificate) -> tuple[float, float]:
    if proof.makespan or not proof.peaks:
        return height_of(proof)[1:]
    return max((peak.use, peak.lower_bound) for peak in proof.peaks)


class Past:
    """It is given the revisions that the server keeps, then a snapshot, then those after it."""

    def __init__(self) -> None:
        self.narrator, self.points = Narrator(), deque[Point]((), _MOST_POINTS)
        # Each has the newest first.
        self.entries, self.moves, self.failures = (deque[Entry]((), _MOST_ENTRIES) for _ in "123")
        # The revision at which each machine was set to drain.
        self.drains: dict[str, Point] = {}
        # The machine that each job was told to stop on, until it runs somewhere again.
        self.stopped: dict[str, str] = {}
        # By figure and job, the last sample since the figure was set.
        self.samples = defaultdict[str, dict[str, float]](dict)
        self.is_read = False
        self._first = 0

    @property
    def reach(self) -> str:
        """How far back it goes, in words."""
        if not self.is_read:
            return "the history is still being read"
        if len(self.entries) == _MOST_ENTRIES:
            return f"nothing is kept from before revision {self.entries[-1].revision:,}"
        return f"since revision {self._first:,}"

    def catch_up_with(self, snapshot: Schedule) -> None:
        for machine in snapshot.instance.machines:
            self.narrator.learn(machine)
        for move in snapshot.under_way:
            self.narrator.learn_of_move(move)
        if not self.points or self.points[-1].revision < snapshot.revision:
            self.points.append(Point(snapshot.revision, "", *_height_of(snapshot.certificate), 0))
        self._first, self.is_read = self._first or snapshot.revision + 1, True

    def _take_samples(self, sent: Delta) -> None:
        for own in self.samples.values():
            for job in (*sent.remove_jobs, *(job.id for job in sent.upsert_jobs)):
                own.pop(job, None)
        for edit in sent.edit_jobs if self.samples else ():
            for figure in (*edit.demand, *([SIZES] if edit.HasField("size") else [])):
                self.samples[figure].pop(edit.id, None)
        for figure, values, _ in columns_in(sent.report):
            self.samples[figure].update(values)

    def _note_stop(self, event: Event) -> None:
        if event.kind is Kind.WAITS and event.source:
            self.stopped[event.job] = event.source
        elif event.kind is Kind.REMOVED or (event.target and event.kind is not Kind.STARTED):
            self.stopped.pop(event.job, None)

    def note(self, revision: Revision) -> None:
        delta, update, time = revision.delta, revision.update, when(revision)
        self._first, moved = self._first or update.revision, len(migrations(update.moves))
        point = Point(update.revision, time, *_height_of(update.certificate), moved)
        self.points.append(point)
        for name in (
            *delta.remove_machines,
            *(m.id for m in delta.upsert_machines if not m.draining),
        ):
            self.drains.pop(name, None)
        for name in (machine.id for machine in delta.upsert_machines if machine.draining):
            self.drains.setdefault(name, point)
        self._take_samples(revision.sent if revision.HasField("sent") else delta)
        events = self.narrator.events_in(revision)
        cause = what_changed(revision) if events else ""
        for event in events:
            self.entries.appendleft(entry := Entry(event, update.revision, time, cause))
            if event.kind in _OF_A_MOVE and (event.source or event.target or event.missed):
                self.moves.appendleft(entry)
            if event.kind is Kind.FAILED:
                self.failures.appendleft(entry)
            self._note_stop(event)
