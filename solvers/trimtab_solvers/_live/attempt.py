"""What the quick strategies are given, and what they hand in."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._model.arrays import NOWHERE, Array
from .._model.numerics import FIT, LARGEST, cap_of
from .._model.rules import Guard
from .._model.types import Options, StopReason
from .._run.heights import MAKESPAN
from .pending import PendingDelta

# A smaller schedule gets a full solve unless its quick plan is proven the cheapest, or nearly so.
# There that takes little time, and may save moves.
LARGE = 2000
# With more machines above the cap, or more jobs with no room, a repair is no small matter.
FEW = 4
_STALLED = "a search that had just run out of time was not repeated; an empty delta repeats it"


class Proposal(NamedTuple):
    """Moves that are yet to be checked. A homeless job that is not among them waits."""

    slots: Array
    targets: Array
    steps: tuple[str, ...]
    # Reaching an optimum costs this much at least, beside the forced moves.
    least_cost: float = 0.0
    may_stop_a_job: bool = True
    # Whether it stands as long as it keeps the rules, since no other plan is wanted.
    is_final: bool = False
    # If it is above a cap: the reason, and the words for that, which complete "and".
    shortfall: StopReason = StopReason.TIME_LIMIT
    ending: str = _STALLED
    # Whether something else, such as a broken rule, is left for that same reason.
    is_blocked: bool = False


class Attempt:
    """One delta's limits, and what is past them. It looks at no more than about `most_jobs` jobs.

    Make a new one when the delta's bounds change.
    """

    def __init__(self, pending: PendingDelta, options: Options, most_jobs: int) -> None:
        self.pending, self.state = pending, pending.state
        self.options, self.most_jobs = options, most_jobs
        self.peaks = pending.peaks(options) if options.balance else None
        self.stall = None if options.pack else pending.stall_for(options)
        self.has_a_rule_got_worse = pending.backlog.got_worse(self.state)
        # Whether a job that a brief search leaves waiting is worth a longer one.
        self.may_have_room = not len(pending.backlog.waiting)
        # The limits are the caps, or where a search has just stalled, this many times them.
        self.tolerated = self._tolerated() if self.stall else 1.0
        self.load_limit = cap_of(pending.lower, options.epsilon) * self.tolerated
        if options.pack:
            self.load_limit = np.inf

    def _tolerated(self) -> float:
        assert self.stall
        if self.peaks:
            return min(self.stall.ratio, LARGEST)
        cap = (1 + self.options.epsilon) * self.pending.lower
        return max(1.0, self.stall.makespan / cap) if cap else 1.0

    @cached_property
    def limits(self) -> Array:
        """One for each height."""
        caps = self.peaks.caps.tolist() if self.peaks else []
        return np.array([*(cap * self.tolerated * FIT for cap in caps), self.load_limit])

    @property
    def guard(self) -> Guard:
        """The rules, with the limits on the peaks as if they were capacities."""
        return self.peaks.guard_within(self.limits) if self.peaks else self.state.rules.guard

    def is_within(self, makespan: float, uses: Array | None, slack: float = 1.0) -> bool:
        """`uses` has a row for each balanced resource, if there are any."""
        if makespan > self.load_limit * slack:
            return False
        return uses is None or not (uses > self.limits[:MAKESPAN, None] * slack).any()

    @property
    def uses(self) -> Array | None:
        return self.peaks.uses if self.peaks else None

    @cached_property
    def overloaded(self) -> Array:
        """The machines that are past some limit."""
        is_past = self.state.loads > self.load_limit
        if self.peaks:
            is_past |= (self.peaks.uses > self.limits[:MAKESPAN, None]).any(0)
        return np.flatnonzero(is_past)

    def best_machine(self) -> tuple[int, float]:
        """For the one homeless job, and the load with it there. NOWHERE and 0 if there is none."""
        if len(self.pending.homeless) != 1:
            return NOWHERE, 0.0
        if self.peaks:
            return self.peaks.machine_for(self.pending.homeless[0], self.limits)
        return self.pending.target, self.pending.target_load

    @property
    def is_large(self) -> bool:
        return len(self.state.homes) > LARGE and self.state.held.sum() > LARGE

    @property
    def is_small(self) -> bool:
        return bool(self.state.held.sum() <= self.most_jobs)

    @property
    def may_scan_all_jobs(self) -> bool:
        """If so, all that is left to try after this is a full solve."""
        return bool(self.most_jobs >= self.state.held.sum() // 2)

    def has_too_many_jobs(self, machines: Array) -> bool:
        return bool(self.state.held[machines].sum() + len(self.pending.homeless) > self.most_jobs)

    def without(self, jobs: Array) -> "Attempt":
        """With bounds and limits that leave out these homeless jobs, which are to wait."""
        if not len(jobs):
            return self
        return Attempt(self.pending.without(jobs), self.options, self.most_jobs)
