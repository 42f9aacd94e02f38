"""Among the assignments that cost no more, the one with the lowest makespan."""

import numpy as np

from .._bounds.eviction import residents
from .._model.arrays import Array, Model, loads_of, total_price, with_jobs
from .._model.numerics import FIT, TINY
from .._search import anneal
from .._search.branch import Tree
from .._search.eviction import evict_and_seat, send_home
from .run import Run

SMALL = 40


def lower_for(run: Run, model: Model, start: Array, budget: float, steps: int) -> Array:
    """Lower the makespan of `start`, spending at most `budget` at the model's prices."""
    makespan = float(loads_of(model, start).max())
    goal = run.limit_at(run.lower)
    if makespan <= goal:
        return start
    found = anneal.shorten(
        model,
        run.rules,
        run.guide,
        start,
        anneal.Cooling(0.01, 0.001, reach=0.3, work_energy=0.0 if run.all_plain else 0.3),
        record=makespan,
        step=run.step_below(makespan),
        goal=goal,
        steps=steps,
        seed=0,
        alarm=run.clock.alarm,
        budget=budget * FIT,
    )
    best = start if found is None else found
    if max(len(start), len(model.machines)) <= SMALL:
        tree, nodes = Tree(model, run.rules, run.guide), 5000
        while nodes > 0:
            limit = run.grain.below(float(loads_of(model, best).max()))
            outcome = tree.search(limit, nodes, run.clock.alarm, budget * FIT + TINY, np.inf)
            if outcome.assignment is None:
                break
            best, nodes = outcome.assignment, nodes - outcome.nodes - 50
    return best


def _with_free_moves_priced(run: Run) -> Model:
    """A move that costs nothing is still a move: give it a price that only breaks ties."""
    cost = run.model.jobs["cost"]
    if cost.all():
        return run.model
    token = (run.cost_step or cost[cost > 0].min(initial=1)) / (2 * len(cost))
    return with_jobs(run.model, cost=np.where(cost > 0, cost, token))


def polish(run: Run, assignment: Array, limit: float) -> Array:
    """Drop the moves that `limit` does not need, then lower the makespan for no more cost."""
    model, home = _with_free_moves_priced(run), run.home

    def spent(on: Array) -> float:
        return total_price(model, on)

    best = send_home(model, run.rules, assignment, limit)
    if (run.model.jobs["cost"][(home >= 0) & (best != home)] == 0).any():
        greedy = evict_and_seat(model, residents(model), run.guide, limit, 0.0)
        exact = (
            Tree(model, run.rules, run.guide)
            .search(limit, 5000, run.clock.alarm, spent(best))
            .assignment
        )
        legal = [a for a in (greedy, exact) if a is not None and run.measure(a).makespan <= limit]
        best = min([best, *legal], key=spent)
    free = int(np.count_nonzero(best != home))
    if free:
        best = lower_for(run, model, best, spent(best), min(1000 * free, 20_000 + 5 * free))
    return best


def settle(run: Run, assignment: Array, promise: float, maker: str) -> None:
    """Choose it, less the moves that neither the cap, the promise nor its makespan calls for."""
    plan, unmoved = run.measure(assignment), run.progress.plans[-1]
    limit = max(plan.makespan * FIT, min(run.cap, promise))
    if unmoved.makespan <= limit and unmoved.moves < plan.moves:
        run.choose(unmoved.assignment, maker, "polish")
    else:
        choose_polished(run, assignment, send_home(run.model, run.rules, assignment, limit), maker)


def choose_polished(run: Run, rough: Array, polished: Array, maker: str) -> None:
    run.choose(polished, maker, *([] if np.array_equal(rough, polished) else ["polish"]))
