"""Taking the jobs and the assignment out of a large request, before protobuf reads the rest."""

from dataclasses import dataclass, field

import numpy as np
from google.protobuf.descriptor import Descriptor
from google.protobuf.message import DecodeError

from trimtab.v1.model_pb2 import Instance
from trimtab_solvers._host import Array

from .._settings import Settings
from . import scan
from .job_list import JobTable, named, table_of, texts
from .slots import CHUNK

_NO_FIELDS = np.zeros((0, 3), np.int64)


@dataclass
class Bulk:
    """What was taken out of a request. Its instance still has the jobs that `table` lacks."""

    assignment: dict[str, str] = field(default_factory=dict)
    table: JobTable | None = None


class _Unusual(Exception):
    """Protobuf must read the request, and say if anything is wrong with it."""


def _fields(data: Array, span: tuple[int, int], number: int, most: int) -> Array:
    """Where each of a message's fields of this number begins, and the span of its content."""
    tag = scan.tag_of(number, scan.SIZED)
    if not 0 <= (count := scan.count_fields(data, *span, tag, _NO_FIELDS)) <= most:
        raise _Unusual
    scan.count_fields(data, *span, tag, found := np.empty((count, 3), np.int64))
    return found


def _without(data: Array, span: tuple[int, int], fields: Array) -> bytes:
    """What is left of a message when these fields are cut out."""
    fields = fields[np.argsort(fields[:, 0], kind="stable")]
    gaps = np.column_stack((np.append(span[0], fields[:, 2]), np.append(fields[:, 0], span[1])))
    return scan.join_spans(data, gaps, 0).tobytes()


def _assignment(data: Array, entries: Array) -> dict[str, str]:
    jobs, machines = np.empty((2, len(entries), 2), np.int64)
    if not scan.read_texts(data, entries[:, 1:].copy(), jobs, machines):
        raise _Unusual
    found: dict[str, str] = {}
    names, _, numbers = named(data, machines)
    for k in range(0, len(entries), CHUNK):
        part = slice(k, k + CHUNK)
        homes = [names[number] for number in numbers[part].tolist()]
        found.update(zip(texts(data, jobs[part]), homes, strict=True))
    return found


def take_bulk(
    kind: Descriptor, serialized: bytes, settings: Settings, bulk: Bulk
) -> tuple[bytes, bytes] | None:
    """Fill `bulk`. Returns what is left of the request and of its instance, serialized apart.

    None, with `bulk` as it was, if the request is unusual, invalid or over a limit.
    """
    data, whole = np.frombuffer(serialized, np.uint8), (0, len(serialized))
    known, entries = kind.fields_by_name, _NO_FIELDS
    try:
        if not len(instance := _fields(data, whole, known["instance"].number, 1)):
            return None
        inside = int(instance[0, 1]), int(instance[0, 2])
        jobs = _fields(data, inside, Instance.JOBS_FIELD_NUMBER, settings.max_jobs)
        if "assignment" in known:
            entries = _fields(data, whole, known["assignment"].number, settings.max_jobs)
        assignment = _assignment(data, entries)
        table = table_of(serialized, jobs[:, 1:].copy(), settings)
    except (_Unusual, UnicodeDecodeError, DecodeError):
        return None
    bulk.assignment, bulk.table = assignment, table
    rest = _without(data, whole, np.concatenate((instance, entries)))
    return rest, _without(data, inside, jobs[table.positions])
