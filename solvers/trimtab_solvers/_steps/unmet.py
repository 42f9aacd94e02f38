"""What is still in the way, in words that an operator can act on."""

from collections.abc import Iterator
from itertools import islice

import numpy as np

from .._model.arrays import NOWHERE, Array, Model, misplaced_jobs, option, option_count, stuck_jobs
from .._model.jit import kernel, wide
from .._model.names import Names
from .._model.numerics import FIT
from .._model.rules import Guard, broken_in, keys_of
from .._model.spread import DOMAINS, count_of, key_of
from .._model.types import NotApplicable, Rule, Unmet

MOST_LISTED = 20
_PROVEN = "No move can change that."
_UNPROVEN = "No way to make room by moving other jobs was found, though one is not ruled out."
_BLOCKED = "Moves that would help are held back by the migration budget or a hold."
_NOT_YET = {
    True: "the migration budget or a hold keeps it from a machine that has room.",
    False: "no move that was tried helped.",
}


@kernel
def _machines_for(model: Model, j: int) -> Array:
    usable = np.zeros(len(model.machines), np.bool_)
    for k in range(option_count(model, j)):
        i, time = option(model, j, k)
        usable[i] = time < np.inf
    return usable


@kernel
def _full_domains(guard: Guard, spread: int, source: int) -> Array:
    """Which machines are in a domain that takes no more of a spread, from `source` or nowhere."""
    rule, full = guard.spreads, np.empty(guard.spreads.domain.shape[1], np.bool_)
    for i in range(len(full)):
        key = key_of(rule, spread, i)
        held = count_of(rule, guard.table, key) - (
            source >= 0 and key == key_of(rule, spread, wide(source))
        )
        full[i] = held >= rule.limit[spread]
    return full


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

    def why_not(self, j: int) -> str:
        """Why job j goes to no machine but its own, as one sentence or two."""
        source, names, guard = int(self._where[j]), self._names, self._guard
        usable, other = _machines_for(self._model, j), "other " if source >= 0 else ""
        if source >= 0:
            if stuck_jobs(self._model._replace(jobs=self._model.jobs[j : j + 1]))[0]:
                return f"it is pinned. {_PROVEN}"
            usable[source] = False
        if not usable.any():
            return f"{self._no_machine(j, other)}. {_PROVEN}"
        reasons, proven, free = [], False, usable.copy()
        for r in np.flatnonzero(guard.capacities.demand[j]).tolist() if guard.active else ():
            need, room = guard.capacities.demand[j, r], guard.capacities.room[:, r]
            left, needs = (
                np.maximum(room - guard.used[0, :, r], 0),
                f"{need:g} of {names.resource(r)}",
            )
            if need > room[usable].max():
                most = room[usable].max() / FIT
                lack = f"no {other}machine that it may use has over {most:g}"
                return f"it needs {needs}, and {lack}. {_PROVEN}"
            if (short := usable & (left < need)).any():
                reasons.append(f"{short.sum():,} with less than {needs} free")
                proven, free = proven or (source < 0 and left.sum() < need), free & ~short
        for spread in guard.spreads.member[j].tolist() if guard.active else ():
            if spread >= 0 and (usable & (full := _full_domains(guard, spread, source))).any():
                crowd = f"{names.group(spread)} is at its limit of {guard.spreads.limit[spread]}"
                reasons.append(f"{(usable & full).sum():,} where {crowd}")
                proven, free = (
                    proven or bool(full[self._model.machines["open"]].all()),
                    free & ~full,
                )
        if free.any():
            return _NOT_YET[self._unproven is _BLOCKED]
        machines = f"{usable.sum():,} {other}{'machine' if usable.sum() == 1 else 'machines'}"
        return (
            f"it may use {machines}: {', '.join(reasons)}. {_PROVEN if proven else self._unproven}"
        )

    def waiting(self, j: int) -> Unmet:
        return Unmet(
            Rule.PLACEMENT, j, None, f"No machine can run {self._names.job(j)}: {self.why_not(j)}"
        )

    def _sample(self, jobs: Array) -> str:
        """Why one of a rule's jobs stays. What is proven of that job may not be of the others."""
        free = jobs[~self._model.jobs["pinned"][jobs]]
        if not len(free):
            return f"Its jobs are pinned. {_PROVEN}"
        why = self.why_not(int(free[0]))
        why = (
            why if len(free) == 1 else why.replace(_PROVEN, "No move can change that for this job.")
        )
        return f"Of its jobs, {self._names.job(int(free[0]))} stays because {why}"

    def _capacity(self, i: int, r: int) -> Unmet:
        demand, room = self._guard.capacities
        jobs, names = np.flatnonzero((self._where == i) & (demand[:, r] > 0)), self._names
        amounts = (
            f"{self._guard.used[0, i, r]:g} of {names.resource(r)}, and it has {room[i, r] / FIT:g}"
        )
        said = f"The jobs on {names.machine(i)} demand {amounts}. {self._sample(jobs)}"
        return Unmet(Rule.CAPACITY, None, i, said)

    def _spread(self, key: int) -> Unmet:
        rule, spread, names = self._guard.spreads, key // DOMAINS, self._names
        jobs = np.flatnonzero(rule.member == spread) // rule.member.shape[1]
        jobs = jobs[self._where[jobs] >= 0]
        jobs = jobs[keys_of(rule, np.full(len(jobs), spread), self._where[jobs]) == key]
        i = int(self._where[jobs[0]])
        crowd = f"{len(jobs)} jobs of {names.group(spread)} are on {names.domain(spread, i)}"
        said = f"{crowd}, and the limit is {rule.limit[spread]}. {self._sample(jobs)}"
        return Unmet(Rule.SPREAD, int(jobs[0]), i, said)

    def _misplaced(self, rule: Rule, j: int) -> Unmet:
        i, names = int(self._where[j]), self._names
        fault = (
            "is draining"
            if rule is Rule.DRAIN
            else f"lacks {names.selector(self._model.jobs['selector'][j])}"
        )
        said = f"The home of {names.job(j)}, {names.machine(i)}, {fault}."
        return Unmet(rule, j, i, f"{said} The job stays because {self.why_not(j)}")

    def broken(self) -> tuple[int, list[Unmet]]:
        """How many rules are broken, and the first of them."""
        broken = broken_in(self._guard, self._where)
        against, drained = map(np.flatnonzero, misplaced_jobs(self._model, self._where))

        def each() -> Iterator[Unmet]:
            yield from (self._capacity(i, r) for i, r in broken.capacities[:MOST_LISTED].tolist())
            yield from (self._spread(key) for key in broken.spreads[:MOST_LISTED, 0].tolist())
            yield from (self._misplaced(Rule.SELECTOR, j) for j in against[:MOST_LISTED].tolist())
            yield from (self._misplaced(Rule.DRAIN, j) for j in drained[:MOST_LISTED].tolist())

        return broken.total + len(against) + len(drained), list(islice(each(), MOST_LISTED))


def refusal(first: Unmet, waiting: int) -> NotApplicable:
    """A job that fits nowhere waits in a schedule, but is an error in a single solve."""
    more = f" {waiting - 1:,} more jobs have no machine." if waiting > 1 else ""
    return NotApplicable(f"n{first.explanation[1:]}{more}")
