"""The cells of an xlsx workbook, as the text that a CSV file would have."""

import datetime
import io
import warnings
import zipfile
from typing import Any

# Unpacked. A sheet of a million jobs is a tenth of this.
_MOST_BYTES = 1 << 30
_OTHER_ARCHIVES = {
    "mimetype": "an OpenDocument file: save the sheet as xlsx or CSV",
    "xl/workbook.bin": "a binary Excel workbook: save it as xlsx or CSV",
    "Index/Document.iwa": "a Numbers document: export it as xlsx or CSV",
    "word/document.xml": "a Word document: save the table as CSV",
}
_DAY_ZERO = datetime.datetime(1899, 12, 31)


class NotAWorkbook(Exception):
    """The message completes "this file is"."""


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
            if sum(entry.file_size for entry in archive.infolist()) > _MOST_BYTES:
                raise NotAWorkbook("a workbook of over 1 GiB unpacked: save the sheet as CSV")
            found = {}
            for sheet in openpyxl.load_workbook(io.BytesIO(raw), True, data_only=True).worksheets:
                # Some programs record too small a size.
                sheet.reset_dimensions()
                rows = [list(map(_text, row)) for row in sheet.iter_rows(values_only=True)]
                if sheet.sheet_state == "visible" and any(map(any, rows)):
                    found[sheet.title] = rows
            return found
    except NotAWorkbook:
        raise
    except Exception:  # The library has no error of its own for a damaged file.
        raise NotAWorkbook("a damaged workbook or zip archive: save the sheet again") from None
