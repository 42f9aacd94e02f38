"""Jobs, machines, assignments and deltas from JSON."""

from typing import Any

from .._amounts import quantity
from ..v1.model_pb2 import Instance, Machine, Options
from ..v1.schedule_pb2 import Delta
from . import records, titles
from .content import Content
from .document import JOB_FIELDS, SHORT_FIELDS, Document, plain
from .from_table import check_machine_names, jobs_from_table, matrix_words
from .machines import Wanted, machines_of_table
from .source import Source

_CONTRACT = JOB_FIELDS | SHORT_FIELDS | {"id", "demand", "selector", "spread", "match", "priority"}
_MACHINE_FIELDS = {"id", "speed", "cordoned", "labels", "capacity", "draining"}
# The fields of a stored schedule that say nothing about what to solve.
_PASSED_OVER = {"id", "scheduleid", "uid", "revision", "loads", "certificate", "underway"}


def _has_units(value: Any) -> bool:
    if isinstance(value, dict | list):
        return any(map(_has_units, value.values() if isinstance(value, dict) else value))
    return isinstance(value, str) and quantity(value) is not None


def _is_a_table(value: Any, source: Source) -> bool:
    """Whether these are another program's records, and not the contract's jobs or a matrix."""
    if (names := records.field_names(value)) is None:
        return isinstance(value, dict) and any(
            _has_units(v) for v in value.values() if isinstance(v, str)
        )
    hints = source.hints
    if hints.size_column or hints.id_column or hints.columns or hints.names_a_resource(names):
        return True
    items = list(value.values()) if isinstance(value, dict) else value
    if _CONTRACT.issuperset(map(plain, names)):
        return any(_has_units(item.get(name)) for item in items for name in ("size", "demand"))
    if isinstance(value, list):
        return "times" not in names
    numeric = all(not isinstance(v, str | dict | list) for item in items for v in item.values())
    matrix = numeric and (source.hints.matrix or not records.names_a_size(names))
    return not matrix and "times" not in names


def _loose_jobs(document: Document, value: Any) -> Content:
    source = document.source
    if _is_a_table(value, source):
        content = jobs_from_table(records.table_of(source, value))
        content.how = f"JSON records, {content.how}"
        return content
    content = Content(Instance(jobs=document.jobs(value)), how="JSON, names and sizes")
    names = records.field_names(value)
    if names and isinstance(value, dict) and not JOB_FIELDS.intersection(map(plain, names)):
        check_machine_names(source, 1, names)
        content.how = f"JSON, {matrix_words(names)}"
    return content


def _are_foreign(jobs: Any, source: Source) -> bool:
    """Jobs that are nearly the contract's must be just so, since a field could be misspelt."""
    names = records.field_names(jobs) or []
    contracted = {"size", "times"} & set(map(plain, names)) and (
        isinstance(jobs, dict) or "id" in map(plain, names)
    )
    sized = records.names_a_size(names) or source.hints.size_column
    return bool(names and sized and (not contracted or source.hints.size_column))


def jobs_from_json(source: Source) -> Content:
    document = Document(source)
    if (sections := document.sections("jobs", "machines")) is None:
        inner = records.unwrapped(document.root)
        if inner is not document.root and (
            rest := [k for k, v in document.root.items() if v is not inner]
        ):
            source.warn(None, f"not used: {', '.join(map(repr, rest[:20]))}")
        return _loose_jobs(document, inner)
    content = Content(how="JSON, an instance")
    if "jobs" in sections and _are_foreign(sections["jobs"][1], source):
        content = _loose_jobs(document, sections.pop("jobs")[1])
    for name, (key, value) in sections.items():
        if name == "jobs":
            content.instance.jobs.extend(document.jobs(value))
        elif name == "machines":
            content.instance.machines.extend(document.machines(value))
        elif name == "assignment":
            content.assignment = document.assignment(value)
        elif name == "options":
            content.options = document.message(value, Options(), key)
        elif name not in _PASSED_OVER:
            raise document.error(key, f"{key!r} is none of jobs, machines, assignment and options")
    return content


def listed_machines(document: Document) -> Any:
    sections = document.sections("machines")
    return sections["machines"][1] if sections else document.root


def machines_from_json(source: Source, wanted: Wanted) -> list[Machine]:
    document = Document(source)
    value = listed_machines(document)
    others = set(map(titles.key_of, records.field_names(value) or ())) - _MACHINE_FIELDS
    if others & {*titles.PLACES, *wanted.labels, *wanted.resources} or (
        others and source.hints.columns
    ):
        return machines_of_table(records.table_of(source, value), wanted)
    return document.machines(value)


def assignment_from_json(source: Source) -> dict[str, str]:
    document = Document(source)
    sections = document.sections("assignment")
    return document.assignment(sections["assignment"][1] if sections else document.root)


def delta_from_json(source: Source) -> Delta:
    document = Document(source)
    return document.message(document.root, Delta(), "")
