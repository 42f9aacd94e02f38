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
from subprocess import PIPE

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


def throttles(kafka):
    said = "".join(
        kafka.run("kafka-configs", "--describe", "--entity-type", kind)
        for kind in ("brokers", "topics")
    )
    return sorted(re.findall(r"^ +(\S+throttled\S+=\S*)", said, re.M))


def set_standing_throttles(kafka):
    for kind, name, config in (
        ("brokers", 3, "leader.replication.throttled.rate=900000000"),
        ("topics", "clicks", "follower.replication.throttled.replicas=[0:1,1:3]"),
    ):
        kafka.run(
            "kafka-configs",
            "--alter",
            "--entity-type",
            kind,
            "--entity-name",
            name,
            "--add-config",
            config,
        )


def read_all(kafka, count):
    flags = ("--from-beginning", "--max-messages", count, "--timeout-ms", 60_000)
    return sorted(
        kafka.run("kafka-console-consumer", "--include", "|".join(TOPICS), *flags).splitlines()
    )


class Shell:
    """In a folder, with Kafka's tools and Trimtab on the path."""

    def __init__(self, kafka, folder):
        path = os.pathsep.join(
            (str(kafka.scripts()), str(Path(sys.executable).parent), os.environ["PATH"])
        )
        env = os.environ | {"PATH": path, "BOOTSTRAP": kafka.address, "POLL_SECONDS": "1"}
        self._options = {"cwd": folder, "env": env, "text": True}

    def start(self, script):
        return subprocess.Popen(["sh", "-ec", script], stdout=PIPE, stderr=PIPE, **self._options)

    def __call__(self, script):
        said, errors = (running := self.start(script)).communicate(timeout=900)
        assert running.returncode == 0, said + errors
        return said


def manuals_commands():
    """Those that make a plan, and the one that runs it."""
    page = (ROOT / "docs/kafka.md").read_text()
    return [code.strip() for code in re.findall(r"^```shell\n(.*?)^```", page, re.M | re.S)]


def await_brokers(kafka):
    wait_until(lambda: kafka.run("kafka-broker-api-versions").count("(id:") == len(kafka.brokers))


def cancel_the_first_wave(kafka, shell, folder, run):
    running = shell.start(f"{run} --throttle 1K")
    try:
        wait_until(lambda: "adding" in kafka.run("kafka-reassign-partitions", "--list"), 120)
        wave = ("--reassignment-json-file", folder / "plan/wave-001.json")
        kafka.run("kafka-reassign-partitions", "--cancel", *wave)
        errors = running.communicate(timeout=120)[1]
    finally:
        running.kill()
    assert running.returncode == 1 and "wave-001.json was cancelled" in errors, errors


def check_balance(kafka, rack):
    after = layout_of(kafka)
    for _, replicas in after.values():
        assert DRAINED not in replicas and len({rack[b] for b in replicas}) == len(replicas)
    assert all(leader == replicas[0] for leader, replicas in after.values())
    led = Counter(leader for leader, _ in after.values())
    assert len(led) == len(rack) - 1 and max(led.values()) - min(led.values()) <= 1
    used = bytes_on(kafka, after)
    for name in set(RACKS):
        own = [used[b] for b in rack if rack[b] == name and b != DRAINED]
        assert max(own) < 1.15 * min(own), used


def test_a_drain_is_cancelled_finished_and_undone_and_a_dead_broker_is_evacuated(tmp_path):
    with Kafka(tmp_path, RACKS) as kafka:
        shell, (gather, run) = Shell(kafka, tmp_path), manuals_commands()
        await_brokers(kafka)
        records = sorted(fill(kafka))
        kafka.add(NEW_RACK)
        await_brokers(kafka)
        set_standing_throttles(kafka)
        before, standing = layout_of(kafka), throttles(kafka)

        print(said := shell(gather))
        assert "It is level" in said and f"--drain {DRAINED}" in gather and len(standing) == 2
        cancel_the_first_wave(kafka, shell, tmp_path, run)
        assert throttles(kafka) == standing
        print(shell(run))
        assert throttles(kafka) == standing
        check_balance(kafka, dict(enumerate(RACKS + NEW_RACK, 1)))

        # The other tool that prints racks gives the same cluster, which now needs nothing more.
        shell('kafka-cluster.sh list-endpoints --bootstrap-server "$BOOTSTRAP" > endpoints.txt')
        again = gather.replace("--machines brokers.txt", "--machines endpoints.txt")
        assert "\n0 bytes to move" in shell(again.replace("--out plan", "--out again"))

        shell(f"{run} --rollback --throttle 0")
        back = layout_of(kafka)
        assert {name: back[name] for name in before} == before

        shutil.rmtree(tmp_path / "plan")
        kafka.brokers[DRAINED - 1].kill()
        wait_until(
            lambda: f"Leader: {DRAINED}\t" not in kafka.run("kafka-topics", "--describe"), 120
        )
        print(said := shell(gather))
        assert f"{DRAINED} (dead)" in said
        cancel_the_first_wave(kafka, shell, tmp_path, run)
        shell(run)
        assert throttles(kafka) == standing
        assert all(DRAINED not in replicas for _, replicas in layout_of(kafka).values())
        assert read_all(kafka, len(records)) == records


