"""Clusters that have lived a while, the events that meet them, and a plain greedy plan."""

import copy
import math
import random
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator

import trimtab
from tests.legality import Cluster, Fields


def _replicas(rng: random.Random, counts: list[int], fields: Callable[[int], Fields]) -> Fields:
    jobs = {}
    for shard, count in enumerate(counts):
        size = rng.randint(1, 40)
        apart = [{"group": f"s{shard}"}, {"group": f"s{shard}", "label": "zone", "even": True}]
        for k in range(count):
            jobs[f"s{shard}/{k}"] = {"size": size, "spread": apart} | fields(size)
    return jobs


def _zoned(sizes: list[int], **fields: object) -> dict[str, Fields]:
    return {
        f"z{zone}-{k}": {"labels": {"zone": f"z{zone}"}, **fields}
        for zone, size in enumerate(sizes)
        for k in range(size)
    }


def three_zones(rng: random.Random) -> Cluster:
    """Three replicas in three zones, so that no job can change its zone alone."""
    hosts = _zoned([8] * 3, capacity={"disk": 1400})
    return Cluster(hosts, _replicas(rng, [3] * 300, lambda size: {"demand": {"disk": size}}))


def unequal_zones(rng: random.Random) -> Cluster:
    return Cluster(_zoned([7, 8, 10]), _replicas(rng, [3] * 300, lambda size: {}))


def two_to_a_zone(rng: random.Random) -> Cluster:
    return Cluster(_zoned([9, 9]), _replicas(rng, [4] * 160, lambda size: {}))


def mixed_factors(rng: random.Random) -> Cluster:
    counts = rng.choices((1, 2, 3), (1, 1, 12), k=320)
    return Cluster(_zoned([7] * 3), _replicas(rng, counts, lambda size: {}))


def five_racks(rng: random.Random) -> Cluster:
    hosts = _zoned([rng.randint(3, 8) for _ in range(5)])
    return Cluster(hosts, _replicas(rng, [3] * 280, lambda size: {}))


def costly_moves(rng: random.Random) -> Cluster:
    """A move costs the bytes of its job, which have nothing to do with its load."""
    jobs = _replicas(rng, [3] * 260, lambda size: {"migration_cost": rng.randint(100, 9000)})
    return Cluster(_zoned([7] * 3), jobs)


def tight_memory(rng: random.Random) -> Cluster:
    """Virtual machines on hosts of two sizes, whose memory is nine tenths taken."""
    speeds = [1 + k % 2 for k in range(36)]
    hosts = {f"h{k}": {"speed": s, "capacity": {"memory": 160 * s}} for k, s in enumerate(speeds)}
    jobs: dict[str, Fields] = {}
    free = 0.9 * 160 * sum(speeds)
    while (free := free - (memory := rng.choice((2, 4, 8, 16, 24)))) > 0:
        jobs[f"v{len(jobs)}"] = {"size": rng.randint(1, 40), "demand": {"memory": memory}}
    return Cluster(hosts, jobs)


def fast_disks(rng: random.Random) -> Cluster:
    """A third of the shards need the fast disks, of which each zone has a few."""
    cluster = Cluster(_zoned([9] * 3), _replicas(rng, [3] * 270, lambda size: {}))
    for k, host in enumerate(cluster.machines.values()):
        host["labels"] = host["labels"] | {"disk": "ssd" if k % 9 < 4 else "hdd"}
    for k, job in enumerate(cluster.jobs.values()):
        job["selector"] = {"disk": "ssd"} if k // 3 % 3 == 0 else {}
    return cluster


def no_rules(rng: random.Random) -> Cluster:
    hosts = {f"h{k}": {"speed": rng.choice((1, 1, 2))} for k in range(60)}
    return Cluster(hosts, {f"j{k}": {"size": rng.randint(1, 40)} for k in range(420)})


KINDS = (
    three_zones,
    unequal_zones,
    two_to_a_zone,
    mixed_factors,
    five_racks,
    costly_moves,
    tight_memory,
    fast_disks,
    no_rules,
)


