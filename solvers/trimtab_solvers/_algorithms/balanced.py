"""The automatic solver's course where resources are balanced too.

It has the same steps, but a plan must be within several caps, and they may be at odds.
"""

import itertools
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from .._model.arrays import Array
from .._model.numerics import FIT
from .._run import effort
from .._run.balancing import Balancing
from .._run.effort import Round
from .._run.run import Run
from .._search.squeeze import gentle
from .._steps.balance import (
    cheapen_peaks,
    cheapening,
    lower_peaks,
    offer_with_fewer_moves,
    place_new_jobs,
    repair_peaks,
    spend_on_peaks,
    walked,
)
from .._steps.balance_exactly import balance_exactly
from .._steps.balance_last import avoid_stops_within_caps, level_within_caps
from .._steps.first_bounds import learn_unit
from .._steps.peak_bounds import tighten_peaks

# If the caps stay out of reach, this share of the time is kept for taking moves back.
_RESERVE = 0.3
# A certified plan that costs this many times the bound at the caps is worth one long walk.
_FAR_FROM_LEAST = 1.03


def _steps_for(balancing: Balancing, assignment: Array) -> int:
    return effort.balancing_steps(int((assignment != balancing.run.home).sum()))


def _is_done(balancing: Balancing) -> bool:
    """Certified; or the caps are in reach, but not within the budget."""
    if balancing.certified:
        return True
    run = balancing.run
    is_budgeted = run.budget < np.inf and balancing.caps_are_in_reach
    return is_budgeted and balancing.eviction_bound(balancing.aim) > run.budget * FIT


def _could_be_cheaper(balancing: Balancing) -> bool:
    """A certificate holds the cost against a witness, and the caps may be had for less still."""
    return balancing.best.plan.cost > _FAR_FROM_LEAST * balancing.eviction_bound(balancing.aim)


def repair(balancing: Balancing) -> None:
    """The steps that a delta on a few machines takes too."""
    run = balancing.run
    balancing.offer(run.progress.first, *run.progress.plans[-1].makers)
    start, limits = place_new_jobs(balancing), balancing.limits_at(balancing.found.tolerated)
    if (known := balancing.cheapest_within(limits)) and not known.plan.cost:
        return
    start = repair_peaks(balancing, start, limits)
    known = balancing.cheapest_within(limits)
    if not known or known.plan.cost > balancing.eviction_bound(limits) * FIT:
        steps = _steps_for(balancing, start) if run.whole else effort.SHORT_WALK // 2
        cheapen_peaks(balancing, start, limits, steps, 0)
    if balancing.caps_are_in_reach:
        balancing.bound_cost_at(balancing.cheapest_within(balancing.aim) or balancing.lowest)


def begin(run: Run, bound_first: bool) -> bool:
    """The quick steps, after `place`. Returns whether they settle the matter."""
    balancing = Balancing(run)
    learn_unit(run)
    if bound_first:
        balancing.offer(run.progress.first, *run.progress.plans[-1].makers)
        tighten_peaks(balancing)
    repair(balancing)
    if balancing.certified and not balancing.best.plan.cost:
        return True
    if balance_exactly(balancing, effort.LOOK):
        return True
    if not balancing.caps_are_in_reach and not (
        run.all_plain and len(run.home) > effort.FEW_TO_A_MACHINE * len(run.model.machines)
    ):
        tighten_peaks(balancing)
    balancing.give_up_caps_of_zero()
    was_in_reach = balancing.caps_are_in_reach
    steps = _steps_for(balancing, balancing.lowest.plan.assignment)
    lower_peaks(balancing, steps, 0)
    if not was_in_reach:
        _cheapen_anew(balancing, steps, 1)
    return _is_done(balancing) and not _could_be_cheaper(balancing)


def _cheapen_anew(balancing: Balancing, steps: int, seed: int) -> None:
    aim = balancing.aim
    start = repair_peaks(balancing, place_new_jobs(balancing), aim)
    cheapen_peaks(balancing, start, aim, steps, seed)


def _cheapen_twice(balancing: Balancing, steps: int, seed: int) -> None:
    """Two walks on two cores: one from the best plan in hand, and one from a greedy one."""
    aim = balancing.aim
    starts = (
        (balancing.cheapest_within(aim) or balancing.lowest).plan.assignment,
        repair_peaks(balancing, place_new_jobs(balancing), aim),
    )
    walks = [cheapening(balancing, aim, steps, seed + k) for k in range(len(starts))]
    pressure = gentle(steps, int((starts[1] != balancing.run.home).sum()))
    with ThreadPoolExecutor(len(starts)) as pool:
        ends = [
            pool.submit(walked, balancing, start, aim, walk, pressure)
            for start, walk in zip(starts, walks, strict=True)
        ]
    for end in ends:
        offer_with_fewer_moves(balancing, end.result(), aim, "repair")


def finish(run: Run) -> bool:
    """The slow steps. Returns false if time ran out."""
    balancing, clock = Balancing(run), run.clock
    with clock.share(1 - _RESERVE) as early:
        for at in map(Round, itertools.count()):
            if (at.number and _is_done(balancing)) or clock.expired:
                break
            if balance_exactly(balancing, at.tree_nodes):
                return True
            moves = int((balancing.lowest.plan.assignment != run.home).sum())
            steps = at.balancing_steps(moves, len(balancing.found.lower), run.options.time_limit)
            if is_in_reach := balancing.caps_are_in_reach:
                _cheapen_twice(balancing, steps, 2 * at.number + 2)
            run.clock = clock if is_in_reach else early
            lower_peaks(balancing, steps // 2, 100 * at.number + 100)
            run.clock = clock
            if not is_in_reach:
                _cheapen_twice(balancing, steps, 2 * at.number + 2)
    return _is_done(balancing)


def conclude(run: Run) -> None:
    balancing = Balancing(run)
    run.progress.chosen, run.progress.concluded = balancing.best.plan, True
    wanted = balancing.cheapest_within(balancing.aim)
    if wanted and wanted.plan.cost > run.budget * FIT and not balancing.is_at_rest:
        spend_on_peaks(balancing, place_new_jobs(balancing))
        run.progress.out_of_budget = True
    if not balancing.caps_are_in_reach:
        balancing.bound_cost_at(balancing.lowest)
    if run.options.level:
        level_within_caps(balancing)
    avoid_stops_within_caps(balancing)
