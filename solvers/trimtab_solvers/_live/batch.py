"""A change on its way to a live state, packed as its arrays hold it."""

import struct
from array import array
from collections.abc import Iterable, Sequence
from itertools import repeat
from operator import itemgetter

import numpy as np

from .._model.arrays import JOB, PAIR, Array, joined, pack_job, pack_pair
from .._model.labels import Selector
from .._model.rule_counts import EVEN, NO_LIMIT, PLAIN, SELECTOR, Rows
from .state import Jobs, LiveState, Machines, MachineSpec
from .totals import VACANT

_NO_PAIRS = np.zeros(0, PAIR)
# A listed machine's time, if it is the job's work over the machine's speed.
BY_SPEED = float("nan")
# A spread as a job lists it: the group, the label, the limit and whether it is even.
Asked = tuple[str, str, int, bool]
_LIMIT = itemgetter(2)
# What a job's move costs, whether it may use unlisted machines or is pinned, and its priority.
JobTerms = tuple[float, bool, bool, int]
# A place in a job's row, the spread that stands there, the kind of limit, and the limit.
_MEMBERSHIP = struct.Struct("4i")


class Batch:
    """Each job may come once. Jobs and machines are known by their slots.

    `list_machines`, `demand`, `spread` and `select` describe the next job to be `put`.
    """

    def __init__(self, state: LiveState) -> None:
        self._state, self._rules, self.slots = state, state.rules, array("q")
        self._start = self._row = state.next_row
        self._records, self._pairs = bytearray(), bytearray()
        self._selector, self._width, self._selects = 0, 0, False
        # Each job that has rules of a kind, and how many entries it has in the lists that follow.
        self._demanding, self._resources, self._amounts = array("i"), array("i"), array("d")
        self._spreading, self._members = array("i"), array("i")
        self._placed: list[int] = []
        # Some slots, a resource or None for the work, and the new amounts.
        self._figures: list[tuple[Array, int | None, Array]] = []
        self.machines: Machines | None = None
        self._names_something = False

    @property
    def is_empty(self) -> bool:
        """Unlike one that only repeats what is known, an empty delta asks for the work to go on."""
        return not (self.slots or self._names_something)

    def repeat_something(self) -> None:
        """The delta removes a job that is not there, or sets the options that are set."""
        self._names_something = True

    def set_machines(self, specs: Sequence[MachineSpec], slots: int) -> None:
        """Give these machines new contents. `slots` is how many machine slots there now are."""
        self._state.reserve(0, slots)
        self.machines, self._names_something = self._state.machines(specs), True

    def list_machines(self, machines: Sequence[int], times: Iterable[float] | None) -> None:
        """`machines` must be in rising order."""
        self._pairs += b"".join(map(pack_pair, times or repeat(BY_SPEED), machines))
        self._row += len(machines)

    def resource_numbers(self, resources: Iterable[str]) -> bytes:
        return array("i", map(self._rules.resources.number, resources)).tobytes()

    def demand(self, resource_numbers: bytes, amounts: list[float]) -> None:
        self._demanding.fromlist([len(self.slots), len(amounts)])
        self._resources.frombytes(resource_numbers)
        self._amounts.fromlist(amounts)

    def spread_number(self, group: str, label: str) -> int:
        self._rules.labels.number(label)
        return self._rules.spreads.number((group, label))

    def memberships(self, spreads: Sequence[Asked]) -> bytes:
        """For any job that lists these spreads."""
        numbers = list(dict.fromkeys(self.spread_number(*each[:2]) for each in spreads))
        found = b""
        # Of two limits of one kind on one spread, the lower comes last, and so holds.
        for group, label, limit, even in sorted(spreads, key=_LIMIT, reverse=True):
            number = self._rules.spreads.number((group, label))
            limit = min(limit or 1, NO_LIMIT - 1)
            found += _MEMBERSHIP.pack(numbers.index(number), number, EVEN if even else PLAIN, limit)
        self._width = max(self._width, len(numbers))
        return found

    def spread(self, memberships: bytes) -> None:
        self._spreading.fromlist([len(self.slots), len(memberships) // _MEMBERSHIP.size])
        self._members.frombytes(memberships)

    def selector_number(self, selector: Selector) -> int:
        self._selects = True
        return self._rules.selectors.number(selector)

    def select(self, selector_number: int) -> None:
        self._selector = selector_number

    def demand_all(self, jobs: Array, resource_numbers: Array, amounts: Array) -> None:
        """A row for each demand of the jobs that `put_all` gets next, counted from 0, in order."""
        self._demanding.frombytes(_counts(jobs, len(self.slots)))
        self._resources.frombytes(resource_numbers.astype(np.int32).tobytes())
        self._amounts.frombytes(amounts.tobytes())

    def spread_numbers(self, groups: Iterable[str], labels: Sequence[str]) -> Array:
        """For each group with its label. No two pairs may be the same."""
        for label in dict.fromkeys(labels):
            self._rules.labels.number(label)
        names = list(zip(groups, labels, strict=True))
        return np.array(self._rules.spreads.number_all(names), np.int32)

    def spread_all(
        self, jobs: Array, places: Array, numbers: Array, even: Array, limits: Array
    ) -> None:
        """As `demand_all`. No job may have a spread twice, and `places` counts each job's."""
        members = np.empty((len(jobs), 4), np.int32)
        members[:, 0], members[:, 1] = places, numbers
        members[:, 2], members[:, 3] = np.where(even, EVEN, PLAIN), limits.clip(1, NO_LIMIT - 1)
        self._spreading.frombytes(_counts(jobs, len(self.slots)))
        self._members.frombytes(members.tobytes())
        self._width = max(self._width, int(places.max()) + 1)

    def put_all(self, slots: Array, **fields: Array) -> None:
        """Jobs that list no machines, with these fields of their records."""
        records = np.zeros(len(slots), JOB)
        records["start"], records["anywhere"] = self._row, True
        for name, values in fields.items():
            records[name] = values
        self.slots.frombytes(slots.tobytes())
        self._records += records.view(np.uint8).tobytes()

    def put(
        self, slot: int, work: float, home: int, terms: JobTerms = (1.0, True, False, 0)
    ) -> None:
        cost, anywhere, pinned, priority = terms
        if priority:
            self._state.has_priorities = True
        start, self._start = self._start, self._row
        self.slots.append(slot)
        self._records += pack_job(
            work, cost, start, self._row - start, home, anywhere, pinned, self._selector, priority
        )
        self._selector = 0

    def remove(self, slot: int) -> None:
        self.slots.append(slot)
        self._records += pack_job(*VACANT)

    def place(self, slot: int, home: int) -> None:
        record = self._state.model.jobs[slot : slot + 1].copy()
        record["home"] = home
        self._placed.append(len(self.slots))
        self.slots.append(slot)
        self._records += record.tobytes()

    def resize_all(self, slots: Array, work: Array) -> None:
        """This comes on top of all else, for jobs that need not be in the batch."""
        self._figures.append((slots, None, work))

    def redemand_all(self, slots: Array, resource_number: int, amounts: Array) -> None:
        """As `resize_all`."""
        self._figures.append((slots, resource_number, amounts))

    def _with_figures(self, jobs: Jobs) -> Jobs:
        slots, records, pairs, rows = jobs
        is_added = np.zeros(len(self._state.homes), bool)
        for own, _, _ in self._figures:
            is_added[own] = True
        is_added[slots] = False
        added = np.flatnonzero(is_added)
        slots, position = np.append(slots, added), np.empty(len(is_added), np.int64)
        position[slots] = np.arange(len(slots))
        records = joined((records, self._state.model.jobs.take(added)))
        if rows is not None:
            rows = Rows(*map(np.concatenate, zip(rows, self._rules.rows_of(added), strict=True)))
        for own, resource, amounts in self._figures:
            if resource is None:
                records["work"][position[own]] = amounts
            elif rows is not None:
                rows.demand[position[own], resource] = amounts
        return Jobs(slots, records, pairs, rows)

    def jobs(self) -> Jobs:
        """The state must have slots for all of them."""
        slots, rows = np.frombuffer(self.slots, np.int64), None
        drains = self.machines is not None and self.machines.records["draining"].any()
        demands = self._amounts or any(figure[1] is not None for figure in self._figures)
        if self._rules.in_use or self._selects or self._width or demands or drains:
            self._state.fit_rules(self._width)
            rows = self._rows()
            if self._selects:
                rows.asked[:, :, SELECTOR] = np.frombuffer(self._records, JOB)["selector"][:, None]
            if self._placed:
                for own, kept in zip(rows, self._rules.rows_of(slots[self._placed]), strict=True):
                    own[self._placed] = kept
        pairs = np.frombuffer(self._pairs, PAIR) if self._pairs else _NO_PAIRS
        jobs = Jobs(slots, np.frombuffer(self._records, JOB), pairs, rows)
        return self._with_figures(jobs) if self._figures else jobs

    def _rows(self) -> Rows:
        rows = self._rules.empty_rows(len(self.slots))
        if len(self.slots) == 1:  # Sooner done than any array is made.
            for resource, amount in zip(self._resources, self._amounts, strict=True):
                rows.demand[0, resource] = amount
            for k, number, kind, limit in _MEMBERSHIP.iter_unpack(self._members):
                rows.member[0, k], rows.asked[0, k, kind] = number, limit
            return rows
        jobs, resources = _owners(self._demanding), np.asarray(self._resources)
        rows.demand[jobs, resources] = np.asarray(self._amounts)
        jobs = _owners(self._spreading)
        ks, numbers, kinds, limits = np.asarray(self._members).reshape(-1, 4).T
        rows.member[jobs, ks], rows.asked[jobs, ks, kinds] = numbers, limits
        return rows


def _counts(jobs: Array, first: int) -> bytes:
    """For each job, numbered from `first`, how often it comes in this rising list."""
    counts = np.bincount(jobs)
    return np.column_stack((first + np.arange(len(counts)), counts)).astype(np.int32).tobytes()


def _owners(counts: "array[int]") -> Array:
    return np.repeat(*np.asarray(counts).reshape(-1, 2).T)
