"""The commonest repair, on the live arrays: one job off each machine that is above the cap."""

import numpy as np

from .._model.arrays import Array, Model, is_plain, option, option_count
from .._model.jit import helper, kernel, wide
from .._model.numerics import NOISE, ROUNDING
from .._model.rules import Guard, may_go
from .ledger import LOAD, Ledger


@helper
def _best_move(
    model: Model, guard: Guard, ledger: Ledger, load: Array, i: int, cap: float
) -> tuple[int, int, float]:
    """Of machine i's cheapest jobs, the best to move so that two machines end within the cap."""
    roomiest, most_room, others = 0, -1.0, 0.0
    for k in range(len(load)):
        room = (cap - load[k]) * model.machines[k].speed
        if model.machines[k].open and room > most_room:
            roomiest, most_room = k, room
        others = max(others, load[k] if load[k] <= cap else 0.0)
    cheapest, j = np.inf, wide(ledger.accounts[i].head)
    while j >= 0:
        if ledger.entries[j].time > 0 and not ledger.entries[j].alone:
            cheapest = min(cheapest, model.jobs[j].cost)
        j = wide(ledger.entries[j].after)

    # The lowest makespan, then the least waste, then the most even; the slot settles a tie.
    best, move, j = (np.inf, 0.0, 0.0, 0.0), (-1, -1, 0.0), wide(ledger.accounts[i].head)
    while j >= 0:
        here, plain = ledger.entries[j].time, is_plain(model.jobs[j]) and not guard.active
        if load[i] - here <= cap and model.jobs[j].cost == cheapest:
            for o in range(1 if plain else option_count(model, j)):
                k, time = option(model, j, roomiest if plain else o)
                if load[k] + time <= cap and k != i:
                    high = max(load[i] - here, load[k] + time)
                    waste = 0.0 if plain else ledger.weights[k] * time - ledger.weights[i] * here
                    key = (max(high, others), waste, high, float(j))
                    if key < best and may_go(guard, j, i, k):
                        best, move = key, (j, k, time)
        j = wide(ledger.entries[j].after)
    return move


@kernel
def relieve(
    model: Model,
    guard: Guard,
    ledger: Ledger,
    overloaded: Array,
    cap: float,
    slots: Array,
    targets: Array,
) -> tuple[float, float]:
    """Fill in the moves, and return their cost and makespan; an infinite cost if there are none.

    Each of these machines must lose some job, and loses its cheapest, so nothing costs less.
    The guard is not told, so with rules there must be just one.
    """
    load, cost, makespan = np.empty(len(model.machines)), 0.0, 0.0
    for i in range(len(load)):
        load[i] = ledger.sums[LOAD, i]
    for n, i in enumerate(overloaded):
        j, k, time = _best_move(model, guard, ledger, load, i, cap)
        # Beside so long a job, the rest of the load is lost in the subtraction.
        if j < 0 or load[i] * ROUNDING > cap * NOISE:
            return np.inf, np.inf
        load[i], load[k] = load[i] - ledger.entries[j].time, load[k] + time
        slots[n], targets[n], cost = j, k, cost + model.jobs[j].cost
    for value in load:
        makespan = max(makespan, value)
    return cost, makespan
