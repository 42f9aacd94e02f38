"""Which replica leads each partition. Changing that copies nothing.

The counts are a flow: a broker hands a partition to another of its replicas, which may have to hand
one on. So they are evened exactly, along the shortest such chains. What the leaders send is then
evened by a solve.
"""

from collections import Counter, defaultdict, deque
from collections.abc import Callable, Iterator, Set

from trimtab import Client
from trimtab.v1.model_pb2 import Instance, Machine, Spread

from .cluster import Cluster, Layout
from .outputs import Partition
from .replicas import placeholders
from .shares import at_least, at_most

_LEADS, _SOLVE_SECONDS = "leaders", 5

# A broker, and the topic of which it must hand on a partition; or None if any will do.
_Node = tuple[str, str | None]
_Step = tuple[_Node, Partition | None]


class _Leaders:
    def __init__(self, cluster: Cluster, layout: Layout, excluded: Set[str]) -> None:
        self._shares, self._layout, self._excluded = cluster.shares, layout, excluded
        self.of = {partition: replicas[0] for partition, replicas in layout.items()}
        self.count = Counter(self.of.values())
        self._led: dict[str, dict[str, dict[Partition, None]]] = defaultdict(
            lambda: defaultdict(dict)
        )
        for partition, name in self.of.items():
            self._led[name][partition.topic][partition] = None
        self.partitions = Counter(partition.topic for partition in layout)
        replicas = Counter(p.topic for p, own in layout.items() for _ in own)
        self.small = {topic for topic, count in replicas.items() if count < len(self._shares)}
        # For a small topic, the most that any broker led before the plan.
        self._before: Counter[str] = Counter()
        for (topic, _), n in Counter(
            (p.topic, own[0]) for p, own in cluster.layout.items()
        ).items():
            self._before[topic] = max(self._before[topic], n)

    def led(self, name: str, topic: str) -> int:
        return len(self._led[name].get(topic, ()))

    def limit(self, name: str, topic: str) -> int:
        if name not in self._shares:
            return 0
        limit = at_least(self.partitions[topic] * self._shares[name])
        return max(limit, self._before[topic]) if topic in self.small else limit

    def _next(self, node: _Node) -> Iterator[_Step]:
        name, topic = node
        if topic is None:
            yield from (((name, own), None) for own in self._led[name] if own not in self._excluded)
            return
        for partition in self._led[name].get(topic, ()):
            takers = (other for other in self._layout[partition] if other in self._shares)
            for taker in sorted(takers, key=lambda other: self.count[other] / self._shares[other]):
                yield (taker, topic), partition

    def _hand_on(self, start: _Node, is_end: Callable[[_Node], bool]) -> bool:
        """Along the chain with the fewest changes, if there is one."""
        came: dict[_Node, _Step | None] = {start: None}
        queue = deque([start])
        while queue:
            node, reached = queue.popleft(), []
            for (name, topic), partition in self._next(node):
                if (name, topic) in came:
                    continue
                came[name, topic] = node, partition
                reached.append((name, topic))
                may_keep = partition and topic and self.led(name, topic) < self.limit(name, topic)
                if may_keep and start[1] is None and (name, None) not in came:
                    came[name, None] = (name, topic), None
                    reached.append((name, None))
            if ends := list(filter(is_end, reached)):
                self._follow(
                    came, min(ends, key=lambda end: self.count[end[0]] / self._shares[end[0]])
                )
                return True
            if node[1] is None:  # Choosing a topic changes no leader.
                queue.extendleft(reached)
            else:
                queue.extend(reached)
        return False

    def _follow(self, came: dict[_Node, _Step | None], node: _Node) -> None:
        while step := came[node]:
            taker, (node, partition) = node[0], step
            if partition:
                del self._led[node[0]][partition.topic][partition]
                self._led[taker][partition.topic][partition], self.of[partition] = None, taker
                self.count.update({node[0]: -1, taker: 1})

    def _even_topic(self, topic: str, givers: list[str], slack: int) -> None:
        def has_room(node: _Node) -> bool:
            return (
                node[0] in self._shares
                and self.led(node[0], topic) < self.limit(node[0], topic) + slack
            )

        for name in givers:
            most = self.limit(name, topic) + slack * (name in self._shares)
            while self.led(name, topic) > most and self._hand_on((name, topic), has_room):
                pass

    def even_topics(self) -> None:
        givers = defaultdict(list)
        for name in sorted(self._led, key=lambda name: -self.count[name]):
            for topic in self._led[name].keys() - self._excluded:
                givers[topic].append(name)
        for topic in sorted(givers):
            # Where the replicas do not allow every broker its share, none should be far above it.
            for slack in (0, 1):
                self._even_topic(topic, givers[topic], slack)

    def _even(
        self, gives_above: Callable[[float], int], takes_below: Callable[[float], int]
    ) -> None:
        fair = {name: len(self.of) * share for name, share in self._shares.items()}

        def has_room(node: _Node) -> bool:
            return node[1] is None and self.count[node[0]] < takes_below(fair[node[0]])

        for name in sorted(fair, key=lambda name: fair[name] - self.count[name]):
            while self.count[name] > gives_above(fair[name]) and any(
                has_room((n, None)) for n in fair
            ):
                if not self._hand_on((name, None), has_room):
                    break

    def even_brokers(self) -> None:
        """A change that mends a surplus and a shortfall at once comes first."""
        self._even(at_least, at_most)
        self._even(at_least, at_least)
        self._even(at_most, at_most)


