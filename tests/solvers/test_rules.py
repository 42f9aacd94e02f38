"""Rules, levels, waves and both bounds, against brute force, one-shot and along streams."""

import os
import random

import numpy as np
import pytest
from google.protobuf.json_format import MessageToDict

from tests.legality import Cluster, worse
from tests.small_clusters import judge, some_change, some_cluster, some_options
from trimtab import FailedPrecondition
from trimtab.v1.model_pb2 import RULE_DRAIN, RULE_PLACEMENT, STOP_REASON_BUDGET
from trimtab_solvers import NotApplicable, Options, Problem, Rule, Spread, solve
from trimtab_solvers._algorithms.library import ask
from trimtab_solvers._algorithms.task import start_run
from trimtab_solvers._model.clock import Clock
from trimtab_solvers._run.order import untangled
from trimtab_solvers._steps.cheapen import pack_for_cost
from trimtab_solvers._steps.tighten import tighten_briefly

ROUNDS = int(os.environ.get("TRIMTAB_TEST_ROUNDS", 100))


@pytest.mark.parametrize("level", [False, True])
def test_one_shot_answers_hold_against_brute_force(client, level):
    refused = 0
    for seed in range(ROUNDS):
        cluster, options = some_cluster(rng := random.Random(seed)), some_options(rng, level)
        try:
            reply = client.reoptimize(cluster.jobs, cluster.machines, cluster.before, **options)
        except FailedPrecondition:
            assert cluster.optimum(list(cluster.jobs), level) is None
            refused += 1
        else:
            judge(cluster, reply.moves, reply.certificate, options)
    assert 0 < refused < ROUNDS / 2


