"""What is still in the way, in words that an operator can act on."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from .._model.arrays import NOWHERE, Array, Model, misplaced_jobs, stuck_jobs
from .._model.capacity import SUM
from .._model.choices import option, option_count
from .._model.jit import kernel
from .._model.names import Names, amount, quoted
from .._model.numerics import FIT, TOLERANCE
from .._model.rules import Guard, broken_in, keys_of
from .._model.spread import BY_MACHINE, DOMAINS, count_of, key_of
from .._model.types import Balance, NotApplicable, Rule, Unmet

MOST_LISTED = 20
_PROVEN = "No move can change that."
_UNPROVEN = "No way to make room by moving other jobs was found, though one is not ruled out."
_BLOCKED = "The migration budget or a hold keeps back any moves that would make room."
_NOT_YET = {
    True: "the migration budget or a hold keeps it from a machine that has room.",
    False: "no move that was tried helped.",
}


@kernel
def _machines_for(model: Model, j: int) -> Array:
    """Which machines job j could run on, if only the capacities and spreads allowed."""
    usable = np.zeros(len(model.machines), np.bool_)
    for k in range(option_count(model, j)):
        i, time = option(model, j, k)
        usable[i] = time < np.inf
    return usable


@kernel
def _full_domains(guard: Guard, spread: int) -> Array:
    """Which machines are in a domain that takes no more of a spread."""
    rule, full = guard.spreads, np.empty(guard.spreads.domain.shape[1], np.bool_)
    for i in range(len(full)):
        full[i] = count_of(rule, guard.table, key_of(rule, spread, i)) >= rule.limit[spread]
    return full


class _Obstacle(NamedTuple):
    """The machines that one rule keeps a job from, and whether no moves at all get round it."""

    machines: Array
    words: str
    final: bool


class Obstacles:
    """The guard holds `where`. `blocked` says that the budget left some move unmade."""

    def __init__(
        self, model: Model, guard: Guard, where: Array, names: Names, blocked: bool
    ) -> None:
        self._model, self._guard, self._where, self._names = model, guard, where, names
        self._unproven = _BLOCKED if blocked else _UNPROVEN

    def _no_machine(self, j: int, other: str) -> str:
        record = self._model.jobs[j : j + 1].copy()
        selector, record["selector"], record["home"] = int(record["selector"][0]), 0, NOWHERE
        if selector and _machines_for(self._model._replace(jobs=record), 0).any():
            return f"no {other}machine that takes jobs has {self._names.selector(selector)}"
        return f"every {other}machine that it may use is missing, cordoned or draining"

    def _same_domain(self, spread: int, i: int) -> Array:
        rule = self._guard.spreads
        domain = rule.domain[rule.label[spread]]
        return domain == domain[i] if i >= 0 else np.zeros(len(domain), bool)

    def _resources_in_the_way(self, j: int, usable: Array) -> Iterator[_Obstacle]:
        (demand, room), used = self._guard.capacities, self._guard.used[SUM]
        for r in np.flatnonzero(demand[j]).tolist():
            need, free = demand[j, r], np.maximum(room[:, r] - used[:, r], 0)
            needs = f"{amount(need)} of {self._names.resource(r)}"
            # No move adds to what is free in all. But a running job can trade its own room.
            final = self._where[j] < 0 and free.sum() < need
            yield _Obstacle(usable & (free < need), f"with less than {needs} free", bool(final))

    def _spreads_in_the_way(self, j: int, usable: Array, crowded: int) -> Iterator[_Obstacle]:
        rule, is_open = self._guard.spreads, self._model.machines["open"]
        for spread in rule.member[j][rule.member[j] >= 0].tolist():
            own = self._same_domain(spread, int(self._where[j]))
            full = _full_domains(self._guard, spread) & ~own
            # If every other domain is full, one job gets out of this one only as another comes in.
            no_trade = spread == crowded or not (own & is_open).any()
            final = no_trade and bool((full | own)[is_open].all())
            each = "machine" if rule.label[spread] == BY_MACHINE else "domain"
            limit = f"{self._names.group(spread)} is at its limit of {rule.limit[spread]} a {each}"
            yield _Obstacle(usable & full, f"where {limit}", final)

    def _too_large(self, j: int, usable: Array, other: str) -> str | None:
        (demand, room), used = self._guard.capacities, self._guard.used[SUM]
        # An overfilled machine may stay so, with other jobs on it.
        for r in np.flatnonzero(demand[j] > np.maximum(room, used)[usable].max(0))[:1].tolist():
            name, most = self._names.resource(r), amount(room[usable, r].max() / FIT)
            lack = f"no {other}machine that it may use has over {most} of {name}"
            return f"it needs {amount(demand[j, r])} of {name}, and {lack}"
        return None

    def why_not(self, j: int, crowded: int = -1) -> str:
        """Why job j does not move, or does not leave its domain of the `crowded` spread.

        It is called proven only where that follows from counts that no moves can change.
        """
        source, usable = int(self._where[j]), _machines_for(self._model, j)
        other = "other " if source >= 0 else ""
        if source >= 0:
            if stuck_jobs(self._model._replace(jobs=self._model.jobs[j : j + 1]))[0]:
                return f"it is pinned. {_PROVEN}"
            usable[source] = False
        if not usable.any():
            return f"{self._no_machine(j, other)}. {_PROVEN}"
        if crowded >= 0:
            usable &= ~self._same_domain(crowded, source)
            if not usable.any():
                return f"it may use no machine in another domain. {_PROVEN}"
        obstacles = []
        if self._guard.active:
            if lack := self._too_large(j, usable, other):
                return f"{lack}. {_PROVEN}"
            found = (
                *self._resources_in_the_way(j, usable),
                *self._spreads_in_the_way(j, usable, crowded),
            )
            obstacles = [each for each in found if each.machines.any()]
        if (usable & ~np.any([each.machines for each in obstacles], 0)).any():
            return _NOT_YET[self._unproven is _BLOCKED]
        reasons = ", ".join(f"{each.machines.sum():,} {each.words}" for each in obstacles)
        machines = f"{usable.sum():,} {other}{'machine' if usable.sum() == 1 else 'machines'}"
        verdict = _PROVEN if any(each.final for each in obstacles) else self._unproven
        return f"it may use {machines}: {reasons}. {verdict}"

    def waiting(self, j: int) -> Unmet:
        return Unmet(
            Rule.PLACEMENT, j, None, f"No machine can run {self._names.job(j)}: {self.why_not(j)}"
        )

    def _sample(self, jobs: Array, crowded: int = -1) -> str:
        """Why one of a rule's jobs stays. What is proven of that job may not be of the others."""
        free = jobs[~self._model.jobs["pinned"][jobs]]
        if not len(free):
            return f"Its jobs are pinned. {_PROVEN}"
        why = self.why_not(int(free[0]), crowded)
        why = (
            why if len(free) == 1 else why.replace(_PROVEN, "No move can change that for this job.")
        )
        return f"Of its jobs, {self._names.job(int(free[0]))} stays because {why}"

    def _capacity(self, i: int, r: int) -> Unmet:
        demand, room = self._guard.capacities
        jobs, names = np.flatnonzero((self._where == i) & (demand[:, r] > 0)), self._names
        used, has = self._guard.used[SUM, i, r], room[i, r] / FIT
        name = names.resource(r)
        amounts = f"{amount(used)} of {name}, and it has {amount(has)} of {name}"
        said = f"The jobs on {names.machine(i)} demand {amounts}. {self._sample(jobs)}"
        return Unmet(Rule.CAPACITY, None, i, said)

    def _spread(self, key: int) -> Unmet:
        rule, spread, names = self._guard.spreads, key // DOMAINS, self._names
        jobs = np.flatnonzero(rule.member == spread) // rule.member.shape[1]
        jobs = jobs[self._where[jobs] >= 0]
        jobs = jobs[keys_of(rule, np.full(len(jobs), spread), self._where[jobs]) == key]
        i = int(self._where[jobs[0]])
        crowd = f"{len(jobs)} jobs of {names.group(spread)} are on {names.domain(spread, i)}"
        said = f"{crowd}, and the limit is {rule.limit[spread]}. {self._sample(jobs, spread)}"
        return Unmet(Rule.SPREAD, int(jobs[0]), i, said)

    def _lacking(self) -> str:
        """A sentence on what the drained jobs demand beyond all that is free, or nothing."""
        if not self._guard.active:
            return ""
        machines = self._model.machines
        room = self._guard.capacities.room
        used = self._guard.used[SUM]
        free = np.maximum(room / FIT - used, 0)[~machines["draining"]].sum(0)
        lack = used[machines["draining"]].sum(0) - free
        short = np.flatnonzero(lack > (free + used.sum(0)) * TOLERANCE).tolist()
        amounts = " and ".join(f"{amount(lack[r])} of {self._names.resource(r)}" for r in short)
        return amounts and f"The drain cannot finish: the other machines lack {amounts}."

    def _misplaced(self, rule: Rule, j: int) -> Unmet:
        i, names = int(self._where[j]), self._names
        fault = (
            "is draining"
            if rule is Rule.DRAIN
            else f"lacks {names.selector(self._model.jobs['selector'][j])}"
        )
        said = f"The home of {names.job(j)}, {names.machine(i)}, {fault}."
        return Unmet(rule, j, i, f"{said} The job stays because {self.why_not(j)}")

    def _drained(self, j: int, is_first: bool) -> Unmet:
        if is_first and (lacking := self._lacking()):
            return Unmet(Rule.DRAIN, j, int(self._where[j]), lacking)
        return self._misplaced(Rule.DRAIN, j)

    def broken(self, start: int = 0, count: int = MOST_LISTED) -> tuple[int, list[Unmet]]:
        """How many rules are broken, and so many of them from this one on."""
        broken = broken_in(self._guard, self._where)
        against, drained = map(np.flatnonzero, misplaced_jobs(self._model, self._where))
        kinds: list[tuple[Array, Callable[[Any], Unmet]]] = [
            (broken.capacities, lambda pair: self._capacity(*pair)),
            (broken.spreads[:, 0], self._spread),
            (against, lambda j: self._misplaced(Rule.SELECTOR, j)),
            (drained, lambda j: self._drained(j, is_first=j == drained[0])),
        ]
        listed: list[Unmet] = []
        for rules, describe in kinds:
            listed += map(describe, rules[start : start + count - len(listed)].tolist())
            start = max(0, start - len(rules))
        return broken.total + len(against) + len(drained), listed


def ignoring_all(each: Balance) -> str:
    """A warning for an `ignore_below` above 1, where machines limit the resource."""
    return (
        f"balance of {quoted(each.resource)}: ignore_below is a share of a capacity, and"
        f" {each.ignore_below:g} is above all of it, so nothing is evened. For 40%, give 0.4"
    )


def refusal(first: Unmet, waiting: int) -> NotApplicable:
    """A job that fits nowhere waits in a schedule, but is an error in a single solve."""
    more = f" {waiting - 1:,} more jobs have no machine." if waiting > 1 else ""
    return NotApplicable(f"n{first.explanation[1:]}{more}")
