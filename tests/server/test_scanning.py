"""The kernels that scan a large request, fuzzed against protobuf's own parser."""

import random

import numpy as np
import pytest
from google.protobuf.message import DecodeError

from tests.small_clusters import some_job, some_machine
from tests.solvers.test_rules import ROUNDS
from trimtab.v1.model_pb2 import Job
from trimtab.v1.solver_pb2 import ReoptimizeRequest
from trimtab_server._errors import Invalid, OverLimit
from trimtab_server._requests.bulk import Bulk
from trimtab_server._requests.indexed_instance import IndexedInstance
from trimtab_server._requests.job_list import JobList
from trimtab_server._requests.validate import check_instance
from trimtab_server._requests.wire import as_field, merge_but_for_bulk
from trimtab_server._settings import Settings

HOSTS = ["A", "B", "é\0"]
SETTINGS = Settings(max_id_bytes=40, max_spreads=2)


def some_request(rng):
    """Some of its jobs have fields twice or out of order, as merged messages do."""
    request = ReoptimizeRequest(options={"epsilon": 0.5})
    for host in HOSTS:
        request.instance.machines.add(id=host, **some_machine(rng))
    names = [rng.choice(("j", "ü", "\0", "x" * 38)) + str(k) for k in range(rng.randint(1, 8))]
    request.assignment.update({name: rng.choice([*HOSTS, "", "gone"]) for name in names[1:]})
    jobs = []
    for name in names:
        parts = [Job(id=name, **some_job(rng, HOSTS))]
        if rng.random() < 0.3:
            more = some_job(rng, HOSTS) | {"id": name}
            parts.append(Job(**dict(rng.sample(sorted(more.items()), 1))))
        rng.shuffle(parts)
        jobs.append(as_field(2, *(part.SerializeToString() for part in parts)))
    instance = as_field(1, request.instance.SerializeToString(), *jobs)
    request.ClearField("instance")
    return instance + request.SerializeToString()


def damaged(rng, data):
    data = bytearray(data)
    for _ in range(rng.choice((0, 1, 1, 1, 3))):
        at, luck = rng.randrange(len(data)), rng.random()
        if luck < 0.8:
            data[at] = rng.choice((rng.randrange(256), data[at] ^ 1 << rng.randrange(8), 0, 255))
        elif luck < 0.9:
            data[at:at] = data[rng.randrange(len(data)) :][:8]
        else:
            del data[at + 1 : at + rng.choice((2, 10**6))]
    return bytes(data)


def contents(indexed):
    """What the solvers were told of each job, and the number that each name was given."""
    state, found = indexed.schedule._state, {}
    rules, hosts = state.rules, [*indexed.machines.names, None]
    for name, j in indexed.jobs.of.items():
        job = state.model.jobs[j]
        listed = state.model.pairs[job["start"] : job["start"] + job["listed"]]
        found[name] = [
            [job[field] for field in ("work", "cost", "anywhere", "pinned")],
            hosts[job["home"]],
            rules.selectors.names[job["selector"]],
            {hosts[pair["machine"]]: str(pair["time"]) for pair in listed},
        ]
        if rules.in_use:
            demand, member = rules.guard.capacities.demand[j], rules.guard.spreads.member[j]
            found[name] += [
                {rules.resources.names[r]: demand[r] for r in np.flatnonzero(demand)},
                {
                    rules.spreads.names[s]: rules.limits.asked[j, k, :2].tolist()
                    for k, s in enumerate(member)
                    if s >= 0
                },
            ]
    named = indexed.jobs, rules.resources, rules.labels, rules.spreads, rules.selectors
    numbering = [hosts, rules.guard.spreads.member.tolist(), *(each.names for each in named)]
    return found, numbering, rules.broken, indexed.has_rules


def outcome(data, scanning):
    request, bulk, indexed = ReoptimizeRequest(), Bulk(), IndexedInstance()
    try:
        if scanning:
            merge_but_for_bulk(request, data, SETTINGS, bulk)
        else:
            request.MergeFromString(data)
            bulk.assignment.update(request.assignment)
        jobs = JobList(request.instance.jobs, bulk.table)
        check_instance(request.instance, jobs, bulk.assignment, SETTINGS)
        change = indexed.load(request.instance, bulk.assignment, SETTINGS, jobs)
    except (DecodeError, Invalid, OverLimit) as error:
        return type(error), 0
    specs = {name: Job.FromString(spec) for name, spec in jobs.specs()}
    read = contents(indexed), specs, jobs.ids(), bulk.assignment, request.options
    return (*read, len(change.warnings)), len(bulk.table.ids) if bulk.table else 0


@pytest.mark.parametrize("seed", [0, *(pytest.param(k, marks=pytest.mark.slow) for k in (1, 2, 3))])
def test_scanning_reads_what_protobuf_reads_and_refuses_what_it_refuses(seed):
    rng, scanned, refusals = random.Random(seed), 0, set()
    for _ in range(15 * ROUNDS):
        data = damaged(rng, some_request(rng))
        (found, in_table), (expected, _) = outcome(data, True), outcome(data, False)
        if isinstance(expected, type):
            # Of two faults, either may be met first.
            assert isinstance(found, type), data
            refusals.add(expected)
        else:
            assert found == expected, data
        scanned += in_table
    assert scanned > 5 * ROUNDS and refusals == {DecodeError, Invalid, OverLimit}


def test_a_fault_in_a_large_request_is_named_by_its_place(client):
    jobs = [{"id": f"job {k}", "size": 1, "demand": {"cpu": 1}} for k in range(2000)]
    jobs[5]["eligible_machines"] = ["m1"]
    with pytest.raises(Exception, match=r"jobs\[1500\]: the id 'job 7' is given more than once"):
        client.solve([*jobs[:1500], jobs[7], *jobs[1500:]], 2)
    with pytest.raises(Exception, match=r"job 'odd': demand\['cpu'\] must be finite"):
        client.solve([*jobs, {"id": "odd", "size": 1, "demand": {"cpu": -1}}], 2)


def test_a_large_request_gets_the_same_answer_in_any_order(client):
    rng = random.Random(0)
    jobs = [
        {"id": f"j{k}", "size": rng.randint(1, 99), "group": f"g{k // 3}", "demand": {"cpu": 1}}
        for k in range(900)
    ]
    hosts = {f"m{i}": {"capacity": {"cpu": 200}} for i in range(8)}
    before = {job["id"]: f"m{k % 6}" for k, job in enumerate(jobs)}
    first, second = (
        client.reoptimize(own, hosts, before, fixed_effort=True) for own in (jobs, jobs[::-1])
    )
    assert first.moves and first.moves == second.moves


def test_a_field_that_no_server_knows_changes_no_plan(client):
    jobs = [Job(id=f"j{k:04}", size=1, demand={"cpu": 1}) for k in range(1200)]
    hosts = {f"m{i}": {"capacity": {"cpu": 400}} for i in range(8)}
    before = {job.id: f"m{k % 6}" for k, job in enumerate(jobs)}
    plain = client.reoptimize(jobs, hosts, before, fixed_effort=True)
    for job in jobs[::7]:
        job.MergeFromString(as_field(99, b"later"))
    assert (
        plain.moves
        and client.reoptimize(jobs, hosts, before, fixed_effort=True).moves == plain.moves
    )
