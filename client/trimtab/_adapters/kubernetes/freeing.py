"""Which nodes can be freed, given that the scheduler and not the plan picks where pods land.

The solver's choice leaves too little room for that. So it is rehearsed, mended and then varied.
"""

import math
import random
from collections.abc import Collection, Iterable
from functools import partial
from itertools import islice
from typing import NamedTuple

from trimtab._words import counted

from .problem import Problem
from .scheduler import Scheduler

TAKES_PODS = "it takes pods from the nodes that are freed"
_MOST_REHEARSALS = 6
# The pods that all the variations together may rehearse with; and the most variations.
_WORK, _MOST_VARIATIONS = 120_000, 400


class Freeing(NamedTuple):
    """The scheduler has the pods where they end."""

    price: float
    evictions: int
    closed: frozenset[str]
    scheduler: Scheduler
    # Why a node that has no held pod stays.
    reasons: dict[str, str]


def _rehearse(problem: Problem, closed: set[str]) -> Scheduler:
    """Evict the pods of these nodes. For one that fits nowhere, a node is taken out of `closed`."""
    scheduler, number = Scheduler(problem, closed), problem.index.number
    for pod in problem.largest_first(pod for name in closed for pod in problem.pods_on[name]):
        if pod.node in closed and next(scheduler.fitting(pod), None) is None:
            closed.remove(kept := scheduler.cheapest_to_keep(pod, closed))
            if problem.open >> number[kept] & 1:
                scheduler.open(number[kept])
        if pod.node in closed and (k := scheduler.landing(pod)) is not None:
            scheduler.put(pod, k)
    return scheduler


def _spare_rehearsals(problem: Problem) -> int:
    return _WORK // max(1, len(problem.pods))


def _settled(problem: Problem, closed: set[str]) -> Scheduler:
    """A node that is given up had lost some pods for nothing, so all is tried again without it."""
    for _ in range(min(_MOST_REHEARSALS, 1 + _spare_rehearsals(problem))):
        were_closed, scheduler = set(closed), _rehearse(problem, closed)
        if closed == were_closed:
            break
    for name in sorted(were_closed - closed):
        for pod in problem.pods_on[name]:
            if scheduler.suits(pod, problem.index.number[name]):
                scheduler.put(pod, problem.index.number[name])
    return scheduler


def _evictions(problem: Problem, nodes: Iterable[str]) -> int:
    return sum(len(problem.pods_on[name]) for name in nodes)


def _buy(problem: Problem, name: str) -> float:
    """What freeing a node saves for each eviction."""
    return problem.prices[name] / len(problem.pods_on[name])


def _try_to_empty(problem: Problem, scheduler: Scheduler, name: str, homeless: set[object]) -> str:
    """Returns why it stays, if it does. `homeless` has the kinds of pod known not to fit."""
    k, limits = problem.index.number[name], problem.limits
    pods, was_open = problem.largest_first(scheduler.pods_on[k]), scheduler.close(k)
    for count, pod in enumerate(pods):
        kind = *pod.requests.items(), limits.allowed[pod], *limits.apart.get(pod, ())
        if (target := None if kind in homeless else scheduler.landing(pod)) is None:
            if count == 0:
                homeless.add(kind)
            for moved in pods[:count]:
                scheduler.put(moved, k)
            if was_open:
                scheduler.open(k)
            if pod.node not in ("", name):
                return TAKES_PODS
            why = f"no other node that stays has room for {pod.id}"
            if count:
                why += f", after {counted(count, 'other pod')} of this node"
            return why
        scheduler.put(pod, target)
    return ""


def _empty_more(problem: Problem, scheduler: Scheduler, closed: set[str]) -> dict[str, str]:
    """Try each node that is left, the best buy first. Returns why those that stay do."""
    reasons, homeless, count = {}, set[object](), _evictions(problem, closed)
    names = [name for name in problem.freeable if name not in closed]
    for name in sorted(names, key=partial(_buy, problem), reverse=True):
        if count + len(problem.pods_on[name]) > problem.wishes.most_evictions:
            reasons[name] = "emptying it would pass --max-evictions"
        elif why := _try_to_empty(problem, scheduler, name, homeless):
            reasons[name] = why
        else:
            closed.add(name)
            count += len(problem.pods_on[name])
    return reasons


def _freeing(problem: Problem, closed: set[str]) -> Freeing:
    """As many of these nodes as can be, and then any others."""
    while _evictions(problem, closed) > problem.wishes.most_evictions:
        closed.remove(
            min(
                (name for name in sorted(closed) if problem.pods_on[name]),
                key=partial(_buy, problem),
            )
        )
    scheduler = _settled(problem, closed)
    count, reasons = len(closed), _empty_more(problem, scheduler, closed)
    if len(closed) > count:
        scheduler = _settled(problem, closed)
    used = {problem.nodes[k].name for k in scheduler.node_of.values()}
    price = round(math.fsum(problem.prices[name] for name in used), 9)
    return Freeing(price, _evictions(problem, closed), frozenset(closed), scheduler, reasons)


def _varied(problem: Problem, found: Freeing, rng: random.Random) -> set[str]:
    """A node or two that were to go stay, and others are tried in their place."""
    going, staying = (
        sorted(found.closed),
        [name for name in problem.freeable if name not in found.closed],
    )
    kept, tried = (rng.sample(own, min(len(own), rng.randint(0, 2))) for own in (going, staying))
    return set(going).difference(kept).union(tried)


def best_freeing(problem: Problem, choices: Iterable[set[str]]) -> Freeing:
    """The same for one state of a cluster, on every run. The likeliest choice comes first."""

    def rank(found: Freeing) -> tuple[float, int]:
        return found.price, found.evictions

    afforded = islice(choices, 1 + _spare_rehearsals(problem))
    best = min((_freeing(problem, closed) for closed in afforded), key=rank)
    rng, tried = random.Random(0), set[frozenset[str]]()
    for _ in range(min(_MOST_VARIATIONS, _spare_rehearsals(problem))):
        if (closed := frozenset(_varied(problem, best, rng))) not in tried:
            tried.add(closed)
            best = min(best, _freeing(problem, set(closed)), key=rank)
    return best


def place_the_pending(
    problem: Problem, scheduler: Scheduler, empty: Collection[str]
) -> dict[str, str]:
    """Those that have no room get one of these nodes, if it suits. Returns why each is needed."""
    needed: dict[str, str] = {}
    waiting = (pod for pod in problem.pods if pod not in scheduler.node_of)
    for pod in sorted(waiting, key=lambda pod: -pod.priority):
        usable = problem.limits.allowed[pod] & problem.open
        for name in sorted(
            empty, key=lambda name: (name not in needed, problem.prices[name], name)
        ):
            if usable >> (k := problem.index.number[name]) & 1 and scheduler.suits(pod, k):
                scheduler.put(pod, k)
                needed.setdefault(name, f"the Pending pod {pod.id} needs it")
                break
    return needed


def mended(problem: Problem, closed: set[str]) -> frozenset[str]:
    """These nodes, if they can still all be freed; else the best that is found from there."""
    _rehearse(problem, left := set(closed))
    if left == closed and _evictions(problem, closed) <= problem.wishes.most_evictions:
        return frozenset(closed)
    return best_freeing(problem, [set(closed)]).closed
