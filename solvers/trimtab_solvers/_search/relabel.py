"""Giving a plan the names of the present state: like jobs and like machines can swap roles."""

import numpy as np

from .._bounds.rules import ranks
from .._model.arrays import Array, Model, homes, misplaced_jobs, stuck_jobs
from .._model.rules import Rules
from .._model.spread import BY_MACHINE


def _kinds(*columns: Array) -> Array:
    """A number for each row, the same for rows that are equal in all these columns."""
    table = np.column_stack(columns).astype(float)
    order, kind = np.lexsort(table.T), np.zeros(len(table), np.int64)
    kind[order[1:]] = np.cumsum((table[order[1:]] != table[order[:-1]]).any(1))
    return kind


def _tied(model: Model, assignment: Array) -> Array:
    """The jobs that are pinned, or in a place that no other job could take."""
    against_selector, _ = misplaced_jobs(model, assignment)
    return stuck_jobs(model) | against_selector | ~model.machines["open"][assignment]


def _machines_matched(model: Model, rules: Rules, assignment: Array) -> Array:
    """Each machine's jobs go, as a set, to the like machine that is home to most of them."""
    machines, home, m = model.machines, homes(model), len(model.machines)
    fixed = ~machines["open"]
    fixed[assignment[_tied(model, assignment)]] = True
    traits = [machines["speed"], machines["base"], np.where(fixed, np.arange(m), -1)]
    if model.sets.size:
        traits.append(model.sets[1:].T)
    if rules.active:
        traits += [rules.capacities.room, rules.spreads.domain[BY_MACHINE + 1 :].T]
    kind = _kinds(*traits)
    own = np.flatnonzero((home >= 0) & (kind[home] == kind[assignment]))
    pairs, pair = np.unique(assignment[own].astype(np.int64) * m + home[own], return_inverse=True)
    saved = np.bincount(pair, model.jobs["cost"][own], len(pairs))
    renamed, taken = np.full(m, -1, np.int32), np.zeros(m, bool)
    for key in pairs[np.argsort(-saved, kind="stable")].tolist():
        old, new = divmod(key, m)
        if renamed[old] < 0 and not taken[new]:
            renamed[old], taken[new] = new, True
    by_kind = np.argsort(kind, kind="stable")
    renamed[by_kind[renamed[by_kind] < 0]] = by_kind[~taken[by_kind]]
    return renamed[assignment]


def _jobs_matched(model: Model, rules: Rules, assignment: Array) -> Array:
    """Like jobs share out their places so that the dearest stay at home."""
    jobs, home, m = model.jobs, homes(model), len(model.machines)
    fixed = _tied(model, assignment)
    traits = [jobs["work"], jobs["selector"], np.where(fixed, np.arange(len(jobs)), -1)]
    if rules.active:
        traits += [rules.capacities.demand, rules.spreads.member]
    kind = _kinds(*traits)
    places, wishes = np.sort(kind * (m + 1) + assignment + 1), kind * (m + 1) + home + 1
    order = np.lexsort((-jobs["cost"], wishes))
    place = np.searchsorted(places, wishes[order]) + ranks(wishes, order)
    stays = place < np.searchsorted(places, wishes[order], "right")
    matched = home.copy()
    matched[order[~stays]] = np.delete(places, place[stays]) % (m + 1) - 1
    return matched


def relabelled(model: Model, rules: Rules, assignment: Array) -> Array:
    """An assignment with the same loads, in which more jobs are likely to be at home."""
    if len(model.pairs):
        return assignment
    assignment = _machines_matched(model, rules, _jobs_matched(model, rules, assignment))
    return _jobs_matched(model, rules, assignment)
