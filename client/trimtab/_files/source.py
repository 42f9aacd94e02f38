"""A file's text, however it was saved, and messages that point into it."""

import codecs
import re
import sys
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path

from .._errors import InvalidArgument

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_NOT_TEXT = {
    b"PK\x03\x04": "a workbook or a zip archive: save the sheet as CSV",
    b"\xd0\xcf\x11\xe0": "an Excel workbook: save the sheet as CSV",
    b"\x1f\x8b": "compressed: unpack it first",
}
# Western text has a few accented letters among plain ones. Other scripts, read as Western,
# give runs of them, or symbols inside words.
_NOT_WESTERN = re.compile(r"[^\x00-\x7f]{3}|\w[¡-¬®-±³¶¸¹¼-¿×÷†‡ˆ‰‹›˜‚„ƒ¥]\w|[\x80-\x9f\ufffd]")


@dataclass(frozen=True)
class Hints:
    """What the user has said about files that could be read in more than one way."""

    encoding: str | None = None
    decimal: str | None = None
    id_column: str | None = None
    size_column: str | None = None
    warn: Callable[[str], None] = field(default=lambda message: None)


class Source:
    def __init__(self, path: str, hints: Hints) -> None:
        self.name, self.hints = "standard input" if path == "-" else path, hints
        try:
            raw = sys.stdin.buffer.read() if path == "-" else Path(path).read_bytes()
        except OSError as error:
            raise self.error(None, error.strerror or "cannot be read") from None
        text = self._decode(raw).replace("\ufeff", "").rstrip("\x1a\0")
        self.text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
        if "\0" in self.text:
            raise self.error(self.line_of(self.text.index("\0")), "this is not a text file")
        if not self.text.strip():
            raise self.error(None, "the file is empty")

    def _at(self, line: int | None, message: str) -> str:
        return f"{self.name}{f', line {line}' if line else ''}: {message}"

    def error(self, line: int | None, cause: str) -> InvalidArgument:
        return InvalidArgument(self._at(line, cause))

    def warn(self, line: int | None, message: str) -> None:
        self.hints.warn(self._at(line, message))

    def line_of(self, offset: int) -> int:
        return self.text.count("\n", 0, offset) + 1

    def _decode(self, raw: bytes) -> str:
        for start, what in _NOT_TEXT.items():
            if raw.startswith(start):
                raise self.error(None, f"this file is {what}")
        stated = next((name for mark, name in _MARKS if raw.startswith(mark)), self.hints.encoding)
        even, odd = raw[:2000:2].count(0), raw[1:2000:2].count(0)
        if not stated and abs(even - odd) > len(raw[:2000]) / 8:
            stated = "utf-16-be" if even > odd else "utf-16-le"
        try:
            return raw.decode(stated or "utf-8")
        except LookupError:
            raise InvalidArgument(f"--encoding: there is no encoding {stated!r}") from None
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
