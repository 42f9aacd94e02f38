"""Working on one height alone, with the steps that a plain solve takes on its makespan."""

from .._bounds.makespan import speed_weights
from .._model.balanced import as_load
from .._model.shape import simplified
from .._model.types import Options
from .._run.heights import MAKESPAN
from .._run.progress import Progress
from .._run.run import Run
from .first_bounds import bound_makespan
from .tighten import shift_down, shorten, tighten_briefly


def _alone(run: Run, height: int) -> tuple[Run, float]:
    """A run whose makespan is this one height, and what its bounds must give up."""
    model, error = run.model, 0.0
    if run.balanced is not None and height != MAKESPAN:
        model, error = as_load(run.model, run.balanced, height)
    progress = Progress(speed_weights(model), first=run.progress.first)
    alone = Run(simplified(model), Options(epsilon=0), run.clock, progress, run.rules)
    bound_makespan(alone)
    return alone, error


def _learn(run: Run, height: int, alone: Run, error: float) -> None:
    value, reason, zones = alone.progress.bounds[MAKESPAN]
    run.raise_lower(value - error, reason, height)
    if not error:
        run.note_zones(zones, height)


def bound_peaks(run: Run) -> None:
    for r in range(len(run.heights) - 1):
        if run.balanced is not None and run.balanced.demand[:, r].any():
            _learn(run, r, *_alone(run, r))


def tighten_each_height(run: Run) -> None:
    """Where jobs are few or choosy, a cap may be out of reach only because its bound is weak."""
    lowest, limits = run.progress.lowest, run.limits
    for height in (MAKESPAN, *range(len(run.heights) - 1)):
        if lowest.heights[height] > limits[height] and not run.clock.expired:
            run.progress.note("tighten")
            alone, error = _alone(run, height)
            alone.offer(lowest.assignment)
            tighten_briefly(alone, 1 + run.options.epsilon / 4)
            _learn(run, height, alone, error)


def tighten_within_peaks(run: Run, steps: int, seed: int) -> None:
    """Lower the makespan alone. Where it is what makes jobs move, that gives the best witness."""
    if run.certified or run.clock.expired:
        return
    start, ratio = run.answer, 1 + run.options.epsilon / 8
    alone = run.holding_peaks(start)
    alone.lower_elsewhere = 0.0
    run.progress.note("tighten")
    shift_down(alone, ratio)
    shorten(alone, alone.limit_at(ratio * alone.lower), steps, seed)
    if (lowest := alone.progress.lowest).makespan < start.makespan:
        run.bound_cost_at(run.offer(lowest.assignment, "tighten"))
