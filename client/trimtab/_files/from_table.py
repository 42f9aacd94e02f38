"""Jobs, machines and assignments from tables."""

import math
import re

from ..v1.model_pb2 import Machine
from .content import Content
from .source import Source
from .table import Row, Table, key_of, read_table
from .values import Numbers, flag, marks_of, unguarded

_JOB = (
    *("id", "job", "jobid", "jobname", "name", "task", "taskid", "taskname", "test", "testname"),
    *("testfile", "file", "filename", "path", "shard", "shardid", "key", "item", "partition"),
)
_SIZE = (
    *("size", "duration", "time", "weight", "load", "seconds", "secs", "ms", "minutes", "runtime"),
    *("elapsed", "work", "length", "bytes", "processingtime", "jobsize", "estimate"),
)
_HOME = (
    *("currentmachine", "machine", "machineid", "current", "host", "node", "worker", "runner"),
    *("server", "assignedto", "assignment", "currenthost", "currentnode"),
)
_OPTIONAL = {
    "current machine": _HOME,
    "migration cost": ("migrationcost", "cost", "movecost"),
    "pin": ("pinned", "pin", "fixed", "locked"),
    "eligible machines": (
        "eligiblemachines",
        "eligible",
        "eligibility",
        "allowed",
        "allowedmachines",
    ),
}
_MACHINE = (
    "id",
    "machine",
    "machineid",
    "name",
    "host",
    "hostname",
    "node",
    "worker",
    "runner",
    "server",
)
_SPEED = ("speed", "capacity", "weight", "rate")
_CORDON = ("cordoned", "cordon", "unschedulable")
_CANNOT_RUN = {"", "-", "–", "—", "x", "inf", "infinity", "∞", "na", "n/a", "#n/a", "null", "none"}
_NOTES = {"note", "notes", "remark", "remarks", "comment", "comments", "description"}
_TOTALS = {"total", "totals", "sum", "grandtotal", "summe", "gesamt"}


def _names(given: str | None, usual: tuple[str, ...]) -> tuple[str, ...]:
    return (key_of(given),) if given else usual


def _has(row: Row, names: tuple[str, ...]) -> bool:
    return any(key_of(cell) in names for cell in row.cells)


def jobs_from_table(source: Source) -> Content:
    hints = source.hints
    ids, sizes = _names(hints.id_column, _JOB), _names(hints.size_column, _SIZE)

    def judge(rows: list[Row]) -> int:
        top, below = rows[0], rows[1].cells if len(rows) > 1 else []
        if _has(top, ids) and _has(top, sizes):
            return 4
        if len(top.cells) < 2:
            return 0
        if _has(top, sizes) and not any(map(marks_of, top.cells)):
            return 2
        numeric = any(map(marks_of, below[1:]))
        if key_of(top.cells[0]) in ids or (not top.cells[0] and numeric):
            # A title in the corner settles it, unless this is a first row of data.
            return 3 if len(top.cells) > 2 or not marks_of(top.cells[1]) else 0
        return int(numeric and not any(map(marks_of, top.cells)))

    def untitled(row: Row) -> list[str] | None:
        return ["id", "size"] if len(row.cells) == 2 and marks_of(row.cells[1]) else None

    if (table := read_table(source, judge, untitled)) is None:
        raise source.error(1, "found no header: expected columns such as id,size, or job,A,B")
    columns = {what: table.column(what, names) for what, names in _OPTIONAL.items()}
    columns["size"] = table.column("size", sizes, "--size-column")
    columns["id"] = table.column("job's id", ids, "--id-column")
    for given, what in ((hints.id_column, "id"), (hints.size_column, "size")):
        if given and columns[what] is None:
            raise source.error(table.header.line, f"there is no column {given!r}")
    if columns["id"] is None:
        columns["id"] = _first_column(table, columns)
    if not table.rows:
        raise source.error(table.header.line, "there is no job below the header")
    return _jobs(table, columns)


def _first_column(table: Table, columns: dict[str, int | None]) -> int:
    """With no title that says so, the ids are in the first column that holds anything."""
    first = next(
        (k for k in range(len(table.header.cells)) if any(r.cells[k] for r in table.rows)), 0
    )
    if first in columns.values():
        raise table.source.error(table.header.line, "no column holds the ids: give --id-column")
    return first


