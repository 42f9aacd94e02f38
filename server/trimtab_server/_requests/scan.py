"""Kernels that find fields in serialized messages, far sooner than a Python loop reads them.

They know only what a usual job looks like on the wire. Whatever else they meet, sound or not, they
leave to protobuf. The bytes come from the network, so `_field` holds every length against the end
of its message, and nothing is read outside what it returns.

A *span* is a row of where some bytes start and where they end.
"""

from typing import NamedTuple

import numpy as np

from trimtab.v1.model_pb2 import Job, Spread
from trimtab_solvers._host import LARGEST, Array, helper, kernel, wide

_VARINT, _DOUBLE, SIZED = 0, 1, 2
# No field has this tag. It also stands for one that is cut short, or of a kind not read here.
_UNREAD = 0
# Longer varints are left to protobuf. These hold any length of up to 256 MiB.
_VARINT_BYTES = 4


def tag_of(number: int, kind: int) -> int:
    return number << 3 | kind


_ID, _SIZE = tag_of(Job.ID_FIELD_NUMBER, SIZED), tag_of(Job.SIZE_FIELD_NUMBER, _DOUBLE)
_COST = tag_of(Job.MIGRATION_COST_FIELD_NUMBER, _DOUBLE)
_PINNED = tag_of(Job.PINNED_FIELD_NUMBER, _VARINT)
_DEMAND, _SPREAD = tag_of(Job.DEMAND_FIELD_NUMBER, SIZED), tag_of(Job.SPREAD_FIELD_NUMBER, SIZED)
_SELECTOR = tag_of(Job.SELECTOR_FIELD_NUMBER, SIZED)
_GROUP, _LABEL = tag_of(Spread.GROUP_FIELD_NUMBER, SIZED), tag_of(Spread.LABEL_FIELD_NUMBER, SIZED)
_LIMIT = tag_of(Spread.LIMIT_FIELD_NUMBER, _VARINT)
_EVEN = tag_of(Spread.EVEN_FIELD_NUMBER, _VARINT)
# The fields of a map's entry.
_KEY, _TEXT, _AMOUNT = tag_of(1, SIZED), tag_of(2, SIZED), tag_of(2, _DOUBLE)

# Numbers are kept as their bits, which from 0 upwards are in the same order.
_ONE, _LARGEST = (int(np.float64(number).view(np.int64)) for number in (1, LARGEST))

# The selector's span has its tags too, so it is a serialized `Job`.
JOB = np.dtype(
    [("id", "i8", 2), ("size", "i8"), ("cost", "i8"), ("pinned", "i8"), ("selector", "i8", 2)]
)
DEMAND = np.dtype([("job", "i8"), ("resource", "i8", 2), ("amount", "i8")])
# `place` counts the job's spreads.
SPREAD = np.dtype(
    [
        ("job", "i8"),
        ("place", "i8"),
        ("group", "i8", 2),
        ("label", "i8", 2),
        ("limit", "i8"),
        ("even", "i8"),
    ]
)


class Limits(NamedTuple):
    """A job that passes one is not usual."""

    name_bytes: int
    demands: int
    spreads: int


class Rows(NamedTuple):
    jobs: Array
    demands: Array
    spreads: Array


@helper
def _varint(data: Array, at: int, end: int) -> tuple[int, int]:
    """The number and where it ends; or -1."""
    value = 0
    for k in range(min(_VARINT_BYTES, end - at)):
        value |= (wide(data[at + k]) & 127) << 7 * k
        if data[at + k] < 128:
            return value, at + k + 1
    return -1, end


@helper
def _field(data: Array, at: int, end: int) -> tuple[int, int, int]:
    """The tag of the field at `at`, which must be before `end`, and the span of its content."""
    tag = wide(data[at])
    kind, start = tag & 7, at + 1
    if tag >= 128 or kind > SIZED:
        return _UNREAD, end, end
    stop = start + 8
    if kind != _DOUBLE:
        value, stop = _varint(data, start, end)
        if value < 0:
            return _UNREAD, end, end
        if kind == SIZED:
            start, stop = stop, stop + value
    if stop > end:
        return _UNREAD, end, end
    return tag, start, stop


