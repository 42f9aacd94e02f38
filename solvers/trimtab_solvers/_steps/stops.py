"""Of two plans that cost the same, the one that stops no job is the better."""

import numpy as np

from .._model.full_spreads import confined
from .._model.numerics import FIT, TINY
from .._run import effort
from .._run.heights import MAKESPAN, Heights
from .._run.progress import Plan, Progress
from .._run.run import Run
from .._search.branch import Tree
from .cheapen import walk
from .level import level
from .mend import mend
from .repair import repair_greedily

_WALKS = 3


def _kept_running(run: Run) -> Run:
    """The same problem with no job stopped. It has a first plan, if one is found."""
    model, rules = run.model, run.rules._replace(keep_running=True)
    if run.whole:
        model, rules = confined(model, rules)
    progress = Progress(run.progress.weights, [*run.progress.bounds], instead=run.progress.instead)
    twin = Run(model, run.options, run.clock, progress, rules, run.balanced)
    twin.lower_elsewhere, twin.whole, twin.grain = run.lower, run.whole, run.grain
    progress.tolerated, first = run.progress.tolerated, run.progress.first
    if not run.ordering.stops_none(first):
        work = effort.MENDING_WORK if run.whole else effort.BRIEF_MENDING
        mended = mend(twin.context, run.lower, np.inf, work).first
        if mended is None or len(mended) < len(run.home):
            return twin
        first = mended
    if twin.offer(first, "mend").is_legal:
        progress.first = first
    return twin


def _search(twin: Run, limits: Heights, rival: Plan) -> Plan | None:
    """A plan within the limits that costs no more than the rival."""
    most = rival.cost * FIT + TINY

    def found() -> Plan | None:
        plan = twin.progress.cheapest_within(limits)
        return plan if plan and plan.cost <= most else None

    if any(region.least_makespan > limits[MAKESPAN] for region in twin.regions):
        return None
    if twin.progress.plans:
        start, steps = repair_greedily(twin, limits), effort.search_steps(rival.moves)
        if not twin.whole:
            steps = effort.repair_steps(rival.moves, twin.has_peaks, is_whole=False)
        for seed in range(1 if twin.has_peaks else _WALKS):
            if not found():
                known = twin.progress.cheapest_within(limits)
                walk(twin, limits, known.assignment if known else start, steps, seed, enough=most)
    if not found() and rival.moves < effort.FEW_MOVES:
        tree, nodes = (
            Tree(twin.context_within(limits)),
            effort.LOOK if twin.whole else effort.GLANCE,
        )
        if (exact := tree.search(limits[MAKESPAN], nodes, most, most).assignment) is not None:
            plan = twin.offer(exact, "exact")
            return found() or (plan if plan.is_legal else None)
    return found()


def avoid_stops(run: Run) -> None:
    """If the answer stops a job, look briefly for one that is as good and stops none."""
    rival = run.answer
    may_stop = run.rules.active and not run.rules.keep_running
    if not may_stop or run.ordering.stops_none(rival.assignment):
        return
    twin = _kept_running(run)
    limits = tuple(np.maximum(np.array(rival.heights) * FIT, run.limits).tolist())
    if (plan := _search(twin, limits, rival)) is None:
        return
    if run.progress.level:
        if not len(twin.progress.first):
            twin.progress.first = plan.assignment
        twin.adopt(plan)
        level(twin)
        plan = twin.answer
        if not (twin.progress.level and plan.cost <= rival.cost * FIT and plan.is_within(limits)):
            return
    run.adopt(plan)
