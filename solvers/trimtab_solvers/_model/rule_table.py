"""The rules of a problem or a live schedule: their names, their arrays, and a guard of every job.

A change of jobs updates it in place. A change of machines counts everything afresh.
"""

from collections.abc import Iterable, Mapping, Sequence
from types import MappingProxyType
from typing import NamedTuple

import numpy as np

from .arrays import Array, Model, homes, misplaced_count, padded
from .balanced import Balanced, sizes_of
from .capacity import SUM, Capacities
from .labels import Labels, Selector, domain_counts, domain_words, domains, selected, selector_words
from .names import Names, quoted
from .numbering import Numbering
from .numerics import FIT
from .rule_counts import (
    BROKEN,
    EASED,
    GROUP,
    LOOSENED,
    NO_LIMIT,
    WORSE,
    Limits,
    Rows,
    set_all_limits,
)
from .rules import NO_RULES, Guard, Rules, broken_in, for_jobs, for_machines, guard_of, keys_of

# What Python spends on the name of a group or a selector, and on a machine's label or capacity.
_NAME_BYTES, _TRAIT_BYTES = 300, 150
_GROUP_KEYS = 2**60


class Traits(NamedTuple):
    labels: Labels = MappingProxyType({})
    capacity: Mapping[str, float] = MappingProxyType({})
    price: float = 1.0


