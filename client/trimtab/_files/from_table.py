"""Jobs and assignments from tables."""

import re

from .._amounts import BYTES, quantity, unit_in
from .._messages import spreads_of
from ..v1.model_pb2 import Job, Machine
from . import titles, untitled
from .amount_column import Amounts
from .content import Content
from .groups import join_like_groups
from .rule_columns import MapColumns
from .source import Source
from .table import Row, Table, read_table
from .titles import key_of, plain_name
from .totals import drop_folders, drop_total
from .values import Numbers, flag, is_amount, marks_of, unguarded

_OPTIONAL = {
    "current machine": titles.HOME,
    "migration cost": titles.COST,
    "pin": titles.PIN,
    "eligible machines": titles.ELIGIBLE,
    "group": titles.GROUP,
    "spread": titles.SPREAD_BY,
    "most to a machine": titles.PER_MACHINE,
    "priority": titles.PRIORITY,
}
_CANNOT_RUN = {"", "-", "–", "—", "x", "inf", "infinity", "∞", "na", "n/a", "#n/a", "null", "none"}
Columns = dict[str, int | None]


def _names(given: str | None, usual: tuple[str, ...]) -> tuple[str, ...]:
    return (key_of(given),) if given else usual


def jobs_from_text(source: Source) -> Content:
    hints = source.hints
    ids, sizes = _names(hints.id_column, titles.JOB), _names(hints.size_column, titles.SIZE)

    def judge(rows: list[Row]) -> int:
        top, below = rows[0], rows[1].cells if len(rows) > 1 else []
        if {hints.size_column, hints.id_column} & {*untitled.NUMBERED} and untitled.titles_for(top):
            return 0
        if (top.has(ids) and top.has(sizes)) or hints.names_a_resource(top.cells):
            return 4
        if len(top.cells) < 2:
            return 0
        if top.has(sizes) and not any(map(is_amount, top.cells)):
            return 2
        numeric = any(map(is_amount, below[1:]))
        if key_of(top.cells[0]) in ids or (not top.cells[0] and numeric):
            # A title in the corner settles it, unless this is a first row of data.
            return 3 if len(top.cells) > 2 or not is_amount(top.cells[1]) else 0
        return int(numeric and not any(map(is_amount, top.cells)))

    table = read_table(source, judge, untitled.titles_for) or untitled.lines_as_table(source)
    if table is None:
        raise source.unknown("found no header: expected columns such as id,size, or job,A,B")
    return jobs_from_table(table) if table.header.line else _jobs_without_header(table)


def _jobs_without_header(table: Table) -> Content:
    backwards = untitled.size_comes_first(table)
    if not backwards and any(row.cells[0] == "." for row in table.rows):
        # What `du` printed, with its columns changed round.
        backwards, table.rows = True, [Row(line, cells[::-1]) for line, cells in table.rows]
    columns: Columns = dict.fromkeys(_OPTIONAL) | {"id": int(backwards), "size": int(not backwards)}
    table.header = Row(0, ["size", "id"] if backwards else ["id", "size"])
    if backwards:
        # Beside sizes with units, `du` gives small ones in bytes.
        cells = table.title_and_cells(0)[1]
        if any((found := quantity(cell)) and found.kind == BYTES for _, cell in cells):
            table.header.cells[0] = BYTES
        numbers = Numbers(table.source, cells, table.delimiter)
        drop_folders(table, Amounts(numbers, table.header.cells[0], cells))
    content, unit = _jobs(table, columns)
    content.how = f"a size{unit} and a name" if backwards else f"a name and a size{unit}"
    content.how += " on each line"
    return content


def _demands(table: Table) -> MapColumns:
    demand = MapColumns(table, "demand")
    demand.claim(table.source.hints.resources)
    return demand


def _is_matrix(table: Table, columns: Columns) -> bool:
    """Unless jobs can do without a size, the other columns of a table with none are machines."""
    hints = table.source.hints
    return columns["size"] is None and (hints.matrix or hints.needs_sizes)


def _size_column(table: Table) -> int | None:
    if given := table.source.hints.take("size_column"):
        return table.named(given, "size", "--size-column")
    # A weight beside a time was worked out from it.
    timed = table.header.has(titles.TIMES)
    names = tuple(name for name in titles.SIZE if not (timed and name == "weight"))
    return table.column("size", names, "--size-column", skip=_demands(table).keys)


def _holds_priorities(table: Table, column: int) -> bool:
    """Words such as "high" say nothing of their order, so such a column is not used."""
    cells = [row.cells[column] for row in table.rows if row.cells[column]]
    return all(re.fullmatch(r"[+-]?[0-9]{1,10}", cell) and abs(int(cell)) < 2**31 for cell in cells)


