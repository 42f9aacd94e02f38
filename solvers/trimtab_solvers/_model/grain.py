"""Loads and costs that come in whole steps, which lets a bound be rounded up."""

import copy

import numpy as np

from .arrays import Array, Model
from .numerics import DECIMAL, FINEST_STEP, NOISE
from .pairs import list_pairs, option_total


def common_step(values: Array) -> float:
    """The largest step of which all are multiples, if they are equal or short decimals; else 0."""
    values = values[values > 0]
    if not len(values):
        return 0.0
    if (values[:16] == values[0]).all() and (values == values[0]).all():
        return float(values[0])
    for scale in (1, 1e2, 1e4, 1e6):
        for sample in (values[:16], values):
            scaled = sample * scale
            whole = np.rint(scaled)
            if whole.max() >= 2**53 or (abs(scaled - whole) > DECIMAL * scaled).any():
                break
        else:
            step = np.gcd.reduce(whole[:64].astype(np.int64))
            return float(step if step == 1 else np.gcd.reduce(whole.astype(np.int64))) / scale
    return 0.0


class Grain:
    """Machine i's load is always a multiple of `steps[i]`; `steps` is None if nothing is known."""

    def __init__(self, model: Model | None = None) -> None:
        self.steps: Array | None = None
        if model is None:
            return
        jobs, speed = model.jobs, model.machines["speed"]
        if np.isnan(model.pairs["time"]).all():
            steps = common_step(jobs["work"]) / speed
        elif not (jobs["anywhere"].any() or np.isnan(model.pairs["time"]).any()):
            steps = np.full(len(speed), common_step(model.pairs["time"]))
        elif option_total(model) <= 4 * len(model.pairs) + 10_000:
            steps = np.full(len(speed), common_step(list_pairs(model).time))
        else:
            return
        if steps.all() and len(steps):
            self.steps = steps
            self._distinct = np.unique(steps)

    def on(self, machines: Array) -> "Grain":
        """The grain of a part of the model. It rounds limits just as the whole does."""
        part = copy.copy(self)
        part.steps = None if self.steps is None else self.steps[machines]
        return part

    def _counts(self, makespan: float) -> bool:
        return self.steps is not None and self._distinct[0] > makespan * FINEST_STEP

    @property
    def common(self) -> float:
        """The step that all machines share, or 0."""
        return (
            float(self._distinct[0]) if self.steps is not None and len(self._distinct) == 1 else 0.0
        )

    def up(self, bound: float) -> float:
        """The least possible makespan that is at least `bound`."""
        if not self._counts(bound):
            return bound
        return float((np.ceil(bound / self._distinct * (1 - NOISE)) * self._distinct).min())

    def down(self, limit: float) -> float:
        """A limit that admits the same loads as `limit`, and as little more as can be."""
        if not self._counts(limit):
            return limit
        reached = (np.floor(limit / self._distinct * (1 + NOISE / 10)) * self._distinct).max()
        return float(reached) * (1 + NOISE / 10)

    def below(self, makespan: float) -> float:
        """A limit that admits just the makespans lower than this one."""
        return self.down(makespan * (1 - NOISE))

    def above(self, limit: float) -> float:
        """A lower bound, given that no assignment keeps within `limit`."""
        if not self._counts(limit):
            return limit
        return self.up(max(limit * (1 + 2 * NOISE), float(self._distinct[0])))
