"""Why each job of a plan moves."""

from enum import IntEnum

import numpy as np

from .._model.arrays import NOWHERE, Array, homes
from .._model.numerics import TOLERANCE
from .._search.mend import in_need
from .decision import Decision
from .state import LiveState


class Reason(IntEnum):
    """The first that applies is the reason."""

    # It had no machine, or could not stay on it.
    PLACEMENT = 0
    # It counted in a rule that was broken, a drain included.
    RULE = 1
    # Its machine was above a cap, in something that the job adds to.
    OVERLOAD = 2
    # Its machine takes in another job of the plan.
    ROOM = 3
    EVENNESS = 4
    # With `pack`, in place of OVERLOAD: its machine is being emptied.
    PACKING = 5


def _overloading(state: LiveState, decision: Decision, jobs: Array, origins: Array) -> Array:
    proof, slack = decision.certificate, 1 + TOLERANCE
    cap = (1 + proof.epsilon) * proof.makespan_lower_bound
    found = (state.loads[origins] > cap * slack) & (state.totals.entries["time"][jobs] > 0)
    if proof.peaks:
        balanced = state.balanced([peak.resource for peak in proof.peaks], jobs)
        caps = np.array([peak.cap for peak in proof.peaks])
        is_above = balanced.base[origins] / balanced.size[origins] > caps * slack
        found |= (is_above & (balanced.demand > 0)).any(1)
    return found


def reasons_for(state: LiveState, decision: Decision) -> list[int]:
    """For each of its moves, which must not be made yet."""
    origins = state.homes[decision.slots]
    if len(origins) < 2 and (origins == NOWHERE).all():
        return [Reason.PLACEMENT] * len(origins)
    reasons, running = np.full(len(origins), int(Reason.PLACEMENT)), origins != NOWHERE
    jobs, origins = decision.slots[running].astype(np.int64), origins[running]
    own = np.where(np.isin(origins, decision.targets), int(Reason.ROOM), int(Reason.EVENNESS))
    if decision.certificate.packing:
        leaving = np.bincount(origins, minlength=len(state.held))
        is_emptied = (leaving == state.held)[origins] & ~np.isin(origins, decision.targets)
        own[is_emptied] = Reason.PACKING
    else:
        own[_overloading(state, decision, jobs, origins)] = Reason.OVERLOAD
    if state.rules.broken:
        breaking = in_need(state.model, state.rules.guard, homes(state.model), jobs)
        own[np.isin(jobs, breaking)] = Reason.RULE
    own[decision.targets[running] == NOWHERE] = Reason.ROOM
    reasons[running] = own
    return reasons.tolist()
