"""The cells of an xlsx workbook, as the text that a CSV file would have."""

import datetime
import io
import re
import warnings
import zipfile
from typing import Any

from .sizes import MOST_BYTES, MOST_CELLS, MOST_ROWS

_BLOCK = 1 << 20
_ROW = re.compile(rb"<(?:\w+:)?row[ />]")
_OTHER_ARCHIVES = {
    "mimetype": "an OpenDocument file: save the sheet as xlsx or CSV",
    "xl/workbook.bin": "a binary Excel workbook: save it as xlsx or CSV",
    "Index/Document.iwa": "a Numbers document: export it as xlsx or CSV",
    "word/document.xml": "a Word document: save the table as CSV",
}
_DAY_ZERO = datetime.datetime(1899, 12, 31)


class NotAWorkbook(Exception):
    """The message completes "this file is"."""


class TooLarge(Exception):
    """The message is the limit."""


def _check_size(archive: zipfile.ZipFile) -> None:
    """In a fraction of the time that parsing takes. No entry unpacks to more than it states."""
    if sum(entry.file_size for entry in archive.infolist()) > MOST_BYTES:
        raise TooLarge(f"{MOST_BYTES >> 20} MiB unpacked. Save the sheet as CSV")
    rows = 0
    for entry in archive.infolist():
        with archive.open(entry) as part:
            while block := part.read(_BLOCK):
                if (rows := rows + len(_ROW.findall(block))) > MOST_ROWS:
                    raise TooLarge(f"{MOST_ROWS:,} rows")


def _rows(sheet: Any) -> list[list[str]]:
    """Rows and cells that a file leaves out are filled in, so those are counted too."""
    rows, cells = [], 0
    # Some programs record too small a size.
    sheet.reset_dimensions()
    for row in sheet.iter_rows(values_only=True):
        rows.append(list(map(_text, row)))
        if len(rows) > MOST_ROWS:
            raise TooLarge(f"{MOST_ROWS:,} rows")
        if (cells := cells + len(row)) > MOST_CELLS:
            raise TooLarge(f"{MOST_CELLS:,} cells")
    return rows


def _text(value: Any) -> str:
    if isinstance(value, datetime.time):
        value = datetime.datetime.combine(_DAY_ZERO, value) - _DAY_ZERO
    if isinstance(value, datetime.timedelta):
        return f"{value.total_seconds():f}s"
    if isinstance(value, float):
        return f"{value:.0f}" if value.is_integer() and abs(value) < 1e15 else repr(value)
    return "" if value is None else str(value)


def sheets_of(raw: bytes) -> dict[str, list[list[str]]]:
    """The sheets that are shown and hold something."""
    # Imported late, since it takes longer than the rest of the program does to start.
    import openpyxl

    try:
        with zipfile.ZipFile(io.BytesIO(raw)) as archive, warnings.catch_warnings(action="ignore"):
            if "xl/workbook.xml" not in (names := archive.namelist()):
                known = (what for name, what in _OTHER_ARCHIVES.items() if name in names)
                raise NotAWorkbook(next(known, "a zip archive: unpack it first"))
            _check_size(archive)
            found = {}
            for sheet in openpyxl.load_workbook(io.BytesIO(raw), True, data_only=True).worksheets:
                if sheet.sheet_state == "visible" and any(map(any, rows := _rows(sheet))):
                    found[sheet.title] = rows
            return found
    except (NotAWorkbook, TooLarge):
        raise
    except Exception:  # The library has no error of its own for a damaged file.
        raise NotAWorkbook("a damaged workbook or zip archive: save the sheet again") from None
