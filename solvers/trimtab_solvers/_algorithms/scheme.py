"""The two steps that the three (1, 1 + epsilon) schemes share."""

from collections.abc import Callable

from .._model import Array
from .._polish import polish
from .._programmes.classes import Classes
from .._programmes.objective import Objective, optimise
from .._programmes.pairwise import Pairwise
from .._run import Run
from .._tighten import shorten, tighten_briefly, walk_length, within

# Builds a relaxation whose solutions decode to loads at most `slack` times its limit above it.
Builder = Callable[[Objective, float], Classes | Pairwise]


def run_scheme(run: Run, build: Builder) -> bool:
    """Returns false if time ran out."""
    epsilon = run.options.epsilon
    tighten_briefly(run, 1 + epsilon / 20)
    shorten(run, run.limit_at((1 + epsilon / 20) * run.lower), walk_length(run, 1), 1)

    # Step 1, the approximation scheme: a makespan U close enough to leave room for rounding.
    ratio, slack = 1 + epsilon / 2, epsilon / 4
    while not within(run, ratio):
        if run.clock.expired:
            return False
        first = build(Objective(run, None), slack * run.lower / run.upper)
        optimise(first, lambda x, f=first: run.offer(f.decode(x)), lambda: within(run, ratio))
        slack /= 2

    # Step 2: the least cost at T = U, rounded into all the room that is left under the cap.
    limit = run.limit_at(run.upper)
    run.bound_cost_by_eviction(limit)
    slack = (1 + epsilon) * run.lower / limit - 1 if limit else epsilon
    while not run.clock.expired:
        slack *= 1 - 1e-4
        second = build(Objective(run, limit), slack)

        def accept(values: Array, second: Classes | Pairwise = second) -> None:
            assignment = second.decode(values)
            if run.measure(assignment).makespan <= run.cap:
                run.choose(polish(run, assignment, run.cap))

        def proven() -> bool:
            return run.progress.chosen is not None and run.certified

        if optimise(second, accept, proven) and run.progress.chosen or proven():
            return True
        # Only a tolerance of HiGHS's can have broken the cap.
        slack /= 2
    return False
