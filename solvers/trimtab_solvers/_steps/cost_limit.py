"""An answer with no certificate is carried out all the same, so it must not be ruinous."""

import numpy as np

from .._model.names import figure
from .._model.numerics import FIT
from .._run import effort
from .._run.progress import Plan, credit
from .._run.run import Run
from .._search.eviction import send_home
from .._search.relabel import relabelled
from .budget import spend_budget
from .greedy import greedy_plan
from .peak_walks import shed_peaks, walk_within_peaks

# No answer costs more than this many times what is proven to be needed, and a few moves more.
TIMES_NEEDED, _FEW_MOVES = 3, 10
# The same for a small delta that meets several caps, if far fewer moves come near them.
_FEW_MOVES_OF_UPKEEP = 2


def allowance(run: Run, few_moves: int = _FEW_MOVES) -> float:
    """The most that a plan may cost, where the caller has set no budget."""
    costs = run.model.jobs["cost"][run.movable]
    few = few_moves * float(np.median(costs[costs > 0])) if costs.any() else 0.0
    most = TIMES_NEEDED * (run.sunk + run.cost_lower) + few - run.sunk
    # The cheapest plan in hand has only the moves that the rules called for.
    return max(most, run.progress.cheapest.cost)


def is_ruinous(run: Run, plan: Plan) -> bool:
    # Several heights may need far more moves together than is proven of them.
    if run.has_peaks or run.budget < np.inf or plan.cost <= TIMES_NEEDED * run.cost_lower:
        return False
    run.bound_cost_at()
    return plan.cost > allowance(run) * FIT


def take_back(run: Run, plan: Plan) -> None:
    """A fresh start takes no notice of where jobs are. Offer it without its needless moves."""
    matched = relabelled(run.model, run.rules, plan.assignment)
    renamed = run.offer(matched, *credit(plan, matched, "polish"))
    if renamed.makespan == np.inf or renamed.cost > plan.cost:
        renamed = plan
    fewer = send_home(run.context, renamed.assignment, max(run.aim, plan.makespan))
    run.offer(fewer, *credit(renamed, fewer, "polish"))


def avoid_ruin(run: Run) -> None:
    """If the answer is ruinous, choose a cheap plan that is nearly as even, or else gets nearer."""
    if not is_ruinous(run, run.answer):
        return
    take_back(run, run.answer)
    if not is_ruinous(run, dear := run.answer):
        return
    near, most = run.limit_at((1 + run.options.epsilon) * run.upper), allowance(run)
    run.budget = most
    run.offer(greedy_plan(run, near), "repair")
    plan = run.lowest_for(most)
    run.adopt(plan if plan.makespan <= near else spend_budget(run))
    run.budget = np.inf
    run.progress.finished = False
    run.progress.trouble = (
        f"a plan that reaches {figure(dear.makespan)} was set aside, since its cost of"
        f" {figure(run.sunk + dear.cost)} is over {TIMES_NEEDED} times what is known to be needed;"
        " a migration budget would allow it"
    )


def forgo_the_last_percent(run: Run) -> None:
    """Meeting several caps exactly may take a reshuffle, and the next small delta another."""
    dear, progress = run.answer, run.progress
    if not (run.is_upkeep and run.has_peaks and run.budget == np.inf) or progress.chosen:
        return
    if run.least or not dear.is_within(run.limits):
        return
    run.bound_cost_at()
    if dear.cost <= allowance(run, _FEW_MOVES_OF_UPKEEP) * FIT:
        return
    tolerated = progress.tolerated
    progress.tolerated *= 1 + min(height.epsilon for height in run.heights) / 2
    if run.answer.moves:
        steps = effort.balancing_steps(dear.moves // TIMES_NEEDED)
        walk_within_peaks(run, run.limits, shed_peaks(run, run.limits), steps, 0)
    near, progress.tolerated = run.answer, tolerated
    if near.is_within(run.limits) or TIMES_NEEDED * near.cost > dear.cost:
        run.adopt(near if near.is_within(run.limits) else dear)
        return
    run.adopt(near)
    progress.finished = False
    progress.trouble = (
        "a plan that meets every cap was set aside, since it gains little for its cost of"
        f" {figure(run.sunk + dear.cost)}; an empty delta would allow it"
    )
