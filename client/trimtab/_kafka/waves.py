"""Waves as Kafka takes them: each gives some partitions a new list of brokers."""

import itertools
import json
from collections import Counter
from collections.abc import Iterator, Sequence

from .._errors import FailedPrecondition
from ..v1.model_pb2 import Move
from .cluster import Cluster, Layout
from .outputs import Partition

Wave = Layout


def _in_place(old: list[str], new: list[str]) -> list[str]:
    """The brokers of `new`, with those that were in `old` where they were."""
    coming = (broker for broker in new if broker not in old)
    return [broker if broker in new else next(coming) for broker in old]


def byte_waves(cluster: Cluster, moves: Sequence[tuple[Partition, int, Move]]) -> list[Wave]:
    """In the solver's order. Each move comes with its partition, and its place in the list."""
    now, told, waves = {p: list(cluster.layout[p]) for p, _, _ in moves}, dict(cluster.layout), []
    left = Counter(partition for partition, _, _ in moves)
    for _, own in itertools.groupby(
        sorted(moves, key=lambda each: each[2].wave), lambda each: each[2].wave
    ):
        wave, touched = {}, set()
        for partition, position, move in own:
            now[partition][position] = move.to_machine
            touched.add(partition)
            left[partition] -= 1
        for partition in sorted(touched):
            # Where one replica takes another's broker or rack, Kafka is told of both at once.
            old, new = (cluster.spread_of(each[partition]) for each in (told, now))
            ready = not left[partition] or (new[0] >= old[0] and new[1] >= old[1])
            if ready and set(now[partition]) != set(told[partition]):
                wave[partition] = told[partition] = _in_place(told[partition], now[partition])
        waves += [wave] if wave else []
    return waves


def small_waves(start: Layout, end: Layout, most: int) -> list[Wave]:
    """Each partition in the first wave in which its brokers have under `most` moves, if not 0."""
    waves: list[tuple[Wave, Counter[tuple[str, bool]]]] = []
    for partition, replicas in end.items():
        ends = [(name, name in replicas) for name in set(replicas) ^ set(start[partition])]
        if not ends:
            continue
        free = (own for own in waves if not most or all(own[1][each] < most for each in ends))
        if (found := next(free, None)) is None:
            waves.append(found := ({}, Counter()))
        found[0][partition] = _in_place(start[partition], replicas)
        found[1].update(ends)
    return [wave for wave, _ in waves]


def steps(start: Layout, waves: Sequence[Wave]) -> Iterator[tuple[Wave, Wave]]:
    """For each wave, what its partitions were before it, and the wave."""
    now = dict(start)
    for wave in waves:
        yield {partition: now[partition] for partition in wave}, wave
        now |= wave


def check_room(cluster: Cluster, waves: Sequence[Wave]) -> Layout:
    """A replica is on both of its brokers until its wave ends. Returns the last layout."""
    used = cluster.used(cluster.layout)
    allowed = {name: max(cluster.room(name) * (1 + 1e-9), used[name]) for name in cluster.brokers}
    for number, (before, wave) in enumerate(steps(cluster.layout, waves), 1):
        for partition, replicas in wave.items():
            used.update(
                dict.fromkeys(set(replicas) - set(before[partition]), cluster.sizes[partition])
            )
        for name in (name for name in cluster.brokers if used[name] > allowed[name]):
            raise FailedPrecondition(
                f"no order of the moves was found that fits on the disks: in wave {number}, broker"
                f" {name} would hold {used[name]:,} bytes. Give a larger --epsilon, or more room"
            )
        for partition, replicas in wave.items():
            used.subtract(
                dict.fromkeys(set(before[partition]) - set(replicas), cluster.sizes[partition])
            )
    return cluster.layout | {p: replicas for wave in waves for p, replicas in wave.items()}


def as_json(wave: Wave) -> str:
    """For `kafka-reassign-partitions`, with a partition on each line."""
    entries = (
        json.dumps({"topic": topic, "partition": number, "replicas": list(map(int, replicas))})
        for (topic, number), replicas in sorted(wave.items())
    )
    return '{"version": 1, "partitions": [\n' + ",\n".join(entries) + "\n]}\n"
