"""Lists with no header: a name and a number on each line, either way round."""

import re

from .source import Source
from .table import Row, Table
from .values import is_amount

NUMBERED = ["1", "2"]
# How a line may part a name from its number, when no delimiter of a table does.
_FORMS = (
    re.compile(r"(.*?\S)\s*:\s+(\S.*)"),
    re.compile(r"(.*\S):(\S+)"),
    re.compile(r"(\S+)\s+(\S.*)"),
    re.compile(r"(.*\S)\s+(\S+)"),
)


def titles_for(row: Row) -> list[str] | None:
    return NUMBERED if len(row.cells) == 2 and any(map(is_amount, row.cells)) else None


def lines_as_table(source: Source) -> Table | None:
    """As in `name:seconds`, or `du` with its tabs turned to spaces."""
    lines = [(k, line.strip()) for k, line in enumerate(source.text.split("\n"), 1)]
    lines = [(k, line) for k, line in lines if line and not line.startswith(("# ", "```"))]
    for k, line in lines:
        if line.count("\t") > 1:
            raise source.error(k, "with more than two columns, a header must name them: id, size")
    nearest = None
    for form in _FORMS if lines else ():
        rows = [
            Row(k, list(found.groups()) if (found := form.fullmatch(line)) else [line, ""])
            for k, line in lines
        ]
        for side in (1,) if ":" in form.pattern else (1, 0):
            if not (bad := [row for row in rows if not is_amount(row.cells[side])]):
                return Table(source, "", Row(0, NUMBERED), rows)
            if 2 * len(bad) < len(rows):
                nearest = nearest or bad[0]
    if nearest:
        raise source.error(nearest.line, "expected a name and a number, as on the other lines")
    return None


def _is_a_run(cells: list[str]) -> bool:
    numbers = {int(cell) for cell in cells if cell.isascii() and cell.isdigit() and len(cell) < 20}
    return len(numbers) == len(cells) and max(numbers) - min(numbers) < len(cells)


def _is_rising(cells: list[str]) -> bool:
    return all(map(str.isdigit, cells)) and cells == sorted(cells, key=lambda c: (len(c), c))


def size_comes_first(table: Table) -> bool:
    source, hints = table.source, table.source.hints
    given = [
        (hints.take("size_column"), {"1": True, "2": False, "size": False}),
        (hints.take("id_column"), {"1": False, "2": True, "id": False}),
    ]
    if said := {meaning.get(name.lower()) for name, meaning in given if name}:
        if len(said) > 1 or None in said:
            raise source.error(None, "there is no header, so the columns are called 1 and 2")
        return bool(said.pop())
    first, second = ([row.cells[k] for row in table.rows] for k in (0, 1))
    if not all(map(is_amount, first)):
        if table.delimiter == "," and all(re.search(r":\d+$", name) for name in first):
            if hints.decimal == ",":
                table.rows[:] = lines_as_table(source).rows  # type: ignore[union-attr]
            elif not hints.decimal and all(map(str.isdigit, second)):
                source.warn(
                    1,
                    "the comma is read as a delimiter; if it is not, give --decimal comma",
                )
        return False
    if not all(map(is_amount, second)):
        return True
    if _is_a_run(first):
        return False
    if _is_a_run(second) or (table.delimiter in ("\t", "") and not _is_rising(first)):
        raise source.error(
            table.rows[0].line,
            "either column could be the sizes: give --size-column 1, as for du, or --size-column 2",
        )
    source.warn(1, "the second column is read as the sizes; for the first, give --size-column 1")
    return False
