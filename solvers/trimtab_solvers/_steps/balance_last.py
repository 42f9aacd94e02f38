"""The last steps for a balanced answer: levelling it, and avoiding stops."""

import numpy as np

from .._model.arrays import Array
from .._model.numerics import FIT, NOISE, TINY
from .._run import effort
from .._run.balancing import Balancing, is_within_caps
from .._run.progress import PeakProgress, Plan, Progress
from .._run.run import Run
from .._search.branch import Tree
from .balance import cheapen_peaks, place_new_jobs, repair_peaks
from .level import is_clearly_level, level
from .stops import kept_running, needs_stops


def _within_ceilings(balancing: Balancing, plan: Plan) -> Run:
    """A run on the load alone, in which no peak may pass both its cap and this plan's."""
    run, ceilings = balancing.run, balancing.ceilings(balancing.heights(plan))
    rules = balancing.context_within(ceilings * (1 + NOISE / 10)).rules
    progress = Progress(run.progress.weights, run.progress.lower, first=plan.assignment)
    capped_run = Run(run.model, run.options, run.clock, progress, rules)
    capped_run.lower_elsewhere = ceilings[-1] / (1 + run.options.epsilon) / FIT
    capped_run.grain, capped_run.whole = run.grain, run.whole
    return capped_run


def level_within_caps(balancing: Balancing) -> None:
    run, plan = balancing.run, balancing.run.answer
    capped_run, met_caps = _within_ceilings(balancing, plan), is_within_caps(run)
    capped_run.adopt(plan)
    level(capped_run)
    run.adopt(capped_run.answer)
    progress, found = run.progress, capped_run.progress
    progress.note("level")
    progress.level = found.level
    progress.out_of_budget = progress.out_of_budget or found.out_of_budget
    progress.finished &= found.level or not run.clock.expired
    # The least loads within the caps are those of an optimum.
    if met_caps:
        progress.level_cost = found.level_cost


def is_level_within_caps(run: Run, assignment: Array) -> bool:
    if run.balanced is not None:
        run = _within_ceilings(Balancing(run), run.measure(assignment))
    return is_clearly_level(run, assignment)


def _without_stops(balancing: Balancing, rival: Plan) -> Run | None:
    """A run that stops no job, and whose answer is within the rival's ceilings and its cost."""
    run, twin = balancing.run, kept_running(balancing.run)
    twin.balanced, twin.progress.lower = run.balanced, run.progress.lower
    twin.progress.peaks = PeakProgress(balancing.found.lower, balancing.found.zones)
    other, limits = Balancing(twin), balancing.ceilings(balancing.heights(rival))
    most = rival.cost * FIT + TINY

    def found() -> Plan | None:
        rated = other.cheapest_within(limits)
        return rated.plan if rated and rated.plan.cost <= most else None

    if twin.progress.plans:
        other.offer(twin.progress.first, "mend")
        start = repair_peaks(other, place_new_jobs(other), limits)
        cheapen_peaks(other, start, limits, effort.search_steps(rival.moves), 0)
    if not (plan := found()) and rival.moves < effort.FEW_MOVES:
        tree = Tree(other.context_within(limits))
        if (exact := tree.search(limits[-1], effort.LOOK, most).assignment) is not None:
            plan = twin.offer(exact, "exact")
    if plan is None or plan.makespan == np.inf:
        return None
    twin.adopt(plan)
    return twin


def avoid_stops_within_caps(balancing: Balancing) -> None:
    """If the answer stops a job, look briefly for one that is as good and stops none."""
    run, rival = balancing.run, balancing.run.answer
    if not needs_stops(run, rival) or (twin := _without_stops(balancing, rival)) is None:
        return
    if run.progress.level:
        level_within_caps(Balancing(twin))
        # Where no job may stop there is less to hand over, so the run itself must find it level.
        is_level = is_level_within_caps(run, twin.answer.assignment)
        is_as_low = (
            balancing.heights(twin.answer) <= balancing.ceilings(balancing.heights(rival))
        ).all()
        if not (is_level and is_as_low and twin.answer.cost <= rival.cost * FIT):
            return
    run.adopt(twin.answer)
