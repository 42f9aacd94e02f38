"""The lower bounds that a live schedule carries from one delta to the next."""

from collections.abc import Mapping
from typing import NamedTuple

from .._model.numerics import NOISE
from .._model.rule_counts import Rows
from .._model.rule_table import RuleTable


class Proven(NamedTuple):
    """Lower bounds from earlier, less all that later changes could have taken off them."""

    makespan: float = 0.0
    # The work that spreads force onto some domains, over those domains' `speed`.
    zones: float = 0.0
    speed: float = 1.0
    # Whether they hold only where no job may stop. They then depend on where the jobs are.
    kept_running: bool = False
    # As `zones` and `speed`, for each resource that was balanced.
    peaks: Mapping[str, tuple[float, float]] = {}

    def less_demands(self, rules: RuleTable, gone: Rows) -> "Proven":
        """With the bounds on the peaks less all that these jobs could have added to them."""
        names, found = list(self.peaks), {}
        for k, r in rules.columns(names):
            bound, size = self.peaks[names[k]]
            found[names[k]] = max(0.0, bound * (1 - NOISE) - gone.demand[:, r].sum() / size), size
        return self._replace(peaks=found)
