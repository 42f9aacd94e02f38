"""Rows that only add up other rows."""

import math
import posixpath

from .amount_column import Amounts
from .table import Row, Table
from .titles import TOTALS, key_of
from .values import Numbers, is_amount

# A total may be this far off its parts: as a spreadsheet rounds, and as `du -h` does.
_ROUNDED, _ROUNDED_WITH_UNITS = 0.005, 0.1
# What a folder with no files of its own takes: in KiB, in blocks of 512 bytes, and in bytes.
_FOLDER_ITSELF = (4, 8, 4096)


def drop_total(table: Table, ids: int, column: int | None, numbers: Numbers) -> None:
    line, last = table.rows[-1]
    if len(table.rows) < 2 or key_of(last[ids]) not in TOTALS:
        return
    if column is not None and is_amount(last[column]):
        title, cells = table.title_and_cells(column)
        amounts = Amounts(numbers, title, cells)
        *parts, total = (
            amounts.read(at, "a number", cell) for at, cell in cells if is_amount(cell)
        )
        slack = _ROUNDED_WITH_UNITS if amounts.kind else _ROUNDED
        if math.isclose(sum(parts), total, rel_tol=slack):
            table.source.warn(line, "skipped, as it is the total of the rows above")
            table.rows.pop()
            return
    table.source.warn(line, f"{last[ids]!r} is read like any other, as it is not the rows' total")


def _parent(path: str, listed: dict[str, Row]) -> str | None:
    while (above := posixpath.dirname(path) or ".") != path:
        if (path := above) in listed:
            return path
    return None


def drop_folders(table: Table, amounts: Amounts) -> None:
    """In what `du` prints, a folder's row counts the rows within it. The columns are size and path.

    What an inner folder holds beside those rows stays, as a job of its own.
    """
    if len(table.rows) > 1 and key_of(table.rows[-1].cells[1]) in TOTALS:
        grand = table.rows.pop()
    else:
        grand = None
    listed = {posixpath.normpath(row.cells[1].replace("\\", "/")): row for row in table.rows}
    size = {path: amounts.read(row.line, "the size", row.cells[0]) for path, row in listed.items()}
    parents = {path: _parent(path, listed) for path in listed}
    within: dict[str | None, float] = {}
    for path, parent in parents.items():
        within[parent] = within.get(parent, 0) + size[path]
    if grand:
        total = amounts.read(grand.line, "the size", grand.cells[0])
        if math.isclose(total, within.get(None, 0), rel_tol=_ROUNDED_WITH_UNITS):
            table.source.warn(grand.line, "skipped, as it is the total of the rows above")
        else:
            table.rows.append(grand)
    # `du -S` leaves what is within a folder out of its row.
    folders = [path for path in within if path is not None]
    if any(size[path] < within[path] * (1 - _ROUNDED_WITH_UNITS) for path in folders):
        return
    is_rounded = bool(amounts.kind)
    only_root, dropped = sum(parent is None for parent in parents.values()) == 1, set()
    for path in folders:
        row, own = listed[path], size[path] - within[path]
        is_slight = own <= _ROUNDED_WITH_UNITS * size[path]
        if is_slight and (is_rounded or own <= 0 or own in _FOLDER_ITSELF):
            dropped.add(row.line)
        elif only_root and parents[path] is None and is_rounded:
            dropped.add(row.line)
            share = f"{own / size[path]:.0%} of {row.cells[1]!r}"
            table.source.warn(row.line, f"{share} is in no other row, and is left out")
        else:
            row.cells[0] = f"{own:.0f}"
            table.source.warn(row.line, f"{row.cells[1]!r} counts without the rows within it")
    if dropped:
        others = f", and so are {len(dropped) - 1:,} more" * (len(dropped) > 1)
        table.source.warn(max(dropped), f"skipped, as it is the total of a folder{others}")
        table.rows[:] = [row for row in table.rows if row.line not in dropped]
