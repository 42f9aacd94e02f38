"""The rounded problem that A_ID and A_UN search, and the two engines that search it."""

import numpy as np

from .. import _cheapen
from .._model import plain_jobs, with_jobs
from .._programmes.classes import Classes, class_floors
from .._programmes.objective import Objective
from .._progress import Progress
from .._run import Run
from .._tighten import few_to_a_machine
from .._types import Options
from .scheme import adopt, approximate, proven, reapproximate, room_for_rounding

# With more jobs a machine than this, the programme is the faster engine.
_FEW = 8


def _programme(objective: Objective, slack: float) -> Classes:
    delta, slowest = slack / 2, objective.run.model.machines["speed"].min()
    return Classes(objective, delta * objective.longest * slowest, 1 + delta, whole=False)


def _search_configurations(run: Run) -> bool:
    """Give each machine a configuration of rounded jobs, pricing them without listing them.

    With few jobs none need count as small, so the classes get all the room for rounding.
    """
    upper, work = run.upper, run.model.jobs["work"]
    floors = class_floors(work, 1 + room_for_rounding(run))
    classed = floors[np.searchsorted(floors, work, "right") - 1]
    model = with_jobs(run.model, work=np.where(plain_jobs(run.model), classed, work))
    # A run whose cap is U. Its jobs are no longer, so its cost bounds hold here too.
    rounded = Run(model, Options(epsilon=0), run.clock, Progress(run.progress.weights, upper))
    rounded.offer(run.progress.shortest.assignment)
    start = _cheapen.repair_greedily(rounded, rounded.cap)
    for effort in range(4):
        _cheapen.walk(rounded, rounded.cap, start, 100_000 << 2 * effort, effort)
        for search in (rounded, run):
            adopt(run, rounded.answer.assignment)
            run.raise_cost_bound(upper, rounded.progress.cost_bound(rounded.cap))
            if proven(run):
                return True
            _cheapen.pack_exactly(search, search.limit_at(upper), 100_000_000 << 2 * effort)
    return False


def solve_rounded(run: Run) -> bool:
    """Returns false if time ran out."""
    if not approximate(run, _programme):
        return False
    few = few_to_a_machine(run) and len(run.home) <= _FEW * len(run.model.machines)
    if few and run.movable.any() and run.upper and _search_configurations(run):
        return True
    return reapproximate(run, _programme)
