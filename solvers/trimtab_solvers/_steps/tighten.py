"""Closing in on OPT from both sides, with no regard for moves."""

import itertools
from collections.abc import Callable

import numpy as np

from .._bounds.makespan import weighted_volume
from .._bounds.weights import reduced_costs, shortlist
from .._model.arrays import NOWHERE, Array, Model
from .._model.choices import times_on
from .._model.numerics import FINEST_STEP, FIT, NOISE
from .._model.pairs import Pairs, list_pairs, narrowed
from .._programmes.classes import Classes
from .._programmes.pairwise import Pairwise
from .._run import effort
from .._run.effort import Round
from .._run.parallel import side_by_side
from .._run.run import Run
from .._search import anneal
from .._search.branch import Tree
from .._search.knapsacks import Bins, Knapsacks, Packing
from .._search.place import place
from .._search.resplit import resplit
from .._search.walks import Walk
from .first_bounds import weigh_machines
from .flow import job_of_several_times, push_down
from .greedy import fresh_plan, shifted
from .linear import least_makespan
from .patterns import pack_sizes
from .programme import for_makespan, optimise_makespan

EXHAUSTIVE_SEARCH = "an exhaustive search"
_PACKING = "the ways in which jobs fit together on a machine"

# A search that halves a gap gives up on one this narrow, if it has already failed in it.
_NARROW = 1.0025
# The finest size classes that are worth a programme.
_FINEST_CLASSES = 0.002


def shift_down(run: Run, ratio: float) -> None:
    """Under rules a fresh start may keep none, so jobs are shifted off the busiest machines."""
    for share in (0.0, 0.5, 0.5):
        goal = run.limit_at(ratio * run.lower)
        if run.upper > goal:
            start = run.progress.lowest.assignment
            run.offer(
                shifted(run, start, goal + share * (run.upper - goal), priced=False), "tighten"
            )


def _from_scratch(run: Run) -> None:
    if (assignment := fresh_plan(run)) is not None:
        run.offer(assignment, "tighten")


def _candidates(run: Run, longest: float) -> tuple[Model, Array]:
    """The model cut down to the pairs that a good assignment is likely to use, and a start in it.

    A job that is longer than `longest` where it is starts elsewhere: no walk would move it, since
    that overloads another machine by far more than it relieves its own.
    """
    start = run.progress.lowest.assignment
    if run.all_plain or run.rules.active or run.pair_count > effort.LISTABLE_PAIRS:
        return run.model, start
    pairs = list_pairs(run.model, max(longest, run.lower * FIT))
    too_long = times_on(run.model, start) > max(longest, run.lower * FIT)
    if too_long.any():
        context = run.context._replace(model=narrowed(run.model, pairs))
        start = place(context, np.where(too_long, NOWHERE, start), np.inf)
    each = 1.6 + 15 * len(run.model.machines) / len(run.home)
    return narrowed(run.model, shortlist(pairs, run.guide, each, start)), start