def aged(client: trimtab.Client, cluster: Cluster, rng: random.Random) -> Cluster:
    """After a third of the sizes have drifted, a few at a time, with a plan after each change.

    The effort is fixed, so that a busy machine ages it no differently.
    """

    def replan() -> None:
        reply = client.reoptimize(cluster.jobs, cluster.machines, cluster.before, fixed_effort=True)
        cluster.before = dict(reply.assignment)

    replan()
    for _ in range(12):
        for job in rng.sample(list(cluster.jobs), len(cluster.jobs) // 36):
            cluster.jobs[job]["size"] = rng.randint(1, 100)
        replan()
    return cluster


def events(cluster: Cluster, rng: random.Random) -> Iterator[tuple[str, Cluster]]:
    """The cluster as it stands after each event, before any plan."""
    for event, host in zip(
        ("drain", "loss", "join"), rng.sample(list(cluster.machines), 3), strict=True
    ):
        hosts = copy.deepcopy(cluster.machines)
        if event == "drain":
            hosts[host]["draining"] = True
        elif event == "loss":
            del hosts[host]
        else:
            hosts |= {f"new{k}": hosts[host] for k in range(2)}
        yield event, Cluster(hosts, cluster.jobs, cluster.before)


class Greedy:
    """Relieves the busiest machine by the best single move, or else by a trade within a group."""

    def __init__(self, cluster: Cluster) -> None:
        self._cluster, self.where = cluster, dict[str, str]()
        self._open = [name for name, own in cluster.machines.items() if not own.get("draining")]
        self._load, self._on = dict.fromkeys(self._open, 0.0), defaultdict[str, set[str]](set)
        self._used: dict[tuple[object, ...], float] = Counter()  # type: ignore[assignment]
        self._spreads = defaultdict(list)
        for key, (limit, jobs) in cluster.spreads().items():
            for job in jobs:
                self._spreads[job].append((key, limit, jobs))
        for job, home in cluster.running().items():
            if home in self._load:
                self._put(job, home)

    def _needs(self, job: str, host: str) -> Iterator[tuple[tuple[object, ...], float, float]]:
        """Each thing that the job would use there, how much of it, and how much there is."""
        cluster = self._cluster
        for resource, amount in cluster.jobs[job].get("demand", {}).items():
            yield (host, resource), amount, cluster.machines[host]["capacity"][resource]
        for key, limit, _ in self._spreads[job]:
            yield (key, cluster.domain(host, key[1])), 1, limit

    def _put(self, job: str, host: str | None) -> None:
        for place, sign in ((self.where.pop(job, None), -1), (host, 1)):
            if place:
                self._load[place] += sign * self._cluster.time(job, place)
                self._on[place] ^= {job}
                for thing, amount, _ in self._needs(job, place):
                    self._used[thing] += sign * amount
        if host:
            self.where[job] = host

    def _fits(self, job: str, host: str) -> bool:
        room = all(self._used[thing] + more <= most for thing, more, most in self._needs(job, host))
        return room and self._cluster.suits(job, host)

    def _best_host(self, job: str) -> str | None:
        """For a job that is on none."""
        hosts = sorted(
            self._open, key=lambda host: self._load[host] + self._cluster.time(job, host)
        )
        return next((host for host in hosts if self._fits(job, host)), None)

    def _price(self, job: str) -> float:
        at_home = self.where[job] == self._cluster.before.get(job)
        return self._cluster.jobs[job].get("migration_cost", 1) * (1 if at_home else 0.1)

    def _tried(self, jobs: tuple[str, ...], cap: float) -> dict[str, str] | None:
        """Where the first job would go, and the others if they took its machine."""
        old = {job: self.where[job] for job in jobs}
        for job in jobs:
            self._put(job, None)
        new = {job: old[jobs[0]] for job in jobs[1:] if self._fits(job, old[jobs[0]])}
        for job, host in new.items():
            self._put(job, host)
        taker = self._best_host(jobs[0])
        if taker and self._load[taker] + self._cluster.time(jobs[0], taker) <= cap:
            new[jobs[0]] = taker
        for job, host in old.items():
            self._put(job, host)
        return new if len(new) == len(jobs) else None

    def _relieve(self, host: str, cap: float) -> bool:
        time, need = self._cluster.time, self._load[host] - cap
        own = sorted(self._on[host])
        singles: list[tuple[str, ...]] = [(job,) for job in own]
        trades: list[tuple[str, ...]] = [
            (job, other)
            for job in own
            for other in sorted({k for _, _, group in self._spreads[job] for k in group})
            if time(other, host) < time(job, host)
        ]

        def worth(jobs: tuple[str, ...]) -> float:
            relief = time(jobs[0], host) - sum(time(other, host) for other in jobs[1:])
            return min(relief, need) / sum(map(self._price, jobs))

        for jobs in sorted(singles + trades, key=worth, reverse=True):
            if new := self._tried(jobs, cap):
                for job, target in new.items():
                    self._put(job, target)
                return True
        return False

    def cost_of_reaching(self, cap: float) -> float:
        """Infinite if it gets stuck."""
        jobs = self._cluster.jobs
        for job in sorted(jobs.keys() - self.where.keys(), key=lambda j: (-jobs[j]["size"], j)):
            if (host := self._best_host(job)) is None:
                return math.inf
            self._put(job, host)
        while self._load[busiest := max(self._open, key=self._load.__getitem__)] > cap:
            if not self._relieve(busiest, cap):
                return math.inf
        assert not self._cluster.faults(self.where)
        return self._cluster.cost(self.where)
