"""The shortcuts for small deltas, against brute force and against the full solve."""

import gc
import itertools
import random
from collections import Counter

import pytest
from numba.core.registry import CPUDispatcher

import trimtab
from tests import resources, streams
from tests.in_memory import InMemory
from tests.legality import SLACK, Cluster
from tests.small_clusters import SPREADS, stops_a_job
from tests.solvers import test_balance
from tests.solvers.test_rules import ROUNDS
from trimtab._batch import delta_of
from trimtab.v1.schedule_pb2 import Delta, MachineEdit
from trimtab_server._requests.convert import options_of
from trimtab_server._requests.warm import warm_up
from trimtab_server._settings import Settings
from trimtab_solvers._live import direct
from trimtab_solvers._live.backlog import Backlog, Stall


@pytest.fixture
def every_schedule_is_large(monkeypatch):
    monkeypatch.setattr(direct, "LARGE", 0)


def small_job(rng):
    size = rng.randint(1, 12)
    return {
        "size": size,
        "migration_cost": rng.choice((1, 1, size, 0.25 * size)),
        "pinned": rng.random() < 0.05,
        "demand": {"cpu": rng.choice((1, 1, 2, 2, 3, 4, 6)), "io": rng.randint(0, 3)},
        "selector": {"zone": "x"} if rng.random() < 0.08 else {},
        "spread": [{"group": rng.choice("pq"), **rng.choice(SPREADS)}] * (rng.random() < 0.25),
    }


def small_stream(rng, **options):
    """Yields the cluster as each delta finds it, and its update, if that was planned quickly."""
    hosts = {
        host: {"labels": {"zone": zone}, "capacity": {"cpu": rng.choice((6, 6, 8)), "io": 12}}
        for host, zone in zip("ABC", "xxy", strict=True)
    }
    cluster = Cluster(hosts, {})
    schedule = InMemory(cluster, time_limit=0.2, **options)
    for _ in range(ROUNDS):
        batch, name = trimtab.Batch(), f"j{rng.randrange(7)}"
        if name in cluster.jobs and rng.random() < 0.4:
            del cluster.jobs[name]
            batch.remove(name)
        elif name in cluster.jobs:
            cluster.jobs[name]["size"] = rng.randint(1, 12)
            batch.resize({name: cluster.jobs[name]["size"]})
        else:
            batch.add({name: cluster.jobs.setdefault(name, small_job(rng))})
        update = schedule.apply(delta_of(batch))
        if schedule.was_quick:
            yield cluster, update
        cluster.before = cluster.after(update.moves)


SEEDS = [0, *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(1, 6))]


@pytest.mark.usefixtures("every_schedule_is_large")
@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize(
    ("level", "keep_running"), list(itertools.product((False, True), repeat=2))
)
def test_quick_plans_hold_against_brute_force(seed, level, keep_running):
    rng, moved = random.Random(f"{seed} {level} {keep_running}"), 0
    options = {"epsilon": rng.choice((0.1, 0.3)), "level": level, "keep_running": keep_running}
    for cluster, update in small_stream(rng, moves_per_machine=1, **options):
        where, proof = cluster.after(update.moves), update.certificate
        cluster.check(where, proof, level)
        cluster.run_waves(update.moves, 1)
        assert not (keep_running and stops_a_job(update.moves))
        assert not proof.level or cluster.is_level(where, options["epsilon"])
        if proof.migration_cost:
            moved += 1
            best = cluster.optimum(list(where), level, keep_running)
            assert not best or proof.migration_cost_lower_bound <= best[1] * SLACK
    assert moved


@pytest.mark.usefixtures("every_schedule_is_large")
@pytest.mark.parametrize("seed", SEEDS)
def test_quick_plans_with_balance_hold_against_brute_force(seed):
    options = {"epsilon": 0.3, "keep_running": False, "balance": [{"resource": "io"}]}
    moved = 0
    for cluster, update in small_stream(random.Random(seed), **options):
        if update.certificate.migration_cost and update.certificate.certified:
            moved += 1
            test_balance.judge(cluster, update.moves, update.certificate, options)
    assert moved


def fully_solved(schedule, delta, proof):
    """For the same cap, though a full solve may prove a higher bound."""
    whole = schedule.preview(delta, quickly=False).certificate
    if whole.makespan_lower_bound <= proof.makespan_lower_bound * SLACK:
        return whole
    cap, delta = (1 + proof.epsilon) * proof.makespan_lower_bound, delta_of(delta)
    delta.override_options.epsilon = cap / whole.makespan_lower_bound - 1
    return schedule.preview(delta, quickly=False).certificate