@helper
def _bits(data: Array, start: int) -> int:
    bits = 0
    for k in range(8):
        bits |= wide(data[start + k]) << 8 * k
    return bits


@helper
def _are_same(data: Array, one: Array, other: Array) -> bool:
    if one[1] - one[0] != other[1] - other[0]:
        return False
    k = 0
    while one[0] + k < one[1] and data[one[0] + k] == data[other[0] + k]:
        k += 1
    return one[0] + k == one[1]


@kernel
def count_fields(data: Array, start: int, end: int, wanted: int, found: Array) -> int:
    """How many fields of a message have this tag; -1 if any field cannot be read.

    While it has rows, `found` gets where each begins, and the span of its content.
    """
    at, count = start, 0
    while at < end:
        tag, first, stop = _field(data, at, end)
        if tag == _UNREAD:
            return -1
        if tag == wanted:
            if count < len(found):
                found[count, 0], found[count, 1], found[count, 2] = at, first, stop
            count += 1
        at = stop
    return count


@helper
def _entry(data: Array, start: int, end: int, value_tag: int) -> tuple[bool, int, int, int]:
    """Whether a map's entry is a key and then a value; the key's span, and the value's start."""
    if start == end:
        return False, end, end, end
    tag, key_start, key_end = _field(data, start, end)
    if tag != _KEY or key_end == end:
        return tag == _KEY, key_start, key_end, end
    tag, value_start, value_end = _field(data, key_end, end)
    return tag == value_tag and value_end == end, key_start, key_end, value_start


@kernel
def read_texts(data: Array, entries: Array, keys: Array, values: Array) -> bool:
    """Fill in the spans of a map of strings. Returns false if an entry is not usual."""
    for k in range(len(entries)):
        start, end = entries[k, 0], entries[k, 1]
        is_usual, keys[k, 0], keys[k, 1], values[k, 0] = _entry(data, start, end, _TEXT)
        values[k, 1] = end
        if not is_usual:
            return False
    return True


@helper
def _read_demand(data: Array, start: int, end: int, own: Array, limits: Limits) -> bool:
    """Into the last of a job's `own` rows. Returns whether it is usual."""
    row = own[len(own) - 1]
    is_usual, row.resource[0], row.resource[1], at = _entry(data, start, end, _AMOUNT)
    if not is_usual:
        return False
    row.amount = _bits(data, at) if at < end else 0
    for k in range(len(own) - 1):
        if _are_same(data, own[k].resource, row.resource):
            return False
    is_named = 0 < row.resource[1] - row.resource[0] <= limits.name_bytes
    return is_named and 0 <= row.amount <= _LARGEST


@helper
def _read_spread(data: Array, at: int, end: int, own: Array, limits: Limits) -> bool:
    """Into the last of a job's `own` rows. Returns whether it is usual."""
    row, last = own[len(own) - 1], _UNREAD
    row.group[0] = row.group[1] = row.label[0] = row.label[1] = row.limit = row.even = 0
    while at < end:
        tag, start, at = _field(data, at, end)
        if tag <= last or at - start > limits.name_bytes:
            return False
        if tag == _GROUP:
            row.group[0], row.group[1] = start, at
        elif tag == _LABEL:
            row.label[0], row.label[1] = start, at
        elif tag == _LIMIT:
            row.limit = _varint(data, start, at)[0]
        elif tag == _EVEN:
            row.even = _varint(data, start, at)[0] > 0
        else:
            return False
        last = tag
    for k in range(len(own) - 1):
        if _are_same(data, own[k].group, row.group) and _are_same(data, own[k].label, row.label):
            return False
    return row.group[1] > row.group[0]


