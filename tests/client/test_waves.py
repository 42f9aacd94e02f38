"""Running a plan through the caller's own functions."""

import asyncio

import pytest

import trimtab
from trimtab.v1.model_pb2 import Move

PLAN = [
    Move(job_id="late", from_machine="A", to_machine="B", wave=2),
    Move(job_id="stops", from_machine="B", to_machine="A", wave=1, stop_in_wave=0),
    Move(job_id="first", from_machine="A", to_machine="B"),
]


def failing(name):
    def move(each):
        if each.job_id == name:
            raise OSError("the copy failed")

    return move


def test_waves_run_in_order_and_a_job_stops_as_its_wave_begins():
    done = []
    outcome = trimtab.run_waves(
        PLAN, lambda m: done.append(m.job_id), stop=lambda m: done.append("stop")
    )
    assert done == ["stop", "first", "stops", "late"]
    assert (len(outcome.done), outcome.placements) == (3, {})
    with pytest.raises(trimtab.InvalidArgument, match="'stops' must stop"):
        trimtab.run_waves(PLAN, done.append)
    assert len(done) == 4


def test_no_wave_follows_a_failure_and_the_outcome_says_where_jobs_are():
    outcome = trimtab.run_waves(PLAN, failing("first"), stop=lambda move: None)
    assert outcome.placements == {"first": "A", "stops": "", "late": "A"}
    assert [move.job_id for move in outcome.failed] == list(outcome.errors) == ["first"]


def test_a_schedule_is_told_of_what_failed_and_plans_again(server, client, name):
    homes = dict.fromkeys("abcd", "A")
    schedule = client.create_schedule(
        name, dict.fromkeys(homes, 1), ["A", "B"], homes, moves_per_machine=1
    )
    second = next(move.job_id for move in schedule.created.moves if move.wave == 1)
    outcome = schedule.carry_out(schedule.created, failing(second))
    assert (len(outcome.done), outcome.update.revision, len(outcome.update.moves)) == (1, 2, 1)

    async def again():
        async with trimtab.AsyncClient(server.address) as other:
            return await other.schedule(name).carry_out(outcome.update, lambda _: asyncio.sleep(0))

    assert asyncio.run(again()).update is None and dict(schedule.get().loads) == {"A": 2, "B": 2}


def test_a_plan_that_is_refused_for_a_stop_is_taken_back(server, client, name):
    hosts = {host: {"capacity": {"slots": 2}} for host in "ab"}
    jobs = {
        j: {"size": n, "demand": {"slots": 1}} for j, n in zip("wxyz", (9, 9, 1, 1), strict=True)
    }
    now, made = dict(zip("wxyz", "aabb", strict=True)), []
    schedule = client.create_schedule(name, jobs, hosts, now)
    with pytest.raises(trimtab.InvalidArgument, match="Nothing was moved, and the schedule knows"):
        schedule.carry_out(schedule.created, made.append)
    assert not made and schedule.get().assignment == now

    async def again():
        async with trimtab.AsyncClient(server.address) as other:
            handle = other.schedule(name)
            await handle.carry_out(await handle.apply(), asyncio.sleep)

    with pytest.raises(trimtab.InvalidArgument, match="must stop") as caught:
        asyncio.run(again())
    assert not caught.value.update.moves and schedule.get().assignment == now


def test_a_move_to_no_machine_comes_with_a_warning(client, name):
    jobs, made = {"j": {"size": 1, "eligible_machines": ["a"]}}, []
    schedule = client.create_schedule(name, jobs, ["a", "b"])
    update = schedule.remove_machines("a")
    assert "job 'j' cannot stay on 'a' and fits nowhere else" in update.warnings[0]
    with pytest.warns(UserWarning, match="empty to_machine"):
        schedule.carry_out(update, made.append)
    assert [(move.from_machine, move.to_machine) for move in made] == [("a", "")]