def held_against_the_full_solve(cluster, schedule, deltas, level=False):
    """Returns the cost of the quick plans over that of full solves from the same states."""
    cluster.before, costs, slow = cluster.after(schedule.created.moves), Counter(), 0
    for delta in deltas:
        preview = schedule.preview(delta, quickly=True)
        if preview.certificate.migration_cost and costs["tries"] < 12:
            whole = fully_solved(schedule, delta, preview.certificate)
            costs.update(
                tries=1, full=whole.migration_cost, quick=preview.certificate.migration_cost
            )
            cluster.check(cluster.after(preview.moves), preview.certificate, level)
            cluster.run_waves(preview.moves)
        update = schedule.apply(delta)
        assert update.certificate.certified and update.moves == preview.moves
        cluster.before = {
            job: host for job, host in cluster.before.items() if job not in delta.remove_jobs
        } | {move.job_id: move.to_machine for move in update.moves}
        slow += not schedule.was_quick
    assert costs["tries"] >= 3 and slow <= 3
    return costs["quick"] / costs["full"]


def fill(cluster, schedule):
    """Limit each broker to the replicas that it holds."""
    held = Counter(cluster.after(schedule.created.moves).values())
    for name, count in held.items():
        machine = cluster.machines[name]
        machine["capacity"] = machine["capacity"] | {"replicas": count}
    edits = [MachineEdit(id=name, capacity={"replicas": n}) for name, n in held.items()]
    assert not schedule.apply(Delta(edit_machines=edits)).moves


@pytest.mark.parametrize("kind", ["plain", "level", "balance", "full"])
@pytest.mark.slow
def test_brokers_stay_on_the_quick_path_for_about_the_cost_of_a_full_solve(kind):
    cluster, rng = resources.busy_brokers(1000, 9, 3), random.Random(kind)
    balance = ["network", "replicas"] * (kind == "balance")
    options = {"level": True, "epsilon": 0.01} if kind == "level" else {"balance": balance}
    schedule = InMemory(cluster, time_limit=0.5, **options)
    if kind == "full":
        fill(cluster, schedule)
    deltas = itertools.islice(streams.broker_deltas(cluster, rng), 400)
    assert held_against_the_full_solve(cluster, schedule, deltas, kind == "level") <= 1.25


def test_the_shortest_job_that_is_remembered_of_a_machine_is_still_its_shortest():
    cluster, rng = resources.busy_brokers(1000, 9, 3), random.Random(0)
    schedule, remembered = InMemory(cluster, time_limit=0.2), 0
    fill(cluster, schedule)
    state = schedule.live.indexed.schedule._state
    for delta in itertools.islice(streams.broker_deltas(cluster, rng), 200):
        shortest = sorted(cluster.jobs, key=lambda job: cluster.jobs[job]["size"])[:30]
        schedule.preview(delta, quickly=True)
        schedule.apply(delta)
        schedule.apply(
            Delta(edit_jobs=[{"id": rng.choice(shortest), "pinned": rng.random() < 0.5}])
        )
        jobs = state.model.jobs
        for machine, job in enumerate(state.totals.accounts["shortest"]):
            if job >= 0:
                remembered += 1
                assert jobs["home"][job] == machine and not jobs["pinned"][job]
                free = (jobs["home"] == machine) & ~jobs["pinned"]
                assert jobs["work"][job] == jobs["work"][free].min()
    assert remembered


@pytest.mark.slow
def test_room_is_made_for_whole_machine_jobs_as_cheaply_as_by_a_full_solve():
    cluster = streams.pods(600, rng := random.Random(0))
    schedule = InMemory(cluster, time_limit=0.2)
    deltas = itertools.islice(streams.pod_deltas(cluster, rng), 600)
    assert held_against_the_full_solve(cluster, schedule, deltas) <= 1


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


@pytest.mark.usefixtures("every_schedule_is_large")
def test_a_replica_that_leaves_can_unlevel_two_machines_that_did_not_change():
    hosts = {host: {"labels": {"zone": zone}} for host, zone in zip("ABC", "xyy", strict=True)}
    apart = {"spread": [{"group": "g", "label": "zone"}]}
    jobs = {"stuck": {"size": 10, "pinned": True}, "one": {"size": 4, **apart}}
    jobs |= {"two": {"size": 0, **apart}, "fixed": {"size": 14, "pinned": True}}
    before = {"stuck": "A", "one": "A", "two": "B", "fixed": "B"}
    schedule = InMemory(Cluster(hosts, jobs, before), level=True)
    assert schedule.created.certificate.level and not schedule.created.moves
    (move,) = schedule.apply(Delta(remove_jobs=["two"])).moves
    assert (move.job_id, move.to_machine) == ("one", "C")


