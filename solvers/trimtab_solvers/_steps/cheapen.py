"""Finding the cheapest assignment within a limit, and proving that none is cheaper."""

from collections.abc import Callable

import numpy as np

from .._bounds.eviction import residents
from .._model.arrays import (
    NOWHERE,
    Array,
    list_pairs,
    pair_prices,
    plain_jobs,
    with_jobs,
    with_prices_up_to,
)
from .._model.numerics import DRIFT, FINEST_STEP, FIT, NOISE, TINY, round_up, running_sums
from .._programmes.classes import Classes
from .._programmes.objective import LeastCost
from .._programmes.pairwise import Pairwise
from .._search import anneal
from .._search.branch import Tree
from .._search.eviction import evict_and_seat
from .._search.knapsacks import Filling, Knapsacks
from . import effort
from .programme import cost_to_beat, for_cost, optimise
from .run import Run
from .tighten import EXHAUSTIVE_SEARCH, few_to_a_machine

# One cost is lower than another only by at least this share of their step.
_NEARLY = 0.999
# Each deepening of the exact search raises its ceiling by this factor.
_DEEPER = 1.15
# A node takes time in proportion to the machines. Counts of nodes are for this many.
_USUAL_MACHINES = 20


def settled(run: Run, limit: float) -> bool:
    """Whether the cheapest plan within `limit` is proven to be so, or good enough to certify."""
    plan = run.progress.cheapest_within(limit)
    return plan is not None and plan.cost <= run.progress.cost_bound(limit) * FIT


def _gap(run: Run, cost: float) -> float:
    """How much lower than `cost` another must be to count as lower."""
    stepped = run.cost_step > cost * FINEST_STEP
    return run.cost_step * _NEARLY if stepped else 2 * NOISE * cost


def _just_below(run: Run, cost: float) -> float:
    return cost - _gap(run, cost) if cost < np.inf else cost


def walk(run: Run, limit: float, start: Array, steps: int, seed: int, enough: float = 0.0) -> None:
    """Anneal until the cost within `limit` is settled, or is down to `enough`."""
    if settled(run, limit) or run.clock.expired:
        return
    known = run.progress.cheapest_within(limit)
    found = anneal.cheapen(
        run.model,
        run.rules,
        run.guide,
        start,
        limit=limit,
        record=known.cost if known else np.inf,
        goal=max(run.progress.cost_bound(limit) * FIT, enough),
        steps=steps,
        seed=seed,
        alarm=run.clock.alarm,
    )
    if found is not None:
        run.offer(found)


def quick_walk(run: Run, limit: float, start: Array, steps: int, seed: int) -> None:
    known, bound = run.progress.cheapest_within(limit), run.progress.cost_bound(limit)
    nearly_least = known is not None and known.cost <= bound * (1 + effort.NOT_WORTH_A_WALK)
    if not (nearly_least and known and known.moves >= effort.FEW_MOVES):
        walk(run, limit, start, steps, seed)


def branch_on_cost(run: Run, limit: float, nodes: int, enough: float = np.inf) -> None:
    """Deepen the exact search until the cost within `limit` is settled, or bounded by `enough`."""
    nodes = nodes * _USUAL_MACHINES // max(_USUAL_MACHINES, len(run.model.machines))
    if nodes < _USUAL_MACHINES:
        return
    tree = Tree(run.model, run.rules, run.guide)
    while nodes > 0 and not settled(run, limit) and not run.clock.expired:
        bound, known = run.progress.cost_bound(limit), run.progress.cheapest_within(limit)
        if bound * FIT >= enough:
            return
        beaten = _just_below(run, min(known.cost if known else np.inf, enough))
        ceiling = min(max(bound * _DEEPER, bound + run.cost_step / 2) + TINY, beaten)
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
        if run.progress.cost_bound(limit) <= bound and outcome.assignment is None:
            return


def _small_work(run: Run, limit: float) -> float:
    """On identical or uniform machines, a job this small fits on the least loaded one."""
    return float(max(0.0, limit - run.lower) * run.model.machines["speed"].min())


def _around(run: Run, fixed: Array, limit: float) -> Array:
    """Repair with the jobs that `fixed` places held there."""
    model = with_jobs(run.model, home=np.where(fixed >= 0, fixed, run.home), pinned=fixed >= 0)
    return evict_and_seat(model, residents(model), run.guide, limit, run.cost_step)


def _accept(run: Run, assignment: Array, limit: float) -> None:
    if limit < run.offer(assignment).makespan < np.inf:
        walk(run, limit, assignment, effort.SHORT_WALK, 0)


