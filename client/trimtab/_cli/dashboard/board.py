"""What the page knows of one schedule, kept up to date a revision at a time."""

import threading
from collections import Counter, defaultdict, deque
from collections.abc import Iterable
from typing import NamedTuple

from ..._watch import Mirror
from ...v1.model_pb2 import Certificate, Move
from ...v1.schedule_pb2 import Revision, Schedule
from ..figures import time_on
from ..history import when, why
from ..summary import height_of, migrations

MOST_POINTS, _MOST_MOVES = 300, 30


class Point(NamedTuple):
    """A revision's makespan or price, with its bound; or if jobs have no size, its top peak's."""

    revision: int
    time: str
    height: float
    bound: float
    moved: int


class Moved(NamedTuple):
    revision: int
    time: str
    move: Move
    why: str


def _height_of(proof: Certificate) -> tuple[float, float]:
    if proof.makespan or not proof.peaks:
        return height_of(proof)[1:]
    return max((peak.use, peak.lower_bound) for peak in proof.peaks)


class Board:
    """Hold `lock` to read it. Each revision costs as much as it changes."""

    def __init__(self) -> None:
        self.lock, self.mirror = threading.Lock(), Mirror()
        self.loads: dict[str, float] = defaultdict(float)
        self.used: dict[str, Counter[str]] = defaultdict(Counter)
        self.jobs_on: dict[str, set[str]] = defaultdict(set)
        self.points, self.moves = deque[Point]((), MOST_POINTS), deque[Moved]((), _MOST_MOVES)
        # Why it is no longer followed, if that is for good.
        self.ended = ""

    def _count(self, names: Iterable[str], sign: int) -> None:
        mirror = self.mirror
        for name in names:
            if (home := mirror.assignment.get(name)) is None:
                continue
            job = mirror.jobs[name]
            self.loads[home] += sign * time_on(job, mirror.machines[home])
            for resource, amount in job.demand.items():
                self.used[resource][home] += sign * amount  # type: ignore[assignment]
            (self.jobs_on[home].add if sign > 0 else self.jobs_on[home].discard)(name)
            if not self.jobs_on[home]:  # Rounding errors go with the last job.
                self.loads[home] = 0.0
                for each in self.used.values():
                    del each[home]

    def reset(self, schedule: Schedule) -> None:
        for sums in (self.loads, self.used, self.jobs_on):
            sums.clear()
        self.mirror._reset(schedule)
        self._count(self.mirror.assignment, 1)
        # A store that went back has other revisions of these numbers.
        while self.points and self.points[-1].revision > schedule.revision:
            self.points.pop()
        while self.moves and self.moves[0].revision > schedule.revision:
            self.moves.popleft()
        if not self.points or self.points[-1].revision < schedule.revision:
            self.points.append(Point(schedule.revision, "", *_height_of(schedule.certificate), 0))

    def note(self, revision: Revision) -> None:
        update, time = revision.update, when(revision)
        moved = len(migrations(update.moves))
        self.points.append(Point(update.revision, time, *_height_of(update.certificate), moved))
        for move in update.moves[-_MOST_MOVES:]:
            self.moves.appendleft(Moved(update.revision, time, move, why(move, revision.delta)))

    def advance(self, revision: Revision) -> None:
        delta, update = revision.delta, revision.update
        touched = {*delta.remove_jobs, *delta.placements, *(job.id for job in delta.upsert_jobs)}
        touched.update(delta.report.job_ids, (move.job_id for move in update.moves))
        for name in (*delta.remove_machines, *(machine.id for machine in delta.upsert_machines)):
            touched |= self.jobs_on[name]
        self._count(touched, -1)
        self.mirror._advance(delta, update)
        self._count(touched, 1)
        self.note(revision)
