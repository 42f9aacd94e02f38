"""The order of a packing's steps. `begin` has a fixed effort, and `finish` a growing one."""

import itertools
from functools import partial

import numpy as np

from .._model.numerics import FIT
from .._run.parallel import side_by_side
from . import afresh, searches
from .choice import Choice, least_cost_of, least_price, least_price_for
from .exact import try_every_choice
from .patterns import patterns_of
from .run import PackingRun
from .searches import Effort

_RESOURCES, _PATTERNS = "what the jobs demand", "how the large jobs fit on the machines"
_FIRST_STEPS, _STEPS_A_JOB, _MOST_DOUBLINGS = 1500, 1, 6
_EXACT_NODES, _DRAINS, _EXACT_JOBS = 3000, 40, 40
_MOST_CHOICES = 4
_WHOLE_NODES, _WHOLE_MACHINES = 200, 100
# In turn, the least share of a usual machine that a job must take to be counted whole.
_LARGE = (0.2, 0.08, 0.0)
_LARGE_AFRESH = (0.0,)
# Shares of the time: for finding patterns, and for rounding them; for lowering, if the cap stays
# out of reach; and for doing so with no job stopped.
_FOR_PATTERNS, _FOR_DIVES, _FOR_LOWERING, _FOR_NO_STOPS = 0.3, 0.5, 0.8, 0.7


def _bound_price(run: PackingRun, reason: str, nodes: int = 0) -> Choice:
    choice = least_price(run.fleet, run.needs, run.clock, nodes)
    run.raise_lower(choice.bound, reason)
    run.note("lp")
    return choice


def _bound_cost(run: PackingRun, nodes: int = 0) -> None:
    if run.answer.cost > run.cost_lower * FIT and run.is_within_cap(run.answer):
        price = run.lowest.price
        run.raise_cost(price, least_cost_of(run.fleet, run.needs, price, run.clock, nodes).bound)


def _within_the_budget(run: PackingRun, nodes: int = 0) -> Choice:
    choice = least_price_for(run.fleet, run.needs, run.budget, run.clock, nodes)
    run.progress.lower_for_the_budget = max(run.progress.lower_for_the_budget, choice.bound)
    return choice


def _spend_as_chosen(run: PackingRun, nodes: int = 0) -> None:
    """The programme knows nothing of a job that fits in no gap, so it is told what would not go."""
    choice, staying = _within_the_budget(run, nodes), run.fleet.must_stay
    for _ in range(_MOST_CHOICES):
        stubborn = searches.follow_within_budget(run, choice)
        if not stubborn.any() or run.clock.expired:
            return
        staying = staying | stubborn
        choice = least_price_for(
            run.fleet.keeping(staying), run.needs, run.budget, run.clock, nodes
        )


def _follow_the_programmes(run: PackingRun, lowest: Choice) -> None:
    searches.follow(run, lowest, run.progress.lower)
    if run.fleet.cost_to_empty.any() and not run.is_done:
        aim = max(run.cap, run.lowest.price)
        searches.follow(run, least_cost_of(run.fleet, run.needs, aim, run.clock), aim)
        if run.budget < np.inf and not run.is_within_cap(run.answer):
            _spend_as_chosen(run)
    _bound_cost(run)


def _budget_binds(run: PackingRun) -> bool:
    wanted = run.best(False, np.inf) or run.lowest
    return wanted.cost > run.budget * FIT and not run.is_within_cap(run.answer)


def _cheapen(run: PackingRun, effort: Effort) -> None:
    aim = max(run.cap, run.answer.price)
    if run.answer.cost:
        searches.cheapen(run, least_cost_of(run.fleet, run.needs, aim, run.clock), aim, effort)


def _lower(run: PackingRun, effort: Effort) -> None:
    """Every other walk is guided, if the machines differ."""
    is_guided = effort.seed % 2 and run.fleet.is_mixed
    searches.lower(run, effort, least_price(run.fleet, run.needs, run.clock) if is_guided else None)


def _improve(run: PackingRun, effort: Effort) -> None:
    """Work on whatever the answer lacks first."""
    if _budget_binds(run):
        searches.spend(run, _within_the_budget(run), effort)
    elif run.is_within_cap(run.answer):
        _cheapen(run, effort)
    else:
        _lower(run, effort)
    _bound_cost(run)


