"""What each part of the page shows. The template's macros turn that into HTML."""

import heapq
import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import islice
from typing import Any, NamedTuple

from ..._pages import fragment
from ..._pages.charts import Chart, Say, timeline
from ..._pages.parts import Cell, Figure, Link, Table
from ..._words import counted, money, natural, number
from ...v1.model_pb2 import Machine, Move
from ...v1.schedule_pb2 import Delta, Schedule, Update
from ..history import why
from ..summary import gap, height_of, in_waves, is_all_well, migrations, unmet_lines, verdict
from ..uses import percent, use_of
from .board import Board

_TEMPLATE = "_pages/dashboard/views.html"
_FULLEST, _MOST_FOUND, _MOST_ZONES = 10, 30, 12
_ZONE_LABELS = ("zone", "topology.kubernetes.io/zone", "rack", "region")
Parts = dict[str, str]


class _Measure(NamedTuple):
    """The load or a resource. `lines` are as `Chart` takes them."""

    title: str
    values: dict[str, float]
    lines: dict[str, tuple[str, float]]
    say: Say

    def over_the_cap(self, machine: str) -> float:
        cap = self.lines.get("cap", ("", 0.0))[1]
        return self.values[machine] / cap if cap else 0.0


class _Zone(NamedTuple):
    name: str
    size: str
    charts: list[tuple[str, Chart]]


def _drawn(macro: str, **values: Any) -> str:
    return fragment(_TEMPLATE, macro, **values)


def unread_view(name: str, has_ended: bool) -> Parts:
    return {"head": _drawn("unread", name=name, has_ended=has_ended)}


def failed_what_if(cause: str) -> str:
    return _drawn("failed_dry_run", cause=cause)


def schedules_view(schedules: Sequence[Schedule]) -> Parts:
    rows: list[list[Cell]] = [
        [
            Link(each.id, {"schedule": each.id}),
            f"{each.revision:,}",
            verdict(each.certificate, {})[0] if each.revision else "Stored by a newer server.",
        ]
        for each in schedules
    ]
    listed = Table("Schedules", ("Schedule", "Revision", "Certificate"), rows)
    return {"head": _drawn("home"), "machines": _drawn("schedules", table=listed)}


def _measures(board: Board) -> Iterator[_Measure]:
    machines, proof = board.mirror.machines, board.mirror.certificate
    if not proof.HasField("packing") and (proof.makespan or not proof.peaks):
        bound = proof.makespan_lower_bound
        lines = {"bound": ("lower bound", bound), "cap": ("cap", (1 + proof.epsilon) * bound)}
        yield _Measure("load", {n: max(board.loads.get(n, 0), 0) for n in machines}, lines, number)
    peaks = {peak.resource: peak for peak in proof.peaks}
    for name in sorted(
        (name for name, own in board.used.items() if own), key=lambda n: (n not in peaks, n)
    ):
        use = use_of(name, board.used[name], list(machines.values()), "")
        lines = {"cap": ("capacity", 1.0)} if use.is_share else {}
        if peak := peaks.get(name):
            lines = {"bound": ("lower bound", peak.lower_bound), "cap": ("cap", peak.cap)}
        values = {each: own if 0 < own < math.inf else 0.0 for each, own in use.machines.items()}
        yield _Measure(name, values, lines, use.said)


def _zones(board: Board) -> dict[str, list[str]]:
    """Too many to draw are drawn as one."""
    machines = board.mirror.machines
    for label in _ZONE_LABELS:
        zones = defaultdict(list)
        for name, machine in machines.items():
            zones[machine.labels.get(label, "")].append(name)
        if any(zones) and len(zones) <= _MOST_ZONES:
            return {
                f"{label} {zone or '(none)'}": zones[zone] for zone in sorted(zones, key=natural)
            }
    return {"All machines": list(machines)} if machines else {}


