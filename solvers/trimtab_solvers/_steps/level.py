"""Evening out the machines below the busiest, for as little as can be found."""

from dataclasses import replace

import numpy as np

from .._bounds.level import level_cost
from .._model.arrays import Array, total_price, with_jobs
from .._model.capacity import SUM
from .._model.choices import loads_of
from .._model.numerics import CLEARLY, FIT, round_up
from .._model.rules import guard_of
from .._run import effort
from .._run.progress import Plan, Progress, credit
from .._run.run import Run
from .._search import anneal
from .._search.context import Context
from .._search.handover import Levelling, hand_over
from .._search.placement import placement_of
from .._search.walks import Walk
from .greedy import fresh_plan, greedy_plan

# Where in the range of workable bands to try, from the one that moves least work to the highest.
_HEIGHTS = (0.0, 0.35, 0.7, -0.15)
# A band is this much narrower than it could be, so that rounding leaves its ends level.
_NARROWER = 0.9999
# A plan this near to the cost of the evictions alone is worth no second walk.
_NEAR = 1.05


def _handed_over(context: Context, start: Array, levelling: Levelling) -> tuple[Array, bool]:
    """The assignment after some greedy moves, and whether it is proven level."""
    at = placement_of(context, start)
    level = hand_over(at, levelling, context.alarm)
    return at.assignment, level


def is_level(context: Context, assignment: Array, epsilon: float) -> bool:
    return _handed_over(context, assignment, Levelling(float(epsilon), np.inf, 0))[1]


def is_clearly_level(run: Run, assignment: Array) -> bool:
    """Level even to a caller who cannot see a small job join a hugely overfilled machine."""
    rules = run.context_within(run.holding(run.measure(assignment))).rules
    room = np.maximum(rules.capacities.room, guard_of(rules, assignment).used[SUM] * CLEARLY)
    rules = rules._replace(capacities=rules.capacities._replace(room=room))
    return is_level(run.context._replace(rules=rules), assignment, run.options.epsilon)


def _most_moves(run: Run) -> int:
    return 4 * len(run.home) + 100


def _levelled(run: Run, start: Plan) -> tuple[Plan, bool]:
    levelling = Levelling(
        float(run.options.epsilon), run.budget * FIT - start.cost, _most_moves(run)
    )
    assignment, level = _handed_over(run.context, start.assignment, levelling)
    plan = run.measure(assignment, *credit(start, assignment, "level"))
    return (plan, level) if plan.makespan < np.inf else (start, False)


def _bands(run: Run, now: Array, even: Array, height: float) -> tuple[Array, Array]:
    """A least and a greatest load for each machine, such that any loads between them are level.

    Machines whose `even` loads are alike share a band. It is set to move the least work from `now`.
    """
    epsilon, speed = run.options.epsilon * _NARROWER, run.model.machines["speed"]
    low, high, rising = np.zeros(len(now)), np.maximum(now, even), np.argsort(even, kind="stable")
    rising = rising[run.model.machines["open"][rising]]
    gaps = np.flatnonzero(even[rising[1:]] > even[rising[:-1]] * (1 + epsilon)) + 1
    for alike in filter(len, np.split(rising, gaps)):
        own, work = speed[alike], float(speed[alike] @ even[alike])
        depth = np.maximum(1 - epsilon * own.min() / own, 0) / (1 + epsilon)
        least, most = work / own.sum(), work / max(own @ depth, own.sum() / 2)
        below, above = least, most
        for _ in range(30):
            top = (below + above) / 2
            enough = own @ np.clip(now[alike], top * depth, top) >= work
            below, above = (below, top) if enough else (top, above)
        top = max(min(above + height * (most - above), run.aim), even[alike].max())
        low[alike], high[alike] = np.minimum(top * depth, even[alike]), top * FIT
    return low, np.minimum(high, max(run.aim, even.max() * FIT))


def _banded(run: Run, low: Array, high: Array) -> tuple[Run, float, Array]:
    """Each machine gets a base load that brings its band's top to a common limit.

    Returns that problem, the limit, and the least load of each machine in it.
    """
    limit, machines = float(high.max()), run.model.machines.copy()
    machines["base"] += limit - high
    progress = Progress(run.progress.weights, first=run.progress.first)
    model = run.model._replace(machines=machines)
    banded = Run(model, run.options, run.clock, progress, rules=run.rules)
    banded.cost_step = run.cost_step
    return banded, limit, low + (limit - high)


