"""A live schedule's rules: their names, their arrays by slot, and a guard that holds every job.

A change of jobs updates it in place. A change of machines counts everything afresh.
"""

from collections.abc import Mapping
from types import MappingProxyType
from typing import NamedTuple

import numpy as np

from .._model.arrays import NO_SETS, Array, Model, homes, misplaced_jobs
from .._model.capacity import Capacities
from .._model.labels import (
    Labels,
    Selector,
    domain_counts,
    domain_words,
    domains,
    selected,
    selector_words,
)
from .._model.names import Names, quoted
from .._model.numerics import FIT
from .._model.rules import NO_RULES, Guard, Rules, broken_in, guard_of, keys_of
from .catalogue import Catalogue
from .tally import BROKEN, EASED, GROUP, LOOSENED, NO_LIMIT, WORSE, Rows, Tally, set_all_limits

# What Python spends on the name of a group or a selector, and on a machine's label or capacity.
_NAME_BYTES, _TRAIT_BYTES = 300, 150


class Traits(NamedTuple):
    labels: Labels = MappingProxyType({})
    capacity: Mapping[str, float] = MappingProxyType({})


def padded(array: Array, shape: tuple[int, ...], filling: float = 0) -> Array:
    """The array itself, if it is that large already."""
    shape = tuple(map(max, array.shape, shape)) + array.shape[len(shape) :]
    if shape == array.shape:
        return array
    grown = np.zeros(shape, array.dtype) if filling == 0 else np.full(shape, filling, array.dtype)
    grown[tuple(map(slice, array.shape))] = array
    return grown


