"""A Kafka cluster, from three files that must agree."""

import math
from collections import Counter
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

from trimtab import InvalidArgument
from trimtab._files import machines_in
from trimtab._files.machines import Wanted
from trimtab._files.source import Hints, Source
from trimtab.v1.model_pb2 import Machine

from .outputs import Logs, Partition, read_log_dirs, read_racks, read_topics

DISK, RACK = "disk", "rack"
# Where no broker has a rack, the first of these labels that they have is the rack.
_ZONES = ("zone", "az", "availability zone", "availability_zone", "availabilityzone", "broker.rack")
# A log folder gets a warning if it holds this many times as much as another of its broker, and this
# share of the broker's bytes more.
_MUCH_FULLER, _WORTH_A_WARNING = 1.5, 0.1
Layout = dict[Partition, list[str]]


class Rates(NamedTuple):
    """What a partition's producers write, and what its consumers read."""

    produced: float = 0.0
    consumed: float = 0.0


@dataclass
class Cluster:
    """The brokers that are to be emptied are draining, and so are the `dead` ones."""

    brokers: dict[str, Machine]
    dead: set[str]
    layout: Layout
    leaders: dict[Partition, str]
    min_in_sync: dict[str, int]
    # Of each partition's largest replica, since a new replica may come to be as large.
    sizes: dict[Partition, int]
    # The bytes on each broker that belong to no listed partition, and so stay.
    others: Counter[str]
    traffic: dict[Partition, Rates] = field(default_factory=dict)
    # Whether the rates came with a unit.
    traffic_is_in_bytes: bool = False

    def room(self, broker: str) -> float:
        return self.brokers[broker].capacity.get(DISK, math.inf)

    @property
    def has_disks(self) -> bool:
        return any(self.room(name) < math.inf for name in self.brokers)

    def rack(self, broker: str) -> str:
        return self.brokers[broker].labels.get(RACK, "")

    @cached_property
    def staying(self) -> list[str]:
        return [name for name, broker in self.brokers.items() if not broker.draining]

    @cached_property
    def weights(self) -> dict[str, float]:
        """What each live broker's share follows: its weight if any is given, or else its disk."""
        live = {name: own for name, own in self.brokers.items() if name not in self.dead}
        if any(broker.HasField("speed") for broker in live.values()):
            return {name: broker.speed or 1.0 for name, broker in live.items()}
        if all(0 < self.room(name) < math.inf for name in self.staying):
            usual = self.room(self.staying[0])
            rooms = {name: self.room(name) for name in live}
            return {name: room if 0 < room < math.inf else usual for name, room in rooms.items()}
        return dict.fromkeys(live, 1.0)

    @cached_property
    def shares(self) -> dict[str, float]:
        """Of the brokers that stay. They add up to 1."""
        total = sum(self.weights[name] for name in self.staying)
        return {name: self.weights[name] / total for name in self.staying}

    def spread_of(self, replicas: list[str]) -> tuple[int, int]:
        """On how many brokers they are, and in how many racks."""
        return len(set(replicas)), len({self.rack(name) for name in replicas})

    def used(self, layout: Layout) -> Counter[str]:
        used = self.others.copy()
        for partition, replicas in layout.items():
            used.update(dict.fromkeys(replicas, self.sizes[partition]))
        return used

    def sent(self, partition: Partition, replicas: int) -> float:
        """By its leader: to the consumers, and to each follower."""
        produced, consumed = self.traffic.get(partition, Rates())
        return consumed + produced * (replicas - 1)


def _read_brokers(source: Source) -> dict[str, Machine]:
    wanted = Wanted({DISK}, {RACK, *_ZONES}, brokers=True)
    brokers = read_racks(source) or machines_in(source, wanted)
    for broker in brokers:
        if not (broker.id.isascii() and broker.id.isdigit()):
            raise source.error(None, f"a broker's id is its number in Kafka, not {broker.id!r}")
        if others := sorted(set(broker.capacity) - {DISK}):
            raise source.error(
                None, f"of a broker's capacities only {DISK!r} applies, not {others[0]!r}"
            )
    labels = {name for broker in brokers for name, value in broker.labels.items() if value}
    label = next((name for name in (RACK, *_ZONES) if name in labels), RACK)
    for broker in brokers:
        rack = broker.labels.get(label)
        broker.labels.clear()
        broker.labels.update({RACK: rack} if rack else {})
    return {broker.id: broker for broker in brokers}


