import math
import random

import pytest
from grpc_reflection.v1alpha.proto_reflection_descriptor_database import (
    ProtoReflectionDescriptorDatabase,
)

from tests.wire import job, machines, refused
from trimtab.v1 import model_pb2
from trimtab.v1.solver_pb2 import MACHINE_MODEL_RESTRICTED, SolveRequest

# Sizes on each machine; options; the makespan and the migrations that are right.
SITUATIONS = {
    "two more machines take their shares and no more": ([[2] * 6, [2] * 6, [], []], {}, 6, 6),
    "an uneven split that cannot improve stays": ([[4, 4, 4], [4, 4], [4, 4]], {}, 12, 0),
    "no single move helps, and a swap does": ([[9, 7], [8, 6]], {}, 15, 2),
    "sums pass 32 bits": ([[3e9, 3e9, 3e9], [], []], {}, 3e9, 2),
    "sums that differ by a rounding error are equal": ([[0.1, 0.1, 0.1], [0.3]], {}, 0.3, 0),
    "jobs of no time stay where they are": ([[0, 0, 7, 7, 0], []], {}, 7, 1),
    "a gain within epsilon is left": ([[60, 3], [1]], {"epsilon": 0.1}, 63, 0),
    "jitter within epsilon is left": ([[31, 30], [29, 30]], {"epsilon": 0.02}, 61, 0),
    "a budget buys what it can": ([[3] * 8, []], {"migration_budget": 2}, 18, 2),
    "a budget that buys nothing is not spent": ([[5, 5], []], {"migration_budget": 0.5}, 10, 0),
    "a budget eases one of two at the top": (
        [[5, 5], [5, 5], [], []],
        {"migration_budget": 1},
        10,
        1,
    ),
    "a giant sets the makespan, so the rest may be uneven": ([[50], [9, 9, 9], []], {}, 50, 0),
}


@pytest.mark.parametrize("situation", SITUATIONS)
def test_situations_that_balancers_get_wrong(client, situation):
    layout, options, makespan, migrations = SITUATIONS[situation]
    homes = {
        f"{i}.{k}": (str(i), size) for i, own in enumerate(layout) for k, size in enumerate(own)
    }
    reply = client.reoptimize(
        {name: size for name, (_, size) in homes.items()},
        [str(i) for i in range(len(layout))],
        {name: home for name, (home, _) in homes.items()},
        **{"epsilon": 0} | options,
    )
    assert reply.certificate.makespan == pytest.approx(makespan)
    assert len(reply.moves) == reply.certificate.migration_cost == migrations


def test_room_is_cleared_for_the_job_of_a_machine_that_is_gone(client):
    sizes = {"a": 2, "b": 3, "c": 2, "d": 3, "orphan": 10}
    homes = {"a": "A", "b": "A", "c": "B", "d": "B", "orphan": "lost", "deleted": "A"}
    reply = client.reoptimize(sizes, ["A", "B"], homes, epsilon=0)
    assert (reply.certificate.makespan, reply.certificate.migration_cost) == (10, 3)
    assert [(m.job_id, m.from_machine) for m in reply.moves if m.forced] == [("orphan", "lost")]


def test_a_faster_machine_takes_more(client):
    assert dict(client.solve(dict.fromkeys("abcdefgh", 3), {"slow": 1, "fast": 3}).loads) == {
        "slow": 6,
        "fast": 6,
    }


def test_a_split_that_greedy_misses(client):
    assert (
        client.solve(dict(zip("abcde", [3, 3, 2, 2, 2], strict=True)), 2).certificate.makespan == 6
    )


@pytest.mark.parametrize("sizes", [[0], [20, 1, 1, 1], [9, 0, 0, 0], [0] * 8])
@pytest.mark.parametrize("algorithm", ["auto", "lp_rounding", "a_id"])
def test_no_machine_is_left_empty_and_idle_jobs_spread(client, sizes, algorithm):
    reply = client.solve({f"j{k}": size for k, size in enumerate(sizes)}, 4, algorithm=algorithm)
    assert len(set(reply.assignment.values())) == min(4, len(sizes))
    if algorithm == "auto" and len(sizes) == 8:
        assert sorted(reply.assignment.values()) == sorted(["m1", "m2", "m3", "m4"] * 2)


@pytest.mark.parametrize("algorithm", ["auto", "lp_rounding", "a_um", "a_res", "fpt"])
def test_the_order_of_the_input_does_not_matter(client, algorithm):
    rng, hosts = random.Random(1), list("ABCDEF")
    jobs = [
        job(f"j{k}", rng.randint(1, 9), eligible_machines=rng.sample(hosts, 3)) for k in range(40)
    ]
    first = client.solve(jobs, hosts, algorithm=algorithm).assignment
    for each in (jobs, hosts, *(j["eligible_machines"] for j in jobs)):
        rng.shuffle(each)
    assert client.solve(jobs, hosts, algorithm=algorithm).assignment == first