@pytest.mark.usefixtures("every_schedule_is_large")
def test_looking_at_the_changed_pairs_finds_what_looking_at_all_of_them_does():
    cluster, rng = resources.busy_brokers(40, 9, 3), random.Random(0)
    schedule, levelled = InMemory(cluster, level=True, epsilon=0.3, time_limit=0.1), 0
    for delta in itertools.islice(streams.broker_deltas(cluster, rng), 2 * ROUNDS):
        update, inner = schedule.apply(delta), schedule.live.indexed.schedule
        if schedule.was_quick:
            levelled += "level" in update.certificate.steps
            kept, inner._backlog = inner._backlog, Backlog()
            assert schedule.preview(Delta(hold=True), quickly=True).certificate.level
            inner._backlog = kept
    assert levelled


def test_no_delta_waits_for_the_compiler():
    def compiled():
        found = (each for each in gc.get_objects() if isinstance(each, CPUDispatcher))
        return {each.py_func.__name__ for each in found if each.signatures}

    warm_up()
    assert {"_shed", "_limit_that_costs", "first_unlevel", "_mark_members"} <= compiled()
    assert {"_machine_with_room", "_may_run", "read_jobs", "write_jobs_with_rules"} <= compiled()
    assert {"_same_rules", "_shrinkage", "_confined_to", "take_places_of_bulkier"} <= compiled()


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


def test_with_keep_running_nothing_moves_for_a_cap_that_a_short_zone_cannot_meet():
    rng = random.Random(0)
    hosts = {f"m{i}": {"labels": {"zone": f"z{i % 3}"}} for i in range(29)}
    jobs = {
        f"j{k}": {"size": rng.randint(1, 9), "spread": [{"group": f"g{k // 3}", "label": "zone"}]}
        for k in range(2400)
    }
    before = {job: f"m{k % 27}" for k, job in enumerate(jobs)}
    schedule = InMemory(Cluster(hosts, jobs, before), keep_running=True)
    for _ in range(60):
        delta = Delta(edit_jobs=[{"id": rng.choice(list(jobs)), "size": rng.randint(1, 12)}])
        whole, update = schedule.preview(delta, quickly=False), schedule.apply(delta)
        assert update.certificate.certified and (whole.moves or not update.moves)


@pytest.mark.parametrize("balance", [[], ["disk", "network", "replicas"]])
def test_a_large_schedule_recovers_soon_from_a_full_solve_that_had_no_time(balance):
    cluster, rng = resources.busy_brokers(3000, 30, 0), random.Random(0)
    schedule = InMemory(cluster, balance=balance)
    homes = dict(schedule.live.indexed.assignment())
    growing = [job for job, home in homes.items() if home == homes[next(iter(homes))]]
    edits = [streams.grown(cluster, job, 1.2) for job in growing]
    left = schedule.apply(Delta(edit_jobs=edits, hold=True)).certificate
    assert not left.certified
    live, options = schedule.live.indexed.schedule, options_of(schedule.live.options, Settings(), 1)
    stall = Stall(left.makespan, left.makespan_lower_bound, options, live._state.churn, 2.0)
    live._backlog = live._backlog._replace(stall=stall)
    deltas = itertools.islice(streams.broker_deltas(cluster, rng), 20)
    assert [schedule.apply(delta).certificate.certified for delta in deltas][-10:] == [True] * 10


@pytest.mark.parametrize("seed", range(6))
def test_a_new_replica_that_fits_under_no_brokers_caps_needs_no_full_solve(seed):
    cluster = resources.busy_brokers(3000, 24, 6, seed)
    schedule = InMemory(cluster, balance=["disk", "network", "replicas"])
    cluster.before = cluster.after(schedule.created.moves)
    # A fifth of what the mean broker has.
    demand = {
        name: sum(job["demand"][name] for job in cluster.jobs.values()) // 150
        for name in ("disk", "network")
    }
    cluster.jobs["new"] = {"size": demand["disk"], "demand": demand | {"replicas": 1}}
    update = schedule.apply(Delta(upsert_jobs=[{"id": "new", **cluster.jobs["new"]}]))
    assert schedule.was_quick and update.certificate.certified
    cluster.check(cluster.after(update.moves), update.certificate)
    cluster.run_waves(update.moves)
    assert not stops_a_job(update.moves)


