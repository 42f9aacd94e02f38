"""Samples from a table.

It has a row for each job, or for each job and time; or it is a grid of one figure, with a row for
each time and a column for each job, or the other way round.
"""

import re
from collections.abc import Collection, Iterable
from itertools import islice

from .._reports import SIZES
from . import titles, untitled
from .amount_column import Amounts
from .rule_columns import MapColumns
from .source import Source
from .table import Row, Table, read_table
from .titles import key_of
from .trace import Trace, in_order
from .values import Numbers, is_amount, unguarded

_WHEN = ("timestamp", "time", "datetime", "date", "ts", "t", "step", "tick", "when", "epoch")
_IDS = (*titles.JOB, *titles.OTHER_JOB, "replica", "vmid", "container", "service")
_VALUES = (*titles.SIZE, "value", "sample", "usage")
_NO_SAMPLE = {"", "-", "–", "—", "nan", "na", "n/a", "#n/a", "null", "none"}
_CLOCK_OR_DATE = re.compile(r"\d\d?:\d\d|\d{4}-\d\d-\d\d")
_LOOKED_AT = 20
_SHAPE = str.maketrans("123456789", "0" * 9)


def _sureness(source: Source, rows: list[Row]) -> int:
    top, given = rows[0], source.hints.id_column
    if len(top.cells) < 2:
        return 0
    if top.has((key_of(given),) if given else _IDS) or top.has(_WHEN):
        # A first row of data may have a job that is called "job".
        return 3 if len(top.cells) > 2 or not is_amount(top.cells[1]) else 0
    has_numbers_below = len(rows) > 1 and any(map(is_amount, rows[1].cells[1:]))
    return int(has_numbers_below and not any(map(is_amount, top.cells)))


def table_of_samples(source: Source) -> Table | None:
    table = read_table(source, lambda rows: _sureness(source, rows), untitled.titles_for)
    if table and not table.header.line:
        table.header = Row(
            0, ["size", "id"] if untitled.size_comes_first(table) else ["id", "size"]
        )
    return table


def _is_sample(cell: str) -> bool:
    return cell.lower() not in _NO_SAMPLE


def _one_of_each_shape(cells: Iterable[tuple[int, str]]) -> list[tuple[int, str]]:
    """These settle the decimal mark and the units as all would, and a day of samples is many."""
    first: dict[str, tuple[int, str]] = {}
    for line, cell in cells:
        first.setdefault(cell[:1] + cell[1:].translate(_SHAPE), (line, cell))
    return [each for each in first.values() if _is_sample(each[1])]


def _holds_numbers(table: Table, column: int) -> bool:
    """Most of its first cells do, so that one slip is reported as that."""
    cells = list(islice(filter(_is_sample, (row.cells[column] for row in table.rows)), _LOOKED_AT))
    return 2 * sum(map(is_amount, cells)) >= len(cells)


def _id_column(table: Table) -> int | None:
    if given := table.source.hints.take("id_column"):
        return table.named(given, "job's id", "--id-column")
    if (found := table.column("job's id", titles.JOB, "--id-column")) is not None:
        return found
    return next((k for k, title in enumerate(table.header.cells) if key_of(title) in _IDS), None)


def _corner_of_a_grid(table: Table, ids: int | None) -> int | None:
    """The column of times, if the table has a row for each time."""
    keys, hints = list(map(key_of, table.header.cells)), table.source.hints
    corner = next((k for k, key in enumerate(keys) if key in _WHEN), None)
    if ids is not None or corner is None or hints.size_column:
        return None
    others = [k for k, key in enumerate(keys) if k != corner and key not in titles.NOTES]
    if keys[corner] in titles.TIMES and corner and _holds_numbers(table, corner):
        return None
    return corner if all(_holds_numbers(table, k) for k in others) else None


def _without_totals(table: Table, first: int) -> Table:
    """With this column first, and with no row or column of totals or of remarks."""
    names, odd = table.header.cells, (*titles.TOTALS, *titles.NOTES)
    kept = [first, *(k for k, name in enumerate(names) if k != first and key_of(name) not in odd)]
    table.warn_of_unused(*kept)
    rows = []
    for line, cells in table.rows:
        if any(key_of(cell) in titles.TOTALS for cell in (cells[first], cells[0])):
            table.source.warn(line, "skipped, as a row of totals")
        else:
            rows.append(Row(line, [cells[k] for k in kept]))
    header = Row(table.header.line, [names[k] for k in kept])
    return Table(table.source, table.delimiter, header, rows)


def _time_column(table: Table, ids: int) -> int | None:
    """Where no job has two rows, a `time` is how long it takes."""
    keys = [key_of(title) if k != ids else "" for k, title in enumerate(table.header.cells)]
    found = next((keys.index(name) for name in _WHEN if name in keys), None)
    if found is None or keys[found] not in titles.TIMES:
        return found
    has_repeats = len({row.cells[ids] for row in table.rows}) < len(table.rows)
    return found if has_repeats or not _holds_numbers(table, found) else None


def _ids_or_first_text(table: Table, ids: int | None) -> int:
    if ids is not None:
        return ids
    untimed = [k for k, title in enumerate(table.header.cells) if key_of(title) not in _WHEN] or [0]
    return next((k for k in untimed if not _holds_numbers(table, k)), untimed[0])


def is_over_time(table: Table) -> bool:
    """Whether it cannot be meant as a file of jobs."""
    if _corner_of_a_grid(table, ids := _id_column(table)) is not None:
        return True
    if len(across := table.header.cells[1:]) > 2 and all(map(_CLOCK_OR_DATE.match, across)):
        return True
    ids = _ids_or_first_text(table, ids)
    has_repeats = len({row.cells[ids] for row in table.rows}) < len(table.rows)
    has_a_value_too = len(table.header.cells) > 2
    return has_repeats and has_a_value_too and _time_column(table, ids) is not None