def shorten(run: Run, goal: float, steps: int, seed: int) -> None:
    """One annealing walk from the best makespan in hand. The seed also varies its settings."""
    if run.upper <= goal or run.clock.expired:
        return
    if run.all_plain:
        hot = (0.01, 0.002, 0.03, 0.0005)[seed % 4]
        tuning = anneal.Tuning(hot, hot / 30, reach=(1.0, 0.0, 0.3)[seed % 3])
        if run.few_rules_bind:
            _even_out(run, goal, steps // 4, seed)
    else:
        hot = (0.3, 0.5, 0.05, 0.3, 0.15)[seed % 5]
        tuning = anneal.Tuning(hot, hot / 50, reach=0.25, work_energy=8.0)
    if run.upper <= goal:
        return
    halfway = (run.lower + run.upper) / 2
    model, start = _candidates(run, halfway if seed % 2 else run.grain.below(run.upper))
    walk = Walk(np.inf, run.upper, goal, steps, seed)
    tuning = tuning._replace(step=run.step_below(run.upper))
    if (
        found := anneal.shorten(run.context._replace(model=model), start, walk, tuning)
    ) is not None:
        run.offer(found, "tighten")


def _even_out(run: Run, goal: float, steps: int, seed: int) -> None:
    aim = max(goal, run.grain.below(run.upper)) if seed % 2 else goal
    run.offer(resplit(run.context, run.progress.lowest.assignment, aim, steps, seed), "tighten")


def branch_on_makespan(run: Run, ratio: float, nodes: int) -> None:
    """Settle makespans by exhaustive search, until within `ratio` or out of nodes."""
    if run.pair_count > effort.SEARCHABLE_PAIRS:
        return
    tree, ceiling, tries = Tree(run.context, from_scratch=True), np.inf, 0
    while nodes > 0 and not run.within(ratio) and not run.clock.expired:
        # First just below the best in hand, which ends it all if that is optimal; then halve.
        top = min(run.grain.below(run.upper), ceiling)
        limit = run.grain.down((run.lower + top) / 2) if tries % 2 or ceiling < np.inf else top
        if limit < run.lower or (ceiling < np.inf and top < run.lower * _NARROW):
            if ceiling < np.inf:
                return
            limit = top
        outcome = tree.search(limit, nodes // 2 + 1)
        nodes, tries = nodes - outcome.nodes - 50, tries + 1
        if outcome.assignment is not None:
            run.offer(outcome.assignment, "exact")
        elif outcome.complete:
            run.rule_out(limit, EXHAUSTIVE_SEARCH)
        else:
            ceiling = run.grain.below(limit)
            continue
        run.progress.note("exact")


def few_to_a_machine(run: Run) -> bool:
    m = len(run.model.machines)
    return len(run.home) <= effort.FEW_TO_A_MACHINE * m and run.pair_count <= effort.PACKABLE_PAIRS


def pack_for_makespan(run: Run, ratio: float, work: int) -> None:
    """Settle makespans by the configuration bound, from below, until within `ratio`."""
    if not few_to_a_machine(run):
        return
    ceiling, base, weights = np.inf, run.model.machines["base"], run.guide
    while work > 0 and not run.within(ratio) and not run.clock.expired:
        top = min(run.grain.below(run.upper), ceiling)
        if top < run.lower or (ceiling < np.inf and top < run.lower * _NARROW):
            return
        # Ruling out this makespan would be enough; but a lower one is easier, either way.
        enough = run.grain.below(run.grain.up(run.upper / ratio))
        near = top < run.lower * _NARROW
        limit = max(
            run.grain.down(min(top if near else (run.lower + top) / 2, enough)),
            run.limit_at(run.lower),
        )
        limit = min(limit, top)
        pairs = list_pairs(run.model, limit)
        # The weighted time is a cost that steers the search, and that the capacity bounds.
        costs, most = weights[pairs.machine] * pairs.time, float(weights @ (limit - base))
        search = Knapsacks(len(run.home), pairs, costs, Bins(limit - base, run.grain.steps))
        packing = Packing(most * (1 + NOISE), 0.01 * most, 0.0, np.inf, work * 2 // 3)
        packed = search.search(packing, run.clock.alarm)
        work -= packed.work + 1_000_000
        if packed.assignment is not None:
            if run.offer(packed.assignment, "exact").makespan > limit * FIT:
                return
        elif packed.complete:
            run.rule_out(limit, _PACKING)
        else:
            ceiling = run.grain.below(limit)
            continue
        run.progress.note("exact")


def tighten_briefly(run: Run, ratio: float) -> None:
    """The cheap steps, until the best makespan is within `ratio` of the bound."""
    n = len(run.model.jobs)
    run.progress.note("tighten")

    def push() -> None:
        if run.few_rules_bind and job_of_several_times(run.model) is None:
            push_down(run, run.progress.lowest.assignment, "a_res")
            run.progress.note("a_res")

    steps: list[Callable[[], object]] = [lambda: _from_scratch(run)]
    if not run.all_plain:
        steps += [lambda: weigh_machines(run), lambda: _from_scratch(run), push]
    if run.rules.active:
        steps.insert(1, lambda: shift_down(run, ratio))
    steps += [
        lambda: branch_on_makespan(run, ratio, effort.GLANCE // 2),
        lambda: pack_sizes(run, ratio),
        lambda: shorten(run, run.limit_at(ratio * run.lower), effort.first_steps(n), 0),
        lambda: branch_on_makespan(run, ratio, 3 * effort.GLANCE // 2),
        lambda: pack_for_makespan(run, ratio, effort.BRIEF_PACKING),
    ]
    for step in steps:
        if run.within(ratio) or run.clock.expired:
            return
        step()


def _useful_pairs(run: Run) -> Pairs:
    """Every pair that an assignment as good as the best in hand could use, going by the weights."""
    pairs, weights = list_pairs(run.model, run.limit_at(run.upper)), run.progress.weights
    spare = (run.upper * (1 + FINEST_STEP) - weighted_volume(run.model, weights)) * weights.sum()
    useful = reduced_costs(pairs, weights) <= spare
    return Pairs(*(column[useful] for column in pairs))


def walk_length(run: Run, at: Round) -> int:
    return at.walk_steps(len(run.home), run.options.time_limit)


def _programme(run: Run, ratio: float, at: Round) -> bool:
    """Give the makespan to HiGHS. Returns false if the programme would be too large."""
    objective, m = for_makespan(run), len(run.model.machines)
    formulation: Classes | Pairwise
    if run.all_plain and not run.rules.active:
        slack = (ratio - 1) / 3 / (1 + at.number)
        if slack <= _FINEST_CLASSES or m * np.log(1 / slack) / slack > effort.PROGRAMMABLE:
            return False
        small = slack * run.lower * run.model.machines["speed"].min()
        formulation = Classes(objective, small, 1 + slack, whole=False)
    else:
        if run.pair_count > effort.LISTABLE_PAIRS:
            return False
        if len((pairs := _useful_pairs(run)).job) > effort.PROGRAMMABLE:
            return False
        formulation = Pairwise(
            objective, (ratio - 1) / 4 * run.lower / (1 + at.number), pairs, run.rules
        )
    optimise_makespan(run, formulation, ratio, at.programme_nodes // 2)
    return True


def _prove(run: Run, ratio: float, at: Round) -> None:
    n = len(run.model.jobs)
    relaxable = not run.all_plain and at.number == 0 and n <= effort.MOST_LP_JOBS
    if relaxable and (rounded := least_makespan(run)) is not None:
        run.offer(rounded, "lp_rounding")
        run.progress.note("lp_rounding")
    if n <= effort.FEW_JOBS:
        branch_on_makespan(run, ratio, at.tree_nodes)
    pack_for_makespan(run, ratio, at.packing)
    if run.within(ratio) or run.clock.expired or not at.programmes_makespan:
        return
    if not _programme(run, ratio, at):
        shorten(run, run.limit_at(ratio * run.lower), walk_length(run, at), 1001 + at.number)


def tighten_round(run: Run, ratio: float, at: Round) -> None:
    seeds = itertools.count(100 * at.number + 2000)

    def walk(own: Run, seed: int) -> None:
        shorten(own, own.limit_at(ratio * own.lower), walk_length(run, at), seed)

    side_by_side(
        run,
        lambda own: walk(own, at.number + 1),
        lambda own: _prove(own, ratio, at),
        lambda own: walk(own, next(seeds)),
        lambda own: own.within(ratio),
    )


def tighten(run: Run, ratio: float) -> bool:
    """Work until the best makespan is within `ratio` of the bound. False if time ran out."""
    tighten_briefly(run, ratio)
    for number in itertools.count():
        if run.within(ratio) or run.clock.expired:
            break
        tighten_round(run, ratio, Round(number))
    return run.within(ratio)
