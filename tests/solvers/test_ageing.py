"""No plan for a cluster that has lived a while may be ruinous."""

import random

import numpy as np
import pytest

from tests import ageing
from tests.legality import Cluster
from trimtab_solvers import Options, Problem, solve
from trimtab_solvers._algorithms.library import ask
from trimtab_solvers._algorithms.task import Task, start_run
from trimtab_solvers._model.clock import Clock
from trimtab_solvers._search.relabel import relabelled

SEEDS = [0, pytest.param(1, marks=pytest.mark.slow)]
# The solver's own greedy plan differs in its ties, so it may lose by a move or two.
NEAR_GREEDY = 1.1


def planned(client, cluster, **options):
    """With a fixed effort, so that a busy machine changes nothing."""
    reply = client.reoptimize(
        cluster.jobs, cluster.machines, cluster.before, fixed_effort=True, **options
    )
    proof = reply.certificate
    cap = cluster.check(reply.assignment, proof, options.get("level", False))
    cluster.run_waves(reply.moves)
    assert not proof.broken_rules and proof.makespan <= cap
    assert proof.migration_cost <= 3 * proof.migration_cost_lower_bound
    return reply, cap


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("kind", ageing.KINDS)
@pytest.mark.slow
def test_a_plan_costs_about_what_a_greedy_one_does_or_less(client, kind, seed):
    rng, compared = random.Random(seed), 0
    for _, cluster in ageing.events(ageing.aged(client, kind(rng), rng), rng):
        reply, cap = planned(client, cluster)
        greedy = ageing.Greedy(cluster).cost_of_reaching(cap)
        assert reply.certificate.migration_cost <= NEAR_GREEDY * greedy
        compared += greedy < np.inf
        planned(client, cluster, level=True)
        reply, _ = planned(client, cluster, keep_running=True)
        assert not any(move.HasField("stop_in_wave") for move in reply.moves)
        assert reply.certificate.certified or kind is not ageing.three_zones
    assert compared


@pytest.mark.parametrize("seed", range(3))
def test_planted_trades_between_zones_are_undone_for_no_more_than_they_cost(client, seed):
    """Each host starts with the same sizes, and then long jobs trade their way into one zone."""
    rng, hosts = random.Random(seed), 5
    cluster = Cluster({f"{z}{k}": {"labels": {"zone": z}} for z in "abc" for k in range(hosts)}, {})
    triples = [(rng.randint(60, 90), rng.randint(20, 40), rng.randint(1, 9)) for _ in range(6)]
    traded = 0
    for k in range(hosts):
        for n, sizes in enumerate(triples):
            for order in ("abc", "bca", "cab"):
                group = f"{k}-{n}-{order}"
                if order == "bca" and n < 3:
                    order, traded = "acb", traded + 2
                for size, zone in zip(sizes, order, strict=True):
                    spread = [{"group": group, "label": "zone"}]
                    cluster.jobs[f"{group}/{size}"] = {"size": size, "spread": spread}
                    cluster.before[f"{group}/{size}"] = f"{zone}{k}"
    proof = planned(client, cluster)[0].certificate
    assert proof.makespan_lower_bound == pytest.approx(sum(map(sum, triples)))
    assert 0 < proof.migration_cost <= traded and proof.migration_cost_lower_bound <= traded


def test_a_fresh_start_is_matched_to_where_the_jobs_are():
    home = np.array([0, 0, 1, 1, 2, 2], np.int32)
    question = ask(Problem.identical([5, 1, 4, 2, 5, 1], 3), home, Options())[0]
    shuffled = np.array([1, 2, 0, 0, 2, 1], np.int32)
    assert relabelled(question.model, question.rules, shuffled).tolist() == home.tolist()


def test_a_fresh_start_is_no_answer_when_time_runs_out():
    rng = np.random.default_rng(0)
    sizes, home = rng.uniform(1, 2, 2000), np.minimum(np.arange(2000) // 95, 19)
    problem, clock = Problem.identical(sizes, 20), Clock(np.inf)
    question = ask(problem, home, Options())[0]
    mended, run = start_run(question, clock)
    assert run.offer(solve(problem).assignment).cost > 1500
    proof = Task(question, mended, run.progress).solution().certificate
    assert proof.migration_cost <= 3 * proof.migration_cost_lower_bound
    assert proof.makespan <= 1.06 * proof.makespan_lower_bound


@pytest.mark.parametrize("keep_running", [False, True])
def test_work_goes_round_by_a_free_zone_and_no_job_stops(client, keep_running):
    """Zone c has room, and the small replica of every shard."""
    hosts = {name: {"labels": {"zone": name[0]}} for name in ("a1", "b1", "c1", "c2")}
    cluster = Cluster(hosts, {})
    for shard in range(400):
        homes = {3: "ab"[shard % 2] + "1", 1: f"c{shard % 2 + 1}"}
        for size, home in homes.items():
            spread = [{"group": f"{shard}", "label": "zone"}]
            cluster.jobs[f"{shard}/{size}"] = {"size": size, "spread": spread}
            cluster.before[f"{shard}/{size}"] = home
    reply, _ = planned(client, cluster, keep_running=keep_running)
    # Each pair of moves takes 2 off zones a and b, which must shed 180 each.
    assert reply.certificate.certified and len(reply.moves) == 360
    assert not any(move.HasField("stop_in_wave") for move in reply.moves)
