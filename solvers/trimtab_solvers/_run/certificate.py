"""The one place where certificates are built."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._model.arrays import Array
from .._model.names import amount, bound_figure, figure, quoted
from .._model.numerics import FIT, TOLERANCE, refuted
from .._model.types import Certificate, Options, Packing, Peak, StopReason, Unmet, balances_of
from .heights import cap_on

_ENDINGS = {
    StopReason.BUDGET: "no plan for the cap was found within the migration budget",
    StopReason.TIME_LIMIT: "then time ran out",
}


class Peaks(NamedTuple):
    """What is known of the balanced resources, in the order in which they were asked for."""

    each: tuple[Peak, ...]
    # Whether a use is a share of a capacity, and not a plain amount.
    is_share: Sequence[bool]
    # Those whose caps no assignment meets together, if that is proven. The makespan comes last.
    at_odds: tuple[int, ...] = ()


def peaks_of(
    options: Options, uses: Array, lower: Sequence[float], present: Array
) -> tuple[Peak, ...]:
    """`uses` has a row for each resource. No bound is given as above its peak."""
    fullest = np.where(present, uses, -1).argmax(1).tolist() if present.any() else None
    found = []
    for k, (each, bound) in enumerate(zip(balances_of(options), lower, strict=True)):
        machine, use = (fullest[k], float(uses[k, fullest[k]])) if fullest else (None, 0.0)
        bound = min(bound, use)
        found.append(Peak(each.resource, use, machine, bound, cap_on(each, options, bound)))
    return tuple(found)


class Bill(NamedTuple):
    """With `pack`, the price takes the makespan's place."""

    price: float
    lower: float
    reason: str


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
    peaks: Peaks | None = None
    bill: Bill | None = None

    def within_caps(self, epsilon: float) -> list[bool]:
        """For each balanced resource, and then for the makespan."""
        if self.bill:
            return [self.bill.price <= (1 + epsilon) * self.bill.lower * (1 + TOLERANCE)]
        heights = [(peak.use, peak.cap) for peak in self.peaks.each] if self.peaks else []
        heights.append((self.makespan, (1 + epsilon) * self.lower))
        return [height <= cap * (1 + TOLERANCE) for height, cap in heights]


def _listed(words: Sequence[str]) -> str:
    return words[0] if len(words) == 1 else f"{', '.join(words[:-1])} and {words[-1]}"


def _of_peaks(peaks: Peaks) -> str:
    parts = []
    for peak, is_share in zip(peaks.each, peaks.is_share, strict=True):
        name = quoted(peak.resource)
        use, least = amount(peak.use), f"{bound_figure(peak.lower_bound)} of {name}"
        if is_share:
            use = f"{100 * peak.use:.1f}%"
            least = f"{np.floor(1000 * peak.lower_bound * FIT) / 10:.1f}%"
        parts.append(f"{use} of {name} (no plan is below {least})")
    return _listed(parts)


def _at_odds(peaks: Peaks, above: list[int], stop: StopReason) -> str:
    """A sentence on the caps that are passed, if it is not just the budget that is in the way."""
    names = [*(quoted(peak.resource) for peak in peaks.each), "the makespan"]
    if len(peaks.at_odds) > 1:
        caps = _listed([names[r] for r in peaks.at_odds])
        return f" The caps on {caps} are at odds: no assignment meets them all."
    if not above or stop is StopReason.BUDGET:
        return ""
    caps = _listed([names[r] for r in above])
    if len(above) > 1:
        return f" The caps on {caps} may be at odds: no plan was found that meets every cap."
    return f" No plan was found that meets the cap on {caps} and every other."


def _counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}" if count == 1 else f"{count:,} {noun}s"


def _what_was_done(figures: Figures, frugal: bool) -> str:
    """It has no goal to speak of if all sizes are 0 and nothing is balanced."""
    goal = "this" if figures.peaks else figure(figures.makespan) if figures.makespan else ""
    if figures.bill:
        goal = f"a price of {figure(figures.bill.price)}"
    if not figures.moves:
        unforced = "unforced " if figures.forced_cost else ""
        if goal:
            return f"reaching {goal} needed no {unforced}migration"
        return "no other running job moved" if unforced else "no running job moved"
    done = f"{_counted(figures.moves, 'job')} moved"
    if not goal:
        done += " to make room or to mend a rule"
    elif figures.level:
        done += f" to reach {goal} and be level"
    else:
        done += f" to reach {goal}"
    if figures.forced_cost:
        done = f"beside the forced moves, {done}"
    if frugal and goal:
        done += ", for no more than reaching the optimum would cost"
    return done


def _explanation(figures: Figures, done: str, odds: str) -> str:
    known = []
    if figures.bill:
        known.append(
            f"No price is below {bound_figure(figures.bill.lower)}, going by {figures.bill.reason}"
        )
    elif figures.makespan:
        known.append(
            f"No makespan is below {bound_figure(figures.lower)}, going by {figures.reason}"
        )
    if figures.peaks:
        known.append(f"The fullest machines are at {_of_peaks(figures.peaks)}")
    if not known:
        return f"{done[0].upper()}{done[1:]}."
    return f"{'. '.join(known)}; {done}.{odds}"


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
    bill = figures.bill and figures.bill._replace(lower=min(figures.bill[:2]))
    figures = figures._replace(lower=lower, bill=bill)
    within = figures.within_caps(epsilon)
    frugal = cost <= cost_lower * (1 + TOLERANCE)
    done = _what_was_done(figures, frugal)
    if stop is not StopReason.FINISHED:
        done += f", and {ending or _ENDINGS[stop]}"
    odds, peaks = "", figures.peaks
    if peaks:
        odds = _at_odds(peaks, [r for r, is_within in enumerate(within) if not is_within], stop)
    certified = all(within) and frugal and figures.level is not False
    numbers, explanation = (makespan, lower, cost, cost_lower), _explanation(figures, done, odds)
    return Certificate(
        *numbers,
        certified,
        epsilon,
        stop,
        tuple(steps),
        explanation,
        level=bool(figures.level),
        peaks=peaks.each if peaks else (),
        packing=Packing(float(bill.price), float(bill.lower)) if bill else None,
    )


def with_emptied(certificate: Certificate, left: Array, held: Array) -> Certificate:
    """`left` has the machines that some job has left, and `held` how many jobs each now has."""
    if certificate.packing is None:
        return certificate
    left = np.unique(left[left >= 0])
    emptied = tuple(left[held[left] == 0].tolist())
    return replace(certificate, packing=replace(certificate.packing, emptied=emptied))


def with_unmet(
    certificate: Certificate, broken: int, unmet: Sequence[Unmet], waiting: int = 0
) -> Certificate:
    """The explanation then starts with what waits or is broken."""
    said = []
    if waiting:
        verbs = ("waits", "is") if waiting == 1 else ("wait", "are")
        said.append(
            f"{_counted(waiting, 'job')} {verbs[0]} for a machine, and {verbs[1]} left out of what"
            " follows."
        )
    if broken:
        said.append(f"{_counted(broken, 'rule')} {'is' if broken == 1 else 'are'} still broken.")
    return replace(
        certificate,
        certified=certificate.certified and not broken,
        explanation=" ".join([*said, certificate.explanation]),
        broken_rules=broken,
        unmet=tuple(unmet),
    )
