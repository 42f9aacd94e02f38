"""A server with low limits refuses what passes them, counts that, and goes on serving."""

import asyncio
from concurrent.futures import ThreadPoolExecutor

import grpc
import pytest

import trimtab
from tests.processes import Server, wait_until
from tests.wire import Wire, job, refused
from trimtab.v1.schedule_pb2 import Delta, StreamDeltasRequest, StreamDeltasResponse
from trimtab_server._errors import OverLimit
from trimtab_server._requests import memory as _memory
from trimtab_server._requests.wire import as_field

MIB = 1 << 20
UNKNOWN_GROUP = bytes([0xFB, 0x07, 0x08, 0x01, 0xFC, 0x07])

# Each needs a server of its own.
pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def strict(tmp_path_factory):
    flags = ("--max-message-bytes", 3 * MIB, "--max-jobs", 30_000, "--request-memory", 12 * MIB)
    with Server(
        tmp_path_factory.mktemp("strict"), *flags, "--metrics-listen", "127.0.0.1:0"
    ) as running:
        yield running


def streamed(server, *messages):
    with grpc.insecure_channel(server.address) as channel:
        call = channel.stream_stream(
            "/trimtab.v1.ScheduleService/StreamDeltas", None, StreamDeltasResponse.FromString
        )
        return list(call(iter(messages), timeout=60))


def with_ids_last(name, request_id, fields):
    return as_field(1, fields, Delta(schedule_id=name, request_id=request_id).SerializeToString())


def test_only_the_delta_at_fault_is_rejected_and_it_keeps_its_ids(strict, name):
    many = Delta(remove_jobs=[f"job-{k:036}" for k in range(40_000)]).SerializeToString()
    faults = {
        "large": (Delta(remove_jobs=["x" * 4 * MIB]).SerializeToString(), 8, "--max-message-bytes"),
        "text": (as_field(Delta.REMOVE_JOBS_FIELD_NUMBER, b"\xff"), 3, "UTF-8"),
        "many": (many, 8, "--max-jobs"),
        # Were the whole read, the bad text at its end would be met first.
        "group": (UNKNOWN_GROUP + many + as_field(6, b"\xff"), 8, "--max-jobs"),
    }
    with Wire(strict.address) as wire:
        wire.create(name)
    sound = StreamDeltasRequest(delta={"schedule_id": name}).SerializeToString()
    messages = [with_ids_last(name, key, fault[0]) for key, fault in faults.items()]
    first, *replies, last = streamed(strict, sound, *messages, sound)
    assert (first.update.revision, last.update.revision) == (2, 3)
    for reply, (key, (_, code, words)) in zip(replies, faults.items(), strict=True):
        assert (reply.schedule_id, reply.request_id, reply.rejection.code) == (name, key, code)
        assert words in reply.rejection.message


def test_a_huge_delta_fails_alone_in_the_client(strict, name):
    async def send():
        async with trimtab.AsyncClient(strict.address) as client:
            large, *others = [await client.create_schedule(f"{name}{k}", (), 1) for k in range(4)]
            changes = [large.remove("x" * 80 * MIB), *(other.add({"x": 1}) for other in others)]
            return await asyncio.gather(*changes, return_exceptions=True)

    error, *updates = asyncio.run(send())
    assert isinstance(error, trimtab.ResourceExhausted) and "--max-message-bytes" in str(error)
    assert [update.revision for update in updates] == [2, 2, 2]


def test_a_refusal_while_parsing_is_counted(strict, name):
    series = 'trimtab_request_seconds_count{code="RESOURCE_EXHAUSTED",method="CreateSchedule"}'
    before = strict.metric(series)
    with Wire(strict.address) as wire, refused("RESOURCE_EXHAUSTED", "--max-jobs"):
        wire.create(name, [job(f"job-{k:030}") for k in range(40_000)])
    assert strict.metric(series) == before + 1


def test_large_reads_take_turns_and_give_their_memory_back(strict, name):
    with Wire(strict.address) as wire, ThreadPoolExecutor(8) as pool:
        wire.create(name, [job(f"job-{k:030}") for k in range(25_000)])
        reads = [pool.submit(wire.get, name) for _ in range(4)]
        reads += [pool.submit(lambda: next(wire.watch(name)).snapshot) for _ in range(4)]
        wait_until(lambda: strict.metric("trimtab_queued_requests") > 1)
        assert {len(read.result().assignment) for read in reads} == {25_000}
        wait_until(lambda: strict.metric("trimtab_request_bytes") == 0)


def test_the_budget_refuses_what_would_wait_without_end(monkeypatch):
    async def crowd():
        budget = _memory.Budget(10 * MIB)
        alone = await budget.lease(50 * MIB)
        waiting = asyncio.create_task(budget.lease(30 * MIB, 30 * MIB))
        await asyncio.sleep(0)
        with pytest.raises(OverLimit, match=r"--request-memory.*already waiting"):
            await budget.lease(30 * MIB, 30 * MIB)
        alone.keep(20 * MIB)
        with pytest.raises(OverLimit, match="not being read"):
            await waiting
        alone.release()
        assert (await budget.lease(50 * MIB)).size == budget.held

    monkeypatch.setattr(_memory, "_PATIENCE", 0.05)
    asyncio.run(crowd())


def test_broken_rules_and_waiting_jobs_are_counted_and_rules_have_limits(strict, name):
    jobs = [job("stuck", selector={"disk": "tape"}), job("waits", demand={"gpu": 1})]
    with Wire(strict.address) as wire:
        wire.create(name, jobs, assignment={"stuck": "A"})
        assert strict.metric("trimtab_broken_rules") == strict.metric("trimtab_waiting_jobs") == 1
        for flag, fields in (
            ("--max-resources", {"demand": {str(k): 1 for k in range(33)}}),
            ("--max-spreads", {"spread": [{"group": str(k)} for k in range(9)]}),
            ("--max-labels", {"selector": {str(k): "" for k in range(257)}}),
        ):
            with refused("RESOURCE_EXHAUSTED", flag, "greedy"):
                wire.apply(name, upsert_jobs=[job("greedy", **fields)])
        wire.delete(name)
