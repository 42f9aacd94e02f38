"""Changes to jobs on their way to a live state, packed as its arrays hold them."""

from array import array
from collections.abc import Iterable, Sequence
from itertools import repeat

import numpy as np

from .._model.arrays import JOB, PAIR, pack_job, pack_pair
from .._model.labels import Selector
from .ledger import VACANT
from .state import Jobs, LiveState, Machines
from .tally import EVEN, NO_LIMIT, PLAIN, Rows

_NO_PAIRS = np.zeros(0, PAIR)
# A listed machine's time, if it is the job's work over the machine's speed.
BY_SPEED = float("nan")
# Up to this many entries are written one by one, which is sooner done than an array is made.
_FEW = 16
# No more entries are converted at once, so that other threads get their turns.
_SLICE = 20_000


class Batch:
    """Each job may come once. Jobs and machines are known by their slots.

    `list_machines`, `demand`, `spread` and `select` describe the next job to be `put`.
    """

    def __init__(self, state: LiveState) -> None:
        self._state, self._book, self.slots = state, state.book, array("q")
        self._start = self._row = state.next_row
        self._records, self._pairs = bytearray(), bytearray()
        self._selector, self._width, self._has_rules = 0, 0, False
        # Rows of a job's place in the batch and the rest of an entry.
        self._demands: list[tuple[int, int, float]] = []
        self._members: list[tuple[int, int, int, int, int]] = []
        self._spreads: list[int] = []
        self._placed: list[int] = []

    def list_machines(self, machines: Sequence[int], times: Iterable[float] | None) -> None:
        """`machines` must be in rising order."""
        self._pairs += b"".join(map(pack_pair, times or repeat(BY_SPEED), machines))
        self._row += len(machines)

    def demand(self, resource: str, amount: float) -> None:
        self._demands.append((len(self.slots), self._book.resources.number(resource), amount))

    def spread(self, group: str, label: str, limit: int, even: bool) -> None:
        """If a job lists one spread twice, the lower limit must come last."""
        spreads = self._spreads
        if (number := self._book.spreads.number((group, label))) not in spreads:
            self._book.labels.number(label)
            spreads.append(number)
        kind = EVEN if even else PLAIN
        self._members.append(
            (len(self.slots), spreads.index(number), number, kind, min(limit, NO_LIMIT - 1))
        )

    def select(self, selector: Selector) -> None:
        self._selector = self._book.selectors.number(selector)

    def put(
        self, slot: int, work: float, cost: float, home: int, anywhere: bool, pinned: bool
    ) -> None:
        start, self._start = self._start, self._row
        self.slots.append(slot)
        self._records += pack_job(
            work, cost, start, self._row - start, home, anywhere, pinned, self._selector
        )
        if self._selector or self._spreads:
            self._width = max(self._width, len(self._spreads))
            self._selector, self._spreads, self._has_rules = 0, [], True

    def remove(self, slot: int) -> None:
        self.slots.append(slot)
        self._records += pack_job(*VACANT)

    def place(self, slot: int, home: int) -> None:
        record = self._state.model.jobs[slot : slot + 1].copy()
        record["home"] = home
        self._placed.append(len(self.slots))
        self.slots.append(slot)
        self._records += record.tobytes()

    def jobs(self, machines: Machines | None) -> Jobs:
        """The state must have slots for all of them."""
        slots, rows = np.frombuffer(self.slots, np.int64), None
        drains = machines is not None and machines.records["draining"].any()
        if self._book.in_use or self._has_rules or self._demands or drains:
            self._state.fit_rules(self._width)
            rows = self._rows()
            for own, kept in (
                zip(rows, self._book.rows_of(slots[self._placed]), strict=True)
                if self._placed
                else ()
            ):
                own[self._placed] = kept
        pairs = np.frombuffer(self._pairs, PAIR) if self._pairs else _NO_PAIRS
        return Jobs(slots, np.frombuffer(self._records, JOB), pairs, rows)

    def _rows(self) -> Rows:
        rows = Rows.empty(
            len(self.slots), self._book.guard.used.shape[2], self._book.tally.asked.shape[1]
        )
        if len(self._demands) + len(self._members) <= _FEW:
            for job, resource, amount in self._demands:
                rows.demand[job, resource] = amount
            for job, k, number, kind, limit in self._members:
                rows.member[job, k], rows.asked[job, k, kind] = number, limit
            return rows
        for start in range(0, max(len(self._demands), len(self._members)), _SLICE):
            demands = np.array(self._demands[start : start + _SLICE]).reshape(-1, 3)
            rows.demand[tuple(demands[:, :2].T.astype(int))] = demands[:, 2]
            jobs, ks, numbers, kinds, limits = (
                np.array(self._members[start : start + _SLICE], int).reshape(-1, 5).T
            )
            rows.member[jobs, ks], rows.asked[jobs, ks, kinds] = numbers, limits
        return rows
