"""What a schedule stores of its moves under way, and of changes to jobs that have forecasts.

It is one hash. A field is a letter for the table, a colon and an id; its value is JSON.
"""

import json
from collections.abc import Callable, Iterator, Mapping
from typing import Any, Generic, NamedTuple, TypeVar

from trimtab.v1.model_pb2 import Move

from .records import Fields

V = TypeVar("V")
# What Python spends on an entry.
_ENTRY_BYTES = 400


class UnderWay(NamedTuple):
    from_machine: str
    to_machine: str
    forced: bool
    reason: Any
    # When it was handed out, in seconds since 1970.
    since: float

    def as_move(self, job: str) -> Move:
        return Move(
            job_id=job,
            from_machine=self.from_machine,
            to_machine=self.to_machine,
            forced=self.forced,
            reason=self.reason,
        )


class Trouble(NamedTuple):
    """Of a machine, since a move there last succeeded."""

    # The jobs that have failed to reach it since its last rest, and how many rests it has had.
    jobs: list[str]
    rests: int = 0
    # When its rest ends, or 0 if it is not resting.
    until: float = 0.0
    # The machine that all those moves were from, if there is one: it may be the one at fault.
    source: str = ""


class _Change(NamedTuple):
    table: "Table[Any]"
    name: str
    before: Any


class Table(Mapping[str, V], Generic[V]):
    def __init__(self, letter: str, parse: Callable[[Any], V], journal: list[_Change]) -> None:
        self.letter, self.parse, self._journal = letter, parse, journal
        self.rows: dict[str, V] = {}

    def __getitem__(self, name: str) -> V:
        return self.rows[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self.rows)

    def __len__(self) -> int:
        return len(self.rows)

    def replace(self, name: str, value: V | None) -> None:
        """As `put`, but it cannot be undone."""
        if value is None:
            self.rows.pop(name, None)
        else:
            self.rows[name] = value

    def put(self, name: str, value: V | None) -> None:
        """None deletes the row."""
        if (before := self.rows.get(name)) != value:
            self._journal.append(_Change(self, name, before))
            self.replace(name, value)


class Ledger:
    """Changes can be undone until `commit`."""

    def __init__(self, stored: Fields | None = None) -> None:
        self._journal: list[_Change] = []
        self.under_way = Table("u", UnderWay._make, self._journal)
        # For a job, the machine of each move that has failed.
        self.failures: Table[list[str]] = Table("f", list, self._journal)
        # For a job whose forced move is still to come, the machine that it was forced off.
        self.forced_off: Table[str] = Table("d", str, self._journal)
        self.troubles = Table("m", lambda row: Trouble(*row), self._journal)
        self._counts: Table[int] = Table("c", int, self._journal)
        # For a job, the figures that have been set since the last report.
        self.restarts: Table[list[str]] = Table("r", list, self._journal)
        tables = self.under_way, self.failures, self.forced_off, self.troubles, self._counts
        self._tables: dict[str, Table[Any]] = {
            each.letter: each for each in (*tables, self.restarts)
        }
        self.write(stored or {})
        self.commit()

    @property
    def to_come(self) -> int:
        return self._counts.get("to_come", 0)

    @to_come.setter
    def to_come(self, count: int) -> None:
        self._counts.put("to_come", count or None)

    @property
    def nbytes(self) -> int:
        return _ENTRY_BYTES * sum(map(len, self._tables.values()))

    def rests(self) -> dict[str, float]:
        """When each resting machine's rest ends."""
        return {name: each.until for name, each in self.troubles.rows.items() if each.until}

    def oldest(self) -> float | None:
        """When the oldest move under way was handed out. Any thread may ask."""
        return min((move.since for move in list(self.under_way.rows.values())), default=None)

    def forget_the_moves(self) -> None:
        for table in (each for each in self._tables.values() if each is not self.restarts):
            for name in list(table):
                table.put(name, None)

    def write(self, fields: Fields) -> None:
        for field, value in fields.items():
            table = self._tables[field[0]]
            table.put(field[2:], None if value is None else table.parse(json.loads(value)))

    def changed_since(self, mark: int, table: Table[V]) -> dict[str, V | None]:
        """What each row of one table was then, of those that have been changed."""
        changes = reversed(self._journal[mark:])
        return {change.name: change.before for change in changes if change.table is table}

    def writes_since(self, mark: int) -> Fields:
        found: Fields = {}
        for table, name, _ in self._journal[mark:]:
            value = table.rows.get(name)
            found[f"{table.letter}:{name}"] = None if value is None else json.dumps(value).encode()
        return found

    def mark(self) -> int:
        return len(self._journal)

    def undo(self, mark: int) -> None:
        while len(self._journal) > mark:
            table, name, before = self._journal.pop()
            table.replace(name, before)

    def commit(self) -> None:
        self._journal.clear()
