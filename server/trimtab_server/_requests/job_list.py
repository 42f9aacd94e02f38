"""The jobs of a request: many usual ones as a table of columns, and the others as messages."""

import secrets
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from trimtab.v1.model_pb2 import Instance, Job
from trimtab_solvers._host import Array

from .._settings import Settings
from . import scan
from .slots import CHUNK, order_of

# With fewer jobs than this, a loop over their messages is done before a table would be begun.
MANY = 100
_SEED = secrets.randbits(63)
# No usual job has more demands or spreads, whatever the settings allow.
_WIDEST = 64

Selector = tuple[tuple[str, str], ...]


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
    selector_of, firsts = scan.number_texts(data, selecting, _SEED)
    selectors = [
        tuple(sorted(Job.FromString(serialized[start:end]).selector.items()))
        for start, end in selecting[firsts].tolist()
    ]
    return JobTable(
        [names[k] for k in order],
        rows,
        named(data, rows.demands["resource"]),
        named(data, rows.spreads["group"]),
        named(data, rows.spreads["label"]),
        selectors,
        selector_of,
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
