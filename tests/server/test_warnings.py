"""What an update says, so that no harm is silent."""

import pytest

ZONED = {f"{zone}{k}": {"labels": {"zone": zone}} for zone in "abc" for k in range(3)}


def replicas(**spread):
    apart = [{"group": "orders", "label": "zone", **spread}]
    return {f"r{k}": {"size": 1, "spread": apart} for k in range(3)}


def in_zones(*zones):
    return [host for host in ZONED if host[0] in zones]


@pytest.mark.parametrize("change", ["drain", "remove_machines"])
def test_losing_zones_warns_that_an_even_spread_now_allows_more(client, name, change):
    schedule = client.create_schedule(name, replicas(even=True), ZONED)
    assert not schedule.created.warnings and not getattr(schedule, change)("a0").warnings
    (warning,) = getattr(schedule, change)(in_zones("b", "c")).warnings
    assert warning.startswith("one 'zone' may now hold 3 jobs of group 'orders', not 1")
    assert not schedule.resize({"r0": 2}).warnings


def test_a_one_shot_drain_warns_of_it_too(client):
    hosts = {host: own | {"draining": host[0] == "a"} for host, own in ZONED.items()}
    before = {"r0": "a0", "r1": "b0", "r2": "c0"}
    (warning,) = client.reoptimize(replicas(even=True), hosts, before).warnings
    assert "2 jobs of group 'orders', not 1" in warning


def test_a_fixed_limit_keeps_the_replicas_apart_and_the_drain_unfinished(client, name):
    update = client.create_schedule(name, replicas(limit=1), ZONED).drain(in_zones("b", "c"))
    assert not update.warnings and not update.moves
    assert update.certificate.explanation.startswith("2 rules are still broken. No makespan")


@pytest.mark.parametrize(("state", "word"), [("draining", "drain"), ("cordoned", "cordon")])
def test_an_upsert_that_reopens_a_machine_warns(client, name, state, word):
    schedule = client.create_schedule(name, {"j": 1}, {"a": {}, "b": {state: True}})
    assert not schedule.add_machines({"b": {state: True, "speed": 2}}).warnings
    (warning,) = schedule.add_machines(["b"]).warnings
    assert f"ends the {word} of 'b'" in warning
    assert not schedule.drain("b").warnings and not schedule.drain("b", draining=False).warnings


def test_an_explanation_starts_with_what_waits_and_has_no_makespan_of_0(client, name):
    jobs = {job: {"size": 0, "demand": {"gpu": 1}} for job in "xyz"}
    proof = client.create_schedule(name, jobs, {"a": {"capacity": {"gpu": 1}}}).created.certificate
    assert proof.certified
    assert proof.explanation == (
        "2 jobs wait for a machine, and are left out of what follows. No running job moved."
    )
