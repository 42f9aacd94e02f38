"""Bounds from what spreads keep in some domains, worked out on a live schedule's own arrays.

Where no job may stop, `_confined_to` is their form of what `_model/full_spreads.py` gives a solve.
"""

import numpy as np

from .._bounds.rules import forced_volume
from .._model.arrays import Array, Model
from .._model.jit import kernel
from .._model.numerics import DRIFT, sum_by
from .._model.rules import Guard
from .._model.spread import BY_MACHINE, DOMAINS, count_of
from .state import LiveState


@kernel
def _confined_to(model: Model, guard: Guard, label: int, open_domains: Array) -> Array:
    """Each job's domain, if a spread over this label has no place in any open one; else -1."""
    rule, found = guard.spreads, np.full(len(model.jobs), -1)
    for j, job in enumerate(model.jobs):
        for spread in rule.member[j]:
            if spread >= 0 and rule.label[spread] == label and job.home >= 0:
                k = 0
                while k < len(open_domains) and (
                    count_of(rule, guard.table, spread * DOMAINS + open_domains[k])
                    >= rule.limit[spread]
                ):
                    k += 1
                if k == len(open_domains):
                    found[j] = rule.domain[label, job.home]
    return found


def zone_bound(
    state: LiveState, amount: Array, size: Array, keep_running: bool
) -> tuple[float, float]:
    """The most that some domains must hold over their size, and that size.

    Each job slot has an `amount`, and each machine slot a `size`. This looks at every job, and no
    rule may be broken.
    """
    model, guard = state.model, state.rules.guard
    is_usable = model.machines["open"] | (state.held > 0)
    if not np.isfinite(size[is_usable]).all():
        return 0.0, 1.0
    amount, size = np.where(state.homes >= 0, amount, 0.0), np.where(is_usable, size, 0.0)
    best = forced_volume(guard.spreads, amount, size)
    for label in range(BY_MACHINE + 1, len(guard.spreads.domain)) if keep_running else ():
        domain, m = guard.spreads.domain[label], len(model.machines)
        held = _confined_to(model, guard, label, np.unique(domain[model.machines["open"]]))
        room = sum_by(domain, size, m)
        height = np.divide(sum_by(held, amount, m), room, out=np.zeros(m), where=room > 0)
        if height.any():
            best = max(best, (float(height.max()) * (1 - DRIFT), float(room[height.argmax()])))
    return best
