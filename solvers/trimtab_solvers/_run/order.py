"""The order of an answer's moves: waves in which no rule is broken while jobs are copied."""

import itertools
from collections import defaultdict
from typing import Any

import numpy as np

from .._model.arrays import Array, Model, homes
from .._model.lists import NO_LISTS, rows_by_key
from .._model.rules import NO_RULES, Guard, Rules, guard_of, on_the_way
from .._model.spread import BY_MACHINE
from .._search import waves
from .._search.waves import Moves, Pace, ends_of, order_exactly, sort_into_waves

# Of a larger set of like jobs, only these are matched with each other.
_MOST_ALIKE = 16


def _unsorted(job: Array, source: Array, giver: Array, target: Array) -> Moves:
    source, giver, target = (each.astype(np.int64) for each in (source, giver, target))
    return Moves(job, source, giver, target, *np.full((2, len(job)), -1))


def _paced(moves: Moves, machines: int, most: int) -> Moves:
    """Split each wave so that no machine has over `most` moves. A part needs no more room."""
    result, no_guard, first = moves.wave.copy(), guard_of(NO_RULES, moves.job), 0
    for wave in range(moves.wave.max() + 1):
        own = np.flatnonzero(moves.wave == wave)
        part = _unsorted(*(column[own] for column in moves[:4]))
        pace = Pace(most, waves.ANY, False)
        sort_into_waves(no_guard, part, ends_of(part, machines), NO_LISTS, np.zeros(0), pace)
        result[own] = first + part.wave
        first += part.wave.max() + 1
    return moves._replace(wave=result)


class Ordering:
    """Orders the moves from where the jobs run now to any assignment."""

    def __init__(self, model: Model, rules: Rules, origin: Array) -> None:
        self._rules, self._origin = on_the_way(rules, origin), origin
        self._cost, self._machines = np.array(model.jobs["cost"]), len(model.machines)

    def _moving(self, assignment: Array) -> Array:
        return np.flatnonzero((assignment != self._origin) & (assignment >= 0))

    def _guard(self, moves: int) -> Guard:
        return guard_of(self._rules, self._origin, spare=moves)

    def _sorted(self, assignment: Array, givers: Array, pace: Pace) -> Moves | None:
        job, spreads = self._moving(assignment), self._rules.spreads
        moves = _unsorted(job, self._origin[job], givers[job], assignment[job])
        in_spread = NO_LISTS
        if pace.may_stop and self._rules.active:
            in_spread = rows_by_key(spreads.member[job], len(spreads.limit))
        guard, ends = self._guard(len(job)), ends_of(moves, self._machines)
        pace = pace._replace(most=pace.most or len(job))
        return moves if sort_into_waves(guard, moves, ends, in_spread, self._cost, pace) else None

    def _one_by_one(self, assignment: Array) -> Moves | None:
        """By trying every order of a few moves. The jobs that are not running come last."""
        job, origin = self._moving(assignment), self._origin
        running = job[origin[job] >= 0]
        if len(running) > waves.MOST_TRIED:
            return None
        outcome, _ = order_exactly(self._guard(0), running, origin, assignment.astype(np.int32))
        if outcome != waves.ORDERED:
            return None
        moves = _unsorted(job, origin[job], origin[job], assignment[job])
        moves.wave[:] = len(running)
        moves.wave[np.searchsorted(job, running)] = np.arange(len(running))
        return moves

    def _without_stops(self, assignment: Array) -> Moves | None:
        for favoured in (waves.RUNNING, waves.ANY, waves.USEFUL):
            if moves := self._sorted(assignment, self._origin, Pace(0, favoured, False)):
                return moves
        return self._one_by_one(assignment)

    def stops_none(self, assignment: Array) -> bool:
        """Whether `in_waves` will find an order that stops no job."""
        running = self._origin[self._moving(assignment)] >= 0
        return not (self._rules.active and running.any()) or bool(self._without_stops(assignment))

    def in_waves(self, assignment: Array, givers: Array, most: int) -> Moves:
        """`most` is the most moves into or out of a machine in one wave, or 0."""
        for favoured in (waves.ANY, waves.USEFUL):
            if moves := self._sorted(assignment, givers, Pace(most, favoured, False)):
                return moves
        if moves := self._without_stops(assignment):
            moves = moves._replace(giver=givers[moves.job])
            return _paced(moves, self._machines, most) if most else moves
        tries = (
            self._sorted(assignment, givers, Pace(most, favoured, True))
            for favoured in (waves.ANY, waves.USEFUL)
        )
        return min(filter(None, tries), key=lambda moves: np.count_nonzero(moves.stop >= 0))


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


def order(
    model: Model, rules: Rules, assignment: Array, forced_off: Array, most: int
) -> tuple[Array, Array]:
    """Each job's wave, and the wave in which it must stop; -1 where there is none."""
    home, (wave, stop) = homes(model), np.full((2, len(assignment)), -1, np.int32)
    moving = (assignment != home) & (assignment >= 0)
    if not moving.any() or not (most or (rules.active and (home[moving] >= 0).any())):
        wave[moving] = 0
        return wave, stop
    givers = np.where(home >= 0, home, forced_off)
    moves = Ordering(model, rules, home).in_waves(assignment, givers, int(most))
    wave[moves.job], stop[moves.job] = moves.wave, moves.stop
    return wave, stop
