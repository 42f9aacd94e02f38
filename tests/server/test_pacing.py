"""Plans that are handed out move by move, on a schedule in memory."""

import random
import time
from collections import Counter

import pytest

import trimtab
from tests import ageing
from tests.in_memory import InMemory
from tests.legality import SLACK, Cluster
from tests.orchestrator import Orchestrator
from tests.small_clusters import check_proofs, some_change, some_cluster, tight_cluster
from tests.solvers.test_rules import ROUNDS
from trimtab.v1.model_pb2 import STOP_REASON_BUDGET, STOP_REASON_UNDER_WAY
from trimtab.v1.schedule_pb2 import Delta, Revision


def started(cluster, **options):
    cluster.before = cluster.running()
    schedule = InMemory(cluster, confirm_moves=True, **options)
    world = Orchestrator(cluster, schedule.apply, options)
    world.take(schedule.created)
    return schedule, world


def drain(cluster, *machines, draining=True):
    for machine in machines:
        cluster.machines[machine] = cluster.machines[machine] | {"draining": draining}
    return trimtab.Batch().drain(*machines, draining=draining)


def on_one_machine(jobs, others="BC", **options):
    names = [f"j{k}" for k in range(jobs)]
    machines = {name: {"cordoned": name != "A"} for name in "A" + others}
    cluster = Cluster(machines, {job: {"size": 1} for job in names}, dict.fromkeys(names, "A"))
    schedule, world = started(cluster, **options)
    machines |= {name: {} for name in others}
    world.tell(change=drain(cluster, "A").cordon(list(others), cordoned=False))
    return schedule, world


def check_certificate(world, assigned_before, level):
    """It speaks of the assignment in which the moves under way have ended."""
    cluster, update, where = world.cluster, world.update, world.assignment
    moved = {move.job_id: move.from_machine for move in update.moves if move.from_machine}
    before = Cluster(cluster.machines, cluster.jobs, assigned_before | moved)
    proof = update.certificate
    assert proof.broken_rules == len(cluster.faults(where))
    assert update.waiting_jobs == len(cluster.jobs) - len(where)
    assert proof.makespan == pytest.approx(max(cluster.loads(where).values(), default=0))
    assert not proof.level or Cluster(cluster.machines, cluster.jobs, where).is_level(
        where, proof.epsilon
    )
    if best := before.optimum(list(where), level, keep_running=True):
        assert proof.makespan_lower_bound <= best[0] * SLACK
        forced = sum(
            cluster.jobs[m.job_id].get("migration_cost", 1) for m in update.moves if m.forced
        )
        assert proof.migration_cost_lower_bound <= (best[1] + forced) * SLACK
    if not update.moves_to_come:
        check_proofs(cluster, where, proof)


def stored_state(schedule):
    content = schedule.stored.content
    places = {job: machine.decode() for job, machine in content.assignment.items() if machine}
    return places, {
        job: move.to_machine for job, move in schedule.live.tracker.ledger.under_way.items()
    }


