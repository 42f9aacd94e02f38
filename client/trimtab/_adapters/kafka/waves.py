"""Waves as Kafka takes them: each gives some partitions a new list of brokers."""

import itertools
import json
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from trimtab import FailedPrecondition
from trimtab.v1.model_pb2 import Move

from .cluster import Cluster, Layout
from .outputs import Partition

Wave = Layout
# A disk holds this many times its size, as the solver has it.
_FIT = 1 + 1e-9
# KRaft takes 10,000 records in a request, and a setting of 32,767 bytes. A topic's throttled
# replicas are one setting, with a "partition:broker," for each.
MOST_PARTITIONS, _MOST_THROTTLED_BYTES = 9000, 30_000


def _in_place(old: list[str], new: list[str]) -> list[str]:
    """The brokers of `new`, with those that were in `old` where they were."""
    coming = iter([broker for broker in new if broker not in old])
    kept = (broker if broker in new else next(coming, None) for broker in old)
    return [*filter(None, kept), *coming]


def changes(start: Layout, end: Layout) -> Wave:
    """The partitions whose brokers differ."""
    return {p: _in_place(start[p], own) for p, own in end.items() if set(own) != set(start[p])}


def stages(
    cluster: Cluster, start: Layout, moves: Sequence[tuple[Partition, int, Move]]
) -> list[Wave]:
    """In the solver's order. Each move comes with its partition, and its place in the list."""
    now = {partition: dict(enumerate(start[partition])) for partition, _, _ in moves}
    told, left, waves = dict(start), Counter(partition for partition, _, _ in moves), []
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
            brokers = list(now[partition].values())
            old, new = cluster.spread_of(told[partition]), cluster.spread_of(brokers)
            is_sound = new[0] == len(brokers) and new[1] >= old[1]
            is_sound &= cluster.dead.isdisjoint(brokers)
            if (is_sound or not left[partition]) and set(brokers) != set(told[partition]):
                wave[partition] = told[partition] = _in_place(told[partition], brokers)
        waves += [wave] if wave else []
    return waves


def paced(start: Layout, whole: Sequence[Wave], most: int) -> list[Wave]:
    """Each wave in parts, in which no broker has over `most` copies in or out, unless that is 0."""
    found = []
    for before, wave in steps(start, whole):
        parts: list[tuple[Wave, Counter[tuple[str, bool]]]] = []
        for partition, replicas in sorted(wave.items()):
            ends = [(name, name in replicas) for name in set(replicas) ^ set(before[partition])]
            free = (own for own in parts if not most or all(own[1][each] < most for each in ends))
            if (part := next(free, None)) is None:
                parts.append(part := ({}, Counter()))
            part[0][partition] = replicas
            part[1].update(ends)
        found += [part for part, _ in parts]
    return found


def within_kafkas_limits(start: Layout, whole: Sequence[Wave]) -> list[Wave]:
    """Each wave in parts that Kafka takes in one request. A part needs no more room."""
    parts: list[Wave] = []
    for before, wave in steps(start, whole):
        parts.append({})
        throttled: Counter[str] = Counter()
        for partition, replicas in sorted(wave.items()):
            brokers = {*before[partition], *replicas}
            copies = set(before[partition]) != set(replicas)
            size = sum(len(f"{partition.number}:{name},") for name in brokers) if copies else 0
            is_long = throttled[partition.topic] + size > _MOST_THROTTLED_BYTES
            if is_long or len(parts[-1]) == MOST_PARTITIONS:
                parts.append({})
                throttled.clear()
            parts[-1][partition] = replicas
            throttled[partition.topic] += size
    return parts


def steps(start: Layout, waves: Sequence[Wave]) -> Iterator[tuple[Wave, Wave]]:
    """For each wave, what its partitions were before it, and the wave."""
    now = dict(start)
    for wave in waves:
        yield {partition: now[partition] for partition in wave}, wave
        now |= wave


