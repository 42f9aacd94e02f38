"""The incremental state, against a rebuild and against brute force, under long random streams."""

import math
import random

import numpy as np
import pytest

from tests.oracle import Case, Truth, check_certificate
from trimtab._watch import Mirror
from trimtab.v1.model_pb2 import Certificate, Instance, Job, Machine
from trimtab.v1.model_pb2 import Options as OptionsMessage
from trimtab.v1.schedule_pb2 import Delta, Update
from trimtab_server._requests.convert import fill_certificate
from trimtab_server._requests.indexed_instance import IndexedInstance
from trimtab_solvers import Options
from trimtab_solvers._host import Clock
from trimtab_solvers._live.proven import Proven


def random_delta(rng, mirror, job_count, style):
    hosts, delta = list("ABCD"), Delta()

    def number():
        return rng.choice([0, 1, 1, 1, 1, 0.1 if style else 1]) * rng.randint(1, 30)

    for name in rng.sample([f"j{k}" for k in range(job_count)], rng.choice([0, 1, 1, 1, 3])):
        if rng.random() < 0.25:
            delta.remove_jobs.append(name)
            continue
        delta.upsert_jobs.append(job := Job(id=name, size=number()))
        if name in mirror.jobs and rng.random() < 0.4:
            delta.upsert_jobs[-1].CopyFrom(mirror.jobs[name])
            delta.upsert_jobs[-1].size = job.size
        elif style:
            job = delta.upsert_jobs[-1]
            job.eligible_machines.extend(rng.sample(hosts, rng.choice([0, 0, 1, 2])))
            job.times.update({h: number() for h in rng.sample(hosts, rng.choice([0, 0, 1, 4]))})
            job.migration_cost, job.pinned = rng.choice([0, 1, 1, 2.5]), rng.random() < 0.15
            if job.times and rng.random() < 0.5:
                job.ClearField("size")
    if (luck := rng.random()) < 0.04:
        delta.remove_machines.append(rng.choice(hosts))
    elif luck < 0.2:
        speed, cordoned = rng.choice([1, 1, 1, 2 if style else 1]), rng.random() < 0.2
        delta.upsert_machines.append(Machine(id=rng.choice(hosts), speed=speed, cordoned=cordoned))
    elif (
        luck < 0.3
        and mirror.machines
        and (left := sorted(set(mirror.jobs) - set(delta.remove_jobs)))
    ):
        delta.placements[rng.choice(left)] = rng.choice(sorted(mirror.machines))
    return delta


def plan(indexed, delta, options):
    change = indexed.apply(delta)
    decision, learnt = indexed.schedule.plan_quickly(change.pending, options, 1000), None
    if decision is None:
        learnt = indexed.schedule.full_solve(change.pending, options, clock := Clock(math.inf))
        if not learnt.finished:
            learnt.task.finish(clock)
        decision = learnt.conclude()
    update = Update()
    certificate = indexed.carry_out(change, decision, options, update.moves)
    fill_certificate(update.certificate, certificate, indexed, 0)
    return update, certificate, learnt


def case_of(mirror):
    """The jobs that can run, as the oracle sees them."""
    hosts, jobs = sorted(mirror.machines), sorted(mirror.jobs)

    def time(job, host):
        if job.eligible_machines and host not in job.eligible_machines:
            return math.inf
        sized = job.size / mirror.machines[host].speed if job.HasField("size") else math.inf
        return job.times.get(host, sized)

    def build(names):
        specs = [mirror.jobs[name] for name in names]
        homes = [mirror.assignment.get(name) for name in names]
        return Case(
            np.array([[time(job, h) for h in hosts] for job in specs]).reshape(
                len(names), len(hosts)
            ),
            np.array(
                [hosts.index(h) if h in hosts else len(hosts) if h else -1 for h in homes], int
            ),
            np.array(
                [job.migration_cost if job.HasField("migration_cost") else 1 for job in specs]
            ),
            [k for k, job in enumerate(specs) if job.pinned],
            [k for k, host in enumerate(hosts) if mirror.machines[host].cordoned],
        )

    runnable = [
        j for j, row in zip(jobs, build(jobs).allowed(), strict=True) if np.isfinite(row).any()
    ]
    return build(runnable), runnable, hosts


