"""The one place where certificates are built."""

from collections.abc import Sequence
from dataclasses import replace

from .._model.numerics import TOLERANCE, refuted
from .._model.types import Certificate, StopReason, Unmet

_ENDINGS = {
    StopReason.BUDGET: "no plan for the cap was found within the migration budget",
    StopReason.TIME_LIMIT: "then time ran out",
}


def certify(
    makespan: float,
    lower: float,
    reason: str,
    forced_cost: float,
    epsilon: float,
    steps: Sequence[str],
    *,
    cost: float = 0.0,
    cost_lower: float = 0.0,
    moves: int = 0,
    stop: StopReason = StopReason.FINISHED,
    ending: str = "",
    level: bool | None = None,
) -> Certificate:
    """`cost`, `cost_lower` and `moves` leave out the forced moves.

    `ending` says why the work stopped short of the cap, and completes "and". `level` is None
    unless that was asked for.
    """
    if lower > makespan:
        # A bound that meets the makespan may pass it by a rounding error, and by no more.
        lower = 0.0 if refuted(lower, makespan, f"the bound from {reason}") else makespan
    total, total_lower = float(forced_cost + cost), float(forced_cost + cost_lower)
    makespan, lower = float(makespan), float(lower)
    balanced = makespan <= (1 + epsilon) * lower * (1 + TOLERANCE)
    frugal = total <= total_lower * (1 + TOLERANCE)
    if moves:
        why = f"{moves} {'job' if moves == 1 else 'jobs'} moved to reach {makespan:.6g}"
        why += " and be level" if level else ""
        if frugal:
            why += ", for no more than reaching the optimum would cost"
    else:
        why = f"reaching {makespan:.6g} needed no {'unforced ' if forced_cost else ''}migration"
    if stop is not StopReason.FINISHED:
        why += f", and {ending or _ENDINGS[stop]}"
    explanation = f"No makespan is below {lower:.6g}, going by {reason}; {why}."
    return Certificate(
        makespan,
        lower,
        total,
        total_lower,
        balanced and frugal and level is not False,
        epsilon,
        stop,
        tuple(steps),
        explanation,
        level=bool(level),
    )


def with_unmet(certificate: Certificate, broken: int, unmet: Sequence[Unmet]) -> Certificate:
    certified = certificate.certified and not broken
    return replace(certificate, certified=certified, broken_rules=broken, unmet=tuple(unmet))
