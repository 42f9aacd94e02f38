"""Plans that stop no job, and bounds that speak of those alone, against brute force."""

import os
import random

import numpy as np
import pytest

from tests.legality import Cluster
from tests.small_clusters import (
    judge,
    some_change,
    some_cluster,
    some_options,
    stops_a_job,
    tight_cluster,
)
from trimtab import FailedPrecondition, InvalidArgument
from trimtab_solvers import Options, Problem, Spread, solve

ROUNDS = int(os.environ.get("TRIMTAB_TEST_ROUNDS", 100))
FULL_HOSTS = {host: {"capacity": {"slots": 2}} for host in "AB"}
UNEVEN_JOBS = {
    j: {"size": s, "demand": {"slots": 1}} for j, s in zip("wxyz", (9, 9, 1, 1), strict=True)
}
HOMES = dict(zip("wxyz", "AABB", strict=True))


@pytest.mark.parametrize("level", [False, True])
@pytest.mark.parametrize(
    "draw", [some_cluster, pytest.param(tight_cluster, marks=pytest.mark.slow)]
)
def test_one_shot_answers_hold_against_brute_force(client, draw, level):
    stopped = 0
    for seed in range(ROUNDS // 2):
        cluster, chosen = draw(rng := random.Random(seed)), some_options(rng, level)
        for keep_running in (False, True):
            options = chosen | {"keep_running": keep_running}
            try:
                reply = client.reoptimize(cluster.jobs, cluster.machines, cluster.before, **options)
            except FailedPrecondition:
                assert cluster.optimum(list(cluster.jobs), level, keep_running) is None
                continue
            judge(cluster, reply.moves, reply.certificate, options)
            stopped += stops_a_job(reply.moves)
    assert stopped or draw is some_cluster


@pytest.mark.parametrize("level", [False, True])
@pytest.mark.slow
def test_unlike_replicas_in_zones_hold_against_brute_force(client, level):
    for seed in range(ROUNDS // 3):
        rng, cluster = random.Random(seed), Cluster({}, {})
        for host, zone in zip("ABCD", rng.choice(("xxyy", "xxxy", "xxyz")), strict=True):
            cluster.machines[host] = {"labels": {"zone": zone}, "draining": rng.random() < 0.1}
        for group, count in enumerate(rng.choice(((2, 2), (2, 2, 1), (2, 2, 2)))):
            spread = [{"group": str(group), "label": "zone"}]
            for k, home in enumerate(rng.sample([rng.choice(("A", "B", "lost")), "D"], count)):
                fields = {"size": rng.randint(1, 20), "migration_cost": rng.choice((1, 3))}
                cluster.jobs[f"{group}/{k}"] = fields | {"spread": spread}
                cluster.before[f"{group}/{k}"] = home
        options = some_options(rng, level) | {"keep_running": seed % 3 > 0}
        made = client.create_schedule(
            f"unlike {level} {seed}", cluster.jobs, cluster.machines, cluster.before, **options
        )
        judge(cluster, made.created.moves, made.created.certificate, options)


@pytest.mark.slow
def test_every_delta_holds_against_brute_force_whichever_way_the_option_is_set(client, name):
    for seed in range(ROUNDS // 20):
        cluster, chosen = tight_cluster(rng := random.Random(seed)), some_options(rng, False)
        schedule = client.create_schedule(
            f"{name}{seed}", cluster.jobs, cluster.machines, cluster.before, **chosen
        )
        cluster.before = cluster.after(schedule.created.moves)
        for _ in range(25):
            keep_running = rng.random() < 0.7
            change = some_change(rng, cluster, 5) if rng.random() < 0.8 else None
            update = schedule.apply(change, keep_running=keep_running)
            if change or update.certificate.certified:
                judge(
                    cluster,
                    update.moves,
                    update.certificate,
                    chosen | {"keep_running": keep_running},
                )
            cluster.before = cluster.after(update.moves)


def test_full_machines_trade_only_if_a_job_may_stop(client, name):
    schedule = client.create_schedule(name, UNEVEN_JOBS, FULL_HOSTS, HOMES, keep_running=True)
    for update in (schedule.created, schedule.apply()):
        proof = update.certificate
        assert (len(update.moves), proof.certified, proof.makespan_lower_bound) == (0, True, 18)
    update = schedule.apply(keep_running=False)
    assert stops_a_job(update.moves) and update.certificate.makespan_lower_bound == 10


def test_an_empty_delta_stays_put_though_a_second_move_would_now_gain(client, name):
    """Job x gets out of the way by going to C. Only from there can it go on to B."""
    hosts = {
        "A": {"capacity": {"slots": 1}},
        "B": {"capacity": {"slots": 1}},
        "C": {"capacity": {"slots": 1}},
    }
    jobs = {
        "x": {"times": {"A": 9, "B": 1, "C": 5}, "demand": {"slots": 1}},
        "y": {"times": {"A": 1, "B": 9}, "demand": {"slots": 1}},
    }
    schedule = client.create_schedule(name, jobs, hosts, {"x": "A", "y": "B"}, keep_running=True)
    assert (schedule.created.certificate.certified, schedule.created.certificate.makespan) == (
        True,
        5,
    )
    resting = schedule.apply()
    assert not resting.moves and resting.certificate.makespan_lower_bound == 1
    assert schedule.apply().certificate.makespan == 1


def test_a_named_algorithm_refuses_it(client):
    with pytest.raises(InvalidArgument, match="keep_running needs the automatic solver"):
        client.solve({"a": 1}, 2, algorithm="a_id", keep_running=True)


def test_many_trades_share_their_waves():
    groups = 200
    problem = Problem.identical([9, 1] * groups, 2).with_rules(
        labels={"zone": ["x", "y"]},
        spreads=[Spread([2 * g, 2 * g + 1], "zone") for g in range(groups)],
    )
    found = solve(problem, [0, 1] * groups)
    assert found.certificate.certified and found.waves.max() == 1
    assert 2 * np.count_nonzero(found.stops >= 0) == found.certificate.migration_cost
    assert solve(problem, [0, 1] * groups, Options(keep_running=True)).waves.max() == -1