def _bytes_on(cluster: Cluster, these: Wave, but_not: Wave) -> Counter[str]:
    """Each broker's bytes of the replicas that only the first of two layouts has."""
    found: Counter[str] = Counter()
    for partition, replicas in these.items():
        found.update(
            dict.fromkeys(set(replicas) - set(but_not[partition]), cluster.sizes[partition])
        )
    return found


class Work(NamedTuple):
    """What a wave copies: its replicas, its bytes, and the most that one broker sends or takes."""

    replicas: int
    total: int
    busiest: int
    # Whether it needs room that Kafka may still be freeing after the waves before it.
    waits: bool


def _allowed(cluster: Cluster) -> dict[str, float]:
    used = cluster.used(cluster.layout)
    return {name: max(cluster.room(name) * _FIT, used[name]) for name in cluster.brokers}


def work_of(cluster: Cluster, start: Layout, waves: Sequence[Wave]) -> Iterator[Work]:
    """A copy comes from the leader. One that is dropped keeps its room until a wave waits."""
    used, allowed, freeing = cluster.used(start), _allowed(cluster), Counter[str]()
    for before, wave in steps(start, waves):
        coming, sent, count = _bytes_on(cluster, wave, before), Counter[str](), 0
        for partition, replicas in wave.items():
            copies = len(set(replicas) - set(before[partition]))
            leader = cluster.leaders[partition]
            sent[leader if leader in before[partition] else before[partition][0]] += (
                copies * cluster.sizes[partition]
            )
            count += copies
        waits = any(
            freeing[name] and used[name] + more + freeing[name] > allowed[name]
            for name, more in coming.items()
        )
        yield Work(count, coming.total(), max([0, *coming.values(), *sent.values()]), waits)
        going = _bytes_on(cluster, before, wave)
        freeing = going if waits else freeing + going
        used = used + coming - going


def _while_copying(cluster: Cluster, waves: Sequence[Wave]) -> Iterator[tuple[int, str, int]]:
    """Each wave's number, a broker that takes copies in it, and the bytes that it then holds.

    A replica is on both of its brokers until its wave ends.
    """
    used = cluster.used(cluster.layout)
    for number, (before, wave) in enumerate(steps(cluster.layout, waves), 1):
        used += (coming := _bytes_on(cluster, wave, before))
        yield from ((number, name, used[name]) for name in cluster.brokers if coming[name])
        used -= _bytes_on(cluster, before, wave)


def check_room(cluster: Cluster, waves: Sequence[Wave]) -> None:
    allowed = _allowed(cluster)
    for number, name, held in _while_copying(cluster, waves):
        if held > allowed[name]:
            raise FailedPrecondition(
                f"no order of the moves was found that fits on the disks: in wave {number}, broker"
                f" {name} would hold {held:,} bytes. Give a larger --epsilon, or more room"
            )


def copies_past_a_disk(cluster: Cluster, waves: Sequence[Wave]) -> Iterator[str]:
    """A broker that starts above its disk may take copies, as far as it was full then."""
    worst: dict[str, tuple[int, int]] = {}
    for number, name, held in _while_copying(cluster, waves):
        if held > cluster.room(name) * _FIT:
            worst[name] = max(worst.get(name, (0, 0)), (held, number))
    for name, (held, number) in worst.items():
        yield (
            f"broker {name} starts with more than its disk, and in wave {number} takes copies up to"
            f" {held:,} bytes, which is still more. Check that it really has that room"
        )


def as_json(wave: Wave) -> str:
    """For `kafka-reassign-partitions`, with a partition on each line."""
    entries = (
        json.dumps({"topic": topic, "partition": number, "replicas": list(map(int, replicas))})
        for (topic, number), replicas in sorted(wave.items())
    )
    return '{"version": 1, "partitions": [\n' + ",\n".join(entries) + "\n]}\n"
