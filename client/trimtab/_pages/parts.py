"""What the macros of `parts.html` draw, apart from charts. All of it is text, never markup."""

from collections.abc import Sequence
from dataclasses import dataclass
from urllib.parse import urlencode

_MOST_ROWS = 5000


@dataclass
class Figure:
    """With what it was `before`, and a `note` after it, in small letters."""

    value: str
    before: str | None = None
    note: str = ""


@dataclass
class Link:
    """To a place in the same page. `lead` is plain text in front of it."""

    label: str
    place: dict[str, str]
    lead: str = ""

    @property
    def href(self) -> str:
        return f"#{urlencode(self.place)}"


Cell = str | Link


@dataclass
class Table:
    """One with no rows is not drawn."""

    title: str
    titles: Sequence[str]
    rows: Sequence[Sequence[Cell]]
    opened: bool = True

    @property
    def first_rows(self) -> Sequence[Sequence[Cell]]:
        return self.rows[:_MOST_ROWS]

    @property
    def rows_left_out(self) -> int:
        return max(len(self.rows) - _MOST_ROWS, 0)
