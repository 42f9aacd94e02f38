"""Numbers for the names that rules use. A number is reused once nothing refers to its name."""

from collections.abc import Hashable, Iterable, Sequence
from typing import Generic, TypeVar

N = TypeVar("N", bound=Hashable)


class Numbering(Generic[N]):
    def __init__(self, *fixed: N) -> None:
        """The `fixed` names have the first numbers for good."""
        self.names = list(fixed)
        self.numbers = {name: number for number, name in enumerate(fixed)}
        # The numbers given out since the arrays were last brought up to date.
        self.fresh: list[int] = []
        self._fixed = self._kept = len(fixed)
        self._free: list[int] = []

    def number(self, name: N) -> int:
        if (number := self.numbers.get(name)) is None:
            if self._free:
                self.names[number := self._free.pop()] = name
            else:
                number = len(self.names)
                self.names.append(name)
            self.numbers[name] = number
            self.fresh.append(number)
        return number

    def number_all(self, names: Sequence[N]) -> Sequence[int]:
        """No name may come twice."""
        if self.names:
            return list(map(self.number, names))
        self.names, numbers = list(names), range(len(names))
        self.numbers.update(zip(names, numbers, strict=True))
        self.fresh += numbers
        return numbers

    @property
    def untidy(self) -> bool:
        return len(self.numbers) > 2 * self._kept + 4

    def keep(self, used: Iterable[int]) -> None:
        kept = {*used, *range(self._fixed)}
        self._free += [number for number in self.numbers.values() if number not in kept]
        self.numbers = {name: number for name, number in self.numbers.items() if number in kept}
        self.fresh = [number for number in self.fresh if number in kept]
        self._kept = len(self.numbers)
