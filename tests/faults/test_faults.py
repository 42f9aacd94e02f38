"""Concurrent writers and watchers on two replicas, while everything around them is killed.

`make faults` runs the long form.
"""

import contextlib
import os
import random
import time
from collections import Counter
from pathlib import Path

import psutil

import trimtab
from tests.faults.history import SCHEDULES, Watcher, Writer, violations
from tests.processes import Sentinels, Server, wait_until

FAULTS = int(os.environ.get("TRIMTAB_TEST_FAULTS", 7))


class Trial(contextlib.ExitStack):
    def __init__(self, folder, **server):
        super().__init__()
        self._folder, self._server, self.rng = folder, server, random.Random(0)

    def __enter__(self):
        self.group = self.enter_context(Sentinels(self._folder))
        flags = ("--redis-url", self.group.url, "--wait-replicas", 1, "--redis-timeout", 2)
        flags += ("--history-revisions", 1_000_000, "--history-bytes", 1 << 30)
        self.servers = [
            self.enter_context(Server(self._folder / k, *flags, **self._server)) for k in "ab"
        ]
        addresses = [server.address for server in self.servers]
        with trimtab.Client(addresses) as client:
            for name in SCHEDULES:
                client.create_schedule(name, (), 5, exist_ok=True)
        # Each schedule has a writer and a watcher that start on each replica.
        seats = [(order, name) for order in (addresses, addresses[::-1]) for name in SCHEDULES]
        self.writers = [Writer(f"w{k}", *seat) for k, seat in enumerate(seats)]
        self.watchers = [Watcher(*seat) for seat in seats]
        for each in (*self.writers, *self.watchers):
            self.callback(each.client.close)
            each.start()
        for watcher in self.watchers:
            self.callback(watcher.join, 10)
            self.callback(watcher.watch.close)
        return self

    def kill_a_server(self):
        server = self.rng.choice(self.servers)
        server.kill()
        server.start()

    def stop_a_server(self):
        server = self.rng.choice(self.servers)
        assert server.stop() == 0
        server.start()

    def kill_workers(self):
        for worker in wait_until(self.rng.choice(self.servers).workers):
            with contextlib.suppress(psutil.NoSuchProcess):
                worker.kill()

    def kill_a_redis(self):
        node = self.rng.choice(self.group.nodes)
        node.kill()
        node.start()
        wait_until(self.group.in_step)

    def fail_over(self):
        self.group.fail_over()

    def cut_the_connections(self):
        self.group.primary().client.client_kill_filter(_type="normal")

    def repeat_a_request(self):
        writer = self.rng.choice(self.writers)
        writer.doubt.set()
        wait_until(lambda: not writer.doubt.is_set() or writer.error)

    def await_progress(self):
        marks = [len(writer.acknowledged) for writer in self.writers]
        wait_until(
            lambda: all(
                len(w.acknowledged) > k or w.error for w, k in zip(self.writers, marks, strict=True)
            )
        )
        time.sleep(self.rng.random() / 10)

    def verdict(self):
        for writer in self.writers:
            writer.stop.set()
        for writer in self.writers:
            writer.join(120)
        return violations(self.servers[0].address, self.writers, self.watchers)


KINDS = (
    Trial.kill_a_server,
    Trial.fail_over,
    Trial.kill_workers,
    Trial.kill_a_redis,
    Trial.stop_a_server,
    Trial.cut_the_connections,
    Trial.repeat_a_request,
)


def test_each_acknowledged_delta_is_applied_exactly_once(tmp_path):
    with Trial(tmp_path) as trial:
        faults = [KINDS[k % len(KINDS)] for k in range(FAULTS)]
        trial.rng.shuffle(faults)
        for fault in faults:
            trial.await_progress()
            fault(trial)
        trial.await_progress()
        assert trial.verdict() == []
        deltas = sum(len(writer.acknowledged) for writer in trial.writers)
        print(f"\n{deltas:,} deltas through {dict(Counter(fault.__name__ for fault in faults))}")


def test_the_check_fails_when_the_request_id_check_is_taken_out(tmp_path):
    with Trial(tmp_path, program=(str(Path(__file__).with_name("forgetful_server.py")),)) as trial:
        trial.repeat_a_request()
        assert any("was applied 2 times" in found for found in trial.verdict())
