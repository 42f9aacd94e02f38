"""Where a legal plan exists by construction, a nearly full cluster still finds one."""

import numpy as np
import pytest

from trimtab_solvers import Options, Problem, Spread, solve

SHARDS, TO_A_ZONE = 90, 5


def tight_zones(seed, draining):
    """The disks have just the room for a planted assignment that leaves machine 0 empty."""
    rng, m = np.random.default_rng(seed), 3 * TO_A_ZONE
    disk, zone = rng.integers(1, 21, 3 * SHARDS), np.tile(np.arange(3), SHARDS)
    planted = zone * TO_A_ZONE + rng.integers(zone == 0, TO_A_ZONE)
    capacity = np.bincount(planted, disk, m)
    capacity[0] = disk.sum()
    before = planted.copy()
    before[rng.choice(np.flatnonzero(zone == 0), 20, replace=False)] = 0
    problem = Problem.identical(rng.lognormal(3, 0.6, len(disk)), m).with_rules(
        demands={"disk": disk},
        capacities={"disk": capacity},
        labels={"zone": [f"{i // TO_A_ZONE}" for i in range(m)]},
        spreads=[Spread(range(3 * k, 3 * k + 3), "zone") for k in range(SHARDS)],
        draining=[0],
    )
    return problem, before if draining else np.where(before == 0, m, before)


@pytest.mark.parametrize("draining", [True, False])
@pytest.mark.parametrize("seed", range(4))
def test_a_machine_is_emptied_into_just_enough_room(seed, draining):
    solution = solve(*tight_zones(seed, draining), Options(epsilon=1))
    assert not solution.certificate.broken_rules and 0 not in solution.assignment


def test_a_job_that_cannot_fit_keeps_no_other_waiting(client):
    hosts = {"big": {"capacity": {"disk": 6}}, "small": {"capacity": {"disk": 3}}}
    jobs = {
        job: {"size": 1, "demand": {"disk": disk}}
        for job, disk in zip("abc", (2, 2, 3), strict=True)
    }
    schedule = client.create_schedule(
        "one-fits", jobs, hosts, {"a": "big", "b": "small", "c": "big"}
    )
    update = schedule.add({"fits": jobs["a"], "huge": {"size": 1, "demand": {"disk": 6}}})
    assert [unmet.job_id for unmet in update.certificate.unmet] == ["huge"]
    schedule.delete()


@pytest.mark.parametrize("seed", range(12))
def test_a_few_jobs_are_packed_into_two_resources_with_none_to_spare(seed):
    rng = np.random.default_rng(seed)
    cuts = np.sort(rng.integers(1, 100, (2, 4, 3)))
    cpu, memory = np.diff(cuts, prepend=0, append=100).reshape(2, -1)
    problem = Problem.identical(rng.integers(1, 50, 16), 4).with_rules(
        demands={"cpu": cpu, "memory": memory}, capacities={"cpu": [100] * 4, "memory": [100] * 4}
    )
    assert not solve(problem, None, Options(epsilon=1)).certificate.broken_rules
