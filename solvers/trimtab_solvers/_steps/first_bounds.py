"""The bounds on the makespan that take no search, and the weights that they rest on."""

import numpy as np

from .._bounds.counting import best_unit
from .._bounds.makespan import least_times, makespan_bounds, weighted_volume
from .._bounds.regions import REGION_WORK
from .._bounds.rules import (
    RESOURCE_WORK,
    SELECTED_WORK,
    ZONE_WORK,
    resource_volume,
    selector_weights,
    zone_volume,
)
from .._bounds.weights import ascend
from .._model.arrays import Array, usable_machines
from .._model.numerics import PROGRESS
from .._model.pairs import list_pairs
from .._run import effort
from .._run.run import Run

_WEIGHTED_WORK = "the total work, with machines weighted by demand"


def bound_makespan(run: Run) -> None:
    for bound, reason in makespan_bounds(run.model, run.progress.weights, run.grain):
        run.raise_lower(bound, reason)
    if (weights := selector_weights(run.model)) is not None:
        _try_weights(run, weights, SELECTED_WORK)
    if run.rules.active and len(run.home):
        run.raise_lower(resource_volume(run.model, run.rules), RESOURCE_WORK)
    if run.rules.active and len(run.home) and not len(run.rules.spreads.allowances):
        run.note_zones(zones := zone_volume(run.model, run.rules))
        run.raise_lower(zones[0], ZONE_WORK)
    for region in run.regions:
        run.raise_lower(region.least_makespan, REGION_WORK)
        if run.rules.keep_running:
            run.note_zones((region.least_makespan, region.speed))


def _try_weights(run: Run, weights: Array, reason: str) -> None:
    bound = weighted_volume(run.model, weights)
    if bound > weighted_volume(run.model, run.progress.weights) * (1 + PROGRESS):
        run.progress.weights = weights
        run.raise_lower(bound, reason)


def learn_unit(run: Run) -> None:
    """Find the unit in which to count jobs, for a live schedule to go on counting in."""
    rising = np.sort(least_times(run.model, run.progress.weights)[0])
    run.progress.unit = best_unit(rising, int(usable_machines(run.model).sum()))[0]


def weigh_machines(run: Run) -> None:
    if run.pair_count > 5 * effort.LISTABLE_PAIRS:
        return
    weights = ascend(list_pairs(run.model, run.limit_at(run.upper)), run.guide, run.clock.alarm)
    _try_weights(run, weights, _WEIGHTED_WORK)
