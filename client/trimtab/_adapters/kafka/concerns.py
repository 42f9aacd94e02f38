"""What an administrator should know before running a plan, from the layout that it ends in."""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping

from .cluster import Cluster, Layout
from .outputs import Partition

# A disk that a plan fills beyond this share gets a warning.
_NEARLY_FULL = 0.85


def _racks(cluster: Cluster, replicas: list[str]) -> int:
    """A dead broker's replica is lost already."""
    return len({cluster.rack(name) for name in replicas if name not in cluster.dead})


def _some(partitions: list[Partition]) -> str:
    return (
        f"{len(partitions):,} partitions, such as {partitions[0]}"
        if partitions[1:]
        else str(partitions[0])
    )


def risks(cluster: Cluster, final: Layout) -> Iterator[str]:
    start = cluster.layout
    racks = {p: (_racks(cluster, start[p]), _racks(cluster, own)) for p, own in final.items()}
    if lost := [p for p, (old, new) in racks.items() if new < min(old, len(final[p]))]:
        yield f"a rack is lost to {_some(lost)}: too few racks stay"
    repaired = [
        p
        for p, (old, new) in racks.items()
        if new > old and len(final[p]) == len(start[p]) and cluster.dead.isdisjoint(start[p])
    ]
    before, after = cluster.used(start), cluster.used(final)
    for name in cluster.staying:
        room = cluster.room(name)
        if room and after[name] > max(before[name], _NEARLY_FULL * room):
            old, new = before[name] / room, after[name] / room
            said = f"broker {name} goes from {old:.0%} to {new:.0%} full"
            if own := [p for p in repaired if name in final[p] and name not in start[p]]:
                said += f". It is a new rack for {_some(own)}: see --no-rack-repair"
            yield said


def unmet(
    cluster: Cluster,
    final: Layout,
    rack_limits: Mapping[Partition, int],
    crowded_topics: Iterable[tuple[str, str]],
) -> Iterator[str]:
    used = cluster.used(final)
    for name in cluster.brokers:
        own = [p for p, replicas in final.items() if name in replicas]
        if own and name not in cluster.shares:
            size = sum(cluster.sizes[partition] for partition in own)
            yield f"Broker {name} still has {size:,} bytes, of {_some(own)}."
        elif used[name] > cluster.room(name):
            yield f"Broker {name} holds {used[name]:,} bytes, which is more than its disk."
    if crowded := [
        p
        for p, most in rack_limits.items()
        if max(Counter(map(cluster.rack, final[p])).values()) > most
    ]:
        yield f"One rack has more than its share of the replicas of {_some(crowded)}."
    for topic, name in crowded_topics:
        yield f"Broker {name} has more than its share of the topic {topic}."
