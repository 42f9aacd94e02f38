"""What Kafka's tools print, in old versions and new, with banners and logging around it."""

import json
import re
from collections import Counter
from collections.abc import Collection, Iterator
from typing import Any, NamedTuple

from trimtab._files.source import Source
from trimtab.v1.model_pb2 import Machine

_FIELD = re.compile(
    r"\b((?:Adding |Removing )?[A-Za-z]+):[ \t]*(?![A-Z][A-Za-z ]*:)((?:,\s|[^\s])*)"
)
_PARTITION_LINE = re.compile(r"Topic:\s*\S+\s+Partition:")
_TOPIC_LINE = re.compile(r"Topic:\s*(\S+)\s.*PartitionCount:\s*(\d+)")
_MIN_IN_SYNC = re.compile(r"\bmin\.insync\.replicas=(\d{1,9})")
_BROKERS = re.compile(r"\d{1,10}(,\s?\d{1,10})*")
# `kafka-broker-api-versions`, and `kafka-cluster list-endpoints`.
_API_VERSIONS = re.compile(r"^\S+ \(id: (\d+) rack: (.*?)(?: isFenced: \w+)?\) ->", re.MULTILINE)
_ENDPOINTS = re.compile(r"^\s*ID\s+HOST\s+PORT\s+RACK\b", re.MULTILINE)
_ENDPOINT = re.compile(r"^\s*(\d+)\s+\S+\s+\d+\s+(.*?)\s+(?:un)?fenced\b", re.MULTILINE)


class Partition(NamedTuple):
    topic: str
    number: int

    def __str__(self) -> str:
        return f"{self.topic}-{self.number}"


class Topics(NamedTuple):
    # Each partition's brokers, the preferred leader first; and the one that leads it now.
    layout: dict[Partition, list[str]]
    leaders: dict[Partition, str]
    # For each topic that states it, its min.insync.replicas.
    min_in_sync: dict[str, int]


class Logs(NamedTuple):
    """Of one broker: the bytes of each partition by name, and those of each folder."""

    partitions: dict[str, int]
    folders: dict[str, int]


def _trouble(fields: dict[str, str], replicas: list[str], leaving: Collection[str]) -> str | None:
    if fields.get("Adding Replicas") or fields.get("Removing Replicas"):
        return "is being reassigned: wait until that has finished, and describe the topics again"
    if fields.get("MarkedForDeletion") == "true":
        return "is being deleted: wait until it is gone, and describe the topics again"
    if fields.get("Observers"):
        return "has observers, which are not supported"
    if fields["Leader"] not in replicas:
        return "is offline, with no leader to copy from: bring its brokers back first"
    in_sync = set(re.findall(r"\d+", fields["Isr"])) - set(
        re.findall(r"\d+", fields.get("Offline", ""))
    )
    for broker in (name for name in replicas if name not in in_sync and name not in leaving):
        return (
            f"has a replica on broker {broker} that is offline or out of sync. If that broker is"
            f" dead, give --drain {broker}; if not, describe the topics again once it has caught up"
        )
    return None


def read_topics(source: Source, leaving: Collection[str]) -> Topics:
    """From `kafka-topics --describe`. Only the brokers that are `leaving` may be out of sync."""
    topics, counts = Topics({}, {}, {}), {}
    found = topics.layout
    for line, text in enumerate(source.text.split("\n"), 1):
        if topic := _TOPIC_LINE.search(text):
            counts[topic[1]] = line, int(topic[2])
            if least := _MIN_IN_SYNC.search(text):
                topics.min_in_sync[topic[1]] = int(least[1])
        if not _PARTITION_LINE.search(text):
            continue
        fields = dict(_FIELD.findall(text))
        numbered = re.fullmatch(r"\d{1,10}", fields.get("Partition", ""))
        if not (
            numbered
            and _BROKERS.fullmatch(fields.get("Replicas", ""))
            and {"Topic", "Leader", "Isr"} <= fields.keys()
        ):
            raise source.error(line, "this line lacks a partition's Leader, Replicas or Isr")
        partition = Partition(fields["Topic"], int(fields["Partition"]))
        replicas = re.findall(r"\d+", fields["Replicas"])
        if trouble := _trouble(fields, replicas, leaving):
            raise source.error(line, f"partition {partition} {trouble}")
        if found.setdefault(partition, replicas) != replicas or len(set(replicas)) < len(replicas):
            raise source.error(line, f"partition {partition} is listed with conflicting replicas")
        topics.leaders[partition] = fields["Leader"]
    if not found:
        raise source.error(
            None, "no partition is listed: give what `kafka-topics --describe` prints"
        )
    listed = Counter(partition.topic for partition in found)
    for name, (line, count) in counts.items():
        if listed[name] != count:
            raise source.error(
                line, f"topic {name} has {count} partitions, but {listed[name]} are listed"
            )
    return topics


def _documents(source: Source) -> Iterator[Any]:
    end = 0
    for start in re.finditer(r'\{\s*"(version|brokers)"', source.text):
        if start.start() >= end:
            try:
                document, end = json.JSONDecoder().raw_decode(source.text, start.start())
            except json.JSONDecodeError as error:
                raise source.error(error.lineno, "the JSON is cut short or damaged") from None
            yield document


def _logs_on(source: Source, broker: dict[str, Any]) -> Logs:
    (sizes, folders), name = Logs({}, {}), f"broker {broker['broker']}"
    for folder in broker["logDirs"]:
        if folder.get("error"):
            raise source.error(None, f"{folder['logDir']} on {name} is offline: {folder['error']}")
        for entry in folder["partitions"]:
            if entry.get("isFuture") or entry["partition"] in sizes:
                cause = (
                    f"a reassignment of {entry['partition']} between folders of {name} is under way"
                )
                raise source.error(None, f"{cause}: wait until it has finished")
            if type(entry["size"]) is not int or not 0 <= entry["size"] < 2**63:
                raise source.error(None, f"the size of {entry['partition']} on {name} is not known")
            sizes[entry["partition"]] = entry["size"]
        folders[str(folder.get("logDir"))] = sum(entry["size"] for entry in folder["partitions"])
    return Logs(sizes, folders)


def read_log_dirs(source: Source) -> dict[str, Logs]:
    """For each broker. From `kafka-log-dirs --describe`."""
    found: dict[str, Logs] = {}
    try:
        for broker in (each for document in _documents(source) for each in document["brokers"]):
            known = found.setdefault(str(broker["broker"]), Logs({}, {}))
            more = _logs_on(source, broker)
            known.partitions.update(more.partitions)
            known.folders.update(more.folders)
    except (KeyError, TypeError, AttributeError, RecursionError):
        found = {}
    if not found:
        raise source.error(
            None, "no broker is listed: give what `kafka-log-dirs --describe` prints"
        )
    return found


def read_racks(source: Source) -> list[Machine]:
    """The brokers, if this is the output of a tool that prints their racks; else none."""
    pairs = (_ENDPOINT if _ENDPOINTS.search(source.text) else _API_VERSIONS).findall(source.text)
    return [
        Machine(id=name, labels={} if rack in ("null", "") else {"rack": rack})
        for name, rack in dict(pairs).items()
    ]
