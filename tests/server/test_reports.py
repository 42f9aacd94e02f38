"""Reports of loads: what is learnt, and that every replica learns the same."""

import math
import random

import numpy as np
import pytest

import trimtab
from tests import loads
from tests.in_memory import InMemory
from tests.legality import Cluster
from tests.processes import Server
from tests.wire import Wire, job, refused
from trimtab._batch import delta_of
from trimtab.v1.model_pb2 import Job
from trimtab_server._errors import OverLimit
from trimtab_server._forecasts import method, table

STEADY = dict.fromkeys("wxyz", 10)


def at_rest(client, name, **options):
    schedule = client.create_schedule(
        name, STEADY, ["A", "B"], dict(zip(STEADY, "AABB", strict=True)), **options
    )
    assert not any(schedule.report(STEADY).moves for _ in range(12))
    return schedule


def sizes(schedule):
    return {each.id: each.size for each in schedule.get().instance.jobs}


def test_a_burst_moves_nothing_and_a_step_is_followed_at_its_third_sample(client, name):
    schedule = at_rest(client, name)
    assert sizes(schedule) == STEADY
    moved = [len(schedule.report(STEADY | {"w": w}).moves) for w in (90, 90, 10, 10, 90, 90, 90)]
    assert moved == [0, 0, 0, 0, 0, 0, 1] and 90 <= sizes(schedule)["w"] < 100


@pytest.mark.parametrize("when", range(7))
def test_a_burst_among_the_first_samples_is_soon_forgotten(when):
    jobs = {f"j{k}": 10 for k in range(40)}
    live = InMemory(Cluster({"A": {}}, {each: {"size": 1} for each in jobs}, {}))
    for k in range(8):
        report = trimtab.Batch().report(jobs | {"j0": 500} if k == when else jobs)
        total = live.apply(delta_of(report)).certificate.makespan
        assert total < 420 or k == when == 0


@pytest.mark.parametrize("machines", [2, 40])
@pytest.mark.parametrize("cycle", [(10, 100), (10, 10, 100), (10, 100, 100), (10, 10, 10, 100)])
def test_a_load_that_cycles_gets_a_steady_forecast_below_its_top(cycle, machines):
    series, found = method.new_series(20), []
    for t in range(300):
        samples = np.array([cycle[t % len(cycle)], *[10.0] * 19])
        series = method.observed(series, np.arange(20), samples)
        found.append(method.forecasts(series, np.arange(20), machines)[0])
    assert max(found[-12:]) < min(100, 1.1 * min(found[-12:]))


def test_loads_under_a_timer_are_not_chased():
    live = InMemory(Cluster({f"m{k}": {} for k in range(6)}, {}, {}))
    samples = loads.cyclic(np.random.default_rng(0), 60)
    assert loads.score(samples, 6, loads.by_reports(live.apply))[0] < 20


def test_the_explanation_speaks_of_forecasts_only_while_there_are_some(client, name):
    schedule = at_rest(client, name)
    assert schedule.add({"v": 1}).certificate.explanation.endswith("the forecasts of sizes.")
    assert "forecast" not in schedule.report(STEADY, exact=True).certificate.explanation


@pytest.mark.parametrize("change", ["resize", "add"])
def test_a_figure_that_is_set_stands_and_its_next_sample_is_taken_as_it_is(client, name, change):
    schedule = at_rest(client, name)
    getattr(schedule, change)({"w": 7})
    schedule.report({"x": 10})
    assert sizes(schedule)["w"] == 7
    schedule.report({"w": 3})
    assert sizes(schedule)["w"] == 3


def test_samples_go_to_the_right_jobs_when_those_have_changed_slots(client, name):
    schedule = at_rest(client, name)
    schedule.remove("w")
    schedule.add({"v": 1})
    schedule.add({"w": 1})
    update = schedule.report(STEADY | {"w": 3})
    assert sizes(schedule) == STEADY | {"v": 1, "w": 3}
    assert update.certificate.makespan == max(schedule.get().loads.values())


def test_an_edit_of_something_else_keeps_the_forecast(client, name):
    schedule = client.create_schedule(name, {"w": 1}, 1)
    for _ in range(9):
        schedule.report({"w": 10}, {"cpu": {"w": 2}})
    schedule.pin("w")
    schedule.report({"w": 90})
    (found,) = schedule.get().instance.jobs
    assert (found.size, dict(found.demand), found.pinned) == (10, {"cpu": 2}, True)


