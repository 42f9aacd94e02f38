"""Of two plans that cost the same, the one that stops no job is the better."""

import numpy as np

from .._model.full_spreads import confined
from .._model.numerics import FIT, TINY
from .._search.branch import Tree
from . import effort
from .cheapen import walk
from .greedy import greedy_plan
from .level import level
from .mend import mend
from .progress import Plan, Progress
from .run import Run

_WALKS = 3


def _kept_running(run: Run) -> Run:
    """The same problem with no job stopped. It has a first plan, if one is found."""
    model, rules = run.model, run.rules._replace(keep_running=True)
    if run.whole:
        model, rules = confined(model, rules)
    twin = Run(model, run.options, run.clock, Progress(run.progress.weights), rules)
    twin.floor, twin.whole, twin.grain = run.lower, run.whole, run.grain
    first = run.progress.first
    if first is None or not run.ordering.stops_none(first):
        work = effort.MENDING_WORK if run.whole else effort.BRIEF_MENDING
        first = mend(model, rules, run.guide, run.lower, np.inf, run.clock, work).first
    if first is not None and len(first) == len(run.home) and twin.offer(first).makespan < np.inf:
        twin.progress.first = first
    return twin


def _search(twin: Run, limit: float, rival: Plan) -> Plan | None:
    """A plan within `limit` that costs no more than the rival."""
    most, alarm = rival.cost * FIT + TINY, twin.clock.alarm

    def found() -> Plan | None:
        plan = twin.progress.cheapest_within(limit)
        return plan if plan and plan.cost <= most else None

    if any(region.least_makespan > limit for region in twin.regions):
        return None
    if twin.progress.first is not None:
        twin.offer(start := greedy_plan(twin, limit))
        steps = effort.search_steps(rival.moves) if twin.whole else effort.repair_steps(rival.moves)
        for seed in range(_WALKS):
            if not found():
                known = twin.progress.cheapest_within(limit)
                walk(twin, limit, known.assignment if known else start, steps, seed, enough=most)
    if not found() and rival.moves < effort.FEW_MOVES:
        tree, nodes = (
            Tree(twin.model, twin.rules, twin.guide),
            effort.LOOK if twin.whole else effort.GLANCE,
        )
        if (exact := tree.search(limit, nodes, alarm, most, most).assignment) is not None:
            twin.offer(exact)
    return found()


def avoid_stops(run: Run) -> None:
    """If the answer stops a job, look briefly for one that is as good and stops none."""
    rival = run.answer
    if not run.rules.active or run.rules.keep_running or run.ordering.stops_none(rival.assignment):
        return
    twin, limit = _kept_running(run), max(rival.makespan * FIT, run.cap)
    if (plan := _search(twin, limit, rival)) is None:
        return
    if run.progress.level:
        twin.choose(plan.assignment)
        level(twin)
        plan = twin.answer
        if not twin.progress.level or plan.cost > rival.cost * FIT or plan.makespan > limit:
            return
    run.choose(plan.assignment)
