"""The solver used when no algorithm is named. `docs/algorithms.md` has its table of steps.

`begin` takes each step once, with a small effort. `finish` goes round them with a growing one.
"""

import itertools
from functools import partial

from .._model.arrays import Array
from .._model.numerics import FIT
from .._run import effort
from .._run.effort import Round
from .._run.parallel import side_by_side
from .._run.run import Run
from .._steps import peak_rounds
from .._steps.budget import spend_budget
from .._steps.cheapen import branch_on_cost, pack_for_cost, programme, quick_walk, settled, walk
from .._steps.cost_limit import avoid_ruin, forgo_the_last_percent, is_ruinous, take_back
from .._steps.first_bounds import learn_unit
from .._steps.level import level
from .._steps.linear import least_cost
from .._steps.peak_bounds import tighten_each_height
from .._steps.polish import offer_polished
from .._steps.pools import Pools
from .._steps.repair import repair, repair_greedily
from .._steps.stops import avoid_stops
from .._steps.tighten import shorten, tighten_briefly, tighten_round, walk_length

# If the cap stays out of reach, this share of the time is kept for taking moves back.
_RESERVE, _RESERVE_WITH_PEAKS = 0.2, 0.3
# With peaks, a certified plan of this many times the bound at the caps is worth one long walk.
_FAR_FROM_LEAST = 1.03
# While the bounds on the makespan are loose, which rounds in turn go to tightening them.
_TIGHTENS_WHEN_LOOSE = (True, True, False)
# With more jobs to a machine than this, the few longest are worth a programme of their own.
_HEAVY_TAIL = 20
# An answer from scratch is polished up to this many jobs.
_POLISHABLE = 1000


def _close(run: Run) -> float:
    """How near the bounds should be before it pays to work on the cost."""
    return 1 + run.options.epsilon / (8 if run.movable.any() else 1)


def _done(run: Run) -> bool:
    """Certified, or no better bound could bring the cap within the budget."""
    is_close = run.caps_are_in_reach if run.has_peaks else run.within(_close(run))
    return run.certified or (run.over_budget and is_close)


def _cheapest_start(run: Run) -> Array:
    return (run.progress.cheapest_within(run.aim) or run.progress.lowest).assignment


def _new_start(run: Run) -> Array:
    """Under rules a repair is hard to come by, so the best one is carried on."""
    if run.rules.active and (plan := run.progress.cheapest_within(run.aim)):
        run.bound_cost_by_eviction(run.aim)
        if not is_ruinous(run, plan):
            return plan.assignment
    return repair_greedily(run, run.aim)


def _repair_again(run: Run, steps: int | None, seed: int) -> None:
    """At the cap as it now stands, with a cost bound at the best makespan in hand."""
    run.bound_cost_at()
    start = _new_start(run)
    if not run.over_budget:
        moves = int((start != run.home).sum())
        if moves < effort.FEW_MOVES:
            branch_on_cost(run, run.aim, effort.LOOK)
        quick_walk(run, run.aim, start, steps or effort.search_steps(moves), seed)
        if is_ruinous(run, run.answer):
            take_back(run, run.answer)


def _exact(run: Run) -> None:
    if not run.over_budget:
        pack_for_cost(run, run.aim, effort.BRIEF_PACKING)
        if not run.certified and run.upper <= run.cap:
            branch_on_cost(run, run.limit_at(run.upper), effort.LOOK, run.answer.cost)


def _look_again(run: Run) -> None:
    """A certificate holds the cost against reaching OPT, and the cap may be had for less still."""
    moves, most = run.answer.moves, effort.SOME_MOVES if run.rules.active else effort.FEW_MOVES
    if run.certified and not run.least and moves < most:
        if moves < effort.FEW_MOVES:
            branch_on_cost(run, run.cap, effort.LONG_LOOK)
        walk(run, run.cap, run.answer.assignment, effort.SECOND_WALK, 999)


def _close_in_briefly(run: Run) -> None:
    pools = Pools(run)
    pools.tighten(_close(run), partial(tighten_briefly, ratio=_close(run)))
    if run.movable.any():
        pools.cheapen(partial(_repair_again, steps=None, seed=1))
        pools.cheapen(_exact)
        pools.cheapen(_look_again)


def begin(run: Run, bound_first: bool) -> bool:
    """The quick steps, after `place`. Returns whether they settle the matter.

    With `bound_first`, no job moves for a cap before a search has tried to raise it.
    """
    learn_unit(run)
    if bound_first and run.has_peaks:
        tighten_each_height(run)
    if (run.movable.any() or run.has_peaks) and not run.certified:
        repair(run)
    may_rise = run.answer.moves and (bound_first or run.has_peaks)
    if run.certified and run.least and not may_rise:
        return True
    if not run.has_peaks:
        _close_in_briefly(run)
        return _done(run)
    if peak_rounds.close_in_briefly(run):
        return True
    # A certificate holds the cost against a witness, and the caps may be had for less still.
    return _done(run) and run.answer.cost <= _FAR_FROM_LEAST * run.eviction_bound(run.aims)


