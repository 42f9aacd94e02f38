"""Sizes and times with units. A size becomes bytes, in powers of 1024, and a time seconds."""

import re
from collections.abc import Mapping
from typing import NamedTuple

TIME, BYTES = "seconds", "bytes"
# A lone m may be minutes, mebibytes or thousandths. Its column decides.
LONE_M = "m"

_SECONDS = {
    name: factor
    for names, factor in (
        ("ns nanos nanoseconds", 1e-9),
        ("us µs μs micros microseconds", 1e-6),
        ("ms msec msecs millis millisecond milliseconds", 1e-3),
        ("s sec secs second seconds", 1),
        ("m min mins minute minutes", 60),
        ("h hr hrs hour hours", 3600),
        ("d day days", 86400),
    )
    for name in names.split()
}
_BYTES = {"b": 1, "byte": 1, "bytes": 1} | {
    prefix + ending: 1024**power
    for power, prefix in enumerate("kmgtp", 1)
    for ending in ("", "b", "i", "ib")
}
_NUMERAL = r"(?:\d[\d.,]*|[.,]\d+)"
_PART = re.compile(rf"({_NUMERAL})\s*([^\W\d_]+),?\s*")
_CLOCK = re.compile(r"(?:(\d+)(?:-|\s+days?,?\s+))?(?:(\d+):)?(\d+):([0-5]\d(?:[.,]\d+)?)")
_ISO = re.compile(r"P(?:([\d.,]+D))?T(.+)")
_IN_TITLE = re.compile(r"(?:[(\[]|[ _.-]|(?<=[a-z])(?=[A-Z])|^)([^\W\d_]+?)[)\]]?$")


class Quantity(NamedTuple):
    """The sum of its parts, each a numeral and what one of it is worth."""

    kind: str
    parts: list[tuple[str, float]]


class Titled(NamedTuple):
    """A resource's column: its title, and whether it is in bytes, in seconds or in no unit."""

    title: str
    kind: str
    # Whether it has a unit such as Gi. And by id, each amount in a unit such as G, were that 10^9.
    is_binary: bool = False
    in_thousands: Mapping[str, float] = {}


def quantity(cell: str) -> Quantity | None:
    """None unless the cell has a unit, or is a time such as 1:30:00."""
    if not cell or (cell[-1].isdigit() and ":" not in cell):
        return None
    if clock := _CLOCK.fullmatch(cell):
        parts = zip(clock.groups(), (86400, 3600, 60, 1), strict=True)
        return Quantity(TIME, [(numeral, factor) for numeral, factor in parts if numeral])
    if iso := _ISO.fullmatch(cell):
        cell = f"{iso[1] or ''}{iso[2]} 0s"
    found = _PART.findall(cell)
    if not found or _PART.sub("", cell):
        return None
    numeral, unit = found[0]
    if len(found) == 1 and unit == LONE_M:
        return Quantity(LONE_M, [(numeral, 1)])
    if len(found) == 1 and unit.lower() in _BYTES:
        return Quantity(BYTES, [(numeral, _BYTES[unit.lower()])])
    if all(unit.lower() in _SECONDS for _, unit in found):
        return Quantity(TIME, [(numeral, _SECONDS[unit.lower()]) for numeral, unit in found])
    return None


def thousands_share(written: str) -> float | None:
    """For a cell or a title that ends in a unit of bytes: 10^9 / 2^30 for G, and None for Gi."""
    found = re.search(r"([kmgtp])(i?)b?[)\]]?$", written, re.IGNORECASE)
    if not found:
        return 1.0
    return None if found[2] else (1000 / 1024) ** " kmgtp".index(found[1].lower())


def bytes_in(text: str) -> float | None:
    """Of a flag's value, such as 1000 or 1.5G. None if it is no size."""
    found = re.fullmatch(r"([0-9]{1,20}(?:\.[0-9]+)?)\s*([a-z]*)", text.lower())
    if not found or (unit := found[2] or "b") not in _BYTES:
        return None
    return float(found[1]) * _BYTES[unit]


def unit_in(title: str) -> tuple[str, float] | None:
    """The kind and worth of the unit that a column's title ends with, as in "time (ms)"."""
    last = _IN_TITLE.search(re.split(r"[ _.-](?=[^ _.-]+$)|(?<=[a-z])(?=[A-Z][a-z]+$)", title)[-1])
    unit = last[1].lower() if last else ""
    if unit in _SECONDS and (len(unit) > 1 or unit == "s") and title.lower() not in ("s", "min"):
        return TIME, _SECONDS[unit]
    return (BYTES, _BYTES[unit]) if len(unit) > 1 and unit in _BYTES else None


def worth_of_m(kind: str) -> float:
    return _SECONDS[LONE_M] if kind == TIME else _BYTES[LONE_M]
