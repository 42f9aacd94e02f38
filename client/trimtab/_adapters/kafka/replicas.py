"""Where the replicas go: one solve for their bytes, their counts and what they take in."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping
from enum import Enum

from trimtab import Client, FailedPrecondition, InvalidArgument
from trimtab.v1.model_pb2 import Balance, Instance, Job, Machine, Options, Spread
from trimtab.v1.solver_pb2 import ReoptimizeResponse

from .cluster import DISK, RACK, Cluster, Layout, Rates
from .outputs import Partition
from .shares import Shares, at_least
from .wishes import Wishes

# Counts and traffic may be this far above their bounds, unless the disks may be further.
TOLERATED = 0.08
REPLICAS, INBOUND = "replicas", "inbound"
# A partition is nearly empty up to this share of the mean size. No move costs less than that.
_NEARLY_EMPTY = 0.0005
_OTHER_LOGS = "other logs on {}"


class Topics(Enum):
    """How far each topic is held to its share of each broker."""

    EVEN, NO_WORSE, FREE = range(3)


def replica_id(partition: Partition, position: int) -> str:
    return f"{partition}/{position}"


def placeholders(topic: str, limits: Mapping[str, int]) -> Iterator[tuple[Job, str]]:
    """A spread has one limit, so a broker with a lower one has its spare places filled."""
    spread = Spread(group=f"topic {topic}", limit=max(limits.values()))
    for name, limit in limits.items():
        for k in range(spread.limit - limit):
            yield Job(id=f"{topic} on {name} #{k}", size=0, pinned=True, spread=[spread]), name


class Replicas:
    """`start` is the layout once the spare replicas are dropped."""

    def __init__(self, cluster: Cluster, wishes: Wishes, start: Layout) -> None:
        self._cluster, self._wishes, self._start = cluster, wishes, start
        self._shares = Shares(cluster, cluster.shares)
        self._alike = Shares(cluster, dict.fromkeys(cluster.shares, 1 / len(cluster.shares)))
        self.factors = {p: wishes.factors.get(p.topic, len(own)) for p, own in start.items()}
        self._least_cost = max(1, int(_NEARLY_EMPTY * sum(cluster.sizes.values()) / len(start)))
        self.nearly_empty = {p for p, size in cluster.sizes.items() if size <= self._least_cost}
        self._limited = any(DISK in broker.capacity for broker in cluster.brokers.values())
        self._by_topic: dict[str, list[Partition]] = defaultdict(list)
        for partition in start:
            self._by_topic[partition.topic].append(partition)

    def _machines(self) -> Iterator[Machine]:
        """The counts and the traffic get capacities out of reach, in the brokers' ratio."""
        cluster, factors = self._cluster, self.factors
        lightest = min(cluster.weights.values())
        mean = sum(cluster.weights.values()) / len(cluster.weights)
        inbound = sum(rates.produced * factors[p] for p, rates in cluster.traffic.items())
        # Nearly empty replicas demand no disk, so room is set aside for all that could come.
        coming = sum(cluster.sizes[partition] for partition in self.nearly_empty)
        for name, weight in cluster.weights.items():
            (machine := Machine()).CopyFrom(cluster.brokers[name])
            machine.speed = weight / mean
            machine.capacity[REPLICAS] = 2 * sum(factors.values()) * weight / lightest
            machine.capacity[INBOUND] = 2 * inbound * weight / lightest
            if self._limited:
                machine.capacity[DISK] = max(0, cluster.room(name) - coming)
            yield machine

    def rack_limit(self, partition: Partition) -> int:
        """The most of its replicas that one rack may have."""
        least = self._shares.rack_limit(self.factors[partition])
        if self._wishes.repairs_racks:
            return least
        live = (name for name in self._start[partition] if name not in self._cluster.dead)
        return max(least, *Counter(map(self._cluster.rack, live)).values())

    def _anchors(self, partition: Partition) -> set[int]:
        """With more replicas than racks: those that are kept apart, so no rack is lost."""
        racks, replicas = len(self._shares.racks), self._start[partition]
        if self.rack_limit(partition) == 1:
            return set()
        seen, firsts = set(), []
        for k in sorted(
            range(len(replicas)), key=lambda k: replicas[k] not in self._cluster.shares
        ):
            if (rack := self._cluster.rack(replicas[k])) in self._shares.racks and rack not in seen:
                seen.add(rack)
                firsts.append(k)
        rest = [k for k in reversed(range(self.factors[partition])) if k not in firsts]
        leaving = [k for k in rest if k >= len(replicas) or replicas[k] not in self._cluster.shares]
        return set([*firsts, *leaving][:racks])

    def _jobs_of(self, partition: Partition, by_topic: Spread | None) -> Iterator[Job]:
        cluster = self._cluster
        size = self._cluster.sizes[partition]
        factor = self.factors[partition]
        demand = {REPLICAS: 1, INBOUND: cluster.traffic.get(partition, Rates()).produced}
        if self._limited and partition not in self.nearly_empty:
            demand[DISK] = size
        is_excluded = partition.topic in self._wishes.excluded
        spreads = [Spread(group=str(partition))]
        is_racked = len(self._shares.racks) > 1 and not is_excluded
        if is_racked:
            spreads.append(
                Spread(group=str(partition), label=RACK, limit=self.rack_limit(partition))
            )
        anchors = self._anchors(partition) if is_racked else set()
        for k in range(factor):
            if is_excluded and self._start[partition][k] in cluster.dead:
                continue
            job = Job(id=replica_id(partition, k), size=size, demand=demand, spread=spreads)
            job.migration_cost, job.pinned = max(size, self._least_cost), is_excluded
            job.spread.extend([by_topic] if by_topic else [])
            if k in anchors:
                job.spread.add(group=f"{partition} in every rack", label=RACK)
            yield job

    def _topic_limits(self, partitions: list[Partition], topics: Topics) -> dict[str, int]:
        """Empty if there are none."""
        held = Counter(name for partition in partitions for name in self._start[partition])
        if topics is Topics.FREE or partitions[0].topic in self._wishes.excluded:
            return {}
        factors = [self.factors[partition] for partition in partitions]
        if sum(factors) < len(self._cluster.shares):
            # A small topic gets no more crowded than it is, or than the racks make it.
            thinnest = self._alike.fair(factors)
            limits = {name: max(*held.values(), at_least(n)) for name, n in thinnest.items()}
        else:
            limits = self._shares.topic_limits(factors)
        if topics is Topics.NO_WORSE:
            limits = {name: max(limit, held[name]) for name, limit in limits.items()}
        return limits if min(limits.values()) < len(partitions) else {}

    def _question(self, topics: Topics) -> tuple[Instance, dict[str, str]]:
        cluster = self._cluster
        instance = Instance(machines=self._machines())
        places = {
            replica_id(partition, k): name
            for partition, replicas in self._start.items()
            for k, name in enumerate(replicas)
        }
        for name, size in (+cluster.others).items():
            places[job_id := _OTHER_LOGS.format(name)] = name
            if name in cluster.shares:
                instance.jobs.add(
                    id=job_id, size=size, pinned=True, demand={DISK: size * self._limited}
                )
        for topic, partitions in self._by_topic.items():
            spread = None
            if limits := self._topic_limits(partitions, topics):
                spread = Spread(group=f"topic {topic}", limit=max(limits.values()))
                for job, name in placeholders(topic, limits):
                    instance.jobs.append(job)
                    places[job.id] = name
            for partition in partitions:
                instance.jobs.extend(self._jobs_of(partition, spread))
        return instance, places

    def crowded_topics(self, final: Layout, topics: Topics) -> Iterator[tuple[str, str]]:
        """Each topic that a broker has too much of, held as tightly as this; and that broker."""
        for topic, partitions in self._by_topic.items():
            held = Counter(name for partition in partitions for name in final[partition])
            limits = self._topic_limits(partitions, topics)
            if above := [name for name, most in limits.items() if held[name] > most]:
                yield topic, above[0]

    def _options(self) -> Options:
        (options := Options()).CopyFrom(self._wishes.options)
        options.ClearField("moves_per_machine")
        options.keep_running, tolerated = True, max(TOLERATED, options.epsilon)
        names = [REPLICAS] + [INBOUND] * any(r.produced for r in self._cluster.traffic.values())
        options.balance.extend(Balance(resource=name, epsilon=tolerated) for name in names)
        if (most := self._wishes.most_bytes) is not None:
            if (needed := self._bytes_to_rebuild()) > most:
                raise InvalidArgument(
                    f"--max-bytes is {most:,.0f}, but the replicas that must be rebuilt or added"
                    f" take {needed:,} bytes: raise it, or --exclude some topics for now"
                )
            options.migration_budget = most - needed
        return options

    def _bytes_to_rebuild(self) -> int:
        """Of the replicas that no live broker has yet."""
        cluster = self._cluster
        return sum(
            cluster.sizes[p] * (self.factors[p] - len(set(replicas) - cluster.dead))
            for p, replicas in self._start.items()
            if p.topic not in self._wishes.excluded
        )

    def solve(self, client: Client) -> tuple[ReoptimizeResponse, Topics]:
        """Topics are held less tightly only if that leaves fewer rules broken."""
        tries: list[tuple[ReoptimizeResponse, Topics]] = []
        for topics in Topics:
            instance, places = self._question(topics)
            try:
                reply = client.reoptimize(instance, (), places, options=self._options())
            except FailedPrecondition:
                if topics is Topics.FREE and not tries:
                    raise
                continue
            tries.append((reply, topics))
            if not reply.certificate.broken_rules:
                break
        return min(tries, key=lambda each: each[0].certificate.broken_rules)

    def layout_in(self, reply: ReoptimizeResponse) -> Layout:
        return {
            partition: [
                reply.assignment.get(replica_id(partition, k)) or self._start[partition][k]
                for k in range(factor)
            ]
            for partition, factor in self.factors.items()
        }
