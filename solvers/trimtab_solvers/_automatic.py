"""The solver used when no algorithm is named: place, repair, tighten, prove."""

import itertools
from collections.abc import Iterator

from . import _cheapen, _tighten
from ._clock import Clock
from ._lanes import side_by_side
from ._model import FIT, Array
from ._polish import polish, spend_budget
from ._programmes.relaxation import least_cost
from ._run import Run

# If the cap stays out of reach, this share of the time is kept for taking moves back.
_RESERVE = 0.2


def _close(run: Run) -> float:
    """How near the bounds should be before it pays to work on the cost."""
    return 1 + run.options.epsilon / (8 if run.movable.any() else 1)


def _over_budget(run: Run) -> bool:
    return run.progress.cost_bound(run.cap) > run.budget * FIT


def _unaffordable(run: Run) -> bool:
    """Whether no better bound could bring the cap within the budget, or it is too late to ask."""
    return _over_budget(run) and _tighten.within(run, _close(run))


def _done(run: Run) -> bool:
    return run.certified or _unaffordable(run)


def _start(run: Run) -> Array:
    return (run.progress.cheapest_within(run.aim) or run.progress.shortest).assignment


def repair(run: Run) -> None:
    """Eviction, ejection chains, and a shallow exact search, all at the cap."""
    run.progress.note("repair")
    cap = run.cap
    start = _cheapen.repair_greedily(run, cap)
    if not run.least and not _over_budget(run):
        moved = int((start != run.home).sum())
        _cheapen.walk(run, cap, start, 5000 + 300 * moved, 0)
        if moved < 20:
            _cheapen.search_exactly(run, cap, 2000)


def _look_again(run: Run) -> None:
    """A certificate holds the cost against reaching OPT, and the cap may be had for less still."""
    if run.certified and not run.least and run.answer.moves < 30:
        _cheapen.search_exactly(run, run.cap, 100_000)
        _cheapen.walk(run, run.cap, run.answer.assignment, 150_000, 999)


def begin(run: Run) -> bool:
    """The quick steps. Returns whether they settle the matter."""
    if run.certified:
        return True
    if not run.movable.any():
        _tighten.tighten_briefly(run, _close(run))
        return run.certified
    repair(run)
    if run.least and run.certified:
        return True
    _tighten.tighten_briefly(run, _close(run))
    run.bound_cost_by_eviction(run.limit_at(run.upper))
    start = _cheapen.repair_greedily(run, run.aim)
    if not _over_budget(run):
        moved = int((start != run.home).sum())
        _cheapen.search_exactly(run, run.aim, 10_000 if moved < 30 else 0)
        _cheapen.walk(run, run.aim, start, min(50_000 + 2000 * moved, 150_000 + 100 * moved), 1)
        _cheapen.pack_exactly(run, run.aim, 30_000_000)
        if not run.certified and run.upper <= run.cap:
            _cheapen.search_exactly(run, run.limit_at(run.upper), 10_000, run.answer.cost)
    if run.answer.makespan > run.cap and run.options.migration_budget is not None:
        spend_budget(run)
    _look_again(run)
    return _done(run)


def _search(run: Run, effort: int, seed: int) -> None:
    steps = _tighten.walk_length(run, effort)
    start = _start(run) if seed % 2 else _cheapen.repair_greedily(run, run.aim)
    _cheapen.walk(run, run.aim, start, steps, seed)
    if not _done(run):
        _cheapen.search_exactly(run, run.cap, steps // 20)
    if not _done(run):
        _tighten.shorten(run, run.limit_at(run.lower), steps // 3, seed)
        run.bound_cost_by_eviction(run.limit_at(run.upper))


def _prove(run: Run, effort: int) -> None:
    n, m = len(run.model.jobs), len(run.model.machines)
    if effort < 3 and _cheapen.pack_exactly(run, run.cap, 300_000_000 << 2 * effort):
        if not run.certified and run.limit_at(run.upper) < run.cap:
            _cheapen.pack_exactly(run, run.limit_at(run.upper), 150_000_000 << 2 * effort)
        return
    if effort in (0, 3) and n <= 20_000:
        least_cost(run, run.limit_at(run.upper))
    if not run.certified and effort in (0, 3) and run.all_plain and n > 20 * m:
        _cheapen.programme(run, run.cap, 200, largest=2 * m + 4)
    if not run.certified and not _cheapen.programme(run, run.cap, 500 << 2 * effort):
        _search(run, effort, 1001 + effort)


def _cheapen_round(run: Run, effort: int, seed: int, spare_seeds: Iterator[int]) -> None:
    side_by_side(
        run,
        lambda lane: _search(lane, effort, seed),
        lambda lane: _prove(lane, effort),
        lambda lane: _search(lane, effort, next(spare_seeds)),
        _done,
    )


def _rounds(run: Run) -> None:
    tightening, cheapening, seeds = itertools.count(), itertools.count(), itertools.count(2000)
    for turn in itertools.count():
        if _done(run) or run.clock.expired:
            return
        loose = not _tighten.within(run, 1 + run.options.epsilon / 3) and turn % 3 < 2
        if run.upper > run.cap or _over_budget(run) or loose:
            _tighten.tighten_round(run, _close(run), next(tightening))
            if run.movable.any():
                run.bound_cost_by_eviction(run.limit_at(run.upper))
                _cheapen.walk(run, run.aim, _cheapen.repair_greedily(run, run.aim), 100_000, turn)
                if run.upper <= run.cap and not _done(run):
                    _cheapen.search_exactly(run, run.cap, 20_000)
            continue
        _cheapen_round(run, min(next(cheapening), 10), 2 + turn, seeds)


def finish(run: Run) -> bool:
    """The slow steps, on two cores. Returns false if time ran out."""
    clock = run.clock
    if run.movable.any():
        run.clock = Clock(clock.deadline - _RESERVE * min(clock.remaining, 1e9))
        with run.clock.ticking(), clock.passed_to(run.clock):
            _rounds(run)
        run.clock = clock
        for seed in itertools.count():
            if run.upper <= run.cap or clock.expired or _cheapen.settled(run, run.aim):
                break
            _cheapen.walk(run, run.aim, _start(run), _tighten.walk_length(run, 1), seed)
    _rounds(run)
    _look_again(run)
    return _done(run)


def conclude(run: Run) -> None:
    """Settle on the fewest moves, and among those the lowest makespan."""
    plan = run.answer
    if plan.makespan > run.aim and run.options.migration_budget is not None:
        spend_budget(run)
        plan = run.answer
    elif run.movable.any() or len(run.home) <= 1000:
        run.offer(polish(run, plan.assignment, max(run.aim, plan.makespan)))
    cheapest = run.progress.cheapest_within(run.aim)
    blocked = _over_budget(run) or (cheapest is not None and cheapest.cost > run.budget * FIT)
    run.progress.out_of_budget = run.answer.makespan > run.cap and blocked