def _from_grid(table: Table, figure: str, by_time: bool) -> Trace:
    source, trace, header = table.source, Trace(), table.header
    across = [unguarded(title) for title in header.cells[1:]]
    down, what = ("time", "job's id") if by_time else ("job", "time")
    first: dict[str, int] = {}
    for k, title in enumerate(across, 2):
        if not title or first.setdefault(title, k) != k:
            raise source.error(header.line, f"column {k} needs a {what} of its own")
    shapes = _one_of_each_shape((row.line, cell) for row in table.rows for cell in row.cells[1:])
    amounts = Amounts(Numbers(source, shapes, table.delimiter), figure, shapes, bool(figure))
    if not by_time:
        trace.frames = {time: {} for time in across}
    for name, (line, cells) in table.by_id(0, down):
        for title, cell in zip(across, cells[1:], strict=True):
            time, job = (name, title) if by_time else (title, name)
            if _is_sample(cell):
                trace.put(time, figure, job, amounts.read(line, f"the sample of {job!r}", cell))
    trace.how = f"a row for each {down}, and a column for each {'job' if by_time else 'time'}"
    return trace


def _value_column(table: Table, taken: Collection[int | None], has_demands: bool) -> int | None:
    if given := table.source.hints.take("size_column"):
        return table.named(given, "sample", "--size-column")
    skip = [k for k in taken if k is not None]
    if (found := table.column("sample", _VALUES, "--size-column", skip)) is not None or has_demands:
        return found
    rest = [k for k in range(len(table.header.cells)) if k not in skip and _holds_numbers(table, k)]
    if len(rest) != 1:
        listed = ", ".join(map(repr, table.header.cells[:8]))
        raise table.source.error(
            table.header.line,
            f"none of {listed} is known to hold the samples: give --size-column, or call a"
            " resource's column as in demand:cpu",
        )
    return rest[0]


def _demands(table: Table, resources: Collection[str]) -> MapColumns:
    found = MapColumns(table, "demand")
    found.claim([*resources, *table.source.hints.balance])
    for _, cells in table.rows:
        for k in found.keys:
            cells[k] = cells[k] if _is_sample(cells[k]) else ""
    return found


def _from_rows(
    table: Table, figure: str, ids: int, demand: MapColumns, resources: Collection[str]
) -> Trace:
    source, trace, names = table.source, Trace(), table.header.cells
    when, home = _time_column(table, ids), table.column("machine", titles.HOME, skip=[ids])
    value = _value_column(table, [ids, when, home, *demand.keys], bool(demand.keys))
    table.warn_of_unused(ids, when, home, value, *demand.keys)
    title, cells = table.title_and_cells(value)
    is_a_guess = value is not None and key_of(title) not in _VALUES and not source.hints.size_column
    if is_a_guess and figure == SIZES and resources:
        known = ", ".join(map(repr, sorted(resources)))
        source.warn(table.header.line, f"{title!r} is read as sizes: the resources are {known}")
    shapes = _one_of_each_shape(cells)
    numbers = Numbers(source, [*shapes, *_one_of_each_shape(demand.numerals())], table.delimiter)
    amounts, demands = Amounts(numbers, title, shapes, bool(figure)), demand.amounts(numbers, ids)
    seen: dict[tuple[str, str], int] = {}
    for line, row in table.rows:
        job, time = unguarded(row[ids]), "" if when is None else unguarded(row[when])
        if key_of(job) in titles.TOTALS and line == table.rows[-1].line:
            source.warn(line, "skipped, as a row of totals")
            continue
        if not job or (when is not None and not time):
            raise source.error(line, "the time is missing" if job else "the job has no id")
        if (other := seen.setdefault((job, time), line)) != line:
            at = f" at {time}" if time else ""
            raise source.error(line, f"job {job!r}{at} is also on {source.row_word} {other}")
        if value is not None and _is_sample(row[value]):
            trace.put(time, figure, job, amounts.read(line, f"the sample of {job!r}", row[value]))
        for name, amount in demands.get(line, {}).items():
            trace.put(time, name, job, amount)
        if home is not None and row[home]:
            trace.assignment.setdefault(job, unguarded(row[home]))
    used = {"ids": ids, "times": when, figure if figure != SIZES else "sizes": value}
    said = [f"{what} from {names[k]!r}" for what, k in used.items() if k is not None]
    if source.resources:
        said.append(f"demands for {', '.join(map(repr, source.resources))}")
    trace.how, trace.resources = ", ".join(said), dict(source.resources)
    return trace


def _has_a_column_for_each_time(table: Table, ids: int, demand: MapColumns) -> bool:
    times = table.header.cells[1:]
    is_plain = not (ids or demand.keys or table.source.hints.size_column)
    return is_plain and len(times) > 2 and all(any(map(str.isdigit, title)) for title in times)


def trace_from_table(table: Table, figure: str, resources: Collection[str]) -> Trace:
    """`figure` is what its plain samples are of. A column may have a resource's bare name."""
    if (corner := _corner_of_a_grid(table, ids := _id_column(table))) is not None:
        trace = _from_grid(_without_totals(table, corner), figure, by_time=True)
    else:
        ids = _ids_or_first_text(table, ids)
        demand = _demands(table, resources)
        if _has_a_column_for_each_time(table, ids, demand):
            trace = _from_grid(_without_totals(table, 0), figure, by_time=False)
        else:
            trace = _from_rows(table, figure, ids, demand, resources)
    trace.frames = {
        time: trace.frames[time] for time in in_order(trace.frames) if trace.frames[time]
    }
    return trace