def _check_brokers(cluster: Cluster, source: Source) -> None:
    live = [name for name in cluster.brokers if name not in cluster.dead]
    if not cluster.staying:
        raise InvalidArgument("--drain leaves no broker")
    if len(bare := [name for name in live if not cluster.rack(name)]) == len(live):
        source.warn(None, "no broker has a rack, so replicas are only kept on different brokers")
    elif bare:
        raise source.error(None, f"broker {bare[0]} has no rack, and others have")
    bare = [name for name in cluster.staying if cluster.room(name) == math.inf]
    if 0 < len(bare) < len(cluster.staying):
        source.warn(None, f"broker {bare[0]} has no disk, so all brokers get the same share")
    used = cluster.used(cluster.layout)
    for name in (name for name in live if used[name] > 10 * cluster.room(name) > 0):
        raise source.error(
            None,
            f"broker {name} holds {used[name]:,} bytes, but its disk is {cluster.room(name):,.0f}:"
            " give the unit, as in 2T or in the title 'disk (GB)'",
        )


def _warn_of_uneven_folders(logs: Mapping[str, Logs], source: Source) -> None:
    for name, (_, folders) in logs.items():
        if len(folders) > 1:
            (least, emptiest), *_, (most, fullest) = sorted((b, f) for f, b in folders.items())
            total = sum(folders.values())
            if most > _MUCH_FULLER * least and most - least > _WORTH_A_WARNING * total:
                source.warn(
                    None,
                    f"on broker {name}, {fullest} has {most / total:.0%} of the bytes and"
                    f" {emptiest} {least / total:.0%}. The plan takes them as one disk, so the"
                    " first may fill",
                )


def _sizes(
    layout: Layout,
    logs: Mapping[str, Logs],
    leaving: Collection[str],
    sources: tuple[Source, Source],
) -> dict[Partition, int]:
    """Each log that belongs to a replica is taken out of `logs`."""
    (described, measured), sizes = sources, {}
    for partition, replicas in layout.items():
        found = {b: logs[b].partitions.pop(str(partition), None) for b in replicas if b in logs}
        lacking = [name for name, size in found.items() if size is None and name not in leaving]
        if lacking or set(found.values()) <= {None}:
            raise measured.error(
                None,
                f"broker {(lacking or replicas)[0]} has no log of {partition}, though"
                f" {described.name} has a replica there: it is offline, or the two files are of"
                " different times",
            )
        sizes[partition] = max(size or 0 for size in found.values())
    if strays := [(broker, name) for broker, own in logs.items() for name in own.partitions]:
        measured.warn(
            None,
            f"{len(strays):,} logs are of no replica in {described.name}, such as {strays[0][1]} on"
            f" broker {strays[0][0]}: they count on their disks, and stay",
        )
    return sizes


def read_cluster(files: tuple[str, str, str], drained: Collection[str], hints: Hints) -> Cluster:
    """From the topics, the log dirs and the brokers. A drained broker with no logs is dead."""
    described, measured, listed = (Source(path, hints) for path in files)
    brokers = _read_brokers(listed)
    leaving = {*drained, *(name for name, broker in brokers.items() if broker.draining)}
    topics, logs = read_topics(described, leaving), read_log_dirs(measured)
    holders = {broker for replicas in topics.layout.values() for broker in replicas}
    for name in sorted(leaving - holders - brokers.keys()):
        raise InvalidArgument(f"--drain: there is no broker {name!r}")
    dead = leaving - logs.keys()
    for names, present, source, other in (
        (holders, brokers, listed, described),
        (logs, brokers, listed, measured),
        (brokers, logs, measured, listed),
    ):
        for name in sorted(set(names) - set(present) - dead):
            mend = "add it" if source is listed else "start it, and describe the log dirs again"
            raise source.error(
                None,
                f"broker {name} is missing, though {other.name} has it: {mend};"
                f" or if it is dead, give --drain {name}",
            )
    for name in sorted(leaving):
        brokers.setdefault(name, Machine(id=name)).draining = True
    _warn_of_uneven_folders(logs, measured)
    sizes = _sizes(topics.layout, logs, leaving, (described, measured))
    others = Counter({name: sum(own.partitions.values()) for name, own in logs.items()})
    cluster = Cluster(brokers, dead, *topics, sizes, others)
    _check_brokers(cluster, listed)
    return cluster
