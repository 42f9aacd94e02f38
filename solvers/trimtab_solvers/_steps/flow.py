"""Lowering the makespan by pushing jobs along paths: the search of A_RES, as a step."""

import numpy as np

from .._model.arrays import Array, Model
from .._model.choices import loads_of
from .._model.numerics import DRIFT
from .._model.rules import NO_RULES
from .._model.shape import time_ranges
from .._run.run import Run
from .._search.placement import placement_of
from .._search.push import push

# The search for the least Delta ends this near it, as a share of the longest job.
_NEAR = 0.001
_CONFINED = "the work confined to a group of machines"


def job_of_several_times(model: Model) -> int | None:
    """A job whose time depends on its machine, if there is one."""
    least, most, _ = time_ranges(model)
    return next(iter(np.flatnonzero(most > least * (1 + DRIFT)).tolist()), None)


def push_down(run: Run, start: Array, maker: str) -> tuple[Array, bool]:
    """Push at the theorem's Delta, then search for the least. Also says if that was completed."""
    model = run.model
    _, time, options = time_ranges(model)
    longest, start_loads = float(time.max()), loads_of(model, start)
    low, high = 0.0, float(start_loads.max()) - longest
    # L / phi is the total time over the fewest machines that a job has.
    best, delta = start, min(high, float(time.sum() / options.min()))
    for _ in range(60):
        if high <= max(low, run.lower - longest) + _NEAR * longest:
            break
        at = placement_of(run.context._replace(rules=NO_RULES), start)
        stuck = push(at, delta, (delta + longest) * (1 + DRIFT), run.clock.alarm)
        if np.isnan(stuck):
            return best, False
        if stuck:
            run.raise_lower(stuck * (1 - DRIFT), _CONFINED)
            low = delta
        else:
            best, high = at.assignment, min(delta, float(at.load.max()) - longest)
            run.offer(best, maker)
        delta = (max(low, run.lower - longest) + high) / 2
    return best, True
