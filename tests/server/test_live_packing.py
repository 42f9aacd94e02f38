"""A schedule that packs, judged over whole streams."""

import random

import pytest

import trimtab
from tests import fleets
from tests.in_memory import InMemory
from tests.legality import SLACK, Cluster
from tests.orchestrator import Orchestrator
from tests.small_clusters import some_change
from tests.solvers.test_packing import nodes, pods
from tests.solvers.test_rules import ROUNDS
from trimtab._batch import delta_of
from trimtab.v1.model_pb2 import REASON_PACKING
from trimtab.v1.schedule_pb2 import Delta
from trimtab_solvers._live import full_solve


def started(cluster, **options):
    live = InMemory(cluster, pack=True, **options)
    cluster.before = cluster.after(live.created.moves)
    return live


def step(live, cluster, change):
    update = live.apply(delta_of(change))
    cluster.before = fleets.check_packing(cluster, update.moves, update.certificate)
    return update


def has_room(cluster, job, machine):
    own = [cluster.jobs[j] for j, m in (cluster.before | {job: machine}).items() if m == machine]
    capacity = cluster.machines[machine]["capacity"]
    return all(sum(each["demand"][name] for each in own) <= capacity[name] for name in capacity)


def moved(update):
    return sum(bool(move.from_machine) for move in update.moves)


