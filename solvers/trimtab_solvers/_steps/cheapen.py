"""Finding the cheapest assignment within a limit, and proving that none is cheaper."""

from collections.abc import Callable
from functools import partial

import numpy as np

from .._model.arrays import NOWHERE, Array, plain_jobs, with_jobs, with_prices_up_to
from .._model.numerics import DRIFT, FINEST_STEP, FIT, NOISE, TINY, round_up, running_sums
from .._model.pairs import list_pairs, pair_prices
from .._programmes.classes import Classes
from .._programmes.objective import Formulation, LeastCost
from .._programmes.pairwise import Pairwise
from .._run import effort
from .._run.heights import MAKESPAN, Limits
from .._run.run import Run
from .._search import anneal
from .._search.branch import Tree, nodes_for
from .._search.knapsacks import Bins, Knapsacks, Packing, SmallJobs
from .._search.walks import Walk
from .greedy import blind_plan
from .peak_walks import walk_within_peaks
from .programme import cost_to_beat, for_cost, optimise
from .tighten import EXHAUSTIVE_SEARCH, few_to_a_machine

# One cost is lower than another only by at least this share of their step.
_NEARLY = 0.999
# Each deepening of the exact search raises its ceiling by this factor.
_DEEPER = 1.15
# What it is charged to start a search of the tree, in nodes, and of the knapsacks, in cells.
_TREE_SET_UP, _PACKING_SET_UP = 20, 200_000


def settled(run: Run, limit: Limits) -> bool:
    """Whether the cheapest plan within `limit` is proven to be so, or good enough to certify."""
    plan = run.progress.cheapest_within(limit)
    return plan is not None and plan.cost <= run.progress.cost_bound(limit) * FIT


def _gap(run: Run, cost: float) -> float:
    """How much lower than `cost` another must be to count as lower."""
    stepped = run.cost_step > cost * FINEST_STEP
    return run.cost_step * _NEARLY if stepped else 2 * NOISE * cost


def _just_below(run: Run, cost: float) -> float:
    return cost - _gap(run, cost) if cost < np.inf else cost


def walk(run: Run, limit: Limits, start: Array, steps: int, seed: int, enough: float = 0.0) -> None:
    """Anneal until the cost within `limit` is settled, or is down to `enough`."""
    if settled(run, limit) or run.clock.expired:
        return
    limits = run.each_limit(limit)
    if run.has_peaks:
        walk_within_peaks(run, limits, start, steps, seed)
        return
    known = run.progress.cheapest_within(limit)
    record = known.cost if known else np.inf
    goal = max(run.progress.cost_bound(limit) * FIT, enough)
    found = anneal.cheapen(run.context, start, Walk(limits[MAKESPAN], record, goal, steps, seed))
    if found is not None:
        run.offer(found, "repair")


def quick_walk(run: Run, limit: Limits, start: Array, steps: int, seed: int) -> None:
    known, bound = run.progress.cheapest_within(limit), run.progress.cost_bound(limit)
    nearly_least = known is not None and known.cost <= bound * (1 + effort.NOT_WORTH_A_WALK)
    if not (nearly_least and known and known.moves >= effort.FEW_MOVES):
        walk(run, limit, start, steps, seed)


def branch_on_cost(run: Run, limit: float, nodes: int, enough: float = np.inf) -> None:
    """Deepen the exact search until the cost within `limit` is settled, or bounded by `enough`."""
    if (nodes := nodes_for(run.model, nodes)) < _TREE_SET_UP:
        return
    tree = Tree(run.context)
    while nodes > 0 and not settled(run, limit) and not run.clock.expired:
        bound, known = run.progress.cost_bound(limit), run.progress.cheapest_within(limit)
        if bound * FIT >= enough:
            return
        beaten = _just_below(run, min(known.cost if known else np.inf, enough))
        ceiling = min(max(bound * _DEEPER, bound + run.cost_step / 2) + TINY, beaten)
        outcome = tree.search(limit, nodes, ceiling, bound * FIT)
        nodes -= outcome.nodes + _TREE_SET_UP
        if outcome.assignment is not None:
            run.offer(outcome.assignment, "exact")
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
    return blind_plan(run, model, limit, run.cost_step)


