"""Whether a quick plan leaves a job waiting that could have a lower one's place."""

import numpy as np

from .._model.arrays import NOWHERE
from .._model.types import Options
from .._search.giving_way import Places, place_over, scratch_for
from .decision import Decision
from .pending import PendingDelta
from .trial import Trial


def passes_over_a_job(pending: PendingDelta, decision: Decision, options: Options) -> bool:
    """A job that was already waiting is tried only on the machines whose jobs have changed."""
    state = pending.state
    if not (state.has_priorities and state.rules.guard.active):
        return False
    waiting = np.setdiff1d(np.union1d(pending.waiting, pending.homeless), decision.slots)
    priority, placed = state.model.jobs["priority"], decision.slots[state.homes[decision.slots] < 0]
    yielding = priority[placed] if options.keep_running else priority[state.homes >= 0]
    lowest = np.append(yielding, priority[placed]).min(initial=np.iinfo(np.int32).max)
    if not len(waiting := waiting[priority[waiting] > lowest]):
        return False
    touched = np.concatenate(
        (pending.homes_changed(), decision.targets, state.homes[decision.slots])
    )
    touched, every = (
        np.unique(touched[touched >= 0]).astype(np.int64),
        np.flatnonzero(state.present),
    )
    is_new = np.isin(waiting, pending.changed) | pending.changes_machines | pending.is_empty
    with Trial(state) as trial:
        trial.move(decision.slots, decision.targets)
        # Those that this plan places were not running, so they give way in any case.
        state.homes[placed] = NOWHERE
        try:
            places = Places(
                state.model, state.rules.guard, state.totals.lists, not options.keep_running
            )
            scratch = scratch_for(state.model)
            return any(
                place_over(places, j, every if new else touched, scratch)[0] != NOWHERE
                for j, new in zip(waiting.tolist(), is_new.tolist(), strict=True)
            )
        finally:
            state.homes[placed] = state.totals.lists.machine_of[placed]