def _search(run: Run, at: Round, seed: int) -> None:
    steps = walk_length(run, at)
    start = _cheapest_start(run) if seed % 2 else _new_start(run)
    walk(run, run.aim, start, steps, seed)
    if not _done(run):
        branch_on_cost(run, run.cap, steps // 20)
    if not _done(run):
        shorten(run, run.limit_at(run.lower), steps // 3, seed)
        run.bound_cost_at()


def _prove(run: Run, at: Round) -> None:
    n, m = len(run.model.jobs), len(run.model.machines)
    if at.packs and pack_for_cost(run, run.cap, at.packing):
        if not run.certified and run.limit_at(run.upper) < run.cap:
            pack_for_cost(run, run.limit_at(run.upper), at.packing // 2)
        return
    if at.opens_a_method and n <= effort.MOST_LP_JOBS and run.few_rules_bind:
        least_cost(run, run.limit_at(run.upper))
    if at.opens_a_method and not run.certified and run.all_plain and n > _HEAVY_TAIL * m:
        programme(run, run.cap, Round(0).programme_nodes // 2, largest=2 * m + 4)
    if not run.certified and not programme(run, run.cap, at.programme_nodes):
        _search(run, at, 1001 + at.number)


def _cheapen_round(run: Run, at: Round, seed: int) -> None:
    spare_seeds = itertools.count(2000 + 100 * at.number)
    if not _done(run):
        side_by_side(
            run,
            lambda own: _search(own, at, seed),
            lambda own: _prove(own, at),
            lambda own: _search(own, at, next(spare_seeds)),
            _done,
        )


def _rounds(run: Run, pools: Pools) -> None:
    tightenings, cheapenings = map(Round, itertools.count()), map(Round, itertools.count())
    for turn, if_loose in enumerate(itertools.cycle(_TIGHTENS_WHEN_LOOSE)):
        if _done(run) or run.clock.expired:
            return
        loose = not run.within(1 + run.options.epsilon / 3)
        if run.upper > run.cap or run.over_budget or (loose and if_loose):
            ratio = _close(run)
            pools.tighten(ratio, partial(tighten_round, ratio=ratio, at=next(tightenings)))
            if run.movable.any():
                pools.cheapen(partial(_repair_again, steps=2 * effort.SHORT_WALK, seed=turn))
        else:
            pools.cheapen(partial(_cheapen_round, at=next(cheapenings), seed=2 + turn))


def _rounds_on_peaks(run: Run) -> bool:
    with run.clock.share(1 - _RESERVE_WITH_PEAKS) as early:
        for at in map(Round, itertools.count()):
            if (at.number and _done(run)) or run.clock.expired:
                break
            if peak_rounds.close_in(run, at, early):
                return True
    return _done(run)


def finish(run: Run) -> bool:
    """The slow steps, on two cores. Returns false if time ran out."""
    if run.has_peaks:
        return _rounds_on_peaks(run)
    clock, pools = run.clock, Pools(run)
    if run.movable.any():
        with clock.share(1 - _RESERVE) as run.clock:
            _rounds(run, pools)
        run.clock = clock
        for seed in itertools.count():
            if run.upper <= run.cap or clock.expired or settled(run, run.aim):
                break
            walk(run, run.aim, _cheapest_start(run), walk_length(run, Round(1)), seed)
    _rounds(run, pools)
    pools.cheapen(_look_again)
    return _done(run)


def conclude(run: Run) -> None:
    """Settle on the fewest moves, and among those the lowest makespan."""
    run.progress.concluded = True
    avoid_ruin(run)
    forgo_the_last_percent(run)
    plan, wanted = run.answer, run.progress.cheapest_within(run.aims)
    is_too_dear = wanted is not None and wanted.cost > run.budget * FIT and not run.is_at_rest
    if is_too_dear and run.options.migration_budget is not None:
        run.adopt(spend_budget(run))
    elif not (run.progress.chosen or run.has_peaks) and (
        run.movable.any() or len(run.home) <= _POLISHABLE
    ):
        offer_polished(run, plan, max(run.aim, plan.makespan))
    blocked = run.over_budget or is_too_dear
    run.progress.out_of_budget = blocked and not run.answer.is_within(run.limits)
    if run.options.level:
        level(run)
    avoid_stops(run)
