"""What the page knows of one schedule, kept up to date a revision at a time."""

import threading
import time
import uuid
from collections.abc import Iterable

from ..._watch import Mirror
from ..._words import natural
from ...v1.motion_pb2 import GetMotionResponse
from ...v1.schedule_pb2 import Revision, Schedule
from .past import Past
from .tally import Tally


class Board:
    """Hold `lock` to read or change it. Each revision costs as much as it changes."""

    def __init__(self, snapshot: Schedule) -> None:
        self.lock, self.mirror = threading.Lock(), Mirror()
        self.id = uuid.uuid4().hex
        self.tally, self.past, self.waiting = Tally(), Past(), set[str]()
        # The server's last word on the moves under way, and when it came.
        self.motion, self._motion_time = GetMotionResponse(), 0.0
        self.moves_to_come = 0
        # The last revision that took a job off each machine.
        self._left_at: dict[str, int] = {}
        self._first_revision = snapshot.revision
        self.mirror._reset(snapshot)
        self.machine_order = sorted(self.mirror.machines, key=natural)
        self._count(self.mirror.jobs)

    def _count(self, names: Iterable[str]) -> None:
        mirror = self.mirror
        for name in names:
            if home := mirror.assignment.get(name):
                self.tally.add(mirror.jobs[name], mirror.machines[home])
            elif name in mirror.jobs:
                self.waiting.add(name)

    def advance(self, revision: Revision) -> None:
        mirror, delta, update = self.mirror, revision.delta, revision.update
        changed = [*delta.remove_machines, *(machine.id for machine in delta.upsert_machines)]
        placed = {*delta.placements, *(move.job_id for move in update.moves)}
        touched = {*placed, *delta.remove_jobs, *(job.id for job in delta.upsert_jobs)}
        touched.update(delta.report.job_ids, *map(self.tally.on, changed))
        self.waiting -= touched
        for name in touched:
            if home := mirror.assignment.get(name):
                self.tally.remove(name, home)
                if name in placed:
                    self._left_at[home] = update.revision
        mirror._advance(delta, update)
        mirror._track_moves(revision)
        self._count(touched)
        if changed:
            self.machine_order = sorted(mirror.machines, key=natural)
        self.moves_to_come = update.moves_to_come
        self.past.note(revision)

    def take_motion(self, motion: GetMotionResponse) -> None:
        self.motion, self._motion_time = motion, time.monotonic()
        if motion.revision == self.mirror.revision:
            self.moves_to_come = motion.moves_to_come

    @property
    def age_of_motion(self) -> float:
        return time.monotonic() - self._motion_time

    def knows_who_was_forced_off(self, machine: str) -> bool:
        """Such a job has left the assignment, and only the server knows that it has no move yet."""
        return self.motion.revision >= self._left_at.get(machine, self._first_revision)
