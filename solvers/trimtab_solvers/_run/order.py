"""The order of an answer's moves: waves in which no rule is broken while jobs are copied."""

import itertools
from collections import defaultdict
from typing import Any, NamedTuple

import numpy as np

from .._model.arrays import NOWHERE, Array, Model, homes
from .._model.lists import NO_LISTS, rows_by_key
from .._model.rules import NO_RULES, Guard, Rules, guard_of, on_the_way
from .._model.spread import BY_MACHINE
from .._search import waves
from .._search.starting import BEGUN, Limits, Transfers, limits_of, queue_of, shift, startable
from .._search.waves import Moves, Pace, ends_of, keeps_the_rules, order_exactly, sort_into_waves
from .ranks import depths, waves_by_depth

# Of a larger set of like jobs, only these are matched with each other.
_MOST_ALIKE = 16


class WavePace(NamedTuple):
    """The most moves in a wave, into or out of a machine and of a group's running jobs; or 0."""

    per_machine: int = 0
    per_group: int = 0
    # A row of each job's groups, if those are limited.
    groups: Array | None = None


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


def _rounds(guard: Guard, moves: Transfers, wave: Array, limits: Limits) -> Array:
    """Each move's round, if all that may start do so together. The guard is told of them all."""
    queue, status = queue_of(guard, moves, wave), np.zeros(len(wave), np.int8)
    rounds, none_busy = np.full(len(wave), -1), moves.part(np.zeros(0, int))
    for number in itertools.count():
        if status.all():
            break
        begun = startable(guard, queue, status, none_busy, limits)
        if not len(begun):  # The first move that is left lacks only a rounding error of room.
            begun = np.flatnonzero(status != BEGUN)[:1]
        shift(guard, moves.job[begun], moves.source[begun], moves.target[begun])
        status[begun], rounds[begun] = BEGUN, number
    return rounds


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

    def by_ranks(self, assignment: Array) -> Moves | None:
        job, origin = self._moving(assignment), self._origin
        moves = _unsorted(job, origin[job], origin[job], assignment[job])
        depth = depths(self._rules.capacities, origin, assignment)
        moves.wave[:] = waves_by_depth(depth, moves.source, moves.target)
        by_wave = np.argsort(moves.wave, kind="stable")
        return moves if keeps_the_rules(self._guard(len(job)), moves, by_wave) else None

    def _without_stops(self, assignment: Array) -> Moves | None:
        def favouring(kind: int) -> Moves | None:
            return self._sorted(assignment, self._origin, Pace(0, kind, False))

        return (
            favouring(waves.RUNNING)
            or favouring(waves.ANY)
            or self.by_ranks(assignment)
            or favouring(waves.USEFUL)
            or self._one_by_one(assignment)
        )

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

    def in_turns(self, assignment: Array, givers: Array, pace: WavePace) -> Moves:
        """As `in_waves`, with a limit on each group too. Moves between stops are sorted anew."""
        assert pace.groups is not None
        moves = self.in_waves(assignment, givers, 0)
        guard, origin = self._guard(len(moves.job)), self._origin[moves.job].astype(np.int64)
        limits = limits_of(self._machines, pace.per_machine, pace.per_group)
        transfers = Transfers(*moves[:4], pace.groups[moves.job])
        by_wave, (wave, stop) = np.argsort(moves.wave, kind="stable"), np.full((2, len(origin)), -1)
        firsts = np.union1d(0, moves.stop[moves.stop >= 0])
        parts = np.split(by_wave, moves.wave[by_wave].searchsorted(firsts[1:]))
        for first, own in zip(firsts, parts, strict=True):
            stopping, done = np.flatnonzero(moves.stop == first), wave.max() + 1
            shift(guard, moves.job[stopping], origin[stopping], np.full(len(stopping), NOWHERE))
            stop[stopping] = done
            wave[own] = done + _rounds(guard, transfers.part(own), moves.wave[own], limits)
        return moves._replace(wave=wave, stop=stop)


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
    model: Model, rules: Rules, assignment: Array, forced_off: Array, pace: WavePace
) -> tuple[Array, Array]:
    """Each job's wave, and the wave in which it must stop; -1 where there is none."""
    home, (wave, stop) = homes(model), np.full((2, len(assignment)), -1, np.int32)
    # A job that gives way is stopped before any other moves.
    giving_way = (home >= 0) & (assignment < 0)
    wave[giving_way], stop[giving_way], home[giving_way] = 0, 0, NOWHERE
    moving = (assignment != home) & (assignment >= 0)
    by_group = pace.groups is not None and bool(pace.groups[moving].any())
    may_clash = (rules.active or by_group) and (home[moving] >= 0).any()
    if not moving.any() or not (pace.per_machine or may_clash):
        wave[moving] = 0
        return wave, stop
    givers = np.where(home >= 0, home, forced_off)
    ordering = Ordering(model, rules, home)
    if by_group:
        moves = ordering.in_turns(assignment, givers, pace)
    else:
        moves = ordering.in_waves(assignment, givers, int(pace.per_machine))
    wave[moves.job], stop[moves.job] = moves.wave, moves.stop
    return wave, stop