def contents(indexed):
    state, homes = indexed.schedule._state, indexed.schedule.homes
    present = {name: slot for name, slot in indexed.machines.of.items() if state.present[slot]}
    return (
        {
            name: indexed.machines.names[homes[j]]
            for name, j in indexed.jobs.of.items()
            if homes[j] >= 0
        },
        {
            name: (pytest.approx(state.loads[i], rel=1e-14), state.held[i])
            for name, i in present.items()
        },
        sorted(indexed.jobs.names[slot] for slot in indexed.schedule.waiting),
        state.listed,
    )


def rebuilt(mirror):
    indexed = IndexedInstance()
    instance = Instance(machines=mirror.machines.values(), jobs=mirror.jobs.values())
    indexed.resume(
        indexed.load(instance, mirror.assignment), Certificate(), OptionsMessage(), False
    )
    return indexed


@pytest.mark.parametrize("seed", range(8))
def test_every_update_holds_against_brute_force(seed):
    rng, indexed, mirror = random.Random(seed), IndexedInstance(), Mirror()
    options = Options(epsilon=rng.choice([0, 0.05, 0.3]))
    for _ in range(300):
        delta = random_delta(rng, mirror, 7, seed % 4)
        update, certificate, learnt = plan(indexed, delta, options)
        indexed.commit()
        if learnt:
            indexed.schedule.learn(learnt)
        mirror._advance(delta, Update())
        case, names, hosts = case_of(mirror)
        assert all(m.from_machine == mirror.assignment.get(m.job_id, "") for m in update.moves)
        mirror._advance(Delta(), update)
        assert sorted(mirror.assignment) == names
        if names:
            assignment = [hosts.index(mirror.assignment[name]) for name in names]
            truth = Truth(case)
            _, cost = check_certificate(case, truth, assignment, certificate)
            cap = (1 + options.epsilon) * certificate.makespan_lower_bound
            assert certificate.certified and cost == pytest.approx(truth.cost_of_reaching(cap))
            assert not plan(indexed, Delta(), options)[0].moves


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.slow
def test_the_state_matches_a_rebuild_and_a_follower_and_undoing_leaves_no_trace(seed):
    rng = random.Random(seed)
    indexed = IndexedInstance()
    follower = IndexedInstance()
    mirror = Mirror()
    options = Options(epsilon=0.3)
    for step in range(1500):
        delta, mark = random_delta(rng, mirror, 40, seed), indexed.mark()
        first = plan(indexed, delta, options)[:2]
        if step % 3 == 0:
            plan(indexed, Delta(remove_machines=["A"], remove_jobs=["j1"]), options)
            indexed.undo(mark)
            assert plan(indexed, delta, options)[0] == first[0]
        indexed.commit()
        follower.follow(delta, first[0], OptionsMessage())
        mirror._advance(delta, first[0])
        if step % 50 == 49:
            fresh = rebuilt(mirror)
            assert contents(indexed) == contents(fresh) == contents(follower)
            bounds = []
            for each in (indexed, fresh):
                each.schedule._state.proven = Proven()
                bounds.append(each.apply(Delta()).pending.lower)
            assert bounds[0] == pytest.approx(bounds[1], rel=1e-12)


def test_sums_do_not_drift_under_jobs_that_dwarf_the_rest():
    indexed, options = IndexedInstance(), Options()
    plan(
        indexed,
        Delta(upsert_machines=[Machine(id="A")], upsert_jobs=[Job(id="small", size=0.1)]),
        options,
    )
    for size in (1e17, 1e40, 1e150):
        plan(indexed, Delta(upsert_jobs=[Job(id=f"{size}", size=size)]), options)
    for size in (1e150, 1e40, 1e17):
        certificate = plan(indexed, Delta(remove_jobs=[f"{size}"]), options)[1]
    assert certificate.makespan == certificate.makespan_lower_bound == 0.1


@pytest.mark.slow
def test_memory_follows_the_schedule_and_not_its_history():
    indexed, options = IndexedInstance(), Options(epsilon=1)
    for k in range(3000):
        job = Job(id=f"j{k}", size=1, eligible_machines=[f"m{k}", f"never{k}"])
        gone = {"remove_jobs": [f"j{k - 1}"], "remove_machines": [f"m{k - 1}"]}
        plan(
            indexed,
            Delta(upsert_jobs=[job], upsert_machines=[Machine(id=f"m{k}")], **gone),
            options,
        )
        indexed.commit()
    assert len(indexed.jobs.names) < 5 and len(indexed.machines.names) < 100
    assert len(indexed.schedule._state.model.pairs) < 100
