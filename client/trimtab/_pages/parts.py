"""What the macros of `parts.html` draw, apart from charts. All of it is text, never markup."""

import hashlib
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from urllib.parse import urlencode

# A report folds a long table into pages. More rows than these make a file that no browser opens.
_ROWS_TO_A_PAGE, _MOST_ROWS = 1000, 200_000
# The tones of a figure.
GOOD, OVER = "good", "over"


@dataclass
class Figure:
    """With what it was `before`, and a `note` after it, in small letters."""

    value: str
    before: str | None = None
    note: str = ""
    tone: str = ""


@dataclass
class Link:
    """To a place in the same page."""

    label: str
    place: Mapping[str, str]
    # Whether following it starts a dry run.
    plans: bool = False
    is_disabled: bool = False

    @property
    def href(self) -> str:
        return f"#{urlencode(self.place)}"


Cell = str | Link | Figure
Rows = Sequence[Sequence[Cell]]


def span_of(rows: range, total: int) -> str:
    return f"{rows.start + 1:,} to {rows.stop:,} of {total:,}"


@dataclass
class Table:
    """A whole list, in a report. One with no rows is not drawn."""

    title: str
    titles: Sequence[str]
    rows: Rows
    opened: bool = True

    def pages(self) -> Iterator[tuple[str, Rows]]:
        total = len(self.rows)
        for start in range(0, min(total, _MOST_ROWS), _ROWS_TO_A_PAGE):
            stop = min(start + _ROWS_TO_A_PAGE, total)
            yield span_of(range(start, stop), total), self.rows[start:stop]

    @property
    def rows_left_out(self) -> int:
        return max(len(self.rows) - _MOST_ROWS, 0)


@dataclass
class Pager:
    """Which rows of a list are shown, and links to the others."""

    # It tells this list from the others on its page.
    key: str
    rows: range
    total: int
    links: Sequence[Link]

    @property
    def span(self) -> str:
        return span_of(self.rows, self.total)


@dataclass
class Listing:
    """One page of a live list. A row keeps its name as it changes, and so keeps the focus."""

    title: str
    titles: Sequence[str]
    rows: Mapping[object, Sequence[Cell]]
    pager: Pager
    # How it is sorted, or what it leaves out.
    note: str = ""

    def id_of(self, name: object) -> str:
        digest = hashlib.blake2s(repr(name).encode(), digest_size=8).hexdigest()
        return f"{self.pager.key}-{digest}"
