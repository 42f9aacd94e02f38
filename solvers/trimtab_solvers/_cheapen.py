"""Finding the cheapest assignment within a limit, and proving that none is cheaper."""

import numpy as np

from ._bounds.eviction import residents
from ._grain import round_up
from ._model import FIT, Array, list_pairs, pair_prices, with_jobs
from ._programmes.classes import Classes
from ._programmes.objective import Objective, optimise
from ._programmes.pairwise import Pairwise
from ._run import Run
from ._search import anneal
from ._search.branch import Tree
from ._search.knapsacks import Knapsacks
from ._search.repair import repair
from ._tighten import EXHAUSTIVE_SEARCH, TUNE, few_to_a_machine

_PROGRAMMABLE = 30_000


def settled(run: Run, limit: float) -> bool:
    """Whether the cheapest plan within `limit` is proven to be so, or good enough to certify."""
    plan = run.progress.cheapest_within(limit)
    return plan is not None and plan.cost <= run.progress.cost_bound(limit) * FIT


def repair_greedily(run: Run, limit: float) -> Array:
    """Evict and seat. The result may pass the limit, and is then a start for a walk."""
    run.bound_cost_by_eviction(limit)
    assignment = repair(run.model, run.residents, run.guide, limit, run.cost_step)
    run.offer(assignment)
    return assignment


def walk(run: Run, limit: float, start: Array, steps: int, seed: int) -> None:
    if settled(run, limit) or run.clock.expired:
        return
    known = run.progress.cheapest_within(limit)
    found = anneal.cheapen(
        run.model,
        run.guide,
        start,
        limit=limit,
        record=known.cost if known else np.inf,
        goal=run.progress.cost_bound(limit) * FIT,
        steps=steps,
        seed=seed,
        alarm=run.clock.alarm,
    )
    if found is not None:
        run.offer(found)


def search_exactly(run: Run, limit: float, nodes: int, enough: float = np.inf) -> None:
    """Deepen the exact search until the cost within `limit` is settled, or bounded by `enough`."""
    nodes = nodes * 20 // max(20, len(run.model.machines))
    if nodes < 20:
        return
    tree = Tree(run.model, run.guide)
    while nodes > 0 and not settled(run, limit) and not run.clock.expired:
        bound, known = run.progress.cost_bound(limit), run.progress.cheapest_within(limit)
        if bound * FIT >= enough:
            return
        beaten = min(known.cost if known else np.inf, enough) - run.cost_step * 0.999
        ceiling = min(max(bound * 1.15, bound + run.cost_step / 2) + 1e-300, beaten / FIT**0.5)
        outcome = tree.search(limit, nodes, run.clock.alarm, ceiling, bound * FIT)
        nodes -= outcome.nodes + 20
        if outcome.assignment is not None:
            run.offer(outcome.assignment)
        if not outcome.complete:
            return
        if outcome.nodes:
            run.progress.note("exact")
        if outcome.bound == np.inf:
            run.rule_out(limit, EXHAUSTIVE_SEARCH)
            return
        run.raise_cost_bound(limit, outcome.bound)


def pack_exactly(run: Run, limit: float, work: int) -> None:
    """Raise the bound on the cost within `limit` by the configuration bound, until it is met."""
    if not few_to_a_machine(run) or settled(run, limit):
        return
    pairs, base = list_pairs(run.model, limit), run.model.machines["base"]
    prices = pair_prices(run.model, pairs)
    search = Knapsacks(len(run.home), pairs, prices, limit - base, run.grain.steps)
    typical = float(run.model.jobs["cost"][run.movable].mean())
    gap, reach = run.cost_step * 0.999, 0.5 * typical
    while work > 0 and not settled(run, limit) and not run.clock.expired:
        bound, known = run.progress.cost_bound(limit), run.progress.cheapest_within(limit)
        if known is None or (limit < run.cap and run.certified):
            return
        # A low ceiling rules out the most pairs, so it rises only as fast as the bound.
        most = min(round_up(bound + reach, run.cost_step), known.cost) - gap
        most = min(most, known.cost * (1 - 2e-10))
        verdict = search.search(most, typical, gap, bound * FIT, work, run.clock.alarm)
        work -= verdict.work + 200_000
        if verdict.assignment is not None:
            cost = run.offer(verdict.assignment).cost
            most = min(most, cost * (1 - 2e-10), cost - gap)
        run.raise_cost_bound(
            limit, max(verdict.root_bound * (1 - 1e-10), most if verdict.complete else 0)
        )
        if not verdict.complete or run.progress.cost_bound(limit) <= bound:
            break
        reach = TUNE.get("grow", 0.5) * typical if verdict.root_bound <= most else reach * 2
    run.progress.note("exact")


def programme(run: Run, limit: float, nodes: int, largest: int | None = None) -> bool:
    """Give the cost within `limit` to HiGHS, unless the programme would be too large.

    On identical and uniform machines, only the `largest` jobs need have their places decided.
    """
    objective, speed = Objective(run, limit), run.model.machines["speed"]
    formulation: Classes | Pairwise
    if run.all_plain:
        # A job this small fits on the least loaded machine, wherever the others are.
        small = max(0.0, limit - run.lower) * speed.min()
        works = np.unique(run.model.jobs["work"])
        if largest and len(works) > largest:
            small = max(small, works[-largest - 1])
        if np.count_nonzero(works > small) * len(speed) + len(run.home) > _PROGRAMMABLE:
            return False
        formulation = classes = Classes(objective, small, 1.0, whole=True)

        def accept(values: Array) -> None:
            start = _around(run, classes.large_places(values)[0], limit)
            if run.offer(start).makespan > limit:
                walk(run, limit, start, 50_000, 0)

    elif run.pair_count <= _PROGRAMMABLE:
        formulation = pairwise = Pairwise(objective, 0.0)

        def accept(values: Array) -> None:
            run.offer(pairwise.decode(values))

    else:
        return False
    run.progress.note("programme")
    optimise(
        formulation,
        accept,
        lambda: run.certified and settled(run, run.cap) or (limit < run.cap and run.certified),
        nodes,
    )
    return True


def _around(run: Run, fixed: Array, limit: float) -> Array:
    """Repair with the jobs that `fixed` places held there."""
    model = with_jobs(run.model, home=np.where(fixed >= 0, fixed, run.home), pinned=fixed >= 0)
    return repair(model, residents(model), run.guide, limit, run.cost_step)
