"""The Python client against a real server."""

import asyncio
import subprocess
import sys
import warnings
from concurrent.futures import ThreadPoolExecutor

import pytest

import trimtab
from tests.processes import Server, free_port, wait_until
from trimtab import Batch
from trimtab.v1.model_pb2 import Instance, Job, Machine

SIZES = {"a": 3, "b": 3, "c": 2, "d": 2}


def test_importing_the_client_loads_no_mathematics():
    code = (
        "import sys, trimtab._cli; print({'numpy', 'scipy', 'numba', 'jinja2'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "set()\n"


@pytest.mark.parametrize(
    "arguments",
    [
        (SIZES, 2),
        ({name: {"size": size} for name, size in SIZES.items()}, {"m1": 1, "m2": {"speed": 1}}),
        ([{"id": name, "size": size} for name, size in SIZES.items()], ["m1", "m2"]),
        ([Job(id=n, size=s) for n, s in SIZES.items()], [Machine(id="m1"), {"id": "m2"}]),
        (
            Instance(
                jobs=[Job(id=name, size=size) for name, size in SIZES.items()],
                machines=[Machine(id="m1"), Machine(id="m2")],
            ),
        ),
    ],
)
def test_dicts_lists_and_messages_say_the_same(client, arguments):
    assert dict(client.solve(*arguments).loads) == {"m1": 5, "m2": 5}


def test_reoptimize_and_analyze(client):
    reply = client.reoptimize(SIZES, 2, dict.fromkeys(SIZES, "m1"), algorithm="a_id")
    assert (len(reply.moves), reply.certificate.makespan) == (2, 5)
    assert "a_id" in reply.certificate.steps
    assert client.analyze(SIZES, 2).makespan_lower_bound == 5


@pytest.mark.parametrize(
    ("arguments", "fields", "kind", "word"),
    [
        (({"a": -1}, 2), {}, trimtab.InvalidArgument, "size"),
        (({"a": "big"}, 2), {}, trimtab.InvalidArgument, "'a'"),
        (([1, 2], 2), {}, trimtab.InvalidArgument, "not a job"),
        ((SIZES, 2), {"algorithm": "magic"}, trimtab.InvalidArgument, "a_id"),
        ((SIZES, 2), {"time_limit": 601}, trimtab.ResourceExhausted, "--max-solve-seconds"),
        ((SIZES, {"A": 1, "B": 2}), {"algorithm": "a_id"}, trimtab.FailedPrecondition, "speed 2"),
    ],
)
def test_errors_are_typed_and_name_the_cause(client, arguments, fields, kind, word):
    with pytest.raises(kind, match=word):
        client.solve(*arguments, **fields)


def test_a_handle_changes_only_what_it_is_told_to(client, name):
    jobs = {"a": {"size": 4, "migration_cost": 7, "eligible_machines": ["m1", "m2"]}, "b": 4}
    schedule = client.create_schedule(name, jobs, {"m1": 1, "m2": 2})
    schedule.add({"c": 1})
    schedule.resize({"a": 9})
    schedule.pin("a")
    schedule.cordon("m2")
    assert schedule.remove("b").revision == 6
    stored = schedule.get().instance
    kept = Job(id="a", size=9, migration_cost=7, eligible_machines=["m1", "m2"], pinned=True)
    assert list(stored.jobs) == [kept, Job(id="c", size=1)]
    assert stored.machines[1] == Machine(id="m2", speed=2, cordoned=True)
    with pytest.raises(trimtab.InvalidArgument, match="nobody"):
        schedule.resize({"nobody": 1})
    with pytest.raises(trimtab.AlreadyExists):
        client.create_schedule(name)
    assert client.create_schedule(name, exist_ok=True).apply().revision == 7
    assert name in [each.id for each in client.list_schedules()]
    schedule.delete()
    with pytest.raises(trimtab.NotFound):
        schedule.apply()


def test_a_batch_is_one_delta_and_its_later_changes_win(client, name):
    schedule = client.create_schedule(name, SIZES, 2)
    batch = Batch().add({"e": 1, "f": 1}).resize({"e": 6, "a": 1}).remove("f", "b").add({"b": 8})
    assert schedule.apply(batch.add_machines(["m3"])).revision == 2
    sizes = {job.id: job.size for job in schedule.get().instance.jobs}
    assert sizes == {"a": 1, "b": 8, "c": 2, "d": 2, "e": 6}


def test_a_preview_stores_nothing_and_its_commit_stores_exactly_it(client, name):
    schedule = client.create_schedule(name, {f"j{k}": 1 + k % 7 for k in range(40)}, 3)
    before, preview = schedule.get(), schedule.preview(Batch().add_machines(["m4"]).remove("j1"))
    rival = schedule.preview(Batch().remove_machines("m1"))
    assert preview.update.moves and schedule.get() == before
    assert schedule.commit(preview).revision == schedule.commit(preview).revision == 2
    planned = dict(before.assignment) | {m.job_id: m.to_machine for m in preview.update.moves}
    del planned["j1"]
    assert dict(schedule.get().assignment) == planned
    with pytest.raises(trimtab.Conflict):
        schedule.commit(rival)


def test_asyncio_tasks_share_one_stream_and_a_watch_mirrors_them(server, name):
    async def main():
        async with trimtab.AsyncClient(server.address) as client:
            schedule = await client.create_schedule(name, SIZES, 3)
            watch = schedule.watch()
            await anext(watch)
            updates = await asyncio.gather(*(schedule.add({f"j{k}": k}) for k in range(30)))
            assert [update.revision for update in updates] == list(range(2, 32))
            assert [(await anext(watch)).revision.update for _ in updates] == updates
            assert watch.mirror.assignment == dict((await schedule.get()).assignment)
            await schedule.delete()
            with pytest.raises(trimtab.NotFound):
                await anext(watch)

    asyncio.run(main())


def test_a_dead_address_is_passed_over_and_all_dead_is_unavailable(server):
    dead = f"127.0.0.1:{free_port()}"
    with trimtab.Client([dead, server.address]) as client:
        assert client.solve(SIZES, 2).certificate.makespan == 5
    with (
        trimtab.Client(dead, retry_for=0.1) as client,
        pytest.raises(trimtab.Unavailable, match=dead),
    ):
        client.schedule("any").apply()


@pytest.mark.slow
def test_the_caller_sees_each_update_once_while_the_server_is_killed_and_restarted(tmp_path):
    with (
        Server(tmp_path) as server,
        ThreadPoolExecutor(2) as pool,
        trimtab.Client(server.address, retry_for=120) as client,
    ):
        schedule, updates, done = client.create_schedule("s", machines=4), [], []
        watch = schedule.watch()
        next(watch)

        def write():
            while not done:
                updates.append(schedule.add({f"j{len(updates)}": 1 + len(updates) % 9}))

        writer, watcher = pool.submit(write), pool.submit(list, watch)
        try:
            for end in (server.kill, server.stop, server.kill, None):
                goal = len(updates) + 30
                wait_until(lambda goal=goal: len(updates) > goal or writer.done())
                if end:
                    end()
                    server.start()
        finally:
            done.append(True)
        writer.result()
        wait_until(lambda: watch.mirror.revision == updates[-1].revision)
        watch.close()
        assert [update.revision for update in updates] == list(range(2, len(updates) + 2))
        assert [event.revision.update for event in watcher.result()] == updates
        assert watch.mirror.assignment == dict(schedule.get().assignment)
        assert len(watch.mirror.jobs) == len(updates)


def test_ids_may_be_given_as_a_list(client):
    schedule = client.create_schedule("lists-of-ids", {"a": 1, "b": 1, "c": 1}, ["x", "y", "z"])
    schedule.apply(trimtab.Batch().remove(["a", "b"]).remove_machines(["x"], "y"))
    assert dict(schedule.get().assignment) == {"c": "z"}
    schedule.delete()


def test_a_schedule_that_exists_is_known_by_what_is_stored(client, name):
    client.create_schedule(
        name, machines={"a": {"capacity": {"cpu": 8}}}, balance="cpu", epsilon=0.1
    )
    with warnings.catch_warnings(action="error"):
        client.create_schedule(name, exist_ok=True, epsilon=0.1, level=False)
        assert client.create_schedule(name, exist_ok=True).add({"j": {"demand": {"cpu": 1}}}).moves
    with pytest.warns(UserWarning, match="keeps its own epsilon"):
        schedule = client.create_schedule(name, exist_ok=True, balance="cpu", epsilon=0.2)
    # The request had no machine that limits the CPU, but the schedule has.
    assert "no capacity for 'cpu'" in schedule.add_machines(["b"]).warnings[0]


@pytest.mark.parametrize(
    ("fields", "words"),
    [
        ({"selector": {"gpu": ["t4", "a10"]}}, r"Job 'j': selector\['gpu'\] must be one string"),
        ({"demand": {"cpu": "2"}}, r"demand\['cpu'\] must be a number"),
        ({"eligible_machines": [1]}, r"eligible_machines cannot be \[1\]"),
        ({"per_machine": "even"}, "per_machine needs a group"),
    ],
)
def test_a_value_of_the_wrong_kind_is_named_with_its_field(client, fields, words):
    with pytest.raises(trimtab.InvalidArgument, match=words):
        client.solve({"j": {"size": 1, **fields}}, 1)


def test_a_percentage_in_place_of_a_share_gets_a_hint(client):
    jobs, balance = {"j": {"demand": {"cpu": 1}}}, {"cpu": {"ignore_below": 40}}
    (warning,) = client.solve(jobs, {"a": {"capacity": {"cpu": 8}}}, balance=balance).warnings
    assert "For 40%, give 0.4" in warning
    assert not client.solve(jobs, ["a"], balance=balance).warnings


def test_importing_the_library_loads_no_other_room():
    code = "import sys, trimtab; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    rooms = ("_adapters", "_amounts", "_cli", "_cli_shared", "_files", "_pages", "_words")
    assert "trimtab" in loaded and not {f"trimtab.{room}" for room in rooms} & set(loaded)


@pytest.mark.parametrize(
    "match", [[{"label": "gpu", "values": "t4"}], {"label": "gpu", "values": "t4"}]
)
def test_one_value_of_a_match_is_not_taken_for_its_letters(client, match):
    hosts = {name: {"labels": {"gpu": name}} for name in ("t", "t4")}
    assert client.solve({"j": {"size": 1, "match": match}}, hosts).assignment == {"j": "t4"}


def test_options_may_be_a_dict(client):
    assert client.solve({"a": 1}, 2, options={"level": True, "time_limit": 5}).certificate.level
    for given, words in ({"options": 3}, "must be an Options"), ({"ignore_below": 40}, "balance="):
        with pytest.raises(trimtab.InvalidArgument, match=words):
            client.solve({"a": 1}, 2, **given)


def test_an_option_that_is_not_stored_is_compared_by_its_default(client, name):
    client.create_schedule(name)
    with warnings.catch_warnings(action="error"):
        client.create_schedule(name, exist_ok=True, epsilon=0.05)
    with pytest.warns(UserWarning, match="keeps its own epsilon and migration_budget"):
        client.create_schedule(name, exist_ok=True, epsilon=0, migration_budget=0)
