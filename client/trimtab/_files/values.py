"""Numbers, flags and ids, as they are written in the cells of a table."""

import math
import re
from collections.abc import Iterable, Iterator

from .._amounts import decimal_marks, number_in, quantity
from .source import Source

_YES = {"1", "true", "t", "yes", "y", "x", "on", "✓", "wahr", "vrai", "ja", "oui"}
_NO = {"", "0", "false", "f", "no", "n", "-", "off", "falsch", "faux", "nein", "non"}
# What a spreadsheet would run as a formula, or turn into a number, date or flag.
_NOT_TEXT = re.compile(
    r"'*([-=+@\s].*|(?![1-9]\d{0,10}$|0$)[$€£(.]?\d[-+\d.,:/%) eE]*|true|false"
    r"|(\d+[- ]?)?(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*[- ]?\d+)",
    re.IGNORECASE | re.DOTALL,
)


def guarded(name: str) -> str:
    """An id as a CSV cell that a spreadsheet keeps as text."""
    return f"'{name}" if _NOT_TEXT.fullmatch(name) else name


def unguarded(cell: str) -> str:
    if cell.startswith('="') and cell.endswith('"') and '"' not in cell[2:-1]:
        return cell[2:-1]
    return cell[1:] if cell.startswith("'") and _NOT_TEXT.fullmatch(cell) else cell


def marks_of(cell: str) -> str:
    """The decimal marks under which the cell is a number."""
    return decimal_marks(unguarded(cell))


def is_amount(cell: str) -> bool:
    return bool(marks_of(cell) or quantity(unguarded(cell)))


def _numerals(cells: Iterable[tuple[int, str]]) -> Iterator[tuple[int, str]]:
    for line, cell in cells:
        found = quantity(unguarded(cell))
        yield from ((line, numeral) for numeral, _ in found.parts) if found else [(line, cell)]


class Numbers:
    """A file writes all its numbers one way, so any cell that is clear settles the rest."""

    def __init__(self, source: Source, cells: Iterable[tuple[int, str]], delimiter: str) -> None:
        self.source, self._mark = source, source.hints.decimal or "."
        if source.hints.take("decimal"):
            return
        first: dict[str, tuple[int, str]] = {}
        for line, cell in _numerals(cells):
            marks = marks_of(cell) if "," in cell or "." in cell else ""
            # Only a semicolon hints at a country where 1.234 is over a thousand.
            if marks and (marks != ".," or "," in cell or delimiter == ";"):
                first.setdefault(marks, (line, cell))
        if "." in first and "," in first:
            (_, one), (line, other) = sorted((first["."], first[","]))
            raise source.error(line, f"{other!r} and {one!r} use different decimal marks")
        if "," in first:
            self._mark = ","
        elif ".," in first and "." not in first:
            line, cell = first[".,"]
            raise source.error(
                line,
                f"{cell!r} could have decimals or a thousands separator:"
                " give --decimal point or --decimal comma",
            )

    def read(self, line: int, what: str, cell: str) -> float:
        if not cell:
            raise self.source.error(line, f"{what} is missing")
        if self._mark not in marks_of(cell):
            style = "a decimal point" if self._mark == "." else "a decimal comma"
            raise self.source.error(
                line, f"{what} is {cell!r}, not a number with {style} or a known unit"
            )
        value = number_in(unguarded(cell), self._mark)
        if not 0 <= value < math.inf:
            raise self.source.error(line, f"{what} must be finite and not negative, not {cell}")
        return value


def flag(source: Source, line: int, what: str, cell: str) -> bool:
    if cell.lower() not in _YES | _NO:
        raise source.error(line, f"{what} is {cell!r}; write yes or no")
    return cell.lower() in _YES