def jobs_from_table(table: Table) -> Content:
    source, hints, header = table.source, table.source.hints, table.header
    columns = {what: table.column(what, names) for what, names in _OPTIONAL.items()}
    columns["size"] = None if hints.take("matrix") else _size_column(table)
    if given := hints.take("id_column"):
        ids = table.named(given, "job's id", "--id-column")
    elif (ids := table.column("job's id", titles.JOB, "--id-column")) is None:  # type: ignore[assignment]
        others = [k for k, title in enumerate(header.cells) if key_of(title) in titles.OTHER_JOB]
        taken = [*columns.values(), *_demands(table).keys]
        has_repeats = len({row.cells[0] for row in table.rows}) < len(table.rows)
        ids = others[0] if others and (0 in taken or has_repeats) else table.first_column(taken)
    for what in ("group", "spread"):
        # These may also be the ids, or the name of a machine in a matrix.
        if (k := columns[what]) is not None and (
            k == ids
            or (_is_matrix(table, columns) and any(marks_of(r.cells[k]) for r in table.rows))
        ):
            columns[what] = None
    if (k := columns["priority"]) is not None and not (k != ids and _holds_priorities(table, k)):
        columns["priority"] = None
    if not table.rows:
        raise source.error(header.line, "there is no job below the header")
    content, unit = _jobs(table, columns | {"id": ids})
    if _is_matrix(table, columns):
        content.how = matrix_words([machine.id for machine in content.instance.machines])
    else:
        content.how = f"ids from {header.cells[ids]!r}"
        if (size := columns["size"]) is not None:
            content.how += f", sizes{unit} from {header.cells[size]!r}"
        used = (
            f"{what} from {header.cells[k]!r}"
            for what in _OPTIONAL
            if (k := columns[what]) is not None
        )
        content.how = ", ".join([content.how, *used])
    return content


def matrix_words(machines: list[str]) -> str:
    return f"each job's times on the machines {', '.join(map(repr, machines[:5]))}" + (
        f" and {len(machines) - 5:,} more" * (len(machines) > 5)
    )


def _listed(cell: str) -> list[str]:
    parts = re.split(r"[;,|\n]" if re.search(r"[;,|\n]", cell) else r"\s", cell)
    return [part.strip() for part in parts if part.strip()]


def _jobs(table: Table, columns: Columns) -> tuple[Content, str]:
    """Also returns the unit of the sizes, as words."""
    source, content = table.source, Content()
    demand, selector = _demands(table), MapColumns(table, "selector")
    taken = [*columns.values(), *demand.keys, *selector.keys]
    machines = _machine_columns(table, taken) if _is_matrix(table, columns) else {}
    content.unused = table.warn_of_unused(*taken, *machines)
    timed = list(machines) if columns["size"] is None else [columns["size"]]
    times = [(row.line, row.cells[k]) for row in table.rows for k in timed]
    cost_title, costs = table.title_and_cells(columns["migration cost"])
    numbers = Numbers(source, [*times, *costs, *demand.numerals()], table.delimiter)
    sizes = Amounts(numbers, table.title_and_cells(columns["size"])[0] or "time", times)
    prices = Amounts(numbers, cost_title, costs)
    content.instance.machines.extend(Machine(id=name) for name in machines.values())
    assert columns["id"] is not None
    drop_total(table, columns["id"], next(iter([*timed, *demand.keys]), None), numbers)
    demands, selectors = demand.amounts(numbers, columns["id"]), selector.texts()
    demand.warn_of_empty_cells(columns["id"])
    content.resources = dict(source.resources)
    for name, (line, row) in table.by_id(columns["id"], "job"):
        cell = {what: "" if k is None else row[k] for what, k in columns.items()}
        job = content.instance.jobs.add(id=name, demand=demands.get(line))
        _select(job, selectors.get(line, {}))
        for k, machine in machines.items():
            if row[k].lower() not in _CANNOT_RUN:
                job.times[machine] = sizes.read(
                    line, f"the time of {name!r} on {machine!r}", row[k]
                )
        if columns["size"] is not None:
            job.size = sizes.read(line, f"the size of {name!r}", cell["size"])
        elif not machines:
            job.size = 0
        elif not job.times:
            raise source.error(line, f"job {name!r} has no time on any machine")
        if cell["migration cost"]:
            job.migration_cost = prices.read(line, f"the cost of {name!r}", cell["migration cost"])
        if cell["current machine"]:
            content.assignment[name] = unguarded(cell["current machine"])
        _add_limits(job, cell, source, line)
    join_like_groups(content.instance.jobs, source)
    if columns["size"] is not None:
        _note_size_unit(content, numbers, sizes, *table.title_and_cells(columns["size"]))
    return content, f" in {sizes.kind}" if sizes.kind else ""


