"""The steps that look for plans. Each sets up a refill, and offers what it finds."""

from typing import NamedTuple

import numpy as np

from .._model.arrays import NOWHERE, Array, total_price
from .._model.numerics import FIT, PROGRESS, TINY
from .._search.index_set import empty_set
from .._search.placement import placement_of
from .._search.random import seeded
from .._search.walks import Best, typical, typical_cost
from .choice import Choice
from .fleet import Fleet, price_of
from .refill import EMPTY, PLACE_THE_NEW, TAKE_BACK, Search, Wish, Work, refill
from .run import PackingRun, Plan
from .tariff import tariff_of

PACK = "pack"
_NO_SCRIPT = np.zeros((0, 2), np.int64)
_NEW_JOBS_FIRST = np.array([[PLACE_THE_NEW, 0]])
# For lowering the price: the pull, and a usual move's cost and the heat in a usual job's price.
_PULL, _RATE, _HEAT = 0.6, 0.02, 0.06
_FIRST_RATE, _RATE_KEPT = 0.4, 0.55
# Where cost counts, the pull and the heat as shares of a usual move's cost.
_GENTLE_PULL, _GENTLE_HEAT = 0.1, 0.2
# In making a plan cheaper, a move is worth this many times what the programme says.
_SAVING = 1.5
# Under a budget, the least saving for a unit of cost that is taken, as a share of the programme's.
_FIRST_BARGAIN, _EVER_DEARER = 0.95, (1, 0.85, 0.7, 0.6, 0.5, 0.4, 0.3, 0.15, 0.01)
# It picks among machines, and is too little to pay for a move.
_SLIGHT_PULL = 0.01
_POOR_BUYS = 0.1
_NEVER = -1.0


class Effort(NamedTuple):
    steps: int = 0
    seed: int = 0
    may_stop: bool = False
    # How many rounds came before. Each is less sparing of moves, to reach a lower price.
    number: int = 0


_NO_WALK = Effort()


class _Refilled(NamedTuple):
    # Within the wish's limits; else where it began.
    best: Array
    last: Array


def _refilled(
    run: PackingRun,
    start: Array,
    wish: Wish,
    effort: Effort = _NO_WALK,
    script: Array = _NO_SCRIPT,
    chosen: Array | None = None,
) -> _Refilled:
    fleet, (n, m) = run.fleet, (len(start), len(run.fleet.prices))
    rules = fleet.context.rules
    rules = rules._replace(keep_running=not effort.may_stop) if rules.active else rules
    at = placement_of(fleet.context._replace(rules=rules), start)
    tariff = tariff_of(fleet, start, chosen, effort.seed)
    totals = np.array([price_of(fleet.prices, start), total_price(at.model, start), 0.0])
    pool, touched, was_on = np.full((3, n), NOWHERE, np.int64)
    counts, offered = np.zeros(2, np.int64), np.full(1, NOWHERE, np.int64)
    sets, best = (empty_set(m), empty_set(m), empty_set(n)), Best(start.copy(), empty_set(n))
    room, rng = fleet.free_now.copy(), seeded(effort.seed)
    work = Work(totals, counts, pool, touched, was_on, offered, *sets, room, best, rng)
    by_bulk = np.argsort(tariff.bulk, kind="stable")
    refill(Search(at, tariff, wish, work), script, by_bulk, effort.steps, run.clock.alarm)
    return _Refilled(best.assignment, at.assignment)


def _script(kind: int, subjects: Array) -> Array:
    return np.column_stack((np.full(len(subjects), kind), subjects)).astype(np.int64)


def _offer_tidied(run: PackingRun, assignment: Array, may_stop: bool = False) -> None:
    """A move that empties no machine buys nothing, so each job that can go home does."""
    home, price = run.fleet.home, price_of(run.fleet.prices, assignment)
    is_in_use = np.append(np.bincount(assignment, minlength=len(run.fleet.prices)) > 0, False)
    if len(away := np.flatnonzero((assignment != home) & is_in_use[home])):
        wish = Wish(1.0, 0.0, 0.0, price, np.inf, True, _NEVER)
        script = _script(TAKE_BACK, np.tile(away, 2))
        if run.offer(
            _refilled(run, assignment, wish, Effort(may_stop=may_stop), script).best, PACK
        ):
            return
    run.offer(assignment, PACK)


def _units(run: PackingRun) -> tuple[float, float]:
    """A usual job's share of the price, and a usual move's cost."""
    price = max(run.lowest.price, typical(run.fleet.prices)) / len(run.fleet.home)
    return price, typical_cost(run.fleet.context.model, np.inf)


def _poorest_buy(fleet: Fleet, emptied: Array, but_for: float) -> float:
    """The least that a unit of cost saves on these machines, but for a share of them."""
    own = emptied & (fleet.cost_to_empty > 0)
    buys = fleet.prices[own] / fleet.cost_to_empty[own]
    return float(np.quantile(buys, but_for)) if len(buys) else 0.0


