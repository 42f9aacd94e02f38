"""What a change of jobs takes off the bounds that a live schedule carries."""

from typing import NamedTuple

import numpy as np

from .._model.arrays import Array, Model
from .._model.jit import kernel
from .._model.rule_counts import Rows
from .._model.rule_table import RuleTable
from .._model.rules import Guard
from .proven import MAKESPAN, Proven


class Replaced(NamedTuple):
    """The jobs of a change, as they were before it."""

    slots: Array
    records: Array
    rows: Rows
    # At most how far the change lowers OPT without rules, and all the work that the jobs had.
    relief: float
    work: float


@kernel
def _shrinkage(model: Model, guard: Guard, old: Replaced, lost: Array) -> bool:
    """Fill `lost` with what the running jobs lost of each resource, and lastly of their work.

    Returns whether they all kept their machines, choices and spreads. If not, each counts in full.
    """
    demand, member = guard.capacities.demand, guard.spreads.member
    is_resizing = True
    for n, j in enumerate(old.slots):
        was, now = old.records[n], model.jobs[j]
        if was.home >= 0:
            is_resizing &= was.home == now.home and was.selector == now.selector
            is_resizing &= was.pinned == now.pinned and was.listed == 0 and now.listed == 0
            for k in range(member.shape[1]):
                is_resizing &= old.rows.member[n, k] == member[j, k]
    for n, j in enumerate(old.slots):
        if old.records[n].home >= 0:
            for r, amount in enumerate(old.rows.demand[n]):
                lost[r] += max(0.0, amount - demand[j, r]) if is_resizing else amount
            lost[-1] += max(0.0, old.records[n].work - model.jobs[j].work)
    if not is_resizing:
        lost[-1] = old.work
    return is_resizing


def worn_without_rules(proven: Proven, relief: float) -> Proven:
    return Proven({MAKESPAN: proven.on(MAKESPAN).less(relief, 0.0)}) if relief else proven


def worn_under_rules(proven: Proven, model: Model, rules: RuleTable, old: Replaced) -> Proven:
    """No rule may have got worse, nor any limit wider."""
    lost = np.zeros(old.rows.demand.shape[1] + 1)
    is_resizing = _shrinkage(model, rules.guard, old, lost)
    if proven.kept_running and not is_resizing:
        return proven.void()
    *demands, work = lost.tolist()
    # Room that is freed may lower an optimum by far more than the job itself added to it.
    frees_room = not is_resizing or any(demands)
    bounds = {MAKESPAN: proven.on(MAKESPAN).less(np.inf if frees_room else old.relief, work)}
    names = [name for name in proven.bounds if name != MAKESPAN]
    for k, r in rules.columns(names):
        bounds[names[k]] = proven.on(names[k]).less(np.inf if frees_room else 0.0, demands[r])
    return Proven(bounds, proven.kept_running)