def _by_bands(run: Run, best: Plan, now: Array, even: Array) -> Plan:
    """Evict down to each band in turn, and walk on from the best of those starts."""

    def judged(start: Array) -> Plan:
        nonlocal best
        plan, is_even = _levelled(run, run.measure(start, "level"))
        if not is_even or plan.makespan > max(run.aim, best.makespan):
            return replace(plan, cost=np.inf)
        best = min(best, plan, key=lambda each: each.expense)
        return plan

    tries = []
    for height in _HEIGHTS:
        banded, limit, least_load = _banded(run, *_bands(run, now, even, height))
        start = greedy_plan(banded, limit)
        tries.append((judged(start).cost, banded.model, limit, least_load, start))
    tries.sort(key=lambda each: each[0])
    evictions = min(total_price(run.model, each[-1]) for each in tries)
    for seed, (_, model, limit, least_load, start) in enumerate(tries):
        near = best.cost <= min(run.progress.level_cost * FIT, _NEAR * evictions)
        if seed and best.moves >= effort.FEW_MOVES and near:
            break
        steps = effort.search_steps(int((start != run.home).sum())) * (1 if near else 2)
        walk = Walk(limit, best.cost, 0.0, steps, 4 * seed)
        found = anneal.cheapen(run.context._replace(model=model), start, walk, least_load)
        if found is not None:
            judged(found)
    return best


def _take_back(run: Run, plan: Plan) -> Plan:
    """Undo each of a few moves that being level does not call for."""
    moved = np.flatnonzero((run.home >= 0) & (plan.assignment != run.home))
    for j in moved[np.argsort(-run.model.jobs["cost"][moved], kind="stable")]:
        (assignment := plan.assignment.copy())[j] = run.home[j]
        fewer = run.measure(assignment, *credit(plan, assignment, "level"))
        fits = fewer.makespan <= max(run.aim, plan.makespan)
        if fits and is_level(run.context, assignment, run.options.epsilon):
            plan = fewer
    return plan


def _falling(run: Run, assignment: Array) -> list[float]:
    return np.sort(loads_of(run.model, assignment))[::-1].tolist()


def _bound_from(run: Run, start: Array) -> Array:
    """Even out a legal assignment whatever that costs, and bound the cost of the least loads."""
    free = run.context._replace(model=with_jobs(run.model, cost=0.0))
    even = _handed_over(free, start, Levelling(0.0, np.inf, _most_moves(run)))[0]
    if run.offer(even, "level").makespan < np.inf:
        steps = run.grain.common, run.cost_step
        bound = level_cost(run.model, run.rules, run.residents, run.rule_costs, even, steps)
        run.progress.level_cost = max(run.progress.level_cost, round_up(bound, run.cost_step))
    return even


def _level_loads(run: Run) -> None:
    progress, start = run.progress, run.answer
    best, progress.level = _levelled(run, start)
    if best.cost > min(start.cost, run.cost_lower) * FIT and not run.clock.expired:
        even = _bound_from(run, best.assignment)
        if best.cost > progress.level_cost * FIT and (fresh := fresh_plan(run)) is not None:
            even = min(even, _bound_from(run, fresh), key=lambda each: _falling(run, each))
        now, ideal = loads_of(run.model, progress.cheapest.assignment), loads_of(run.model, even)
        if progress.level and best.cost > start.cost:
            best = _by_bands(run, best, now, ideal)
        if progress.level and best.moves < effort.FEW_MOVES:
            best = _take_back(run, best)
    run.adopt(best)


def level(run: Run) -> None:
    """Go on from the run's answer. With a budget, that may stop short.

    The least loads within the peaks' ceilings are those of an optimum, so their cost is a bound.
    """
    progress, loads_alone = run.progress, run.holding_peaks(run.answer)
    _level_loads(loads_alone)
    if loads_alone is not run:
        run.adopt(loads_alone.answer)
    progress.note("level")
    progress.level, progress.level_cost = (
        loads_alone.progress.level,
        loads_alone.progress.level_cost,
    )
    if not progress.level:
        progress.finished &= not run.clock.expired
        progress.out_of_budget |= run.budget < np.inf and not run.clock.expired