class RuleTable:
    def __init__(self) -> None:
        self.resources: Numbering[str] = Numbering()
        self.labels = Numbering("")
        self.selectors: Numbering[Selector] = Numbering(())
        # A spread's name is its group and its label.
        self.spreads: Numbering[tuple[str, str]] = Numbering()
        self._group_keys = np.zeros(0, np.int64)
        self.traits: list[Traits] = []
        # Whether a job has ever had a rule, or a machine has drained. Until then nothing is kept.
        self.in_use = False
        self.guard = guard_of(NO_RULES, np.zeros(0, np.int32))
        self.events = np.zeros(4, np.int64)
        asked, groups = Rows.empty(0).asked, np.zeros(0, GROUP)
        self.limits = Limits(
            asked, groups, np.ones((1, 1), np.int64), self.events, np.zeros(0, bool)
        )
        # At least as many as there are keys in the guard's table.
        self._memberships = 0

    @property
    def broken(self) -> int:
        return int(self.events[BROKEN])

    @property
    def nbytes(self) -> int:
        guard, names = self.guard, len(self.spreads.names) + len(self.selectors.names)
        arrays = (*guard.capacities, *guard.spreads, guard.used, guard.table, *self.limits)
        labels, capacity, _ = self.traits[0] if self.traits else Traits()
        traits = len(self.traits) * (len(labels) + len(capacity))
        return sum(array.nbytes for array in arrays) + _NAME_BYTES * names + _TRAIT_BYTES * traits

    def fit(self, model: Model, width: int) -> Model:
        """Make room for the model's slots, `width` spreads a job, and the fresh names."""
        n, m, guard = len(model.jobs), len(model.machines), self.guard
        fresh = self.resources.fresh or self.labels.fresh or self.selectors.fresh
        wider = n > len(guard.spreads.member) or width > guard.spreads.member.shape[1]
        longer = m > guard.used.shape[1] or len(self.spreads.names) > len(self.limits.groups)
        if fresh or wider or longer:
            model = self._grow(model, width)
        if new := self.spreads.fresh:
            labels, names = self.labels.numbers, self.spreads.names
            self.guard.spreads.label[new] = [labels[names[spread][1]] for spread in new]
            self._group_keys = padded(self._group_keys, self.guard.spreads.label.shape)
            self._group_keys[new] = [1 + hash(names[spread][0]) % _GROUP_KEYS for spread in new]
            new.clear()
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
        self.limits = self.limits._replace(
            asked=padded(self.limits.asked, (n, width)),
            groups=padded(self.limits.groups, (count,)),
            fractional=padded(self.limits.fractional, (columns,)),
        )
        if len(self.selectors.names) > 1:
            model = model._replace(sets=padded(model.sets, (len(self.selectors.names), m)))
        self._read_traits(model, list(range(m)), self.resources.fresh, self.selectors.fresh)
        if grown or self.labels.fresh or self.selectors.fresh:
            self._find_domains(model)
        for numbering in (self.resources, self.labels, self.selectors):
            numbering.fresh.clear()
        return model

    def _read_traits(
        self, model: Model, machines: list[int], resources: Iterable[int], selectors: Iterable[int]
    ) -> None:
        """Set these machines' room for these resources, and whether these selectors admit them."""
        traits = [self.traits[i] for i in machines]
        for r in resources:
            name = self.resources.names[r]
            self.guard.capacities.room[machines, r] = [
                own.capacity.get(name, 0) * FIT for own in traits
            ]
        for s in selectors:
            model.sets[s, machines] = selected(
                self.selectors.names[s], [own.labels for own in traits]
            )

    def _find_domains(self, model: Model) -> None:
        labels, domain = [own.labels for own in self.traits], self.guard.spreads.domain
        for row, label in enumerate(self.labels.names):
            domain[row] = domains(label, labels)
        staying = model.machines["present"] & ~model.machines["draining"]
        self.limits = self.limits._replace(domains=domain_counts(domain, model.sets, staying))

    def describe(self, model: Model, slots: Array) -> None:
        """Take in the traits of these machines. `recount` must follow."""
        selectors = range(len(self.selectors.names)) if model.sets.size else ()
        self._read_traits(model, slots.tolist(), range(len(self.resources.names)), selectors)
        self._find_domains(model)

    def has_room_for(self, rows: Rows) -> bool:
        """Whether the guard's table can take these rows. If not, `recount` makes a larger one."""
        self._memberships += rows.member.size
        return 2 * self._memberships < len(self.guard.table)

    def set_rows(self, slots: Array, rows: Rows) -> Rows:
        """Returns the old rows. `recount` must follow."""
        old = self.rows_of(slots)
        self.limits.fractional[:] |= (rows.demand % 1 != 0).any(0)
        for array, new in zip(self.rows, rows, strict=True):
            array[slots] = new
        return old

    def recount(self, model: Model) -> None:
        home, rules = homes(model), Rules(self.guard.capacities, self.guard.spreads)
        if rules.active:
            set_all_limits(self.guard, self.limits)
            self.guard = guard_of(rules, home, len(home) // 4 + 64)
        self._memberships = int(np.count_nonzero(self.guard.table[:, 1]))
        self.events[BROKEN] = broken_in(self.guard, home).total + misplaced_count(model, home)
        self.events[[WORSE, EASED, LOOSENED]] += 1

    @property
    def rows(self) -> Rows:
        return Rows(self.guard.capacities.demand, self.guard.spreads.member, self.limits.asked)

    def rows_of(self, slots: Array) -> Rows:
        return Rows(*(array[slots] for array in self.rows))

    def empty_rows(self, count: int) -> Rows:
        return Rows.empty(count, self.guard.used.shape[2], self.limits.asked.shape[1])

    def widened(self, rows: Rows) -> Rows:
        """These rows, with a column for each resource and spread that has come since."""
        wide_rows = self.empty_rows(len(rows.demand))
        for wide_array, array in zip(wide_rows, rows, strict=True):
            wide_array[:, : array.shape[1]] = array
        return wide_rows

    def groups_of(self, jobs: Array) -> Array:
        """For each job, a key for the group of each of its spreads, and then 0s.

        The keys are hashes. Two groups that shared one would only take turns to move.
        """
        if not len(self._group_keys):
            return np.zeros((len(jobs), 0), np.int64)
        member = self.guard.spreads.member[jobs]
        return np.where(member >= 0, self._group_keys[member], 0)

    def used_resources(self) -> Array:
        return np.flatnonzero(self.guard.capacities.demand.any(0))

    def used_labels(self) -> Array:
        return np.unique(self.guard.spreads.label[self.limits.groups["size"] > 0])

    def tidy(self, model: Model) -> None:
        """Forget the names that no job uses. Nothing may be left to undo."""
        if self.resources.untidy:
            self.resources.keep(self.used_resources().tolist())
        if self.selectors.untidy:
            self.selectors.keep(np.unique(model.jobs["selector"]).tolist())
        if self.spreads.untidy or self.labels.untidy:
            self.spreads.keep(np.flatnonzero(self.limits.groups["size"]).tolist())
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

    def snapshot(self, jobs: Array, machines: Array) -> Rules:
        """The rules for these slots alone, sharing nothing that changes."""
        rules = for_jobs(Rules(self.guard.capacities, self.guard.spreads), jobs)
        if not (rules.capacities.demand.any() or (rules.spreads.member >= 0).any()):
            return NO_RULES
        spreads = rules.spreads._replace(
            limit=rules.spreads.limit.copy(), label=rules.spreads.label.copy()
        )
        return for_machines(rules._replace(spreads=spreads), machines)

    def balanced(self, names: Sequence[str], jobs: Array, machines: Array) -> Balanced:
        """For these slots alone. A resource that no job demands has a use of 0 everywhere."""
        demand, room = np.zeros((len(jobs), len(names))), np.zeros((len(machines), len(names)))
        for k, r in self.columns(names):
            demand[:, k] = self.guard.capacities.demand[jobs, r]
            room[:, k] = self.guard.capacities.room[machines, r] / FIT
        size, is_share = sizes_of(room)
        return Balanced(demand, size, np.zeros(size.shape), is_share, room == 0)

    def columns(self, names: Sequence[str]) -> list[tuple[int, int]]:
        """The position of each of these resources that is in the arrays, and its column there."""
        numbers, fresh = self.resources.numbers, self.resources.fresh
        return [
            (k, numbers[name])
            for k, name in enumerate(names)
            if name in numbers and numbers[name] not in fresh
        ]

    def around(self, jobs: Array, home: Array, machines: Array) -> Rules:
        """The rules for these jobs, the rest held still. These machines hold no other job."""
        guard = self.guard
        if not guard.active:
            return NO_RULES
        room, member = guard.capacities.room - guard.used[SUM], guard.spreads.member[jobs]
        demand, is_shared = guard.capacities.demand[jobs], np.ones(len(room), bool)
        is_shared[machines] = False
        running = np.flatnonzero(home >= 0)
        beside_others = running[is_shared[home[running]]]
        np.add.at(room, home[beside_others], demand[beside_others])
        room[machines] = guard.capacities.room[machines]
        job, k = np.nonzero((member >= 0) & (home >= 0)[:, None])
        counted = keys_of(guard.spreads, member[job, k], home[job])
        spreads = guard.spreads._replace(member=member, outside=guard.table, counted=counted)
        return Rules(Capacities(demand, room), spreads)
