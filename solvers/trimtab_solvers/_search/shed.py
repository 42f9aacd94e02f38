"""One move that brings an overloaded machine nearer a limit."""

import numpy as np

from .._model.arrays import Array, Model, is_plain, option, option_count, price
from .._model.jit import kernel, wide
from .._model.numerics import PROGRESS
from .._model.rules import Guard, may_go


@kernel
def useful_move(
    model: Model,
    guard: Guard,
    assignment: Array,
    time: Array,
    load: Array,
    limit: float,
    budget: float,
) -> tuple[int, int]:
    """A job and a machine for it, or -1. The busiest machine gives, and the most for the cost.

    The taker ends within `limit` if any can, and at least below what the giver had.
    """
    idlest = -1
    for i in range(len(load)):
        if model.machines[i].open and (idlest < 0 or load[i] < load[idlest]):
            idlest = i
    best, move = (np.inf, 0.0, 0.0, 0.0), (-1, -1)
    for j, a in enumerate(assignment):
        plain = is_plain(model.jobs[j]) and idlest >= 0 and len(assignment) * len(load) > 10**6
        for k in range((1 if plain else option_count(model, j)) if load[a] > limit else 0):
            i, there = option(model, j, idlest if plain else k)
            extra = price(model.jobs[j], i) - price(model.jobs[j], a)
            if time[j] > 0 and load[i] + there < load[a] * (1 - PROGRESS) and extra <= budget:
                relief = min(time[j], load[a] - limit)
                key = (max(load[i] + there, limit), -load[a], extra / relief, load[i] + there)
                if key < best and may_go(guard, j, wide(a), i):
                    best, move = key, (j, i)
    return move
