"""Spending a budget that is short of several caps: the worst ratio first, then the excess."""

import numpy as np

from .._model.arrays import Array, total_price
from .._model.clock import Clock
from .._model.numerics import FIT, LARGEST
from .._run import effort
from .._run.heights import Heights, worst_ratio
from .._run.progress import Plan
from .._run.run import Run
from .._search.squeeze import HARD
from .._search.walks import Walk
from .peak_exact import buy_exactly
from .peak_walks import excess_over, shed_within, walked

# How often the worst ratio that a budget buys is bisected, and how often even once time is up.
_HALVINGS, _SURE_HALVINGS = 8, 2


def _bought(run: Run, start: Array, limits: Heights) -> Array:
    """A greedy pass within the budget. It is brief, so it is made even once time is up."""
    left = run.budget * FIT - total_price(run.model, start)
    clock, run.clock = run.clock, Clock(np.inf)
    found = shed_within(run, start, limits, left)
    run.clock = clock
    return found


def _lower_worst_ratio(run: Run) -> None:
    """A job may fit nowhere under the aims, and yet relieve the fullest machine."""
    low = max(1.0, worst_ratio(run.aims, run.limits))
    high = min(run.ratio(run.answer), LARGEST)
    for turn in range(_HALVINGS):
        if turn > _SURE_HALVINGS and run.clock.expired:
            return
        limits = run.limits_at(middle := (low + high) / 2)
        run.offer(_bought(run, run.progress.first, limits), "repair")
        if run.ratio(run.answer) > middle * FIT:
            buy_exactly(run, limits)
        reached = run.ratio(run.answer)
        low, high = (low, reached) if reached <= middle * FIT else (middle, min(high, reached))


def spend_on_peaks(run: Run) -> Plan:
    """Many machines may be tied at the top, so what is left is spent if it takes no peak higher."""
    aims = run.aims
    _lower_worst_ratio(run)
    most, known = run.budget * FIT, run.answer
    greedy = _bought(run, known.assignment if known.moves else run.progress.first, aims)
    steps = effort.balancing_steps(int((greedy != run.home).sum()) + 1)
    further = walked(run, greedy, aims, Walk(most, np.inf, 0.0, steps, 0), HARD)
    tries = (run.offer(each, "repair") for each in (greedy, further))
    highest = np.maximum(np.array(known.heights) * FIT, aims)
    paid = [plan for plan in tries if plan.cost <= most and plan.is_within(highest)]
    return min([known, *paid], key=lambda plan: excess_over(run, plan, aims))
