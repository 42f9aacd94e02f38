"""A Kafka cluster on paper: the files that its tools would print, and what a plan does to it."""

import json
import random
from collections import Counter
from dataclasses import dataclass, field
from pathlib import Path

Layout = dict[tuple[str, int], list[int]]


@dataclass
class PaperCluster:
    layout: Layout
    sizes: dict[tuple[str, int], int]
    racks: dict[int, str]
    # For each partition, what is produced and what is consumed.
    traffic: dict[tuple[str, int], tuple[float, float]] = field(default_factory=dict)

    def topics(self) -> str:
        counts, lines = Counter(topic for topic, _ in self.layout), []
        for (topic, number), replicas in self.layout.items():
            if number == 0:
                lines.append(f"Topic: {topic}\tPartitionCount: {counts[topic]}\tConfigs: ")
            listed = ",".join(map(str, replicas))
            lines.append(
                f"\tTopic: {topic}\tPartition: {number}\tLeader: {replicas[0]}"
                f"\tReplicas: {listed}\tIsr: {listed}\tElr: \tLastKnownElr: "
            )
        return "\n".join(lines) + "\n"

    def log_dirs(self) -> str:
        logs: dict[int, list[object]] = {broker: [] for broker in self.racks}
        for (topic, number), replicas in self.layout.items():
            entry = {"partition": f"{topic}-{number}", "size": self.sizes[topic, number]}
            for broker in replicas:
                logs[broker].append(entry | {"offsetLag": 0, "isFuture": False})
        brokers = [
            {"broker": broker, "logDirs": [{"logDir": "/data", "error": None, "partitions": own}]}
            for broker, own in logs.items()
        ]
        return f"Querying brokers\n{json.dumps({'version': 1, 'brokers': brokers})}\n"

    def write(self, folder: Path, disk: int | dict[int, int] | None = None) -> list[str]:
        """Returns the command that plans for it, into the folder `plan`."""
        disks = disk if isinstance(disk, dict) else dict.fromkeys(self.racks, disk or "")
        rows = (f"{broker},{rack},{disks[broker]}\n" for broker, rack in self.racks.items())
        texts = {
            "topics": self.topics(),
            "log-dirs": self.log_dirs(),
            "machines": "id,rack,disk\n" + "".join(rows),
        }
        if self.traffic:
            lines = (f"{t},{p},{rates[0]},{rates[1]}\n" for (t, p), rates in self.traffic.items())
            texts["traffic"] = "topic,partition,in,out\n" + "".join(lines)
        for name, text in texts.items():
            (folder / name).write_text(text)
        flags = (f"--{name}={folder / name}" for name in texts)
        return ["kafka", "plan", *flags, f"--out={folder / 'plan'}"]

    def used(self, layout: Layout) -> Counter[int]:
        used: Counter[int] = Counter()
        for partition, replicas in layout.items():
            used.update(dict.fromkeys(replicas, self.sizes[partition]))
        return used

    def moved(self, layout: Layout) -> int:
        return sum(self.sizes[p] * len(set(own) - set(self.layout[p])) for p, own in layout.items())

    def rates(self, layout: Layout) -> tuple[dict[int, float], dict[int, float]]:
        """What each broker takes in, and what it sends."""
        taken, sent = (dict.fromkeys(self.racks, 0.0) for _ in range(2))
        for partition, (produced, consumed) in self.traffic.items():
            replicas = layout[partition]
            sent[replicas[0]] += consumed + produced * (len(replicas) - 1)
            for broker in replicas:
                taken[broker] += produced
        return taken, sent

    def crowded(self, layout: Layout) -> int:
        """How many partitions have two replicas in one rack."""
        return sum(len({self.racks[b] for b in own}) < len(own) for own in layout.values())


def read_waves(folder: Path, kind: str = "wave") -> list[Layout]:
    return [
        {
            (p["topic"], p["partition"]): p["replicas"]
            for p in json.loads(path.read_text())["partitions"]
        }
        for path in sorted(folder.glob(f"{kind}-*.json"))
    ]


def paper_cluster(partitions: int, old: int, new: int, seed: int = 0) -> PaperCluster:
    """Three racks. A third of the topics are empty, and a fifth have two replicas and not three."""
    rng = random.Random(seed)
    cluster = PaperCluster({}, {}, {k + 1: "abc"[k % 3] for k in range(old + new)})
    while (made := len(cluster.layout)) < partitions:
        usual, start = rng.lognormvariate(20, 1.5) * (rng.random() > 1 / 3), rng.randrange(old)
        copies = range(rng.choice((2, 3, 3, 3, 3)))
        for number in range(min(rng.choice((1, 3, 6, 12, 24)), partitions - made)):
            cluster.layout[f"topic-{made}", number] = [
                1 + (start + number + k) % old for k in copies
            ]
            cluster.sizes[f"topic-{made}", number] = round(usual * rng.lognormvariate(0, 0.3))
    return cluster


def with_traffic(cluster: PaperCluster, seed: int = 1) -> PaperCluster:
    """Topics keep their data for different times, and have one to six groups of readers.

    No leader sends over 4,000 for one partition.
    """
    rng, topics = random.Random(seed), dict[str, tuple[float, int]]()
    for partition, size in cluster.sizes.items():
        drawn = rng.lognormvariate(0, 1), rng.choice((1, 1, 2, 3, 6))
        turnover, readers = topics.setdefault(partition[0], drawn)
        copies = readers + len(cluster.layout[partition]) - 1
        produced = min(size * turnover / 1e7, 4000 / copies)
        cluster.traffic[partition] = produced, produced * readers
    return cluster