@pytest.mark.parametrize("level", [False, True])
@pytest.mark.slow
def test_replicas_in_zones_hold_against_brute_force(client, level):
    """Like replicas, one to a zone, for which zones are solved and bounded apart."""
    for seed in range(ROUNDS // 2):
        rng, cluster = random.Random(seed), Cluster({}, {})
        for host, zone in zip("ABCD", rng.choice(("xxyy", "xxxy", "xxyz")), strict=True):
            room = {"slots": rng.choice((2, 3, 9))}
            cluster.machines[host] = {"labels": {"zone": zone}, "capacity": room}
        for group, count in enumerate(rng.choice(((2, 2), (2, 2, 1), (2, 1, 1, 1)))):
            spread = [{"group": str(group)}, {"group": str(group), "label": "zone"}]
            fields = {"size": rng.randint(1, 20), "demand": {"slots": 1}, "spread": spread}
            for k, home in enumerate(rng.sample([rng.choice("AB"), "D"], count)):
                cluster.jobs[f"{group}/{k}"] = fields | {"migration_cost": rng.choice((1, 3))}
                cluster.before[f"{group}/{k}"] = home
        options = some_options(rng, level)
        reply = client.reoptimize(cluster.jobs, cluster.machines, cluster.before, **options)
        judge(cluster, reply.moves, reply.certificate, options)


def test_a_drained_zone_pays_for_the_jobs_that_make_way(client):
    """Replicas that must stay in zone x crowd out the single jobs, and the bound sees that."""
    hosts = {f"{zone}{k}": {"labels": {"zone": zone}} for zone in "xy" for k in range(6)}
    hosts |= {f"x{k}": hosts["x0"] | {"draining": True} for k in range(2)}
    cluster = Cluster(hosts, {})
    for k in range(600):
        for zone in "xy":
            cluster.jobs[f"r{k}{zone}"] = {
                "size": 1,
                "spread": [{"group": str(k), "label": "zone"}],
            }
            cluster.before[f"r{k}{zone}"] = f"{zone}{k % 6}"
    for k in range(200):
        cluster.jobs[f"s{k}"], cluster.before[f"s{k}"] = {"size": 1}, f"x{2 + k % 4}"
    reply = client.reoptimize(cluster.jobs, hosts, cluster.before, epsilon=0)
    cluster.check(reply.assignment, proof := reply.certificate)
    assert (proof.certified, proof.makespan, proof.migration_cost) == (True, 150, 400)


def test_like_replicas_do_not_trade_zones():
    problem = Problem.identical([1, 1], 4).with_rules(
        labels={"zone": list("xyxy")}, spreads=[Spread([0, 1], "zone")]
    )
    model, rules = ask(problem, [0, 1], Options())[0][:2]
    assert untangled(model, rules, np.array([3, 2])).tolist() == [2, 3]


@pytest.mark.parametrize("level", [False, True])
def test_every_delta_holds_against_brute_force(client, name, level):
    for seed in range(ROUNDS // 25):
        cluster, options = Cluster({}, {}), some_options(rng := random.Random(seed), level)
        schedule = client.create_schedule(f"{name}{seed}", **options)
        for _ in range(40):
            update = schedule.apply(some_change(rng, cluster, 5))
            judge(cluster, update.moves, update.certificate, options)
            cluster.before = cluster.after(update.moves)
            assert update.waiting_jobs == len(cluster.jobs) - len(cluster.before)
            assert not (update.certificate.certified and schedule.apply().moves)


@pytest.mark.slow
def test_a_long_stream_leaves_what_a_rebuild_finds(client, name):
    """The check counts every rule afresh, and a copy made from the store must agree with it."""
    cluster, rng = Cluster({}, {}), random.Random(0)
    schedule = client.create_schedule(name, epsilon=0.3, time_limit=0.05)
    for step in range(3 * ROUNDS):
        trial = Cluster(dict(cluster.machines), dict(cluster.jobs), dict(cluster.before))
        schedule.preview(some_change(rng, trial, 20))
        update = schedule.apply(some_change(rng, cluster, 14))
        cluster.check(where := cluster.after(update.moves), update.certificate)
        cluster.run_waves(update.moves)
        cluster.before = where
        if step % 50 == 0:
            stored = schedule.get()
            assert stored.assignment == where
            copy = client.create_schedule(
                f"{name}{step}", stored.instance, (), where, migration_budget=0, time_limit=0.05
            )
            rebuilt = cluster.after(copy.created.moves)
            cluster.check(rebuilt, copy.created.certificate)
            assert cluster.faults(rebuilt) == cluster.faults(where)


@pytest.mark.parametrize(("excess", "level"), [(2**10, True), (2**31, False)])
def test_level_is_not_claimed_on_a_difference_within_the_tolerance(client, name, excess, level):
    hosts = {host: {"capacity": {"cpu": 10}} for host in "AB"}
    jobs = {job: {"size": 10, "demand": {"cpu": 1}} for job in "xy"}
    jobs["huge"] = {"size": 1, "demand": {"cpu": excess}}
    homes = {"x": "A", "y": "A", "huge": "B"}
    schedule = client.create_schedule(name, jobs, hosts, homes, level=True)
    for update in (schedule.created, schedule.apply()):
        assert not update.moves and update.certificate.level == level


def test_the_check_of_rules_can_fail():
    apart = {"size": 1, "demand": {"gpu": 1}, "spread": [{"group": "g"}]}
    cluster = Cluster({"A": {"capacity": {"gpu": 1}}, "B": {}}, {"x": apart, "y": apart})
    faults = cluster.faults({"x": "A", "y": "A"})
    assert faults == {("capacity", "A", "gpu"): 2, ("spread", "g", "", "A"): 2}
    assert worse(faults, cluster.faults({"x": "A", "y": "B"})) == faults


def test_a_budget_paces_a_drain_and_says_what_is_left(client, name):
    homes = {f"j{k}": "AB"[k % 2] for k in range(6)}
    schedule = client.create_schedule(
        name, dict.fromkeys(homes, 1), ["A", "B", "C"], homes, epsilon=1, migration_budget=2
    )
    proof = schedule.drain("A").certificate
    assert (proof.migration_cost, proof.stop_reason) == (2, STOP_REASON_BUDGET)
    assert [(unmet.rule, unmet.machine_id) for unmet in proof.unmet] == [(RULE_DRAIN, "A")]
    assert schedule.apply().certificate.certified


def test_jobs_are_shifted_to_make_room_before_a_new_one_waits(client, name):
    def needing(amount):
        return {"size": 1, "demand": {"disk": amount}}

    hosts = {host: {"capacity": {"disk": 10}} for host in "AB"}
    schedule = client.create_schedule(name, {"x": needing(5), "y": needing(5)}, hosts, epsilon=1)
    update = schedule.add({"large": needing(10)})
    assert [(move.job_id == "large", move.wave) for move in update.moves] == [(True, 1), (False, 0)]
    (unmet,) = schedule.add({"more": needing(1)}).certificate.unmet
    assert (unmet.rule, unmet.job_id) == (RULE_PLACEMENT, "more")
    assert "2 with less than 1 of 'disk' free. No move can change that." in unmet.explanation


def test_a_job_stops_only_when_no_order_has_room(client):
    jobs = {
        job: {"size": size, "demand": {"slots": 1}}
        for job, size in zip("abcd", (5, 5, 1, 1), strict=True)
    }
    homes = {"a": "A", "b": "A", "c": "B", "d": "B"}
    for slots, stops in ((2, 1), (3, 0)):
        hosts = {host: {"capacity": {"slots": slots}} for host in "AB"}
        moves = client.reoptimize(jobs, hosts, homes).moves
        assert sum(move.HasField("stop_in_wave") for move in moves) == stops
        assert Cluster(hosts, jobs, homes).run_waves(moves) == 1 + stops


def test_the_order_of_the_input_changes_nothing(client):
    for seed in range(20):
        cluster = some_cluster(random.Random(seed))
        replies = []
        for step in (1, -1):
            jobs, hosts = (
                dict(list(part.items())[::step]) for part in (cluster.jobs, cluster.machines)
            )
            made = client.create_schedule(
                f"order {seed} {step}", jobs, hosts, cluster.before, level=True
            )
            replies.append([MessageToDict(move) for move in made.created.moves])
            made.delete()
        assert replies[0] == replies[1]


def test_a_named_algorithm_honours_selectors_and_drains_and_refuses_the_rest(client):
    hosts = {"A": {"draining": True}, "B": {"labels": {"disk": "fast"}}, "C": {}}
    jobs = {"x": {"size": 1, "selector": {"disk": "fast"}}, "y": {"size": 1}}
    reply = client.reoptimize(jobs, hosts, {"x": "C", "y": "A"}, algorithm="lp_rounding")
    assert reply.assignment["x"] == "B" and reply.assignment["y"] != "A"
    with pytest.raises(FailedPrecondition, match="FPT cannot honour spreads; job 'x'"):
        client.solve({"x": {"size": 1, "group": "g"}}, hosts, algorithm="fpt")


def test_a_resource_or_label_that_no_machine_has_gets_a_warning(client, name):
    job = {"size": 1, "demand": {"memroy": 1}, "group": "g", "spread_by": "zoen"}
    warnings = client.create_schedule(name, {"x": job}, 2).created.warnings
    assert [word in " ".join(warnings) for word in ("'memroy'", "'zoen'")] == [True, True]


def test_the_library_takes_rules():
    problem = Problem.identical([4, 4, 4, 1], 3).with_rules(
        labels={"zone": ["a", "a", "b"]},
        spreads=[Spread([0, 1], "zone")],
        demands={"disk": [1, 1, 1, 3]},
        capacities={"disk": [4, 2, 2]},
    )
    found = solve(problem, [0, 0, 0, 0], Options(moves_per_machine=1))
    assert found.certificate.certified and sorted(found.waves) == [-1, -1, 0, 1]
    assert found.assignment[3] == 0 and 2 in found.assignment[:2]
    stuck = solve(problem.with_rules(draining=[0]), [0, 2, 1, 0]).certificate
    assert [(unmet.rule, unmet.job) for unmet in stuck.unmet] == [(Rule.DRAIN, 3)]
    with pytest.raises(NotApplicable, match=r"job 3.*3 of 'disk'"):
        solve(problem.with_rules(draining=[0]))


def test_rules_that_rule_out_a_makespan_of_zero_give_a_bound_above_it():
    problem = Problem.unrelated([[0, 1], [0, 1]]).with_rules(spreads=[Spread([0, 1])])
    proof = solve(problem, None, Options(time_limit=1)).certificate
    assert proof.certified and proof.makespan_lower_bound == 1


def test_a_rule_that_cannot_bind_changes_nothing():
    for seed in range(5):
        rng = np.random.default_rng(seed)
        plain, before = Problem.identical(rng.integers(1, 100, 60), 20), rng.integers(0, 20, 60)
        idle = plain.with_rules(
            demands={"disk": [1] * 60},
            capacities={"disk": [60] * 20},
            spreads=[Spread([0, 1], limit=2)],
        )
        one, other = (solve(problem, before) for problem in (plain, idle))
        assert one.certificate.certified and other.certificate == one.certificate
        assert other.assignment.tolist() == one.assignment.tolist()


def test_with_one_rule_that_binds_the_knapsacks_still_prove_the_cost():
    rng = np.random.default_rng(1)
    problem = Problem.identical(rng.integers(1, 100, 60), 20).with_rules(spreads=[Spread([0, 1])])
    question = ask(problem, rng.integers(0, 20, 60), Options())[0]
    run = start_run(question, Clock(np.inf))[1]
    tighten_briefly(run, 1.01)
    assert run.rules.active and pack_for_cost(run, run.cap, 10**9)
    assert run.progress.cost_bound(run.cap) > run.eviction_bound(run.cap)


@pytest.mark.parametrize("sizes", [[1] * 400, [90, *[1] * 300], list(range(1, 201))])
def test_level_answers_are_certified(sizes):
    before = np.arange(len(sizes)) % 8
    proof = solve(Problem.identical(sizes, 10), before, Options(level=True)).certificate
    assert proof.level and proof.certified and proof.migration_cost > 0


def test_a_stopped_job_counts_among_the_moves_out_of_its_machine():
    full = Problem.identical([9] * 4 + [1] * 4, 5).with_rules(
        demands={"slots": [1] * 8},
        capacities={"slots": [4, 1, 1, 1, 1]},
        migration_costs=[1] * 4 + [2] * 4,
    )
    solution = solve(full, [0] * 4 + [1, 2, 3, 4], Options(moves_per_machine=1))
    leaving = solution.waves[:4][solution.assignment[:4] != 0]
    assert (solution.stops >= 0).any() and len(set(leaving)) == len(leaving) == 4


def test_a_move_that_makes_room_is_proven_needed_in_a_pool_that_is_under_the_cap():
    problem = Problem.restricted([1, 1, 1, 9], [[0, 1]] * 3 + [[2]], 3).with_rules(
        demands={"disk": [1, 1, 2, 0]}, capacities={"disk": [2, 2, 0]}
    )
    proof = solve(problem, [0, 1, -1, 2]).certificate
    assert proof.certified and proof.migration_cost == 1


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
