"""A message parsed or written in slices is what protobuf makes of it whole."""

import random

import grpc
import pytest
from google.protobuf.message import DecodeError

from tests.wire import job, machines, refused
from trimtab.v1.schedule_pb2 import CreateScheduleRequest, StreamDeltasRequest
from trimtab.v1.solver_pb2 import ReoptimizeRequest
from trimtab_server._errors import OverLimit
from trimtab_server._requests import wire as _wire
from trimtab_server._requests.validate import _LISTS
from trimtab_server._settings import Settings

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
            outcome(kind, lambda m, d=data: _wire.merge_in_slices(m, d, 0, len(d), Settings()))
            == whole
        )
        found.add(whole is None)
    assert found == {True, False}


@pytest.mark.parametrize("size", [0, 50, 10_000])
def test_an_assignment_is_taken_out_whole_and_the_last_entry_wins(size, monkeypatch):
    monkeypatch.setattr(_wire, "_SLICE", size)
    later = CreateScheduleRequest(assignment={"j": "B", "new": ""})
    data = MESSAGES[0].SerializeToString() + later.SerializeToString()
    rest, taken, whole = CreateScheduleRequest(), {}, CreateScheduleRequest.FromString(data)
    _wire.merge_in_slices(rest, data, 0, len(data), Settings(), taken)
    assert taken == PLACES | {"j": "B", "new": ""}
    whole.ClearField("assignment")
    assert rest == whole


@pytest.mark.parametrize("size", [1, 5, len(PLACES), 100])
def test_an_assignment_is_written_whole(size, monkeypatch):
    monkeypatch.setattr(_wire, "CHUNK", size)
    data = bytes(_wire.assignment_field(CreateScheduleRequest, PLACES.items()))
    assert CreateScheduleRequest.FromString(data) == CreateScheduleRequest(assignment=PLACES)


NAMES = [str(k) for k in range(50)]
ITEMS, MAP = [{"id": name} for name in NAMES], dict.fromkeys(NAMES, "A")
TOO_LONG = [
    ("jobs", {"instance": {"jobs": ITEMS}}),
    ("machines", {"instance": {"machines": ITEMS}}),
    ("jobs", {"assignment": MAP}),
    ("pairs", {"instance": {"jobs": [{"eligible_machines": NAMES}]}}),
    ("pairs", {"instance": {"jobs": [{"times": dict.fromkeys(NAMES, 1)}]}}),
    ("pairs", {"instance": {"jobs": [{"eligible_machines": NAMES[:2]}] * 50}}),
    ("pairs", {"delta": {"upsert_jobs": [{"eligible_machines": NAMES[:2]}] * 50}}),
    ("jobs", {"delta": {"placements": MAP}}),
    ("jobs", {"delta": {"report": {"job_ids": NAMES}}}),
    ("resources", {"delta": {"report": {"demands": {name: {} for name in NAMES}}}}),
    ("resources", {"delta": {"set_options": {"balance": [{"resource": n} for n in NAMES]}}}),
    *(
        (what, {"delta": {f"{verb}_{what}": items}})
        for verb, items in (("upsert", ITEMS), ("edit", ITEMS), ("remove", NAMES))
        for what in ("jobs", "machines")
    ),
]


@pytest.mark.parametrize(("limit", "fields"), TOO_LONG)
def test_parsing_ends_as_soon_as_any_list_passes_its_limit(limit, fields, monkeypatch):
    monkeypatch.setattr(_wire, "_SLICE", 0)
    kind, taken = (StreamDeltasRequest, None) if "delta" in fields else (CreateScheduleRequest, {})
    data, settings = kind(**fields).SerializeToString(), Settings(**{f"max_{limit}": 3})
    with pytest.raises(OverLimit, match=f"^4 .*--max-{limit}"):
        _wire.merge_in_slices(kind(), data, 0, len(data), settings, taken)


def lists_in(kind):
    for field in kind.fields:
        if field.is_repeated:
            yield field.name
        if field.message_type:
            yield from lists_in(field.message_type)


def test_every_list_that_a_request_can_have_has_a_limit():
    for kind in (CreateScheduleRequest, StreamDeltasRequest, ReoptimizeRequest):
        assert set(lists_in(kind.DESCRIPTOR)) <= set(_LISTS)


def test_a_report_of_over_a_megabyte_is_taken(wire, name):
    ids = [f"{k:0100}" for k in range(12_000)]
    wire.create(name, [job(each, 1) for each in ids])
    update = wire.apply(name, report={"job_ids": ids, "sizes": {"values": [2] * len(ids)}})
    assert update.certificate.makespan == len(ids)


def test_a_large_message_past_a_limit_is_refused_and_leaves_a_stream_open(wire, name):
    many = [{}] * (1 << 20)
    with refused("RESOURCE_EXHAUSTED", "--max-machines"):
        wire.create(name, instance={"machines": many})
    wire.create(name)
    send, replies = wire.stream()
    send(name, request_id="large", upsert_machines=many)
    send(name, upsert_jobs=[job("new")])
    send(None)
    first, second = replies
    assert (first.schedule_id, first.request_id) == (name, "large")
    assert "--max-machines" in first.rejection.message
    assert second.update.revision == 2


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
