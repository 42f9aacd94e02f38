"""Closing in on OPT from both sides, with no regard for moves."""

import itertools
from collections.abc import Callable

import numpy as np

from ._algorithms import a_res
from ._bounds.makespan import makespan_bounds, weighted_volume
from ._bounds.weights import ascend, reduced_costs, shortlist
from ._lanes import side_by_side
from ._model import FIT, NOWHERE, Model, Pairs, list_pairs, narrowed, stuck_jobs
from ._programmes.classes import Classes
from ._programmes.objective import Objective, optimise
from ._programmes.pairwise import Pairwise
from ._programmes.relaxation import least_makespan
from ._run import Run
from ._search import anneal
from ._search.branch import Tree
from ._search.knapsacks import Knapsacks
from ._search.place import place
from ._search.resplit import resplit

EXHAUSTIVE_SEARCH = "an exhaustive search"
PACKING = "the ways in which jobs fit together on a machine"
_WEIGHTED_WORK = "the total work, with machines weighted by demand"

# The most (job, machine) pairs to list, to search exactly, and to give to HiGHS.
_LISTABLE, _SEARCHABLE, _PROGRAMMABLE = 5_000_000, 20_000, 20_000


def bound_makespan(run: Run) -> None:
    for bound, reason in makespan_bounds(run.model, run.progress.weights, run.grain):
        run.raise_lower(bound, reason)


def _from_scratch(run: Run) -> None:
    kept = stuck_jobs(run.model) | ((run.home >= 0) & ~run.model.machines["open"][run.home])
    run.offer(place(run.model, run.guide, np.where(kept, run.home, NOWHERE), run.lower))


def weigh_machines(run: Run) -> None:
    if run.pair_count > 5 * _LISTABLE:
        return
    weights = ascend(list_pairs(run.model, run.limit_at(run.upper)), run.guide, run.clock.alarm)
    bound = weighted_volume(run.model, weights)
    if bound > weighted_volume(run.model, run.progress.weights) * (1 + 1e-6):
        run.progress.weights = weights
        run.raise_lower(bound, _WEIGHTED_WORK)


def _candidates(run: Run, each: float) -> Model:
    """The model cut down to the pairs that a good assignment is likely to use."""
    if run.all_plain or run.pair_count > _LISTABLE:
        return run.model
    pairs = list_pairs(run.model, run.upper)
    return narrowed(run.model, shortlist(pairs, run.guide, each, run.progress.shortest.assignment))


