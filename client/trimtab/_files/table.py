"""CSV and TSV: finding the delimiter, the header and the rows."""

import csv
import io
import itertools
import re
from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass
from typing import NamedTuple

from .sizes import MOST_CELLS
from .source import Source
from .titles import key_of
from .values import unguarded

_DELIMITERS = ",;\t|"
_EDGE = " \t\n\u00a0\u2009\u200b\u202f\u3000"
_MOST_TITLE_ROWS = 30


class Row(NamedTuple):
    line: int
    cells: list[str]

    def has(self, names: tuple[str, ...]) -> bool:
        return any(key_of(cell) in names for cell in self.cells)


@dataclass
class Table:
    """Every row has a cell for each title."""

    source: Source
    delimiter: str
    header: Row
    rows: list[Row]

    def column(
        self, what: str, names: tuple[str, ...], flag: str = "", skip: Collection[int] = ()
    ) -> int | None:
        """The column with one of these titles. The first name outranks the others."""
        keys = ["" if k in skip else key_of(title) for k, title in enumerate(self.header.cells)]
        found = [k for k, key in enumerate(keys) if key == names[0]]
        found = found or [k for k, key in enumerate(keys) if key in names]
        if len(found) > 1:
            titles = " and ".join(repr(self.header.cells[k]) for k in found)
            mend = f"pick one with {flag}" if flag else "rename one"
            raise self.source.error(self.header.line, f"{titles} could each be the {what}: {mend}")
        return found[0] if found else None

    def named(self, title: str, what: str, flag: str) -> int:
        """The column that a flag names."""
        exact = [k for k, own in enumerate(self.header.cells) if own == title]
        if (
            found := exact[0] if len(exact) == 1 else self.column(what, (key_of(title),), flag)
        ) is None:
            known = ", ".join(map(repr, self.header.cells[:20]))
            raise self.source.error(self.header.line, f"there is no column {title!r} among {known}")
        return found

    def first_column(self, taken: Collection[int | None]) -> int:
        """With no title that says so, the ids are in the first column that holds anything."""
        filled = (k for k in range(len(self.header.cells)) if any(r.cells[k] for r in self.rows))
        if (first := next(filled, 0)) in taken:
            raise self.source.error(self.header.line, "no column holds the ids: give --id-column")
        return first

    def title_and_cells(self, column: int | None) -> tuple[str, list[tuple[int, str]]]:
        if column is None:
            return "", []
        return self.header.cells[column], [(row.line, row.cells[column]) for row in self.rows]

    def by_id(self, column: int, kind: str) -> Iterator[tuple[str, Row]]:
        seen: dict[str, int] = {}
        for row in self.rows:
            if not (name := unguarded(row.cells[column])):
                raise self.source.error(row.line, f"the {kind} has no id")
            if (line := seen.setdefault(name, row.line)) != row.line:
                raise self.source.error(
                    row.line, f"{kind} {name!r} is also on {self.source.row_word} {line}"
                )
            yield name, row

    def warn_of_unused(self, *used: int | None) -> list[str]:
        """Returns their titles."""
        titles = [
            title or f"column {k + 1}"
            for k, title in enumerate(self.header.cells)
            if k not in used and any(row.cells[k] for row in self.rows)
        ]
        if titles:
            line = self.header.line * (self.source.row_word != "record")
            self.source.warn(line, f"not used: {', '.join(map(repr, titles))}")
        return titles


def _row(line: int, cells: list[str]) -> Iterator[Row]:
    """The row, unless it is empty or a comment."""
    cells = [cell.strip(_EDGE) for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    comment = len(cells) == 1 and cells[0].startswith(("# ", "```"))
    if cells and not comment and not re.fullmatch(r"sep=.?", "".join(cells), re.IGNORECASE):
        yield Row(line, cells)


def _rows(source: Source, delimiter: str, strict: bool) -> Iterator[Row]:
    if source.cells is not None:
        for line, cells in enumerate(source.cells, 1):
            yield from _row(line, cells)
        return
    text = source.text
    if delimiter != "\t":
        # Spaces after a closing quote are harmless, but a strict reader would stop at them.
        text = re.sub(rf'(?<=[^"\s{delimiter}])" +(?=[{delimiter}\n]|\Z)', '"', text)
    reader = csv.reader(
        io.StringIO(text), delimiter=delimiter, skipinitialspace=True, strict=strict
    )
    line = 1
    try:
        for cells in reader:
            yield from _row(line, cells)
            line = reader.line_num + 1
    except csv.Error as error:
        if strict:
            raise source.error(line, f"a quote is not closed, or is misplaced ({error})") from None


def _retitled(source: Source, header: Row) -> Row:
    return Row(header.line, [source.hints.title_for(title) for title in header.cells])


def read_table(
    source: Source, judge: Callable[[list[Row]], int], untitled: Callable[[Row], list[str] | None]
) -> Table | None:
    """`judge` says how sure it is that a list of rows starts with the header; 0 is not at all.

    With no header, `untitled` gives the titles that the first row implies, if it implies any.
    """
    source.check_table_size()
    tops = {
        delimiter: list(itertools.islice(_rows(source, delimiter, False), 2 * _MOST_TITLE_ROWS))
        for delimiter in (_DELIMITERS if source.cells is None else "\t")
    }
    candidates = [
        (sureness, -top[k].line, len(top[k].cells), -order, delimiter)
        for order, (delimiter, top) in enumerate(tops.items())
        for k in range(min(len(top), _MOST_TITLE_ROWS))
        if (sureness := judge([_retitled(source, top[k]), *top[k + 1 :]]))
    ]
    if candidates:
        _, line, _, _, delimiter = max(candidates)
        rows = list(_rows(source, delimiter, True))
        at = next(k for k, row in enumerate(rows) if row.line == -line)
        for row in rows[:at]:
            if len(row.cells) > 1:
                source.warn(row.line, "skipped, as it stands above the header")
        return _squared(source, delimiter, _retitled(source, rows[at]), rows[at + 1 :])
    # The rarer delimiters first, since a comma may be a decimal mark.
    for delimiter in reversed(tops):
        if tops[delimiter] and (titles := untitled(tops[delimiter][0])):
            return _squared(source, delimiter, Row(0, titles), list(_rows(source, delimiter, True)))
    return None


def _squared(source: Source, delimiter: str, header: Row, rows: list[Row]) -> Table:
    width, kept = len(header.cells), []
    if width * len(rows) > MOST_CELLS:
        raise source.too_large(f"{MOST_CELLS:,} cells")
    for row in rows:
        if len(row.cells) > width:
            hint = "; a value with a comma in it needs quotes" if delimiter == "," else ""
            raise source.error(row.line, f"{len(row.cells)} cells, but {width} columns{hint}")
        # Files that were joined repeat their header.
        if row.cells != header.cells:
            kept.append(Row(row.line, row.cells + [""] * (width - len(row.cells))))
    return Table(source, delimiter, header, kept)