def test_retries_dry_runs_and_refusals_teach_nothing(client, name):
    one, other = at_rest(client, name), at_rest(client, f"{name} too")
    for k, size in enumerate((12, 13, 11)):
        one.preview(trimtab.Batch().report({"w": 30}))
        with pytest.raises(trimtab.InvalidArgument):
            one.apply(trimtab.Batch().report({"w": 30}).place({"w": "nowhere"}))
        for _ in range(2):
            one.apply(trimtab.Batch().report({"w": size}), request_id=str(k))
        other.report({"w": size})
    assert sizes(one) == sizes(other) != STEADY


def test_samples_over_a_capacity_that_the_forecasts_keep_give_a_warning(client, name):
    hosts = {"A": {"capacity": {"mem": 8}}, "B": {"capacity": {"mem": 8}}}
    schedule = client.create_schedule(name, {"x": 1, "y": 1}, hosts, {"x": "A", "y": "B"})
    assert not any(schedule.report(demands={"mem": {"x": 4, "y": 4}}).warnings for _ in range(9))
    (warning,) = schedule.report(demands={"mem": {"x": 20, "y": 4}}).warnings
    assert "machine 'A' uses 20 of 'mem' and has 8" in warning and "exact" in warning
    update = schedule.report(demands={"mem": {"x": 20}}, exact="mem")
    assert update.certificate.broken_rules and not update.warnings


def test_a_sample_that_cannot_be_used_is_named(wire, name):
    wire.create(name, [job("x"), {"id": "timed", "times": {"A": 2}}])
    update = wire.apply(
        name, report={"job_ids": ["gone", "timed", "x"], "sizes": {"values": [1, 1, 3]}}
    )
    assert "'gone'" in update.warnings[0] and "'timed' has times" in update.warnings[1]
    assert wire.get(name).loads == {"A": 2, "B": 3}


@pytest.mark.parametrize(
    ("ids", "values", "words"),
    [
        (["x"], [-1], ["'x'", "'cpu'"]),
        (["x"], [math.inf], ["'x'", "'cpu'"]),
        (["x"], [1, 2], ["2 values for 1"]),
        (["x", "x"], [1, 2], ["'x'"]),
        ([""], [1], ["job_ids"]),
    ],
)
def test_a_bad_report_changes_nothing(wire, name, ids, values, words):
    wire.create(name, [job("x")])
    with refused("INVALID_ARGUMENT", *words):
        wire.apply(name, report={"job_ids": ids, "demands": {"cpu": {"values": values}}})
    assert wire.get(name).revision == 1


def test_forecasts_that_redis_could_not_hold_are_refused(monkeypatch):
    monkeypatch.setattr(table, "_MOST_STORED_BYTES", 500)
    live = InMemory(Cluster({"A": {}}, {job: {"size": 1} for job in STEADY}, {}))
    live.apply(delta_of(trimtab.Batch().report(STEADY)))
    with pytest.raises(OverLimit, match="2 figures for 4 jobs"):
        live.apply(delta_of(trimtab.Batch().report(demands={"cpu": STEADY})))


def _any_change(rng, jobs):
    batch, some = trimtab.Batch(), lambda share: [j for j in sorted(jobs) if rng.random() < share]
    if rng.random() < 0.3:
        jobs.add(new := f"j{rng.randrange(40)}")
        batch.add({new: {"size": rng.randint(1, 9), "group": rng.choice("abcdefghijklmnop")}})
    if rng.random() < 0.2:
        batch.resize(dict.fromkeys(some(0.1), 4)).pin(some(0.1), pinned=False)
    if rng.random() < 0.15:
        batch.remove(gone := some(0.1))
        jobs.difference_update(gone)
    if rng.random() < 0.8:
        draw = lambda: {j: rng.lognormvariate(1, 0.6) for j in some(0.8)}  # noqa: E731
        batch.report(draw(), {"cpu": draw()}, exact=["cpu"] * (rng.random() < 0.1))
    return batch


