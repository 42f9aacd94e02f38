"""Playing samples over time to a schedule, and judging each answer by the sample that came next."""

import math
import uuid
from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from statistics import fmean

from .._files.content import Content
from .._files.trace import Frame, jobs_in
from .._reports import SIZES, report_of
from .._sync import Client
from ..v1.model_pb2 import Job, Machine
from ..v1.schedule_pb2 import Delta, Update
from .summary import is_all_well, migrations

# A job that moves twice within this many samples has moved again.
SOON = 12
_ROUNDING = 1 + 1e-9


@dataclass
class Played:
    """Each list has an entry for every sample but the last, which only judges."""

    moves: list[int] = field(default_factory=list)
    moved_again: list[int] = field(default_factory=list)
    # The highest load over the mean at the next sample, in the worst of the figures.
    peaks: list[float] = field(default_factory=list)
    # Whether the next sample put some machine over a capacity.
    overdrawn: list[bool] = field(default_factory=list)
    uncertified: int = 0
    most_waiting: int = 0
    # Where each job was put first.
    first_places: dict[str, str] = field(default_factory=dict)

    def mean_peak(self, start: int) -> float:
        return fmean(self.peaks[start:])


def job_in(frame: Frame, name: str) -> Job:
    demand = {figure: own[name] for figure, own in frame.items() if figure and name in own}
    return Job(id=name, size=frame.get(SIZES, {}).get(name, 0), demand=demand)


def _room_on(machine: Machine, figure: str) -> float:
    return (machine.speed or 1) if figure == SIZES else machine.capacity.get(figure, 0)


def _peak(loads: Mapping[str, float], machines: Sequence[Machine], figure: str) -> float:
    """Each load is taken over its machine's speed or capacity, if all of those are finite."""
    rooms = {each.id: _room_on(each, figure) for each in machines}
    if math.inf in rooms.values() or not any(rooms.values()):
        rooms = dict.fromkeys(rooms, 1.0)
    in_all = sum(rooms[each.id] for each in machines if not each.draining)
    if not (in_all and (total := sum(loads.values()))):
        return 1.0
    return max(loads.get(name, 0) / room for name, room in rooms.items() if room) * in_all / total


class Rehearsal:
    """The jobs of `content` that are `staying` are there throughout.

    Any other is there from its first sample to its last.
    """

    def __init__(self, content: Content, frames: Sequence[Frame], staying: Collection[str]) -> None:
        self._content, self._frames = content, frames
        first = dict.fromkeys((job.id for job in content.instance.jobs), -1)
        last: dict[str, int] = {}
        for k, frame in enumerate(frames):
            for job in jobs_in(frame):
                first.setdefault(job, k)
                last[job] = k
        self._coming, self._gone = (
            defaultdict[int, list[str]](list),
            defaultdict[int, list[str]](list),
        )
        for job, k in last.items():
            self._coming[first[job]].append(job)
            if job not in staying:
                self._gone[k + 1].append(job)
        self.jobs = len(first)
        sampled = {name for frame in frames for name in frame}
        balanced = {SIZES, *(each.resource for each in content.options.balance)}
        self.judged = sorted(sampled & balanced or sampled)
        self._sampled = sorted(sampled)

    def _deltas(self, exact: Collection[str]) -> Iterator[Delta]:
        for k, frame in enumerate(self._frames[:-1]):
            coming = [job_in(frame, job) for job in self._coming[k]]
            yield Delta(
                upsert_jobs=coming, remove_jobs=self._gone[k], report=report_of(frame, exact)
            )

    def _judge(self, played: Played, placings: Iterator[Mapping[str, str]]) -> Played:
        """A job with no sample is taken to have its last."""
        machines, jobs = self._content.instance.machines, self._content.instance.jobs
        truth = {
            name: {job.id: job.demand.get(name, 0) if name else job.size for job in jobs}
            for name in self._sampled
        }
        for k, places in enumerate(placings):
            loads = {name: defaultdict[str, float](float) for name in truth}
            leaving = set(self._gone[k + 1])
            for name, own in truth.items():
                own |= self._frames[k].get(name, {}) | self._frames[k + 1].get(name, {})
                for job, machine in places.items():
                    loads[name][machine] += 0 if job in leaving else own.get(job, 0)
            played.peaks.append(max(_peak(loads[name], machines, name) for name in self.judged))
            played.overdrawn.append(
                any(
                    loads[name][each.id] > _ROUNDING * capacity
                    for each in machines
                    for name, capacity in each.capacity.items()
                    if name in loads
                )
            )
        return played

    def _placings(
        self, played: Played, updates: Iterator[list[Update]]
    ) -> Iterator[dict[str, str]]:
        known = {job.id for job in self._content.instance.jobs}
        places = {job: home for job, home in self._content.assignment.items() if job in known}
        played.first_places, last_moved = dict(places), dict[str, int]()
        for k, own in enumerate(updates):
            for job in self._gone[k]:
                places.pop(job, None)
            moves = [move for update in own for move in update.moves]
            for move in moves:
                places.pop(move.job_id, None)
                if move.to_machine:
                    places[move.job_id] = move.to_machine
                    played.first_places.setdefault(move.job_id, move.to_machine)
            moved = [move.job_id for move in migrations(moves)]
            played.moves.append(len(moved))
            played.moved_again.append(sum(k - last_moved.get(j, -math.inf) <= SOON for j in moved))
            last_moved |= dict.fromkeys(moved, k)
            played.uncertified += not is_all_well(own[-1].certificate)
            played.most_waiting = max(played.most_waiting, own[-1].waiting_jobs)
            yield places

    def play(self, client: Client, exact: Collection[str]) -> Played:
        content, played = self._content, Played()
        name = f"replay-{uuid.uuid4().hex}"
        schedule = client.create_schedule(
            name, content.instance, (), content.assignment, options=content.options
        )

        def updates() -> Iterator[list[Update]]:
            assert schedule.created is not None
            for k, delta in enumerate(self._deltas(exact)):
                yield [schedule.apply(delta)] if k else [schedule.created, schedule.apply(delta)]

        try:
            return self._judge(played, self._placings(played, updates()))
        finally:
            schedule.delete()

    def stand_still(self, first_places: Mapping[str, str]) -> Played:
        """With each job left where it was put first."""

        def placings() -> Iterator[dict[str, str]]:
            there = dict.fromkeys(job.id for job in self._content.instance.jobs)
            for k in range(len(self._frames) - 1):
                there |= dict.fromkeys(self._coming[k])
                for job in self._gone[k]:
                    del there[job]
                yield {job: first_places[job] for job in there if job in first_places}

        none = [0] * (len(self._frames) - 1)
        return self._judge(Played(moves=none, moved_again=none), placings())