def _big_and_small(run: Run) -> tuple[Array, Filling | None] | None:
    """The jobs whose places to decide, if they are few, and the others priced by count."""
    jobs, m = run.model.jobs, len(run.model.machines)
    if few_to_a_machine(run):
        return np.arange(len(jobs)), None
    small = (jobs["work"] <= _small_work(run, run.cap)) & plain_jobs(run.model)
    big, prices = np.flatnonzero(~small), jobs["cost"][small & run.movable]
    if not (
        0 < len(big) <= min(effort.FEW_TO_A_MACHINE * m, effort.SEARCHABLE_PAIRS // m)
        and len(prices)
        and 0 < prices.min() == prices.max()
    ):
        return None
    at, parts = run.residents, []
    for i in range(m):
        own = slice(at.first[i], at.first[i + 1])
        parts.append(running_sums(np.sort(at.time[own][small[at.job[own]]]))[::-1])
    first = np.cumsum([0, *map(len, parts)])
    return big, Filling(first, np.concatenate(parts) * (1 - DRIFT), float(prices[0]))


def _in_tiers(run: Run, limit: float, prove: Callable[[float], object]) -> None:
    """Prove in the units of the cost to beat, and again each time that cost has fallen far."""
    scale = np.inf
    while cost_to_beat(run, limit) * effort.TIER < scale and not settled(run, limit):
        prove(scale := cost_to_beat(run, limit))


def _pack(
    run: Run, limit: float, work: int, big: Array, filling: Filling | None, scale: float
) -> None:
    priced = with_prices_up_to(run.model, 2 * scale)
    model = priced._replace(jobs=priced.jobs.take(big))
    pairs, limits = list_pairs(model, limit), limit - model.machines["base"]
    search = Knapsacks(len(big), pairs, pair_prices(model, pairs), limits, run.grain.steps, filling)
    typical = float(priced.jobs["cost"][run.movable].mean())
    gap, reach = _gap(run, scale / effort.TIER), 0.5 * typical
    while work > 0 and not settled(run, limit) and not run.clock.expired:
        bound, known = run.progress.cost_bound(limit), run.progress.cheapest_within(limit)
        if known is None or known.cost * effort.TIER < scale or (limit < run.cap and run.certified):
            break
        # A low ceiling rules out the most pairs, so it rises only as fast as the bound.
        most = min(round_up(bound + reach, run.cost_step), known.cost) - gap
        most = min(most, known.cost * (1 - 2 * NOISE))
        verdict = search.search(most, typical, gap, bound * FIT, work, run.clock.alarm)
        work -= verdict.work + 200_000
        if verdict.assignment is not None:
            places = np.full(len(run.home), NOWHERE, np.int32)
            places[big] = verdict.assignment
            _accept(run, _around(run, places, limit) if filling else places, limit)
            most = min(verdict.cost * (1 - 2 * NOISE), verdict.cost - gap)
        run.raise_cost_bound(
            limit, max(verdict.root_bound * (1 - NOISE), most if verdict.complete else 0)
        )
        if not verdict.complete or run.progress.cost_bound(limit) <= bound:
            break
        reach = 0.5 * typical if verdict.root_bound <= most else reach * 2


def pack_for_cost(run: Run, limit: float, work: int) -> bool:
    """Raise the bound on the cost within `limit` by the configuration bound, until it is met.

    Returns false if there are too many large jobs for that, or rules, which it does not see.
    """
    if settled(run, limit) or run.progress.cheapest_within(limit) is None:
        return True
    if run.rules.active or (split := _big_and_small(run)) is None:
        return False
    _in_tiers(run, limit, lambda scale: _pack(run, limit, work, *split, scale))
    run.progress.note("exact")
    return True


class _BigJobsFirst(Classes):
    """Decides the big jobs' places exactly, prices the small by count, and repairs around them."""

    def __init__(self, run: Run, objective: LeastCost, small: float) -> None:
        super().__init__(objective, small, 1.0, whole=True)
        self._run = run

    def decode(self, values: Array) -> Array:
        places = self.sizes.large_places(self.configurations(values))
        return _around(self._run, places, self.objective.longest)


def programme(run: Run, limit: float, nodes: int, largest: int | None = None) -> bool:
    """Give the cost within `limit` to HiGHS. Returns false if the programme would be too large.

    On identical and uniform machines, only the `largest` jobs need have their places decided.
    """
    small, variables = _small_work(run, limit), run.pair_count
    by_class = run.all_plain and not run.rules.active
    if by_class:
        works = np.unique(run.model.jobs["work"])
        if largest and len(works) > largest:
            small = max(small, works[-largest - 1])
        variables = int(np.count_nonzero(works > small)) * len(run.model.machines) + len(run.home)
    if variables > effort.PROGRAMMABLE:
        return False

    def solve(scale: float) -> None:
        objective = for_cost(run, limit)
        built = (
            _BigJobsFirst(run, objective, small)
            if by_class
            else Pairwise(objective, 0.0, rules=run.rules)
        )
        optimise(
            run,
            objective,
            built,
            lambda found: _accept(run, found, limit),
            lambda: run.certified,
            nodes,
        )

    run.progress.note("programme")
    _in_tiers(run, limit, solve)
    return True
