"""Of two plans that cost the same, the one that stops no job is the better."""

import numpy as np

from .._model.arrays import Array
from .._model.full_spreads import confined
from .._model.numerics import FIT, TINY
from .._run import effort
from .._run.progress import Plan, Progress
from .._run.run import Run
from .._search.branch import Tree
from .cheapen import walk
from .greedy import greedy_plan
from .level import level
from .mend import mend

_WALKS = 3


def kept_running(run: Run) -> Run:
    """The same problem with no job stopped. It has a first plan, if one is found."""
    model, rules = run.model, run.rules._replace(keep_running=True)
    if run.whole:
        model, rules = confined(model, rules)
    twin = Run(model, run.options, run.clock, Progress(run.progress.weights), rules)
    twin.lower_elsewhere, twin.whole, twin.grain = run.lower, run.whole, run.grain
    first: Array | None = run.progress.first
    if not run.ordering.stops_none(run.progress.first):
        work = effort.MENDING_WORK if run.whole else effort.BRIEF_MENDING
        first = mend(twin.context, run.lower, np.inf, work).first
    if (
        first is not None
        and len(first) == len(run.home)
        and twin.offer(first, "mend").makespan < np.inf
    ):
        twin.progress.first = first
    return twin


def _search(twin: Run, limit: float, rival: Plan) -> Plan | None:
    """A plan within `limit` that costs no more than the rival."""
    most = rival.cost * FIT + TINY

    def found() -> Plan | None:
        plan = twin.progress.cheapest_within(limit)
        return plan if plan and plan.cost <= most else None

    if any(region.least_makespan > limit for region in twin.regions):
        return None
    if twin.progress.plans:
        twin.offer(start := greedy_plan(twin, limit), "repair")
        steps = effort.search_steps(rival.moves) if twin.whole else effort.repair_steps(rival.moves)
        for seed in range(_WALKS):
            if not found():
                known = twin.progress.cheapest_within(limit)
                walk(twin, limit, known.assignment if known else start, steps, seed, enough=most)
    if not found() and rival.moves < effort.FEW_MOVES:
        nodes = effort.LOOK if twin.whole else effort.GLANCE
        if (exact := Tree(twin.context).search(limit, nodes, most, most).assignment) is not None:
            twin.offer(exact, "exact")
    return found()


def needs_stops(run: Run, plan: Plan) -> bool:
    may_stop = run.rules.active and not run.rules.keep_running
    return may_stop and not run.ordering.stops_none(plan.assignment)


def avoid_stops(run: Run) -> None:
    """If the answer stops a job, look briefly for one that is as good and stops none."""
    rival = run.answer
    if not needs_stops(run, rival):
        return
    twin, limit = kept_running(run), max(rival.makespan * FIT, run.cap)
    if (plan := _search(twin, limit, rival)) is None:
        return
    if run.progress.level:
        if not len(twin.progress.first):
            twin.progress.first = plan.assignment
        twin.adopt(plan)
        level(twin)
        plan = twin.answer
        if not twin.progress.level or plan.cost > rival.cost * FIT or plan.makespan > limit:
            return
    run.adopt(plan)