def _jobs(table: Table, columns: dict[str, int | None]) -> Content:
    source, content, titles = table.source, Content(), table.header.cells
    machines = {} if columns["size"] is not None else _machine_columns(table, columns)
    table.warn_of_unused(*columns.values(), *machines)
    numeric = [k for k in (columns["size"], columns["migration cost"], *machines) if k is not None]
    cells = ((row.line, row.cells[k]) for row in table.rows for k in numeric)
    numbers = Numbers(source, cells, table.delimiter)
    content.instance.machines.extend(Machine(id=name) for name in machines.values())
    assert columns["id"] is not None
    _drop_total(table, columns["id"], numeric[0], numbers, "job")

    for name, (line, row) in table.by_id(columns["id"], "job"):
        cell = {what: "" if k is None else row[k] for what, k in columns.items()}
        job = content.instance.jobs.add(id=name)
        for k, machine in machines.items():
            if row[k].lower() not in _CANNOT_RUN:
                job.times[machine] = numbers.read(
                    line, f"the time of {name!r} on {titles[k]!r}", row[k]
                )
        if not machines:
            job.size = numbers.read(line, f"the size of {name!r}", cell["size"])
        elif not job.times:
            raise source.error(line, f"job {name!r} has no time on any machine")
        if cell["migration cost"]:
            job.migration_cost = numbers.read(line, f"the cost of {name!r}", cell["migration cost"])
        if cell["current machine"]:
            content.assignment[name] = unguarded(cell["current machine"])
        job.pinned = flag(source, line, f"the pin of {name!r}", cell["pin"])
        if (eligible := unguarded(cell["eligible machines"])) not in ("", "*"):
            parts = re.split(r"[;,|\n]" if re.search(r"[;,|\n]", eligible) else r"\s", eligible)
            job.eligible_machines.extend(part.strip() for part in parts if part.strip())
    return content


def _machine_columns(table: Table, columns: dict[str, int | None]) -> dict[int, str]:
    """With no column of sizes, the table is a matrix, and its other columns are machines."""
    header = table.header
    found: dict[int, str] = {}
    for k, title in enumerate(header.cells):
        if k in columns.values() or not (title or any(row.cells[k] for row in table.rows)):
            continue
        if key_of(title) in _NOTES and not any(marks_of(row.cells[k]) for row in table.rows):
            continue
        if not title or unguarded(title) in found.values():
            raise table.source.error(header.line, f"column {k + 1} needs a machine id of its own")
        found[k] = unguarded(title)
    texts = (
        all(r.cells[k].lower() not in _CANNOT_RUN and not marks_of(r.cells[k]) for r in table.rows)
        for k in found
    )
    if len(found) < 2 or any(texts):
        raise table.source.error(
            header.line,
            f"none of {', '.join(map(repr, header.cells))} is known as a size:"
            " call that column size or duration, or give --size-column",
        )
    return found


def _drop_total(table: Table, ids: int, column: int | None, numbers: Numbers, kind: str) -> None:
    line, last = table.rows[-1]
    if len(table.rows) < 2 or key_of(last[ids]) not in _TOTALS:
        return
    if column is not None and marks_of(last[column]):
        cells = [row.cells[column] for row in table.rows]
        *parts, total = (numbers.read(line, "a number", cell) for cell in cells if marks_of(cell))
        if math.isclose(sum(parts), total, rel_tol=0.005):
            table.source.warn(line, "skipped, as it is the total of the rows above")
            table.rows.pop()
            return
    table.source.warn(line, f"{last[ids]!r} is read as a {kind}, as it is not the rows' total")


def machines_from_table(source: Source) -> list[Machine]:
    def judge(rows: list[Row]) -> int:
        top = rows[0]
        if len(top.cells) == 1:
            return int(key_of(top.cells[0]) in (*_MACHINE, "machines", "hosts", "nodes"))
        return 2 * _has(top, _MACHINE) + 2 * _has(top, _SPEED + _CORDON)

    def untitled(row: Row) -> list[str] | None:
        if len(row.cells) == 2 and marks_of(row.cells[1]):
            return ["id", "speed"]
        return ["id"] if len(row.cells) == 1 and not re.search("[,;\t|]", row.cells[0]) else None

    if (table := read_table(source, judge, untitled)) is None:
        raise source.error(1, "expected a machine on each line, or columns such as id,speed")
    columns = {"speed": table.column("speed", _SPEED), "cordon": table.column("cordon", _CORDON)}
    ids = table.column("machine's id", _MACHINE)
    ids = _first_column(table, columns) if ids is None else ids
    table.warn_of_unused(ids, *columns.values())
    speed, cordon = columns.values()
    cells = ((row.line, row.cells[speed]) for row in table.rows if speed is not None)
    numbers, machines = Numbers(source, cells, table.delimiter), []
    if not table.rows:
        raise source.error(table.header.line, "there is no machine below the header")
    _drop_total(table, ids, speed, numbers, "machine")
    for name, (line, row) in table.by_id(ids, "machine"):
        machines.append(machine := Machine(id=name))
        if speed is not None and row[speed]:
            machine.speed = numbers.read(line, f"the speed of {name!r}", row[speed])
            if not machine.speed:
                raise source.error(line, f"the speed of {name!r} must be more than 0")
        if cordon is not None:
            machine.cordoned = flag(source, line, f"the cordon of {name!r}", row[cordon])
    return machines


def assignment_from_table(source: Source) -> dict[str, str]:
    ids = _names(source.hints.id_column, _JOB)
    table = read_table(
        source, lambda rows: _has(rows[0], ids) and _has(rows[0], _HOME), lambda _: None
    )
    if table is None:
        raise source.error(1, "found no header: expected the columns job,machine")
    job, home = table.column("job's id", ids, "--id-column"), table.column("machine", _HOME)
    assert job is not None and home is not None
    places = ((name, unguarded(row.cells[home])) for name, row in table.by_id(job, "job"))
    return {name: machine for name, machine in places if machine}
