"""What a packed schedule remembers, so that it does not empty a machine and soon fill it again.

A plan stops right at the cap, so the next job that comes or goes could call for another. Where
searches are long, the price may first drift some way above the cap. Where they are not, that is so
only once the schedule has been seen to go to and fro.
"""

from typing import NamedTuple

from .._model.numerics import FIT
from .._model.types import Options
from .price_bounds import PriceBounds

# How far the price may drift, as a share of it: this many times epsilon, or at least the latter.
_DRIFT, _LEAST_DRIFT = 0.5, 0.01
# A plan is worth its moves if it wins back this share of that.
_WORTH_IT = 0.5
# Machines must be filled again this often, each within so many deltas of a saving, to be kept.
_TO_AND_FRO, _SOON = 2, 200


class Refills(NamedTuple):
    times: int = 0
    # The most that one of them added to the price, and the last delta for which that is kept.
    amount: float = 0.0
    until: int = 0


class Packed(NamedTuple):
    bounds: PriceBounds = PriceBounds()
    # Those of the last full solve, and the price that it found over the carried bound.
    options: Options | None = None
    ratio: float = 1.0
    # Whether searches are long, and whether a budget cut short the last one's moves.
    is_slow: bool = False
    goes_on: bool = False
    # A count of deltas; and the one that last lowered the price, unless it has risen since.
    deltas: int = 0
    saved_at: int | None = None
    refills: Refills = Refills()

    @property
    def _kept(self) -> float:
        """The price of what is kept for the jobs that come and go."""
        times, amount, until = self.refills
        return amount if times >= _TO_AND_FRO and self.deltas <= until else 0.0

    def _drift(self, options: Options, price: float) -> float:
        return max(_DRIFT * options.epsilon, _LEAST_DRIFT) * price if self.is_slow else 0.0

    def puts_up_with(self, options: Options, price: float, lower: float) -> bool:
        """Whether no search is worth making for this price, which may be above the cap."""
        slack, ratio = (
            max(self._drift(options, price), self._kept),
            max(self.ratio, 1 + options.epsilon),
        )
        return slack > 0 and not self.goes_on and price <= (ratio * lower + slack) * FIT

    def headroom(self, options: Options, price: float) -> float:
        """A budget is its own measure of what a saving is worth."""
        has_a_budget = options.migration_budget is not None
        return max(0.0 if has_a_budget else _WORTH_IT * self._drift(options, price), self._kept)

    def after_rise(self, amount: float) -> "Packed":
        """Machines of this price have been brought into use."""
        refills = self.refills if self.deltas <= self.refills.until + _SOON else Refills()
        is_a_refill = self.saved_at is not None and self.deltas <= self.saved_at + _SOON
        if not (is_a_refill or self._kept):
            return self
        more = Refills(refills.times + 1, max(refills.amount, amount), self.deltas + _SOON)
        return self._replace(saved_at=None, refills=more)
