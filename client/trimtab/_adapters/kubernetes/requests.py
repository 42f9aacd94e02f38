"""Quantities, and what the scheduler counts a pod as requesting."""

import functools
import math
import re
from collections.abc import Iterable, Mapping
from fractions import Fraction
from typing import Any

CPU, MEMORY, PODS = "cpu", "memory", "pods"
# CPU in thousandths, and all else in whole units, as the scheduler has them.
Amounts = dict[str, int]
Json = Mapping[str, Any]

_ASSUMED_CPU, _ASSUMED_MEMORY, _NOTHING = 100, 200 * 2**20, (0, 0)
_QUANTITY = re.compile(r"\+?(\d+\.?\d*|\.\d+)(?:[eE]([+-]?\d{1,2})|([numkMGTPE]|[KMGTPE]i))?")
_SUFFIXES = {letter: Fraction(1000) ** power for power, letter in enumerate("num kMGTPE", -3)}
_SUFFIXES |= {f"{letter}i": Fraction(1024**power) for power, letter in enumerate("KMGTPE", 1)}


@functools.lru_cache(65536)
def _amount(text: str, scale: int) -> int:
    if not (found := _QUANTITY.fullmatch(text)):
        raise ValueError(f"{text!r} is not a quantity such as 250m or 2Gi")
    number, exponent, suffix = found.groups()
    worth = _SUFFIXES[suffix] if suffix else Fraction(10) ** int(exponent or 0)
    return math.ceil(Fraction(number) * worth * scale)


def amounts_in(quantities: Json | None) -> Amounts:
    return {
        name: _amount(str(text), 1000 if name == CPU else 1)
        for name, text in (quantities or {}).items()
    }


def _asked(resources: Json | None) -> Amounts:
    """A limit stands in for a request that is left out."""
    resources = resources or {}
    return amounts_in({**(resources.get("limits") or {}), **(resources.get("requests") or {})})


def _sum(one: Amounts, other: Amounts) -> Amounts:
    return (
        {**one, **{name: one.get(name, 0) + own for name, own in other.items()}} if one else other
    )


def _larger(one: Amounts, other: Amounts) -> Amounts:
    return {**one, **{name: max(one.get(name, 0), own) for name, own in other.items()}}


def _of_container(container: Json, statuses: Mapping[str, Json]) -> Amounts:
    """While it is resized in place, it counts as the larger."""
    found, status = _asked(container.get("resources")), statuses.get(container.get("name", ""), {})
    held = (status.get("resources") or {}).get("requests")
    return _larger(found, amounts_in(held)) if held else found


def is_sidecar(container: Json) -> bool:
    return bool(container.get("restartPolicy") == "Always")


def _is_pod_level(name: str) -> bool:
    return name in (CPU, MEMORY) or name.startswith("hugepages-")


def assumed_for(spec: Json) -> tuple[int, int]:
    """The CPU and memory that the scheduler's score adds, for containers that request none."""
    cpu = memory = 0
    for container in () if spec.get("resources") else spec.get("containers") or ():
        given = container.get("resources") or {}
        asked = {*(given.get("requests") or ()), *(given.get("limits") or ())}
        cpu += 0 if CPU in asked else _ASSUMED_CPU
        memory += 0 if MEMORY in asked else _ASSUMED_MEMORY
    return (cpu, memory) if cpu or memory else _NOTHING


def requests_of(spec: Json, statuses: Iterable[Json]) -> Amounts:
    """An init container runs beside the sidecars that are listed before it, and nothing else."""
    by_name = {status.get("name", ""): status for status in statuses}
    running, starting = Amounts(), Amounts()
    for container in spec.get("initContainers") or ():
        if is_sidecar(container):
            running = _sum(running, _of_container(container, by_name))
        else:
            starting = _larger(starting, _sum(running, _of_container(container, {})))
    for container in spec.get("containers") or ():
        running = _sum(running, _of_container(container, by_name))
    found = {name: own for name, own in _larger(running, starting).items() if own}
    if whole := spec.get("resources"):
        limits = {name: own for name, own in _asked(whole).items() if name not in found}
        for name, amount in (limits | amounts_in(whole.get("requests"))).items():
            if _is_pod_level(name):
                found[name] = amount
    if overhead := spec.get("overhead"):
        found = _sum(found, amounts_in(overhead))
    return {name: own for name, own in found.items() if own} | {PODS: 1}
