"""Yelp's kafka-utils, LinkedIn's kafka-assigner and Kafka's own --generate, with no broker."""

import logging
import subprocess
import sys
import types
from argparse import Namespace
from pathlib import Path

from .question import KafkaQuestion

Layout = dict[tuple[str, int], list[int]]


def _utils(question: KafkaQuestion, balancer: str, generations: str = "100") -> Layout:
    # It imports this one name from a Kafka client that no longer runs, and planning never uses it.
    sys.modules["kafka.structs"] = types.SimpleNamespace(OffsetCommitResponsePayload=None)  # type: ignore[assignment]
    from kafka_utils.kafka_cluster_manager.cluster_info import (
        cluster_topology,
        genetic_balancer,
        partition_count_balancer,
    )

    measurer = types.SimpleNamespace(get_weight=question.sizes.get, get_size=question.sizes.get)
    brokers = {broker: {"host": str(broker)} for broker in question.racks}
    cluster = cluster_topology.ClusterTopology(
        question.layout, brokers, measurer, lambda broker: question.racks[broker.id]
    )
    unlimited = dict.fromkeys(
        ("max_partition_movements", "max_movement_size", "max_leader_changes")
    )
    options = Namespace(replication_groups=True, brokers=True, leaders=False, **unlimited)
    if balancer == "genetic":
        options.max_partition_movements = int(generations)
        options.balancer_args = [f"--num-gens {generations} --max-exploration 2000"]
        planner = genetic_balancer.GeneticBalancer(cluster, options)
    else:
        planner = partition_count_balancer.PartitionCountBalancer(cluster, options)
    if question.draining:
        planner.decommission_brokers(question.draining)
    planner.rebalance()
    return cluster.assignment


def _assigner(question: KafkaQuestion) -> Layout:
    from kafka.tools.assigner.actions.balancemodules import rackaware, size
    from kafka.tools.assigner.actions.remove import ActionRemove
    from kafka.tools.models.broker import Broker
    from kafka.tools.models.cluster import Cluster, add_topic_with_replicas

    cluster, topics = Cluster(), dict[str, dict[str, list[int]]]()
    for number, rack in question.racks.items():
        cluster.add_broker(broker := Broker(f"broker{number}", id=number))
        broker.rack = rack
    for (topic, number), replicas in question.layout.items():
        topics.setdefault(topic, {})[str(number)] = replicas
    for topic, partitions in topics.items():
        add_topic_with_replicas(cluster, topic, {"partitions": partitions})
    for each in cluster.partitions([]):
        each.set_size(question.sizes[each.topic.name, each.num] // 1024)
    options = Namespace(exclude_topics=[], brokers=question.draining, to_brokers=[])
    if question.draining:
        ActionRemove(options, cluster).process_cluster()
        for number in question.draining:
            del cluster.brokers[number]
    size.ActionBalanceSize(options, cluster).process_cluster()
    rackaware.ActionBalanceRackAware(options, cluster).process_cluster()
    return {(p.topic.name, p.num): [b.id for b in p.replicas] for p in cluster.partitions([])}


def _generate(question: KafkaQuestion) -> Layout:
    here = Path(__file__).parent
    brokers = [f"{b}={rack}" for b, rack in question.racks.items() if b not in question.draining]
    lines = [f"{t} {n} {' '.join(map(str, own))}" for (t, n), own in question.layout.items()]
    command = [
        "java",
        "-cp",
        f"{here.parents[1]}/build/kafka/*",
        str(here / "Generate.java"),
        *brokers,
    ]
    said = subprocess.run(
        command, input="\n".join(lines), capture_output=True, text=True, check=True
    )
    rows = map(str.split, said.stdout.splitlines())
    return {(topic, int(number)): list(map(int, own)) for topic, number, *own in rows}


def solve(question: KafkaQuestion, planner: str, *settings: str) -> Layout:
    logging.disable()
    if planner == "utils":
        return _utils(question, *settings)
    return _assigner(question) if planner == "assigner" else _generate(question)
