"""The jobs of a request: many usual ones as a table of columns, and the others as messages."""

import secrets
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple, TypeVar

import numpy as np

from trimtab.v1.model_pb2 import Instance, Job
from trimtab_solvers._host import Array, Match, Selector, selector_of

from .._settings import Settings
from . import scan
from .slots import CHUNK, order_of

# With fewer jobs than this, a loop over their messages is done before a table would be begun.
MANY = 100
_SEED = secrets.randbits(63)
# No usual job has more demands or spreads, whatever the settings allow.
_WIDEST = 64

T = TypeVar("T")


class Named(NamedTuple):
    """Some rows' names: each once, its first row, and the number of each row's."""

    names: list[str]
    firsts: Array
    numbers: Array


class JobTable(NamedTuple):
    """Jobs in order of id. All are within the limits on one job, and have sound numbers."""

    ids: list[str]
    rows: scan.Rows
    resources: Named
    groups: Named
    labels: Named
    selectors: list[Selector]
    selector_of: Array
    # Where each job is serialized, and where it stood in the request's list.
    data: bytes
    spans: Array
    positions: Array

    def specs(self) -> Iterator[tuple[str, bytes]]:
        for k in range(0, len(self.ids), CHUNK):
            parts = [self.data[start:end] for start, end in self.spans[k : k + CHUNK].tolist()]
            yield from zip(self.ids[k : k + CHUNK], parts, strict=True)

    def distinct_spreads(self) -> tuple[Array, Array]:
        """The first row of each group and label, in order; and which of those each row has."""
        pairs = self.groups.numbers * len(self.labels.names) + self.labels.numbers
        _, firsts, which = np.unique(pairs, return_index=True, return_inverse=True)
        order = np.argsort(firsts)
        return firsts[order], np.argsort(order)[which]


class JobList(NamedTuple):
    messages: Sequence[Job]
    table: JobTable | None = None

    def ids(self) -> list[str]:
        """In the order of the request."""
        others = [job.id for job in self.messages]
        if self.table is None:
            return others
        ids = np.empty(len(others) + len(self.table.ids), object)
        is_other = np.ones(len(ids), bool)
        is_other[self.table.positions] = False
        ids[self.table.positions], ids[is_other] = self.table.ids, others
        return ids.tolist()

    def specs(self) -> Iterator[tuple[str, bytes]]:
        """Each job's id, and the job serialized."""
        if self.table:
            yield from self.table.specs()
        for job in self.messages:
            yield job.id, job.SerializeToString()


def selector_in(job: Job) -> Selector:
    matches = (Match(each.label, tuple(each.values[:]), each.negated) for each in job.match)
    return selector_of(job.selector, matches)


def _in_order_of_use(uses: list[tuple[str, Any, T]]) -> list[T]:
    """Each use has a job's id, and its rank among that job's."""
    ranked = [uses[k] for k in order_of([use[:2] for use in uses])]
    return list(dict.fromkeys(name for _, _, name in ranked))


def first_uses(
    table: JobTable, messages: Sequence[Job]
) -> tuple[list[str], list[tuple[str, str]], list[Selector]]:
    """The resources, the spreads and the selectors, as the jobs in order of id come to use them."""
    ids, demands, rows = table.ids, table.rows.demands, table.rows.spreads
    some = np.flatnonzero(demands["amount"] > 0)
    some = some[np.unique(table.resources.numbers[some], return_index=True)[1]]
    names = (table.resources.names[k] for k in table.resources.numbers[some].tolist())
    resources = [(ids[j], name, name) for j, name in zip(demands["job"][some], names, strict=True)]
    spreads = []
    for row in table.distinct_spreads()[0].tolist():
        group, label = (each.names[each.numbers[row]] for each in (table.groups, table.labels))
        spreads.append((ids[rows["job"][row]], int(rows["place"][row]), (group, label)))
    firsts = np.unique(table.selector_of, return_index=True)[1].tolist()
    selectors = [(ids[j], 0, own) for j, own in zip(firsts, table.selectors, strict=True) if own]
    for job in messages:
        resources += [(job.id, name, name) for name in job.demand if job.demand[name]]
        spreads += [(job.id, k, (each.group, each.label)) for k, each in enumerate(job.spread)]
        if job.selector or job.match:
            selectors.append((job.id, 0, selector_in(job)))
    return _in_order_of_use(resources), _in_order_of_use(spreads), _in_order_of_use(selectors)


def texts(data: Array, spans: Array) -> list[str]:
    """Raises UnicodeDecodeError where protobuf would refuse a string."""
    found: list[str] = []
    for k in range(0, len(spans), CHUNK):
        own = np.ascontiguousarray(spans[k : k + CHUNK])
        part = scan.join_spans(data, own, 1).tobytes().decode().split("\0")[:-1]
        if len(part) != len(own):  # A text has a zero in it.
            part = [data[start:end].tobytes().decode() for start, end in own.tolist()]
        found += part
    return found


def named(data: Array, spans: Array) -> Named:
    numbers, firsts = scan.number_texts(data, np.ascontiguousarray(spans), _SEED)
    return Named(texts(data, spans[firsts]), firsts, numbers)


def table_of(serialized: bytes, spans: Array, settings: Settings) -> JobTable:
    """The usual ones among the jobs in these spans.

    Raises UnicodeDecodeError or DecodeError if one of those is not a valid message.
    """
    data, ids = np.frombuffer(serialized, np.uint8), np.zeros(spans.shape, np.int64)
    widths = (min(most, _WIDEST) for most in (settings.max_resources, settings.max_spreads))
    limits = scan.Limits(min(settings.max_id_bytes, len(data)), *widths)
    demands, spreads = scan.survey_jobs(data, spans, limits, ids)
    usual = np.flatnonzero(ids[:, 1])
    names = texts(data, ids[usual])
    order = order_of(names)
    positions = usual[np.array(order, np.int64)]
    rows = scan.Rows(
        np.zeros(len(usual), scan.JOB),
        np.zeros(demands, scan.DEMAND),
        np.zeros(spreads, scan.SPREAD),
    )
    scan.read_jobs(data, spans := spans[positions], limits, rows)
    selecting = np.ascontiguousarray(rows.jobs["selector"])
    selector_numbers, firsts = scan.number_texts(data, selecting, _SEED)
    selectors = [
        selector_in(Job.FromString(serialized[start:end]))
        for start, end in selecting[firsts].tolist()
    ]
    return JobTable(
        [names[k] for k in order],
        rows,
        named(data, rows.demands["resource"]),
        named(data, rows.spreads["group"]),
        named(data, rows.spreads["label"]),
        selectors,
        selector_numbers,
        serialized,
        spans,
        positions,
    )


def jobs_from(
    specs: Sequence[bytes], settings: Settings | None, messages: Sequence[Job] | None = None
) -> JobList:
    """From jobs that are validly serialized. `messages` has the same jobs, if they are at hand."""
    table, others = None, list(range(len(specs)))
    if len(specs) >= MANY:
        ends = np.cumsum(np.fromiter(map(len, specs), np.int64, len(specs)))
        spans = np.column_stack((np.append(0, ends[:-1]), ends))
        table = table_of(b"".join(specs), spans, settings or Settings())
        others = np.delete(np.arange(len(specs)), table.positions).tolist()
    if messages is not None:
        return JobList([messages[k] for k in others] if table else messages, table)
    parsed = Instance().jobs
    for k in others:
        parsed.add().MergeFromString(specs[k])
    return JobList(parsed, table)