class ScheduleView:
    """Hold the board's lock while using it."""

    def __init__(self, name: str, board: Board) -> None:
        self._name, self._board, self._mirror = name, board, board.mirror
        self._measures = list(_measures(board))

    def _link(self, label: str, lead: str = "", **place: str) -> Link:
        return Link(label, {"schedule": self._name, **place}, lead)

    def _machine(self, name: str) -> Cell:
        return self._link(name, find=name) if name else ""

    def _head(self) -> str:
        mirror, proof = self._mirror, self._mirror.certificate
        first, *rest = verdict(proof, {})
        figures = {"Revision": f"{mirror.revision:,}", "Jobs": f"{len(mirror.jobs):,}"}
        figures["Waiting"] = f"{len(mirror.jobs) - len(mirror.assignment):,}"
        figures["Machines"] = f"{len(mirror.machines):,}"
        for title, values, _, say in self._measures[: 1 + len(proof.peaks)]:
            figures[f"Highest {title}"] = say(max(values.values(), default=0))
        if proof.HasField("packing"):
            figures["Price"] = money(proof.packing.price)
        if proof.makespan or proof.packing.price:
            figures["Above the bound"] = gap(proof) or "0%"
        return _drawn(
            "head",
            name=self._name,
            is_well=is_all_well(proof),
            verdict=first,
            details=" ".join(rest),
            figures={title: Figure(value) for title, value in figures.items()},
            unmet=unmet_lines(proof.unmet, {}),
        )

    def _labelled(self, name: str) -> str:
        own = self._mirror.machines[name]
        if own.draining:
            return f"{name} (draining)"
        return f"{name} (cordoned)" if own.cordoned else name

    def _charts(self) -> str:
        zones = []
        for zone, names in _zones(self._board).items():
            charts = [
                (title, Chart(None, {self._labelled(n): values[n] for n in names}, lines, say))
                for title, values, lines, say in self._measures
            ]
            zones.append(_Zone(zone, counted(len(names), "machine"), charts))
        return _drawn("by_zone", zones=zones)

    def _machine_table(self, title: str, names: Sequence[str]) -> Table:
        rows: list[list[Cell]] = []
        for name in names:
            own = self._mirror.machines[name]
            what_if = self._link(
                "What if I drain it?", "cordoned. " if own.cordoned else "", drain=name
            )
            rows.append(
                [
                    self._machine(name),
                    ", ".join(f"{key}={value}" for key, value in sorted(own.labels.items())),
                    f"{len(self._board.jobs_on.get(name, ())):,}",
                    *(each.say(each.values[name]) for each in self._measures),
                    "draining" if own.draining else what_if,
                ]
            )
        titles = ("Machine", "Labels", "Jobs", *(each.title for each in self._measures), "")
        return Table(title, titles, rows)

    def _fullest(self) -> str:
        def fullness(name: str) -> float:
            return max((each.over_the_cap(name) for each in self._measures), default=0)

        names = heapq.nlargest(_FULLEST, self._mirror.machines, key=fullness)
        return _drawn("listing", table=self._machine_table("Machines nearest to a cap", names))

    def _over_time(self) -> str:
        points, proof = self._board.points, self._mirror.certificate
        has_loads = bool(proof.makespan or not proof.peaks)
        is_share = not has_loads and all(point.height <= 1 for point in points)
        ends = [
            f"revision {each.revision:,}, {each.time}".rstrip(", ")
            for each in (points[0], points[-1])
        ]
        rows = [point[2:] for point in points]
        title = height_of(proof)[0] if has_loads else "highest peak"
        return _drawn(
            "over_time", timeline=timeline(title, rows, ends, percent if is_share else number)
        )

    def _move_cells(self, move: Move) -> list[Cell]:
        job = self._link(move.job_id, find=move.job_id)
        ends = (
            self._machine(move.from_machine) or "(none)",
            self._machine(move.to_machine) or "(waits)",
        )
        return [job, *ends]

    def _latest(self) -> str:
        rows = [
            [f"{each.revision:,}", each.time, *self._move_cells(each.move), each.why]
            for each in self._board.moves
        ]
        titles = ("Revision", "Time", "Job", "From", "To", "Why")
        return _drawn("listing", table=Table("Latest moves", titles, rows))

    def _found(self, wanted: str) -> str:
        """A name that is just what was typed comes first. For a machine's, so do its jobs."""
        mirror, folded = self._mirror, wanted.casefold()

        def matches(names: Iterator[str], first: list[str]) -> list[str]:
            others = islice((name for name in names if folded in name.casefold()), _MOST_FOUND)
            return list(dict.fromkeys([*first, *others]))[:_MOST_FOUND]

        on_it = heapq.nlargest(
            _MOST_FOUND, self._board.jobs_on.get(wanted, ()), key=lambda j: (mirror.jobs[j].size, j)
        )
        machines = [wanted] if wanted in mirror.machines else matches(iter(mirror.machines), [])
        rows = [
            [
                name,
                self._machine(mirror.assignment.get(name, "")) or "(waits)",
                number(mirror.jobs[name].size),
                ", ".join(f"{k} {number(v)}" for k, v in sorted(mirror.jobs[name].demand.items())),
            ]
            for name in matches(iter(mirror.jobs), [wanted] * (wanted in mirror.jobs) + on_it)
        ]
        title = "The first jobs found" if len(rows) == _MOST_FOUND else "Jobs found"
        jobs = Table(title, ("Job", "Machine", "Size", "Demands"), rows)
        return _drawn("found", machines=self._machine_table("Machines found", machines), jobs=jobs)

    def parts(self, wanted: str) -> Parts:
        return {
            "head": self._head(),
            "found": self._found(wanted) if wanted else "",
            "time": self._over_time(),
            "charts": self._charts(),
            "machines": self._fullest(),
            "moves": self._latest(),
        }

    def what_if(self, machine: str, update: Update) -> str:
        first, *_ = verdict(update.certificate, {})
        stops = sum(move.HasField("stop_in_wave") for move in update.moves)
        said = f"{counted(len(migrations(update.moves)), 'job')} would move{in_waves(update.moves)}"
        said += f", and {stops:,} would have to stop" * bool(stops)
        lines = (f"{said}. {first}", *unmet_lines(update.certificate.unmet, {}))
        cause = Delta(upsert_machines=[Machine(id=machine, draining=True)])
        rows = [
            [str(m.wave + 1), *self._move_cells(m), why(m, cause)]
            for m in sorted(update.moves, key=lambda m: m.wave)
        ]
        return _drawn(
            "dry_run",
            machine=machine,
            revision=update.revision,
            close=self._link("close"),
            lines=lines,
            moves=Table("Its moves", ("Wave", "Job", "From", "To", "Why"), rows),
        )
