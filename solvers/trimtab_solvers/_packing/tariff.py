"""What steers a refill: how full a machine counts as, and how the machines rank."""

import numpy as np

from .._model.arrays import Array
from .._model.lists import rows_by_key
from .._model.numerics import TINY
from .._run.ranks import depths
from .fleet import Fleet
from .refill import Tariff

# How hard a machine that was not chosen pushes its jobs away, in its price when full.
_PUSH = 0.5
# Many small jobs can fill every resource of a machine, and a few large ones cannot.
_EVENNESS_A_JOB, _FEW_JOBS, _LEAST_EVENNESS, _MOST_EVENNESS = 0.8, 2.5, 0.3, 10.0
_LUCK = 0.3


def _ranks(fleet: Fleet, start: Array, is_kept: Array, seed: int) -> Array:
    """Of the rankings that suit the start, one with the dropped and then the roomy ones highest."""
    if not fleet.demand.size:
        return np.zeros(len(is_kept), np.int64)
    depth = depths(fleet.on_the_way, fleet.context.rules.origin, start)
    luck = _LUCK * np.random.default_rng(seed).random(len(is_kept))
    return np.argsort(np.lexsort((luck - fleet.fill_now, ~is_kept, -depth)))


def tariff_of(fleet: Fleet, start: Array, chosen: Array | None, seed: int) -> Tariff:
    """The resources that the kept machines have the least to spare of count the most."""
    room, count = fleet.useful_room, len(fleet.prices)
    is_kept = np.bincount(start, minlength=count) > 0 if chosen is None else chosen
    tightness = (fleet.demand.sum(0) / np.maximum(is_kept @ room, TINY)).clip(0, 1) ** 2
    tightness /= max(tightness.sum(), TINY)
    weight = tightness * room / fleet.usual_room
    evenness = _EVENNESS_A_JOB * (len(start) / max(1, is_kept.sum()) - _FEW_JOBS)
    return Tariff(
        fleet.prices,
        fleet.demand,
        bulk=fleet.shares @ tightness + fleet.shares.max(1, initial=0),
        share=np.where(fleet.room > TINY, 1 / np.maximum(fleet.room, TINY), 0),
        weight=weight / np.maximum(weight.sum(1, keepdims=True), TINY),
        natives=rows_by_key(fleet.home, count),
        favoured=np.zeros(count, bool) if chosen is None else chosen,
        push=np.zeros(count) if chosen is None else _PUSH * ~chosen,
        rank=_ranks(fleet, start, is_kept, seed),
        evenness=float(np.clip(evenness, _LEAST_EVENNESS, _MOST_EVENNESS)),
    )
