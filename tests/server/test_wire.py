"""A message parsed or written in slices is what protobuf makes of it whole."""

import random

import grpc
import pytest
from google.protobuf.message import DecodeError

from tests.wire import job, machines, refused
from trimtab.v1.schedule_pb2 import CreateScheduleRequest, StreamDeltasRequest
from trimtab_server import _wire

JOBS = [job("j" * k, k, times={"A": k}) for k in range(1, 140, 9)]
PLACES = {each["id"]: "A" for each in JOBS}
MESSAGES = [
    CreateScheduleRequest(
        schedule_id="s" * 200,
        instance={"jobs": JOBS, "machines": machines("A", "B")},
        assignment=PLACES,
        options={"epsilon": 0.5, "time_limit": {"seconds": 300}},
    ),
    StreamDeltasRequest(
        delta={"upsert_jobs": JOBS, "placements": PLACES, "expected_revision": 999}
    ),
]


def outcome(kind, merge):
    try:
        merge(message := kind())
    except DecodeError:
        return None
    return message.SerializeToString(deterministic=True)


@pytest.mark.parametrize("size", [0, 50, 1000])
@pytest.mark.parametrize("message", MESSAGES, ids=["creation", "delta"])
def test_slices_change_nothing_even_in_damaged_bytes(message, size, monkeypatch):
    monkeypatch.setattr(_wire, "_SLICE", size)
    rng, kind, found = random.Random(size), type(message), set()
    for k in range(500):
        data = bytearray(message.SerializeToString(deterministic=True) * (1 + k % 2))
        for _ in range(k % 3):
            data[rng.randrange(len(data))] = rng.randrange(256)
        data = bytes(data[: rng.randrange(len(data))] if k % 7 == 6 else data)
        whole = outcome(kind, lambda m, d=data: m.MergeFromString(d))
        assert (
            outcome(kind, lambda m, d=data: _wire.merge_in_slices(m, d, 0, len(d), 1000)) == whole
        )
        found.add(whole is None)
    assert found == {True, False}


@pytest.mark.parametrize("size", [0, 50, 10_000])
def test_an_assignment_is_taken_out_whole_and_the_last_entry_wins(size, monkeypatch):
    monkeypatch.setattr(_wire, "_SLICE", size)
    later = CreateScheduleRequest(assignment={"j": "B", "new": ""})
    data = MESSAGES[0].SerializeToString() + later.SerializeToString()
    rest, taken, whole = CreateScheduleRequest(), {}, CreateScheduleRequest.FromString(data)
    _wire.merge_in_slices(rest, data, 0, len(data), 1000, taken)
    assert taken == PLACES | {"j": "B", "new": ""}
    whole.ClearField("assignment")
    assert rest == whole


@pytest.mark.parametrize("size", [1, 5, len(PLACES), 100])
def test_an_assignment_is_written_whole(size, monkeypatch):
    monkeypatch.setattr(_wire, "CHUNK", size)
    data = bytes(_wire.assignment_field(CreateScheduleRequest, PLACES.items()))
    assert CreateScheduleRequest.FromString(data) == CreateScheduleRequest(assignment=PLACES)


def test_parsing_ends_soon_after_the_limit_on_jobs(monkeypatch):
    monkeypatch.setattr(_wire, "_SLICE", 0)
    creation, change = parsed = [type(message)() for message in MESSAGES]
    for whole, part in zip(MESSAGES, parsed, strict=True):
        _wire.merge_in_slices(part, whole.SerializeToString(), 0, whole.ByteSize(), 3)
    assert len(creation.instance.jobs) == len(change.delta.upsert_jobs) == 4


@pytest.mark.parametrize("length", [1, 125, 126, 16_400])
def test_a_message_as_a_field_of_another(length):
    request = StreamDeltasRequest(delta={"schedule_id": "s" * length})
    data = request.delta.SerializeToString()
    assert _wire.as_field(1, data[:1], data[1:]) == request.SerializeToString()


@pytest.mark.parametrize("data", [b"\x0a\x7f", b"\xff" * (2 << 20)], ids=["small", "large"])
def test_bytes_that_are_no_request_are_invalid(server, data):
    with grpc.insecure_channel(server.address) as channel:
        with refused("INVALID_ARGUMENT", "not a valid SolveRequest"):
            channel.unary_unary("/trimtab.v1.SolverService/Solve")(data)
        with refused("INVALID_ARGUMENT", "not a valid StreamDeltasRequest"):
            next(channel.stream_stream("/trimtab.v1.ScheduleService/StreamDeltas")(iter([data])))


def test_an_empty_message_is_a_rejected_delta(wire):
    replies = wire.schedules.StreamDeltas(iter([StreamDeltasRequest()] * 2))
    assert [reply.rejection.message for reply in replies] == ["schedule_id is empty"] * 2