def _look_for_a_witness(run: PackingRun, effort: Effort) -> None:
    """A lower price, at any cost, raises the bound on the cost."""
    if run.is_within_cap(run.answer) and run.lowest.price > run.progress.lower * FIT:
        _lower(run, effort)
        _bound_cost(run)
    else:
        _improve(run, effort)


def _search_exactly(run: PackingRun, times: int) -> None:
    if len(run.fleet.home) <= _EXACT_JOBS * times:
        try_every_choice(run, _EXACT_NODES * times, _DRAINS * times)


def begin(run: PackingRun, may_move: bool) -> None:
    if (run.fleet.home != run.cheapest.assignment).any():
        searches.place_the_new(run)
    lowest = _bound_price(run, _RESOURCES)
    if not may_move or (run.is_certified(run.answer) and not run.answer.cost):
        return
    _follow_the_programmes(run, lowest)
    for seed in range(2):
        if not run.is_done:
            _improve(run, Effort(_FIRST_STEPS, 2 * seed))
    if run.answer.cost or not run.is_done:
        _search_exactly(run, 1)


def _count_jobs_whole(run: PackingRun, least_share: float, nodes: int) -> None:
    patterns = patterns_of(run.fleet, least_share)
    with run.clock.share(_FOR_PATTERNS) as sooner:
        worths = patterns.worths(sooner) if patterns else None
    before, lower = run.progress.worths, run.progress.lasting
    run.progress.worths = worths or before
    choice = _bound_price(run, _PATTERNS if worths else _RESOURCES, nodes)
    if before and run.progress.lasting <= lower:
        run.progress.worths = before
    elif not run.is_done:
        _follow_the_programmes(run, choice)
    if patterns and not run.fleet.has_running_jobs:
        whole = run.clock
        with whole.share(_FOR_DIVES) as run.clock:
            afresh.round_the_patterns(run, patterns)
        run.clock = whole
    _bound_cost(run, nodes)


def _prove(run: PackingRun, number: int, steps: int) -> None:
    """The second core's work in a round."""
    nodes = _WHOLE_NODES if len(run.fleet.prices) <= _WHOLE_MACHINES else 0
    if number == 0 and nodes and _budget_binds(run):
        _spend_as_chosen(run, nodes)
    shares = _LARGE if run.fleet.has_running_jobs else _LARGE_AFRESH
    if number < len(shares):
        _count_jobs_whole(run, shares[number], nodes)
        return
    _search_exactly(run, 1 << min(number, _MOST_DOUBLINGS))
    if run.fleet.has_running_jobs or (run.fleet.is_mixed and number % 2):
        _look_for_a_witness(run, Effort(steps, 2 * number + 1, number=number + 1))
    else:
        afresh.squeeze_out(run, steps, number)


def _is_done(run: PackingRun) -> bool:
    return run.is_done


def _rounds(run: PackingRun, numbers: "itertools.count[int]", may_stop: bool) -> None:
    seeds = itertools.count(1000)

    def fill_time(own: PackingRun, steps: int, number: int) -> None:
        _improve(own, Effort(steps, next(seeds), may_stop, number))

    while not (run.is_done or run.clock.expired):
        number = next(numbers)
        steps = (_FIRST_STEPS + _STEPS_A_JOB * len(run.fleet.home)) << min(number, _MOST_DOUBLINGS)
        side_by_side(
            run,
            partial(_improve, effort=Effort(steps, 2 * number + 4, may_stop, number)),
            partial(_prove, number=number, steps=steps),
            partial(fill_time, steps=steps, number=number),
            _is_done,
        )


def finish(run: PackingRun) -> bool:
    """On two cores. Returns false if time ran out."""
    clock, numbers = run.clock, itertools.count()
    has_moves = bool(run.fleet.cost_to_empty.any())
    with clock.share(_FOR_LOWERING if has_moves else 1.0) as lowering:
        with lowering.share(_FOR_NO_STOPS if has_moves else 1.0) as run.clock:
            _rounds(run, numbers, may_stop=False)
        run.clock = lowering
        _rounds(run, numbers, may_stop=not run.options.keep_running)
    run.clock = clock
    steps = _FIRST_STEPS + 4 * len(run.fleet.home)
    for seed in itertools.count(2000):
        if run.is_done or clock.expired:
            break
        last = _improve if _budget_binds(run) or not run.answer.cost else _cheapen
        last(run, Effort(steps, seed))
    return run.is_done