def _by_traffic(
    client: Client, cluster: Cluster, layout: Layout, even: _Leaders, wishes: tuple[Set[str], float]
) -> dict[Partition, str]:
    """From leaders of even counts, which may then be as far from even as the traffic."""
    (excluded, epsilon), instance, places = wishes, Instance(), {}
    for name, share in cluster.shares.items():
        most = max(
            even.count[name],
            at_most((1 + epsilon) * share * len(layout)),
            at_most(share * len(layout)) + 1,
        )
        instance.machines.append(Machine(id=name, speed=share, capacity={_LEADS: most}))
    spreads = {}
    for topic, count in even.partitions.items():
        limits = {
            name: max(even.led(name, topic), even.limit(name, topic)) for name in cluster.shares
        }
        if topic not in even.small and count > len(cluster.shares):
            limits = {
                n: max(own, at_most(count * cluster.shares[n]) + 1) for n, own in limits.items()
            }
        spreads[topic] = Spread(group=f"topic {topic}", limit=max(limits.values()))
        for job, name in placeholders(topic, limits):
            instance.jobs.append(job)
            places[job.id] = name
    led = [partition for partition, name in even.of.items() if name in cluster.shares]
    for partition in led:
        places[str(partition)] = even.of[partition]
        instance.jobs.add(
            id=str(partition),
            size=cluster.sent(partition, len(layout[partition])),
            eligible_machines=[name for name in layout[partition] if name in cluster.shares],
            pinned=partition.topic in excluded,
            demand={_LEADS: 1},
            spread=[spreads[partition.topic]],
        )
    reply = client.reoptimize(instance, (), places, epsilon=epsilon, time_limit=_SOLVE_SECONDS)
    return even.of | {partition: reply.assignment[str(partition)] for partition in led}


def even_leaders(
    client: Client, cluster: Cluster, layout: Layout, excluded: Set[str], epsilon: float
) -> Layout:
    """The partitions whose preferred leader changes, with their replicas in the new order."""
    # Kafka takes no list with a dead broker, so whichever replica leads such a partition goes on.
    layout = {
        partition: own if cluster.dead.isdisjoint(own) else [cluster.leaders[partition]]
        for partition, own in layout.items()
    }
    even = _Leaders(cluster, layout, excluded)
    even.even_topics()
    even.even_brokers()
    leaders = (
        _by_traffic(client, cluster, layout, even, (excluded, epsilon))
        if cluster.traffic
        else even.of
    )
    return {
        partition: [leader, *(name for name in replicas if name != leader)]
        for partition, replicas in layout.items()
        if (leader := leaders[partition]) != replicas[0]
    }
