"""Large messages in slices, since protobuf holds the interpreter's lock for a whole one."""

from collections.abc import Iterable
from itertools import islice
from typing import Any

from google.protobuf.descriptor_pb2 import FieldDescriptorProto, FileDescriptorProto
from google.protobuf.message import DecodeError, Message
from google.protobuf.message_factory import GetMessages

from trimtab.v1.schedule_pb2 import Delta

from .._errors import Invalid
from .._settings import Settings
from .._workers.solver import in_thread
from .bulk import Bulk, take_bulk
from .memory import Budget, Lease
from .slots import CHUNK
from .validate import check_length, check_lengths, check_pairs

_WORTH_SCANNING, _SLICE, _LARGE = 1 << 14, 1 << 17, 1 << 20
# Handling a request takes about this many times its bytes.
_SWELLING = 25
# Wire types.
_VARINT, _SIZED, _FIXED_WIDTHS = 0, 2, {1: 8, 5: 4}
_NESTING = {3: 1, 4: -1}


def _ids_only() -> type[Message]:
    """A request for a delta, in which all but the delta's two ids is unknown, and so unchecked."""
    file = FileDescriptorProto(name="ids.proto", syntax="proto3")
    ids, request = (file.message_type.add(name=name) for name in ("Ids", "Request"))
    for name in _IDS:
        number = Delta.DESCRIPTOR.fields_by_name[name].number
        ids.field.add(name=name, number=number, type=FieldDescriptorProto.TYPE_BYTES)
    request.field.add(
        name="delta", number=1, type=FieldDescriptorProto.TYPE_MESSAGE, type_name="Ids"
    )
    return GetMessages([file])["Request"]


_IDS = ("schedule_id", "request_id")
_IdsOnly: Any = _ids_only()


async def ids_of_delta(data: bytes) -> Delta:
    """For a request that is refused, wherever in it they stand."""
    try:
        found = (await in_thread(_IdsOnly.FromString, data)).delta
    except DecodeError:
        raise Invalid("the request is not a valid StreamDeltasRequest") from None
    return Delta(**{name: getattr(found, name).decode(errors="replace") for name in _IDS})


async def parse(
    message: Message,
    data: bytes,
    settings: Settings,
    budget: Budget,
    bulk: Bulk | None = None,
) -> Lease | None:
    """Fill `message`. A large one is refused, partly read, as soon as a list passes its limit.

    It may first wait for memory, and the caller must release the lease that it gets.

    `bulk` is for a request that has an instance. It gets the assignment, since a protobuf map holds
    the lock for twice as long as a dict does each time that it grows, and any table of jobs.
    """
    if len(data) > settings.max_message_bytes:
        settings.enforce("max_message_bytes", len(data), "bytes in a message")
    lease = await budget.lease(_SWELLING * len(data), len(data)) if len(data) > _SLICE else None
    try:
        if bulk and len(data) > _WORTH_SCANNING:
            await in_thread(merge_but_for_bulk, message, data, settings, bulk)
        elif len(data) < _LARGE:
            message.MergeFromString(data)
            _take_assignment(message, bulk.assignment if bulk else None)
        else:
            await in_thread(merge_in_slices, message, data, 0, len(data), settings)
    except BaseException as error:
        if lease:
            lease.release()
        if isinstance(error, DecodeError):
            cause = "it is malformed, or a string in it is not UTF-8"
            raise Invalid(f"the request is not a valid {type(message).__name__}: {cause}") from None
        raise
    return lease


def merge_but_for_bulk(message: Any, data: bytes, settings: Settings, bulk: Bulk) -> None:
    if left := take_bulk(message.DESCRIPTOR, data, settings, bulk):
        data, instance = left
        merge_in_slices(message.instance, instance, 0, len(instance), settings)
    merge_in_slices(message, data, 0, len(data), settings, bulk.assignment)


def _take_assignment(message: Any, assignment: dict[str, str] | None) -> None:
    if assignment is not None and hasattr(message, "assignment"):
        assignment.update(message.assignment)
        message.assignment.clear()


def assignment_field(kind: type[Any], places: Iterable[tuple[str, str]]) -> bytearray:
    """A `kind` that has only its assignment, serialized."""
    data, rest = bytearray(), iter(places)
    while part := dict(islice(rest, CHUNK)):
        data += kind(assignment=part).SerializeToString()
    return data


def serialized(message: Message | bytes) -> bytes:
    return message if isinstance(message, bytes) else message.SerializeToString()


def as_field(number: int, *parts: bytes | bytearray) -> bytes:
    """The parts of a serialized message, as field `number` of another."""
    head = bytearray()
    for value in (number << 3 | _SIZED, sum(map(len, parts))):
        while value > 127:
            head.append(value & 127 | 128)
            value >>= 7
        head.append(value)
    return b"".join((head, *parts))


def _varint(data: bytes, at: int, end: int) -> tuple[int, int]:
    """The number, and where it ends."""
    value = 0
    for k in range(at, min(at + 10, end)):
        value |= (data[k] & 127) << 7 * (k - at)
        if data[k] < 128:
            return value, k + 1
    raise DecodeError


def merge_in_slices(
    message: Message,
    data: bytes,
    start: int,
    end: int,
    settings: Settings,
    assignment: dict[str, str] | None = None,
) -> None:
    """Merging runs of whole fields, one after another, gives what merging them at once would."""
    at, fields = start, message.DESCRIPTOR.fields_by_number
    jobs = getattr(message, "jobs", getattr(message, "upsert_jobs", ()))
    # `depth` counts the open groups. The contract has none, but an unknown field may be one.
    counted = pairs = depth = 0
    # A pair takes two bytes or more, so most messages cannot have too many.
    count_pairs = end - start > 2 * settings.max_pairs

    def merge(part: bytes) -> None:
        nonlocal counted, pairs
        message.MergeFromString(part)
        _take_assignment(message, assignment)
        check_lengths(message, settings)
        check_length("assignment", len(assignment or ()), settings)
        if count_pairs:
            pairs += sum(max(len(job.times), len(job.eligible_machines)) for job in jobs[counted:])
            counted = len(jobs)
            check_pairs(pairs, settings)

    while at < end - 1:
        if at - start > _SLICE and not depth:
            merge(data[start:at])
            start = at
        if data[at] & 135 == _SIZED and data[at + 1] < 128:  # One byte each for tag and size.
            at += 2 + data[at + 1]
            continue
        first, (tag, at) = at, _varint(data, at, end)
        if tag & 7 in _FIXED_WIDTHS:
            at += _FIXED_WIDTHS[tag & 7]
        elif tag & 7 == _VARINT:
            at = _varint(data, at, end)[1]
        elif tag & 7 == _SIZED:
            size, at = _varint(data, at, end)
            field, at = fields.get(tag >> 3), at + size
            if (
                size > _SLICE
                and not depth
                and at <= end
                and field
                and field.message_type
                and not field.message_type.GetOptions().map_entry
            ):
                merge(data[start:first])
                inner = getattr(message, field.name)
                inner = inner.add() if field.is_repeated else inner
                merge_in_slices(inner, data, at - size, at, settings)
                start = at
        elif tag & 7 in _NESTING:
            depth += _NESTING[tag & 7]
        else:
            raise DecodeError
    merge(data[start:end])
