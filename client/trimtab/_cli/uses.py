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


def percent(share: float) -> str:
    return "no room" if share == math.inf else f"{share:.0%}"


def in_units(text: str, units: Units) -> str:
    """A sentence of the server's, with its amounts in the file's units."""

    def restated(found: re.Match[str]) -> str:
        amount = amount_in(found[1], mark=".") if units.get(found[2]) == BYTES else None
        return f"{in_bytes(amount.value)} of {found[2]!r}" if amount else found[0]

    return _AMOUNT.sub(restated, text)


class Use(NamedTuple):
    """Of one resource: each machine's use, and that of them all.

    A use is a share of the capacity, or the plain demand if no machine has a limit.
    """

    machines: dict[str, float]
    overall: float
    is_share: bool
    unit: str

    @property
    def fullest(self) -> str:
        return max(self.machines, key=self.machines.__getitem__)

    def said(self, use: float) -> str:
        if self.is_share:
            return percent(use)
        return in_bytes(use) if self.unit == BYTES else number(use)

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
        return Use(own, sum(own.values()), False, unit)
    shares = {name: _share(own[name], room) for name, room in rooms.items()}
    return Use(shares, _share(sum(own.values()), sum(rooms.values())), True, unit)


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


def change_on(machine: str, before: Use | None, after: Use, arrow: str) -> str:
    return f"{before.on(machine)} {arrow} {after.on(machine)}" if before else after.on(machine)
