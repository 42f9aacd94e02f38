"""A bound from the work that cannot leave its domain, where no job may stop.

It is the live schedule's form of what `_model/full_spreads.py` gives a full solve.
"""

import numpy as np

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
            if spread >= 0 and rule.label[spread] == label and job.home >= 0 and not job.listed:
                k = 0
                while k < len(open_domains) and (
                    count_of(rule, guard.table, spread * DOMAINS + open_domains[k])
                    >= rule.limit[spread]
                ):
                    k += 1
                if k == len(open_domains):
                    found[j] = rule.domain[label, job.home]
    return found


def confined_load(state: LiveState) -> tuple[float, float]:
    """The most work that a domain must keep, over its speed; and that speed.

    This looks at every job. No rule may be broken.
    """
    model, guard, best = state.model, state.rules.guard, (0.0, 1.0)
    for label in range(BY_MACHINE + 1, len(guard.spreads.domain)):
        domain, m = guard.spreads.domain[label], len(model.machines)
        held = _confined_to(model, guard, label, np.unique(domain[model.machines["open"]]))
        work = sum_by(held, model.jobs["work"].copy(), m)
        speed = sum_by(domain, model.machines["speed"] * state.present, m)
        load = np.divide(work, speed, out=np.zeros(m), where=speed > 0)
        if load.any():
            best = max(best, (float(load.max()) * (1 - DRIFT), float(speed[load.argmax()])))
    return best