@pytest.mark.parametrize("few", [0, 40])
@pytest.mark.parametrize("keep_running", [False, True])
def test_carried_bounds_hold_against_brute_force(monkeypatch, few, keep_running):
    monkeypatch.setattr(full_solve, "_FEW_JOBS", few)
    for seed in range(ROUNDS // 8):
        cluster, rng = Cluster({}, {}), random.Random(seed)
        live = started(
            cluster, keep_running=keep_running, epsilon=rng.choice((0, 0.3)), time_limit=0.2
        )
        for _ in range(40):
            change = some_change(rng, cluster, 5)
            if cluster.machines and rng.random() < 0.3:
                host, price = rng.choice(list(cluster.machines)), rng.choice((0, 0.5, 4))
                cluster.machines[host]["price"] = price
                change.reprice({host: price})
            if rng.random() < 0.1:
                live.preview(Delta(remove_jobs=list(cluster.before)[:1]), quickly=False)
            old = Cluster(cluster.machines, cluster.jobs, cluster.before)
            proof = step(live, cluster, change).certificate
            if best := fleets.least(old, list(cluster.before), keep_running):
                assert proof.packing.price_lower_bound <= best[0] * SLACK, seed
                assert proof.migration_cost_lower_bound <= best[1] * SLACK, seed


def test_a_bound_from_patterns_stays_true_as_jobs_and_machines_change(monkeypatch):
    """Only two of these jobs share a machine, which their sum does not show."""
    monkeypatch.setattr(full_solve, "_FEW_JOBS", 0)
    jobs = pods(**{f"large{k}": 4 for k in range(40)})
    cluster = Cluster(nodes(**{f"n{k}": 1 for k in range(30)}), jobs)
    live = started(cluster)
    for k in range(6):
        del cluster.jobs[f"large{k}"], cluster.before[f"large{k}"]
        proof = step(live, cluster, trimtab.Batch().remove(f"large{k}")).certificate
        assert proof.packing.price_lower_bound == (40 - k) // 2 and (live.was_quick or k > 2)
    cluster.machines["vast"] = {"capacity": {"cpu": 1000}}
    proof = step(live, cluster, trimtab.Batch().add_machines({"vast": cluster.machines["vast"]}))
    assert proof.certificate.packing.price_lower_bound == 1


@pytest.mark.slow
@pytest.mark.parametrize("count", [40, 300])
def test_small_deltas_are_quick_and_few_jobs_move(count):
    cluster, rng = fleets.half_empty(count), random.Random(1)
    # A search that is cut short moves more for one saving, so a busy machine needs this time.
    live, quick, moves = started(cluster, keep_running=True, time_limit=4), 0, 0
    for k in range(300):
        in_use, change = set(cluster.before.values()), fleets.churn(rng, cluster, f"new{k}")
        update = live.apply(delta_of(change))
        for move in update.moves if live.was_quick else ():
            if move.to_machine not in in_use:
                assert not any(has_room(cluster, move.job_id, each) for each in in_use)
        cluster.before = cluster.after(update.moves)
        quick, moves = quick + live.was_quick, moves + moved(update)
    assert not cluster.faults(cluster.before)
    assert quick > 280 and moves < 300


def test_a_machine_is_not_emptied_and_filled_again_and_again():
    """Two machines are just full, and each job that comes is followed by an older one going."""
    jobs = pods(**{f"j{k}": 2 for k in range(10)})
    cluster, moves = Cluster(nodes(A=1, B=1, C=1), jobs), 0
    live = started(cluster)
    for k in range(10, 40):
        cluster.jobs |= (new := pods(**{f"j{k}": 2}))
        moves += moved(step(live, cluster, trimtab.Batch().add(new)))
        del cluster.jobs[f"j{k - 10}"], cluster.before[f"j{k - 10}"]
        moves += moved(step(live, cluster, trimtab.Batch().remove(f"j{k - 10}")))
    assert moves <= 2
    proof = step(live, cluster, None).certificate
    assert proof.certified and proof.packing.price == 2


@pytest.mark.parametrize("count", [10, 60])
def test_loads_that_swing_do_not_switch_machines_on_and_off(count):
    cluster = Cluster(
        nodes(**{f"n{k}": 1 for k in range(count)}), pods(**{f"j{k}": 2 for k in range(count)})
    )
    live = started(cluster, keep_running=True, time_limit=0.1)
    swing = (dict.fromkeys(cluster.jobs, (2.1, 1.9)[k % 2]) for k in range(12))
    reports = (trimtab.Batch().report(demands={"cpu": each}, exact=True) for each in swing)
    moves = [moved(live.apply(delta_of(report))) for report in reports]
    assert moves[0] and not any(moves[5:])


def test_a_job_that_outgrows_its_machine_costs_one_move(monkeypatch):
    monkeypatch.setattr(full_solve, "_FEW_JOBS", 0)
    homes = {"x": "A", "y": "A", "z": "B"}
    cluster = Cluster(nodes(A=1, B=1, C=1), pods(x=7, y=2, z=6), homes)
    cluster.jobs |= {f"idle{k}": {"size": 0} for k in range(100)}
    live = started(cluster)
    cluster.jobs |= (grown := pods(x=9))
    update = step(live, cluster, trimtab.Batch().add(grown))
    assert [(move.job_id, move.to_machine) for move in update.moves] == [("y", "B")]
    assert live.was_quick and update.certificate.certified


def test_a_hold_places_tightly_and_a_budget_goes_on_with_each_delta():
    homes = dict(zip("wxyz", "ABCD", strict=True))
    cluster = Cluster(nodes(A=1, B=1, C=1, D=1, E=1), pods(w=1, x=1, y=1, z=2), homes)
    live = started(cluster, migration_budget=1)
    cluster.jobs |= (new := pods(v=1))
    held = delta_of(trimtab.Batch().add(new))
    held.hold = True
    assert step(live, cluster, held).certificate.packing.price == 3
    del cluster.jobs["v"], cluster.before["v"]
    assert step(live, cluster, trimtab.Batch().remove("v")).certificate.packing.price == 2


@pytest.mark.parametrize("failing", [0, 0.2])
def test_moves_that_take_time_and_fail_end_in_a_packing(failing):
    cluster, rng, options = fleets.half_empty(30), random.Random(0), {"moves_per_machine": 2}
    before, cluster.before = fleets.price_of(cluster, cluster.before), cluster.running()
    # At this epsilon each search ends by itself, so the count of moves does not hang on the clock.
    live = InMemory(cluster, pack=True, confirm_moves=True, epsilon=0.25, time_limit=5, **options)
    world, reasons = Orchestrator(cluster, live.apply, options), set()
    planned = len(world.take(live.created)) + live.created.moves_to_come
    for k in range(2000):
        reasons.update(move.reason for move in world.update.moves)
        if not (world.going or world.update.moves_to_come):
            break
        ending = [rng.choice(list(world.going))] if world.going else []
        change = fleets.churn(rng, cluster, f"new{k}") if k % 20 == 19 else None
        ending = [job for job in ending if job in cluster.jobs]
        world.tell(*([], ending) if rng.random() < failing else (ending, []), change)
        packing = world.update.certificate.packing
        assert packing.price == pytest.approx(fleets.price_of(cluster, world.assignment))
    assert not world.going and not cluster.faults(cluster.before) and REASON_PACKING in reasons
    assert packing.price < 0.7 * before and world.made < 1.3 * planned


def test_prices_and_packing_are_stored(client, name):
    schedule = client.create_schedule(
        name, {"x": {"demand": {"cpu": 6}}}, nodes(A=5, B=9), pack=True
    )
    assert schedule.reprice({"B": 2}).certificate.packing.emptied == ["A"]
    stored = schedule.get()
    assert [each.price for each in stored.instance.machines] == [5, 2] and stored.options.pack
    assert schedule.add({"y": {"demand": {"cpu": 4}}}).moves[0].to_machine == "B"
