"""`make kafka`: the manual's commands and the plan's own, run on real brokers."""

import json
import os
import random
import re
import shutil
import subprocess
import sys
from collections import Counter
from pathlib import Path

from tests.kafka.brokers import Kafka
from tests.processes import wait_until

ROOT = Path(__file__).parents[2]
# Each topic's partitions, replicas, and records of a kilobyte.
TOPICS = {
    "clicks": (24, 3, 9000),
    "orders": (18, 3, 2500),
    "audit": (12, 2, 1500),
    "idle": (24, 3, 0),
}
RACKS, NEW_RACK, DRAINED = "abcabc", "b", 2


def fill(kafka):
    """A few keys are far commoner than the rest, so partitions differ."""
    rng, records = random.Random(0), []
    for topic, (partitions, factor, count) in TOPICS.items():
        kafka.run(
            "kafka-topics",
            "--create",
            "--topic",
            topic,
            "--partitions",
            partitions,
            "--replication-factor",
            factor,
        )
        own = [
            f"{int(rng.expovariate(0.02))}\t{topic} {k} {rng.randbytes(500).hex()}"
            for k in range(count)
        ]
        if own:
            kafka.run(
                "kafka-console-producer",
                "--topic",
                topic,
                "--property",
                "parse.key=true",
                text="\n".join(own),
            )
        records += [record.partition("\t")[2] for record in own]
    return records


def layout_of(kafka):
    pattern = r"Topic: (\S+)\tPartition: (\d+)\tLeader: (\d+)\tReplicas: (\S+)\tIsr: (\S+)"
    found = re.findall(pattern, kafka.run("kafka-topics", "--describe"))
    assert all(set(replicas.split(",")) == set(isr.split(",")) for *_, replicas, isr in found)
    return {
        f"{t}-{p}": (int(leader), [int(b) for b in r.split(",")]) for t, p, leader, r, _ in found
    }


def bytes_on(kafka, layout):
    report = json.loads(kafka.run("kafka-log-dirs", "--describe").splitlines()[-1])
    return {
        broker["broker"]: sum(
            entry["size"]
            for entry in broker["logDirs"][0]["partitions"]
            if broker["broker"] in layout[entry["partition"]][1]
        )
        for broker in report["brokers"]
    }


def test_a_broker_is_added_and_another_drained_and_then_all_is_put_back(tmp_path):
    with Kafka(tmp_path, RACKS) as kafka:
        path = os.pathsep.join(
            (str(kafka.scripts()), str(Path(sys.executable).parent), os.environ["PATH"])
        )

        def shell(script):
            env = os.environ | {"PATH": path, "BOOTSTRAP": kafka.address}
            done = subprocess.run(
                ["sh", "-ec", script],
                cwd=tmp_path,
                env=env,
                capture_output=True,
                text=True,
                timeout=900,
            )
            assert done.returncode == 0, done.stdout + done.stderr
            return done.stdout

        def await_brokers():
            wait_until(
                lambda: kafka.run("kafka-broker-api-versions").count("(id:") == len(kafka.brokers)
            )

        await_brokers()
        records = fill(kafka)
        kafka.add(NEW_RACK)
        kafka.add("a")
        await_brokers()
        before, rack = layout_of(kafka), dict(enumerate(RACKS + NEW_RACK + "a", 1))

        (gather,) = re.findall(
            r"^```shell\n(.*?)^```", (ROOT / "docs/kafka.md").read_text(), re.M | re.S
        )
        print(said := shell(gather))
        assert "It is level" in said and f"--drain {DRAINED}" in gather
        commands = "\n".join(
            line
            for line in said.partition("Run the waves")[2].splitlines()
            if line.startswith("  ")
        )
        shell(commands)

        after = layout_of(kafka)
        for _, replicas in after.values():
            assert DRAINED not in replicas and len({rack[b] for b in replicas}) == len(replicas)
        assert all(leader == replicas[0] for leader, replicas in after.values())
        led = Counter(leader for leader, _ in after.values())
        assert len(led) == len(rack) - 1 and max(led.values()) - min(led.values()) <= 1
        used = bytes_on(kafka, after)
        for name in set(RACKS):
            own = [used[b] for b in rack if rack[b] == name and b != DRAINED]
            assert max(own) < 1.1 * min(own), used

        # The other tool that prints racks gives the same cluster, which now needs nothing more.
        shell('kafka-cluster.sh list-endpoints --bootstrap-server "$BOOTSTRAP" > endpoints.txt')
        shutil.move(tmp_path / "plan", tmp_path / "first")
        assert "\n0 bytes to move" in shell(
            gather.replace("--machines brokers.txt", "--machines endpoints.txt")
        )

        def read_all():
            said = kafka.run(
                "kafka-console-consumer",
                "--include",
                "|".join(TOPICS),
                "--from-beginning",
                "--max-messages",
                len(records),
                "--timeout-ms",
                60_000,
            )
            return sorted(said.splitlines())

        assert read_all() == sorted(records)
        shell(commands.replace("plan/wave-", "first/rollback-"))
        back = layout_of(kafka)
        assert {name: back[name] for name in before} == before
