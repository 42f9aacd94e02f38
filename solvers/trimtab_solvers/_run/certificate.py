"""The one place where certificates are built."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from .._model.numerics import TOLERANCE, refuted
from .._model.types import Certificate, StopReason, Unmet

_ENDINGS = {
    StopReason.BUDGET: "no plan for the cap was found within the migration budget",
    StopReason.TIME_LIMIT: "then time ran out",
}


class Figures(NamedTuple):
    """What an answer reaches, and what is proven of any other."""

    makespan: float
    lower: float
    # What the lower bound rests on.
    reason: str
    # The cost of the forced moves, which the next three leave out.
    forced_cost: float = 0.0
    cost: float = 0.0
    cost_lower: float = 0.0
    moves: int = 0
    # None unless that was asked for.
    level: bool | None = None


def _what_was_done(figures: Figures, frugal: bool) -> str:
    makespan, moves = figures.makespan, figures.moves
    if not moves:
        unforced = "unforced " if figures.forced_cost else ""
        return f"reaching {makespan:.6g} needed no {unforced}migration"
    done = f"{moves} {'job' if moves == 1 else 'jobs'} moved to reach {makespan:.6g}"
    if figures.level:
        done += " and be level"
    if frugal:
        done += ", for no more than reaching the optimum would cost"
    return done


def certify(
    figures: Figures,
    epsilon: float,
    steps: Sequence[str],
    stop: StopReason = StopReason.FINISHED,
    ending: str = "",
) -> Certificate:
    """`ending` says why the work stopped short of the cap, and completes "and"."""
    makespan, lower, reason = float(figures.makespan), float(figures.lower), figures.reason
    if lower > makespan:
        # A bound that meets the makespan may pass it by a rounding error, and by no more.
        lower = 0.0 if refuted(lower, makespan, f"the bound from {reason}") else makespan
    cost = float(figures.forced_cost + figures.cost)
    cost_lower = float(figures.forced_cost + figures.cost_lower)
    balanced = makespan <= (1 + epsilon) * lower * (1 + TOLERANCE)
    frugal = cost <= cost_lower * (1 + TOLERANCE)
    done = _what_was_done(figures, frugal)
    if stop is not StopReason.FINISHED:
        done += f", and {ending or _ENDINGS[stop]}"
    certified = balanced and frugal and figures.level is not False
    explanation = f"No makespan is below {lower:.6g}, going by {reason}; {done}."
    numbers = makespan, lower, cost, cost_lower
    return Certificate(
        *numbers, certified, epsilon, stop, tuple(steps), explanation, level=bool(figures.level)
    )


def with_unmet(certificate: Certificate, broken: int, unmet: Sequence[Unmet]) -> Certificate:
    certified = certificate.certified and not broken
    return replace(certificate, certified=certified, broken_rules=broken, unmet=tuple(unmet))
