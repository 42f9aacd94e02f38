"""Jobs and machines in numbered slots, changed in place, with a journal to undo the changes."""

from typing import NamedTuple

import numpy as np

from .._bounds.makespan import best_rates
from .._model.arrays import JOB, MACHINE, PAIR, Array, Model, joined
from .._model.jit import kernel
from .._model.numerics import NOISE
from . import ledger
from .ledger import ACCOUNT, ENTRY, HELD, LOAD, ROWS, VACANT, Ledger, Rates

_VACANT_RECORD = np.array([VACANT], JOB)
_JOB_BYTES = JOB.itemsize + ENTRY.itemsize
_MACHINE_BYTES = MACHINE.itemsize + ACCOUNT.itemsize + 8 * (ROWS + 1)


class Machines(NamedTuple):
    """Some machine slots, and what each holds. A slot may be named and yet not be `present`."""

    slots: Array
    records: Array
    present: Array
    weights: Array


class Snapshot(NamedTuple):
    """The runnable jobs and the present machines as a model of their own, with their slots."""

    model: Model
    job_slots: Array
    machine_slots: Array


class _Step(NamedTuple):
    machines: Machines | None
    slots: Array
    records: Array
    pair_count: int
    known: float


class _Moves(NamedTuple):
    slots: Array
    origins: Array
    known: float


def _grown(array: Array, size: int) -> Array:
    return joined((array, np.zeros(size - len(array), array.dtype)))


@kernel
def _rates(model: Model, weights: Array) -> tuple[float, float]:
    return best_rates(model, weights)


