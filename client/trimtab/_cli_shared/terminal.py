"""Writing to the terminal. Results go to standard output, and all else to standard error."""

import contextlib
import csv
import io
import sys
from collections.abc import Iterable, Iterator, Mapping, Sequence

import click
from google.protobuf import json_format
from google.protobuf.message import Message

from .._files.values import guarded
from .._words import natural, shown
from ..v1.model_pb2 import Move

# A longer cell shifts the rest of its own row, and no other.
_WIDEST = 80


def warn(message: str) -> None:
    click.echo(f"{click.style('warning:', fg='yellow')} {shown(message)}", err=True)


@contextlib.contextmanager
def progress(doing: str) -> Iterator[None]:
    """A spinner with the time so far, if a person is watching."""
    if not sys.stderr.isatty():
        yield
        return
    from rich.console import Console
    from rich.progress import Progress, SpinnerColumn, TextColumn, TimeElapsedColumn

    columns = SpinnerColumn(), TextColumn(doing, markup=False), TimeElapsedColumn()
    with Progress(*columns, console=Console(stderr=True), transient=True) as display:
        display.add_task(doing)
        yield


def json_of(message: Message, indent: int | None = 2) -> str:
    return json_format.MessageToJson(
        message, indent=indent, sort_keys=True, always_print_fields_with_no_presence=True
    )


def print_csv(assignment: Mapping[str, str], before: Mapping[str, str] | None = None) -> None:
    rows = [["job", "machine"] + ["previous_machine"] * (before is not None)]
    for job in sorted(assignment, key=natural):
        rows.append([job, assignment[job], *([] if before is None else [before.get(job, "")])])
    _print_rows(rows)


def print_moves_csv(moves: Iterable[Move]) -> None:
    """In the order in which to make them. Waves count from 1, as in the summary."""
    rows = [["job", "from_machine", "to_machine", "wave", "stop_in_wave"]]
    for move in sorted(moves, key=lambda move: (move.wave, natural(move.job_id))):
        stop = str(move.stop_in_wave + 1) if move.HasField("stop_in_wave") else ""
        rows.append([move.job_id, move.from_machine, move.to_machine, str(move.wave + 1), stop])
    _print_rows(rows)


def _print_rows(rows: Iterable[Sequence[str]]) -> None:
    text = io.StringIO()
    # With this line ending, the writer quotes a cell that holds either of its characters.
    writer = csv.writer(text, lineterminator="\r\n")
    writer.writerows(map(guarded, cells) for cells in rows)
    lines = text.getvalue().replace("\r\n", "\n")
    if sys.stdout.isatty():
        click.echo("\n".join(map(shown, lines.rstrip("\n").split("\n"))))
    else:
        # Excel takes UTF-8 for a code page unless it is marked.
        click.echo(lines.encode("utf-8" if lines.isascii() else "utf-8-sig"), nl=False)


def print_table(rows: Iterable[Sequence[str]], align: str) -> None:
    """`align` has < or > for each column. Cells must already be safe to show."""
    from rich.cells import cell_len

    table = [list(row) for row in rows]
    sizes = [[cell_len(click.unstyle(cell)) for cell in row] for row in table]
    widths = [min(max(column), _WIDEST) for column in zip(*sizes, strict=True)]
    for row, own in zip(table, sizes, strict=True):
        pads = (" " * (width - size) for width, size in zip(widths, own, strict=True))
        cells = (
            c + p if side == "<" else p + c for c, p, side in zip(row, pads, align, strict=True)
        )
        click.echo(("  " + "  ".join(cells)).rstrip())
