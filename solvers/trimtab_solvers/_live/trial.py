"""Moves that are tried on a live schedule itself, and then taken back."""

from typing import NamedTuple, Self

import numpy as np

from .._model.arrays import Array
from .backlog import NONE
from .state import LiveState


class Moves(NamedTuple):
    """Each job's slot, in order, its new machine and its home. A homeless job's is NOWHERE."""

    slots: Array
    targets: Array
    origins: Array
    # Of those that have a home.
    cost: float


class Trial:
    """While it lasts, the state is as the moves so far leave it."""

    def __init__(self, state: LiveState) -> None:
        self.state = state
        # For each call of `move`, its jobs and where they were.
        self._steps: list[tuple[Array, Array]] = []

    def __enter__(self) -> Self:
        self._start = self.state.mark()
        return self

    def __exit__(self, *_: object) -> None:
        self.go_back(0)

    def move(self, slots: Array, targets: Array) -> None:
        self._steps.append((slots, self.state.move(slots, targets)))

    def move_one(self, j: int, i: int) -> None:
        self.move(np.array([j], np.int64), np.array([i], np.int64))

    @property
    def steps(self) -> int:
        return len(self._steps)

    @property
    def moved(self) -> Array:
        return np.concatenate([NONE, *(slots for slots, _ in self._steps)])

    def go_back(self, steps: int) -> None:
        """Keep only so many of the first calls of `move`."""
        self.state.undo(self._start + steps)
        del self._steps[steps:]

    def moves(self) -> Moves:
        slots, origins = (np.concatenate(column) for column in zip(*self._steps, strict=True))
        slots, first = np.unique(slots, return_index=True)
        origins, targets = origins[first], self.state.homes[slots].astype(np.int64)
        moved = origins != targets
        cost = self.state.cost_of(slots[moved & (origins >= 0)])
        return Moves(slots[moved], targets[moved], origins[moved], cost)
