"""The price of each type of node, from a table."""

from trimtab._files import titles
from trimtab._files.prices import prices_in
from trimtab._files.source import Hints, Source
from trimtab._files.table import Row, read_table

_TYPES = ("type", "instancetype", "nodetype", "machinetype", "instance")


def _judge(rows: list[Row]) -> int:
    return 2 * rows[0].has(_TYPES) + rows[0].has(titles.PRICE)


def read_prices(path: str, hints: Hints) -> dict[str, float]:
    source = Source(path, hints)
    table = read_table(source, _judge, lambda _: None)
    kind = table.column("type", _TYPES) if table else None
    price = table.column("price", titles.PRICE) if table else None
    if table is None or kind is None or price is None:
        raise source.error(1, "expected the columns type and price")
    prices = prices_in(table, price, kind)
    return {name: prices[line] for name, (line, _) in table.by_id(kind, "type")}