def _emptying(run: PackingRun, choice: Choice, assignment: Array, among: Array) -> Array:
    """A script for those of these machines that are in use, the best buy first."""
    fleet = run.fleet
    own = np.flatnonzero(among & (np.bincount(assignment, minlength=len(among)) > 0))
    gain = choice.regret / np.maximum(fleet.cost_to_empty, TINY) if choice.rate else choice.regret
    return _script(EMPTY, own[np.lexsort((-gain[own], choice.kept[own].round(3)))])


def _as_chosen(run: PackingRun, choice: Choice, wish: Wish) -> Array:
    start = run.cheapest.assignment
    script = np.vstack((_NEW_JOBS_FIRST, _emptying(run, choice, start, ~choice.machines)))
    return _refilled(run, start, wish, script=script, chosen=choice.machines).best


def _with_more_emptied(run: PackingRun, choice: Choice, wish: Wish, start: Array) -> Array:
    return _refilled(run, start, wish, script=_emptying(run, choice, start, run.fleet.usable)).best


def follow(run: PackingRun, choice: Choice, goal: float) -> None:
    """Empty the machines that the choice drops, and then any that will go."""
    price, cost = _units(run)
    wish = Wish(_RATE * price / cost, _PULL, 0.0, np.inf, np.inf, False, goal)
    _offer_tidied(run, _with_more_emptied(run, choice, wish, _as_chosen(run, choice, wish)))


def follow_within_budget(run: PackingRun, choice: Choice) -> Array:
    """The best buys go first. Returns the dropped machines that cost more than they save."""
    price, cost = _units(run)
    rate = _FIRST_BARGAIN * choice.rate or price / cost
    wish = Wish(rate, _SLIGHT_PULL, 0.0, np.inf, run.budget, False, run.cap)
    dropped = choice.kept < PROGRESS
    as_chosen = min(rate, _FIRST_BARGAIN * _poorest_buy(run.fleet, dropped, 0) or rate)
    found = _as_chosen(run, choice, wish._replace(rate=as_chosen))
    stubborn = dropped & (np.bincount(found, minlength=len(choice.kept)) > 0)
    for share in _EVER_DEARER:
        if total_price(run.fleet.context.model, found) + cost > run.budget:
            break
        found = _with_more_emptied(run, choice, wish._replace(rate=share * rate), found)
    _offer_tidied(run, found)
    return stubborn


def place_the_new(run: PackingRun) -> None:
    """And those that a rule moves: on the machines that are in use, as far as they have room."""
    plan = run.cheapest
    wish = Wish(1.0, _PULL, 0.0, np.inf, plan.cost, False, _NEVER)
    run.offer(_refilled(run, plan.assignment, wish, script=_NEW_JOBS_FIRST).best, PACK)


def lower(run: PackingRun, effort: Effort, guide: Choice | None = None) -> None:
    """Look for a lower price, with no limit on the cost.

    With a guide, half of the walk goes on filling its machines, whatever that does to the price.
    That changes the mix of machines, which a walk by the price alone is slow to do.
    """
    (price, cost), plans = _units(run), run.progress.plans
    start = next((p for p in plans if effort.may_stop or not p.stops), run.lowest).assignment
    goal = run.progress.lower
    rate = max(_RATE, _FIRST_RATE * _RATE_KEPT**effort.number) * price / cost
    wish = Wish(rate, _PULL, _HEAT * price, np.inf, np.inf, False, goal)
    if guide:
        effort = effort._replace(steps=effort.steps // 2)
        start = _refilled(run, start, wish, effort, chosen=guide.machines).last
    _offer_tidied(run, _refilled(run, start, wish, effort).best, effort.may_stop)


def _trade_off(run: PackingRun, plan: Plan, rate: float, limits: Wish, effort: Effort) -> None:
    """A walk in which a unit of cost is worth about `rate` of the price."""
    price, cost = _units(run)
    rate = rate or price / cost
    pull = min(_PULL, _GENTLE_PULL * rate * cost / price)
    wish = limits._replace(rate=rate, pull=pull, heat=_GENTLE_HEAT * rate * cost)
    found = _refilled(run, plan.assignment, wish, effort._replace(may_stop=plan.stops)).best
    _offer_tidied(run, found, plan.stops)


def spend(run: PackingRun, choice: Choice, effort: Effort) -> None:
    """Look for a lower price within the budget."""
    limits = Wish(0.0, 0.0, 0.0, np.inf, run.budget, False, choice.bound)
    emptied = np.bincount(run.answer.assignment, minlength=len(choice.kept)) == 0
    _trade_off(run, run.answer, _poorest_buy(run.fleet, emptied, _POOR_BUYS), limits, effort)


def cheapen(run: PackingRun, choice: Choice, price: float, effort: Effort) -> None:
    """Look for a cheaper way to this price."""
    limits = Wish(0.0, 0.0, 0.0, price, np.inf, True, _NEVER)
    start = run.best(False, np.inf)
    start = start if start and start.price <= price * FIT else run.best(True, np.inf)
    _trade_off(run, start or run.lowest, _SAVING * choice.rate, limits, effort)
