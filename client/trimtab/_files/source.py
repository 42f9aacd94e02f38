"""A file's text, however it was saved, and messages that point into it."""

import codecs
import re
import sys
from collections.abc import Callable, Iterable, Mapping
from contextlib import nullcontext
from dataclasses import dataclass, field
from itertools import islice
from pathlib import Path
from typing import Any

from .._errors import InvalidArgument
from .sizes import MOST_BYTES, MOST_CELLS, MOST_ROWS
from .titles import UNIT_IN_TITLE, Titled, narrow, plain_name
from .workbook import NotAWorkbook, TooLarge, sheets_of

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_NOT_TEXT = {
    b"\xd0\xcf\x11\xe0": "an old or a locked Excel workbook: save it as xlsx or CSV",
    b"\x1f\x8b": "compressed with gzip: unpack it first",
    b"BZh9": "compressed with bzip2: unpack it first",
    b"\xfd7zXZ": "compressed with xz: unpack it first",
    b"\x28\xb5\x2f\xfd": "compressed with zstd: unpack it first",
    b"PAR1\x15": "in Parquet: export it as CSV",
    b"SQLite format 3": "an SQLite database: export the table as CSV",
    b"%PDF-": "a PDF: save the table as CSV",
}
_BLOCK = 1 << 20
_ZIP = b"PK\x03\x04"
_NOT_READ = {".yaml": "YAML", ".yml": "YAML", ".toml": "TOML", ".ini": "INI", ".tap": "TAP"}
_DECLARED = re.compile(rb"""\s*<\?xml[^>]*encoding=["']((?!utf)[\w-]+)""", re.IGNORECASE)
# Western text has a few accented letters among plain ones. Other scripts, read as Western,
# give runs of them, or symbols inside words.
_NOT_WESTERN = re.compile(r"[^\x00-\x7f]{3}|\w[¡-¬®-±³¶¸¹¼-¿×÷†‡ˆ‰‹›˜‚„ƒ¥]\w|[\x80-\x9f\ufffd]")

# The hints that a flag of the same name gives. One that no reader takes is an error.
READING_FLAGS = (
    "encoding",
    "decimal",
    "id_column",
    "size_column",
    "group_by",
    "sheet",
    "machines_sheet",
    "matrix",
    "label",
)


class NoJobs(InvalidArgument):
    """A file or a folder with nothing in it, as before a first run."""


@dataclass(frozen=True)
class Hints:
    """What the user has said about files that could be read in more than one way."""

    encoding: str | None = None
    decimal: str | None = None
    id_column: str | None = None
    size_column: str | None = None
    warn: Callable[[str], None] = field(default=lambda message: None)
    group_by: str | None = None
    sheet: str | None = None
    matrix: bool = False
    # The resources to balance; and for some titles, the ones that they are to be read as.
    balance: tuple[str, ...] = ()
    columns: Mapping[str, str] = field(default_factory=dict)
    machines_sheet: str | None = None
    # The files of tests that exist now, which settle what a dotted name of pytest's stands for.
    test_files: tuple[str, ...] = ()
    # The label of a Prometheus series that has its job's id.
    label: str | None = None
    # For a packing, which needs no sizes and reads prices; and its machines' resources.
    packs: bool = False
    offered: tuple[str, ...] = ()
    _taken: set[str] = field(default_factory=set)

    def take(self, name: str) -> Any:
        """A hint's value, for a reader that acts on it."""
        self._taken.add(name)
        return getattr(self, name)

    @property
    def resources(self) -> tuple[str, ...]:
        """A column with just such a name is a demand."""
        return self.balance + self.offered

    @property
    def needs_sizes(self) -> bool:
        return not (self.balance or self.packs)

    def names_a_resource(self, titles: Iterable[str]) -> bool:
        """Whether one of these titles is that of a resource to balance or to pack by."""
        return not set(map(plain_name, self.resources)).isdisjoint(map(plain_name, titles))

    def title_for(self, title: str) -> str:
        """As `--column` would have it. A unit in the title is kept."""
        # Any other title may be a machine's id, which must stay as it is.
        if UNIT_IN_TITLE.search(narrow(title)) or ":" in narrow(title):
            title = narrow(title)
        for given, name in self.columns.items():
            if plain_name(given) == plain_name(title):
                self._taken.add(f"column {given}")
                unit = title[len(UNIT_IN_TITLE.sub("", title)) :]
                return name if UNIT_IN_TITLE.search(name) else name + unit
        return title

    def check_all_applied(self, files: str) -> None:
        for title, name in self.columns.items():
            if f"column {title}" not in self._taken:
                raise InvalidArgument(f"--column {name}={title}: no table has a column {title!r}")
        for name in READING_FLAGS:
            if getattr(self, name) and name not in self._taken:
                raise InvalidArgument(f"--{name.replace('_', '-')} cannot apply to {files}")


