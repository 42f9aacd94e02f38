"""Corners of the rules that random clusters seldom reach."""

import random

import numba
import numpy as np
import pytest

from tests.legality import Cluster
from tests.small_clusters import check_proofs, judge, some_change, some_cluster
from trimtab_solvers import Options, Problem, Spread, solve
from trimtab_solvers._algorithms.library import ask
from trimtab_solvers._bounds.rules import rule_costs_of
from trimtab_solvers._model.job_lists import enlarged, job_lists, relist
from trimtab_solvers._model.numerics import by_rising_ratio
from trimtab_solvers._model.rules import allowing, is_legal
from trimtab_solvers._run.order import order


def test_arrivals_that_fit_nowhere_lower_the_cap_for_the_rest(client, name):
    homes = {f"j{k}": "A" if k < 500 else "B" for k in range(900)} | {"large": "B"}
    jobs = dict.fromkeys(homes, 1) | {"large": {"size": 100, "demand": {"gpu": 1}}}
    schedule = client.create_schedule(
        name, jobs, {h: {"capacity": {"gpu": 1}} for h in "AB"}, homes
    )
    arrivals = [{"id": job, "size": 100, "demand": {"gpu": 2}} for job in ("u", "v")]
    update = schedule.apply({"remove_jobs": ["large"], "upsert_jobs": arrivals})
    assert (update.waiting_jobs, len(update.moves), update.certificate.certified) == (2, 28, True)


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
    waves, stops = order(question.model, question.rules, both, question.forced_off, 0)
    assert (waves.tolist(), stops.tolist()) == ([0, -1], [-1, -1])


@pytest.mark.slow
def test_the_cost_bound_of_level_spares_the_machine_that_saves_most_in_its_zone(client):
    hosts = {host: {"labels": {"zone": zone}} for host, zone in zip("ABCD", "xxyy", strict=True)}
    cluster = Cluster(hosts, {}, {f"j{k}": host for k, host in enumerate("AABCCC")})
    for k, (size, group) in enumerate(zip((4, 1, 3, 3, 1, 1, 3, 1), "---gh-gh", strict=True)):
        spread = [{"group": group, "label": "zone"}] if group != "-" else []
        cluster.jobs[f"j{k}"] = {"size": size, "spread": spread}
    options = {"epsilon": 0.05, "level": True, "moves_per_machine": 0}
    reply = client.reoptimize(cluster.jobs, hosts, cluster.before, **options)
    judge(cluster, reply.moves, reply.certificate, options)
    assert reply.certificate.migration_cost_lower_bound == 1


def test_ratios_too_large_or_small_for_a_float_keep_their_order():
    tops = np.array([1, 1e150, 1e140, 1e-300, 1e-290, 0, 2])
    bottoms = np.array([0, 1e-300, 1e-300, 1e150, 1e150, 5, 1])
    assert by_rising_ratio(tops, bottoms).tolist() == [5, 3, 4, 6, 2, 1, 0]
    problem = Problem.identical([4e9, 4e9, 8e9], 2).with_rules(
        demands={"c": [1e-300, 1e-300, 0]}, capacities={"c": [0, 2e-300]}
    )
    assert solve(problem, [1, 1, 1], Options(epsilon=0.5)).certificate.makespan_lower_bound == 8e9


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


def test_the_cost_of_a_broken_spread_leaves_out_what_is_put_up_with():
    problem = Problem.identical([1] * 4, 3).with_rules(spreads=[Spread([3]), Spread(range(4))])
    question = ask(problem, [0] * 4, Options())[0]
    two_may_stay = allowing(question.rules, np.array([0, 0, 1, 2], np.int32))
    # Job 3 is counted under its first spread, and may be one of the two that leave.
    assert rule_costs_of(question.model, two_may_stay, 1.0).zone_cost == 1


def test_an_even_spread_is_shared_over_the_zones_that_its_jobs_may_use(client, name):
    hosts = {f"{z}{k}": {"labels": {"zone": z, "pool": "web"}} for z in "ab" for k in range(3)}
    spread = [{"group": "web", "label": "zone", "even": True}]
    jobs = {f"w{k}": {"size": 1, "selector": {"pool": "web"}, "spread": spread} for k in range(6)}
    schedule = client.create_schedule(name, jobs, hosts | {"c0": {"labels": {"zone": "c"}}})
    assert sorted(schedule.get().assignment.values()) == sorted(hosts)
    # One job that may use all three zones lowers the limit to 7 over 3, which is still 3.
    assert schedule.add({"any": {"size": 1, "spread": spread}}).moves[0].to_machine == "c0"
    assert schedule.remove("w0").certificate.broken_rules == 1
    assert schedule.remove("any").certificate.broken_rules == 0
    problem = Problem.identical([1] * 4, 3).with_rules(
        labels={"zone": list("abc"), "pool": ["web", "web", None]},
        selectors={j: {"pool": "web"} for j in range(4)},
        spreads=[Spread(range(4), "zone", even=True), Spread(range(3), "zone", even=True)],
    )
    assert solve(problem).loads.tolist() == [2, 2, 0]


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


def test_job_lists_follow_any_run_of_moves():
    @numba.njit
    def move(lists, j, i):
        relist(lists, j, i)

    rng, where = np.random.default_rng(0), np.full(5, -1)
    lists = job_lists(where, 2)
    for step in range(3000):
        if step % 300 == 299:
            where = np.append(where, [-1] * 9)
            lists = enlarged(lists, len(where), len(lists.length) + 1)
        # Jobs crowd onto one machine after another, so that lists outgrow their space.
        j, i = rng.integers(len(where)), step // 70 % (len(lists.length) + 1) - 1
        move(lists, j, i)
        where[j] = i
        for i, (first, length) in enumerate(zip(lists.first, lists.length, strict=True)):
            assert (
                sorted(lists.items[first : first + length]) == np.flatnonzero(where == i).tolist()
            )
