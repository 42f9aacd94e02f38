"""`Schedule.run`: the whole loop, against a real server."""

import asyncio
import threading
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

import trimtab
from tests.processes import Server, wait_until


class Hosts:
    """Where the jobs really are. It notes any move that an operator would not run."""

    def __init__(self, client, name, jobs=12, hosts="ABC", **options):
        self.where = {f"j{k}": hosts[k % len(hosts)] for k in range(jobs)}
        self.schedule = client.create_schedule(
            name,
            dict.fromkeys(self.where, 1),
            list(hosts),
            self.where,
            confirm_moves=True,
            **options,
        )
        self.moving, self.faults, self.calls = set(), [], Counter()

    def move(self, move, seconds=0.005):
        job = move.job_id
        self.calls[job] += 1
        if job in self.moving or self.where.get(job, "") != move.from_machine:
            self.faults.append(move)
        self.moving.add(job)
        time.sleep(seconds)
        self.where[job] = move.to_machine
        self.moving.remove(job)

    def check(self):
        found = self.schedule.get()
        assert not self.faults and not found.under_way and found.assignment == self.where


@pytest.fixture
def threads():
    with ThreadPoolExecutor() as pool:
        yield pool


def test_it_runs_until_a_drained_machine_is_empty(client, name):
    hosts = Hosts(client, name, moves_per_machine=1)
    assert not hosts.schedule.is_empty("A")
    hosts.schedule.drain("A")
    assert not hosts.schedule.wait_until_empty("A", timeout=0.05)
    outcome = hosts.schedule.run(hosts.move)
    assert len(outcome.done) == 4 and not (outcome.failed or outcome.skipped)
    assert hosts.schedule.is_empty("A") and hosts.schedule.get().certificate.certified
    hosts.check()


def test_a_machine_that_jobs_are_still_leaving_is_not_empty(client, name):
    schedule = Hosts(client, name).schedule
    moves = schedule.drain("A").moves
    assert not schedule.confirm(moves[1:]).moves and not schedule.is_empty("A")
    schedule.confirm(moves[0])
    assert schedule.wait_until_empty("A", timeout=0)
    with pytest.raises(trimtab.FailedPrecondition, match="drain it first"):
        schedule.wait_until_empty("B")
    with pytest.raises(trimtab.InvalidArgument, match="no machine 'Z'"):
        schedule.is_empty("Z")


def test_it_carries_on_while_other_clients_send_deltas(client, server, name, threads):
    hosts, stop = Hosts(client, name, 60, "ABCDEF", moves_per_machine=2), threading.Event()
    running = threads.submit(hosts.schedule.run, hosts.move, until=stop)

    def meddle(machine):
        with trimtab.Client(server.address) as other:
            schedule = other.schedule(name)
            schedule.drain(machine)
            for k in range(10):
                schedule.add({f"{machine}{k}": 1})
            return schedule.wait_until_empty(machine, 60)

    try:
        assert all(threads.map(meddle, "AB"))
        wait_until(lambda: len(hosts.where) == 80 and not hosts.schedule.motion().under_way)
    finally:
        stop.set()
    assert not running.result().failed and not {"A", "B"} & set(hosts.where.values())
    hosts.check()


def test_one_job_that_always_fails_holds_up_no_other(client, name):
    hosts = Hosts(client, name, moves_per_machine=1)

    def move(each):
        if each.job_id == "j0":
            raise OSError("bad disk")
        hosts.move(each)

    hosts.schedule.drain("A")
    outcome = hosts.schedule.run(move, tries=2)
    assert len(outcome.done) == 3 and [each.job_id for each in outcome.skipped] == ["j0"]
    assert "bad disk" in str(outcome.errors["j0"]) and not hosts.schedule.is_empty("A")
    assert not hosts.schedule.run(hosts.move).skipped and hosts.schedule.is_empty("A")
    hosts.check()


