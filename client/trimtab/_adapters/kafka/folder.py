"""The folder of a plan: its waves, the way back, and the script that runs them."""

import json
from collections import defaultdict
from importlib import resources
from pathlib import Path

from trimtab import InvalidArgument

from .cluster import Cluster
from .plan import Plan
from .waves import MOST_PARTITIONS, Wave, as_json, steps, work_of

SCRIPT = "run.sh"
_FILES = "wave-*.json", "rollback-*.json", "*.throttles", "elections*.json", "waves.txt", SCRIPT


def check_unused(folder: Path) -> None:
    if folder.exists() and not folder.is_dir():
        raise InvalidArgument(f"--out {folder} is not a folder")
    if taken := sorted(path.name for name in _FILES for path in folder.glob(name)):
        raise InvalidArgument(
            f"--out {folder} holds an earlier plan and its way back, or a file of the same name"
            f" ({taken[0]}): name another folder"
        )


def is_of_the_plan(path: Path, folder: Path) -> bool:
    return path.resolve().parent == folder.resolve() and any(map(path.match, _FILES))


def _throttles(before: Wave, wave: Wave, dead: set[str]) -> str:
    """For `kafka-configs`: each line has an entity's type and name, its keys, and their values."""
    senders, takers = defaultdict[str, list[str]](list), defaultdict[str, list[str]](list)
    brokers: set[str] = set()
    for partition, replicas in sorted(wave.items()):
        topic, number = partition
        if coming := sorted(set(replicas) - set(before[partition])):
            senders[topic] += [f"{number}:{name}" for name in before[partition]]
            takers[topic] += [f"{number}:{name}" for name in coming]
            brokers.update(before[partition], coming)
    rates = [("brokers", name, "rate", "RATE", "RATE") for name in sorted(brokers - dead)]
    lists = [
        ("topics", topic, "replicas", f"[{','.join(own)}]", f"[{','.join(takers[topic])}]")
        for topic, own in senders.items()
    ]
    lines = []
    for kind, name, key, sending, taking in rates + lists:
        leader, follower = (
            f"{role}.replication.throttled.{key}" for role in ("leader", "follower")
        )
        lines.append(f"{kind} {name} {leader},{follower} {leader}={sending},{follower}={taking}\n")
    return "".join(lines)


def _files(cluster: Cluster, plan: Plan, throttle: float) -> dict[str, str]:
    files, listed, digits = {}, [], max(3, len(str(len(plan.waves))))
    back = [before for before, _ in steps(cluster.layout, plan.waves)][::-1]
    for kind, start, waves in (
        ("wave", cluster.layout, plan.waves),
        ("rollback", plan.final, back),
    ):
        works = work_of(cluster, start, waves)
        for number, (before, wave) in enumerate(steps(start, waves), 1):
            work, stem = next(works), f"{kind}-{number:0{digits}}"
            files[name := f"{stem}.json"] = as_json(wave)
            if work.total:
                files[f"{stem}.throttles"] = _throttles(before, wave, cluster.dead)
            has_dead = any(cluster.dead.intersection(own) for own in before.values())
            # The way back may begin at any wave, just as that one's room is being freed.
            is_tight = kind == "rollback" and work.total and cluster.has_disks
            waits = "yes" if work.waits or is_tight else "no"
            brokers = "dead" if has_dead else "live"
            listed.append(f"{name} {work.total} {work.busiest} {brokers} {waits}\n")
    for number, first in enumerate(range(0, len(plan.to_elect), MOST_PARTITIONS), 1):
        own = plan.to_elect[first : first + MOST_PARTITIONS]
        partitions = [{"topic": topic, "partition": k} for topic, k in own]
        name = "elections.json" if number == 1 else f"elections-{number}.json"
        files[name] = json.dumps({"partitions": partitions}) + "\n"
    script = (resources.files(__package__) / SCRIPT).read_text("utf-8")
    script = script.replace("@THROTTLE@", f"{throttle:.0f}").replace("@COUNT@", str(len(back)))
    return files | {"waves.txt": "".join(listed), SCRIPT: script}


def write_plan(folder: Path, cluster: Cluster, plan: Plan, throttle: float) -> None:
    """With nothing to do, the folder is left empty."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        if plan.waves or plan.to_elect:
            for name, text in _files(cluster, plan, throttle).items():
                (folder / name).write_text(text, "utf-8", newline="\n")
            (folder / SCRIPT).chmod(0o755)
    except OSError as error:
        raise InvalidArgument(f"cannot write to {folder}: {error.strerror}") from None
