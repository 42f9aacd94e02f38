"""Units that are converted only between a demand and its capacity: rates, cores, watts and such."""

import re
from typing import NamedTuple

_PREFIXES = {"": 1.0} | {letter: 1000.0**power for power, letter in enumerate("kmgt", 1)}
_PREFIXES |= {f"{letter}i": 1024.0**power for power, letter in enumerate("kmgt", 1)}
_RATE = re.compile(r"([kmgt]i?)?(b|bits?|bytes?)(ps|/s|/sec)", re.IGNORECASE)
_CORES = re.compile(r"m|(m|milli-?)?(v?cpus?|v?cores?)", re.IGNORECASE)
_OTHER = re.compile(r"([kmgt])?(w|va|hz|iops|qps|rps)", re.IGNORECASE)
_BITS_IN_A_BYTE = 8


class Scale(NamedTuple):
    kind: str
    worth: float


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
