"""Two more ways to a plan where no job is running, so that no move has a cost or needs an order."""

import numpy as np

from .._model.arrays import NOWHERE, Array
from .._model.choices import times_on
from .._model.numerics import FIT, TINY
from .._model.pools import part_of
from .._model.rules import for_machines
from .._search.walks import Walk
from .._steps.squeeze_in import squeezed_in
from .patterns import Patterns
from .run import PackingRun

_MOST_DIVES = 4
# A squeeze's steps are so much quicker than a refill's.
_QUICKER = 300
_STEPS_A_JOB = 8000
_PRESSURE = 10.0, 50.0
_EMPTIEST = 3


def round_the_patterns(run: PackingRun, patterns: Patterns) -> None:
    """Best where a machine holds only a few jobs."""
    for seed in range(_MOST_DIVES if patterns.is_exact else 0):
        if run.is_done or run.clock.expired:
            return
        found = patterns.dive(run.lowest.price, seed, run.clock)
        if found is not None and np.isfinite(times_on(run.fleet.context.model, found)).all():
            run.offer(found, "patterns")


def _without_a_machine(run: PackingRun, steps: int, seed: int) -> Array | None:
    """Drain one of the emptiest machines."""
    fleet, where, context = run.fleet, run.lowest.assignment, run.fleet.context
    kept, rng = np.unique(where), np.random.default_rng(seed)
    bulk = np.bincount(where, fleet.shares.sum(1))[kept] / np.maximum(fleet.prices[kept], TINY)
    victim = rng.choice(kept[np.argsort(bulk, kind="stable")[:_EMPTIEST]])
    kept, jobs = kept[kept != victim], np.arange(len(where))
    if not len(kept) or fleet.prices[kept].sum() * FIT < run.progress.lower:
        return None
    model, rules = part_of(context.model, jobs, kept), for_machines(context.rules, kept)
    part = context._replace(
        model=model, rules=rules, weights=context.weights[kept], alarm=run.clock.alarm
    )
    start = np.where(where == victim, NOWHERE, kept.searchsorted(where)).astype(np.int32)
    walk = Walk(np.inf, np.inf, 0.0, steps, seed)
    found = squeezed_in(part, start, jobs[where == victim], fleet.room[kept], walk, _PRESSURE)
    return None if found is None else kept[found]


def squeeze_out(run: PackingRun, steps: int, seed: int) -> None:
    """Machines may be overfull on the way. Best where each holds many jobs."""
    each = _STEPS_A_JOB * len(run.fleet.home)
    for k in range(1 + _QUICKER * steps // each if run.fleet.demand.size else 0):
        if run.is_done or run.clock.expired:
            return
        if (found := _without_a_machine(run, each, 1000 * seed + k)) is not None:
            run.offer(found, "squeeze")
