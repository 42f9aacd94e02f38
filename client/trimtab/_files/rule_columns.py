"""The columns of a table that hold maps: demands, capacities, labels and selectors.

A map has a column for each key, as in `demand:cpu`, or one column of cells such as `cpu=2;gpu=1`.
"""

import math
import re
from collections.abc import Collection, Iterator

from .amount_column import Amounts
from .table import Table
from .titles import folded, key_of, plain_name
from .values import Numbers, marks_of, unguarded

_NO_LIMIT = {"inf", "infinity", "∞", "unlimited"}

# A bar that no name follows is part of a value, as in `disk=ssd|nvme`.
_BETWEEN_PAIRS = re.compile(r"\s*[;\n]\s*|\s*\|\s*(?=[^|;=]+=|[|;]|$)|[,\s]+(?=[^,\s=|]+=)")


class MapColumns:
    def __init__(self, table: Table, word: str) -> None:
        self._table, self._word = table, word
        # The key that each column holds; None for one of pairs.
        self.keys: dict[int, str | None] = {}
        for k, title in enumerate(table.header.cells):
            if found := re.fullmatch(rf"{word}s?\s*[:._ ]\s*([^(\[\s].*)", title, re.IGNORECASE):
                self.keys[k] = found[1]
            elif found := re.fullmatch(rf"(.+)[_ ]{word}(\s*\(.*\))?", title, re.IGNORECASE):
                self.keys[k] = found[1] + (found[2] or "")
            elif key_of(title) in (word, f"{word}s") and any("=" in r.cells[k] for r in table.rows):
                self.keys[k] = None

    def claim(self, names: Collection[str]) -> None:
        """Also take each column that has just one of these names."""
        wanted = set(map(plain_name, names))
        for k, title in enumerate(self._table.header.cells):
            if plain_name(title) in wanted:
                self.keys.setdefault(k, title)

    def _cells(self) -> Iterator[tuple[int, str, str]]:
        """Each row's line, with each key and its value."""
        for line, cells in self._table.rows:
            for k, key in self.keys.items():
                if key is None:
                    yield from ((line, *pair) for pair in self._pairs(line, unguarded(cells[k])))
                elif cells[k]:
                    yield line, key, cells[k]

    def _pairs(self, line: int, cell: str) -> Iterator[tuple[str, str]]:
        for part in filter(None, _BETWEEN_PAIRS.split(cell)):
            key, equals, value = part.partition("=")
            if not (equals and key.strip()):
                cause = f"the {self._word} {part!r} is not of the form name=value"
                raise self._table.source.error(line, cause)
            if key.endswith("!"):
                key, value = key[:-1], f"!{value.strip()}"
            yield key.strip(), value.strip()

    def _by_line(self) -> dict[int, dict[str, tuple[str, str]]]:
        found: dict[int, dict[str, tuple[str, str]]] = {}
        for line, title, cell in self._cells():
            if (name := plain_name(title)) in found.setdefault(line, {}):
                raise self._table.source.error(line, f"the {self._word} {name!r} is given twice")
            found[line][name] = title, cell
        return found

    def texts(self, joined: Collection[str] = ()) -> dict[int, dict[str, str]]:
        """By line. Under the names `joined`, values that look alike are made one."""
        first, warned = dict[tuple[str, str], str](), set[str]()
        found: dict[int, dict[str, str]] = {}
        for line, cells in self._by_line().items():
            for name, (_, cell) in cells.items():
                other = first.setdefault((name, folded(cell).rstrip(".")), cell)
                if other != cell and cell not in warned:
                    warned.add(cell)
                    end = "are taken as one" if name in joined else "count as different values"
                    self._table.source.warn(line, f"{cell!a} and {other!a} {end}")
                found.setdefault(line, {})[name] = unguarded(other if name in joined else cell)
        return found

    def numerals(self) -> Iterator[tuple[int, str]]:
        return ((line, cell) for line, _, cell in self._cells())

    def warn_of_empty_cells(self, ids: int) -> None:
        table = self._table
        for k, title in self.keys.items():
            if title and (empty := [row for row in table.rows if not row.cells[k]]):
                name = unguarded(empty[0].cells[ids])
                others = f"; so do {len(empty) - 1:,} more" if len(empty) > 1 else ""
                table.source.warn(
                    empty[0].line,
                    f"the {self._word} {plain_name(title)!r} of {name!r} is empty, and counts as 0"
                    f"{others}. Write 0 if that is meant",
                )

    def amounts(self, numbers: Numbers, ids: int) -> dict[int, dict[str, float]]:
        """By line. The table's source learns how each resource was written."""
        columns: dict[str, list[tuple[int, str]]] = {}
        for line, title, cell in self._cells():
            columns.setdefault(title, []).append((line, cell))
        readers = {title: Amounts(numbers, title, own, True) for title, own in columns.items()}

        def read(line: int, name: str, title: str, cell: str) -> float:
            if self._word == "capacity" and not marks_of(cell) and cell.lower() in _NO_LIMIT:
                return math.inf
            return readers[title].read(line, f"the {self._word} {name!r}", cell)

        found = {
            line: {name: read(line, name, *entry) for name, entry in own.items()}
            for line, own in self._by_line().items()
        }
        id_on = {line: unguarded(cells[ids]) for line, cells in self._table.rows}
        for title, own in columns.items():
            name = plain_name(title)
            cells = ((id_on[line], cell, found[line][name]) for line, cell in own)
            self._table.source.resources[name] = readers[title].column(cells)
        return found
