"""A column of numbers, some of which may have units."""

import math
from collections.abc import Iterable

from .._amounts import BYTES, LONE_M, TIME, quantity, thousands_share, unit_in, worth_of_m
from .titles import TIMES, Titled, key_of
from .values import Numbers, unguarded


class Amounts:
    """With no unit in any cell, the numbers are taken as they stand.

    A resource is compared between files, so there the unit in its title always counts.
    """

    def __init__(
        self, numbers: Numbers, title: str, cells: Iterable[tuple[int, str]], resource: bool = False
    ) -> None:
        self._numbers, self._title, titled = numbers, title, unit_in(title)
        # The first cell of each kind.
        first: dict[str, tuple[int, str]] = {}
        for line, cell in cells:
            if found := quantity(unguarded(cell)):
                first.setdefault(found.kind, (line, cell))
        if TIME in first and BYTES in first:
            (_, one), (line, other) = sorted((first[TIME], first[BYTES]))
            raise numbers.source.error(line, f"{other!r} and {one!r} are a size and a time")
        self.kind = next((kind for kind in (TIME, BYTES) if kind in first), "")
        if not self.kind and (first or resource) and titled:
            self.kind = titled[0]
        elif not self.kind and first and key_of(title) in TIMES:
            self.kind = TIME
        # What a plain number is worth; None if that is not known.
        self._plain = titled[1] if titled and titled[0] == self.kind else None if self.kind else 1
        self._m = worth_of_m(self.kind, title)
        if LONE_M in first and self._m is None:
            line, cell = first[LONE_M]
            raise numbers.source.error(
                line, f"{cell!r} could be minutes or megabytes: write min or MB"
            )

    def column(self, cells: Iterable[tuple[str, str, float]]) -> Titled:
        """From each row's id, its cell, and the amount that was read in it."""
        is_binary, in_thousands = False, {}
        for name, cell, amount in cells if self.kind == BYTES else ():
            share = thousands_share(unguarded(cell) if quantity(unguarded(cell)) else self._title)
            is_binary |= share is None
            if share not in (None, 1) and 0 < amount < math.inf:
                in_thousands[name] = amount * (share or 1)
        return Titled(self._title, self.kind, is_binary, in_thousands)

    def read(self, line: int, what: str, cell: str) -> float:
        if found := quantity(unguarded(cell)):
            total = math.fsum(self._numbers.read(line, what, n) * worth for n, worth in found.parts)
            value = total * self._m if self._m and found.kind == LONE_M else total
        elif (value := self._numbers.read(line, what, cell)) and self._plain is None:
            raise self._numbers.source.error(
                line,
                f"{what} is {cell!r}, with no unit, and others have one: give it one, or put it in"
                f" the title, as in '{self._title} ({'s' if self.kind == TIME else 'bytes'})'",
            )
        else:
            value *= self._plain or 1
        if value == math.inf:
            raise self._numbers.source.error(line, f"{what} is too large")
        return value
