"""The lists of a report: each move with its reason, who waits, and the machines."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence

from .._files.content import Content
from .._pages.charts import is_above
from .._pages.parts import OVER, Cell, Figure, Table
from .._words import counted, listed, natural, number
from ..v1.model_pb2 import REASON_RULE, RULE_PLACEMENT, Move
from .answer import Response, moves_in
from .events import why
from .figures import is_selected, labelled, loads_under
from .summary import migrations
from .uses import Use, in_units, resource_use

_MOST_DRAINS_NAMED = 8
_NOT_LISTED = "A certificate explains only the first 20."


class Plan:
    """An answer beside its question."""

    def __init__(self, content: Content, response: Response) -> None:
        instance, previous, units = content.instance, content.assignment, content.units
        self._content, self._response = content, response
        self._jobs = {job.id: job for job in instance.jobs}
        self._machines = {machine.id: machine for machine in instance.machines}
        self._draining = {name for name, own in self._machines.items() if own.draining}
        self.moves = moves_in(response) or ()
        self.before = loads_under(instance, previous) if previous else None
        self.after = loads_under(instance, response.assignment)
        self.old_uses = resource_use(instance, previous, units) if previous else {}
        self.uses = resource_use(instance, response.assignment, units)
        self.waiting = [job for job in instance.jobs if job.id not in response.assignment]
        self._held = Counter(response.assignment.values())

    def by_label(self, loads: Mapping[str, float]) -> dict[str, float]:
        return {labelled(self._machines[name]): load for name, load in loads.items()}

    def drains(self) -> str:
        """A sentence, or nothing."""
        if not self._draining:
            return ""
        leaving = sum(move.from_machine in self._draining for move in self.moves)
        said = f"Draining {listed(self._draining, _MOST_DRAINS_NAMED)} takes"
        staying = sum(self._held[name] for name in self._draining)
        end = f"leaves {counted(staying, 'job')} there" if staying else "leaves no job there"
        return f"{said} {counted(leaving, 'move')}, and {end}."

    def _rule_of(self, move: Move) -> str:
        job, source = self._jobs[move.job_id], move.from_machine
        if not is_selected(self._machines[source], job):
            return "its machine did not match its selector"
        for resource, use in self.old_uses.items():
            if job.demand.get(resource) and is_above(use.machines[source], use.cap):
                return f"its machine had too little {resource}"
        return "too many of its group were together" if job.spread else "it was against a rule"

    def _why(self, move: Move) -> str:
        if move.from_machine and move.from_machine not in self._machines:
            return "its machine is not among those given"
        rule = self._rule_of(move) if move.reason == REASON_RULE else ""
        return why(move, self._draining, rule=rule)

    def _name(self, machine: str) -> str:
        return labelled(self._machines[machine]) if machine in self._machines else machine

    def _move_tables(self) -> Iterator[Table]:
        moves = sorted(self.moves, key=lambda move: (move.wave, natural(move.job_id)))

        def rows(own: Sequence[Move]) -> list[tuple[str, ...]]:
            return [
                (
                    str(move.wave + 1),
                    move.job_id,
                    self._name(move.from_machine),
                    move.to_machine or "(waits)",
                    self._why(move),
                )
                for move in own
            ]

        titles = "Wave", "Job", "From", "To", "Why"
        yield Table("Jobs that stop", titles, rows([m for m in moves if _stops(m)]))
        yield Table("Moves", titles, rows(migrations(moves)))
        new = [(str(m.wave + 1), m.job_id, m.to_machine) for m in moves if not m.from_machine]
        yield Table("New jobs", ("Wave", "Job", "Placed on"), new)

    def _waiting_table(self) -> Table:
        unmet, units = self._response.certificate.unmet, self._content.units
        reasons = {
            each.job_id: in_units(each.explanation, units)
            for each in unmet
            if each.rule == RULE_PLACEMENT
        }
        jobs = sorted(
            self.waiting,
            key=lambda job: (job.id not in reasons, -job.priority, -job.size, natural(job.id)),
        )
        rows = [(job.id, reasons.get(job.id, _NOT_LISTED)) for job in jobs]
        return Table("Jobs that wait", ("Job", "Why"), rows)

    def _use_on(self, name: str, use: Use) -> Figure:
        old = self.old_uses.get(use.resource)
        tone = OVER if is_above(use.machines[name], use.cap) else ""
        return Figure(use.on(name), old.on(name) if old else None, tone=tone)

    def _machine_table(self) -> Table:
        def fullest_first(name: str) -> tuple[object, ...]:
            shares = [use.machines[name] / use.cap for use in self.uses.values() if use.is_share]
            is_over = any(is_above(use.machines[name], use.cap) for use in self.uses.values())
            return not is_over, -self.after[name], -max(shares, default=0), natural(name)

        rows: list[list[Cell]] = [
            [
                self._name(name),
                f"{self._held[name]:,}",
                Figure(
                    number(self.after[name]), number(self.before[name]) if self.before else None
                ),
                *(self._use_on(name, use) for use in self.uses.values()),
            ]
            for name in sorted(self.after, key=fullest_first)
        ]
        return Table("Machines", ("Machine", "Jobs", "Load", *self.uses), rows, opened=False)

    def tables(self) -> list[Table]:
        assignment = self._response.assignment
        places = [(job, assignment[job]) for job in sorted(assignment, key=natural)]
        return [
            self._waiting_table(),
            *self._move_tables(),
            self._machine_table(),
            Table("Assignment", ("Job", "Machine"), places, opened=False),
        ]


def _stops(move: Move) -> bool:
    return move.HasField("stop_in_wave") or not move.to_machine
