"""A runner that keeps a record of its calls, and the check of that record against the store."""

import random
import threading
import time

import trimtab
from tests.processes import wait_until
from tests.wire import Wire

SCHEDULE, HOSTS = "paced", [f"m{k}" for k in range(6)]


class Mover:
    """One thread drains the hosts in turn, and another runs the moves, a few of which fail."""

    def __init__(self, addresses):
        self.client = trimtab.Client(addresses, retry_for=120)
        self.where = {f"j{k}": HOSTS[k % len(HOSTS)] for k in range(60)}
        self.schedule = self.client.create_schedule(
            SCHEDULE,
            dict.fromkeys(self.where, 1),
            HOSTS,
            self.where,
            confirm_moves=True,
            moves_per_machine=2,
        )
        self.calls, self.faults, self._moving = 0, [], set()
        self._rng, self.stop = random.Random(0), threading.Event()
        self._threads = [
            threading.Thread(target=each, daemon=True) for each in (self._run, self._drain)
        ]

    def start(self):
        for thread in self._threads:
            thread.start()

    def _move(self, move):
        job = move.job_id
        if job in self._moving or self.where[job] != move.from_machine:
            self.faults.append(f"{job} was handed out twice, or from the wrong machine")
        self.calls += 1
        self._moving.add(job)
        time.sleep(self._rng.random() / 20)
        self._moving.remove(job)
        if self._rng.random() < 0.05:
            raise OSError("as planned")
        self.where[job] = move.to_machine

    def _resume(self, move):
        if self.where[move.job_id] != move.to_machine:
            self._move(move)

    def _run(self):
        while not self.stop.is_set():
            try:
                self.schedule.run(
                    self._move, resume=self._resume, until=self.stop, standby=True, lease=3
                )
            except trimtab.ResourceExhausted:
                time.sleep(0.05)

    def _drain(self):
        while not self.stop.wait(0.2):
            host = self._rng.choice(HOSTS)
            try:
                self.schedule.apply(trimtab.Batch().drain(HOSTS, draining=False).drain(host))
            except trimtab.ResourceExhausted:
                continue

    def violations(self, address):
        self.stop.set()
        wait_until(lambda: not any(thread.is_alive() for thread in self._threads), 120)
        self.schedule.run(self._move, resume=self._resume, standby=True)
        found, stored = list(self.faults), self.schedule.get()
        if stored.under_way or stored.assignment != self.where:
            found.append("the schedule does not have the jobs where they are")
        mirror = trimtab.Mirror()
        with Wire(address) as wire:
            events = wire.watch(SCHEDULE, after_revision=1)
            for revision in (next(events).revision for _ in range(stored.revision - 1)):
                earlier = dict(mirror.under_way)
                mirror._track_moves(revision)
                ended = {*revision.sent.placements, *revision.delta.placements}
                for move in revision.update.moves:
                    if move.job_id in earlier.keys() - ended:
                        found.append(f"{move.job_id} was given a second move")
        return found + [f"the move of {job} was lost" for job in mirror.under_way]
