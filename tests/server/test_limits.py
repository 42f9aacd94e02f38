import contextlib
import json
import time

import pytest

from tests.processes import Server, wait_until
from tests.wire import Wire, hopeless, job, machines, refused
from trimtab.v1.schedule_pb2 import StreamDeltasRequest
from trimtab.v1.solver_pb2 import SolveRequest

LIMITS = {
    "jobs": 200,
    "machines": 40,
    "pairs": 50,
    "message-bytes": 100_000,
    "id-bytes": 40,
    "solves": 1,
    "streams": 2,
    "watchers": 1,
}

# Each needs a server of its own.
pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def tight(tmp_path_factory):
    env = {f"TRIMTAB_MAX_{limit.upper().replace('-', '_')}": str(n) for limit, n in LIMITS.items()}
    flags = ("--cache-bytes", 60_000, "--metrics-listen", "127.0.0.1:0", "--log-json")
    with Server(tmp_path_factory.mktemp("tight"), *flags, env=env) as server:
        yield server


@pytest.fixture
def wire(tight):
    with Wire(tight.address) as connected:
        yield connected
    wait_until(
        lambda: (
            not any(tight.metric(f"trimtab_{what}") for what in ("streams", "watchers", "solves"))
        )
    )


def halves(limit):
    """Two parts, each within the limit and together past it."""
    for half in "ab":
        names = [f"{half}{k}" for k in range(LIMITS[limit] // 2 + 1)]
        yield {
            "jobs": {"jobs": [job(name) for name in names]},
            "machines": {"machines": machines(*names)},
            "pairs": {"jobs": [job(half, eligible_machines=names)]},
        }[limit]


@pytest.mark.parametrize("limit", ["jobs", "machines", "pairs"])
def test_a_size_limit_holds_for_a_request_and_for_a_schedule_that_grows(wire, name, limit):
    first, second = halves(limit)
    ((part, items),) = second.items()
    with refused("RESOURCE_EXHAUSTED", f"--max-{limit}"):
        wire.solver.Solve(SolveRequest(instance={part: first[part] + items}))
    wire.create(name, instance=first)
    with refused("RESOURCE_EXHAUSTED", f"--max-{limit}"):
        wire.apply(name, **{f"upsert_{part}": items})
    swap = {f"upsert_{part}": items, f"remove_{part}": [item["id"] for item in first[part]]}
    assert wire.apply(name, **swap).revision == 2


def test_long_ids_and_large_messages(wire, name):
    with refused("RESOURCE_EXHAUSTED", "--max-id-bytes"):
        wire.create(name, [job("é" * 21)])
    with refused("RESOURCE_EXHAUSTED", "100,000", "--max-message-bytes"):
        wire.create(name, [job("x" * 200_000)])


def test_streams_watchers_and_solves_are_counted(tight, wire, name):
    wire.create(name)
    opened = [wire.stream(), wire.stream(), wire.watch(name)]
    wait_until(
        lambda: (tight.metric("trimtab_streams"), tight.metric("trimtab_watchers")) == (2, 1)
    )
    with refused("RESOURCE_EXHAUSTED", "--max-streams"):
        next(wire.stream()[1])
    with refused("RESOURCE_EXHAUSTED", "--max-watchers"):
        next(wire.watch(name))
    opened.append(
        wire.solver.Solve.future(SolveRequest(instance=hopeless(), options={"epsilon": 0}))
    )
    wait_until(lambda: tight.metric("trimtab_solves"))
    with refused("RESOURCE_EXHAUSTED", "--max-solves"):
        wire.solver.Solve(SolveRequest())


def test_a_client_that_never_reads_is_held_back(tight, wire, name):
    wire.create(name)
    sent, most = [0], 100_000

    def flood():
        # Each draws a reply of about 2 KB, in warnings.
        absent = [f"{k:040}" for k in range(20)]
        while sent[0] < most:
            sent[0] += 1
            yield StreamDeltasRequest(delta={"schedule_id": name, "remove_jobs": absent})

    def stalled():
        before = sent[0]
        time.sleep(1)
        return sent[0] == before

    with contextlib.ExitStack() as stack:
        stack.callback(wire.schedules.StreamDeltas(flood(), timeout=100).cancel)
        stack.callback(wire.watch(name).cancel)
        wait_until(stalled)
        assert sent[0] < most and tight.metric("trimtab_queued_deltas") <= 256
        assert wire.apply(name).revision > 256
    wait_until(lambda: not tight.metric("trimtab_streams") + tight.metric("trimtab_watchers"))
    assert "Traceback" not in tight.log.read_text()


def test_idle_schedules_leave_memory_and_come_back(tight, wire, name):
    for k in range(12):
        wire.create(f"{name}{k}", [job("x", k)])
    assert (
        tight.metric("trimtab_idle_bytes") <= 60_000
        and tight.metric("trimtab_cached_schedules") < 12
    )
    assert [wire.apply(f"{name}{k}").certificate.makespan for k in range(12)] == list(range(12))


def test_metrics_count_what_was_answered_and_the_log_is_json(tight, wire, name):
    series = (
        "trimtab_moves_total",
        'trimtab_answers_total{certified="true"}',
        "trimtab_gap_ratio_count",
        'trimtab_request_seconds_count{code="OK",method="ApplyDelta"}',
    )
    wire.create(name)
    before = [tight.metric(each) for each in series]
    wire.apply(name, upsert_jobs=[job("x"), job("y")])
    assert [tight.metric(each) - was for each, was in zip(series, before, strict=True)] == [
        2,
        1,
        1,
        1,
    ]
    assert all(json.loads(line)["level"] == "info" for line in tight.log.read_text().splitlines())
