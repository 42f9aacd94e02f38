"""The one parser of amounts, for the cells of tables and for flags alike.

A size becomes bytes, in powers of 1024, and a time seconds. Other units, such as cores and watts,
have a `Scale`, which serves only to convert a capacity to the unit of its demand.
"""

import math
import re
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
_THOUSANDTHS = 0.001

_SPACES = re.compile(r"(?<=\d)[ '’_\u00a0\u2009\u202f](?=\d{3}(?!\d))")
_STYLES = {
    mark: re.compile(
        rf"[+-]?((\d+|[1-9]\d{{0,2}}(\{group}\d{{2,3}})*\{group}\d{{3}})(\{mark}\d*)?|\{mark}\d+)"
        r"([eE][+-]?\d+)?"
    )
    for mark, group in (".,", ",.")
}
_NUMERAL = r"(?:\d[\d.,]*|[.,]\d+)"
_PART = re.compile(rf"({_NUMERAL})\s*([^\W\d_]+),?\s*")
_CLOCK = re.compile(r"(?:(\d+)(?:-|\s+days?,?\s+))?(?:(\d+):)?(\d+):([0-5]\d(?:[.,]\d+)?)")
_ISO = re.compile(r"P(?:([\d.,]+D))?T(.+)")
_IN_TITLE = re.compile(r"(?:[(\[]|[ _.-]|(?<=[a-z])(?=[A-Z])|^)([^\W\d_]+?)[)\]]?$")

_PREFIXES = {"": 1.0} | {letter: 1000.0**power for power, letter in enumerate("kmgt", 1)}
_PREFIXES |= {f"{letter}i": 1024.0**power for power, letter in enumerate("kmgt", 1)}
_RATE = re.compile(r"([kmgt]i?)?(b|bits?|bytes?)(ps|/s|/sec)", re.IGNORECASE)
_CORES = re.compile(r"m|(m|milli-?)?(v?cpus?|v?cores?)", re.IGNORECASE)
_OTHER = re.compile(r"([kmgt])?(w|va|hz|iops|qps|rps)", re.IGNORECASE)
_BITS_IN_A_BYTE = 8
_RATE_IN_TEXT = re.compile(rf"(?<![a-z]){_RATE.pattern}\b", re.IGNORECASE)
_BITS = re.compile(r"(?<![a-z])([kmgt]i?)?bits?\b", re.IGNORECASE)
_SMALL_B = re.compile(r"[KMGT]i?b")
_SLASH = re.compile(r"\s*/\s*")
_PER_SECOND = re.compile(r"(?<=b)\s*(/\s*s(ec)?|ps)\b", re.IGNORECASE)
_PER_SECOND_AT_END = re.compile(r"\s*/\s*s(ec)?$", re.IGNORECASE)


class Quantity(NamedTuple):
    """The sum of its parts, each a numeral and what one of it is worth."""

    kind: str
    parts: list[tuple[str, float]]


class Scale(NamedTuple):
    kind: str
    worth: float


class Amount(NamedTuple):
    """`kind` is TIME or BYTES, or empty for a plain number."""

    value: float
    kind: str


def _bare(numeral: str) -> str:
    return _SPACES.sub("", numeral.replace("\u2212", "-"))


def decimal_marks(numeral: str) -> str:
    """Those under which it is a number: "." for 1.5, "," for 1,5, and both for 15 or 1,500."""
    bare = _bare(numeral)
    return "".join(mark for mark, style in _STYLES.items() if style.fullmatch(bare))


def number_in(numeral: str, mark: str) -> float:
    """`mark` must be one of its decimal marks."""
    thousands = "," if mark == "." else "."
    return float(_bare(numeral).replace(thousands, "").replace(",", "."))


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


def unit_in(title: str) -> tuple[str, float] | None:
    """The kind and worth of the unit that a column's title ends with, as in "time (ms)"."""
    last = _IN_TITLE.search(re.split(r"[ _.-](?=[^ _.-]+$)|(?<=[a-z])(?=[A-Z][a-z]+$)", title)[-1])
    unit = last[1].lower() if last else ""
    if unit in _SECONDS and (len(unit) > 1 or unit == "s") and title.lower() not in ("s", "min"):
        return TIME, _SECONDS[unit]
    return (BYTES, _BYTES[unit]) if len(unit) > 1 and unit in _BYTES else None


