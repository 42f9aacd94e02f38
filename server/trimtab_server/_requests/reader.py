"""Reading a request's jobs and machines into a batch for the solvers."""

from collections.abc import Iterator, Mapping, Sequence
from operator import attrgetter
from typing import Any

import numpy as np

from trimtab.v1.model_pb2 import Job, Machine, Spread
from trimtab.v1.schedule_pb2 import Delta
from trimtab_solvers._host import (
    BY_SPEED,
    LARGEST,
    NOWHERE,
    Array,
    LiveSchedule,
    MachineSpec,
    Selector,
)

from .._errors import Invalid, quoted
from .._settings import Settings
from .job_list import JobList, JobTable, first_uses, selector_in
from .report import SIZE, Columns
from .slots import Slots, order_of, with_pauses
from .validate import check_demand, check_id, check_selector, check_selectors

_FIELD = Job.DESCRIPTOR.fields_by_name
_SIZE, _TIMES, _ELIGIBLE = _FIELD["size"], _FIELD["times"], _FIELD["eligible_machines"]
_COST, _PINNED = _FIELD["migration_cost"], _FIELD["pinned"]
_DEMAND, _SPREAD, _SELECTOR = _FIELD["demand"], _FIELD["spread"], _FIELD["selector"]
_MATCH, _PRIORITY = _FIELD["match"], _FIELD["priority"]
# In place of a machine, for a job that a request does not place.
_UNPLACED = -2
_SPREAD_FIELDS = attrgetter("group", "label", "limit", "even")


