"""Among the assignments that cost no more, the one with the lowest makespan."""

from functools import partial

import numpy as np

from .._model.arrays import Array, Model, total_price, with_jobs
from .._model.choices import loads_of
from .._model.numerics import FIT, TINY
from .._run.progress import Plan, credit
from .._run.run import Run
from .._search import anneal
from .._search.branch import Tree
from .._search.eviction import send_home
from .._search.walks import Walk
from .greedy import blind_plan

# With no more jobs and machines than this, an exact search of so many nodes is worth making.
SMALL, NODES = 40, 5000
_SET_UP = 50


def lower_for(run: Run, model: Model, start: Array, budget: float, steps: int) -> Array:
    """Lower the makespan of `start`, spending at most `budget` at the model's prices."""
    makespan, goal = float(loads_of(model, start).max()), run.limit_at(run.lower)
    if makespan <= goal:
        return start
    context = run.context._replace(model=model)
    walk = Walk(budget * FIT, makespan, goal, steps, 0)
    step, work_energy = run.step_below(makespan), 0.0 if run.all_plain else 0.3
    found = anneal.shorten(context, start, walk, anneal.Tuning(0.01, 0.001, 0.3, step, work_energy))
    best = start if found is None else found
    if max(len(start), len(model.machines)) <= SMALL:
        tree, nodes = Tree(context), NODES
        while nodes > 0:
            limit = run.grain.below(float(loads_of(model, best).max()))
            outcome = tree.search(limit, nodes, budget * FIT + TINY, np.inf)
            if outcome.assignment is None:
                break
            best, nodes = outcome.assignment, nodes - outcome.nodes - _SET_UP
    return best


def with_free_moves_priced(run: Run) -> Model:
    """A move that costs nothing is still a move: give it a price that only breaks ties."""
    cost = run.model.jobs["cost"]
    if cost.all():
        return run.model
    token = (run.cost_step or cost[cost > 0].min(initial=1)) / (2 * len(cost))
    return with_jobs(run.model, cost=np.where(cost > 0, cost, token))


def polish(run: Run, assignment: Array, limit: float) -> Array:
    """Drop the moves that `limit` does not need, then lower the makespan for no more cost."""
    model, home = with_free_moves_priced(run), run.home
    context, spent = run.context._replace(model=model), partial(total_price, model)
    best = send_home(context, assignment, limit)
    if (run.model.jobs["cost"][(home >= 0) & (best != home)] == 0).any():
        greedy = blind_plan(run, model, limit, 0.0)
        exact = Tree(context).search(limit, NODES, spent(best)).assignment
        legal = [a for a in (greedy, exact) if a is not None and run.measure(a).makespan <= limit]
        best = min([best, *legal], key=spent)
    if free := int(np.count_nonzero(best != home)):
        best = lower_for(run, model, best, spent(best), min(1000 * free, 20_000 + 5 * free))
    return best


def offer_polished(run: Run, plan: Plan, limit: float) -> None:
    polished = polish(run, plan.assignment, limit)
    run.offer(polished, *credit(plan, polished, "polish"))


def choose_with_fewer_moves(run: Run, plan: Plan, limit: float) -> None:
    """Choose the plan, less the moves that `limit` does not call for."""
    fewer = send_home(run.context, plan.assignment, limit)
    run.choose(fewer, *credit(plan, fewer, "polish"))


def settle(run: Run, plan: Plan, promise: float) -> None:
    """Choose it, less the moves that neither the cap, the promise nor its makespan calls for."""
    unmoved, limit = run.progress.cheapest, max(plan.makespan * FIT, min(run.cap, promise))
    if unmoved.makespan <= limit and unmoved.moves < plan.moves:
        run.adopt(unmoved)
    else:
        choose_with_fewer_moves(run, plan, limit)
