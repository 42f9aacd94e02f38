"""A bound for jobs of a few sizes, which counts whole units where the volume counts time.

Cut each job down to a whole number of units. Some machine holds at least the mean number, rounded
up. That holds for any unit: it is the dual feasible function floor(x / unit).
"""

from typing import Any

import numpy as np

from .._model.jit import Array, shared
from .._model.numerics import DRIFT, FINEST_STEP

# The commonest sizes are tried as units, whole and in halves and thirds.
_MOST_SIZES = 12
_PARTS = (1, 2, 3)


@shared
def units_in(time: Any, unit: Any) -> Any:
    return np.floor(time / unit * (1 + DRIFT))


@shared
def unit_bound(units: float, unit: float, machines: int) -> float:
    """The makespan, at least, if this many units go on this many machines."""
    most = np.ceil(units / machines)
    return most * unit if most * FINEST_STEP < 1 else 0.0


def size_counts(rising: Array) -> tuple[Array, Array]:
    """The distinct times above 0 among these sorted ones, and how often each comes."""
    starts = np.flatnonzero(np.diff(rising, prepend=0))
    return rising[starts], np.diff(starts, append=len(rising))


def best_unit(rising: Array, machines: int) -> tuple[float, float]:
    """The unit that gives the best bound for these sorted times, and that bound."""
    sizes, counts = size_counts(rising)
    if not 0 < len(sizes) <= len(rising) / 2:
        return 0.0, 0.0
    common = sizes[np.argsort(-counts * sizes, kind="stable")[:_MOST_SIZES]]
    units = np.divide.outer(common, _PARTS).ravel()
    totals = units_in(sizes[None], units[:, None]) @ counts
    bound, unit = max(
        (unit_bound(*each, machines), each[1]) for each in zip(totals, units, strict=True)
    )
    return float(unit), float(bound)