def shorten(run: Run, goal: float, steps: int, seed: int) -> None:
    """One annealing walk from the best makespan in hand. The seed also varies its settings."""
    if run.upper <= goal or run.clock.expired:
        return
    if run.all_plain:
        hot = (0.01, 0.002, 0.03, 0.0005)[seed % 4]
        cooling = anneal.Cooling(hot, hot / 30, reach=(1.0, 0.0, 0.3)[seed % 3])
        _even_out(run, goal, steps // 4, seed)
    else:
        hot = (0.3, 0.5, 0.05, 0.3, 0.15)[seed % 5]
        cooling = anneal.Cooling(hot, hot / 50, reach=0.25, work_energy=8.0)
    if run.upper <= goal:
        return
    found = anneal.shorten(
        _candidates(run, 1.6 + 15 * len(run.model.machines) / len(run.home)),
        run.guide,
        run.progress.shortest.assignment,
        cooling,
        record=run.upper,
        step=run.step_below(run.upper),
        goal=goal,
        steps=steps,
        seed=seed,
        alarm=run.clock.alarm,
    )
    if found is not None:
        run.offer(found)


def _even_out(run: Run, goal: float, steps: int, seed: int) -> None:
    aim = max(goal, run.grain.below(run.upper)) if seed % 2 else goal
    run.offer(
        resplit(run.model, run.progress.shortest.assignment, aim, steps, seed, run.clock.alarm)
    )


def search_exactly(run: Run, ratio: float, nodes: int) -> None:
    """Settle makespans by exhaustive search, until within `ratio` or out of nodes."""
    if run.pair_count > _SEARCHABLE:
        return
    tree, ceiling, tries = Tree(run.model, run.guide, from_scratch=True), np.inf, 0
    while nodes > 0 and not within(run, ratio) and not run.clock.expired:
        # First just below the best in hand, which ends it all if that is optimal; then halve.
        top = min(run.grain.below(run.upper), ceiling)
        limit = run.grain.down((run.lower + top) / 2) if tries % 2 or ceiling < np.inf else top
        if limit < run.lower or (ceiling < np.inf and top < run.lower * 1.002):
            if ceiling < np.inf:
                return
            limit = top
        outcome = tree.search(limit, nodes // 2 + 1, run.clock.alarm)
        nodes, tries = nodes - outcome.nodes - 50, tries + 1
        if outcome.assignment is not None:
            run.offer(outcome.assignment)
        elif outcome.complete:
            run.rule_out(limit, EXHAUSTIVE_SEARCH)
        else:
            ceiling = run.grain.below(limit)
            continue
        run.progress.note("exact")


def few_to_a_machine(run: Run) -> bool:
    return len(run.home) <= 25 * len(run.model.machines) and run.pair_count <= 60_000


def pack_exactly(run: Run, ratio: float, work: int) -> None:
    """Settle makespans by the configuration bound, from below, until within `ratio`."""
    if not few_to_a_machine(run):
        return
    ceiling, base, weights = np.inf, run.model.machines["base"], run.guide
    while work > 0 and not within(run, ratio) and not run.clock.expired:
        top = min(run.grain.below(run.upper), ceiling)
        if top < run.lower or (ceiling < np.inf and top < run.lower * 1.003):
            return
        # Ruling out this makespan would be enough; but a lower one is easier, either way.
        enough = run.grain.below(run.grain.up(run.upper / ratio))
        near = top < run.lower * 1.003
        limit = max(
            run.grain.down(min(top if near else (run.lower + top) / 2, enough)),
            run.limit_at(run.lower),
        )
        limit = min(limit, top)
        pairs = list_pairs(run.model, limit)
        # The weighted time is a cost that steers the search, and that the capacity bounds.
        costs, most = weights[pairs.machine] * pairs.time, float(weights @ (limit - base))
        search = Knapsacks(len(run.home), pairs, costs, limit - base, run.grain.steps)
        step = 0.01 * most
        verdict = search.search(
            most * (1 + 1e-10), step, 0.0, np.inf, work * 2 // 3, run.clock.alarm
        )
        work -= verdict.work + 1_000_000
        if verdict.assignment is not None:
            if run.offer(verdict.assignment).makespan > limit * FIT:
                return
        elif verdict.complete:
            run.rule_out(limit, PACKING)
        else:
            ceiling = run.grain.below(limit)
            continue
        run.progress.note("exact")


def within(run: Run, ratio: float) -> bool:
    return run.upper <= run.limit_at(ratio * run.lower)


def tighten_briefly(run: Run, ratio: float) -> None:
    """The cheap steps, until the best makespan is within `ratio` of the bound."""
    n = len(run.model.jobs)
    run.progress.note("tighten")

    def level_out() -> None:
        if a_res.objection(run.model) is None:
            a_res.level(run, run.progress.shortest.assignment)
            run.progress.note("a_res")

    steps: list[Callable[[], object]] = [lambda: _from_scratch(run)]
    if not run.all_plain:
        steps += [lambda: weigh_machines(run), lambda: _from_scratch(run)]
        steps += [level_out] if n > 30 * len(run.model.machines) else []
    steps += [
        lambda: search_exactly(run, ratio, 1000),
        lambda: shorten(run, run.limit_at(ratio * run.lower), min(300 * n, 100_000 + 10 * n), 0),
        lambda: search_exactly(run, ratio, 3000),
        lambda: pack_exactly(run, ratio, 30_000_000),
    ]
    for step in steps:
        if within(run, ratio) or run.clock.expired:
            return
        step()


def _useful_pairs(run: Run) -> Pairs:
    """Every pair that an assignment as good as the best in hand could use, going by the weights."""
    pairs, weights = list_pairs(run.model, run.limit_at(run.upper)), run.progress.weights
    spare = (run.upper * (1 + 1e-8) - weighted_volume(run.model, weights)) * weights.sum()
    useful = reduced_costs(pairs, weights) <= spare
    return Pairs(*(column[useful] for column in pairs))


def prove(run: Run, ratio: float, effort: int) -> None:
    """The exact methods, with an effort that grows fourfold with each step of `effort`."""
    n, m = len(run.model.jobs), len(run.model.machines)
    if (
        not run.all_plain
        and effort == 0
        and n <= 20_000
        and (lp := least_makespan(run)) is not None
    ):
        run.offer(lp)
        run.progress.note("lp_rounding")
    if n <= 60:
        search_exactly(run, ratio, 100_000 << 2 * effort)
    pack_exactly(run, ratio, 300_000_000 << 2 * effort)
    if within(run, ratio) or run.clock.expired or effort < 2:
        return
    objective = Objective(run, None)
    formulation: Classes | Pairwise | None = None
    if run.all_plain:
        slack = (ratio - 1) / 3 / (1 + effort)
        small = slack * run.lower * run.model.machines["speed"].min()
        if slack > 0.002 and m * np.log(1 / slack) / slack <= _PROGRAMMABLE:
            formulation = Classes(objective, small, 1 + slack, whole=False)
    elif run.pair_count <= _LISTABLE and len((pairs := _useful_pairs(run)).job) <= _PROGRAMMABLE:
        formulation = Pairwise(objective, (ratio - 1) / 4 * run.lower / (1 + effort), pairs)
    if formulation is None:
        shorten(run, run.limit_at(ratio * run.lower), walk_length(run, effort), 1001 + effort)
        return
    run.progress.note("programme")
    optimise(formulation, run.offer, lambda: within(run, ratio), 200 << 2 * effort)


def walk_length(run: Run, effort: int) -> int:
    """Steps for one walk: growing, up to about a quarter of the time limit."""
    n = len(run.model.jobs)
    longest = max(1_000_000, int(min(run.options.time_limit, 60) * 5_000_000))
    return min((300_000 + 100 * n) << min(2 * effort, 20), longest, 40_000 * n)


def tighten_round(run: Run, ratio: float, effort: int) -> None:
    seeds = itertools.count(100 * effort + 2000)

    def walk(lane: Run, seed: int) -> None:
        shorten(lane, lane.limit_at(ratio * lane.lower), walk_length(run, effort), seed)

    side_by_side(
        run,
        lambda lane: walk(lane, effort + 1),
        lambda lane: prove(lane, ratio, min(effort, 10)),
        lambda lane: walk(lane, next(seeds)),
        lambda lane: within(lane, ratio),
    )


def tighten(run: Run, ratio: float) -> bool:
    """Work until the best makespan is within `ratio` of the bound. False if time ran out."""
    tighten_briefly(run, ratio)
    for effort in itertools.count():
        if within(run, ratio) or run.clock.expired:
            break
        tighten_round(run, ratio, effort)
    return within(run, ratio)
