"""Random clusters with rules, small enough for brute force, and a judge of their answers."""

import itertools

import trimtab
from tests.legality import SLACK, Cluster, worse
from trimtab.v1.model_pb2 import RULE_CAPACITY, RULE_DRAIN, RULE_PLACEMENT, RULE_SELECTOR

SPREADS = ({}, {"limit": 2}, {"label": "zone"}, {"label": "zone", "even": True})


def some_machine(rng):
    labels = {"zone": rng.choice("xyz"), "disk": rng.choice(("fast", "fast", "slow"))}
    return {
        "speed": rng.choice((1, 1, 1, 2)),
        "labels": dict(rng.sample(sorted(labels.items()), rng.choice((1, 2, 2, 2, 2)))),
        "capacity": {"cpu": rng.randint(4, 12), "memory": rng.choice((0.3, 0.6, float("inf")))},
        "cordoned": rng.random() < 0.1,
        "draining": rng.random() < 0.1,
    }


def some_job(rng, hosts):
    group = rng.choice("pq")
    return {
        "size": rng.choice((rng.randint(0, 9), rng.randint(1, 40))),
        "migration_cost": rng.choice((1, 1, 1, 0.5, 7)),
        "pinned": rng.random() < 0.08,
        "eligible_machines": rng.sample(hosts, 2) if rng.random() < 0.15 else [],
        "demand": {"cpu": rng.randint(0, 5), "memory": rng.choice((0, 0.1, 0.2))},
        "selector": {"disk": "fast"} if rng.random() < 0.15 else {},
        "spread": [{"group": group, **kind} for kind in rng.sample(SPREADS, rng.choice((0, 1, 2)))],
    }


def some_cluster(rng):
    hosts = list("ABCD"[: rng.randint(2, 4)])
    jobs = {f"j{k}": some_job(rng, hosts) for k in range(rng.randint(1, 5))}
    before = {job: rng.choice(hosts) for job in jobs if rng.random() < 0.85}
    return Cluster({host: some_machine(rng) for host in hosts}, jobs, before)


def some_options(rng, level):
    most = rng.randint(0, 2)
    return {"epsilon": rng.choice((0, 0.05, 0.3)), "level": level, "moves_per_machine": most}


def tight_cluster(rng):
    """Nearly full, with a legal start, so that many plans would have to stop a job."""
    hosts = {host: {"labels": {"zone": rng.choice("xy")}} for host in "ABC"}
    cluster = Cluster(hosts, {})
    for k in range(rng.randint(4, 6)):
        job = {"size": rng.randint(1, 30), "demand": {"cpu": rng.randint(1, 4)}}
        job["spread"] = [{"group": f"g{k // 2}", **rng.choice(SPREADS)}] * (rng.random() < 0.5)
        cluster.jobs[f"j{k}"], cluster.before[f"j{k}"] = job, rng.choice("ABC")
    for host, fields in hosts.items():
        used = sum(cluster.jobs[j]["demand"]["cpu"] for j, m in cluster.before.items() if m == host)
        fields |= {"capacity": {"cpu": used + rng.randint(0, 2)}, "draining": rng.random() < 0.05}
    if rng.random() < 0.3:
        del cluster.before["j0"]
    return cluster


def _no_worse(cluster, jobs):
    running = cluster.running()
    for machines in itertools.product(*(cluster.choices(job, running.get(job)) for job in jobs)):
        where = dict(zip(jobs, machines, strict=True))
        if not worse(faults := cluster.faults(where), cluster.faults(running)):
            yield where, faults


def check_proofs(cluster, where, proof):
    """Whatever is said to be past mending is so in every assignment that makes no rule worse."""
    now = Cluster(cluster.machines, cluster.jobs, where)
    for unmet in proof.unmet:
        if not unmet.explanation.endswith("No move can change that."):
            continue
        job, machine = unmet.job_id, unmet.machine_id
        if unmet.rule == RULE_PLACEMENT:
            assert not any(_no_worse(now, [*where, job])), unmet.explanation
            continue
        for other, faults in _no_worse(now, list(where)):
            if unmet.rule in (RULE_DRAIN, RULE_SELECTOR):
                assert other[job] == machine, unmet.explanation
            elif unmet.rule == RULE_CAPACITY:
                assert any(rule[:2] == ("capacity", machine) for rule in faults), unmet.explanation
            else:
                assert any(rule[0] == "spread" for rule in faults), unmet.explanation


def stops_a_job(moves):
    return any(move.HasField("stop_in_wave") for move in moves)


def judge(cluster, moves, proof, options):
    where, level = cluster.after(moves), options["level"]
    keep_running = options.get("keep_running", False)
    cap = cluster.check(where, proof, level)
    cluster.run_waves(moves, options["moves_per_machine"])
    check_proofs(cluster, where, proof)
    if cluster.optimum(list(cluster.jobs), level, keep_running):
        assert len(where) == len(cluster.jobs) and not proof.broken_rules
    if best := cluster.optimum(list(where), level, keep_running):
        assert proof.makespan_lower_bound <= best[0] * SLACK
        assert proof.migration_cost_lower_bound <= best[1] * SLACK
        if not proof.broken_rules:
            assert (proof.level or keep_running) if level else proof.certified
    assert not proof.level or cluster.is_level(where, options["epsilon"])
    if stops_a_job(moves):
        assert not keep_running and not cluster.can_reach(where)
        for other in () if level or proof.broken_rules else cluster.legal_assignments(list(where)):
            as_cheap = cluster.cost(other) <= proof.migration_cost
            within_cap = max(cluster.loads(other).values()) <= cap
            assert not (as_cheap and within_cap and cluster.can_reach(other)), "a needless stop"


def some_change(rng, cluster, job_count):
    """Made to the cluster too."""
    batch, host, job = trimtab.Batch(), rng.choice("ABCD"), f"j{rng.randrange(job_count)}"
    if (luck := rng.random()) < 0.2 or not cluster.machines:
        cluster.machines[host] = some_machine(rng)
        return batch.add_machines({host: cluster.machines[host]})
    if luck < 0.24 and len(cluster.machines) > 1:
        cluster.machines.pop(host, None)
        return batch.remove_machines(host)
    if luck < 0.45:
        cluster.jobs.pop(job, None)
        return batch.remove(job)
    if luck < 0.55 and job in cluster.jobs and host in cluster.machines:
        cluster.before[job] = host
        return batch.place({job: host})
    cluster.jobs[job] = some_job(rng, "ABCD")
    return batch.add({job: cluster.jobs[job]})