class Source:
    def __init__(self, path: str, hints: Hints, sheet_hint: str = "sheet") -> None:
        self._sheet_hint = sheet_hint
        self.name, self.hints = "standard input" if path == "-" else path, hints
        # A workbook has cells and no text.
        self.cells: list[list[str]] | None = None
        self.text, self.row_word = "", "line"
        # The columns of demands or of capacities that were read from it.
        self.resources: dict[str, Titled] = {}
        try:
            with nullcontext(sys.stdin.buffer) if path == "-" else Path(path).open("rb") as file:
                raw = b"".join(
                    islice(iter(lambda: file.read(_BLOCK), b""), MOST_BYTES // _BLOCK + 1)
                )
        except OSError as error:
            raise self.error(None, error.strerror or "cannot be read") from None
        if len(raw) > MOST_BYTES:
            raise self.too_large(f"{MOST_BYTES >> 20} MiB")
        if raw.startswith(_ZIP):
            self.cells, self.row_word = self._sheet(raw), "row"
            return
        text = self._decode(raw).replace("\ufeff", "").rstrip("\x1a\0")
        self.text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
        if "\0" in self.text:
            raise self.error(self.line_of(self.text.index("\0")), "this is not a text file")
        if not self.text.strip():
            raise NoJobs(self._at(None, "the file is empty"))

    def _at(self, line: int | None, message: str) -> str:
        return f"{self.name}{f', {self.row_word} {line}' if line else ''}: {message}"

    def error(self, line: int | None, cause: str) -> InvalidArgument:
        return InvalidArgument(self._at(line, cause))

    def too_large(self, limit: str) -> InvalidArgument:
        return self.error(None, f"this file is too large: the limit is {limit}")

    def check_table_size(self) -> None:
        if self.text.count("\n") > MOST_ROWS:
            raise self.too_large(f"{MOST_ROWS:,} rows")
        if max(map(self.text.count, ",;\t|")) > MOST_CELLS:
            raise self.too_large(f"{MOST_CELLS:,} cells")

    def check_json_size(self) -> None:
        if self.text.count(",") > MOST_CELLS:
            raise self.too_large(f"{MOST_CELLS:,} values")

    def unknown(self, cause: str) -> InvalidArgument:
        """For a file that no reader takes."""
        if kind := _NOT_READ.get(Path(self.name).suffix.lower()):
            return self.error(
                None, f"this file is {kind}, which is not read: save it as JSON or CSV"
            )
        return self.error(1, cause)

    def warn(self, line: int | None, message: str) -> None:
        self.hints.warn(self._at(line, message))

    def line_of(self, offset: int) -> int:
        return self.text.count("\n", 0, offset) + 1

    def _sheet(self, raw: bytes) -> list[list[str]]:
        try:
            sheets = sheets_of(raw)
        except TooLarge as error:
            raise self.too_large(str(error)) from None
        except NotAWorkbook as error:
            raise self.error(None, f"this file is {error}") from None
        if not sheets:
            raise self.error(None, "the workbook is empty")
        name, names = getattr(self.hints, self._sheet_hint), ", ".join(map(repr, sheets))
        if name in sheets:
            self.hints.take(self._sheet_hint)
        elif name and (len(sheets) > 1 or self._sheet_hint != "sheet"):
            raise self.error(None, f"there is no sheet {name!r} among {names}")
        else:
            # With the machines on one sheet of two, the jobs are on the other.
            others = [each for each in sheets if each != self.hints.machines_sheet] or [*sheets]
            name = others[0]
            if len(others) > 1:
                self.warn(None, f"of the sheets {names} the first is read; --sheet names another")
        self.name += f", sheet {name!r}"
        return sheets[name]

    def _decode(self, raw: bytes) -> str:
        for start, what in _NOT_TEXT.items():
            if raw.startswith(start):
                raise self.error(None, f"this file is {what}")
        stated = next(
            (name for mark, name in _MARKS if raw.startswith(mark)), self.hints.take("encoding")
        )
        if not stated and (declared := _DECLARED.match(raw)):
            stated = declared[1].decode()
        even, odd = raw[:2000:2].count(0), raw[1:2000:2].count(0)
        if not stated and abs(even - odd) > len(raw[:2000]) / 8:
            stated = "utf-16-be" if even > odd else "utf-16-le"
        try:
            return raw.decode(stated or "utf-8")
        except LookupError:
            where = "--encoding" if self.hints.encoding else self.name
            raise InvalidArgument(f"{where}: there is no encoding {stated!r}") from None
        except UnicodeDecodeError as error:
            line, byte = raw.count(b"\n", 0, error.start) + 1, raw[error.start]
        western = raw.decode("cp1252", "replace")
        partly_utf8 = not raw.decode(errors="ignore").isascii()
        if stated or partly_utf8 or _NOT_WESTERN.search(western):
            raise self.error(
                line,
                f"byte 0x{byte:02x} is not {stated or 'UTF-8'}: save the file as UTF-8,"
                " or name its code page, as in --encoding cp1251",
            )
        self.warn(line, "not UTF-8, so read as Windows-1252; if ids look wrong, give --encoding")
        return western
