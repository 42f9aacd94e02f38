"""The order of an answer's moves: waves in which no rule is broken while jobs are copied."""

import itertools
from collections import defaultdict
from typing import Any

import numpy as np

from .._model.arrays import Array, Model, homes
from .._model.rules import Rules, allowing, guard_of
from .._model.spread import BY_MACHINE
from .._search.waves import Moves, ends_of, order_exactly, sort_into_waves

# Every order of this many moves is tried before a job is stopped.
_MOST_TRIED = 18
# Of a larger set of like jobs, only these are matched with each other.
_MOST_ALIKE = 16


def _stops(moves: Moves) -> int:
    return int(np.count_nonzero(moves.stop >= 0))


def _sorted(model: Model, rules: Rules, assignment: Array, most: int) -> Moves:
    home = homes(model)
    job = np.flatnonzero((assignment != home) & (assignment >= 0))

    def unsorted() -> Moves:
        source, target = home[job].astype(np.int64), assignment[job].astype(np.int64)
        return Moves(job, source, target, *np.full((2, len(job)), -1))

    if not len(job) or not (most or (rules.active and (home[job] >= 0).any())):
        return unsorted()._replace(wave=np.zeros(len(job), np.int64))
    rules, cost, tries = allowing(rules, home), np.array(model.jobs["cost"]), []
    for careful in (False, True):
        moves, guard = unsorted(), guard_of(rules, home, len(job))
        sort_into_waves(
            guard, moves, ends_of(moves, len(model.machines)), cost, most or len(job), careful
        )
        if not _stops(moves):
            return moves
        tries.append(moves)
    if len(job) <= _MOST_TRIED and order_exactly(guard_of(rules, home), moves := unsorted()):
        return moves
    return min(tries, key=_stops)


def untangled(model: Model, rules: Rules, assignment: Array) -> Array:
    """Like jobs that would trade domains trade their targets instead, so that neither must stop."""
    if len(rules.spreads.domain) < 2 or not rules.spreads.member.size:
        return assignment
    home, domains = homes(model), rules.spreads.domain[BY_MACHINE + 1 :].T
    moving = np.flatnonzero((assignment != home) & (assignment >= 0) & (home >= 0))
    moving = moving[(domains[home[moving]] != domains[assignment[moving]]).any(1)]
    kinds: dict[Any, list[int]] = defaultdict(list)
    for j in moving[model.jobs["listed"][moving] == 0].tolist():
        if (member := rules.spreads.member[j]).max() >= 0:
            job, demand = model.jobs[j], rules.capacities.demand[j]
            kinds[job["work"], job["selector"], member.tobytes(), demand.tobytes()].append(j)
    assignment = assignment.copy()
    for jobs in kinds.values():
        for j, k in itertools.permutations(jobs[:_MOST_ALIKE], 2):
            stays, joins = (domains[home[j]] == domains[assignment[[j, k]]]).all(1)
            if joins and not stays and assignment[k] != home[j] and assignment[j] != home[k]:
                assignment[[j, k]] = assignment[[k, j]]
    return assignment


def order(model: Model, rules: Rules, assignment: Array, most: int) -> tuple[Array, Array]:
    """Each job's wave, and the wave in which it must stop; -1 where there is none.

    `most` is the most moves into or out of a machine in one wave, or 0.
    """
    moves = _sorted(model, rules, assignment, int(most))
    waves, stops = np.full((2, len(assignment)), -1, np.int32)
    waves[moves.job], stops[moves.job] = moves.wave, moves.stop
    return waves, stops
