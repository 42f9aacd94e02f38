"""Row `kafka`: plans for clusters that gain brokers and lose one, beside other planners."""

import subprocess
import sys
import time
from collections import Counter
from typing import Any

from tests.kafka.fakes import Layout, PaperCluster, paper_cluster, read_waves, with_traffic

from .peers.question import KafkaQuestion
from .rig import Rig, Rows, settle

PLANNERS = {
    "kafka-utils, by count": "utils count",
    "kafka-utils, genetic": "utils genetic 100",
    "kafka-utils, genetic, 300 generations": "utils genetic 300",
    "kafka-assigner": "assigner",
    "--generate": "generate",
}
# The default, and one that asks for about the balance that the others reach.
_EPSILONS = (0.02, 0.05)


def _judged(cluster: PaperCluster, layout: Layout, draining: list[int]) -> dict[str, Any]:
    staying, used = [b for b in cluster.racks if b not in draining], cluster.used(layout)
    held, (taken, sent) = Counter(b for own in layout.values() for b in own), cluster.rates(layout)
    amounts: dict[str, Any] = {"disk": used, "in": taken, "out": sent, "count": held}
    over_the_mean = {
        name: f"{max(own.values()) * len(staying) / sum(own.values()):.3f}"
        for name, own in amounts.items()
    }
    return over_the_mean | {
        "GB moved": cluster.moved(layout) / 1e9,
        "rack rules broken": cluster.crowded(layout),
        "left on drained": sum(held[broker] for broker in draining),
    }


def _ours(rig: Rig, cluster: PaperCluster, draining: list[int], flags: list[str]) -> dict[str, Any]:
    folder, drains = rig.fresh(), [f"--drain={broker}" for broker in draining]
    command = [sys.executable, "-m", "trimtab", *cluster.write(folder), *flags, *drains]
    started = time.perf_counter()
    said = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    seconds, layout = time.perf_counter() - started, dict(cluster.layout)
    for wave in read_waves(folder / "plan"):
        layout |= wave
    planner = f"Trimtab {flags[-1]}" + ", certified" * ("\nCertified" in said)
    return {"planner": planner, "s": seconds} | _judged(cluster, layout, draining)


def row_kafka(rig: Rig) -> Rows:
    with rig.server() as server:
        settle(server)
        for partitions, old, new, draining in (
            (600, 9, 3, []),
            (600, 9, 4, [1]),
            (3000, 24, 7, [1]),
        ):
            cluster = with_traffic(paper_cluster(partitions, old, new))
            name = f"{partitions:,} on {old} + {new}" + " - 1" * len(draining)
            for epsilon in _EPSILONS:
                flags = [f"--server={server.address}", f"--epsilon={epsilon}"]
                yield {"cluster": name} | _ours(rig, cluster, draining, flags)
            question = KafkaQuestion(cluster.layout, cluster.sizes, cluster.racks, draining)
            for planner, setting in PLANNERS.items():
                started = time.perf_counter()
                try:
                    answer = rig.consult(f"kafka_planners {setting}", question, 0)
                except RuntimeError:  # The genetic planner raises on some clusters with a drain.
                    answer, planner = None, f"{planner}: raised an error"
                found = {"cluster": name, "planner": planner, "s": time.perf_counter() - started}
                yield found | (_judged(cluster, answer, draining) if answer else {})