def _note_size_unit(
    content: Content, numbers: Numbers, sizes: Amounts, title: str, cells: list[tuple[int, str]]
) -> None:
    """Plain sizes are taken as they stand, but beside a limit the unit in their title counts."""
    if not sizes.kind and (unit := unit_in(title)):
        content.size_worth, sizes = unit[1], Amounts(numbers, title, (), resource=True)
    jobs = zip(content.instance.jobs, cells, strict=True)
    content.size = sizes.column(
        (job.id, cell, job.size * content.size_worth) for job, (_, cell) in jobs
    )


def _select(job: Job, cells: dict[str, str]) -> None:
    """`a|b` is either, `*` is any value, and `!` in front is the opposite."""
    for label, cell in cells.items():
        listed = cell.removeprefix("!").strip()
        values = [] if listed == "*" else [value.strip() for value in listed.split("|")]
        if values == [cell]:
            job.selector[label] = cell
        else:
            job.match.add(label=label, values=values, negated=cell.startswith("!"))


def _add_limits(job: Job, cell: dict[str, str], source: Source, line: int) -> None:
    job.priority = int(cell["priority"] or 0)
    job.pinned = flag(source, line, f"the pin of {job.id!r}", cell["pin"])
    if (eligible := unguarded(cell["eligible machines"])) not in ("", "*"):
        job.eligible_machines.extend(_listed(eligible))
    groups = [name.strip() for name in re.split(r"[;,|\n]", unguarded(cell["group"]))]
    labels = [plain_name(label) for label in _listed(re.sub(r"\s*=\s*", "=", cell["spread"]))]
    most = cell["most to a machine"].lower() or 1
    for group in filter(None, dict.fromkeys(groups)):
        try:
            job.spread.extend(spreads_of(group, labels, most))
        except ValueError as error:
            raise source.error(line, f"job {job.id!r}: {error}") from None
    if cell["spread"] and not job.spread:
        raise source.error(line, f"job {job.id!r} is to be spread, but has no group")


def check_machine_names(source: Source, line: int, names: list[str]) -> None:
    """For names that would be machines only because nothing else is known of them."""
    listed = ", ".join(map(repr, names[:8]))
    if source.hints.take("matrix") or titles.are_plainly_machines(names):
        return
    if titles.are_measures(names):
        raise source.error(
            line,
            f"{listed} look like measurements, and none is known as the size: give --size-column,"
            " or --matrix if they are machines",
        )
    source.warn(line, f"{listed} are read as machines; if one is the size, give --size-column")


def _machine_columns(table: Table, taken: list[int | None]) -> dict[int, str]:
    """With no column of sizes, the table is a matrix, and its other columns are machines."""
    header = table.header
    found: dict[int, str] = {}
    for k, title in enumerate(header.cells):
        if k in taken or not (title or any(row.cells[k] for row in table.rows)):
            continue
        if key_of(title) in titles.NOTES and not any(marks_of(row.cells[k]) for row in table.rows):
            continue
        if not title or unguarded(title) in found.values():
            raise table.source.error(header.line, f"column {k + 1} needs a machine id of its own")
        found[k] = unguarded(title)
    texts = (
        all(r.cells[k].lower() not in _CANNOT_RUN and not is_amount(r.cells[k]) for r in table.rows)
        for k in found
    )
    if len(found) < 2 or any(texts):
        raise table.source.error(
            header.line,
            f"none of {', '.join(map(repr, header.cells))} is known as a size:"
            " call that column size or duration, or give --size-column",
        )
    check_machine_names(table.source, header.line, list(found.values()))
    return found


def assignment_from_table(source: Source) -> dict[str, str]:
    ids = _names(source.hints.take("id_column"), titles.JOB)
    table = read_table(
        source, lambda rows: rows[0].has(ids) and rows[0].has(titles.HOME), lambda _: None
    )
    if table is None:
        raise source.error(1, "found no header: expected the columns job,machine")
    job, home = table.column("job's id", ids, "--id-column"), table.column("machine", titles.HOME)
    assert job is not None and home is not None
    places = ((name, unguarded(row.cells[home])) for name, row in table.by_id(job, "job"))
    return {name: machine for name, machine in places if machine}
