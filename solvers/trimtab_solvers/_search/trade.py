"""Relief for a machine whose jobs have no seat elsewhere: a long job goes, and a shorter comes."""

import numpy as np

from .._model.arrays import Array, Model, price, time_on
from .._model.jit import helper, kernel, wide
from .._model.numerics import TINY
from .._model.rules import Guard, may_go, tell
from .proposals import Proposal, permitted
from .seating import Seating, has_seat, reseat

# Pairs of jobs to look at for one trade: once some trade is known, and at most.
_ENOUGH, _MOST = 6000, 300_000
# The worth of a trade for which one of the jobs would have to stop, beside one that needs none.
_STOPPING = 0.4


@helper
def _undo(guard: Guard, a: int, change: Proposal) -> None:
    tell(guard, change.j, change.b, a)
    if change.k >= 0:
        tell(guard, change.k, a, change.b)


@helper
def _best_with(
    model: Model, guard: Guard, at: Seating, j: int, b: int, limit: float, most: float
) -> tuple[float, Proposal]:
    """The best way for job j to go to machine b, if its relief for its cost is over `most`."""
    a, j_time = wide(at.where[j]), time_on(model, j, b)
    best, need, job = Proposal(-1, -1, 0.0, -1, -1, 0.0), at.load[a] - limit, model.jobs[j]
    # Even a job that has moved already is worth a little where it is.
    extra = max(price(job, b) - price(job, a), job.cost / 8) + TINY
    if j_time == np.inf or min(need, at.time[j]) <= most * extra:
        return most, best
    if at.load[b] + j_time <= limit and may_go(guard, j, a, b):
        return min(need, at.time[j]) / extra, Proposal(j, b, j_time, -1, a, 0.0)
    for k in at.seats[at.first[b] : at.first[b] + at.held[b]]:
        if at.load[b] + j_time - at.time[k] > limit:
            continue
        change = Proposal(j, b, j_time, k, a, time_on(model, k, a))
        back = max(price(model.jobs[k], a) - price(model.jobs[k], b), 0.0)
        worth = min(need, at.time[j] - change.k_time) / (extra + back)
        if worth > most and permitted(guard, at, change):
            _undo(guard, a, change)
            if not (may_go(guard, j, a, b) or may_go(guard, k, b, a)):
                worth *= _STOPPING
            if worth > most:
                most, best = worth, change
    return most, best


@kernel
def trade_down(
    model: Model, guard: Guard, at: Seating, limit: float, work: int, alarm: Array
) -> None:
    """Bring machines down to `limit`, looking at no more than `work` pairs of jobs."""
    takers, turn = np.argsort(at.load, kind="mergesort"), 0
    # A few trades are made even when time is up, as on a huge schedule it may be from the start.
    late = work - _MOST
    for a in takers[::-1]:
        while at.load[a] > limit and has_seat(at, a) and work > (late if alarm[0] else 0):
            most, best, looked = 0.0, Proposal(-1, -1, 0.0, -1, -1, 0.0), 0
            for _ in range(len(takers)):
                b, turn = takers[turn], (turn + 1) % len(takers)
                if at.load[b] >= limit or not has_seat(at, b):
                    continue
                for j in at.seats[at.first[a] : at.first[a] + at.held[a]]:
                    most, change = _best_with(model, guard, at, j, b, limit, most)
                    best = change if change.j >= 0 else best
                looked += at.held[a] * (at.held[b] + 1)
                if looked > (_ENOUGH if best.j >= 0 else _MOST):
                    break
            work -= looked + 1
            if best.j < 0:
                break
            tell(guard, best.j, a, best.b)
            reseat(at, best.j, best.b, best.j_time)
            if best.k >= 0:
                tell(guard, best.k, best.b, a)
                reseat(at, best.k, a, best.k_time)
