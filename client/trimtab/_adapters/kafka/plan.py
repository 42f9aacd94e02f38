"""A plan for a cluster: spare replicas are dropped, the others move, and then leaders change."""

from dataclasses import dataclass

from trimtab import Client, FailedPrecondition
from trimtab.v1.model_pb2 import Certificate
from trimtab.v1.solver_pb2 import ReoptimizeResponse

from .cluster import Cluster, Layout
from .concerns import risks, unmet
from .leaders import even_leaders
from .outputs import Partition
from .replicas import TOLERATED, Replicas, Topics, replica_id
from .waves import (
    Wave,
    changes,
    check_room,
    copies_past_a_disk,
    paced,
    stages,
    within_kafkas_limits,
)
from .wishes import Wishes, without_spare_replicas

DEFAULT_EPSILON, DEFAULT_MOVES_PER_BROKER = 0.02, 20
_LOOSER_TOPICS = {
    Topics.NO_WORSE: "no plan was found that evens out every topic, but none gets worse",
    Topics.FREE: "no plan was found that keeps each topic even, so some may get worse",
}


@dataclass
class Plan:
    # It speaks of where the replicas go. None if only leaders change.
    certificate: Certificate | None
    warnings: list[str]
    waves: list[Wave]
    final: Layout
    # The partitions whose leader may differ from the preferred one, once the waves have run.
    to_elect: list[Partition]
    unmet: list[str]


def _copying(
    cluster: Cluster, start: Layout, replicas: Replicas, reply: ReoptimizeResponse, most: int | None
) -> list[Wave]:
    """The solver's order is kept only if the disks need it, since it takes more waves."""
    end, dropping = replicas.layout_in(reply), changes(cluster.layout, start)
    # Kafka takes no list with a dead broker, so such a partition drops its replica as it moves.
    dropping = {p: own for p, own in dropping.items() if cluster.dead.isdisjoint(own)}
    moving = changes(start, end)
    small = {p: own for p, own in moving.items() if p in replicas.nearly_empty}
    large = {p: own for p, own in moving.items() if p not in small}
    # Unless there is a limit for them too, the nearly empty partitions all go in one wave.
    last = paced(start, [small], most or 0)
    most = DEFAULT_MOVES_PER_BROKER if most is None else most
    first = [dropping] if dropping else []
    try:
        check_room(cluster, waves := first + paced(start, [large], most) + last)
    except FailedPrecondition:
        slots = {replica_id(p, k): (p, k) for p in large for k in range(len(end[p]))}
        ordered = stages(
            cluster, start, [(*slots[m.job_id], m) for m in reply.moves if m.job_id in slots]
        )
        check_room(cluster, waves := first + paced(start, ordered, most) + last)
    return waves


def make_plan(client: Client, cluster: Cluster, wishes: Wishes) -> Plan:
    options, certificate, warnings, waves = wishes.options, None, [], []
    undone: list[str] = []
    if not options.HasField("epsilon"):
        options.epsilon = DEFAULT_EPSILON
    options.level = True
    if not wishes.leaders_only:
        start = without_spare_replicas(cluster, wishes.factors)
        replicas = Replicas(cluster, wishes, start)
        reply, topics = replicas.solve(client)
        certificate = reply.certificate
        warnings = [*reply.warnings, *filter(None, [_LOOSER_TOPICS.get(topics)])]
        most = options.moves_per_machine if options.HasField("moves_per_machine") else None
        waves = _copying(cluster, start, replicas, reply, most)
        end = replicas.layout_in(reply)
        warnings += risks(cluster, end)
        if certificate.broken_rules:
            limits = {p: replicas.rack_limit(p) for p in end if p.topic not in wishes.excluded}
            undone = list(unmet(cluster, end, limits, replicas.crowded_topics(end, topics)))
    final = cluster.layout | {p: own for wave in waves for p, own in wave.items()}
    if led := even_leaders(
        client, cluster, final, wishes.excluded, max(TOLERATED, options.epsilon)
    ):
        waves.append(led)
    final |= led
    waves = within_kafkas_limits(cluster.layout, waves)
    warnings += copies_past_a_disk(cluster, waves)
    if stuck := sum(not cluster.dead.isdisjoint(own) for own in final.values()):
        warnings.append(
            f"{stuck:,} partitions keep their preferred leaders, since Kafka takes no list of"
            " replicas that has a dead broker"
        )
    for name in sorted({name for own in final.values() for name in own} - cluster.shares.keys()):
        warnings.append(f"broker {name} is not emptied by this plan")
    to_elect = [
        partition
        for partition, own in final.items()
        if partition.topic not in wishes.excluded
        and own[0] not in cluster.dead
        and (own != cluster.layout[partition] or own[0] != cluster.leaders[partition])
    ]
    return Plan(certificate, warnings, waves, final, to_elect, undone)
