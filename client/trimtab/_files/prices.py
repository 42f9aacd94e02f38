"""A column of prices, which may be written as money."""

import re
import unicodedata

from .table import Table
from .values import Numbers, unguarded

_AROUND_A_NUMBER = re.compile(
    r"([^\d.,-]*)(-?[\d.,][\d.,' \u00a0\u202f]*?(?:[eE][+-]?\d+)?)\s*(\D*)"
)
# As in "USD", "/h" or "€ per month".
_UNIT = re.compile(r"([A-Z]{3}|[A-Z]{0,2}¤)?\s*((/|per )\s*[a-z]+)?")


def _parts(cell: str) -> tuple[str, str]:
    """Its number, and its currency and period. Whatever is not that is left for an error."""
    if not (found := _AROUND_A_NUMBER.fullmatch(unguarded(cell))):
        return cell, ""
    unit = (found[1] + found[3]).strip()
    shape = "".join("¤" if unicodedata.category(c) == "Sc" else c for c in unit)
    return (found[2].strip(), unit) if _UNIT.fullmatch(shape) else (cell, "")


def prices_in(table: Table, column: int, ids: int) -> dict[int, float]:
    """By line. None may be left out, since the 1 that it would get is in no currency."""
    source, parts = table.source, {line: _parts(row[column]) for line, row in table.rows}
    units = [(line, unit) for line, (_, unit) in parts.items() if unit]
    for line, unit in units:
        if unit.replace(" ", "") != units[0][1].replace(" ", ""):
            raise source.error(line, f"prices are in both {units[0][1]!r} and {unit!r}: use one")
    numbers = Numbers(source, [(line, own[0]) for line, own in parts.items()], table.delimiter)
    return {
        line: numbers.read(line, f"the price of {unguarded(row[ids])!r}", parts[line][0])
        for line, row in table.rows
    }