def _accept(run: Run, assignment: Array, limit: float, maker: str) -> None:
    if limit < run.offer(assignment, maker).makespan < np.inf:
        walk(run, limit, assignment, effort.SHORT_WALK, 0)


def _big_and_small(run: Run) -> tuple[Array, SmallJobs | None] | None:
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
    return big, SmallJobs(first, np.concatenate(parts) * (1 - DRIFT), float(prices[0]))


def _in_tiers(run: Run, limit: float, prove: Callable[[float], object]) -> None:
    """Prove in the units of the cost to beat, and again each time that cost has fallen far."""
    scale = np.inf
    while cost_to_beat(run, limit) * effort.TIER < scale and not settled(run, limit):
        prove(scale := cost_to_beat(run, limit))


def _pack(
    run: Run, limit: float, work: int, big: Array, small_jobs: SmallJobs | None, scale: float
) -> None:
    priced = with_prices_up_to(run.model, 2 * scale)
    model = priced._replace(jobs=priced.jobs.take(big))
    pairs, limits = list_pairs(model, limit), limit - model.machines["base"]
    search = Knapsacks(
        len(big), pairs, pair_prices(model, pairs), Bins(limits, run.grain.steps, small_jobs)
    )
    typical = float(priced.jobs["cost"][run.movable].mean())
    gap, reach = _gap(run, scale / effort.TIER), 0.5 * typical
    while work > 0 and not settled(run, limit) and not run.clock.expired:
        bound, known = run.progress.cost_bound(limit), run.progress.cheapest_within(limit)
        if known is None or known.cost * effort.TIER < scale or (limit < run.cap and run.certified):
            break
        # A low ceiling rules out the most pairs, so it rises only as fast as the bound.
        most = min(round_up(bound + reach, run.cost_step), known.cost) - gap
        most = min(most, known.cost * (1 - 2 * NOISE))
        packed = search.search(Packing(most, typical, gap, bound * FIT, work), run.clock.alarm)
        work -= packed.work + _PACKING_SET_UP
        if packed.assignment is not None:
            places = np.full(len(run.home), NOWHERE, np.int32)
            places[big] = packed.assignment
            _accept(run, _around(run, places, limit) if small_jobs else places, limit, "exact")
            most = min(packed.cost * (1 - 2 * NOISE), packed.cost - gap)
        run.raise_cost_bound(
            limit, max(packed.root_bound * (1 - NOISE), most if packed.complete else 0)
        )
        if not packed.complete or run.progress.cost_bound(limit) <= bound:
            break
        reach = 0.5 * typical if packed.root_bound <= most else reach * 2


def pack_for_cost(run: Run, limit: float, work: int) -> bool:
    """Raise the bound on the cost within `limit` by the configuration bound, until it is met.

    Returns false if there are too many large jobs for that, or too many rules.
    """
    if settled(run, limit) or run.progress.cheapest_within(limit) is None:
        return True
    if (split := _big_and_small(run)) is None or not run.few_rules_bind:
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
    # Classes know no rules, so they come second to a programme that does.
    by_class = run.all_plain and (
        not run.rules.active or (variables > effort.PROGRAMMABLE and run.few_rules_bind)
    )
    if by_class:
        works = np.unique(run.model.jobs["work"])
        if largest and len(works) > largest:
            small = max(small, works[-largest - 1])
        variables = int(np.count_nonzero(works > small)) * len(run.model.machines) + len(run.home)
    if variables > effort.PROGRAMMABLE:
        return False

    def solve(scale: float) -> None:
        objective = for_cost(run, limit)
        built: Formulation
        if by_class:
            built = _BigJobsFirst(run, objective, small)
        else:
            built = Pairwise(objective, 0.0, rules=run.rules)
        accept = partial(_accept, run, limit=limit, maker="programme")
        optimise(run, built, accept, lambda: run.certified, nodes)

    run.progress.note("programme")
    _in_tiers(run, limit, solve)
    return True
