"""Closing in on several heights at once, whose caps may be at odds."""

from concurrent.futures import ThreadPoolExecutor

from .._model.arrays import Array
from .._model.clock import Clock
from .._run import effort
from .._run.effort import Round
from .._run.run import Run
from .._search.squeeze import gentle
from .peak_bounds import tighten_each_height, tighten_within_peaks
from .peak_exact import settle_exactly
from .peak_walks import (
    cheapening,
    give_up_caps_of_zero,
    lower_peaks,
    offer_with_fewer_moves,
    shed_peaks,
    walk_within_peaks,
    walked,
)


def _moves(run: Run, assignment: Array) -> int:
    return int((assignment != run.home).sum())


def close_in_briefly(run: Run) -> bool:
    """Returns whether an exact search settled the matter."""
    if settle_exactly(run, effort.LOOK):
        return True
    has_many = len(run.home) > effort.FEW_TO_A_MACHINE * len(run.model.machines)
    if not (run.all_plain and has_many):
        tighten_each_height(run)
    give_up_caps_of_zero(run)
    was_in_reach = run.caps_are_in_reach
    steps = effort.balancing_steps(_moves(run, run.progress.lowest.assignment))
    lower_peaks(run, steps, 0)
    if not (was_in_reach or run.clock.expired):
        walk_within_peaks(run, aims := run.aims, shed_peaks(run, aims), steps, 1)
    tighten_within_peaks(run, effort.first_steps(len(run.home)), 0)
    return False


def _cheapen_twice(run: Run, steps: int, seed: int) -> None:
    """Two walks on two cores: one from the best plan in hand, and one from a greedy one."""
    aims = run.aims
    best = run.progress.cheapest_within(aims) or run.progress.lowest
    starts = best.assignment, shed_peaks(run, aims)
    walks = [cheapening(run, aims, steps, seed + k) for k in range(len(starts))]
    pressure = gentle(steps, _moves(run, starts[1]))
    with ThreadPoolExecutor(len(starts)) as pool:
        ends = [
            pool.submit(walked, run, start, aims, walk, pressure)
            for start, walk in zip(starts, walks, strict=True)
        ]
    for end in ends:
        offer_with_fewer_moves(run, end.result(), aims)


def close_in(run: Run, at: Round, early: Clock) -> bool:
    """One round. Caps that stay out of reach are looked for only until `early` rings.

    Returns whether an exact search settled the matter.
    """
    if settle_exactly(run, at.tree_nodes):
        return True
    moves, clock = _moves(run, run.progress.lowest.assignment), run.clock
    steps = at.balancing_steps(moves, len(run.heights) - 1, run.options.time_limit)
    if is_in_reach := run.caps_are_in_reach:
        _cheapen_twice(run, steps, 2 * at.number + 2)
    run.clock = clock if is_in_reach else early
    lower_peaks(run, steps // 2, 100 * at.number + 100)
    tighten_within_peaks(run, steps // 4, at.number + 1)
    run.clock = clock
    if not is_in_reach:
        _cheapen_twice(run, steps, 2 * at.number + 2)
    return False
