"""The parts of the page, as HTML. Every id goes through `text` or `_link`."""

import heapq
import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from html import escape
from itertools import islice
from typing import NamedTuple
from urllib.parse import urlencode

from ..._pages.drawing import Html, Say, chart, table, text, tiles, timeline
from ..._words import counted, natural, number
from ...v1.model_pb2 import Machine, Move
from ...v1.schedule_pb2 import Delta, Schedule, Update
from ..history import why
from ..summary import gap, in_waves, is_all_well, migrations, unmet_lines, verdict
from ..uses import percent, use_of
from .board import Board

_FULLEST, _MOST_FOUND, _MOST_ZONES = 10, 30, 12
_ZONE_LABELS = ("zone", "topology.kubernetes.io/zone", "rack", "region")
Parts = dict[str, str]


class _Measure(NamedTuple):
    """The load or a resource. `lines` are as `chart` takes them."""

    title: str
    values: dict[str, float]
    lines: dict[str, tuple[str, float]]
    say: Say

    def over_the_cap(self, machine: str) -> float:
        cap = self.lines.get("cap", ("", 0.0))[1]
        return self.values[machine] / cap if cap else 0.0


def _link(label: str, **place: str) -> Html:
    return Html(f'<a href="#{escape(urlencode(place))}">{text(label)}</a>')


def schedules_view(schedules: Sequence[Schedule]) -> Parts:
    rows = [
        [
            _link(each.id, schedule=each.id),
            f"{each.revision:,}",
            verdict(each.certificate, {})[0] if each.revision else "Stored by a newer server.",
        ]
        for each in schedules
    ]
    listed = table("Schedules", ("Schedule", "Revision", "Certificate"), rows, True)
    return {"head": "<h1>Trimtab</h1>", "machines": listed or "<p>The server has no schedule.</p>"}


def _measures(board: Board) -> Iterator[_Measure]:
    machines, proof = board.mirror.machines, board.mirror.certificate
    if proof.makespan or not proof.peaks:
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

    def _machine(self, name: str) -> str:
        return _link(name, schedule=self._name, find=name) if name else ""

    def _head(self) -> str:
        mirror, proof = self._mirror, self._mirror.certificate
        first, *rest = verdict(proof, {})
        figures = {"Revision": f"{mirror.revision:,}", "Jobs": f"{len(mirror.jobs):,}"}
        figures["Waiting"] = f"{len(mirror.jobs) - len(mirror.assignment):,}"
        figures["Machines"] = f"{len(mirror.machines):,}"
        for title, values, _, say in self._measures[: 1 + len(proof.peaks)]:
            figures[f"Highest {text(title)}"] = say(max(values.values(), default=0))
        if proof.makespan:
            figures["Above the bound"] = gap(proof) or "0%"
        unmet = "".join(f"<li>{text(line)}</li>" for line in unmet_lines(proof.unmet, {}))
        return (
            f'<h1><a href="#">Trimtab</a> / {text(self._name)}</h1>'
            f'<p class="{"good" if is_all_well(proof) else "doubtful"}">{text(first)}</p>'
            f'<p class="details">{text(" ".join(rest))}</p><dl>{tiles(figures)}</dl>'
            + (f'<h2 class="doubtful">Unmet or waiting</h2><ul>{unmet}</ul>' if unmet else "")
        )

    def _labelled(self, name: str) -> str:
        own = self._mirror.machines[name]
        if own.draining:
            return f"{name} (draining)"
        return f"{name} (cordoned)" if own.cordoned else name

    def _charts(self) -> str:
        parts = []
        for zone, names in _zones(self._board).items():
            charts = []
            for title, values, lines, say in self._measures:
                drawn = chart(None, {self._labelled(n): values[n] for n in names}, lines, say)
                charts.append(f"<div><h3>{text(title)}</h3>{drawn}</div>")
            heading = f"{text(zone)} <small>{counted(len(names), 'machine')}</small>"
            parts.append(f'<h2>{heading}</h2><div class="charts">{"".join(charts)}</div>')
        return "".join(parts)

    def _machine_table(self, title: str, names: Sequence[str]) -> str:
        rows = []
        for name in names:
            own = self._mirror.machines[name]
            what_if = _link("What if I drain it?", schedule=self._name, drain=name)
            rows.append(
                [
                    self._machine(name),
                    ", ".join(f"{key}={value}" for key, value in sorted(own.labels.items())),
                    f"{len(self._board.jobs_on.get(name, ())):,}",
                    *(each.say(each.values[name]) for each in self._measures),
                    "draining" if own.draining else Html(f"{'cordoned. ' * own.cordoned}{what_if}"),
                ]
            )
        titles = ("Machine", "Labels", "Jobs", *(text(each.title) for each in self._measures), "")
        return table(title, titles, rows, True)

    def _fullest(self) -> str:
        def fullness(name: str) -> float:
            return max((each.over_the_cap(name) for each in self._measures), default=0)

        names = heapq.nlargest(_FULLEST, self._mirror.machines, key=fullness)
        return self._machine_table("Machines nearest to a cap", names)

    def _over_time(self) -> str:
        points, proof = self._board.points, self._mirror.certificate
        has_loads = bool(proof.makespan or not proof.peaks)
        is_share = not has_loads and all(point.height <= 1 for point in points)
        ends = [
            f"revision {each.revision:,}, {each.time}".rstrip(", ")
            for each in (points[0], points[-1])
        ]
        rows = [point[2:] for point in points]
        title = "makespan" if has_loads else "highest peak"
        return f"<h2>Over time</h2>{timeline(title, rows, ends, percent if is_share else number)}"

    def _move_cells(self, move: Move) -> list[str]:
        job = _link(move.job_id, schedule=self._name, find=move.job_id)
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
        return table("Latest moves", ("Revision", "Time", "Job", "From", "To", "Why"), rows, True)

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
        jobs = table(title, ("Job", "Machine", "Size", "Demands"), rows, True)
        return (
            self._machine_table("Machines found", machines) + jobs
            or "<p>Nothing has such a name.</p>"
        )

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
        return (
            f"<h2>If {text(machine)} were drained at revision {update.revision:,}"
            f" <small>{_link('close', schedule=self._name)}</small></h2>"
            + "".join(
                f"<p>{text(line)}</p>"
                for line in (*lines, "This is a dry run: nothing has changed.")
            )
            + table("Its moves", ("Wave", "Job", "From", "To", "Why"), rows, True)
        )