@pytest.mark.parametrize(
    "more", [{}, {"level": True}, {"keep_running": True}, {"migration_budget": 0}]
)
@pytest.mark.parametrize("balance", [[], ["cpu"]])
def test_a_hold_leaves_a_machine_above_its_caps_with_nothing_that_may_move(balance, more):
    jobs = {f"j{k}": {"size": 1, "demand": {"cpu": 1}} for k in range(8)}
    hosts = {name: {"capacity": {"cpu": 20}} for name in "ab"}
    schedule = InMemory(Cluster(hosts, jobs), balance=balance, **more)
    update = schedule.apply(Delta(placements=dict.fromkeys(jobs, "a"), hold=True))
    assert not update.moves and not update.certificate.certified
    schedule.apply(Delta(edit_jobs=[{"id": job, "pinned": True} for job in jobs]))
    for delta in (
        Delta(),
        Delta(remove_jobs=jobs, hold=True),
        Delta(remove_machines="ab", hold=True),
    ):
        assert not schedule.apply(delta).moves


def _odd_delta(rng, jobs, hosts):
    def some(names):
        return rng.sample(
            sorted(names), rng.choice((min(1, len(names)), len(names) // 2, len(names)))
        )

    delta, kind = Delta(hold=rng.random() < 0.4), rng.randrange(7)
    if kind == 0:
        jobs.difference_update(gone := some(jobs))
        delta.remove_jobs.extend(gone)
    elif kind == 1:
        hosts.difference_update(gone := some(hosts))
        delta.remove_machines.extend(gone)
    elif kind == 2 and hosts:
        delta.placements.update(dict.fromkeys(some(jobs), rng.choice(sorted(hosts))))
    elif kind == 3:
        for job in some(jobs):
            delta.edit_jobs.add(id=job, pinned=rng.random() < 0.7)
    elif kind == 4 or not hosts:
        for name in some({"a", "b", "c", "d"}):
            hosts.add(name)
            state = rng.choice(({}, {}, {}, {"draining": True}, {"cordoned": True}))
            delta.upsert_machines.add(id=name, capacity={"cpu": rng.choice((0, 9, 30))}, **state)
    elif kind == 5 or not jobs:
        for name in some({f"j{k}" for k in range(8)}):
            jobs.add(name)
            apart = [{"group": "g"}] * (rng.random() < 0.3)
            demand = {"cpu": rng.choice((0, 1, 5))}
            delta.upsert_jobs.add(id=name, size=rng.choice((0, 1, 7)), demand=demand, spread=apart)
    return delta


@pytest.mark.parametrize("seed", range(ROUNDS // 3))
def test_a_schedule_that_is_emptied_held_or_pinned_always_gets_a_plan(seed):
    rng, jobs, hosts = random.Random(seed), set(), set()
    choices = {"balance": ["cpu"], "level": True, "keep_running": True, "migration_budget": 1}
    options = {name: value for name, value in choices.items() if rng.random() < 0.5}
    schedule = InMemory(Cluster({}, {}), time_limit=0.02, **options)
    for _ in range(25):
        update = schedule.apply(delta := _odd_delta(rng, jobs, hosts))
        placed = dict(schedule.live.indexed.assignment())
        assert placed.keys() <= jobs and set(placed.values()) <= hosts
        assert len(placed) + update.waiting_jobs == len(jobs)
        assert not delta.hold or all(move.forced or not move.from_machine for move in update.moves)


def test_a_cap_that_falls_just_below_most_machines_needs_no_full_solve():
    """Thirty machines have 105 jobs each, and ten have 85: the cap is 105 until some jobs go."""
    counts = {f"m{i}": 105 if i < 30 else 85 for i in range(40)}
    before = {f"{host}/{k}": host for host, count in counts.items() for k in range(count)}
    jobs = {job: {"size": 0, "demand": {"slots": 1}} for job in before}
    hosts = {host: {"capacity": {"slots": 400}} for host in counts}
    schedule = InMemory(Cluster(hosts, jobs, before), balance=["slots"])
    assert not schedule.created.moves
    update = schedule.apply(Delta(remove_jobs=[f"m39/{k}" for k in range(40)]), most_jobs=2000)
    assert schedule.was_quick and update.certificate.certified and len(update.moves) >= 30
