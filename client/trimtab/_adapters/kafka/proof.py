"""What a certificate proves about a plan, in an administrator's words."""

import math
from collections.abc import Iterator
from typing import NamedTuple

from trimtab._words import in_bytes
from trimtab.v1.model_pb2 import STOP_REASON_BUDGET, STOP_REASON_TIME_LIMIT, Certificate

from .replicas import INBOUND, REPLICAS

_CALLED = {REPLICAS: "counts of replicas", INBOUND: "inbound traffic"}
# What the contract allows in a comparison.
_TOLERANCE = 1e-9


class _Height(NamedTuple):
    """What the fullest broker has of something, the proven least, and the most to be certified."""

    name: str
    value: float
    bound: float
    cap: float

    @property
    def above_bound(self) -> float:
        return max(self.value / self.bound - 1, 0) if self.bound else 0.0


def _heights(certificate: Certificate) -> Iterator[_Height]:
    bound = certificate.makespan_lower_bound
    yield _Height("disks", certificate.makespan, bound, (1 + certificate.epsilon) * bound)
    for peak in certificate.peaks:
        if peak.lower_bound:
            yield _Height(_CALLED[peak.resource], peak.use, peak.lower_bound, peak.cap)


def _exceeds(value: float, limit: float) -> bool:
    return value > limit * (1 + _TOLERANCE)


def _nearness(certificate: Certificate) -> str:
    """One line on each bound that an uncertified plan misses, and by how much.

    The bound on cost is that of the best balance. A plan that is only as even as this one may
    cost less, so nothing is claimed of those.
    """
    said = [
        f"In {each.name} the fullest broker is {each.above_bound:.1%} above the proven least,"
        f" and up to {each.cap / each.bound - 1:.1%} is certified."
        for each in _heights(certificate)
        if each.bound and _exceeds(each.value, each.cap)
    ]
    cost, least = certificate.migration_cost, certificate.migration_cost_lower_bound
    if _exceeds(cost, least):
        # Rounded up, since it is a limit.
        saving = math.ceil(100 * (cost - least) / cost - _TOLERANCE)
        said.append(
            f"This plan's moves count as {in_bytes(cost)}. The best balance takes at least"
            f" {in_bytes(least)}, so it would save at most {saving}%."
        )
    if not (said or certificate.level):
        return "It is within every cap and its bound on copying, but is not proven level."
    return " ".join(said)


def proof_of(certificate: Certificate) -> list[str]:
    """Lines, of which the first says whether the plan is certified."""
    state = "Certified" if certificate.certified else "Not certified"
    if certificate.broken_rules:
        # The bounds are of plans that keep the rules, so they are no measure of this one.
        said = [f"{state}: something is left undone."]
    else:
        gaps = ", ".join(f"{each.above_bound:.1%} in {each.name}" for each in _heights(certificate))
        said = [f"{state}: the fullest brokers are above the best possible by at most {gaps}."]
        if not certificate.certified and (nearness := _nearness(certificate)):
            said.append(nearness)
        cost = certificate.migration_cost
        if cost and not _exceeds(cost, certificate.migration_cost_lower_bound):
            said.append("The best balance cannot be reached by copying less.")
    if certificate.level:
        said.append("It is level: no broker can gain by handing replicas to another.")
    if certificate.stop_reason == STOP_REASON_BUDGET:
        said.append("A larger --max-bytes would let more replicas move.")
    elif certificate.stop_reason == STOP_REASON_TIME_LIMIT and not certificate.certified:
        said.append("A longer --time-limit may find a better plan.")
    return said
