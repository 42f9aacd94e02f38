"""JSON in other programs' shapes: a list or a map of records, read as the table that it is."""

from collections.abc import Iterator
from typing import Any

from . import titles
from .source import Source
from .table import Row, Table
from .titles import key_of

_WRAPPERS = {"durations", "timings", "times", "sizes", "tests", "specs", "files", "results", "data"}
_DEEPEST = 3


def unwrapped(root: Any) -> Any:
    """The records, if they stand under one key with nothing but plain values beside it."""
    if not isinstance(root, dict):
        return root
    lists = [v for v in root.values() if isinstance(v, list) and v and isinstance(v[0], dict)]
    if len(lists) == 1:
        return lists[0]
    inner = {key: value for key, value in root.items() if isinstance(value, dict | list)}
    if len(inner) == 1 and key_of(key := next(iter(inner))) in _WRAPPERS:
        return inner[key]
    return root


def field_names(value: Any) -> list[str] | None:
    """None unless it is a list or a map of records."""
    records = list(value.values()) if isinstance(value, dict) else value
    if not (isinstance(records, list) and records and all(isinstance(r, dict) for r in records)):
        return None
    return list(dict.fromkeys(key for record in records for key in record))


def names_a_size(names: list[str]) -> bool:
    return any(key_of(name) in titles.SIZE for name in names)


def _cells(record: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, str]]:
    for key, value in record.items():
        if isinstance(value, dict) and prefix.count(".") < _DEEPEST:
            yield from _cells(value, f"{prefix}{key}.")
        elif isinstance(value, list):
            yield prefix + key, ";".join(map(str, value))
        else:
            yield prefix + key, "" if value is None else str(value).strip()


def table_of(source: Source, value: Any) -> Table:
    """Its rows are numbered as records. The keys of a map are the ids."""
    source.row_word = "record"
    if isinstance(value, dict):
        records = [dict(_cells(v if isinstance(v, dict) else {"size": v})) for v in value.values()]
        if not source.hints.id_column:
            records = [
                {"id": key} | {name: cell for name, cell in record.items() if key_of(name) != "id"}
                for key, record in zip(value, records, strict=True)
            ]
    else:
        records = [dict(_cells(record)) for record in value]
    names = list(dict.fromkeys(name for record in records for name in record))
    rows = [Row(k, [own.get(name, "") for name in names]) for k, own in enumerate(records, 1)]
    return Table(source, "", Row(1, [source.hints.title_for(name) for name in names]), rows)
