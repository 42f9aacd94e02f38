"""Room is made, and choosy jobs are placed, in a cluster of any size."""

import random

import pytest

from tests import tight
from tests.in_memory import InMemory
from tests.legality import Cluster
from tests.small_clusters import stops_a_job
from trimtab.v1.model_pb2 import STOP_REASON_FINISHED, STOP_REASON_TIME_LIMIT
from trimtab.v1.schedule_pb2 import Delta

# Machines, the jobs that must leave one, and how many machines they can all leave. The exact search
# takes up to 63 such machines; a chain puts off 4 jobs at first; 64 awaited moves are followed.
SIZES = [(20, 5, 19), (60, 5, 59), (64, 5, 63), (400, 5, 1), (30, 40, 29), (80, 70, 2)]


@pytest.mark.parametrize("size", SIZES)
@pytest.mark.parametrize("keep_running", [False, True])
@pytest.mark.parametrize("need", tight.NEEDS)
@pytest.mark.slow
def test_a_machine_is_cleared_for_a_job_that_needs_all_of_one(need, keep_running, size):
    machines, small, clearable = size
    cluster = tight.one_way_to_make_room(machines, small, need, clearable)
    # With no proof of its cost, the plan for an overfilled machine takes all the time that it has.
    seconds = 0.5 if need == "overfilled" else 20
    update = InMemory(cluster, keep_running=keep_running, time_limit=seconds).created
    assert not (update.certificate.broken_rules or update.waiting_jobs)
    assert len(update.moves) == small + 1 and not (keep_running and stops_a_job(update.moves))
    cluster.run_waves(update.moves)


def test_a_job_that_can_run_anywhere_leaves_the_rare_machines_to_those_that_need_them():
    hosts = {f"m{i}": {"capacity": {"cpu": 8}, "labels": {"rare": str(i < 30)}} for i in range(300)}
    apart = {"selector": {"rare": "True"}, "spread": [{"group": "g"}]}
    jobs = {f"big{k}": {"size": 9, "demand": {"cpu": 8}} for k in range(270)}
    jobs |= {f"choosy{k}": {"size": 1, "demand": {"cpu": 1}, **apart} for k in range(30)}
    update = InMemory(Cluster(hosts, jobs), migration_budget=0, time_limit=0.5).created
    assert not update.waiting_jobs


@pytest.mark.parametrize(("tries", "lost"), [(2, 0), (12, 0), (4, 5), (4, 20)])
def test_fewer_jobs_wait_than_after_a_first_fit(tries, lost):
    cluster, _ = tight.scarce_kinds(90, rng := random.Random(tries), tries)
    tight.with_services_apart(cluster, rng)
    for i in range(lost):
        del cluster.machines[f"m{i}"]
    update = InMemory(cluster, time_limit=1).created
    cluster.check(cluster.after(update.moves), update.certificate)
    assert update.waiting_jobs <= (len(cluster.jobs) - len(tight.first_fit(cluster))) / 2


def test_time_goes_on_a_waiting_job_only_while_it_might_be_placed():
    hosts = {f"m{i}": {"capacity": {"cpu": 5}} for i in range(200)}
    schedule = InMemory(Cluster(hosts, {}), time_limit=0.3)

    def stop_after(cpu, count):
        jobs = [{"id": f"{cpu}/{k}", "size": 0, "demand": {"cpu": cpu}} for k in range(count)]
        update = schedule.apply(Delta(upsert_jobs=jobs))
        return update.waiting_jobs, update.certificate.stop_reason

    # No machine is large enough. Then there is room in all, though two fit on no one machine.
    assert stop_after(6, 20) == (20, STOP_REASON_FINISHED)
    assert stop_after(3, 201) == (21, STOP_REASON_TIME_LIMIT)
    assert stop_after(4, 1) == (22, STOP_REASON_FINISHED)


@pytest.mark.parametrize(
    ("held", "least"),
    [
        ([[8], [4, 2], [4, 1], [1, 1, 1]], 2),
        # The 4 that leaves has no place, so a second machine must lose a job.
        ([[8], [4, 2], [4, 1], [2, 1, 1, 1], [2, 1, 1, 1]], 3),
    ],
)
def test_a_job_that_needs_a_whole_machine_is_certified_in_one_call(client, held, least):
    needs = {f"{i}/{k}": cpu for i, own in enumerate(held) for k, cpu in enumerate(own)}
    before = {job: job[0] for job in needs}
    jobs = {job: {"size": 0, "demand": {"cpu": cpu}} for job, cpu in (needs | {"new": 8}).items()}
    hosts = {f"{i}": {"capacity": {"cpu": 8}} for i in range(len(held))}
    proof = client.reoptimize(jobs, hosts, before, fixed_effort=True).certificate
    assert proof.certified and proof.migration_cost == least


def test_a_job_that_needs_a_whole_machine_does_not_wait_beside_many_small_ones():
    rng, room = random.Random(0), {"cpu": 20, "memory": 80}
    sizes = [rng.randint(1, 8) for _ in range(2400)]
    jobs = {
        f"j{k}": {"size": size, "demand": {"cpu": 1, "memory": size}}
        for k, size in enumerate(sizes)
    }
    schedule = InMemory(
        Cluster({f"m{i}": {"capacity": room} for i in range(240)}, jobs), time_limit=0.3
    )
    for name in ("first", "second"):
        update = schedule.apply(Delta(upsert_jobs=[{"id": name, "size": 20, "demand": room}]))
        assert not update.waiting_jobs
