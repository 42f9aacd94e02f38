"""Taking jobs off the machines above a limit, and its opposite: taking needless moves back."""

from typing import NamedTuple

import numpy as np

from .._bounds.eviction import Items, Residents, cover
from .._model.arrays import NOWHERE, Array
from .._model.choices import is_plain, option, option_count, time_on
from .._model.jit import helper, kernel
from .._model.rules import may_go
from .context import Context
from .heaps import Heaps, best_machine, heaps_of, move_in_heaps
from .machine_choice import BY_LOAD, Wish
from .placement import Placement, move, placement_of
from .transit import keeps_order

# After this many rounds, what is still above the limit is left to swaps and walks.
_ROUNDS = 12
# How many of one machine's evicted jobs may be traded for shorter ones.
_MOST_TRIMMED = 8
_RETURN_PASSES = 50


class Eviction(NamedTuple):
    limit: float
    # The step that costs come in, or 0.
    cost_step: float
    # Whether to evict the shortest jobs that will do. Long ones leave the machine room to grow.
    trim: bool = False


@helper
def _fits_elsewhere(at: Placement, j: int, limit: float, takers: Array, most_room: float) -> bool:
    """Whether some machine could take job j now. `most_room` is the most work that any could."""
    job, source = at.model.jobs[j], at.machine_of[j]
    if is_plain(job) and job.work > most_room:
        return False
    for k in range(len(takers) if job.anywhere else option_count(at.model, j)):
        i = takers[k] if job.anywhere else option(at.model, j, k)[0]
        if at.load[i] + time_on(at.model, j, i) <= limit and may_go(at.guard, j, source, i):
            return True
    return False


@helper
def _trim(items: Items, chosen: Array, need: float, is_chosen: Array) -> None:
    """Trade chosen items for shorter ones that cost no more, so that less needs a machine."""
    time, cost, spare = items.time, items.cost, -need
    for k in chosen:
        spare, is_chosen[k] = spare + time[k], True
    for c in range(len(chosen) - 1, max(0, len(chosen) - _MOST_TRIMMED) - 1, -1):
        old = best = chosen[c]
        for k in range(len(time)):
            if (
                not is_chosen[k]
                and cost[k] <= cost[old]
                and time[old] - spare <= time[k] < time[best]
            ):
                best = k
        spare -= time[old] - time[best]
        is_chosen[old] = False
        is_chosen[best], chosen[c] = True, best
    for k in chosen:
        is_chosen[k] = False


@kernel
def _choose_evictions(
    at: Placement, residents: Residents, untried: Array, takers: Array, eviction: Eviction
) -> Array:
    """For each machine above the limit, the cheapest of its residents that bring it down.

    Only `untried` ones count, and only those that some taker has room for. If they are not
    enough, they all go. Returns their positions among the residents.
    """
    limit, first, most_room = eviction.limit, residents.first, 0.0
    for i in takers:
        if at.model.machines[i].open:
            most_room = max(most_room, (limit - at.load[i]) * at.model.machines[i].speed)
    n = len(untried)
    time, cost, is_chosen = np.empty(n), np.empty(n), np.zeros(n, np.bool_)
    able, path, chosen = np.empty(n, np.int64), np.empty(n, np.int64), np.empty(n, np.int64)
    leaving, total = np.empty(n, np.int64), 0
    for i in range(len(at.load)):
        need, size = at.load[i] - limit, 0
        if need <= 0:
            continue
        for k in range(first[i], first[i + 1]):
            if untried[k] and _fits_elsewhere(at, residents.job[k], limit, takers, most_room):
                able[size], time[size], cost[size] = k, residents.time[k], residents.cost[k]
                size += 1
        items = Items(time[:size], cost[:size], eviction.cost_step)
        count = cover(items, need, path, chosen)[1]
        if count and eviction.trim:
            _trim(items, chosen[:count], need, is_chosen)
        for c in range(count or size):
            leaving[total], total = able[chosen[c] if count else c], total + 1
    return leaving[:total]


@kernel
def _move_off(at: Placement, heaps: Heaps, jobs: Array, limit: float) -> None:
    """Move each job whose machine is still above the limit, if it ends within it elsewhere."""
    for j in jobs:
        source = at.machine_of[j]
        if at.load[source] <= limit:
            continue
        i = best_machine(at, heaps, j, Wish(limit, BY_LOAD, mending=False))
        fits = i != NOWHERE and at.load[i] + time_on(at.model, j, i) <= limit
        if fits and keeps_order(at.transit, j, source, i):
            move_in_heaps(at, heaps, j, i)


def _evict(at: Placement, residents: Residents, eviction: Eviction, rounds: int) -> None:
    untried, heaps = np.ones(len(residents.job), bool), heaps_of(at)
    for _ in range(rounds):
        takers = np.argsort(at.load, kind="stable")[: np.count_nonzero(at.load < eviction.limit)]
        leaving = _choose_evictions(at, residents, untried, takers, eviction)
        if not len(leaving):
            return
        untried[leaving] = False
        longest_first = leaving[np.argsort(-residents.time[leaving], kind="stable")]
        _move_off(at, heaps, residents.job[longest_first], eviction.limit)
        if at.load.max() <= eviction.limit:
            return


def evicted(context: Context, start: Array, residents: Residents, eviction: Eviction) -> Array:
    """Move the cheapest jobs off each machine above the limit, each only to where it fits.

    `residents` must describe `start`. Machines whose jobs fit nowhere stay above the limit.
    """
    _evict(at := placement_of(context, start), residents, eviction, rounds=1)
    if at.load.max() > eviction.limit and not context.alarm[0]:
        _evict(at := placement_of(context, start), residents, eviction._replace(trim=True), _ROUNDS)
    return at.assignment


@kernel
def _send_home(at: Placement, away: Array, limit: float) -> None:
    """Send each of these jobs home if it fits there, until a pass over them sends none."""
    for _ in range(_RETURN_PASSES):
        returned = False
        for j in away:
            here, home = at.machine_of[j], at.model.jobs[j].home
            fits = here != home and at.load[home] + time_on(at.model, j, home) <= limit
            if fits and may_go(at.guard, j, here, home) and keeps_order(at.transit, j, here, home):
                move(at, j, home)
                returned = True
        if not returned:
            return


def send_home(context: Context, assignment: Array, limit: float) -> Array:
    """Take back, dearest first, each move that neither `limit` nor a rule calls for."""
    jobs = context.model.jobs
    away = np.flatnonzero((jobs["home"] >= 0) & (assignment != jobs["home"]))
    if not len(away):
        return assignment
    at = placement_of(context, assignment)
    _send_home(at, away[np.argsort(-jobs["cost"][away], kind="stable")], limit)
    return at.assignment