BAD = [
    *(
        ({"jobs": [job("culprit", size)]}, {}, ["culprit", "size"])
        for size in (-1, math.nan, math.inf, 1e200)
    ),
    ({"jobs": [job("culprit", migration_cost=-1)]}, {}, ["culprit", "migration_cost"]),
    ({"jobs": [job("culprit", times={"A": math.nan})]}, {}, ["culprit", "times"]),
    ({"jobs": [job("culprit", eligible_machines=[""])]}, {}, ["culprit", "eligible_machines"]),
    ({"jobs": [{"id": "culprit"}]}, {}, ["culprit", "no time"]),
    ({"jobs": [job("twin"), job("twin")]}, {}, ["twin", "jobs[1]"]),
    ({"jobs": [job("x"), job("")]}, {}, ["jobs[1]", "empty"]),
    ({"machines": machines("twin", "twin")}, {}, ["twin", "machines[1]"]),
    *(
        ({"machines": [{"id": "culprit", "speed": s}]}, {}, ["culprit", "speed"])
        for s in (0, -1, math.nan)
    ),
    *(({}, {"epsilon": epsilon}, ["epsilon"]) for epsilon in (-0.1, 1.5, math.nan)),
    ({}, {"algorithm": "ALGORITHM_FPT", "epsilon": 0}, ["epsilon", "FPT"]),
    ({}, {"algorithm": 99}, ["algorithm"]),
    ({}, {"algorithm": "ALGORITHM_A_UM", "migration_budget": 1}, ["migration_budget"]),
    ({}, {"time_limit": {"seconds": -1}}, ["time_limit"]),
]


@pytest.mark.parametrize(("instance", "options", "words"), BAD)
def test_bad_input_is_named(wire, instance, options, words):
    instance = {"jobs": [job("x")], "machines": machines("A")} | instance
    with refused("INVALID_ARGUMENT", *words):
        wire.solver.Solve(SolveRequest(instance=instance, options=options))


def test_a_job_with_no_machine_is_named(wire):
    instance = {"jobs": [job("stray", eligible_machines=["Z"])], "machines": machines("A")}
    with refused("FAILED_PRECONDITION", "stray"):
        wire.solver.Solve(SolveRequest(instance=instance))


def test_an_algorithm_that_does_not_apply_says_why_and_what_would(wire):
    instance = {"jobs": [job("x")], "machines": [{"id": "A"}, {"id": "B", "speed": 2}]}
    with refused("FAILED_PRECONDITION", "A_ID needs identical machines", "'B' has speed 2", "A_UN"):
        wire.solver.Solve(SolveRequest(instance=instance, options={"algorithm": "ALGORITHM_A_ID"}))


def test_a_name_that_matches_no_machine_gets_a_warning(client):
    jobs = [job("x", eligible_machines=["A", "typo"]), job("y", times={"other": 1})]
    first, second = client.solve(jobs, ["A"]).warnings
    assert "'other'" in first and "times" in first and "'typo'" in second and "'x'" in second


def test_epsilon_defaults_by_call(client):
    assert client.solve({"x": 1}, 1).certificate.epsilon == 0.001
    assert client.solve({"x": 1}, 1, algorithm="a_id").certificate.epsilon == 0.05
    assert client.reoptimize({"x": 1}, 1).certificate.epsilon == 0.05


def test_analyze(client):
    jobs = [job(a + b, 4, eligible_machines=[a, b]) for a, b in ("AB", "BC", "CA", "CD")]
    found = client.analyze(jobs, list("ABCD"))
    assert (found.model, found.width, found.degree, found.long_pairs) == (
        MACHINE_MODEL_RESTRICTED,
        2,
        3,
        8,
    )
    assert (found.makespan_lower_bound, found.makespan_upper_bound, found.phi_lower_bound) == (
        4,
        4,
        0.5,
    )
    barred = {each.algorithm for each in found.algorithms if not each.applies and each.reason}
    assert barred == {model_pb2.ALGORITHM_A_ID, model_pb2.ALGORITHM_A_UN}
    assert all(each.guarantee for each in found.algorithms if each.applies)


def test_health_and_reflection(wire):
    services = {"trimtab.v1.SolverService", "trimtab.v1.ScheduleService"}
    assert services <= set(ProtoReflectionDescriptorDatabase(wire.channel).get_services())
    assert all(wire.serving(service) for service in ("", *services))
