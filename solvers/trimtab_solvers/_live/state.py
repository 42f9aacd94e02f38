"""Jobs and machines in numbered slots, changed in place, with a journal to undo the changes."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from .._bounds.makespan import best_rates
from .._model.arrays import JOB, MACHINE, NO_JOB, PAIR, Array, Model, joined, padded
from .._model.balanced import Balanced
from .._model.capacity import SUM
from .._model.job_lists import enlarged, job_lists
from .._model.pools import copy_rows
from .._model.rule_counts import LOOSENED, WORSE, Rows, count_jobs
from .._model.rule_table import RuleTable, Traits
from . import totals
from .proven import Bound, Proven
from .totals import ACCOUNT, ENTRY, LOAD, ROWS, VACANT, Totals, Written
from .wear import Replaced, worn_under_rules, worn_without_rules

_VACANT_RECORD = np.array([VACANT], JOB)
_JOB_BYTES = JOB.itemsize + ENTRY.itemsize
_MACHINE_BYTES = MACHINE.itemsize + ACCOUNT.itemsize + 8 * (ROWS + 1)


class MachineSpec(NamedTuple):
    """A slot may be named by a job, and yet not be `present`."""

    slot: int
    present: bool = False
    speed: float = 1.0
    cordoned: bool = False
    draining: bool = False
    labels: Mapping[str, str] = Traits().labels
    capacity: Mapping[str, float] = Traits().capacity
    price: float = Traits().price


class Machines(NamedTuple):
    """Some machine slots, and what each holds."""

    slots: Array
    records: Array
    weights: Array
    traits: list[Traits]


class Jobs(NamedTuple):
    """Some job slots, and what each holds. `pairs` will start at `LiveState.next_row`."""

    slots: Array
    records: Array
    pairs: Array
    # None while the schedule has no rules.
    rows: Rows | None


class _Step(NamedTuple):
    machines: Machines | None
    slots: Array
    records: Array
    rows: Rows | None
    pair_count: int
    proven: Proven
    churn: int


class _Moves(NamedTuple):
    slots: Array
    origins: Array
    proven: Proven


def _grown(array: Array, size: int) -> Array:
    return joined((array, np.zeros(size - len(array), array.dtype)))


class LiveState:
    def __init__(self) -> None:
        self.model = Model(np.zeros(0, JOB), np.zeros(0, MACHINE), np.zeros(0, PAIR))
        sums, rates = np.zeros((ROWS, 0)), np.full((1, 2), np.inf)
        records, lists = (np.zeros(0, ENTRY), np.zeros(0, ACCOUNT)), job_lists(np.zeros(0), 0)
        self.totals = Totals(*records, sums, np.zeros(0), rates, lists)
        self.rules, self.proven = RuleTable(), Proven()
        self.homes, self.present = self.model.jobs["home"], self.model.machines["present"]
        self.machine_count, self.prices = 0, np.zeros(0)
        # Whether any job has ever had a priority.
        self.has_priorities = False
        # How many jobs have ever changed, with a change of machines counting as all of them.
        self.churn = 0
        # How many pairs the jobs list, and how many the pool holds, replaced rows included.
        self.listed = self._pair_count = 0
        self._journal: list[_Step | _Moves] = []

    @property
    def loads(self) -> Array:
        return self.totals.sums[LOAD]

    @property
    def held(self) -> Array:
        return self.totals.lists.length

    @property
    def nbytes(self) -> int:
        jobs, machines, pairs, sets = self.model
        records = len(jobs) * _JOB_BYTES + len(machines) * _MACHINE_BYTES + pairs.nbytes
        records += sum(array.nbytes for array in self.totals.lists)
        return records + (self.rules.nbytes + sets.nbytes if self.rules.in_use else 0)

    def reserve(self, jobs: int, machines: int) -> None:
        """Make sure that there are this many slots."""
        model, sums = self.model, self.totals
        if jobs <= len(model.jobs) and machines <= len(model.machines):
            return
        if jobs > len(model.jobs):
            size = max(jobs, len(model.jobs) * 5 // 4 + 8)
            more = np.repeat(_VACANT_RECORD, size - len(model.jobs))
            model = model._replace(jobs=joined((model.jobs, more)))
            sums = sums._replace(entries=_grown(sums.entries, size))
        if machines > (old := len(model.machines)):
            model = model._replace(machines=_grown(model.machines, machines))
            sums = sums._replace(
                accounts=_grown(sums.accounts, machines),
                sums=padded(sums.sums, (ROWS, machines)),
                weights=padded(sums.weights, (machines,)),
            )
            model.machines["speed"][old:], sums.accounts["witness"][old:] = 1, NO_JOB
            sums.accounts["shortest"][old:] = NO_JOB
            self.rules.traits += [Traits()] * (machines - old)
            self.prices = padded(self.prices, (machines,))
        self.model, self.homes, self.present = model, model.jobs["home"], model.machines["present"]
        self.totals = sums._replace(
            lists=enlarged(sums.lists, len(model.jobs), len(model.machines))
        )

    def fit_rules(self, width: int) -> None:
        """Make room for the names that the rules have been given, and `width` spreads a job."""
        selectors, self.rules.in_use = bool(self.rules.selectors.fresh), True
        self.model = self.rules.fit(self.model, width)
        if selectors:
            self._refresh_rates()

    def machines(self, specs: Sequence[MachineSpec]) -> Machines | None:
        """New contents for some slots, weighted as the machines they join or replace.

        None if they change nothing.
        """
        slots = np.array([spec.slot for spec in specs], np.int64)
        traits = [Traits(spec.labels, spec.capacity, spec.price) for spec in specs]
        records = np.zeros(len(slots), MACHINE)
        for field in ("speed", "present", "draining"):
            records[field] = [getattr(spec, field) for spec in specs]
        records["open"] = [spec.present and not (spec.cordoned or spec.draining) for spec in specs]
        same = (records == self.model.machines[slots]).all()
        if same and traits == [self.rules.traits[i] for i in slots]:
            return None
        rates = self.totals.weights / self.model.machines["speed"]
        usual = np.median(rates[self.present]) if self.machine_count else 1.0
        weights = np.where(self.present[slots], rates[slots], usual or 1.0)
        return Machines(slots, records, weights * records["speed"] * records["present"], traits)

    def change(self, machines: Machines | None, jobs: Jobs) -> tuple[Array, Array]:
        """Apply one delta.

        Returns a row for each job that this leaves with no machine: its slot, and the machine
        that it was forced off, or NOWHERE. Also returns the jobs' old records.
        """
        slots, records, pairs, rows = jobs
        pair_count, proven = self._pair_count, self.proven
        if len(pairs):
            self._append(pairs)
        old_machines = None
        if machines is not None:
            old_machines, touched = self._set_machines(machines)
            touched[slots] = False
            others = np.flatnonzero(touched)
            slots = np.concatenate((slots, others))
            records = joined((records, self.model.jobs.take(others)))
        events = self.rules.events[WORSE] + self.rules.events[LOOSENED] if rows else 0
        old, lost, relief, work, rows = self._write(slots, records, rows, machines is not None)
        if machines is not None or (
            rows and events != self.rules.events[WORSE] + self.rules.events[LOOSENED]
        ):
            self.proven = proven.void()
        elif rows and self.rules.guard.active:
            replaced = Replaced(slots, old, rows, relief, work)
            self.proven = worn_under_rules(proven, self.model, self.rules, replaced)
        else:
            self.proven = worn_without_rules(proven, relief)
        self._journal.append(_Step(old_machines, slots, old, rows, pair_count, proven, self.churn))
        self.churn += len(slots) if machines is None else len(self.model.jobs)
        return lost, old

    @property
    def next_row(self) -> int:
        """Where the pairs of the next change will start."""
        return self._pair_count

    def move(self, slots: Array, targets: Array) -> Array:
        """Carry out a plan. Returns where the jobs were."""
        places = targets
        if len(slots):
            self._swap_places(slots, places := targets.astype(np.int64))
        self._journal.append(_Moves(slots, places, self.proven))
        return places

    def remember(self, bounds: Mapping[str, float], keep_running: bool, origins: Array) -> None:
        """Keep the bounds, by name, of the plan that moved jobs off `origins`."""
        keep_running = keep_running and self.rules.guard.active
        proven = self.proven.usable(keep_running)
        raised = {name: Bound(lower, *proven.on(name)[1:]) for name, lower in bounds.items()}
        self.proven = proven.with_bounds(raised, keep_running)
        if keep_running and (origins >= 0).any():
            self.proven = self.proven.after_moves()

    def _swap_places(self, slots: Array, places: Array) -> None:
        rules = self.rules
        if rules.in_use:
            count_jobs(self.model, rules.guard, rules.events, slots, False)
        totals.move_jobs(self.model, self.totals, slots, places)
        if rules.in_use:
            count_jobs(self.model, rules.guard, rules.events, slots, True)

    def mark(self) -> int:
        return len(self._journal)

    def undo(self, mark: int) -> None:
        while len(self._journal) > mark:
            step = self._journal.pop()
            self.proven = step.proven
            if isinstance(step, _Moves):
                if len(step.slots):
                    self._swap_places(step.slots, step.origins)
                continue
            if step.machines is not None:
                self._set_machines(step.machines)
            rows = step.rows
            if self.rules.in_use:
                rows = self.rules.widened(rows or Rows.empty(len(step.slots)))
            self._write(step.slots, step.records, rows, step.machines is not None)
            self._pair_count, self.churn = step.pair_count, step.churn

    def commit(self) -> None:
        self._journal.clear()
        if self.rules.in_use:
            self.rules.tidy(self.model)

    def reweigh(self, machine_slots: Array, weights: Array, unit: float = 0.0) -> None:
        """Adopt better weights, and a unit to count in. Any are true, so this needs no undoing."""
        same = np.array_equal(self.totals.weights[machine_slots], weights)
        if unit != self.totals.unit or not same:
            self.totals = self.totals._replace(unit=unit)
            self.totals.weights[machine_slots] = weights
            self._refresh_rates()
            slots = np.flatnonzero(self.homes >= 0)
            self._write(slots, self.model.jobs.take(slots), None, False)

    @property
    def untidy(self) -> bool:
        return self._pair_count > 2 * self.listed + len(self.model.jobs) + 1000

    def compact(self) -> Array:
        """Drop the replaced rows. Returns the slots of absent machines that no job names."""
        assert not self._journal, "the journal points into the pool"
        pairs, every = np.zeros(self.listed, PAIR), np.arange(len(self.present))
        self._pair_count = copy_rows(self.model.pairs, self.model.jobs, every, pairs)
        self.model = self.model._replace(pairs=pairs)
        named = np.bincount(pairs["machine"], minlength=len(every)) > 0
        return np.flatnonzero(~named & ~self.present)

    def balanced(self, names: Sequence[str], jobs: Array) -> Balanced:
        """For these jobs on every machine slot. All that is placed counts as its `base`."""
        balanced = self.rules.balanced(names, jobs, np.arange(len(self.present)))
        for k, r in self.rules.columns(names):
            balanced.base[:, k] = np.maximum(self.rules.guard.used[SUM, :, r], 0) * (self.held > 0)
        return balanced

    @property
    def price(self) -> float:
        """Of the machines that hold a job."""
        return float(self.prices[self.held > 0].sum())

    def cost_of(self, slots: Sequence[int] | Array) -> float:
        return float(self.model.jobs["cost"][slots].sum())

    def jobs_on(self, machines: Array) -> Array:
        found = np.empty(int(self.held[machines].sum()), np.int64)
        totals.gather_jobs(self.totals.lists, machines, found)
        return found

    def _append(self, pairs: Array) -> None:
        end = self._pair_count + len(pairs)
        if end > len(self.model.pairs):
            self.model = self.model._replace(pairs=_grown(self.model.pairs, end * 5 // 4))
        self.model.pairs[self._pair_count : end], self._pair_count = pairs, end

    def _write(
        self, slots: Array, records: Array, rows: Rows | None, afresh: bool
    ) -> tuple[Array, Array, float, float, Rows | None]:
        """`rows` are for the first of the slots. Returns the old ones last."""
        rules, old = self.rules, np.empty(len(slots), JOB)
        written = Written(slots, records, old, lost := np.empty((len(slots), 2), np.int64))
        if rows is not None and not afresh and rules.has_room_for(rows):
            relief, work, listed, count = totals.write_jobs_with_rules(
                self.model, rules.guard, rules.limits, self.totals, written, rows
            )
        else:
            relief, work, listed, count = totals.write_jobs(self.model, self.totals, *written)
            if rows:
                rows = rules.set_rows(slots[: len(rows.demand)], rows)
                rules.recount(self.model)
        self.listed += listed
        return old, lost[:count], relief, work, rows

    def _refresh_rates(self) -> bool:
        """Returns whether every job's entry is now out of date."""
        old, speeds = self.totals, self.model.machines["speed"][self.present]
        self.totals = new = old._replace(
            rates=best_rates(self.model, old.weights),
            unit_speeds=bool((speeds == 1).all()),
            slowest=float(speeds.min(initial=np.inf)),
        )
        return new.unit_speeds != old.unit_speeds or not np.array_equal(new.rates, old.rates)

    def _set_machines(self, new: Machines) -> tuple[Machines, Array]:
        """Returns what the slots held, and marks the jobs whose entries are now out of date."""
        slots, machines = new.slots, self.model.machines
        weights, traits = self.totals.weights, self.rules.traits
        old = Machines(slots, machines[slots], weights[slots], [traits[i] for i in slots])
        machines[slots], weights[slots] = new.records, new.weights
        for i, own in zip(slots.tolist(), new.traits, strict=True):
            traits[i], self.prices[i] = own, own.price
        if self.rules.in_use:
            self.rules.describe(self.model, slots)
        self.machine_count = int(self.present.sum())
        if self._refresh_rates():
            return old, self.homes >= 0
        touched = np.zeros(len(self.model.jobs), bool)
        if self.listed:
            changed = np.zeros(len(machines), bool)
            changed[slots] = True
            totals.mark_dependants(self.model, changed, touched)
        touched[self.jobs_on(slots)] = True
        return old, touched