def worth_of_m(kind: str, name: str) -> float | None:
    """Of a lone m, among amounts of this kind or of a thing of this name. None if in doubt."""
    if kind:
        return _SECONDS[LONE_M] if kind == TIME else _BYTES[LONE_M]
    return _THOUSANDTHS if "cpu" in name.lower() else None


def _lone_number(numeral: str, mark: str | None) -> float | None:
    """With no other cell to settle it, 1,500 is in doubt, and 1.500 has decimals."""
    marks = decimal_marks(numeral)
    if not marks or (mark and mark not in marks):
        return None
    if not mark and len(marks) > 1 and "," in numeral:
        return None
    return number_in(numeral, mark or marks[0])


def amount_in(text: str, kind: str = "", name: str = "", mark: str | None = None) -> Amount | None:
    """An amount that stands alone, as in a flag. None unless it is one, finite and not negative.

    With a `kind`, one of another kind is none. `name` is what it is an amount of.
    """
    text = re.sub(r"(?<=\d)_(?=\d)", "", text.strip())
    found = quantity(text) or Quantity("", [(text, 1)])
    if found.kind == LONE_M:
        if (m := worth_of_m(kind, name)) is None:
            return None
        found = Quantity(kind, [(numeral, m) for numeral, _ in found.parts])
    if kind and found.kind not in ("", kind):
        return None
    terms = []
    for numeral, worth in found.parts:
        if (number := _lone_number(numeral, mark)) is None:
            return None
        terms.append(number * worth)
    return Amount(math.fsum(terms), found.kind) if 0 <= sum(terms) < math.inf else None


def share_in(text: str) -> float | None:
    """Of a percentage, such as 40%. None unless it is one from 0 to 100."""
    found = amount_in(text.removesuffix("%")) if text.endswith("%") else None
    return found.value / 100 if found and not found.kind and found.value <= 100 else None


def written_unit(title: str) -> str:
    """What a title has in brackets."""
    found = re.search(r"[(\[](.*)[)\]]$", title)
    return found[1].replace(" ", "") if found else ""


def _is_in_bytes(unit: str, word: str, ending: str) -> bool:
    """Where all the letters are of one case, mbps is in bits and mb/s in bytes."""
    if len(word) > 1:
        return word.lower().startswith("byte")
    if unit.islower() or unit.isupper():
        return ending.lower() != "ps"
    return word == "B"


def scale_of(unit: str) -> Scale | None:
    if found := _RATE.fullmatch(unit):
        bits = _BITS_IN_A_BYTE if _is_in_bytes(unit, found[2], found[3]) else 1
        return Scale("bits a second", bits * _PREFIXES[(found[1] or "").lower()])
    if found := _CORES.fullmatch(unit):
        return Scale("cores", 0.001 if unit.lower().startswith("m") else 1)
    if found := _OTHER.fullmatch(unit):
        return Scale(
            found[2].lower(), 0.001 if unit == "mW" else _PREFIXES[(found[1] or "").lower()]
        )
    return None


def is_in_bits(rate: str) -> bool:
    """Whether a rate, or a title of rates, has a unit such as Mbps, Mb/s or Mbit."""
    if found := _RATE_IN_TEXT.search(_SLASH.sub("/", rate)):
        is_in_capitals = found[0].isupper() and len(found[2]) == 1  # MBPS may be either.
        return not (is_in_capitals or _is_in_bytes(found[0], found[2], found[3]))
    return bool(_BITS.search(rate))


def may_be_in_bits(rate: str) -> bool:
    """Also true of 50Mb, which as a size is bytes."""
    return is_in_bits(rate) or bool(_SMALL_B.search(rate))


def as_size(rate: str) -> str:
    """A rate in bytes as the size of one second's worth: 50MB/s as 50MB, and so in a title."""
    size = _PER_SECOND.sub("", rate)
    return _PER_SECOND_AT_END.sub("", size) if size[:1].isdigit() else size
