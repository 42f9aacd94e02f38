"""What each partition's producers write and its consumers read, from a table."""

import re
from collections import defaultdict
from unicodedata import normalize

from trimtab._amounts import TIME, as_size, is_in_bits
from trimtab._files.amount_column import Amounts
from trimtab._files.source import Source
from trimtab._files.table import Row, Table, read_table
from trimtab._files.titles import Titled
from trimtab._files.values import Numbers, unguarded

from .cluster import Layout, Rates
from .outputs import Partition

_TOPIC, _PARTITION = ("topic", "topicname", "name"), ("partition", "partitionid")
_IN = ("in", "bytesin", "bytesinpersec", "produced", "inbound", "ingress")
_OUT = ("out", "bytesout", "bytesoutpersec", "consumed", "outbound", "egress")


def _table(source: Source) -> Table:
    table = read_table(
        source, lambda rows: rows[0].has(_TOPIC) and len(rows[0].cells) > 1, lambda _: None
    )
    if table is None:
        raise source.error(1, "found no header: expected the columns topic,partition,in,out")
    return table


def _as_size(cell: str) -> str:
    return as_size(normalize("NFKC", cell))


def _rate_columns(table: Table) -> list[int | None]:
    """Those of `in` and `out`, whose titles and cells are rewritten as sizes: MB/s as MB."""
    written = Row(table.header.line, list(table.header.cells))
    table.header.cells[:] = map(_as_size, written.cells)
    columns = [table.column("rate in", _IN), table.column("rate out", _OUT)]
    for line, cells in (written, *table.rows):
        for k in (k for k in columns if k is not None):
            if is_in_bits(normalize("NFKC", cells[k])):
                raise table.source.error(
                    line, f"{cells[k]!r} is in bits: give the rates in bytes, as in MB/s"
                )
            cells[k] = _as_size(cells[k])
    return columns


def _rates(table: Table, columns: list[int]) -> dict[int, Rates]:
    """By line. An empty cell is no traffic."""
    titled = [table.title_and_cells(k) for k in columns]
    numbers = Numbers(
        table.source, [cell for _, cells in titled for cell in cells], table.delimiter
    )
    readers = [Amounts(numbers, title, cells, resource=True) for title, cells in titled]
    if len({reader.kind for reader in readers}) > 1 or readers[0].kind == TIME:
        titles = " and ".join(repr(title) for title, _ in titled)
        raise table.source.error(table.header.line, f"give {titles} a unit each, such as MB/s")
    table.source.resources["in"] = Titled(titled[0][0], readers[0].kind)

    def read(row: Row) -> Rates:
        cells = zip(readers, (row.cells[k] for k in columns), strict=True)
        return Rates(*(each.read(row.line, "the rate", cell or "0") for each, cell in cells))

    return {row.line: read(row) for row in table.rows}


def _stated(table: Table) -> dict[tuple[str, int | None], Rates]:
    """For each topic and partition, or None for a whole topic."""
    source, header = table.source, table.header
    topic, number = table.column("topic", _TOPIC), table.column("partition", _PARTITION)
    columns = _rate_columns(table)
    if topic is None or None in columns:
        raise source.error(
            header.line, "expected the columns topic, in and out, and perhaps partition"
        )
    table.warn_of_unused(topic, number, *columns)
    rates, found = _rates(table, [k for k in columns if k is not None]), {}
    for line, cells in table.rows:
        if not cells[topic]:
            raise source.error(line, "the topic is missing")
        given = "" if number is None else normalize("NFKC", cells[number])
        if not re.fullmatch(r"[0-9]{0,10}", given):
            raise source.error(line, f"the partition is {given!r}, and not a number")
        if (key := (unguarded(cells[topic]), int(given) if given else None)) in found:
            name = "-".join(filter(None, (key[0], given)))
            raise source.error(line, f"{name} is listed twice: add up its rates over the brokers")
        found[key] = rates[line]
    return found


def read_traffic(source: Source, layout: Layout) -> tuple[dict[Partition, Rates], bool]:
    """Also returns whether the rates have a unit.

    A topic's own row is shared equally by those of its partitions that have none.
    """
    stated, traffic, topics = _stated(_table(source)), {}, defaultdict(list)
    for partition in layout:
        topics[partition.topic].append(partition)
        if partition in stated:
            traffic[partition] = stated.pop(partition)
    for topic, own in topics.items():
        if (whole := stated.pop((topic, None), None)) is not None:
            known = [traffic[p] for p in own if p in traffic]
            rest = [p for p in own if p not in traffic]
            left = [max(0.0, rate - sum(each[k] for each in known)) for k, rate in enumerate(whole)]
            traffic |= {
                partition: Rates(*(rate / len(rest) for rate in left)) for partition in rest
            }
    if not traffic:
        raise source.error(None, "none of its topics is in the cluster")
    if stated:
        topic, number = next(iter(stated))
        first = topic if number is None else f"{topic}-{number}"
        source.warn(None, f"{len(stated):,} rows are of nothing in the cluster, such as {first!r}")
    if silent := [partition for partition in layout if partition not in traffic]:
        source.warn(
            None, f"{len(silent):,} partitions have no row, such as {silent[0]}: they count as idle"
        )
    return traffic, any(each.kind for each in source.resources.values())
