"""What every search is given."""

from typing import NamedTuple

from .._model.arrays import Array, Model
from .._model.rules import Rules


class Context(NamedTuple):
    model: Model
    rules: Rules
    # What a unit of time is worth on each machine; see `_bounds/weights.py`.
    weights: Array
    # Its one item is set when time is up.
    alarm: Array
