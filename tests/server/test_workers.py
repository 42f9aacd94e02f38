"""Long solves: each ends with an answer, whatever befalls its worker."""

import signal
from pathlib import Path

import pytest

from tests.processes import Server, alive, wait_until
from tests.wire import Wire, hopeless, job, refused
from trimtab.v1.model_pb2 import STOP_REASON_TIME_LIMIT
from trimtab.v1.solver_pb2 import SolveRequest

FOREVER = {"epsilon": 0, "time_limit": {"seconds": 600}}

# Each needs a server of its own.
pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def lone(tmp_path_factory):
    """With one worker, a solve that outstayed its welcome would block the next."""
    flags = ("--workers", 1, "--metrics-listen", "127.0.0.1:0")
    with Server(tmp_path_factory.mktemp("lone"), *flags) as server, Wire(server.address) as wire:
        yield server, wire


def solving(server, wire, options=FOREVER):
    call = wire.solver.Solve.future(SolveRequest(instance=hopeless(), options=options), timeout=100)
    wait_until(lambda: server.metric("trimtab_busy_workers") == 1)
    return call


def check_cut_short(reply):
    certificate = reply.certificate
    assert len(reply.assignment) == 150 and certificate.stop_reason == STOP_REASON_TIME_LIMIT
    assert certificate.makespan_lower_bound < certificate.makespan == max(reply.loads.values())


def check_a_worker_is_free(wire):
    options = {"algorithm": "ALGORITHM_LP_ROUNDING", "time_limit": {"seconds": 60}}
    reply = wire.solver.Solve(SolveRequest(instance=hopeless(), options=options))
    assert reply.certificate.stop_reason != STOP_REASON_TIME_LIMIT


def test_the_calls_deadline_brings_the_best_answer_so_far(lone):
    check_cut_short(
        lone[1].solver.Solve(SolveRequest(instance=hopeless(), options=FOREVER), timeout=3)
    )


def test_cancelling_frees_the_worker(lone):
    solving(*lone).cancel()
    check_a_worker_is_free(lone[1])


def test_a_crash_costs_only_that_solve(lone):
    call = solving(*lone)
    lone[0].workers()[0].kill()
    check_cut_short(call.result())
    assert "worker failed" in call.result().warnings[0]
    check_a_worker_is_free(lone[1])


def test_a_worker_that_ignores_the_time_limit_is_killed(lone):
    call = solving(*lone, FOREVER | {"time_limit": {"seconds": 3}})
    (worker,) = lone[0].workers()
    worker.suspend()
    check_cut_short(call.result())
    wait_until(lambda: not alive(worker))
    check_a_worker_is_free(lone[1])


def test_a_worker_past_its_memory_cap_is_killed(tmp_path):
    with (
        Server(tmp_path, "--no-store", "--worker-memory", 1) as server,
        Wire(server.address) as wire,
    ):
        reply = wire.solver.Solve(SolveRequest(instance=hopeless(), options=FOREVER), timeout=100)
        check_cut_short(reply)
        assert "--worker-memory" in reply.warnings[0]


def test_sigterm_answers_what_is_in_hand_and_leaves_no_process(tmp_path):
    with Server(tmp_path, "--metrics-listen", "127.0.0.1:0") as server:
        with Wire(server.address) as wire:
            wire.create("s", instance=hopeless())
            events, (send, replies) = wire.watch("s"), wire.stream()
            next(events)
            send("s", override_options=FOREVER)
            send("s", upsert_jobs=[job("queued", 1)])
            wait_until(
                lambda: (
                    server.metric("trimtab_busy_workers")
                    and server.metric("trimtab_queued_deltas") == 2
                )
            )
            children = server.children()
            server.process.send_signal(signal.SIGTERM)
            assert [next(replies).update.revision for _ in range(2)] == [2, 3]
            for call in (replies, events):
                with refused("UNAVAILABLE", "stopping"):
                    list(call)
            assert server.process.wait(60) == 0 and not any(map(alive, children))
            assert "Traceback" not in server.log.read_text()
        with Wire(server.start().address) as wire:
            assert "queued" in wire.get("s").assignment


def test_after_sigkill_no_busy_worker_lingers(tmp_path):
    with (
        Server(tmp_path, "--metrics-listen", "127.0.0.1:0") as server,
        Wire(server.address) as wire,
    ):
        call, children = solving(server, wire), server.children()
        server.kill()
        wait_until(lambda: not any(map(alive, children)))
        assert call.exception().code().name == "UNAVAILABLE"


def test_a_thread_that_never_returns_does_not_hold_up_the_exit(tmp_path):
    program = (str(Path(__file__).with_name("stuck_server.py")),)
    with Server(tmp_path, program=program) as server, Wire(server.address) as wire:
        call = wire.solver.Solve.future(SolveRequest())
        wait_until(lambda: "stuck" in server.log.read_text())
        children = server.children()
        assert server.stop() == 0 and call.exception()
        assert not any(map(alive, children))
