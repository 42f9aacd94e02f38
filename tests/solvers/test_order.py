"""The waves in which moves are made."""

import random
from collections import Counter

import numpy as np
import pytest

from tests import ageing
from tests.small_clusters import tight_cluster
from trimtab_solvers import Options, Problem, Spread, solve
from trimtab_solvers._algorithms.library import ask
from trimtab_solvers._model.rules import allowing, is_legal
from trimtab_solvers._run.order import WavePace, order


@pytest.mark.parametrize("demand", [1e-3, 0.03, 0.05, 1, 6, 10])
def test_what_is_legal_beside_an_overfilled_machine_has_an_order(demand):
    problem = Problem.identical([4, 8], 2).with_rules(
        demands={"disk": [demand, 4e12]}, capacities={"disk": [1e12, 1e12]}
    )
    question = ask(problem, [0, 1], Options())[0]
    home = np.array([0, 1], np.int32)
    both = np.ones(2, np.int32)
    assert is_legal(allowing(question.rules, home), both) == (demand < 0.04)
    # Even a plan that is not legal gets its waves, rather than a loop without end.
    waves, stops = order(question.model, question.rules, both, question.forced_off, WavePace())
    assert (waves.tolist(), stops.tolist()) == ([0, -1], [-1, -1])


def test_forced_moves_count_against_a_machine_that_is_still_there(client, name):
    homes = {f"j{k}": "A" for k in range(4)}
    schedule = client.create_schedule(
        name, dict.fromkeys(homes, 0), list("ABCDE"), homes, moves_per_machine=1
    )
    elsewhere = {
        job: {"size": 0, "eligible_machines": [to]} for job, to in zip(homes, "BCDE", strict=True)
    }
    assert sorted(move.wave for move in schedule.add(elsewhere).moves) == [0, 1, 2, 3]
    # Nothing comes out of a machine that is gone, so its jobs do not queue for it.
    lost = solve(Problem.identical([1] * 4, 4), [9] * 4, Options(moves_per_machine=1))
    assert lost.waves.tolist() == [0] * 4


def most_of_a_group_in_a_wave(cluster, moves):
    running = (m for m in moves if m.job_id in cluster.running() and not m.HasField("stop_in_wave"))
    counts = Counter(
        (move.wave, group)
        for move in running
        for group in {each["group"] for each in cluster.jobs[move.job_id].get("spread", ())}
    )
    return max(counts.values(), default=0)


def test_a_limit_on_groups_changes_only_the_waves(client):
    for seed in range(60):
        cluster, most = tight_cluster(random.Random(seed)), seed % 3
        cluster.before = dict.fromkeys(cluster.jobs, "A") | cluster.before
        free, limited = (
            client.reoptimize(
                cluster.jobs,
                cluster.machines,
                cluster.before,
                moves_per_machine=most,
                moves_per_group=n,
            )
            for n in (0, 1)
        )
        assert limited.assignment == free.assignment
        cluster.run_waves(limited.moves, most)
        assert most_of_a_group_in_a_wave(cluster, limited.moves) <= 1


def test_draining_every_host_of_a_shard_moves_its_replicas_in_turn(client):
    cluster = ageing.three_zones(random.Random(0))
    cluster.before = dict(client.solve(cluster.jobs, cluster.machines, epsilon=0.1).assignment)
    group = next(iter(cluster.jobs.values()))["spread"][0]["group"]
    for job, fields in cluster.jobs.items():
        if fields["spread"][0]["group"] == group:
            cluster.machines[cluster.before[job]] = cluster.machines[cluster.before[job]] | {
                "draining": True
            }
    options = {"keep_running": True, "moves_per_machine": 2, "time_limit": 1}
    free, limited = (
        client.reoptimize(
            cluster.jobs, cluster.machines, cluster.before, moves_per_group=n, **options
        ).moves
        for n in (0, 1)
    )
    assert most_of_a_group_in_a_wave(cluster, limited) == 1
    assert cluster.run_waves(limited, 2) <= cluster.run_waves(free, 2) + 2


def test_a_lost_replica_goes_first_even_if_its_spread_could_never_bind():
    problem = Problem.identical([1] * 3, 6).with_rules(
        spreads=[Spread(range(3), limit=3)], draining=[0, 1]
    )
    waves = solve(problem, [0, 1, 9], Options(moves_per_group=1)).waves.tolist()
    assert waves[2] == 0 and sorted(waves) == [0, 1, 2]
