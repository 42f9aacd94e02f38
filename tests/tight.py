"""Clusters in which room is scarce, of any size."""

import random
from collections import Counter

from tests.legality import Cluster, Fields

NEEDS = ("drain", "selector", "overfilled", "new")


def one_way_to_make_room(machines: int, small: int, need: str, clearable: int) -> Cluster:
    """A job needs a whole machine, and every other machine holds so many small jobs.

    Only the last `clearable` machines have no pinned job. The least is to clear one of those.
    """
    room = 2 * small
    hosts: dict[str, Fields] = {
        f"m{i}": {"capacity": {"gpu": room}, "labels": {"kind": "new"}} for i in range(machines)
    }
    cluster = Cluster(hosts, {"big": {"size": 0, "demand": {"gpu": room}}}, {"big": "m0"})
    for i in range(1, machines):
        for k in range(small):
            is_pinned = k == 0 and i < machines - clearable
            cluster.jobs[f"s{i}/{k}"] = {"size": 0, "demand": {"gpu": 1}, "pinned": is_pinned}
            cluster.before[f"s{i}/{k}"] = f"m{i}"
    if need == "drain":
        hosts["m0"]["draining"] = True
    elif need == "selector":
        hosts["m0"]["labels"], cluster.jobs["big"]["selector"] = {}, {"kind": "new"}
    else:
        hosts["m0"]["capacity"] = {"gpu": room - 1}
    if need == "new":
        del cluster.before["big"]
    return cluster


_KINDS = {
    "plain": (0.7, {"cpu": 32, "memory": 128}),
    "roomy": (0.15, {"cpu": 32, "memory": 512}),
    "gpu": (0.1, {"cpu": 48, "memory": 192, "gpu": 4}),
    "fast": (0.05, {"cpu": 16, "memory": 64}),
}


def _job_for(kind: str, rng: random.Random) -> Fields:
    cpu = rng.choice((1, 1, 2, 2, 4, 4, 8, 16))
    job: Fields = {"size": cpu, "demand": {"cpu": cpu, "memory": cpu * rng.choice((2, 3, 4, 5))}}
    if kind == "roomy" and rng.random() < 0.3:
        job["demand"]["memory"] = rng.choice((130, 160, 250))
    elif kind == "gpu" and rng.random() < 0.5:
        job["demand"]["gpu"] = rng.choice((1, 1, 2, 4))
    elif kind == "fast" or (kind != "plain" and rng.random() < 0.3):
        job["selector"] = {"kind": kind}
    return job


def scarce_kinds(machines: int, rng: random.Random, tries: int = 12) -> tuple[Cluster, Cluster]:
    """Jobs with no machine, some of which need a rare kind; and the same with a place for each.

    Each machine is filled until so many jobs in a row do not fit.
    """
    planted = Cluster({}, {})
    for i in range(machines):
        (kind,) = rng.choices(list(_KINDS), [share for share, _ in _KINDS.values()])
        planted.machines[f"m{i}"] = {"labels": {"kind": kind}, "capacity": _KINDS[kind][1]}
        free, failures = Counter(_KINDS[kind][1]), 0
        while failures < tries:
            job = _job_for(kind, rng)
            if not Counter(job["demand"]) <= free:
                failures += 1
                continue
            if rng.random() < 0.2:
                job["spread"] = [{"group": f"g{len(planted.before) % 40}/{i // 40}", "limit": 2}]
            free.subtract(job["demand"])
            name = f"j{rng.getrandbits(40)}"
            planted.jobs[name], planted.before[name] = job, f"m{i}"
    return Cluster(planted.machines, planted.jobs), planted


def with_services_apart(cluster: Cluster, rng: random.Random) -> Cluster:
    """Also some small services, each with a copy on nearly every machine of one rare kind."""
    for kind in ("roomy", "gpu", "fast"):
        hosts = sum(each["labels"]["kind"] == kind for each in cluster.machines.values())
        for _ in range(hosts - rng.randint(0, 1)):
            cluster.jobs[f"j{rng.getrandbits(40)}"] = {
                "size": 1,
                "demand": {"cpu": 2, "memory": 4},
                "selector": {"kind": kind},
                "spread": [{"group": kind, "limit": 1}],
            }
    return cluster


def first_fit(cluster: Cluster) -> dict[str, str]:
    """By id, each job on the first machine that takes it."""
    free = {name: Counter(fields["capacity"]) for name, fields in cluster.machines.items()}
    held, where = Counter[tuple[str, str]](), {}
    for job, fields in sorted(cluster.jobs.items()):
        demand, spreads = Counter(fields["demand"]), fields.get("spread", ())
        for machine in free:
            is_apart = all(held[each["group"], machine] < each["limit"] for each in spreads)
            if demand <= free[machine] and is_apart and cluster.suits(job, machine):
                free[where.setdefault(job, machine)].subtract(demand)
                held.update((each["group"], machine) for each in spreads)
                break
    return where
