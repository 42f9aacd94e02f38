"""Three solves: the bytes, then the counts of replicas, then the preferred leaders."""

import math
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass

from .._messages import spreads_of
from .._sync import Client
from ..v1.model_pb2 import Certificate, Instance, Job, Machine, Options
from .cluster import DISK, RACK, Cluster, Layout
from .outputs import Partition
from .waves import Wave, byte_waves, check_room, small_waves

DEFAULT_EPSILON, DEFAULT_MOVES_PER_BROKER = 0.02, 20
REPLICAS = "replicas"
# No broker is given more than this many times its share of the replicas.
_CROWDED = 1.5
# A partition is nearly empty up to this share of the mean size. Those even out the counts.
_NEARLY_EMPTY = 0.0005
_COUNT_EPSILON = 0.05
_OTHER_LOGS = "other logs on {}"


@dataclass
class Plan:
    instance: Instance
    # It speaks of the first solve.
    certificate: Certificate
    warnings: list[str]
    # The last wave, if `elects`, only changes the order of replicas.
    waves: list[Wave]
    elects: bool
    nearly_empty: set[Partition]


def replica_id(partition: Partition, position: int) -> str:
    return f"{partition}/{position}"


def places(cluster: Cluster, layout: Layout) -> dict[str, str]:
    return {_OTHER_LOGS.format(broker): broker for broker in +cluster.others} | {
        replica_id(partition, k): broker
        for partition, replicas in layout.items()
        for k, broker in enumerate(replicas)
    }


def _layout_of(cluster: Cluster, assignment: Mapping[str, str]) -> Layout:
    return {
        partition: [assignment[replica_id(partition, k)] for k in range(len(replicas))]
        for partition, replicas in cluster.layout.items()
    }


def _most_replicas(cluster: Cluster) -> dict[str, int]:
    """A rack's brokers share what it holds now, or what keeping racks even will force on it."""
    held = Counter(broker for replicas in cluster.layout.values() for broker in replicas)
    rack = {name: broker.labels.get(RACK, "") for name, broker in cluster.brokers.items()}
    staying = Counter(rack[name] for name, each in cluster.brokers.items() if not each.draining)
    racks, in_rack = max(1, len(staying)), Counter[str]()
    for name, count in held.items():
        in_rack[rack[name]] += count
    factors = map(len, cluster.layout.values())
    forced = sum(max(0, n - math.ceil(n / racks) * (racks - 1)) for n in factors)
    mean = held.total() / max(1, staying.total())
    shares = {name: max(mean, max(in_rack[name], forced) / n) for name, n in staying.items()}
    return {name: max(held[name], math.ceil(_CROWDED * shares.get(rack[name], 0))) for name in rack}


def _instance(cluster: Cluster, nearly_empty: set[Partition]) -> Instance:
    """Nearly empty replicas demand no disk. Room is set aside for as many as could meet."""
    instance, most = Instance(), _most_replicas(cluster)
    largest = max((cluster.sizes[partition] for partition in nearly_empty), default=0)
    racks = [RACK] if any(RACK in broker.labels for broker in cluster.brokers.values()) else []
    limited = any(DISK in broker.capacity for broker in cluster.brokers.values())
    for name, broker in cluster.brokers.items():
        instance.machines.append(broker)
        capacity = instance.machines[-1].capacity
        capacity[REPLICAS] = most[name]
        if limited:
            capacity[DISK] = max(0, cluster.room(name) - 2 * most[name] * largest)
    for name, size in (+cluster.others).items():
        instance.jobs.add(
            id=_OTHER_LOGS.format(name), size=size, pinned=True, demand={DISK: size * limited}
        )
    for partition, replicas in cluster.layout.items():
        size, spreads = cluster.sizes[partition], spreads_of(str(partition), racks)
        demand = {REPLICAS: 1} | ({DISK: size} if limited and partition not in nearly_empty else {})
        for k in range(len(replicas)):
            instance.jobs.add(
                id=replica_id(partition, k),
                size=size,
                migration_cost=size,
                demand=demand,
                spread=spreads,
            )
    return instance


def _even_counts(
    client: Client, cluster: Cluster, instance: Instance, layout: Layout, free: set[Partition]
) -> Layout:
    if not free:
        return layout
    movable = {replica_id(p, k) for p in free for k in range(len(layout[p]))}
    counting = Instance(machines=instance.machines)
    for machine in counting.machines:
        machine.ClearField("speed")
    for job in instance.jobs:
        size, pinned = job.demand.get(REPLICAS, 0), job.id not in movable
        counting.jobs.add(
            id=job.id, size=size, pinned=pinned, spread=job.spread, demand={REPLICAS: size}
        )
    # A replica that is moving anyway goes straight to its last place, so that costs no more.
    start, before = places(cluster, layout), places(cluster, cluster.layout)
    for job in counting.jobs:
        job.migration_cost = 1 if start[job.id] == before[job.id] else 0
    reply = client.reoptimize(
        counting,
        (),
        start,
        epsilon=_COUNT_EPSILON,
        level=True,
        keep_running=True,
        fixed_effort=True,
    )
    return _layout_of(cluster, reply.assignment)


def _even_leaders(client: Client, cluster: Cluster, layout: Layout) -> Wave:
    """The partitions whose preferred leader changes, with their replicas in the new order."""
    jobs = []
    for partition, replicas in layout.items():
        staying = [name for name in replicas if not cluster.brokers[name].draining]
        jobs.append(Job(id=str(partition), size=1, eligible_machines=staying or replicas))
    leaders = client.reoptimize(
        jobs,
        [Machine(id=name) for name in cluster.brokers],
        {str(partition): replicas[0] for partition, replicas in layout.items()},
        epsilon=0,
        level=True,
        fixed_effort=True,
    ).assignment
    return {
        partition: [leader, *(name for name in replicas if name != leader)]
        for partition, replicas in layout.items()
        if (leader := leaders[str(partition)]) != replicas[0]
    }


def make_plan(client: Client, cluster: Cluster, options: Options) -> Plan:
    small = _NEARLY_EMPTY * sum(cluster.sizes.values()) / len(cluster.sizes)
    nearly_empty = {partition for partition, size in cluster.sizes.items() if size <= small}
    instance, chosen = (
        _instance(cluster, nearly_empty),
        Options(
            epsilon=DEFAULT_EPSILON,
            level=True,
            moves_per_machine=DEFAULT_MOVES_PER_BROKER,
            keep_running=True,
        ),
    )
    chosen.MergeFrom(options)
    reply = client.reoptimize(instance, (), places(cluster, cluster.layout), options=chosen)
    layout = _even_counts(
        client, cluster, instance, _layout_of(cluster, reply.assignment), nearly_empty
    )
    slots = {
        replica_id(partition, k): (partition, k)
        for partition, replicas in layout.items()
        if partition not in nearly_empty
        for k in range(len(replicas))
    }
    waves = byte_waves(cluster, [(*slots[m.job_id], m) for m in reply.moves if m.job_id in slots])
    waves += small_waves(
        cluster.layout, {p: layout[p] for p in sorted(nearly_empty)}, options.moves_per_machine
    )
    final = check_room(cluster, waves)
    if leaders := _even_leaders(client, cluster, final):
        waves.append(leaders)
    return Plan(
        instance, reply.certificate, list(reply.warnings), waves, bool(leaders), nearly_empty
    )