@helper
def _read_job(data: Array, span: Array, rows: Rows, limits: Limits) -> tuple[bool, int, int]:
    """Into the first rows. Returns whether it is usual, and how many demands and spreads it has."""
    job, at, end = rows.jobs[0], span[0], span[1]
    job.id[0] = job.id[1] = job.selector[0] = job.selector[1] = job.pinned = 0
    job.size, job.cost = -1, _ONE
    demands, spreads, last, is_usual = 0, 0, _UNREAD, True
    while at < end and is_usual:
        tag, start, stop = _field(data, at, end)
        if tag == _ID and last == _UNREAD:
            job.id[0], job.id[1] = start, stop
        elif tag == _SIZE:
            job.size = _bits(data, start)
        elif tag == _COST:
            job.cost = _bits(data, start)
        elif tag == _PINNED:
            job.pinned = _varint(data, start, stop)[0] > 0
        elif tag == _DEMAND and demands < limits.demands:
            demands += 1
            is_usual = _read_demand(data, start, stop, rows.demands[:demands], limits)
        elif tag == _SPREAD and spreads < limits.spreads:
            spreads += 1
            is_usual = _read_spread(data, start, stop, rows.spreads[:spreads], limits)
        elif tag == _SELECTOR and not job.selector[1]:
            job.selector[0], job.selector[1] = at, stop
        elif tag == _SELECTOR and last == _SELECTOR:
            job.selector[1] = stop
        else:
            is_usual = False
        at, last = stop, tag
    is_sound = 0 <= job.size <= _LARGEST and 0 <= job.cost <= _LARGEST
    return is_usual and is_sound and job.id[1] > job.id[0], demands, spreads


@kernel
def survey_jobs(data: Array, spans: Array, limits: Limits, ids: Array) -> tuple[int, int]:
    """Put each usual job's id in `ids`. Returns how many demands and spreads those jobs have."""
    rows = Rows(
        np.zeros(1, JOB), np.zeros(limits.demands, DEMAND), np.zeros(limits.spreads, SPREAD)
    )
    demands, spreads = 0, 0
    for j in range(len(spans)):
        is_usual, more_demands, more_spreads = _read_job(data, spans[j], rows, limits)
        if is_usual:
            ids[j, 0], ids[j, 1] = rows.jobs[0].id[0], rows.jobs[0].id[1]
            demands, spreads = demands + more_demands, spreads + more_spreads
    return demands, spreads


@kernel
def read_jobs(data: Array, spans: Array, limits: Limits, rows: Rows) -> None:
    """These jobs must be usual, and `rows` as long as `survey_jobs` counted."""
    demands, spreads = 0, 0
    for j in range(len(spans)):
        rest = Rows(rows.jobs[j:], rows.demands[demands:], rows.spreads[spreads:])
        _, more_demands, more_spreads = _read_job(data, spans[j], rest, limits)
        for k in range(more_demands):
            rest.demands[k].job = j
        for k in range(more_spreads):
            rest.spreads[k].job, rest.spreads[k].place = j, k
        demands, spreads = demands + more_demands, spreads + more_spreads


@kernel
def number_texts(data: Array, spans: Array, seed: int) -> tuple[Array, Array]:
    """A number for each span, the same for the same bytes; and the first span of each number.

    The seed of the hash changes nothing but which texts collide, so that no caller can know.
    """
    size = 1
    while size < 2 * len(spans):
        size *= 2
    table, count = np.full(size, -1, np.int32), 0
    numbers, firsts = np.empty(len(spans), np.int64), np.empty(len(spans), np.int64)
    for k in range(len(spans)):
        mixed = np.uint64(seed)
        for at in range(spans[k, 0], spans[k, 1]):
            mixed = (mixed + np.uint64(data[at])) * np.uint64(0x9E3779B97F4A7C15)
            mixed ^= mixed >> np.uint64(29)
        row = np.int64(mixed & np.uint64(size - 1))
        while table[row] >= 0 and not _are_same(data, spans[firsts[table[row]]], spans[k]):
            row = (row + 1) % size
        if table[row] < 0:
            table[row], firsts[count], count = count, k, count + 1
        numbers[k] = table[row]
    return numbers, firsts[:count]


@kernel
def join_spans(data: Array, spans: Array, gap: int) -> Array:
    """These bytes end to end, with `gap` zeros after each span."""
    size = 0
    for k in range(len(spans)):
        size += spans[k, 1] - spans[k, 0] + gap
    joined, size = np.zeros(size, np.uint8), 0
    for k in range(len(spans)):
        for at in range(spans[k, 0], spans[k, 1]):
            joined[size], size = data[at], size + 1
        size += gap
    return joined
