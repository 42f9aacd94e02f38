"""A Kafka cluster, from three files that must agree."""

import math
from collections import Counter
from dataclasses import dataclass

from .._files import machines_in
from .._files.machines import Wanted
from .._files.source import Hints, Source
from ..v1.model_pb2 import Machine
from .outputs import Partition, read_log_dirs, read_racks, read_topics

DISK, RACK = "disk", "rack"
Layout = dict[Partition, list[str]]


@dataclass
class Cluster:
    brokers: dict[str, Machine]
    layout: Layout
    # Of each partition's largest replica, since a new replica may come to be as large.
    sizes: dict[Partition, int]
    # The bytes on each broker that belong to no listed partition, and so stay.
    others: Counter[str]

    def room(self, broker: str) -> float:
        return self.brokers[broker].capacity.get(DISK, math.inf)

    def spread_of(self, replicas: list[str]) -> tuple[int, int]:
        """On how many brokers they are, and in how many racks."""
        return len(set(replicas)), len({self.brokers[name].labels.get(RACK) for name in replicas})

    def used(self, layout: Layout) -> Counter[str]:
        used = self.others.copy()
        for partition, replicas in layout.items():
            used.update(dict.fromkeys(replicas, self.sizes[partition]))
        return used


def _read_brokers(source: Source) -> dict[str, Machine]:
    brokers = read_racks(source) or machines_in(source, Wanted({DISK}, {RACK}, brokers=True))
    for broker in brokers:
        if not (broker.id.isascii() and broker.id.isdigit()):
            raise source.error(None, f"a broker's id is its number in Kafka, not {broker.id!r}")
        if others := sorted(set(broker.capacity) - {DISK}):
            raise source.error(
                None, f"of a broker's capacities only {DISK!r} applies, not {others[0]!r}"
            )
    bare = [broker.id for broker in brokers if not broker.labels.get(RACK)]
    if len(bare) == len(brokers):
        source.warn(None, "no broker has a rack, so replicas are only kept on different brokers")
    elif bare:
        raise source.error(None, f"broker {bare[0]} has no rack, and others have")
    return {broker.id: broker for broker in brokers}


def read_cluster(topics: str, log_dirs: str, machines: str, hints: Hints) -> Cluster:
    layout = read_topics(described := Source(topics, hints))
    logs = read_log_dirs(measured := Source(log_dirs, hints))
    brokers = _read_brokers(listed := Source(machines, hints))
    holders = {broker for replicas in layout.values() for broker in replicas}
    for names, present, source, other in (
        (holders, brokers, listed, described),
        (logs, brokers, listed, measured),
        (brokers, logs, measured, listed),
    ):
        for name in sorted(set(names) - set(present)):
            mend = "add it" if source is listed else "start it, and describe the log dirs again"
            raise source.error(
                None, f"broker {name} is missing, though {other.name} has it: {mend}"
            )
    sizes = {}
    for partition, replicas in layout.items():
        for broker in (broker for broker in replicas if str(partition) not in logs[broker]):
            raise measured.error(
                None,
                f"broker {broker} has no log of {partition}, though {described.name} has a replica"
                " there: it is offline, or the two files are of different times",
            )
        sizes[partition] = max(logs[broker].pop(str(partition)) for broker in replicas)
    if strays := [(broker, name) for broker, own in logs.items() for name in own]:
        measured.warn(
            None,
            f"{len(strays):,} logs are of no replica in {described.name}, such as {strays[0][1]} on"
            f" broker {strays[0][0]}: they count on their disks, and stay",
        )
    return Cluster(
        brokers, layout, sizes, Counter({b: sum(own.values()) for b, own in logs.items()})
    )
