"""Taking jobs off the machines above a limit, and its opposite: taking needless moves back."""

import numpy as np

from .._bounds.eviction import Residents, cover
from .._model.arrays import (
    NOWHERE,
    Array,
    Model,
    homes,
    is_plain,
    loads_of,
    option,
    option_count,
    time_on,
)
from .._model.jit import helper, kernel, wide
from .._model.rules import Guard, Rules, guard_of, may_go, tell
from .place import place
from .transit import Transit, keeps_order, transit_of


@helper
def _fits_elsewhere(model: Model, j: int, load: Array, limit: float, most_room: float) -> bool:
    if is_plain(model.jobs[j]):
        return model.jobs[j].work <= most_room
    for k in range(option_count(model, j)):
        i, time = option(model, j, k)
        if load[i] + time <= limit:
            return True
    return False


@helper
def _trim(time: Array, cost: Array, size: int, chosen: Array, count: int, need: float) -> None:
    """Trade chosen items for shorter ones that cost no more, so that less needs a seat."""
    spare = -need
    for c in range(count):
        spare += time[chosen[c]]
        cost[chosen[c]] = -1 - cost[chosen[c]]  # A negative cost marks a chosen item.
    for c in range(count - 1, max(-1, count - 9), -1):
        old = best = chosen[c]
        for k in range(size):
            if 0 <= cost[k] <= -1 - cost[old] and time[old] - spare <= time[k] < time[best]:
                best = k
        if best != old:
            spare -= time[old] - time[best]
            cost[old], cost[best], chosen[c] = -1 - cost[old], -1 - cost[best], best


@kernel
def _evict(
    model: Model, at: Residents, limit: float, step: float, trim: bool, assignment: Array
) -> None:
    most_room, longest = 0.0, 0
    for i in range(len(at.load)):
        longest = max(longest, at.first[i + 1] - at.first[i])
        if model.machines[i].open:
            most_room = max(most_room, (limit - at.load[i]) * model.machines[i].speed)
    job, time, cost = np.empty(longest, np.int64), np.empty(longest), np.empty(longest)
    path, chosen = np.empty(longest, np.int64), np.empty(longest, np.int64)
    for i in range(len(at.load)):
        need = at.load[i] - limit
        # First among the jobs that fit somewhere as things stand, then among all.
        for attempt in range(2 if need > 0 else 0):
            size = 0
            for k in range(at.first[i], at.first[i + 1]):
                if attempt or _fits_elsewhere(model, at.job[k], at.load, limit, most_room):
                    job[size], time[size], cost[size] = at.job[k], at.time[k], at.cost[k]
                    size += 1
            count = cover(time, cost, wide(0), size, need, step, path, chosen)[1]
            if count:
                if trim:
                    _trim(time, cost, size, chosen, count, need)
                for c in range(count):
                    assignment[job[chosen[c]]] = NOWHERE
                break


def evict_and_seat(
    model: Model, at: Residents, weights: Array, limit: float, cost_step: float
) -> Array:
    """Take the cheapest jobs off each machine above `limit`, and seat them with the new jobs.

    The result passes the limit where they do not fit.
    """
    # Long jobs first, which leaves room to grow; failing that, the shortest that will do.
    for trim in (False, True):
        partial = homes(model)
        _evict(model, at, limit, cost_step, trim, partial)
        assignment = place(model, weights, partial, limit)
        if trim or loads_of(model, assignment).max() <= limit:
            break
    return assignment


@kernel
def _send_home(
    model: Model,
    guard: Guard,
    transit: Transit,
    away: Array,
    assignment: Array,
    load: Array,
    limit: float,
) -> None:
    for _ in range(50):
        returned = False
        for j in away:
            here, home = wide(assignment[j]), wide(model.jobs[j].home)
            if (
                here != home
                and load[home] + time_on(model, j, home) <= limit
                and may_go(guard, j, here, home)
                and keeps_order(transit, j, here, home)
            ):
                tell(guard, j, here, home)
                load[home] += time_on(model, j, home)
                load[here] -= time_on(model, j, here)
                assignment[j], returned = home, True
        if not returned:
            return


def send_home(model: Model, rules: Rules, assignment: Array, limit: float) -> Array:
    """Take back, dearest first, each move that neither `limit` nor a rule calls for."""
    home, result = model.jobs["home"], assignment.copy()
    away = np.flatnonzero((home >= 0) & (assignment != home))
    if len(away):
        away = away[np.argsort(-model.jobs["cost"][away], kind="stable")]
        guard, transit = guard_of(rules, result), transit_of(rules, result)
        _send_home(model, guard, transit, away, result, loads_of(model, result), limit)
    return result