class RuleBook:
    def __init__(self) -> None:
        self.resources: Catalogue[str] = Catalogue()
        self.labels = Catalogue("")
        self.selectors: Catalogue[Selector] = Catalogue(())
        # A spread's name is its group and its label.
        self.spreads: Catalogue[tuple[str, str]] = Catalogue()
        self.traits: list[Traits] = []
        # Whether a job has ever had a rule, or a machine has drained. Until then nothing is kept.
        self.in_use = False
        self.guard = guard_of(NO_RULES, np.zeros(0, np.int32))
        self.events = np.zeros(4, np.int64)
        self.tally = Tally(
            np.zeros((0, 0, 3), np.int32),
            np.zeros(0, GROUP),
            np.ones((1, 1), np.int64),
            self.events,
        )
        # At least as many as there are keys in the guard's table.
        self._memberships = 0

    @property
    def broken(self) -> int:
        return int(self.events[BROKEN])

    @property
    def nbytes(self) -> int:
        guard, names = self.guard, len(self.spreads.names) + len(self.selectors.names)
        arrays = (*guard.capacities, *guard.spreads, guard.used, guard.table, *self.tally)
        traits = len(self.traits) * sum(map(len, self.traits[0])) if self.traits else 0
        return sum(array.nbytes for array in arrays) + _NAME_BYTES * names + _TRAIT_BYTES * traits

    def fit(self, model: Model, width: int) -> Model:
        """Make room for the model's slots, `width` spreads a job, and the fresh names."""
        n, m, guard = len(model.jobs), len(model.machines), self.guard
        fresh = self.resources.fresh or self.labels.fresh or self.selectors.fresh
        wider = n > len(guard.spreads.member) or width > guard.spreads.member.shape[1]
        if (
            fresh
            or wider
            or m > guard.used.shape[1]
            or len(self.spreads.names) > len(self.tally.groups)
        ):
            model = self._grow(model, width)
        for spread in self.spreads.fresh:
            self.guard.spreads.label[spread] = self.labels.numbers[self.spreads.names[spread][1]]
        self.spreads.fresh.clear()
        return model

    def _grow(self, model: Model, width: int) -> Model:
        (n, m), (_, capacities, spreads, used, table) = map(len, model[:2]), self.guard
        columns, count = len(self.resources.names), len(self.spreads.names)
        count = count * 5 // 4 + 8 if count > len(spreads.limit) else 0
        grown = m > used.shape[1]
        capacities = Capacities(
            padded(capacities.demand, (n, columns)), padded(capacities.room, (m, columns))
        )
        spreads = spreads._replace(
            member=padded(spreads.member, (n, width), -1),
            limit=padded(spreads.limit, (count,), NO_LIMIT),
            label=padded(spreads.label, (count,)),
            domain=padded(spreads.domain, (len(self.labels.names), m)),
        )
        active = Rules(capacities, spreads).active
        self.guard = Guard(active, capacities, spreads, padded(used, (2, m, columns)), table)
        self.tally = self.tally._replace(
            asked=padded(self.tally.asked, (n, width)), groups=padded(self.tally.groups, (count,))
        )
        if len(self.selectors.names) > 1:
            model = model._replace(sets=padded(model.sets, (len(self.selectors.names), m)))
        for r in self.resources.fresh:
            capacities.room[:, r] = [
                own.capacity.get(self.resources.names[r], 0) * FIT for own in self.traits
            ]
        for s in self.selectors.fresh:
            model.sets[s] = selected(self.selectors.names[s], [own.labels for own in self.traits])
        if grown or self.labels.fresh or self.selectors.fresh:
            self._find_domains(model)
        for catalogue in (self.resources, self.labels, self.selectors):
            catalogue.fresh.clear()
        return model

    def _find_domains(self, model: Model) -> None:
        labels, domain = [own.labels for own in self.traits], self.guard.spreads.domain
        for row, label in enumerate(self.labels.names):
            domain[row] = domains(label, labels)
        staying = model.machines["present"] & ~model.machines["draining"]
        self.tally = self.tally._replace(domains=domain_counts(domain, model.sets, staying))

    def describe(self, model: Model, slots: Array) -> None:
        """Take in the traits of these machines. `recount` must follow."""
        for i in slots.tolist():
            labels, capacity = self.traits[i]
            self.guard.capacities.room[i] = [
                capacity.get(name, 0) * FIT for name in self.resources.names
            ]
            if model.sets.size:
                model.sets[:, i] = [
                    labels.items() >= set(wanted) for wanted in self.selectors.names
                ]
        self._find_domains(model)

    def has_room_for(self, rows: Rows) -> bool:
        """Whether the guard's table can take these rows. If not, `recount` makes a larger one."""
        self._memberships += rows.member.size
        return 2 * self._memberships < len(self.guard.table)

    def set_rows(self, slots: Array, rows: Rows) -> Rows:
        """Returns the old rows. `recount` must follow."""
        arrays = self.guard.capacities.demand, self.guard.spreads.member, self.tally.asked
        old = Rows(*(array[slots] for array in arrays))
        for array, new in zip(arrays, rows, strict=True):
            array[slots] = new
        return old

    def recount(self, model: Model) -> None:
        home, rules = homes(model), Rules(self.guard.capacities, self.guard.spreads)
        if rules.active:
            set_all_limits(self.guard, self.tally)
            self.guard = guard_of(rules, home, len(home) // 4 + 64)
        self._memberships = int(np.count_nonzero(self.guard.table[:, 1]))
        misplaced = sum(int(marks.sum()) for marks in misplaced_jobs(model, home))
        self.events[BROKEN] = broken_in(self.guard, home).total + misplaced
        self.events[[WORSE, EASED, LOOSENED]] += 1

    def rows_of(self, slots: Array) -> Rows:
        guard = self.guard
        return Rows(
            guard.capacities.demand[slots], guard.spreads.member[slots], self.tally.asked[slots]
        )

    def widened(self, rows: Rows) -> Rows:
        count, columns, width = (
            len(rows.demand),
            self.guard.used.shape[2],
            self.tally.asked.shape[1],
        )
        demand, member = (
            padded(rows.demand, (count, columns)),
            padded(rows.member, (count, width), -1),
        )
        return Rows(demand, member, padded(rows.asked, (count, width)))

    def used_resources(self) -> Array:
        return np.flatnonzero(self.guard.capacities.demand.any(0))

    def used_labels(self) -> Array:
        return np.unique(self.guard.spreads.label[self.tally.groups["size"] > 0])

    def tidy(self, model: Model) -> None:
        """Forget the names that no job uses. Nothing may be left to undo."""
        if self.resources.untidy:
            self.resources.keep(self.used_resources().tolist())
        if self.selectors.untidy:
            self.selectors.keep(np.unique(model.jobs["selector"]).tolist())
        if self.spreads.untidy or self.labels.untidy:
            self.spreads.keep(np.flatnonzero(self.tally.groups["size"]).tolist())
            self.labels.keep(self.used_labels().tolist())

    def names(self, names: Names) -> Names:
        """These names of jobs and machines by slot, and those of the rules."""
        return names._replace(
            resource=lambda r: quoted(self.resources.names[r]),
            group=lambda s: f"group {quoted(self.spreads.names[s][0])}",
            domain=lambda s, i: domain_words(
                self.spreads.names[s][1], self.traits[i].labels, names.machine(i)
            ),
            selector=lambda s: selector_words(self.selectors.names[s]),
        )

    def snapshot(self, model: Model, jobs: Array, machines: Array) -> tuple[Rules, Array]:
        """The rules and the selectors' sets for these slots alone, sharing nothing that changes."""
        sets = np.ascontiguousarray(model.sets[:, machines]) if model.sets.size else NO_SETS
        if not self.guard.active:
            return NO_RULES, sets
        (demand, member, _), spreads = self.rows_of(jobs), self.guard.spreads
        if not (demand.any() or (member >= 0).any()):
            return NO_RULES, sets
        domain = [np.unique(row[machines], return_inverse=True)[1] for row in spreads.domain]
        spreads = spreads._replace(
            member=member,
            limit=spreads.limit.copy(),
            label=spreads.label.copy(),
            domain=np.array(domain, np.int32),
        )
        return Rules(Capacities(demand, self.guard.capacities.room[machines]), spreads), sets

    def around(self, jobs: Array, home: Array, machines: Array) -> Rules:
        """The rules for these jobs, which are all that these machines hold, the rest held still."""
        guard = self.guard
        if not guard.active:
            return NO_RULES
        room, member = guard.capacities.room - guard.used[0], guard.spreads.member[jobs]
        room[machines] = guard.capacities.room[machines]
        job, k = np.nonzero((member >= 0) & (home >= 0)[:, None])
        counted = keys_of(guard.spreads, member[job, k], home[job])
        spreads = guard.spreads._replace(member=member, ground=guard.table, counted=counted)
        return Rules(Capacities(guard.capacities.demand[jobs], room), spreads)
