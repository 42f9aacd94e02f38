"""Handing out a part of the way to several caps, where there was no time to find all of it.

Many machines may be tied at the top. Then no plan lowers a peak until it is complete, and without
this each solve of a large schedule would start afresh and move nothing.
"""

import time

from .._model.clock import Clock
from .._run.run import Run
from .peak_walks import excess_over, shed_within

# The seconds that the greedy pass has past the limit: at least, and for each job. Setting up the
# solve took about as long.
_LEAST_GRACE, _GRACE_FOR_A_JOB = 0.1, 3e-6
# A pass that ends by itself above the caps must leave no more than this share of the excess.
_MOST_LEFT = 0.25


def go_part_way(run: Run) -> None:
    """Time ran out in the quick steps, so nothing says that the caps are out of reach."""
    if not run.has_peaks or run.caps_are_in_reach or run.progress.at_odds:
        return
    limits, before, clock = run.limits, run.answer, run.clock
    run.clock = Clock(time.monotonic() + max(_LEAST_GRACE, _GRACE_FOR_A_JOB * len(run.home)))
    with run.clock.ticking():
        assignment = shed_within(run, before.assignment, limits, run.budget - before.cost)
    most_left = 1.0 if run.clock.expired else _MOST_LEFT
    run.clock = clock
    plan = run.offer(assignment, *before.makers, "repair")
    if run.caps_are_in_reach or not (plan.is_legal and plan.is_within(run.holding(before))):
        return
    if excess_over(run, plan, limits) < most_left * excess_over(run, before, limits):
        run.adopt(plan)
        run.progress.trouble = "time ran out part of the way to the caps; an empty delta goes on"
