"""Machine weights close to the LP's duals, found without the LP."""

import numpy as np

from .._model.arrays import Array
from .._model.jit import kernel
from .._model.pairs import Pairs

# A pair is long at this share of the longest, and near if it wastes at most this share of itself.
_LONG, _NEAR = 0.05, 0.3


@kernel
def _ascend(
    pairs: Pairs, start: Array, first: float, last: float, rounds: int, alarm: Array
) -> Array:
    """The stride falls from `first` to `last`. Returns the best weights seen."""
    count, job, machine, time = len(start), pairs.job, pairs.machine, pairs.time
    weights, best, best_bound = start.copy(), start.copy(), 0.0
    load, trend = np.zeros(count), np.zeros(count)
    for done in range(rounds):
        if alarm[0]:
            break
        choice, least = 0, np.inf
        for p in range(len(job)):
            if job[p] != job[choice]:
                load[machine[choice]] += time[choice]
                least = np.inf
            if weights[machine[p]] * time[p] < least:
                choice, least = p, weights[machine[p]] * time[p]
        load[machine[choice]] += time[choice]
        work, room = 0.0, 0.0
        for i in range(count):
            work, room = work + weights[i] * load[i], room + weights[i]
        bound = work / room
        if not bound > 0:
            break
        stride = first * (last / first) ** (done / rounds)
        for i in range(count):
            if bound > best_bound:
                best[i] = weights[i]
            trend[i] = 0.5 * trend[i] + 0.5 * min(load[i] / bound - 1, 2.0)
            weights[i] *= np.exp(stride * trend[i]) * count / room
            load[i] = 0
        best_bound = max(bound, best_bound)
    return best


def ascend(pairs: Pairs, weights: Array, alarm: Array) -> Array:
    """Raise the weight of each machine that jobs crowd onto, and lower that of the others."""
    rough = _ascend(pairs, weights / weights.mean(), 0.3, 0.04, 60, alarm)
    # The fine steps cannot turn a job to a machine that is far worse for it.
    near = reduced_costs(pairs, rough) <= 0.4 * rough[pairs.machine] * pairs.time
    return _ascend(Pairs(*(column[near] for column in pairs)), rough, 0.05, 0.001, 140, alarm)


def softened(weights: Array, speeds: Array) -> Array:
    """Weights fit to guide a search, which must mind the load of every machine."""
    rates = weights / speeds
    return np.maximum(rates, 0.05 * rates.mean() or 1.0) * speeds if len(rates) else rates


def reduced_costs(pairs: Pairs, weights: Array) -> Array:
    """How much more weighted time each pair takes than its job's best."""
    weighted = weights[pairs.machine] * pairs.time
    starts = np.flatnonzero(np.diff(pairs.job, prepend=-1))
    lengths = np.diff(starts, append=len(weighted))
    return weighted - np.repeat(np.minimum.reduceat(weighted, starts), lengths)


def shortlist(pairs: Pairs, weights: Array, each: float, keep: Array) -> Pairs:
    """About `each` of the most promising pairs for a job, and those of the assignment `keep`.

    Any other machine wastes much on a long job, so by waste alone it would have no choice at all.
    """
    reduced = reduced_costs(pairs, weights)
    wanted = int(each * len(keep))
    if wanted >= len(reduced):
        return pairs
    chosen = (reduced <= np.partition(reduced, wanted)[wanted]) | (keep[pairs.job] == pairs.machine)
    weighted = weights[pairs.machine] * pairs.time
    long = np.flatnonzero((pairs.time > _LONG * pairs.time.max()) & (weighted > 0))
    near = long[reduced[long] <= _NEAR * weighted[long]]
    chosen[near[np.argsort(reduced[near] / weighted[near], kind="stable")[: wanted // 4]]] = True
    return Pairs(pairs.job[chosen], pairs.machine[chosen], pairs.time[chosen])