def test_a_move_that_hangs_fails_and_is_made_again(client, name):
    hosts, released, hung = Hosts(client, name, jobs=3), threading.Event(), []

    def move(each):
        if not hung:
            hung.append(each)
            released.wait()
        else:
            hosts.move(each)

    hosts.schedule.drain("A")
    outcome = hosts.schedule.run(move, timeout=0.5)
    released.set()
    assert outcome.failed == hung and outcome.done[0].to_machine != hung[0].to_machine
    hosts.check()


def test_what_was_under_way_at_the_start_goes_to_resume(client, name):
    hosts, resumed = Hosts(client, name, moves_per_machine=1), []
    (half_made,) = hosts.schedule.drain("A").moves
    hosts.move(half_made)
    hosts.schedule.run(hosts.move, resume=resumed.append)
    assert resumed == [half_made] and set(hosts.calls.values()) == {1}
    hosts.check()


def test_a_stop_lets_the_running_moves_end_and_starts_no_other(client, name):
    hosts, stop = Hosts(client, name, moves_per_machine=1), threading.Event()
    hosts.schedule.drain("A")
    outcome = hosts.schedule.run(lambda move: (stop.set(), hosts.move(move, 0.2)), until=stop)
    assert len(outcome.done) == 1
    hosts.check()
    assert len(hosts.schedule.run(hosts.move).done) == 3


def test_a_second_runner_is_refused_or_stands_by(client, name, threads):
    hosts, first_stop, second_stop = Hosts(client, name), threading.Event(), threading.Event()
    schedule, second_calls = hosts.schedule, []
    first = threads.submit(schedule.run, hosts.move, until=first_stop, lease=3)
    try:
        schedule.drain("A")
        assert schedule.wait_until_empty("A", 60)
        with pytest.raises(trimtab.Conflict, match="has a runner already"):
            schedule.run(hosts.move)
        second = threads.submit(
            schedule.run,
            lambda move: (second_calls.append(move), hosts.move(move)),
            until=second_stop,
            standby=True,
        )
        first_stop.set()
        assert len(first.result().done) == 4 and not second_calls
        schedule.drain("B")
        assert schedule.wait_until_empty("B", 60)
    finally:
        first_stop.set()
        second_stop.set()
    assert second.result().done and not hosts.faults


def test_a_job_that_is_removed_as_it_moves_spoils_no_other_confirmation(client, name):
    hosts, together = Hosts(client, name), threading.Barrier(4)

    def move(each):
        if hosts.calls.total() < 4 and together.wait(30) == 0:
            hosts.schedule.remove("j0")
        hosts.move(each, 0.2)

    hosts.schedule.drain("A")
    hosts.schedule.run(move)
    del hosts.where["j0"]
    hosts.check()


def test_a_job_that_is_removed_and_added_again_as_it_moves_gets_its_own_move(client, name):
    hosts, seen = Hosts(client, name, jobs=1), []

    def move(each):
        seen.append(each)
        if len(seen) == 1:
            hosts.schedule.apply(trimtab.Batch().remove("j0").cordon(each.to_machine))
            hosts.schedule.add({"j0": 1})
            time.sleep(0.5)

    hosts.schedule.drain("A")
    hosts.schedule.run(move)
    first, second = seen
    assert not second.from_machine and second.to_machine != first.to_machine
    assert hosts.schedule.get().assignment == {"j0": second.to_machine}


def test_a_job_that_reached_a_machine_as_that_was_removed_is_placed_afresh(client, name):
    hosts, seen = Hosts(client, name, jobs=1), []

    def move(each):
        seen.append(each)
        if len(seen) == 1:
            hosts.schedule.remove_machines(each.to_machine)

    hosts.schedule.drain("A")
    hosts.schedule.run(move)
    assert [each.from_machine for each in seen] == ["A", ""]


