"""Ids and the numbered slots that stand for them."""

from bisect import bisect_left
from collections.abc import Collection, Iterable, Sequence
from itertools import chain, islice, repeat
from typing import Any, TypeVar

import numpy as np

from trimtab_solvers._host import Array

T = TypeVar("T")

# No single call on this many items holds the interpreter's lock for long.
CHUNK = 20_000
# A small delta needs that lock many times over, and each time waits for this many items.
BETWEEN_PAUSES = 500


def with_pauses(items: Collection[T]) -> Iterable[T]:
    """The same items, for a built-in that would hold the interpreter's lock through all of them.

    Each run of them comes from a call of Python code, which is when other threads get their turn.
    """
    if len(items) <= CHUNK:
        return items
    rest, starts = iter(items), range(0, len(items), BETWEEN_PAUSES)
    return chain.from_iterable(list(islice(rest, BETWEEN_PAUSES)) for _ in starts)


def order_of(names: Sequence[Any]) -> Sequence[int]:
    """The positions of the names in sorted order, found without stalling other threads."""
    count, key = len(names), names.__getitem__
    if count < 2:
        return range(count)
    runs = [sorted(range(k, min(k + CHUNK, count)), key=key) for k in range(0, count, CHUNK)]
    if len(runs) == 1:
        return runs[0]
    # Merge the runs a range of names at a time. A sample of each run gives ranges of like size.
    sample = sorted(names[k] for run in runs for k in run[::100])
    order: list[int] = []
    for limit in (*sample[:: CHUNK // 100], None):
        part: list[int] = []
        for run in runs:
            end = len(run) if limit is None else bisect_left(run, limit, key=key)
            part += run[:end]
            del run[:end]
        order += sorted(part, key=key)
    return order


class Slots:
    """Slots are reused. Undoing restores the free list too, so a dry run changes no later plan."""

    def __init__(self) -> None:
        self.of: dict[str, int] = {}
        self.names: list[str] = []
        self._text_bytes = 0
        self._free: list[int] = []
        # A slot that was taken, or the name that gave one up.
        self._journal: list[int | str] = []

    @property
    def nbytes(self) -> int:
        """An estimate, with what Python spends on each id."""
        return 170 * len(self.names) + self._text_bytes

    def take(self, name: str) -> int:
        slot = self._assign(name)
        self._journal.append(slot)
        return slot

    def _take_all(self, names: Sequence[str]) -> range:
        """Slots past all that there are, for names that have none."""
        slots = range(len(self.names), len(self.names) + len(names))
        self.of.update(zip(with_pauses(names), slots, strict=True))
        self.names += with_pauses(names)
        self._text_bytes += sum(map(len, with_pauses(names)))
        self._journal += with_pauses(slots)
        return slots

    def slots_for(self, names: Sequence[str]) -> list[int]:
        """Each name's slot, which is taken if it has none. No name may come twice."""
        if not (self.of or self._free):
            return list(with_pauses(self._take_all(names)))
        known = self.of
        return [known[name] if name in known else self.take(name) for name in names]

    def release(self, name: str) -> int:
        self._journal.append(name)
        return self._vacate(name)

    def mark(self) -> int:
        return len(self._journal)

    def undo(self, mark: int) -> None:
        while len(self._journal) > mark:
            step = self._journal.pop()
            if isinstance(step, str):
                self._assign(step)
            else:
                self._vacate(self.names[step])

    def commit(self) -> None:
        self._journal.clear()

    def _assign(self, name: str) -> int:
        if self._free:
            slot = self._free.pop()
            self.names[slot] = name
        else:
            slot = len(self.names)
            self.names.append(name)
        self.of[name] = slot
        self._text_bytes += len(name)
        return slot

    def _vacate(self, name: str) -> int:
        slot = self.of.pop(name)
        self.names[slot] = ""
        self._text_bytes -= len(name)
        self._free.append(slot)
        return slot

    def of_each(self, names: Collection[str]) -> Array:
        """-1 for one that has none."""
        return np.fromiter(map(self.of.get, with_pauses(names), repeat(-1)), np.int64, len(names))
