"""Jobs that wait and rules that stay broken: what is said, and when they are tried again."""

import random

from tests.small_clusters import check_proofs, some_change, some_cluster
from trimtab_solvers import Options, Problem, Spread, solve


def test_arrivals_that_fit_nowhere_lower_the_cap_for_the_rest(client, name):
    homes = {f"j{k}": "A" if k < 500 else "B" for k in range(900)} | {"large": "B"}
    jobs = dict.fromkeys(homes, 1) | {"large": {"size": 100, "demand": {"gpu": 1}}}
    schedule = client.create_schedule(
        name, jobs, {h: {"capacity": {"gpu": 1}} for h in "AB"}, homes
    )
    arrivals = [{"id": job, "size": 100, "demand": {"gpu": 2}} for job in ("u", "v")]
    update = schedule.apply({"remove_jobs": ["large"], "upsert_jobs": arrivals})
    assert (update.waiting_jobs, len(update.moves), update.certificate.certified) == (2, 28, True)


def test_nothing_is_called_proven_under_a_hold_that_moves_could_change(client, name):
    claims = 0
    for seed in range(6):
        cluster = some_cluster(rng := random.Random(seed))
        schedule = client.create_schedule(
            f"{name}{seed}", cluster.jobs, cluster.machines, cluster.before
        )
        cluster.before = cluster.after(schedule.created.moves)
        for _ in range(40):
            delta = some_change(rng, cluster, 5)._delta()
            delta.hold = True
            update = schedule.apply(delta)
            check_proofs(cluster, cluster.after(update.moves), update.certificate)
            cluster.before = cluster.after(update.moves)
            claims += sum("No move can" in unmet.explanation for unmet in update.certificate.unmet)
    assert claims


def test_a_trade_that_time_did_not_allow_is_not_ruled_out():
    problem = Problem.identical([1, 1], 2).with_rules(
        labels={"zone": ["x", "y"]},
        spreads=[Spread([0, 1], "zone")],
        demands={"disk": [5, 1]},
        capacities={"disk": [2, 9]},
    )
    assert solve(problem, [0, 1]).assignment.tolist() == [1, 0]
    hurried = solve(problem, [0, 1], Options(migration_budget=0, time_limit=0)).certificate
    assert "No move can" not in hurried.unmet[0].explanation


def test_an_empty_delta_tries_a_waiting_job_again(client, name):
    def needing(gpus):
        return {"size": 1, "demand": {"gpu": gpus}}

    hosts = {host: {"capacity": {"gpu": 10}} for host in "AB"}
    schedule = client.create_schedule(name, {"x": needing(5), "y": needing(5)}, hosts)
    held = schedule.apply({"upsert_jobs": [{"id": "w", **needing(10)}], "hold": True})
    assert held.certificate.certified and "a hold" in held.certificate.unmet[0].explanation
    assert schedule.apply().waiting_jobs == 0
