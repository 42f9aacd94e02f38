"""The quick strategy of a packed schedule: a job goes to the fullest machine that has room."""

import numpy as np

from .._model.arrays import NOWHERE, Array, Model
from .._model.capacity import SUM
from .._model.choices import option, option_count
from .._model.jit import kernel
from .._model.rules import Guard, may_go
from .attempt import FEW, Attempt, Proposal
from .backlog import NONE
from .state import LiveState
from .trial import Trial


@kernel
def _tightest(model: Model, guard: Guard, held: Array, prices: Array, j: int) -> int:
    """Of the machines in use that take job j; failing that, the cheapest of the others."""
    (demand, room), source = guard.capacities, model.jobs[j].home
    best, least = NOWHERE, (2, np.inf, np.inf)
    for k in range(option_count(model, j)):
        i, time = option(model, j, k)
        if i < 0 or i == source or time == np.inf or not may_go(guard, j, source, i):
            continue
        left = 0.0
        for r in range(demand.shape[1]):
            if 0 < room[i, r] < np.inf:
                left += (1 - (guard.used[SUM, i, r] + demand[j, r]) / room[i, r]) ** 2
        rank = (0, 0.0, left) if held[i] else (1, prices[i], -left)
        if rank < least:
            best, least = i, rank
    return best


def _machine_for(state: LiveState, j: int) -> int:
    return int(_tightest(state.model, state.rules.guard, state.held, state.prices, j))


def _bulk(state: LiveState, jobs: Array) -> Array:
    demand = state.rules.guard.capacities.demand
    if not demand.size:
        return np.zeros(len(jobs))
    return (demand[jobs] / np.maximum(demand[jobs].sum(0), np.finfo(float).tiny)).sum(1)


def _place(trial: Trial, jobs: Array) -> bool:
    """The highest first, and then the bulkiest. Returns whether all found a machine."""
    state = trial.state
    for j in jobs[
        np.lexsort((-_bulk(state, jobs), -state.model.jobs["priority"][jobs].astype(float)))
    ].tolist():
        if (i := _machine_for(state, j)) != NOWHERE:
            trial.move_one(j, i)
    return bool((state.homes[jobs] != NOWHERE).all())


def _excess(state: LiveState, machines: Array | int) -> Array:
    guard = state.rules.guard
    return np.asarray(guard.used[SUM, machines] - guard.capacities.room[machines])


def _relieve(trial: Trial, i: int) -> bool:
    """Move jobs off an overfull machine: at best one cheap job, to a machine that is in use."""
    state = trial.state
    while ((excess := _excess(state, i)) > 0).any():
        jobs, over = state.jobs_on(np.array([i])), excess > 0
        relief = (state.rules.guard.capacities.demand[jobs][:, over] / excess[over]).clip(0, 1)
        helps = (relief.sum(1) > 0) & ~state.model.jobs["pinned"][jobs]
        jobs, relief = jobs[helps], relief[helps].mean(1)
        jobs = jobs[np.lexsort((_bulk(state, jobs), state.model.jobs["cost"][jobs], -relief))]
        move = None
        for j in jobs.tolist():
            target = _machine_for(state, j)
            if target != NOWHERE and (move is None or state.held[target]):
                move = j, target
                if state.held[target]:
                    break
        if move is None:
            return False
        trial.move_one(*move)
    return True


def _empty_again(trial: Trial, jobs: Array) -> None:
    """Where these jobs are all that keeps a machine in use, as after moves that failed."""
    state = trial.state
    homes = state.homes[jobs]
    for i in np.unique(homes).tolist():
        own, steps = jobs[homes == i], trial.steps
        for j in own.tolist() if len(own) == state.held[i] else ():
            if (target := _machine_for(state, j)) == NOWHERE or not state.held[target]:
                trial.go_back(steps)
                break
            trial.move_one(j, target)


def _overfull(attempt: Attempt) -> Array:
    state = attempt.state
    if not (attempt.has_a_rule_got_worse and state.rules.guard.capacities.demand.size):
        return NONE
    homes = np.unique(state.homes[attempt.pending.changed])
    homes = homes[homes >= 0].astype(np.int64)
    return homes[(_excess(state, homes) > 0).any(1)]


def _proposal(trial: Trial, steps: tuple[str, ...], least_cost: float = 0.0) -> Proposal:
    slots, targets = trial.moves()[:2] if trial.steps else (NONE, NONE)
    return Proposal(slots, targets, steps, least_cost, may_stop_a_job=False)


def fit_tightly(attempt: Attempt, tries_again: bool = True) -> Proposal | None:
    """Place the homeless jobs, and relieve the machines whose jobs have outgrown them."""
    state, pending, overfull = attempt.state, attempt.pending, _overfull(attempt)
    if len(overfull) > FEW or attempt.has_too_many_jobs(overfull):
        return None
    costs = state.model.jobs["cost"]
    least = sum(costs[state.jobs_on(np.array([i]))].min(initial=np.inf) for i in overfull)
    with Trial(state) as trial:
        if tries_again:
            _empty_again(trial, pending.sent_back())
        is_done = all(_relieve(trial, i) for i in overfull.tolist())
        if not (is_done and _place(trial, pending.homeless)):
            return None
        if attempt.has_a_rule_got_worse and state.rules.broken > pending.backlog.broken:
            return None
        return _proposal(trial, ("place", "mend") if len(overfull) else ("place",), float(least))


def place_tightly(attempt: Attempt) -> Proposal:
    """Place the homeless jobs that have room, and move no other."""
    with Trial(attempt.state) as trial:
        _place(trial, attempt.pending.homeless)
        return _proposal(trial, ("place",))._replace(is_blocked=attempt.state.rules.broken > 0)
