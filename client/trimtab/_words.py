"""Names and figures as a person reads them, on the terminal or on a page."""

import math
import re
from collections.abc import Iterable

_BYTE_UNITS = ("bytes", "KiB", "MiB", "GiB", "TiB", "PiB")
MOST_NAMES = 40


def shown(text: str) -> str:
    """With whatever could steer a terminal, or hide in it, spelled out."""
    if text.isprintable():
        return text
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)


def natural(name: str) -> list[tuple[int, int, str]]:
    """A sort key under which m2 comes before m10."""
    parts = re.findall(r"[0-9]+|[^0-9]+", name)
    return [(0, len(part), part) if part[0] in "0123456789" else (1, 0, part) for part in parts]


def number(value: float) -> str:
    """To four figures, or as a whole number."""
    return f"{value:,.0f}" if 1000 <= abs(value) < 1e21 else f"{value:.4g}"


def money(value: float) -> str:
    """To the cent, or to four figures where that says more."""
    return f"{value:,.2f}".removesuffix(".00") if 10 <= abs(value) < 1e15 else number(value)


def in_bytes(value: float) -> str:
    power = (
        min(int(math.log(value, 1024) + 1e-9), len(_BYTE_UNITS) - 1) if 1 <= value < math.inf else 0
    )
    return f"{number(value / 1024**power)} {_BYTE_UNITS[power]}"


def duration(seconds: int) -> str:
    minutes, seconds = divmod(seconds, 60)
    hours, minutes = divmod(minutes, 60)
    if hours:
        return f"{hours} h {minutes:02} min"
    return f"{minutes} min {seconds:02} s" if minutes else f"{seconds} s"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def listed(names: Iterable[str], most: int = MOST_NAMES) -> str:
    ordered = sorted(names, key=natural)
    more = f", and {len(ordered) - most:,} more" if len(ordered) > most else ""
    return ", ".join(map(shown, ordered[:most])) + more
