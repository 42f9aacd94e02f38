"""Checks on where a command is to write, made before any work is done."""

import contextlib
import os
import sys
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from .._errors import InvalidArgument

# Every shared flag that may name a file to read.
_INPUT_FLAGS = ("machines", "assignment", "ca", "cert", "key")


def _inputs(
    files: Sequence[str | None], flags: Mapping[str, Any]
) -> Iterator[tuple[str, os.stat_result]]:
    for given in filter(None, (*files, *map(flags.get, _INPUT_FLAGS))):
        with contextlib.suppress(OSError, ValueError):
            if given == "-":
                yield "standard input", os.fstat(sys.stdin.fileno())
            for path in Path(given).rglob("*.xml") if Path(given).is_dir() else [Path(given)]:
                yield str(path), path.stat()


def check_report_path(
    files: Sequence[str | None], flags: Mapping[str, Any], to_be_made: Path | None = None
) -> None:
    """No input is written over, under whatever name or link it was given."""
    if not (html := flags["html"]):
        return
    path = Path(html)
    if not (path.parent.is_dir() or path.parent == to_be_made):
        raise InvalidArgument(f"cannot write {html}: there is no such folder")
    for name, file in _inputs(files, flags) if path.exists() else ():
        if os.path.samestat(file, path.stat()):
            raise InvalidArgument(f"--html {html} would overwrite the input {name}")
