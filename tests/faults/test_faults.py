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
import pytest

import trimtab
from tests.faults.history import BALANCED, HOSTS, SCHEDULES, WITH_RULES, Watcher, Writer, violations
from tests.faults.moving import Mover
from tests.groups import Cluster, Sentinels, Together
from tests.processes import Server, wait_until
from tests.proxies import NGINX, Nginx, Relay

pytestmark = pytest.mark.slow

FAULTS = int(os.environ.get("TRIMTAB_TEST_FAULTS", 0))


class Trial(Together):
    def __init__(self, folder, kind=Sentinels, **server):
        super().__init__()
        self._folder, self._kind, self._server, self.rng = folder, kind, server, random.Random(0)

    def start(self):
        replicated = {"replicas": True} if self._kind is Cluster else {}
        self.group = self.enter_context(self._kind(self._folder, **replicated))
        flags = ("--redis-url", self.group.url, "--wait-replicas", 1, "--redis-timeout", 2)
        flags += ("--history-revisions", 1_000_000, "--history-bytes", 1 << 30)
        self.servers = [
            self.enter_context(Server(self._folder / k, *flags, **self._server)) for k in "ab"
        ]
        addresses = [server.address for server in self.servers]
        first = int(addresses[0].rpartition(":")[2])
        self.proxy = self.enter_context(
            Nginx(self._folder / "nginx", addresses, idle=5) if NGINX else Relay(first)
        )
        with trimtab.Client(addresses) as client:
            for name in SCHEDULES:
                hosts = HOSTS if name in (WITH_RULES, BALANCED) else 5
                options = {"epsilon": 0.2, "balance": ["disk"] * (name == BALANCED)}
                client.create_schedule(name, (), hosts, exist_ok=True, **options)
        # Each schedule has a writer and a watcher behind the proxy, and one of each that is not.
        routes = ([self.proxy.address], addresses[::-1])
        seats = [(route, name) for route in routes for name in SCHEDULES]
        self.writers = [Writer(f"w{k}", *seat) for k, seat in enumerate(seats)]
        self.watchers = [Watcher(*seat) for seat in seats]
        self.mover = Mover(addresses)
        for each in (*self.writers, *self.watchers, self.mover):
            self.callback(each.client.close)
            each.start()
        for watcher in self.watchers:
            self.callback(watcher.join, 10)
            self.callback(watcher.watch.close)

    def some_schedule(self):
        return self.rng.choice(SCHEDULES)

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
        self.group.fail_over(self.some_schedule())

    def fail_over_as_planned(self):
        self.group.switch(self.some_schedule())

    def reshard(self):
        self.group.reshard(self.some_schedule())

    def cut_the_connections(self):
        self.group.primary(self.some_schedule()).client.client_kill_filter(_type="normal")

    def fill_redis(self):
        """The limit is met in the middle of the writing, and connections are cut while it holds."""
        redis = self.group.primary(self.some_schedule()).client
        refused = sum(len(writer.refused) for writer in self.writers)
        redis.config_set("maxmemory", redis.info()["used_memory"] + 20_000)
        wait_until(lambda: sum(len(writer.refused) for writer in self.writers) > refused)
        redis.client_kill_filter(_type="normal")
        time.sleep(0.2)
        redis.config_set("maxmemory", 0)

    def restart_the_proxy(self):
        self.proxy.kill()
        self.proxy.start()

    def repeat_a_request(self):
        writer = self.rng.choice(self.writers)
        writer.doubt.set()
        wait_until(lambda: not writer.doubt.is_set() or writer.error)

    def await_progress(self):
        calls = self.mover.calls
        wait_until(lambda: self.mover.calls > calls)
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
        address = self.servers[0].address
        return violations(address, self.writers, self.watchers) + self.mover.violations(address)


KINDS = (
    Trial.kill_a_server,
    Trial.fail_over,
    Trial.kill_workers,
    Trial.kill_a_redis,
    Trial.stop_a_server,
    Trial.cut_the_connections,
    Trial.repeat_a_request,
    Trial.fail_over_as_planned,
    Trial.fill_redis,
    Trial.restart_the_proxy,
)
# In the short form each kind of fault is met once, by one kind of Redis or the other.
PLANS = {
    Sentinels: (
        KINDS,
        [Trial.kill_a_server, Trial.fail_over, Trial.kill_workers, Trial.fill_redis],
    ),
    Cluster: (
        (*KINDS, Trial.reshard, Trial.reshard),
        [Trial.reshard, *KINDS[3:8], Trial.restart_the_proxy],
    ),
}


@pytest.mark.parametrize("kind", [Sentinels, Cluster])
def test_every_reply_is_true_to_the_stored_history(tmp_path, kind):
    every, few = PLANS[kind]
    faults = [every[k % len(every)] for k in range(FAULTS // len(PLANS))] or list(few)
    with Trial(tmp_path, kind) as trial:
        trial.rng.shuffle(faults)
        for fault in faults:
            trial.await_progress()
            fault(trial)
        trial.await_progress()
        assert trial.verdict() == []
        stored = sum(len(writer.acknowledged) for writer in trial.writers)
        refused = sum(len(writer.refused) for writer in trial.writers)
        met = dict(Counter(fault.__name__ for fault in faults))
        print(f"\n{kind.__name__}: {stored:,} deltas stored and {refused:,} refused, through {met}")
        print(f"{trial.mover.calls:,} moves were run")


def test_the_check_finds_a_repeat_a_false_refusal_and_a_loss(tmp_path):
    with Trial(tmp_path, program=(str(Path(__file__).with_name("forgetful_server.py")),)) as trial:
        trial.repeat_a_request()
        writer = trial.writers[0]
        wait_until(lambda: writer.acknowledged)
        writer.refused.append(next(iter(writer.acknowledged)))
        writer.acknowledged["never sent"] = None
        trial.mover.where["a stray"] = "m0"
        found = " ".join(trial.verdict())
        for words in ("applied 2 times", "yet stored", "is lost", "where they are"):
            assert words in found