def test_a_move_that_has_not_begun_is_called_off_when_its_target_is_drained(client, name):
    hosts = Hosts(client, name)

    def move(each):
        if not hosts.calls:
            hosts.schedule.drain("A")
        elif hosts.calls.total() == 1:
            hosts.schedule.drain("B")
            time.sleep(0.5)
        else:
            assert each.to_machine == "C"
        hosts.move(each)

    hosts.schedule.add({"first": 0})
    assert not hosts.schedule.run(move, at_once=1).failed
    assert {hosts.where[f"j{k}"] for k in range(12)} == {"C"}
    hosts.check()


def test_a_stop_that_fails_is_tried_again(client, name):
    hosts, stops = Hosts(client, name, jobs=1), []

    def move(each):
        if each.to_machine:
            hosts.schedule.add({"j0": {"size": 1, "eligible_machines": ["Z"]}})
            time.sleep(0.3)
            return
        stops.append(each)
        if len(stops) == 1:
            raise OSError("busy")

    hosts.schedule.add({"other": 1})
    hosts.schedule.run(move)
    assert [(each.job_id, each.from_machine) for each in stops] == [("j0", "A")] * 2


def test_a_budget_paces_a_run_and_does_not_end_it(client, name):
    hosts = Hosts(client, name, migration_budget=1)
    hosts.schedule.drain("A")
    assert len(hosts.schedule.run(hosts.move).done) == 4


def test_asyncio_has_the_same_loop_and_cancels_what_times_out(server, client, name):
    hosts, cancelled = Hosts(client, name), []

    async def move(each):
        try:
            await asyncio.sleep(60 if each.job_id == "j0" and not cancelled else 0)
        except asyncio.CancelledError:
            cancelled.append(each.job_id)
            raise
        hosts.move(each, 0)

    async def main():
        async with trimtab.AsyncClient(server.address) as connected:
            schedule = connected.schedule(name)
            await schedule.drain("A")
            await schedule.run(move, timeout=0.5)
            return await schedule.is_empty("A")

    assert asyncio.run(main()) and cancelled == ["j0"]
    hosts.check()


def test_misuse_is_refused_before_any_move(client, name):
    hosts = Hosts(client, name)
    update = hosts.schedule.drain("A")

    async def awaited(move):
        pass

    for call, words in (
        (lambda: hosts.schedule.run(awaited), "AsyncClient"),
        (lambda: hosts.schedule.run(None), "function of a Move"),
        (lambda: hosts.schedule.run(print, timeout=0), "timeout"),
        (lambda: hosts.schedule.run(print, timeout="5"), "timeout"),
        (lambda: hosts.schedule.run(lambda move: (yield move)), "generator"),
        (lambda: hosts.schedule.confirm("j0"), "give a Move"),
        (lambda: hosts.schedule.run(print, until=True), "Event"),
        (lambda: hosts.schedule.carry_out(update, print), "call run"),
    ):
        with pytest.raises(trimtab.InvalidArgument, match=words):
            call()
    assert list(hosts.schedule.get().under_way) == list(update.moves)
    with pytest.raises(trimtab.FailedPrecondition, match="confirm_moves"):
        client.create_schedule(f"{name} plain", {"a": 1}, 2).run(print)


@pytest.mark.slow
def test_it_wakes_when_a_rest_ends(tmp_path, threads):
    program = (str(Path(__file__).parents[1] / "server/short_rests_server.py"),)
    with Server(tmp_path, program=program) as server, trimtab.Client(server.address) as client:
        hosts = Hosts(client, "s", 6, "AB")
        watch, rested = hosts.schedule.watch(after=1), []

        def note_the_rest():
            next(event for event in watch if event.revision.update.warnings)
            time.sleep(0.5)
            rested.append(True)

        def move(each):
            if not rested:
                raise ConnectionError("B is down")
            hosts.move(each)

        hosts.schedule.drain("A")
        threads.submit(note_the_rest)
        outcome = hosts.schedule.run(move)
        assert len(outcome.failed) >= len(outcome.done) == 3
        hosts.check()