def create(kafka, topic, assignment, records=0):
    kafka.run("kafka-topics", "--create", "--topic", topic, "--replica-assignment", assignment)
    if records:
        lines = (random.Random(k).randbytes(500).hex() for k in range(records))
        kafka.run("kafka-console-producer", "--topic", topic, text="\n".join(lines))


def is_copying(kafka, topic):
    return f"{topic}-0: replicas" in kafka.run("kafka-reassign-partitions", "--list")


def test_a_throttle_is_changed_in_mid_wave_and_outlasts_no_other_reassignment(tmp_path):
    with Kafka(tmp_path, "aaaaa") as kafka:
        shell, (gather, run) = Shell(kafka, tmp_path), manuals_commands()
        await_brokers(kafka)
        create(kafka, "ours", "2", 30_000)
        create(kafka, "theirs", "4", 30_000)
        shell(gather.replace("--drain 2", "--drain 2 --exclude theirs"))
        (wave,) = json.loads((tmp_path / "plan/wave-001.json").read_text())["partitions"]
        assert wave["replicas"][0] in (1, 3)

        # At 20K the 30 MB would take 25 minutes.
        crawling = shell.start(f"exec {run} --throttle 20K")
        wait_until(lambda: is_copying(kafka, "ours"), 120)
        crawling.kill()
        theirs = {
            "version": 1,
            "partitions": [{"topic": "theirs", "partition": 0, "replicas": [5]}],
        }
        (file := tmp_path / "theirs.json").write_text(json.dumps(theirs))
        other = "kafka-reassign-partitions", "--reassignment-json-file", file
        kafka.run(*other, "--execute", "--additional", "--throttle", 1000)

        quick = shell.start(f"{run} --throttle 500M")
        said, errors = quick.communicate(timeout=300)
        assert not is_copying(kafka, "ours") and is_copying(kafka, "theirs")
        assert quick.returncode == 1 and "remain" in errors and "Done" not in said
        kafka.run(*other, "--cancel")
        assert "Done" in shell(run) and not throttles(kafka)


def test_kafka_takes_every_wave_beside_dead_brokers(tmp_path):
    with Kafka(tmp_path, "abcab") as kafka:
        shell, (gather, run) = Shell(kafka, tmp_path), manuals_commands()
        await_brokers(kafka)
        create(kafka, "t", "1:2:3,1:3:2,1:4:2,1:5:3,1:4:5,1:5:4,1:4:5,1:2:4", 500)
        for broker in (2, 3):
            kafka.brokers[broker - 1].kill()
        wait_until(lambda: kafka.run("kafka-broker-api-versions").count("(id:") == 3, 120)
        for flags in ("--leaders-only", "--replication-factor t=2"):
            shell(gather.replace("--drain 2", f"--drain 2 --drain 3 {flags}"))
            assert (tmp_path / "plan/wave-001.json").exists()
            assert "Done" in shell(f"{run} --throttle 0")
            shutil.rmtree(tmp_path / "plan")
        assert all(len({2, 3, *own}) == 4 for _, own in layout_of(kafka).values())


def test_kafka_takes_more_changes_than_fit_in_one_request(tmp_path):
    with Kafka(tmp_path, "ab", heap="3g") as kafka:
        shell, (gather, run) = Shell(kafka, tmp_path), manuals_commands()
        await_brokers(kafka)
        for topic in range(11):
            create(kafka, f"t{topic}", ",".join(["2:1"] * 950))
        wait_until(
            lambda: kafka.run("kafka-log-dirs", "--describe").count('"partition"') == 20_900, 600
        )
        shell(gather.replace("--drain 2", "--drain 2 --leaders-only"))
        assert len(list((tmp_path / "plan").glob("elections*.json"))) == 2
        assert "Done" in shell(run)
        assert all(own == (1, [1, 2]) for own in layout_of(kafka).values())
