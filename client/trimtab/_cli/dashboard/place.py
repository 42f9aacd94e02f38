"""Where the reader is, as the page's address has it, and links from there."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import TypeVar

from ..._pages.parts import Cell, Link, Listing, Pager

T = TypeVar("T")
PAGE_SIZE = 20


class Place:
    def __init__(self, asked: Mapping[str, str]) -> None:
        self._asked, self.schedule = asked, asked.get("schedule", "")

    def get(self, name: str) -> str:
        return self._asked.get(name, "")

    def link(self, label: str, **where: str) -> Link:
        """To another view of the schedule."""
        return Link(label, {"schedule": self.schedule, **where})

    def changed(self, label: str, changes: Mapping[str, str]) -> Link:
        """To this view, with these changes. An empty one takes its name out."""
        return Link(label, {name: own for name, own in {**self._asked, **changes}.items() if own})

    def job(self, name: str) -> Link:
        return self.link(name, job=name)

    def machine(self, name: str, otherwise: str = "") -> Cell:
        return self.link(name, machine=name) if name else otherwise

    def pager(self, key: str, total: int, grows_at_the_top: bool = False) -> Pager:
        """A list that grows at the top is counted from its end, so that a page stays put."""

        def mark(start: int) -> str:
            if start <= 0:
                return ""
            return str(total - start if grows_at_the_top else start)

        last = max(total - 1, 0) // PAGE_SIZE * PAGE_SIZE
        given, start = self.get(f"{key}-at"), 0
        if given.isdecimal() and len(given) < 20:
            start = max(total - int(given), 0) if grows_at_the_top else int(given)
        rows = range(start if start < total else last, total)[:PAGE_SIZE]
        starts = {"First": 0, "Previous": rows.start - PAGE_SIZE, "Next": rows.stop, "Last": last}
        links = []
        for label, own in starts.items() if len(rows) < total else ():
            link = self.changed(label, {f"{key}-at": mark(own)})
            link.is_disabled = rows.stop == total if label in ("Next", "Last") else not rows.start
            links.append(link)
        return Pager(key, rows, total, links)

    def listing(
        self,
        key: str,
        title: str,
        titles: Sequence[str],
        names: Sequence[T],
        row: Callable[[T], Iterable[Cell]],
        note: str = "",
    ) -> Listing:
        """Of things that are in order, and of which no two are equal."""
        pager = self.pager(key, len(names))
        shown = names[pager.rows.start : pager.rows.stop]
        return Listing(title, titles, {name: list(row(name)) for name in shown}, pager, note)
