"""Changes to jobs on their way to a live state, packed as its arrays hold them."""

from array import array
from collections.abc import Iterable, Sequence
from itertools import repeat

import numpy as np

from .._model.arrays import JOB, PAIR, Array, pack_job, pack_pair
from .ledger import VACANT
from .state import LiveState

_NO_PAIRS = np.zeros(0, PAIR)
# A listed machine's time, if it is the job's work over the machine's speed.
BY_SPEED = float("nan")


class Batch:
    """Each job may come once. Jobs and machines are known by their slots."""

    __slots__ = ("_pairs", "_records", "_row", "_start", "_state", "slots")

    def __init__(self, state: LiveState) -> None:
        self._state, self.slots = state, array("q")
        self._start = self._row = state.next_row
        self._records, self._pairs = bytearray(), bytearray()

    def list_machines(self, machines: Sequence[int], times: Iterable[float] | None) -> None:
        """Give the next job to be `put` these machines, in rising order."""
        self._pairs += b"".join(map(pack_pair, times or repeat(BY_SPEED), machines))
        self._row += len(machines)

    def put(
        self, slot: int, work: float, cost: float, home: int, anywhere: bool, pinned: bool
    ) -> None:
        start, self._start = self._start, self._row
        self.slots.append(slot)
        self._records += pack_job(work, cost, start, self._row - start, home, anywhere, pinned)

    def remove(self, slot: int) -> None:
        self.slots.append(slot)
        self._records += pack_job(*VACANT)

    def place(self, slot: int, home: int) -> None:
        record = self._state.model.jobs[slot : slot + 1].copy()
        record["home"] = home
        self.slots.append(slot)
        self._records += record.tobytes()

    def arrays(self) -> tuple[Array, Array, Array]:
        pairs = np.frombuffer(self._pairs, PAIR) if self._pairs else _NO_PAIRS
        return np.frombuffer(self.slots, np.int64), np.frombuffer(self._records, JOB), pairs
