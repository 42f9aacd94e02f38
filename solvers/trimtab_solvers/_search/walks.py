"""What all annealing walks share."""

from typing import NamedTuple

import numpy as np

from .._model.arrays import Array, Model
from .._model.jit import helper
from .index_set import IndexSet, mark, size_of
from .random import draw

# No change that takes this many times the heat is ever made.
_HOPELESS = 16
_FAR_DEARER = 1e4


class Walk(NamedTuple):
    """What is asked of a walk."""

    # The limit on loads when cheapening, and on the cost when shortening.
    limit: float
    # The cost or makespan to beat, and the one at which to stop.
    record: float
    goal: float
    steps: int
    seed: int


class Best(NamedTuple):
    assignment: Array
    # The jobs that are now elsewhere.
    changed: IndexSet


@helper
def save(machine_of: Array, best: Best) -> None:
    """Make the jobs' present machines the best assignment, in time that grows with the changes."""
    while size_of(best.changed):
        j = best.changed.items[0]
        best.assignment[j] = machine_of[j]
        mark(best.changed, j, False)


@helper
def accepted(energy: float, heat: float, rng: Array) -> bool:
    """Always for a change that lowers the energy, and else by a chance that falls as it rises."""
    if energy <= 0:
        return True
    return energy <= _HOPELESS * heat and draw(rng, 1 << 30) <= np.exp(-energy / heat) * (1 << 30)


def typical_cost(model: Model, most: float) -> float:
    """A cost that stands for "never move this" must not set the scale for the rest."""
    cost = model.jobs["cost"]
    cost = cost[(cost > 0) & (cost <= most)]
    return typical(cost[cost <= _FAR_DEARER * np.median(cost)]) if len(cost) else 1.0


def typical(values: Array) -> float:
    positive = values[values > 0]
    return float(positive.mean()) if len(positive) else 1.0