@pytest.mark.parametrize("is_large", [False, True])
def test_whatever_happens_each_move_is_safe_and_each_bound_true(is_large, request, monkeypatch):
    if is_large:
        request.getfixturevalue("every_schedule_is_large")
    # No machine rests, since the judge would have to take it for cordoned.
    monkeypatch.setattr("trimtab_server._motion.settling._JOBS_TO_REST", 100)
    for seed in range(ROUNDS // 3):
        rng = random.Random(f"{seed} {is_large}")
        cluster, level = rng.choice((some_cluster, tight_cluster))(rng), rng.random() < 0.25
        limits = {name: rng.randint(0, 2) for name in ("moves_per_machine", "moves_per_group")}
        schedule, world = started(cluster, epsilon=rng.choice((0, 0.05)), level=level, **limits)
        other, mirror = schedule.restored(), trimtab.Mirror()
        for _ in range(12):
            revision = Revision.FromString(schedule.entry.message)
            mirror._advance(revision.delta, revision.update)
            mirror._track_moves(revision)
            assert stored_state(schedule) == (world.assignment, world.going), seed
            assert mirror.assignment == world.assignment
            assert mirror.under_way == {
                job: move.as_move(job) for job, move in other.tracker.ledger.under_way.items()
            }
            if (luck := rng.random()) < 0.3:
                schedule.live, other = other if luck < 0.2 else schedule.restored(), schedule.live
            change, origins = None, dict(cluster.before)
            if rng.random() < 0.5:
                change = some_change(rng, cluster, 6)
                told = change._delta().placements
                # Either of a move's own machines would mean something else.
                if any(
                    machine in (origins.get(j), world.going[j])
                    for j, machine in told.items()
                    if j in world.going
                ):
                    change, cluster.before = None, origins
            free = [j for j in world.going if change is None or not touches(change, j, world)]
            ending = [job for job in free if rng.random() < 0.4]
            failed = [job for job in ending if rng.random() < 0.3]
            world.tell([job for job in ending if job not in failed], failed, change)
            handed = {move.job_id for move in world.update.moves}
            assigned = {j: m for j, m in world.assignment.items() if j not in handed}
            check_certificate(world, assigned, level)
            assert world.going or failed or not world.update.moves_to_come
            other.follow(schedule.entry)
        world.finish()


def touches(change, job, world):
    delta = change._delta()
    named = {*delta.remove_jobs, *delta.placements, *(each.id for each in delta.upsert_jobs)}
    return job in named or world.going[job] in delta.remove_machines


def test_a_drain_that_is_called_off_starts_no_more_moves():
    _, world = on_one_machine(6, moves_per_machine=1, epsilon=1)
    assert (len(world.going), world.update.moves_to_come) == (1, 5)
    assert world.update.certificate.stop_reason == STOP_REASON_UNDER_WAY
    assert len(world.update.certificate.unmet) == world.update.certificate.broken_rules == 5
    world.tell(change=drain(world.cluster, "A", draining=False))
    world.finish()
    assert world.made == 2  # With four of six jobs, A is at the cap.


def test_a_job_that_shrinks_back_takes_the_moves_to_come_with_it():
    names = [f"j{k}" for k in range(400)]
    cluster = Cluster({m: {} for m in "ABCD"}, {job: {"size": 1} for job in names})
    cluster.before = {job: "ABCD"[k % 4] for k, job in enumerate(names)}
    cluster.jobs["j0"]["pinned"] = True
    schedule, world = started(cluster, moves_per_machine=1)
    world.tell(change=trimtab.Batch().resize({"j0": 40}))
    assert world.update.moves_to_come > 10
    world.tell(change=trimtab.Batch().resize({"j0": 1}))
    assert schedule.was_quick and not world.update.moves_to_come
    world.finish()
    assert world.made == 1


def test_room_is_not_free_until_the_move_out_of_it_has_ended():
    machines = {
        "A": {"capacity": {"disk": 9}, "labels": {"ssd": "1"}},
        "B": {"capacity": {"disk": 9}},
    }
    cluster = Cluster(machines, {"old": {"size": 1, "demand": {"disk": 6}}}, {"old": "A"})
    _, world = started(cluster)
    cluster.jobs["new"] = cluster.jobs["old"] | {"selector": {"ssd": "1"}}
    world.tell(change=trimtab.Batch().add({"new": cluster.jobs["new"]}))
    assert world.going == {"old": "B"} and not world.tell()
    assert "'new' to machine 'A' is to come" in world.update.certificate.unmet[0].explanation
    world.tell(["old"])
    assert world.going == {"new": "A"}


def test_a_lost_replica_is_made_again_before_its_fellows_move():
    jobs = {job: {"size": 1, "spread": [{"group": "g"}]} for job in "xyz"}
    cluster = Cluster({m: {} for m in "ABCDEF"}, jobs, dict(zip("xyz", "ABC", strict=True)))
    _, world = started(cluster, moves_per_group=1)
    del cluster.machines["A"]
    (first,) = world.tell(change=drain(cluster, "B", "C").remove_machines("A"))
    assert (first.job_id, first.from_machine, first.forced) == ("x", "A", True)
    assert [len(world.tell(list(world.going))) for _ in range(3)] == [1, 1, 0]


def test_a_forced_move_that_waits_its_turn_still_says_where_it_is_from():
    jobs = {job: {"size": 1} for job in "xyz"}
    cluster = Cluster({"A": {}, "B": {"cordoned": True}}, jobs, dict.fromkeys("xyz", "A"))
    schedule, world = started(cluster, moves_per_machine=1)
    cluster.machines = {"B": {}}
    moves = world.tell(change=trimtab.Batch().remove_machines("A").add_machines(["B"]))
    assert len(world.update.moves) == 1 and not any(
        "fits nowhere" in w for w in world.update.warnings
    )
    schedule.live = schedule.restored()
    moves += world.tell(failed=list(world.going)) + world.tell(list(world.going))
    moves += world.tell(list(world.going)) + world.tell(list(world.going))
    assert [(move.from_machine, move.forced) for move in moves] == [("A", True)] * 4


def test_a_failed_move_goes_elsewhere_or_is_tried_again_later():
    _, world = on_one_machine(1)
    first = world.going["j0"]
    world.tell(failed=["j0"])
    assert world.going["j0"] != first
    _, world = on_one_machine(1, others="B")
    assert not world.tell(failed=["j0"]) and world.update.moves_to_come == 1
    assert len(world.tell()) == 1


def test_a_drain_passes_the_cap_rather_than_fail_for_ever():
    jobs = {"x": {"size": 10}, "y": {"size": 10, "pinned": True}}
    cluster = Cluster({m: {} for m in "ABC"}, jobs, {"x": "A", "y": "B"})
    _, world = started(cluster)
    targets = [move.to_machine for move in world.tell(change=drain(cluster, "A"))]
    for _ in range(2):
        targets += [move.to_machine for move in world.tell(failed=["x"]) or world.tell()]
    assert targets == ["C", "C", "B"]


def test_another_job_evens_the_load_in_place_of_one_that_keeps_failing():
    jobs = {job: {"size": 1} for job in "wxyz"}
    cluster = Cluster({"A": {}}, jobs, dict.fromkeys(jobs, "A"))
    _, world = started(cluster, moves_per_machine=1)
    cluster.machines["B"] = {}
    (bad,) = (move.job_id for move in world.tell(change=trimtab.Batch().add_machines(["B"])))
    for _ in range(8):
        world.tell(world.going.keys() - {bad}, world.going.keys() & {bad})
    assert not world.going and world.update.certificate.certified and world.made == 2


def test_a_job_that_cannot_be_moved_keeps_no_other_waiting():
    _, world = on_one_machine(5, moves_per_machine=1)
    (bad,) = world.going
    world.tell(failed=[bad])
    for _ in range(4):
        assert bad not in world.going
        world.tell(list(world.going))
    assert list(world.going) == [bad]


def test_a_machine_rests_twice_as_long_each_time_until_a_move_succeeds(monkeypatch):
    now = [time.time()]
    monkeypatch.setattr(time, "time", lambda: now[0])
    schedule, world = on_one_machine(9, others="B", moves_per_machine=3)
    for seconds in (60, 120, 240, 480, 960, 1920, 3600, 3600):
        assert not world.tell(failed=list(world.going))
        assert f"'B' have failed in a row, so it rests for {seconds} s" in world.update.warnings[0]
        schedule.live, now[0] = schedule.restored(), now[0] + seconds - 1
        assert not world.tell() and "no job is sent to 'B'" in world.update.certificate.explanation
        now[0] += 1
        assert len(world.tell()) == 3
    world.tell(list(world.going))
    world.tell(failed=list(world.going))
    assert "rests for 60 s" in world.update.warnings[0]
    assert len(world.tell(change=trimtab.Batch().cordon("B", cordoned=False))) == 3


def test_confirmations_spend_no_further_budget():
    _, world = on_one_machine(9, migration_budget=3)
    for job in list(world.going):
        assert not world.tell([job])
        assert world.update.certificate.stop_reason == STOP_REASON_BUDGET
    assert len(world.tell()) == 3


def test_a_held_confirmation_starts_no_move_and_keeps_the_plan():
    schedule, world = on_one_machine(4, moves_per_machine=1)
    assert not world.tell(list(world.going), change=Delta(hold=True))
    assert len(world.tell()) == 1 and schedule.was_quick


def test_a_new_job_does_not_queue_for_a_machine_that_is_busy_filling():
    names = [f"j{k}" for k in range(300)]
    cluster = Cluster({m: {} for m in "ABC"}, {job: {"size": 1} for job in names})
    cluster.before = {job: "ABC"[k % 3] for k, job in enumerate(names)}
    _, world = started(cluster, moves_per_machine=1)
    cluster.machines["new"], cluster.jobs["small"] = {}, {"size": 0.1}
    world.tell(change=trimtab.Batch().add_machines(["new"]))
    (move,) = world.tell(change=trimtab.Batch().add({"small": 0.1}))
    assert move.job_id == "small" and move.to_machine != "new"


@pytest.mark.parametrize(
    "kind",
    [
        ageing.unequal_zones,
        *(
            pytest.param(k, marks=pytest.mark.slow)
            for k in ageing.KINDS
            if k is not ageing.unequal_zones
        ),
    ],
)
def test_deltas_and_failures_amid_a_long_plan_waste_few_moves_and_few_solves(kind):
    rng, options = random.Random(1), {"moves_per_machine": 2, "moves_per_group": 1}
    cluster = kind(rng)
    schedule = InMemory(cluster, keep_running=True)
    cluster.before = cluster.after(schedule.created.moves)
    world = Orchestrator(cluster, schedule.apply, options)
    world.take(schedule.apply(Delta(set_options={"confirm_moves": True, **options})))
    world.finish()
    drained, copied = rng.sample(sorted(cluster.machines), 2)
    cluster.machines["new"], world.made = dict(cluster.machines[copied]), 0
    world.tell(change=drain(cluster, drained).add_machines({"new": cluster.machines["new"]}))
    planned, quick = len(world.going) + world.update.moves_to_come, Counter()
    while world.going:
        job, changed = rng.choice(sorted(world.going)), rng.choice(sorted(cluster.jobs))
        if (luck := rng.random()) < 0.2:
            cluster.jobs[changed]["size"] *= rng.uniform(0.9, 1.1)
            world.tell(change=trimtab.Batch().resize({changed: cluster.jobs[changed]["size"]}))
        elif luck < 0.27:
            world.tell(failed=[job]) or world.tell()
        else:
            world.tell([job])
            assert schedule.was_quick
        quick[schedule.was_quick] += 1
    assert not cluster.faults(cluster.before)
    assert world.made <= 1.1 * planned + 3 and quick[False] <= 0.1 * quick.total()


@pytest.mark.parametrize("balance", [[], ["cpu"]])
def test_with_level_a_failure_starts_no_moves_to_and_fro(balance):
    for seed in range(30):
        rng = random.Random(seed)
        sizes = {"hot": 100} | {f"j{k}": rng.randint(3, 20) for k in range(19)}
        jobs = {job: {"size": size, "demand": {"cpu": size}} for job, size in sizes.items()}
        before = {job: "a" if job == "hot" else rng.choice("bbccd") for job in jobs}
        cluster = Cluster({name: {"capacity": {"cpu": 500}} for name in "abcde"}, jobs, before)
        schedule = InMemory(cluster, confirm_moves=True, level=True, balance=balance)
        waiting, failures, made = list(schedule.created.moves), Counter(), Counter()
        while waiting := waiting or list(schedule.apply(Delta()).moves):
            move = waiting.pop(0)
            job, target = move.job_id, move.to_machine
            if target == "e" and failures[job] < 1 + seed % 2 and len({*failures, job}) <= 2:
                failures[job] += 1
                waiting += schedule.apply(Delta(failed_moves={job: target})).moves
            else:
                made[job] += 1
                assert made[job] <= 2, (seed, job)
                waiting += schedule.apply(Delta(placements={job: target})).moves
        assert failures


def test_giving_up_on_a_dead_source_ends_the_rests_that_it_caused():
    schedule, _ = on_one_machine(12)
    under_way = schedule.live.tracker.ledger.under_way
    update = schedule.apply(Delta(failed_moves={j: m.to_machine for j, m in under_way.items()}))
    assert sum("All were from 'A'" in each for each in update.warnings) == 2
    update = schedule.apply(Delta(remove_machines=["A"]))
    assert sum(bool(move.to_machine) for move in update.moves) == 12 and not update.waiting_jobs
