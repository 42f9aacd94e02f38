"""Moves under way, on the wire and in Redis."""

import time

import grpc
import pytest

import trimtab
from tests.processes import Server, wait_until
from tests.wire import refused
from trimtab.v1.motion_pb2 import ClaimScheduleRequest
from trimtab.v1.motion_pb2_grpc import MotionServiceStub

JOBS = {f"j{k}": 1 for k in range(3)}


def draining(client, name):
    """One move is under way, and two are to come."""
    hosts = {"A": {"draining": True}, "B": {}, "C": {}}
    schedule = client.create_schedule(
        name, JOBS, hosts, dict.fromkeys(JOBS, "A"), confirm_moves=True, moves_per_machine=1
    )
    (move,) = schedule.created.moves
    assert schedule.created.moves_to_come == 2
    return schedule, move


def test_a_schedule_says_what_is_under_way(client, name):
    schedule, move = draining(client, name)
    found = schedule.get()
    assert list(found.under_way) == [move] and not found.certificate.certified
    assert found.assignment == dict.fromkeys(JOBS, "A") | {move.job_id: move.to_machine}
    said = found.certificate.explanation
    assert said.startswith("2 rules are still broken") and "1 move is under way" in said
    motion = schedule.motion()
    assert [each.move for each in motion.under_way] == [move] and motion.moves_to_come == 2


def test_what_says_nothing_new_ends_no_move(client, name):
    schedule, move = draining(client, name)
    assert not schedule.place(dict.fromkeys(JOBS, "A")).moves
    assert schedule.preview(trimtab.Batch().confirm(move)).update.moves
    for wrong in ({move.job_id: "A"}, {"nobody": "B"}):
        (warning,) = schedule.apply({"failed_moves": wrong}).warnings
        assert f"job {next(iter(wrong))!r} has no move under way" in warning
    assert list(schedule.get().under_way) == [move]


def test_a_retry_of_a_confirmation_gets_the_first_reply(client, name):
    schedule, move = draining(client, name)
    first = schedule.apply(trimtab.Batch().confirm(move), request_id="once")
    assert schedule.apply(trimtab.Batch().confirm(move), request_id="once") == first


def test_bad_input_names_the_job_and_changes_nothing(client, name):
    schedule, move = draining(client, name)
    before, arrived = schedule.get(), trimtab.Batch().confirm(move)
    for error, change, words in (
        (trimtab.InvalidArgument, trimtab.Batch().confirm(move).fail(move), move.job_id),
        (trimtab.InvalidArgument, trimtab.Batch().confirm(move).place({"ghost": "B"}), "ghost"),
        (trimtab.InvalidArgument, trimtab.Batch().place({move.job_id: "Z"}), move.job_id),
        (trimtab.InvalidArgument, {"failed_moves": {"": "B"}}, "failed_moves"),
        (trimtab.FailedPrecondition, trimtab.Batch().set_options(), move.job_id),
        (trimtab.FailedPrecondition, {"override_options": {"confirm_moves": False}}, "under way"),
        (trimtab.InvalidArgument, {"override_options": {"algorithm": "ALGORITHM_A_ID"}}, "A_ID"),
    ):
        with pytest.raises(error, match=words):
            schedule.apply(change)
    assert schedule.get() == before
    assert len(schedule.apply(arrived.set_options()).moves) == 2
    assert not schedule.get().under_way


def test_only_a_schedule_confirms_moves(client, name):
    with pytest.raises(trimtab.InvalidArgument, match="confirm_moves is for a schedule"):
        client.solve(JOBS, 2, confirm_moves=True)
    schedule = client.create_schedule(name, JOBS, 2)
    with pytest.raises(trimtab.InvalidArgument, match="set_options"):
        schedule.apply(confirm_moves=True)
    assert "no move under way" in schedule.apply({"failed_moves": {"j0": "m1"}}).warnings[0]


def test_a_preview_can_show_the_whole_plan_and_a_commit_starts_it(client, name):
    schedule = client.create_schedule(
        name, JOBS, ["A"], dict.fromkeys(JOBS, "A"), confirm_moves=True, moves_per_machine=1
    )
    preview = schedule.preview(trimtab.Batch().drain("A").add_machines(["B"]), confirm_moves=False)
    assert sorted(move.wave for move in preview.update.moves) == [0, 1, 2]
    update = schedule.commit(preview)
    assert list(schedule.get().under_way) == list(update.moves) and update.moves_to_come == 2


def test_a_lost_machine_fails_the_move_to_it_and_a_mirror_knows(client, name):
    schedule, move = draining(client, name)
    watch = schedule.watch()
    next(watch)
    (again,) = schedule.remove_machines(move.to_machine).moves
    assert again.from_machine == "A" and not again.forced
    stored = next(watch).revision.delta
    assert stored.placements == {move.job_id: "A"}
    assert stored.failed_moves == {move.job_id: move.to_machine}
    assert watch.mirror.under_way == {again.job_id: again}
    assert watch.mirror.assignment == schedule.get().assignment
    watch.close()


def test_a_claim_is_one_runners_until_it_ends(client, server, name):
    draining(client, name)
    with grpc.insecure_channel(server.address) as channel:

        def claim(runner, seconds, renewal=False):
            request = ClaimScheduleRequest(schedule_id=name, runner=runner, renewal=renewal)
            request.lease.seconds = seconds
            return MotionServiceStub(channel).ClaimSchedule(request).runner

        assert [claim("a", 60), claim("b", 60), claim("b", 0), claim("a", 0, True)] == ["a"] * 4
        assert [claim("b", 60), claim("b", 0, True), claim("a", 60, True)] == ["b"] * 3
        with refused("INVALID_ARGUMENT", "lease"):
            claim("a", -1)


@pytest.mark.slow
def test_any_replica_goes_on_after_a_kill_and_the_metrics_do_too(redis, tmp_path):
    flags = "--redis-url", redis.url, "--metrics-listen", "127.0.0.1:0"
    with Server(tmp_path, *flags) as server, trimtab.Client(server.address) as client:
        client.create_schedule("plain", JOBS, 2).add({"x": 1})
        schedule, move = draining(client, "s")
        started = time.time()
        formats = [redis.client.hget(f"trimtab:{{{s}}}:meta", "format") for s in ("plain", "s")]
        assert formats == [b"1", b"4"] and not redis.client.exists("trimtab:{plain}:ledger")
        server.kill()
        server.start()
        wait_until(lambda: server.metric("trimtab_moves_under_way") == 1)
        assert time.time() - started <= server.metric("trimtab_oldest_move_seconds")
        (move,) = schedule.fail(move).moves
        assert server.metric("trimtab_failed_moves_total") == 1
        moved = set()
        while move:
            moved.add(move.job_id)
            move = next(iter(schedule.confirm(move).moves), None)
        assert moved == JOBS.keys() and schedule.is_empty("A")
        assert server.metric("trimtab_oldest_move_seconds") == 0
        schedule.delete()
        assert not redis.client.keys("trimtab:{s}:*")
