"""Lower bounds on each balanced resource's peak: those on the makespan, with it as the load."""

import numpy as np

from .._bounds.makespan import speed_weights
from .._model.balanced import as_load
from .._model.numerics import FIT
from .._model.shape import simplified
from .._model.types import Options
from .._run.balancing import Balancing
from .._run.progress import Progress
from .._run.run import Run
from .first_bounds import bound_makespan
from .tighten import tighten_briefly


def _alone(balancing: Balancing, r: int) -> tuple[Run, float]:
    """A run that balances only resource r, and what its bounds must give up."""
    run = balancing.run
    model, error = as_load(run.model, balancing.balanced, r)
    progress = Progress(speed_weights(model), first=run.progress.first)
    alone = Run(simplified(model), Options(epsilon=0), run.clock, progress, run.rules)
    bound_makespan(alone)
    return alone, error


def bound_peaks(balancing: Balancing) -> None:
    found = balancing.found
    for r in range(len(found.lower)):
        if balancing.balanced.demand[:, r].any():
            alone, error = _alone(balancing, r)
            balancing.raise_lower(r, alone.lower - error)
            if not error:
                found.zones[r] = alone.progress.zones


def tighten_peaks(balancing: Balancing) -> None:
    """Where jobs are few or choosy, a cap may be out of reach only because its bound is weak."""
    run, close = balancing.run, 1 + balancing.run.options.epsilon / 4
    above = balancing.lowest.heights > balancing.caps * FIT
    if above[-1]:
        tighten_briefly(run, close)
    for r in np.flatnonzero(above[:-1]).tolist():
        if not run.clock.expired:
            alone, error = _alone(balancing, r)
            alone.offer(balancing.lowest.plan.assignment)
            tighten_briefly(alone, close)
            balancing.raise_lower(r, alone.lower - error)