class LiveState:
    def __init__(self) -> None:
        self.model = Model(np.zeros(0, JOB), np.zeros(0, MACHINE), np.zeros(0, PAIR))
        self.ledger = Ledger(
            np.zeros(0, ENTRY), np.zeros(0, ACCOUNT), np.zeros((ROWS, 0)), np.zeros(0)
        )
        self.present, self.machine_count = np.zeros(0, bool), 0
        self.homes = self.model.jobs["home"]
        self.rates, self._slowest = Rates(np.inf, np.inf, True, 0.0), np.inf
        # A lower bound proven earlier, less all that later changes could have taken off OPT.
        self.known = 0.0
        # How many jobs have ever changed, with a change of machines counting as all of them.
        self.churn = 0
        # How many pairs the jobs list, and how many the pool holds, replaced rows included.
        self.listed = self._pair_count = 0
        self._journal: list[_Step | _Moves] = []

    @property
    def loads(self) -> Array:
        return self.ledger.sums[LOAD]

    @property
    def held(self) -> Array:
        return self.ledger.sums[HELD]

    @property
    def nbytes(self) -> int:
        jobs, machines, pairs = self.model
        return len(jobs) * _JOB_BYTES + len(machines) * _MACHINE_BYTES + pairs.nbytes

    def reserve(self, jobs: int, machines: int) -> None:
        """Make sure that there are this many slots."""
        model, book = self.model, self.ledger
        if jobs > len(model.jobs):
            size = max(jobs, len(model.jobs) * 5 // 4 + 8)
            more = np.repeat(_VACANT_RECORD, size - len(model.jobs))
            self.model = model = model._replace(jobs=joined((model.jobs, more)))
            self.homes = model.jobs["home"]
            self.ledger = book = book._replace(entries=_grown(book.entries, size))
        if machines > (old := len(model.machines)):
            self.model = model._replace(machines=_grown(model.machines, machines))
            self.model.machines["speed"][old:] = 1
            accounts = _grown(book.accounts, machines)
            accounts["head"][old:] = accounts["witness"][old:] = -1
            sums = np.hstack((book.sums, np.zeros((ROWS, machines - old))))
            self.ledger = Ledger(book.entries, accounts, sums, _grown(book.weights, machines))
            self.present = _grown(self.present, machines)

    def machines(
        self, slots: Array, speeds: Array, is_open: Array, present: Array
    ) -> Machines | None:
        """New contents for some machine slots, weighted as the machines they join or replace.

        None if they change nothing.
        """
        records = np.zeros(len(slots), MACHINE)
        records["speed"], records["open"] = speeds, is_open & present
        if (records == self.model.machines[slots]).all() and (present == self.present[slots]).all():
            return None
        rates = self.ledger.weights / self.model.machines["speed"]
        usual = np.median(rates[self.present]) if self.machine_count else 1.0
        weights = np.where(self.present[slots], rates[slots], usual or 1.0) * speeds * present
        return Machines(slots, records, present, weights)

    def change(
        self, machines: Machines | None, slots: Array, records: Array, pairs: Array
    ) -> Array:
        """Apply one delta. `pairs` holds the new rows, and will start at `next_row`.

        Returns a row for each job that this leaves with no machine: its slot, and the machine
        that it was forced off, or NOWHERE.
        """
        pair_count, known = self._pair_count, self.known
        if len(pairs):
            self._append(pairs)
        old_machines = None
        if machines is not None:
            old_machines, touched = self._set_machines(machines)
            touched[slots] = False
            others = np.flatnonzero(touched)
            slots = np.concatenate((slots, others))
            records = joined((records, self.model.jobs.take(others)))
        old, lost, relief = self._write(slots, records)
        # Less a margin, as the difference of two large numbers may be all rounding error.
        eased = max(0.0, known - relief - NOISE * known) if relief else known
        self.known = eased if machines is None else 0.0
        self.churn += len(slots) if machines is None else len(self.model.jobs)
        self._journal.append(_Step(old_machines, slots, old, pair_count, known))
        return lost

    @property
    def next_row(self) -> int:
        """Where the pairs of the next change will start."""
        return self._pair_count

    def move(self, slots: Array, targets: Array, lower_bound: float) -> Array:
        """Carry out a plan, and remember the bound proven with it. Returns where the jobs were."""
        places = targets
        if len(slots):
            places = targets.astype(np.int64)
            ledger.move_jobs(self.model, self.ledger, self.rates, slots, places)
        self._journal.append(_Moves(slots, places, self.known))
        self.known = lower_bound
        return places

    def mark(self) -> int:
        return len(self._journal)

    def undo(self, mark: int) -> None:
        while len(self._journal) > mark:
            step = self._journal.pop()
            self.known = step.known
            if isinstance(step, _Moves):
                if len(step.slots):
                    ledger.move_jobs(self.model, self.ledger, self.rates, step.slots, step.origins)
                continue
            if step.machines is not None:
                self._set_machines(step.machines)
            self._write(step.slots, step.records)
            self._pair_count = step.pair_count

    def commit(self) -> None:
        self._journal.clear()

    def reweigh(self, machine_slots: Array, weights: Array, unit: float = 0.0) -> None:
        """Adopt better weights, and a unit to count in. Any are true, so this needs no undoing."""
        if unit != self.rates.unit or not np.array_equal(
            self.ledger.weights[machine_slots], weights
        ):
            self.rates = self.rates._replace(unit=unit)
            self.ledger.weights[machine_slots] = weights
            self._refresh_rates()
            slots = np.flatnonzero(self.homes >= 0)
            self._write(slots, self.model.jobs.take(slots))

    @property
    def untidy(self) -> bool:
        return self._pair_count > 2 * self.listed + len(self.model.jobs) + 1000

    def compact(self) -> Array:
        """Drop the replaced rows. Returns the slots of absent machines that no job names."""
        assert not self._journal, "the journal points into the pool"
        pairs, every = np.zeros(self.listed, PAIR), np.arange(len(self.present))
        self._pair_count = ledger.copy_rows(self.model.pairs, self.model.jobs, every, pairs)
        self.model = self.model._replace(pairs=pairs)
        named = np.bincount(pairs["machine"], minlength=len(every)) > 0
        return np.flatnonzero(~named & ~self.present)

    def snapshot(self, homeless: Array) -> Snapshot:
        chosen = self.homes >= 0
        chosen[homeless] = True
        job_slots, machine_slots = np.flatnonzero(chosen), np.flatnonzero(self.present)
        jobs, pairs = self.model.jobs.take(job_slots), np.zeros(self.listed, PAIR)
        renumbered = np.where(self.present, np.cumsum(self.present) - 1, -1)
        size = ledger.copy_rows(self.model.pairs, jobs, renumbered, pairs)
        model = Model(jobs, self.model.machines[machine_slots], pairs[:size])
        return Snapshot(model, job_slots, machine_slots)

    def cost_of(self, slots: list[int]) -> float:
        return float(self.model.jobs["cost"][slots].sum())

    def jobs_on(self, machines: Array) -> Array:
        found = np.empty(int(self.held[machines].sum()), np.int64)
        ledger.jobs_on(self.ledger, machines, found)
        return found

    def _append(self, pairs: Array) -> None:
        end = self._pair_count + len(pairs)
        if end > len(self.model.pairs):
            self.model = self.model._replace(pairs=_grown(self.model.pairs, end * 5 // 4))
        self.model.pairs[self._pair_count : end], self._pair_count = pairs, end

    def _write(self, slots: Array, records: Array) -> tuple[Array, Array, float]:
        old, lost = np.empty(len(slots), JOB), np.empty((len(slots), 2), np.int64)
        relief, listed, count = ledger.write_jobs(
            self.model,
            self.ledger,
            self.present,
            self.rates,
            self._slowest,
            slots,
            records,
            old,
            lost,
        )
        self.listed += listed
        return old, lost[:count], relief

    def _refresh_rates(self) -> bool:
        before, speeds = self.rates, self.model.machines["speed"][self.present]
        self.rates = Rates(
            *_rates(self.model, self.ledger.weights), bool((speeds == 1).all()), before.unit
        )
        self._slowest = float(speeds.min(initial=np.inf))
        return self.rates != before

    def _set_machines(self, new: Machines) -> tuple[Machines, Array]:
        """Returns what the slots held, and marks the jobs whose entries are now out of date."""
        slots, machines, weights = new.slots, self.model.machines, self.ledger.weights
        old = Machines(slots, machines[slots], self.present[slots], weights[slots])
        machines[slots], self.present[slots], weights[slots] = new[1:]
        self.machine_count = int(self.present.sum())
        if self._refresh_rates():
            return old, self.homes >= 0
        touched = np.zeros(len(self.model.jobs), bool)
        if self.listed:
            changed = np.zeros(len(machines), bool)
            changed[slots] = True
            ledger.mark_dependants(self.model, changed, touched)
        touched[self.jobs_on(slots)] = True
        return old, touched
