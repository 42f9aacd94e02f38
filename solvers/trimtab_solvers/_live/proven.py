"""The lower bounds that a live schedule carries from one delta to the next.

A change can only wear such a bound down, though the best plan may be no better than before. So
`reproving.py` proves it afresh before it causes a move.
"""

from collections.abc import Mapping
from typing import NamedTuple

from .._model.numerics import NOISE

# In place of a balanced resource's name, which is never empty.
MAKESPAN = ""


class Bound(NamedTuple):
    """On the makespan or on one peak, less all that later changes could have taken off it."""

    # It holds for as long as no assignment becomes legal that was not.
    overall: float = 0.0
    # What spreads force onto some domains, over those domains' `size`. It outlasts jobs that leave.
    zones: float = 0.0
    size: float = 1.0
    # The schedule's churn from which `zones` is worth working out again.
    zones_due: float = 0.0
    # What was last proven, if that was more than the running sums and the zones give.
    strongest: float = 0.0

    @property
    def value(self) -> float:
        return max(self.overall, self.zones)

    def less(self, fall: float, amount: float) -> "Bound":
        """After a change that lowers the optimum by at most `fall`, and takes `amount` away."""
        # Less a margin, as the difference of two large numbers may be all rounding error.
        overall = max(0.0, self.overall * (1 - NOISE) - fall) if fall else self.overall
        zones = max(0.0, self.zones * (1 - NOISE) - amount / self.size) if amount else self.zones
        return Bound(overall, zones, self.size, self.zones_due, self.strongest)


_UNPROVEN = Bound()


class Proven(NamedTuple):
    # By the name of a balanced resource, or MAKESPAN.
    bounds: Mapping[str, Bound] = {}
    # Whether they hold only where no job may stop. They then depend on where the jobs are.
    kept_running: bool = False

    def on(self, name: str) -> Bound:
        return self.bounds.get(name, _UNPROVEN)

    def usable(self, keep_running: bool) -> "Proven":
        """For a plan that may, or may not, stop jobs."""
        return self.void() if self.kept_running and not keep_running else self

    def with_bounds(self, bounds: Mapping[str, Bound], kept_running: bool) -> "Proven":
        return Proven({**self.bounds, **bounds}, self.kept_running or kept_running)

    def void(self) -> "Proven":
        """Nothing holds any more, and what did is due to be proven afresh."""
        bounds = {
            name: Bound(
                zones_due=0.0 if bound.zones else bound.zones_due, strongest=bound.strongest
            )
            for name, bound in self.bounds.items()
        }
        return Proven(bounds)

    def after_moves(self) -> "Proven":
        """Where no job may stop, one that has moved may move again, which no bound counted on."""
        bounds = {name: bound._replace(overall=0.0) for name, bound in self.bounds.items()}
        return Proven(bounds, self.kept_running)
