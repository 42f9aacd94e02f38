"""What the operator asks for beside balance, and the replicas that this leaves to place."""

import fnmatch
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from trimtab import InvalidArgument
from trimtab.v1.model_pb2 import Options

from .cluster import Cluster, Layout


@dataclass
class Wishes:
    options: Options
    # The topics that stay as they are, and the new replication factors of others.
    excluded: set[str] = field(default_factory=set)
    factors: dict[str, int] = field(default_factory=dict)
    leaders_only: bool = False
    most_bytes: float | None = None
    # Whether partitions that share a rack without need are spread out.
    repairs_racks: bool = True


def topics_like(cluster: Cluster, pattern: str, flag: str) -> list[str]:
    if found := fnmatch.filter(sorted({partition.topic for partition in cluster.layout}), pattern):
        return found
    raise InvalidArgument(f"{flag}: no topic is named like {pattern!r}")


def factors_in(cluster: Cluster, pairs: Sequence[str]) -> dict[str, int]:
    factors: dict[str, int] = {}
    for pair in pairs:
        pattern, _, count = pair.rpartition("=")
        if not (pattern and count.isascii() and count.isdigit() and 0 < len(count.lstrip("0")) < 6):
            raise InvalidArgument(f"--replication-factor takes TOPIC=COUNT, not {pair!r}")
        factors |= dict.fromkeys(topics_like(cluster, pattern, "--replication-factor"), int(count))
    return factors


def check_wishes(cluster: Cluster, wishes: Wishes) -> None:
    if wishes.leaders_only and (wishes.factors or wishes.most_bytes is not None):
        raise InvalidArgument(
            "--leaders-only copies nothing, so it takes no factor and no --max-bytes"
        )
    for topic, factor in wishes.factors.items():
        if topic in wishes.excluded:
            raise InvalidArgument(f"--replication-factor names {topic}, which --exclude leaves out")
        if factor < (least := cluster.min_in_sync.get(topic, 1)):
            raise InvalidArgument(
                f"--replication-factor: {topic} has min.insync.replicas={least}, so with {factor}"
                " its producers would be refused. Lower that setting first"
            )
    for partition, replicas in {} if wishes.leaders_only else cluster.layout.items():
        factor, brokers = wishes.factors.get(partition.topic, len(replicas)), len(cluster.staying)
        if factor > brokers and partition.topic not in wishes.excluded:
            raise InvalidArgument(
                f"{partition} needs {factor} brokers, and only {brokers} would stay: add brokers,"
                f" or give --replication-factor {partition.topic}={brokers}"
            )


def without_spare_replicas(cluster: Cluster, factors: Mapping[str, int]) -> Layout:
    """Where a factor falls, a leaving broker loses its replica first; then a crowded rack does.

    Beyond that the leader stays, and the brokers that have most of the topic, and then most bytes,
    lose theirs.
    """
    layout, used = dict(cluster.layout), cluster.used(cluster.layout)
    held = Counter((p.topic, name) for p, replicas in layout.items() for name in replicas)
    for partition in sorted(layout, key=lambda partition: -cluster.sizes[partition]):
        topic, kept = partition.topic, list(layout[partition])
        while len(kept) > factors.get(topic, len(kept)):
            racks = Counter(map(cluster.rack, kept))
            ranks = [
                (
                    name in cluster.dead,
                    name not in cluster.shares,
                    racks[cluster.rack(name)],
                    name != cluster.leaders[partition],
                    held[topic, name] / cluster.shares.get(name, 1),
                    used[name] / cluster.shares.get(name, 1),
                )
                for name in kept
            ]
            name = kept.pop(ranks.index(max(ranks)))
            held[topic, name] -= 1
            used[name] -= cluster.sizes[partition]
        layout[partition] = kept
    return layout
