"""Writers and watchers that keep a record, and the check of that record against the store."""

import random
import threading
from collections import Counter

from google.protobuf.json_format import MessageToDict

import trimtab
from tests.legality import Cluster
from tests.processes import wait_until
from tests.wire import Wire, succeeds

SCHEDULES = _, WITH_RULES, BALANCED = "plain", "ruled", "balanced"
HOSTS = {f"m{k}": {"labels": {"zone": f"z{k % 3}"}, "capacity": {"disk": 800}} for k in range(6)}


class Writer(threading.Thread):
    """Sends one delta after another, each with a request id of its own."""

    def __init__(self, name, addresses, schedule):
        super().__init__(name=name, daemon=True)
        self.client = trimtab.Client(addresses, retry_for=120)
        self.schedule, self.acknowledged = self.client.schedule(schedule), {}
        # The request ids that were refused as not stored.
        self.refused = []
        self.stop, self.doubt, self.error = threading.Event(), threading.Event(), None

    def _send(self, k, rng):
        request_id, size = f"{self.name}-{k}", rng.randint(1, 100)
        rules = {"demand": {"disk": size}, "group": f"{self.name}-{k // 3}", "spread_by": "zone"}
        ruled = self.schedule.id in (WITH_RULES, BALANCED)
        if self.schedule.id == BALANCED:
            rules = {"demand": {"disk": rng.randint(1, 100)}}
        batch = trimtab.Batch().add({request_id: {"size": size} | (rules if ruled else {})})
        batch.remove(f"{self.name}-{k - 30}")
        if (earlier := f"{self.name}-{k - 3}") in self.acknowledged:
            batch.resize({earlier: rng.randint(1, 100)})
        # Now and then through a worker, so that killing one matters.
        options = {"algorithm": "lp_rounding" if k % 10 == 0 and not ruled else None}
        try:
            self.acknowledged[request_id] = self.schedule.apply(
                batch, request_id=request_id, **options
            )
        except trimtab.ResourceExhausted:
            self.refused.append(request_id)
            return
        if self.doubt.is_set():
            # As a caller that crashed before it could note the reply.
            self.schedule.apply(batch, request_id=request_id, **options)
            self.doubt.clear()

    def run(self):
        rng = random.Random(self.name)
        try:
            for k in range(1_000_000):
                self._send(k, rng)
                if self.stop.wait(0.01):
                    return
        except Exception as error:
            self.error = error


class Watcher(threading.Thread):
    def __init__(self, addresses, schedule):
        super().__init__(daemon=True)
        self.client, self.schedule = trimtab.Client(addresses, retry_for=120), schedule
        self.watch, self.gaps = self.client.schedule(schedule).watch(), []

    def run(self):
        last = 0
        for event in self.watch:
            if event.HasField("revision") and event.revision.update.revision != last + 1:
                self.gaps.append(last)
            last = self.watch.mirror.revision


def broken_rules(schedule):
    machines, jobs = (
        {item.id: MessageToDict(item, preserving_proto_field_name=True) for item in items}
        for items in (schedule.instance.machines, schedule.instance.jobs)
    )
    return Cluster(machines, jobs).faults(schedule.assignment)


def _edit_faults(before, entry):
    """An edit must be stored as the job of the revision before, with only its size changed."""
    upserts = {job.id: job for job in entry.delta.upsert_jobs}
    for edit in entry.sent.edit_jobs:
        (expected := type(upserts[edit.id])()).CopyFrom(before.jobs[edit.id])
        expected.size = edit.size
        if upserts[edit.id] != expected:
            yield f"an edit of {edit.id} did not start from what was stored"


def violations(address, writers, watchers):
    """Everything that breaks a promise, as sentences."""
    found = [f"{writer.name} failed: {writer.error!r}" for writer in writers if writer.error]
    with Wire(address) as wire:
        for name in SCHEDULES:
            wait_until(lambda name=name: succeeds(wire.get, name))
            stored, events = wire.get(name), wire.watch(name, after_revision=1)
            log = [next(events).revision for _ in range(stored.revision - 1)]
            if [entry.update.revision for entry in log] != list(range(2, stored.revision + 1)):
                found.append(f"the revisions of {name} have a gap")
            times = Counter(entry.delta.request_id for entry in log)
            logged = {entry.delta.request_id: entry.update for entry in log}
            for writer in (writer for writer in writers if writer.schedule.id == name):
                for request_id, update in writer.acknowledged.items():
                    if not times[request_id]:
                        found.append(f"{request_id} was acknowledged, and is lost")
                    elif logged[request_id] != update:
                        found.append(f"{request_id} was answered with what was not stored")
                found += [
                    f"{each} was refused, and yet stored" for each in writer.refused if times[each]
                ]
            found += [f"{each} was applied {n} times" for each, n in times.items() if n > 1]
            truth, replayed = trimtab.Mirror(), trimtab.Mirror()
            truth._reset(stored)
            for entry in log:
                found += _edit_faults(replayed, entry)
                replayed._advance(entry.delta, entry.update)
            if (replayed.jobs, replayed.assignment) != (truth.jobs, truth.assignment):
                found.append(f"the history of {name} does not lead to its state")
            found += [f"{name} breaks {rule}" for rule in broken_rules(stored)]
            for watcher in (watcher for watcher in watchers if watcher.schedule == name):
                found += [f"a watcher of {name} skipped after {at}" for at in watcher.gaps]
                try:
                    wait_until(lambda mirror=watcher.watch.mirror, truth=truth: mirror == truth, 30)
                except TimeoutError:
                    found.append(f"a watcher's mirror of {name} differs from the store")
    return found
