"""Machines from a table."""

import re
from collections.abc import Collection
from typing import NamedTuple

from ..v1.model_pb2 import Machine
from . import titles
from .amount_column import Amounts
from .prices import prices_in
from .rule_columns import MapColumns
from .source import Source
from .table import Row, Table, read_table
from .titles import key_of, plain_name
from .totals import drop_total
from .values import Numbers, flag, is_amount, marks_of

# The resource of which each job demands its own size, unless it says otherwise.
SIZE = "size"


class Wanted(NamedTuple):
    """What the jobs ask of machines. A column of just such a name is taken for it."""

    resources: Collection[str] = ()
    labels: Collection[str] = ()
    # Brokers have no speed, and their "capacity" is their disk.
    brokers: bool = False
    # Those of the labels that some job spreads by.
    spread_by: Collection[str] = ()


def _judge(rows: list[Row]) -> int:
    top = rows[0]
    if len(top.cells) == 1:
        return int(
            key_of(top.cells[0]) in (*titles.MACHINE, "machines", "hosts", "nodes", "broker")
        )
    named = top.has(titles.MACHINE + titles.BROKER)
    return 2 * named + 2 * top.has(titles.SPEED + titles.CORDON + titles.PLACES + titles.PRICE)


def _untitled(row: Row) -> list[str] | None:
    if len(row.cells) == 2 and marks_of(row.cells[1]):
        return ["id", "speed"]
    return ["id"] if len(row.cells) == 1 and not re.search("[,;\t|]", row.cells[0]) else None


def _maps(table: Table, wanted: Wanted) -> tuple[MapColumns, MapColumns]:
    capacity, labels = MapColumns(table, "capacity"), MapColumns(table, "label")
    for k, title in enumerate(table.header.cells):
        if (name := plain_name(title)) in wanted.resources:
            capacity.keys.setdefault(k, title)
        elif name in wanted.labels or name in titles.PLACES:
            labels.keys.setdefault(k, title)
        elif table.source.hints.packs and name in ("capacity", SIZE):
            capacity.keys.setdefault(k, SIZE + title[len(name) :])
        elif wanted.brokers and name in ("capacity", "disk size", "disk_size", "storage"):
            capacity.keys.setdefault(k, "disk" + title[len(name) :])
    return capacity, labels


def _warn_of_blank_domains(
    table: Table, machines: list[Machine], labels: MapColumns, spread_by: Collection[str]
) -> None:
    """The machines that lack a label form a domain, which may take a copy like any other."""
    in_table = {plain_name(title) for title in labels.keys.values() if title}
    in_table.update(label for machine in machines for label in machine.labels)
    for label in sorted(in_table.intersection(spread_by)):
        rows = zip(table.rows, machines, strict=True)
        if blank := [(row.line, each.id) for row, each in rows if label not in each.labels]:
            line, name = blank[0]
            others = f"; so are {len(blank) - 1:,} more" if len(blank) > 1 else ""
            table.source.warn(
                line,
                f"the label {label!r} of {name!r} is empty{others}. Jobs are spread by it, and"
                f" the machines without it count as one more {label}",
            )


def table_of_machines(source: Source, wanted: Wanted) -> Table:
    def judge(rows: list[Row]) -> int:
        return _judge(rows) + 2 * source.hints.names_a_resource(rows[0].cells)

    if (table := read_table(source, judge, _untitled)) is None:
        expected = "id,rack" if wanted.brokers else "id,speed"
        raise source.error(1, f"expected a machine on each line, or columns such as {expected}")
    return table


def resources_in(table: Table) -> list[str]:
    """The names of its capacities, and of its other columns of amounts that mean nothing else."""
    known = {*titles.MACHINE, *titles.SPEED, *titles.CORDON, *titles.DRAIN, *titles.PRICE}
    known.update(titles.PLACES, titles.SIZE)
    named = [plain_name(title) for title in MapColumns(table, "capacity").keys.values() if title]
    return [name for name in named if name != SIZE] + [
        plain_name(title)
        for k, title in enumerate(table.header.cells)
        if title and key_of(title) not in known and any(is_amount(r.cells[k]) for r in table.rows)
    ]


def machines_of_table(table: Table, wanted: Wanted) -> list[Machine]:
    source, (capacity, labels) = table.source, _maps(table, wanted)
    columns = {
        what: table.column(what, names, skip=capacity.keys)
        for what, names in (
            ("speed", titles.SPEED),
            ("cordon", titles.CORDON),
            ("drain", titles.DRAIN),
        )
    }
    price = table.column("price", titles.PRICE, skip=capacity.keys) if source.hints.packs else None
    ids = table.column("broker's id", titles.BROKER) if wanted.brokers else None
    ids = table.column("machine's id", titles.MACHINE) if ids is None else ids
    ids = table.first_column([*columns.values(), price]) if ids is None else ids
    table.warn_of_unused(ids, price, *columns.values(), *capacity.keys, *labels.keys)
    if not table.rows:
        raise source.error(table.header.line, "there is no machine below the header")
    speed, cordon, drain = columns.values()
    title, cells = table.title_and_cells(speed)
    if key_of(title) == "capacity":
        said = f"{title!r} is read as a speed, which is no limit. For a hard limit on the sum"
        source.warn(table.header.line, f"{said} of the jobs' sizes, call it 'capacity:{SIZE}'")
    numbers = Numbers(source, [*cells, *capacity.numerals()], table.delimiter)
    speeds = Amounts(numbers, title, cells)
    drop_total(table, ids, next(iter(capacity.keys), None) if speed is None else speed, numbers)
    # Two spellings of one zone would let two copies share it.
    rooms, texts, machines = capacity.amounts(numbers, ids), labels.texts(wanted.spread_by), []
    prices = {} if price is None else prices_in(table, price, ids)
    for name, (line, row) in table.by_id(ids, "machine"):
        machine = Machine(
            id=name, capacity=rooms.get(line), labels=texts.get(line), price=prices.get(line)
        )
        if speed is not None and row[speed]:
            machine.speed = speeds.read(line, f"the speed of {name!r}", row[speed])
            if not machine.speed:
                raise source.error(line, f"the speed of {name!r} must be more than 0")
        if cordon is not None:
            machine.cordoned = flag(source, line, f"the cordon of {name!r}", row[cordon])
        if drain is not None:
            machine.draining = flag(source, line, f"the drain of {name!r}", row[drain])
        machines.append(machine)
    _warn_of_blank_domains(table, machines, labels, wanted.spread_by)
    return machines