@pytest.mark.parametrize(
    "options", [{}, {"balance": ["cpu"]}, {"confirm_moves": True, "moves_per_machine": 1}]
)
def test_a_replica_that_follows_or_starts_afresh_has_the_same_forecasts(options):
    rng, jobs = random.Random(1), {f"j{k}" for k in range(20)}
    hosts = {name: {"capacity": {"cpu": 60}} for name in "ABCD"}
    cluster = Cluster(hosts, {j: {"size": 3} for j in sorted(jobs)}, {})
    writer = InMemory(cluster, time_limit=0.05, **options)
    follower = writer.restored()
    for _ in range(80):
        update = writer.apply(delta_of(_any_change(rng, jobs)))
        follower.follow(writer.entry)
        for other in (follower, writer.restored()):
            assert other.learner.table.serialized() == writer.live.learner.table.serialized()
            assert other.tracker.ledger.restarts.rows == writer.live.tracker.ledger.restarts.rows
            assert highest(other) == pytest.approx(update.certificate.makespan)


def highest(live):
    return max(load for _, load in live.indexed.schedule.loads())


def test_a_mirror_and_a_read_have_the_forecasts_that_the_certificate_speaks_of(client, name):
    rng, jobs = random.Random(2), {f"j{k}" for k in range(20)}
    hosts = {name: {"capacity": {"cpu": 60}} for name in "ABCD"}
    schedule = client.create_schedule(name, dict.fromkeys(jobs, 3), hosts, time_limit=0.05)
    first = next(watch := schedule.watch())
    for _ in range(40):
        update = schedule.apply(_any_change(rng, jobs))
        next(watch)
        found = schedule.get()
        assert watch.mirror.jobs == {each.id: each for each in found.instance.jobs}
        assert max(found.loads.values()) == pytest.approx(update.certificate.makespan)
    assert {each.size for each in first.snapshot.instance.jobs} == {3}
    watch.close()


@pytest.mark.slow
@pytest.mark.parametrize("count", [50, 4000])
def test_replicas_in_turn_and_a_restart_learn_what_one_server_does(
    tmp_path, redis, wire, name, count
):
    ids, rng = [f"j{k}" for k in range(count)], np.random.default_rng(0)
    flags = "--redis-url", redis.url, "--history-bytes", 1_000_000
    with Server(tmp_path / "stays", *flags) as stays, Wire(stays.address) as one:
        for each in (wire, one):
            each.create(name, [job(j) for j in ids])
        for life in range(2):
            with Server(tmp_path / str(life), *flags) as other, Wire(other.address) as two:
                for k in range(12):
                    report = {"job_ids": ids, "sizes": {"values": rng.lognormal(1, 1, count)}}
                    edits = [{"id": ids[k], "size": 2}] * (k % 5 == 0)
                    for each in (wire, (one, two)[k % 2]):
                        each.apply(name, report=report)
                        each.apply(name, edit_jobs=edits)
        assert one.get(name).instance == wire.get(name).instance
    assert job_records(redis, name) == {2, 5}
    assert int(redis.client.hget(f"trimtab:{{{name}}}:meta", "log_bytes")) <= 1_000_000


def job_records(redis, name):
    return {Job.FromString(each).size for each in redis.client.hvals(f"trimtab:{{{name}}}:jobs")}


@pytest.mark.parametrize("kind", loads.KINDS)
def test_forecasts_move_far_less_than_chasing_for_about_the_same_peak(kind):
    samples, machines = kind(np.random.default_rng(3), 400), 12
    hosts = {f"m{k}": {} for k in range(machines)}
    (moves, peak), (chasing, its_peak) = (
        loads.score(
            samples, machines, loads.by_reports(InMemory(Cluster(hosts, {}, {})).apply, exact)
        )
        for exact in (False, True)
    )
    assert moves <= chasing / 2 and peak <= its_peak + 0.01


def test_where_steps_do_not_last_a_job_must_hold_its_level_for_twelve_samples():
    live = InMemory(Cluster({"A": {}}, {job: {"size": 10} for job in STEADY}, {}))

    def highest_after(which, size, count):
        report = delta_of(trimtab.Batch().report(STEADY | {which: size}))
        return [live.apply(report).certificate.makespan - 30 for _ in range(count)]

    highest_after("w", 10, 30)
    for each in "wxy":
        assert highest_after(each, 90, 3)[-1] >= 90 and highest_after(each, 10, 15)[-1] < 12
    seen = highest_after("z", 90, 12)
    assert max(seen[:5]) < 20 and seen[-1] >= 90
