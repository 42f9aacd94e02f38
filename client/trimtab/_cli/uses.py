"""How much of each resource the machines use, as an operator would say it."""

import math
import re
from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from .._amounts import BYTES, amount_in
from .._words import in_bytes, number
from ..v1.model_pb2 import Instance, Machine

# For the resources that a file gave with units, whether each is in bytes or in seconds.
Units = Mapping[str, str]
# How the server states an amount of a resource.
_AMOUNT = re.compile(r"(\d[\d,]*(?:\.\d+)?(?: [KMGTP]i)?) of '([^']+)'")


# With no unit given, this much of a resource with such a name is taken to be in bytes.
_OF_BYTES = re.compile(r"(?<![a-z])(mem|memory|ram|vram|heap|disk|storage|bytes)(?![a-z])", re.I)
_OF_ANOTHER_UNIT = re.compile(r"(?<![a-z])([kmgt]i?b?|io|iops|ops|inodes|pages)(?![a-z])", re.I)
_PLAINLY_BYTES = 2**24


def _is_in_bytes(resource: str, amount: float, unit: str) -> bool:
    if unit or not _PLAINLY_BYTES <= amount < math.inf:
        return unit == BYTES
    return bool(_OF_BYTES.search(resource)) and not _OF_ANOTHER_UNIT.search(resource)


def amount_of(resource: str, amount: float, unit: str = "") -> str:
    return in_bytes(amount) if _is_in_bytes(resource, amount, unit) else number(amount)


def percent(share: float) -> str:
    return "no room" if share == math.inf else f"{share:.0%}"


def in_units(text: str, units: Units) -> str:
    """A sentence of the server's, with its amounts in the file's units."""

    def restated(found: re.Match[str]) -> str:
        amount, resource = amount_in(found[1], mark="."), found[2]
        if amount and _is_in_bytes(resource, amount.value, units.get(resource, "")):
            return f"{in_bytes(amount.value)} of {resource!r}"
        return found[0]

    return _AMOUNT.sub(restated, text)


class Use(NamedTuple):
    """Of one resource: each machine's use, and that of them all.

    A use is a share of the capacity, or the plain demand if no machine has a limit. It is
    infinite on a machine that lacks the resource, and holds a job that needs it.
    """

    resource: str
    machines: dict[str, float]
    overall: float
    is_share: bool
    unit: str

    @property
    def cap(self) -> float:
        return 1.0 if self.is_share else math.inf

    @property
    def fullest(self) -> str:
        return max(self.machines, key=self.machines.__getitem__)

    def said(self, use: float) -> str:
        if self.is_share or use == math.inf:
            return percent(use)
        return amount_of(self.resource, use, self.unit)

    def on(self, machine: str) -> str:
        return self.said(self.machines[machine])


def _share(used: float, room: float) -> float:
    if not room:
        return math.inf if used else 0.0
    return used / room


def use_of(resource: str, used: Mapping[str, float], machines: Sequence[Machine], unit: str) -> Use:
    """From what each machine's jobs demand."""
    rooms = {machine.id: machine.capacity.get(resource, 0) for machine in machines}
    own = {name: used.get(name, 0.0) for name in rooms}
    if math.inf in rooms.values() and set(rooms.values()) <= {0, math.inf}:
        uses = {name: own[name] if room else _share(own[name], 0) for name, room in rooms.items()}
        return Use(resource, uses, sum(own.values()), False, unit)
    shares = {name: _share(own[name], room) for name, room in rooms.items()}
    return Use(resource, shares, _share(sum(own.values()), sum(rooms.values())), True, unit)


def resource_use(instance: Instance, assignment: Mapping[str, str], units: Units) -> dict[str, Use]:
    if not any(machine.capacity for machine in instance.machines):
        return {}
    used: dict[str, dict[str, float]] = defaultdict(lambda: defaultdict(float))
    for job in instance.jobs:
        for resource, amount in job.demand.items():
            used[resource][assignment.get(job.id, "")] += amount
    return {
        name: use_of(name, used[name], instance.machines, units.get(name, ""))
        for name in sorted(used)
    }


def change_on(machine: str, before: Use | None, after: Use) -> str:
    return f"{before.on(machine)} -> {after.on(machine)}" if before else after.on(machine)
