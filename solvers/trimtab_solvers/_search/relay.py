"""Taking work out of a domain with no job stopped, where a trade would stop one.

In a *relay* a short job goes to a domain that its group lacks, and a longer job of the group then
takes the place that it left.
"""

import numpy as np

from .._model.arrays import NOWHERE, Array
from .._model.choices import time_on
from .._model.jit import helper, kernel, subroutine, wide
from .._model.lists import span
from .._model.rules import may_go
from .changes import NOTHING, Change, cost_of_change
from .partners import Partners
from .placement import Placement
from .trade import MOST_PARTNERS, NEARLY_BEST, SORTINGS, Domains, attempt, find_lightest, price

# The short job goes to one of this many domains, those with the least excess.
_MOST_TAKERS = 16


@helper
def _gain(excess: float, more: float) -> float:
    """How much less a domain has to shed once it takes on `more` work."""
    return max(excess, 0.0) - max(excess + more, 0.0)


@helper
def _work_on(at: Placement, j: int, i: int) -> float:
    return time_on(at.model, j, i) * at.model.machines[i].speed


@subroutine
def _free_machine(at: Placement, domains: Domains, takers: Array, k: int) -> int:
    """The lightest machine of the first of these other domains that has a place for job k."""
    source = at.machine_of[k]
    for domain in takers:
        c = domains.lightest[domain]
        if domain == domains.of_machine[source] or time_on(at.model, k, c) == np.inf:
            continue
        if may_go(at.guard, k, source, c):
            return c
    return NOWHERE


@subroutine
def _best_relay(
    at: Placement, partners: Partners, domains: Domains, takers: Array, j: int
) -> tuple[float, Change]:
    """The relay of job j that leaves the domains least to shed for its cost, and that worth."""
    a, domain, excess = at.machine_of[j], domains.of_machine, domains.excess
    group = partners.groups.items[span(partners.groups, partners.spread[j])]
    most, best = 0.0, NOTHING
    for turn in range(min(len(group), MOST_PARTNERS)):
        k = group[(j + turn) % len(group)]
        left = at.machine_of[k]
        b = domains.lightest[domain[left]]
        if b == NOWHERE or domain[b] == domain[a]:
            continue
        if excess[domain[b]] + _work_on(at, j, b) - _work_on(at, k, left) > 0:
            continue
        c = _free_machine(at, domains, takers, k)
        if c == NOWHERE or domain[c] == domain[a]:
            continue
        relay = Change(j, b, time_on(at.model, j, b), k, c, time_on(at.model, k, c), True)
        gain = _gain(excess[domain[a]], -_work_on(at, j, a))
        gain += _gain(excess[domain[c]], _work_on(at, k, c))
        worth = gain / price(at, j, cost_of_change(at, relay))
        if worth > most:
            most, best = worth, relay
    return most, best


@subroutine
def _make_relay(at: Placement, domains: Domains, relay: Change) -> None:
    j, k, domain = relay.j, relay.k, domains.of_machine
    a, left = at.machine_of[j], at.machine_of[k]
    if not attempt(at, relay, True):
        return
    domains.excess[domain[a]] -= _work_on(at, j, a)
    domains.excess[domain[left]] += _work_on(at, j, relay.b) - _work_on(at, k, left)
    domains.excess[domain[relay.c]] += _work_on(at, k, relay.c)
    find_lightest(at, domains)


@kernel
def relay_domains(at: Placement, partners: Partners, domains: Domains) -> None:
    """Take the domains' excess out of them by relays, the best for their cost first.

    Machines may be left above the limit, for moves within their domains to relieve.
    """
    find_lightest(at, domains)
    may_try = partners.spread >= 0
    for _ in range(SORTINGS):
        takers = np.argsort(domains.excess, kind="mergesort")
        takers = takers[domains.lightest[takers] != NOWHERE][:_MOST_TAKERS]
        jobs = np.flatnonzero(may_try & (domains.excess[domains.of_machine[at.machine_of]] > 0))
        worth = np.array([_best_relay(at, partners, domains, takers, wide(j))[0] for j in jobs])
        if not np.count_nonzero(worth):
            return
        least = worth.max() * NEARLY_BEST
        for j in jobs[np.argsort(-worth, kind="mergesort")[: np.count_nonzero(worth >= least)]]:
            now, relay = _best_relay(at, partners, domains, takers, wide(j))
            if now >= least:
                may_try[j] = False
                _make_relay(at, domains, relay)
