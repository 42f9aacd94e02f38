"""Who gets a machine, and which: matches and priorities."""

import random

import pytest

import trimtab
from tests.in_memory import InMemory
from tests.legality import Cluster
from tests.small_clusters import judge, some_cluster, some_options
from tests.solvers.test_rules import ROUNDS
from trimtab._batch import delta_of
from trimtab._features import fields_beyond
from trimtab._files import read_jobs
from trimtab._files.source import Hints
from trimtab.v1.model_pb2 import Match
from trimtab_server._schedules.live import format_for


def test_matches_hold_against_brute_force(client):
    for seed in range(ROUNDS):
        cluster, options = some_cluster(rng := random.Random(seed)), some_options(rng, False)
        for job in cluster.jobs.values():
            values = rng.sample("xyz", rng.randint(0, 2))
            match = {"label": "zone", "values": values, "negated": rng.random() < 0.4}
            job["match"] = [match] * (rng.random() < 0.4)
        reply = client.reoptimize(
            cluster.jobs, cluster.machines, cluster.before, allow_waiting=True, **options
        )
        judge(cluster, reply.moves, reply.certificate, options)


def needing(cpu, priority=0, **more):
    return {"size": 1, "demand": {"cpu": cpu}, "priority": priority, **more}


def hosts(count):
    return {
        f"m{k}": {"capacity": {"cpu": 10}, "labels": {"zone": "xy"[k % 2]}} for k in range(count)
    }


def check_ranks(cluster, moves, keep_running):
    rank, after = {job: own["priority"] for job, own in cluster.jobs.items()}, cluster.after(moves)
    placed = after.keys() - cluster.before.keys()
    for loser in cluster.running().keys() - after.keys():
        assert not (keep_running or cluster.jobs[loser].get("pinned"))
        assert any(rank[job] > rank[loser] for job in placed)
        assert all(cluster.faults(after | {loser: machine}) for machine in cluster.machines)
    for job in rank.keys() - after.keys():
        firm = {
            other: machine
            for other, machine in after.items()
            if rank[other] >= rank[job]
            or (other not in placed and (keep_running or cluster.jobs[other].get("pinned")))
        }
        assert all(cluster.faults(firm | {job: machine}) for machine in cluster.machines), job


@pytest.mark.parametrize("options", [{}, {"keep_running": True}, {"pack": True}])
def test_no_job_waits_behind_a_lower_one(options):
    for seed in range(ROUNDS // 6):
        rng = random.Random(seed)
        cluster = Cluster(hosts(rng.randint(1, 4)), {})
        live = InMemory(cluster, epsilon=1, time_limit=0.5, **options)
        follower = live.restored()
        for k in range(25):
            job, batch = rng.choice([*cluster.jobs, "none"]), trimtab.Batch()
            if job in cluster.jobs and (luck := rng.random()) < 0.35:
                if luck < 0.2:
                    del cluster.jobs[job]
                    cluster.before.pop(job, None)
                    batch.remove(job)
                else:
                    cluster.jobs[job]["priority"] = rng.randint(-1, 3)
                    batch.prioritize({job: cluster.jobs[job]["priority"]})
            else:
                spread = [{"group": "g"}] * (rng.random() < 0.2)
                own = needing(rng.randint(1, 8), rng.randint(-1, 2), pinned=rng.random() < 0.1)
                cluster.jobs[f"j{k}"] = own | {"spread": spread}
                batch.add({f"j{k}": cluster.jobs[f"j{k}"]})
            update = live.apply(delta_of(batch))
            cluster.run_waves(update.moves)
            check_ranks(cluster, update.moves, options.get("keep_running"))
            cluster.before = cluster.after(update.moves)
            follower.follow(live.entry)
            assert dict(follower.indexed.assignment()) == cluster.before
            assert update.waiting_jobs == len(follower.indexed.schedule.waiting)
            assert update.waiting_jobs == len(cluster.jobs) - len(cluster.before)


def test_a_job_in_the_way_in_a_zone_gives_way_and_is_only_stopped(client, name):
    apart = {"group": "g", "spread": [{"group": "g", "label": "zone"}]}
    jobs = {"low": needing(1, 0, **apart), "mid": needing(1, 1, **apart)}
    schedule = client.create_schedule(name, jobs, hosts(4))
    update = schedule.add({"high": needing(1, 2, **apart)})
    assert "'low' gives way" in update.warnings[0] and update.waiting_jobs == 1
    moved, stopped = [], []
    outcome = trimtab.run_waves(update.moves, moved.append, stop=stopped.append)
    assert [[move.job_id for move in own] for own in (moved, stopped)] == [["high"], ["low"]]
    assert len(outcome.done) == 2 and set(schedule.get().assignment) == {"mid", "high"}


def test_no_job_is_stopped_where_only_the_budget_keeps_room_from_being_made():
    cluster = Cluster(hosts(2), {"x": needing(4), "y": needing(4)}, {"x": "m0", "y": "m1"})
    live = InMemory(cluster, migration_budget=0)
    assert not live.apply(delta_of(trimtab.Batch().add({"big": needing(9, 5)}))).moves


@pytest.mark.slow
@pytest.mark.parametrize("machines", [30, 600])
def test_in_an_overfull_cluster_every_urgent_job_runs_and_small_deltas_stay_quick(machines):
    rng = random.Random(0)
    jobs = {f"j{k}": needing(rng.randint(1, 3), k % 3) for k in range(6 * machines)}
    cluster = Cluster(hosts(machines), jobs)
    live = InMemory(cluster, time_limit=1)
    cluster.before, quick = cluster.after(live.created.moves), 0
    assert {jobs[job]["priority"] for job in jobs.keys() - cluster.before.keys()} == {0}
    for k in range(20):
        jobs[f"more{k}"] = needing(2, 9 if k % 10 == 0 else 0)
        update = live.apply(delta_of(trimtab.Batch().add({f"more{k}": jobs[f"more{k}"]})))
        cluster.before, quick = cluster.after(update.moves), quick + live.was_quick
        assert sum(not move.to_machine for move in update.moves) <= 2
    assert {"more0", "more10"} <= cluster.before.keys() and (quick > 12 or machines < 100)


@pytest.mark.parametrize("more", [{"priority": 1}, {"match": [{"label": "zone"}]}])
def test_older_servers_are_kept_out(more):
    live = InMemory(Cluster(hosts(1), {"x": {"size": 1} | more})).live
    assert format_for(live.indexed, live.options) == b"5"
    delta = delta_of(trimtab.Batch().add({"x": {"size": 1} | more}))
    assert list(fields_beyond(delta, {"rules"})) == list(more)


def test_a_table_has_matches_and_priorities(tmp_path):
    path = tmp_path / "jobs"
    path.write_text("id,size,priority,selector:gpu\na,1,-2,t4|a10\nb,1,,!*\nc,1,7,t4\n")
    a, b, c = read_jobs(str(path), Hints()).instance.jobs
    assert [job.priority for job in (a, b, c)] == [-2, 0, 7] and c.selector == {"gpu": "t4"}
    assert a.match == [Match(label="gpu", values=["t4", "a10"])]
    assert b.match == [Match(label="gpu", negated=True)]
    path.write_text("id,size,selector\na,1,gpu=t4|a10|disk!=hdd\n")
    assert read_jobs(str(path), Hints()).instance.jobs[0].match == [
        Match(label="gpu", values=["t4", "a10"]),
        Match(label="disk", values=["hdd"], negated=True),
    ]
    path.write_text("id,size,priority\na,1,high\n")
    assert read_jobs(str(path), Hints()).unused == ["priority"]
