"""Today's client and server beside the releases that wrote the earlier storage formats."""

import asyncio
import os
import subprocess
import sys
from collections import namedtuple

import pytest

import trimtab
from tests.processes import Server, released_code

Servers = namedtuple("Servers", "old new old_address new_address redis")
HOSTS = {"A": {"labels": {"zone": "x"}}, "B": {"labels": {"zone": "y"}}}
REPLICAS = {name: {"size": 1, "group": "g", "spread_by": "zone"} for name in "ab"}


def _code_of(commit):
    try:
        return released_code(commit)
    except subprocess.CalledProcessError:
        pytest.skip("the release is not in this checkout's history")


@pytest.fixture
def servers(request, redis, tmp_path):
    """A release's server and today's on one Redis, with a client of today's for each."""
    flags = "--redis-url", redis.url
    with (
        Server(tmp_path / "old", *flags, env=_code_of(request.param)) as old_server,
        Server(tmp_path / "new", *flags) as new_server,
        trimtab.Client(old_server.address) as old,
        trimtab.Client(new_server.address) as new,
    ):
        yield Servers(old, new, old_server.address, new_server.address, redis)


@pytest.mark.slow
@pytest.mark.parametrize("servers", ["cc9a255"], indirect=True)
def test_the_release_of_format_2_never_drops_keep_running(servers):
    old, new = servers.old, servers.new
    for name in ("set", "overridden", "plain"):
        old.create_schedule(name, REPLICAS, HOSTS, level=True)
    for call in (
        lambda: old.reoptimize(REPLICAS, HOSTS, {"a": "A"}, keep_running=True),
        lambda: old.create_schedule("kept", REPLICAS, HOSTS, keep_running=True),
        lambda: old.schedule("plain").set_options(keep_running=True),
        lambda: old.schedule("plain").apply(keep_running=True),
    ):
        with pytest.raises(trimtab.FailedPrecondition, match="too old to honour 'keep_running'"):
            call()
    assert [each.revision for each in new.list_schedules()] == [1, 1, 1]

    new.create_schedule("kept", REPLICAS, HOSTS, keep_running=True)
    new.schedule("set").set_options(keep_running=True)
    new.schedule("overridden").apply(keep_running=True)
    new.schedule("plain").preview(keep_running=True)
    assert new.schedule("plain").apply().revision + 1 == old.schedule("plain").apply().revision
    for name in ("kept", "set", "overridden"):
        for call in (old.schedule(name).apply, old.schedule(name).get):
            with pytest.raises(trimtab.FailedPrecondition, match="format 3"):
                call()


@pytest.mark.slow
@pytest.mark.parametrize("servers", ["cc9a255"], indirect=True)
def test_the_release_of_format_2_never_drops_balance_or_moves_under_way(servers):
    old, new = servers.old, servers.new
    for option, value in (("confirm_moves", True), ("moves_per_group", 1)):
        with pytest.raises(trimtab.FailedPrecondition, match=f"too old to honour '{option}'"):
            old.create_schedule(option, REPLICAS, HOSTS, **{option: value})
        new.create_schedule(option, REPLICAS, HOSTS, **{option: value})
        with pytest.raises(trimtab.FailedPrecondition, match="format 4"):
            old.schedule(option).get()
    with pytest.raises(trimtab.FailedPrecondition, match="too old to track moves"):
        old.schedule("confirm_moves").run(print)
    with pytest.raises(trimtab.FailedPrecondition, match="too old to honour 'balance'"):
        old.solve(REPLICAS, HOSTS, balance=["cpu"])
    new.create_schedule("from the start", REPLICAS, HOSTS, balance=["cpu"])
    old.create_schedule("later", REPLICAS, HOSTS)
    new.schedule("later").set_options(balance=["cpu"])
    for name in ("from the start", "later"):
        with pytest.raises(trimtab.FailedPrecondition, match="format 3"):
            old.schedule(name).apply()


@pytest.mark.slow
@pytest.mark.parametrize("servers", ["a7945b8"], indirect=True)
def test_the_release_of_format_1_and_today_share_a_redis_safely(servers):
    old, new = servers.old, servers.new
    # Format 1 passes both ways, and stays format 1.
    old.create_schedule("plain", {"a": 3, "b": 2}, 2)
    assert new.schedule("plain").get() == old.schedule("plain").get()
    new.schedule("plain").add({"c": 1})
    assert old.schedule("plain").add({"d": 1}).revision == 3
    new.create_schedule("fresh", {"a": 1}, 2)
    assert {
        servers.redis.client.hget(f"trimtab:{{{s}}}:meta", "format") for s in ("plain", "fresh")
    } == {b"1"}

    # The client never takes a plan from a server that dropped the rules.
    for call in (
        lambda: old.solve(REPLICAS, HOSTS),
        lambda: old.reoptimize({"a": 1}, 2, {"a": "m1"}, level=True),
        lambda: old.analyze(REPLICAS, 2),
        lambda: old.solve({"a": 1}, 2, fixed_effort=True),
        lambda: old.create_schedule("ruled", REPLICAS, HOSTS),
        lambda: old.schedule("plain").drain("m1"),
        lambda: old.schedule("plain").apply(moves_per_machine=1),
        lambda: asyncio.run(_first_delta(servers.old_address)),
    ):
        with pytest.raises(trimtab.FailedPrecondition, match="too old"):
            call()
    assert [(s.id, s.revision) for s in new.list_schedules()] == [("fresh", 1), ("plain", 3)]

    # The release refuses a schedule with rules, even one that it has in memory.
    new.create_schedule("ruled", REPLICAS, HOSTS)
    new.schedule("plain").drain("m1")
    for name in ("ruled", "plain"):
        for call in (
            old.schedule(name).apply,
            old.schedule(name).get,
            old.schedule(name).delete,
        ):
            with pytest.raises(trimtab.FailedPrecondition, match="format 2"):
                call()

    # The release's own client works with today's server.
    client = f"trimtab.Client({servers.new_address!r})"
    script = f"import trimtab; print({client}.schedule('fresh').apply())"
    said = subprocess.check_output(
        [sys.executable, "-c", script], env=os.environ | _code_of("a7945b8")
    )
    assert b"revision: 2" in said


async def _first_delta(address):
    async with trimtab.AsyncClient(address) as client:
        await client.schedule("plain").add(REPLICAS)


A_RELEASED_PROGRAM = """
import sys
import trimtab

assert sys.argv[3] in trimtab.__file__
with trimtab.Client(sys.argv[1]) as client:
    assert client.solve({"a": 2, "b": 1, "c": 1}, 2).certificate.makespan == 2
    schedule = client.create_schedule(sys.argv[2], {"a": 1, "b": 1}, ["x", "y"], keep_running=True)
    next(watch := schedule.watch())
    assert [move.to_machine for move in schedule.drain("x").moves] == ["y"]
    next(watch)
    assert watch.mirror.assignment == dict(schedule.get().assignment)
    schedule.delete()
"""


@pytest.mark.slow
def test_the_client_of_the_latest_release_works_with_this_server(server, name):
    command = [sys.executable, "-c", A_RELEASED_PROGRAM, server.address, name, "387e3c2"]
    done = subprocess.run(command, env=os.environ | _code_of("387e3c2"), capture_output=True)
    assert done.returncode == 0, done.stderr
