"""The broken rules and waiting jobs that moves to come will see to. No other job is looked at."""

import numpy as np

from .._live.state import LiveState
from .._model.arrays import Array, Model
from .._model.capacity import overdrawn
from .._model.choices import is_misplaced
from .._model.jit import helper, kernel
from .._model.names import Names
from .._model.rules import Guard
from .._model.spread import overcrowded
from .._model.types import Rule, Unmet
from .._run.unmet import MOST_LISTED
from .agenda import Agenda, Goal

_FAULTS = (
    (Rule.PLACEMENT, ""),
    (Rule.DRAIN, "which is draining"),
    (Rule.SELECTOR, "which does not match its selector"),
    (Rule.CAPACITY, "which is over a capacity"),
    (Rule.SPREAD, "where its group is over a limit"),
)
_PLACEMENT, _DRAIN, _SELECTOR, _CAPACITY, _SPREAD = range(len(_FAULTS))
_NO_FAULT = -1


@helper
def _fault(model: Model, guard: Guard, j: int) -> int:
    i = model.jobs[j].home
    if i < 0:
        return _PLACEMENT
    if is_misplaced(model, j, i):
        return _DRAIN if model.machines[i].draining else _SELECTOR
    if guard.active and overdrawn(guard.capacities, guard.used, j, i):
        return _CAPACITY
    if guard.active and overcrowded(guard.spreads, guard.table, j, i):
        return _SPREAD
    return _NO_FAULT


@kernel
def _first_faults(model: Model, guard: Guard, jobs: Array) -> Array:
    """Rows of a position among the jobs, and what is wrong there."""
    found, count = np.empty((MOST_LISTED, 2), np.int64), 0
    for k, j in enumerate(jobs):
        if count == MOST_LISTED:
            break
        found[count, 0], found[count, 1] = k, _fault(model, guard, j)
        count += found[count, 1] != _NO_FAULT
    return found[:count]


def unmet_on_the_way(state: LiveState, agenda: Agenda, goal: Goal, names: Names) -> list[Unmet]:
    """Those that the plan cannot help come first."""
    lasting, left = list(goal.certificate.unmet), agenda.left
    jobs, targets = agenda.queue.moves.job[left], agenda.queue.moves.target[left]
    found: dict[tuple[int, int], Unmet] = {}
    rules_left = state.rules.broken - goal.backlog.broken
    for k, fault in _first_faults(state.model, state.rules.guard, jobs).tolist():
        j, (rule, words) = int(jobs[k]), _FAULTS[fault]
        i, to = int(state.homes[j]), names.machine(targets[k])
        if fault == _PLACEMENT:
            found[fault, j] = Unmet(
                rule, j, None, f"The move of {names.job(j)} to {to} is to come."
            )
            continue
        key = fault, i if fault == _CAPACITY else j
        if rules_left > 0 and key not in found:
            said = f"The move of {names.job(j)} off {names.machine(i)}, {words}, is to come."
            found[key] = Unmet(rule, None if fault == _CAPACITY else j, i, said)
            rules_left -= 1
    return [*lasting, *found.values()][:MOST_LISTED]
