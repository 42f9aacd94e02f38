"""What the parts of one page share while they are drawn."""

import math
from collections import defaultdict
from collections.abc import Sequence
from functools import cached_property
from itertools import islice
from typing import Any, NamedTuple

from ..._pages import fragment
from ..._pages.parts import Cell, Link, Listing, Table
from ..._words import duration, listed, number
from ...v1.backlog_pb2 import GetBacklogRequest
from ...v1.model_pb2 import RULE_PLACEMENT, Move, Unmet
from ..summary import MOST_UNMET
from ..uses import amount_of, in_units
from .backlog import Backlog
from .board import Board
from .measures import measures_of
from .past import Entry
from .place import Place

_TEMPLATE = "_pages/dashboard/views.html"
_FEW = 5
DOUBTFUL = "doubtful"
JOB_TITLES = "Job", "Priority", "Size", "Demands"


class Line(NamedTuple):
    text: str
    tone: str = ""
    link: Link | None = None


class Card(NamedTuple):
    """A box about one thing."""

    key: str
    title: str
    links: Sequence[Link]
    lines: Sequence[Line]
    listings: Sequence[Listing] = ()
    figures: Table | None = None


def drawn(macro: str, **values: Any) -> str:
    return fragment(_TEMPLATE, macro, **values)


class Scene:
    """Hold the board's lock while using it."""

    def __init__(self, place: Place, board: Board, backlog: Backlog) -> None:
        self.place, self.board, self.mirror, self.backlog = place, board, board.mirror, backlog
        self.measures = measures_of(board)
        # What to ask the server, for the next time that this page is drawn.
        self.question = GetBacklogRequest(schedule_id=place.schedule)

    @property
    def needs_backlog(self) -> bool:
        """Whether there is more to know than the certificate says."""
        return bool(self.board.moves_to_come) or len(self.mirror.certificate.unmet) == MOST_UNMET

    @property
    def lack_of_an_answer(self) -> str:
        refusal = self.backlog.refusal
        return f"Not known: {refusal}." if refusal else "Asking the server…"

    @cached_property
    def leaving(self) -> dict[str, set[str]]:
        """For each machine, the jobs that are still there, though they are not assigned to it."""
        found, motion = defaultdict(set), self.board.motion
        for job, move in self.mirror.under_way.items():
            found[move.from_machine].add(job)
        for job, machine in motion.forced_off.items():
            if job in self.board.waiting:
                found[machine].add(job)
        return dict(found)

    @cached_property
    def stopped(self) -> dict[str, set[str]]:
        """For each machine, the jobs that were told to stop there, and run nowhere yet."""
        found = defaultdict(set)
        for job, machine in self.board.past.stopped.items():
            found[machine].add(job)
        return dict(found)

    @cached_property
    def rests(self) -> dict[str, str]:
        """How long each resting machine has left."""
        found, since = {}, self.board.age_of_motion
        for rest in self.board.motion.rests if self.mirror.options.confirm_moves else ():
            left = math.ceil(rest.time_left.seconds - since)
            found[rest.machine_id] = (
                f"for {duration(left)} more" if left > 0 else "until the next delta"
            )
        return found

    def explained(self, unmet: Unmet) -> str:
        said = in_units(unmet.explanation, {})
        if self.rests:
            said += f" A resting machine counts as cordoned for now: {listed(self.rests, _FEW)}."
        return said

    @cached_property
    def _usual_room(self) -> dict[str, float]:
        rooms = defaultdict(list)
        for machine in self.mirror.machines.values():
            for resource in machine.capacity:
                rooms[resource].append(machine.capacity[resource])
        return {resource: sorted(own)[len(own) // 2] for resource, own in rooms.items()}

    def importance(self, name: str) -> tuple[int, float, float, str]:
        """A sort key: by priority, then by size, or with none by the share of a usual machine."""
        job, share = self.mirror.jobs[name], 0.0
        if not job.size:
            demand, rooms = job.demand, self._usual_room
            for resource in demand:
                room = rooms.get(resource) or 1.0
                share = max(share, demand[resource] / (room if room < math.inf else 1.0))
        return -job.priority, -job.size, -share, name

    def job_cells(self, name: str) -> list[Cell]:
        job = self.mirror.jobs[name]
        demands = (f"{key} {amount_of(key, own)}" for key, own in sorted(job.demand.items()))
        size = number(job.size) if job.HasField("size") else ""
        return [self.place.job(name), str(job.priority), size, ", ".join(demands)]

    def move_cells(self, move: Move) -> list[Cell]:
        source = self.place.machine(move.from_machine, "(none)")
        return [self.place.job(move.job_id), source, self.place.machine(move.to_machine, "(waits)")]

    def outlook_for(self, job: str) -> Move | Unmet | None:
        """Its move that is to come, or why it waits, as far as that is known yet."""
        if self.needs_backlog:
            self.question.job_ids.append(job)
            if known := self.backlog.of_jobs.get(job):
                return known
        unmet = self.mirror.certificate.unmet
        return next((own for own in unmet if (own.rule, own.job_id) == (RULE_PLACEMENT, job)), None)

    def why_it_waits(self, job: str) -> str:
        if (known := self.outlook_for(job)) is None:
            return self.lack_of_an_answer
        if not isinstance(known, Move):
            return self.explained(known)
        there = f"It is still on {known.from_machine}, and may not stay. " if known.forced else ""
        return f"{there}Its move to {known.to_machine} is to come."

    def _entry_cells(self, entry: Entry) -> list[Cell]:
        event, (source, target) = entry.event, entry.event.ends
        return [
            f"{entry.revision:,}",
            entry.time,
            self.place.job(event.job),
            event.kind.value,
            self.place.machine(event.source, source),
            self.place.link(target, machine=event.target) if event.target else target,
            in_units(event.why, {}),
            entry.cause,
        ]

    def history(self, key: str, title: str, entries: Sequence[Entry]) -> Listing:
        pager = self.place.pager(key, len(entries), grows_at_the_top=True)
        rows: dict[object, Sequence[Cell]] = {
            (entry.revision, *entry.event[:2]): self._entry_cells(entry)
            for entry in islice(entries, pager.rows.start, pager.rows.stop)
        }
        titles = "Revision", "Time", "Job", "What", "From", "To", "Why", "The delta"
        return Listing(title, titles, rows, pager, f"the newest first; {self.board.past.reach}")