class Reader:
    """Rules are checked as they are read, since a map takes long to go through twice.

    With no `settings`, what is read was stored, and passes whatever the limits now are.
    """

    def __init__(
        self, schedule: LiveSchedule, jobs: Slots, machines: Slots, settings: Settings | None
    ) -> None:
        self._schedule, self._settings = schedule, settings
        self._jobs, self._machines = jobs, machines
        self.batch, self.has_rules = schedule.batch(), False
        # Whether some job has a match or a priority.
        self.has_choosy_jobs = False
        self.warnings: list[str] = []
        # The first job to use each resource, label of a spread, and selector.
        self._resources: dict[str, str] = {}
        self._labels: dict[str, str] = {}
        self._selectors: dict[Selector, str] = {}
        # Many jobs name the same resources or spreads, which are checked and numbered once.
        self._numbered: dict[tuple[str, ...], bytes] = {}
        self._memberships: dict[tuple[Any, ...], bytes] = {}

    def _machine_slot(self, name: str) -> int:
        slot = self._machines.of.get(name)
        return self._machines.take(name) if slot is None else slot

    def _exists(self, name: str) -> bool:
        slot = self._machines.of.get(name)
        return slot is not None and self._schedule.has_machine(slot)

    def machines(self, upserts: Sequence[Machine], removals: Sequence[str]) -> None:
        specs = []
        for k in order_of([machine.id for machine in upserts]):
            machine, slot = upserts[k], self._machine_slot(upserts[k].id)
            spec = MachineSpec(slot, True, machine.speed or 1, machine.cordoned, machine.draining)
            if machine.HasField("price"):
                spec = spec._replace(price=machine.price)
            if machine.labels or machine.capacity or machine.draining:
                spec = spec._replace(labels=dict(machine.labels), capacity=dict(machine.capacity))
                self.has_rules = True
            specs.append(spec)
        for name in sorted(removals):
            if self._exists(name):
                specs.append(MachineSpec(self._machines.of[name]))
            else:
                self.warnings.append(f"remove_machines: there is no machine {quoted(name)}")
        self.batch.set_machines(specs, len(self._machines.names))

    def upsert_jobs(self, jobs: JobList, places: Mapping[str, str]) -> None:
        """Slots and numbers decide among equal plans, so none depends on how a job was read."""
        if places:
            self._take_unknown_machines(jobs, places)
        if jobs.table and jobs.table.ids:
            if jobs.messages:
                self._number_in_order_of_id(jobs.table, jobs.messages)
            self._upsert_table(jobs.table, places)
        self._upsert_messages(jobs.messages, places)

    def _take_unknown_machines(self, jobs: JobList, places: Mapping[str, str]) -> None:
        if unknown := set(with_pauses(places.values())).difference(self._machines.of, [""]):
            for name in sorted(unknown.intersection(map(places.get, with_pauses(jobs.ids())))):
                self._machines.take(name)

    def _number_in_order_of_id(self, table: JobTable, messages: Sequence[Job]) -> None:
        ids = [*table.ids, *(job.id for job in messages)]
        self._jobs.slots_for([ids[k] for k in order_of(ids)])
        resources, spreads, selectors = first_uses(table, messages)
        self.batch.resource_numbers(resources)
        for group, label in spreads:
            self.batch.spread_number(group, label)
        for selector in selectors:
            self.batch.selector_number(selector)

    def _homes(self, ids: list[str], slots: Array, places: Mapping[str, str]) -> Array:
        known, homes = self._schedule.homes, np.full(len(ids), NOWHERE, np.int32)
        homes[slots < len(known)] = known[slots[slots < len(known)]]
        if places:
            wanted = list(map(places.get, with_pauses(ids)))
            numbers: dict[str | None, int] = {None: _UNPLACED, "": NOWHERE}
            for name in filter(None, set(with_pauses(wanted))):
                numbers[name] = self._machines.of[name]
            placed = np.fromiter(map(numbers.__getitem__, with_pauses(wanted)), np.int32, len(ids))
            homes = np.where(placed == _UNPLACED, homes, placed)
        return homes

    def _upsert_table(self, table: JobTable, places: Mapping[str, str]) -> None:
        jobs, slots = table.rows.jobs, np.array(self._jobs.slots_for(table.ids), np.int64)
        if len(table.rows.demands):
            self._demand_table(table)
        if len(table.rows.spreads):
            self._spread_table(table)
        firsts = np.unique(table.selector_of, return_index=True)[1].tolist()
        selectors = [
            self._selector_number(table.ids[j], selector) if selector else 0
            for j, selector in zip(firsts, table.selectors, strict=True)
        ]
        self.batch.put_all(
            slots,
            work=jobs["size"].view(np.float64),
            cost=jobs["cost"].view(np.float64),
            pinned=jobs["pinned"],
            home=self._homes(table.ids, slots, places),
            selector=np.array(selectors)[table.selector_of],
        )

    def _demand_table(self, table: JobTable) -> None:
        self.has_rules, rows, names = True, table.rows.demands, table.resources.names
        some = rows["amount"] > 0
        jobs, which = rows["job"][some], table.resources.numbers[some]
        first_jobs = np.full(len(names), len(table.ids))
        np.minimum.at(first_jobs, which, jobs)
        numbers = np.zeros(len(names), np.int32)
        for j, name, k in sorted(zip(first_jobs.tolist(), names, range(len(names)), strict=True)):
            if j < len(table.ids):
                packed = self._resource_numbers(table.ids[j], (name,))
                (numbers[k],) = np.frombuffer(packed, np.int32)
        self.batch.demand_all(jobs, numbers[which], rows["amount"][some].view(np.float64))

    def _spread_table(self, table: JobTable) -> None:
        self.has_rules, rows, groups, labels = True, table.rows.spreads, table.groups, table.labels
        for label, j in zip(labels.names, rows["job"][labels.firsts].tolist(), strict=True):
            self._use_label(table.ids[j], label)
        firsts, which = table.distinct_spreads()
        numbers = self.batch.spread_numbers(
            map(groups.names.__getitem__, groups.numbers[firsts].tolist()),
            [labels.names[k] for k in labels.numbers[firsts].tolist()],
        )
        self.batch.spread_all(
            rows["job"], rows["place"], numbers[which], rows["even"], rows["limit"]
        )

    def _upsert_messages(self, jobs: Sequence[Job], places: Mapping[str, str]) -> None:
        names, batch, slots = [job.id for job in jobs], self.batch, self._jobs
        homes = self._schedule.homes
        for k in order_of(names):
            job, name = jobs[k], names[k]
            if (slot := slots.of.get(name)) is None:
                slot, home = slots.take(name), NOWHERE
            else:
                home = homes[slot] if slot < len(homes) else NOWHERE
            if places and (place := places.get(name)) is not None:
                home = self._machine_slot(place) if place else NOWHERE
            # One call says which fields are set, in less time than asking for each would take.
            fields = job.ListFields()
            if len(fields) > 2 or fields[-1][0].number > Job.SIZE_FIELD_NUMBER:
                batch.put(slot, job.size, home, self._details(job, dict(fields)))
            else:
                batch.put(slot, job.size, home)

    def _details(self, job: Job, fields: dict[Any, Any]) -> tuple[float, bool, bool, int]:
        """The job's cost, whether it may use unlisted machines or is pinned, and its priority."""
        name, anywhere = job.id, _SIZE in fields
        if _TIMES in fields or _ELIGIBLE in fields:
            self._list_pairs(fields.get(_TIMES, {}), fields.get(_ELIGIBLE, [])[:], anywhere)
            anywhere &= _ELIGIBLE not in fields
        if _DEMAND in fields:
            self._demands(name, fields[_DEMAND])
        if _SPREAD in fields:
            self._spreads(name, fields[_SPREAD])
        if _SELECTOR in fields or _MATCH in fields:
            self.batch.select(self._selector_number(name, selector_in(job)))
        self.has_choosy_jobs |= _MATCH in fields or _PRIORITY in fields
        return fields.get(_COST, 1.0), anywhere, _PINNED in fields, fields.get(_PRIORITY, 0)

    def _list_pairs(self, times: Mapping[str, float], eligible: list[str], sized: bool) -> None:
        known = self._machines.of
        named = {*times, *eligible} if times else set(eligible)
        if not known.keys() >= named:
            for name in sorted(name for name in named if name not in known):
                self._machines.take(name)
        if times and eligible:
            named = {name for name in eligible if sized or name in times}
        row, names = sorted(map(known.__getitem__, named)), self._machines.names
        own = [times.get(names[slot], BY_SPEED) for slot in row] if times else None
        self.batch.list_machines(row, own)

    def _demands(self, job: str, demand: Mapping[str, float]) -> None:
        self.has_rules, names = True, tuple(sorted(demand))
        amounts = [demand[name] for name in names]
        if not (min(amounts) > 0 and sum(amounts) <= LARGEST):
            for name in names:
                check_demand(job, name, demand[name])
            names, amounts = tuple(filter(demand.get, names)), list(filter(None, amounts))
        self.batch.demand(self._resource_numbers(job, names), amounts)

    def _resource_numbers(self, job: str, names: tuple[str, ...]) -> bytes:
        if (numbers := self._numbered.get(names)) is None:
            for name in (name for name in names if name not in self._resources):
                self._first_use(self._resources, name, job, "demand", "max_resources", "resources")
            numbers = self._numbered[names] = self.batch.resource_numbers(names)
        return numbers

    def _spreads(self, job: str, spreads: Sequence[Spread]) -> None:
        asked = tuple(map(_SPREAD_FIELDS, spreads[:]))
        if (memberships := self._memberships.get(asked)) is None:
            self._check_spreads(job, asked)
            memberships = self._memberships[asked] = self.batch.memberships(asked)
        self.batch.spread(memberships)

    def _check_spreads(self, job: str, asked: Sequence[Any]) -> None:
        self.has_rules, settings = True, self._settings
        if settings and len(asked) > settings.max_spreads:
            settings.enforce("max_spreads", len(asked), f"spreads of job {quoted(job)}")
        for group, label, *_ in asked:
            if settings and not 0 < len(group) * 4 <= settings.max_id_bytes:
                check_id(group, f"job {quoted(job)}: the group of a spread", settings)
            self._use_label(job, label)

    def _use_label(self, job: str, label: str) -> None:
        if label and label not in self._labels:
            self._first_use(self._labels, label, job, "spread", "max_labels", "labels of spreads")

    def _first_use(
        self, seen: dict[str, str], name: str, job: str, field: str, limit: str, what: str
    ) -> None:
        seen[name] = job
        if self._settings:
            check_id(name, f"job {quoted(job)}: a name in {field}", self._settings)
            self._settings.enforce(limit, len(seen), f"{what}, at job {quoted(job)},")

    def _selector_number(self, job: str, selector: Selector) -> int:
        self.has_rules = True
        if selector not in self._selectors:
            self._selectors[selector] = job
            if self._settings:
                check_selector(selector, f"job {quoted(job)}", self._settings)
                check_selectors(len(self._selectors), len(self._machines.names), self._settings)
        return self.batch.selector_number(selector)

    def remove_jobs(self, names: Sequence[str]) -> None:
        for k in order_of(names):
            if names[k] in self._jobs.of:
                self.batch.remove(self._jobs.release(names[k]))
            else:
                self.batch.repeat_something()
                self.warnings.append(f"remove_jobs: there is no job {quoted(names[k])}")

    def place_jobs(self, delta: Delta) -> None:
        done, joining = set(self.batch.slots), {machine.id for machine in delta.upsert_machines}
        names = list(delta.placements)
        for k in order_of(names):
            name, machine = names[k], delta.placements[names[k]]
            if (slot := self._jobs.of.get(name)) is None:
                raise Invalid(f"placements: there is no job {quoted(name)}")
            if machine and machine not in joining and not self._exists(machine):
                raise Invalid(f"placements[{quoted(name)}]: there is no machine {quoted(machine)}")
            if slot not in done:
                self.batch.place(slot, self._machines.of[machine] if machine else NOWHERE)

    def take_figures(self, figures: Columns) -> None:
        """After all else. Each job that has a figure must exist."""
        self.batch.repeat_something()
        slots = np.full(len(figures.ids), -1) if figures.slots is None else figures.slots
        unknown = np.flatnonzero(slots < 0).tolist()
        slots[unknown] = self._jobs.of_each([figures.ids[k] for k in with_pauses(unknown)])
        for name, values in figures.values.items():
            given = np.flatnonzero(~np.isnan(values))
            if name == SIZE:
                self.batch.resize_all(slots[given], values[given])
            elif len(given):
                self.has_rules = True
                packed = self._resource_numbers(figures.ids[given[0]], (name,))
                (number,) = np.frombuffer(packed, np.int32)
                self.batch.redemand_all(slots[given], number, values[given])

    def likely_typos(self) -> Iterator[str]:
        """The resources and labels that these jobs use and no machine has. Ask after the change."""
        for name, job in self._resources.items():
            if not self._schedule.has_resource(name):
                yield f"job {quoted(job)}: demand names {quoted(name)}, which no machine has"
        for name, job in self._labels.items():
            if not self._schedule.has_label(name):
                yield f"job {quoted(job)}: spread names {quoted(name)}, which no machine has"
        wanted = {
            match: job for selector, job in reversed(self._selectors.items()) for match in selector
        }
        for match, job in sorted(wanted.items()):
            labels = ((match.label, value) for value in match.values or (None,))
            if not (match.negated or any(self._schedule.has_label(*each) for each in labels)):
                yield f"job {quoted(job)}: selector names {match.words}, which no machine has"
