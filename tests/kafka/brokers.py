"""Real Kafka brokers on loopback, and Kafka's own tools. `make kafka` fetches them."""

import shlex
import subprocess
from pathlib import Path

from tests.groups import Together
from tests.processes import Process, free_port, is_listening

JARS = Path(__file__).parents[2] / "build/kafka"
JAVA = ["java", "-XX:TieredStopAtLevel=1", "-XX:+UseSerialGC", "-Xmx400m", "-cp", f"{JARS}/*"]
TOOLS = {
    "kafka-topics": "org.apache.kafka.tools.TopicCommand",
    "kafka-log-dirs": "org.apache.kafka.tools.LogDirsCommand",
    "kafka-broker-api-versions": "org.apache.kafka.tools.BrokerApiVersionsCommand",
    "kafka-configs": "kafka.admin.ConfigCommand",
    "kafka-cluster": "org.apache.kafka.tools.ClusterTool",
    "kafka-reassign-partitions": "org.apache.kafka.tools.reassign.ReassignPartitionsCommand",
    "kafka-leader-election": "org.apache.kafka.tools.LeaderElectionCommand",
    "kafka-console-producer": "org.apache.kafka.tools.ConsoleProducer",
    "kafka-console-consumer": "org.apache.kafka.tools.consumer.ConsoleConsumer",
}
_CLUSTER_ID = "dHJpbXRhYi1jbHVzdGVyMQ"


class Broker(Process):
    """Broker 1 is the controller too."""

    def __init__(self, folder: Path, number: int, rack: str, controller: int, heap: str) -> None:
        super().__init__(folder, [*JAVA, f"-Xmx{heap}", "kafka.Kafka", "server.properties"])
        self.address = f"127.0.0.1:{free_port()}"
        own = f",CONTROLLER://127.0.0.1:{controller}" * (number == 1)
        settings = {
            "node.id": number,
            "broker.rack": rack,
            "process.roles": "broker" + ",controller" * (number == 1),
            "listeners": f"PLAINTEXT://{self.address}{own}",
            "controller.listener.names": "CONTROLLER",
            "controller.quorum.voters": f"1@127.0.0.1:{controller}",
            "log.dirs": folder / "data",
            "log.cleaner.enable": "false",
            "log.index.size.max.bytes": 65536,
            "offsets.topic.num.partitions": 3,
            "broker.session.timeout.ms": 20_000,
        }
        (folder / "server.properties").write_text(
            "".join(f"{k}={v}\n" for k, v in settings.items())
        )
        storage = [
            "kafka.tools.StorageTool",
            "format",
            "-t",
            _CLUSTER_ID,
            "-c",
            "server.properties",
        ]
        subprocess.run([*JAVA, *storage], cwd=folder, check=True, capture_output=True)

    def is_ready(self) -> bool:
        return is_listening(self.address)

    def stop(self) -> int:
        self.kill()
        return 0


class Kafka(Together):
    """`racks` has each broker's, from broker 1 on."""

    def __init__(self, folder: Path, racks: str, heap: str = "400m") -> None:
        super().__init__()
        self._folder, self._racks, self._controller = folder, racks, free_port()
        self._heap = heap
        self.brokers: list[Broker] = []

    def start(self) -> None:
        for rack in self._racks:
            self.add(rack)

    def add(self, rack: str) -> None:
        number = len(self.brokers) + 1
        broker = Broker(
            self._folder / f"broker{number}", number, rack, self._controller, self._heap
        )
        self.brokers.append(self.enter_context(broker))

    @property
    def address(self) -> str:
        return self.brokers[0].address

    def run(self, tool: str, *args: object, text: str = "") -> str:
        command = [*JAVA, TOOLS[tool], *map(str, args), "--bootstrap-server", self.address]
        done = subprocess.run(command, input=text, capture_output=True, text=True, timeout=300)
        assert done.returncode == 0, done.stdout + done.stderr
        return done.stdout

    def scripts(self) -> Path:
        """A folder with the tools under their usual names."""
        (folder := self._folder / "bin").mkdir()
        for name, main in TOOLS.items():
            (script := folder / f"{name}.sh").write_text(
                f'#!/bin/sh\nexec {shlex.join([*JAVA, main])} "$@"\n'
            )
            script.chmod(0o755)
        return folder
