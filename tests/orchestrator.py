"""An orchestrator that knows where jobs really are, and judges each move that it is handed."""

import heapq
import random
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import trimtab
from tests.legality import Cluster, worse
from trimtab._batch import delta_of
from trimtab.v1.model_pb2 import Move
from trimtab.v1.schedule_pb2 import Delta, Update


class Orchestrator:
    """`cluster.before` has the jobs where they really are. `send` applies a delta."""

    def __init__(
        self, cluster: Cluster, send: Callable[[Delta], Update], options: Mapping[str, Any]
    ) -> None:
        self.cluster, self._send = cluster, send
        self._per_machine = options.get("moves_per_machine", 0)
        self._per_group = options.get("moves_per_group", 0)
        self.going: dict[str, str] = {}
        # A job that has lost its machine does not get it back, even if it could run there again.
        self._forced_off: dict[str, str] = {}
        self.update, self.made = Update(), 0

    @property
    def assignment(self) -> dict[str, str]:
        return self.cluster.running() | self.going

    def _moving_by_group(self) -> Counter[str]:
        running = self.cluster.running().keys() & self.going.keys()
        jobs = (self.cluster.jobs[job] for job in running)
        return Counter(g for job in jobs for g in {s["group"] for s in job.get("spread", ())})

    def take(self, update: Update, failed: Iterable[tuple[str, str]] = ()) -> list[Move]:
        cluster, self.update = self.cluster, update
        running, groups = cluster.running(), self._moving_by_group()
        allowed = cluster.faults(running, self.going)
        moves = [move for move in update.moves if move.to_machine]
        for move in update.moves:
            job = move.job_id
            assert job not in self.going, f"{job} is given a second move"
            origin = cluster.before.get(job) or self._forced_off.get(job, "")
            assert move.from_machine == ("" if origin == move.to_machine else origin)
            assert move.forced == bool(move.from_machine and job not in running)
            assert not move.wave and not move.HasField("stop_in_wave")
            assert (job, move.to_machine) not in failed, f"{job} is sent straight back"
            if move.to_machine:
                self.going[job] = move.to_machine
                if not move.from_machine:
                    self._forced_off.pop(job, None)
            else:
                del self._forced_off[job]
        assert not worse(cluster.faults(running, self.going), allowed)
        sources = [running[job] for job in self.going if job in running]
        for ends in (self.going.values(), sources):
            assert max(Counter(ends).values(), default=0) <= (self._per_machine or len(self.going))
        for group, count in self._moving_by_group().items():
            assert count <= max(groups[group], self._per_group or count)
        return moves

    def tell(
        self, arrived: Sequence[str] = (), failed: Sequence[str] = (), change: Any = None
    ) -> list[Move]:
        """The cluster must have the change already. Returns the moves that start."""
        cluster, delta = self.cluster, delta_of(change)
        told = dict(delta.placements)
        for job in arrived:
            delta.placements[job] = cluster.before[job] = self.going.pop(job)
        delta.failed_moves.update({job: self.going.pop(job) for job in failed})
        for job, target in list(self.going.items()):
            is_possible = job in cluster.jobs and target in cluster.machines
            if job in told or not (is_possible and cluster.time(job, target) < float("inf")):
                del self.going[job]
        self._note_the_forced()
        self.made += len(arrived)
        return self.take(self._send(delta), set(delta.failed_moves.items()))

    def _note_the_forced(self) -> None:
        cluster = self.cluster
        for job in cluster.before.keys() - cluster.running().keys():
            if job not in self.going or cluster.before[job] not in cluster.machines:
                self._forced_off[job] = cluster.before.pop(job)
        for job in list(self._forced_off):
            if job in cluster.before or job not in cluster.jobs:
                del self._forced_off[job]

    def finish(self) -> None:
        for _ in range(4 * len(self.cluster.jobs) + 4):
            if not self.tell(list(self.going)) and not self.update.moves_to_come:
                return
        raise AssertionError("the moves never end")


def seconds_in_waves(moves: Sequence[Move], seconds: Mapping[str, float]) -> float:
    longest: dict[int, float] = {}
    for move in moves:
        longest[move.wave] = max(longest.get(move.wave, 0), seconds[move.job_id])
    return sum(longest.values())


def rehearse(
    schedule: trimtab.Schedule,
    change: trimtab.Batch,
    seconds: Mapping[str, float],
    failing: float,
    rng: random.Random,
) -> tuple[int, float]:
    """End each move as its time is up. Returns how many arrived, and when the last did."""
    now, made, ends = 0.0, 0, list[tuple[float, str, str]]()
    update = schedule.apply(change)
    while True:
        if not (update.moves or ends):
            update = schedule.apply()
        for move in update.moves:
            heapq.heappush(ends, (now + seconds[move.job_id], move.job_id, move.to_machine))
        if not ends:
            return made, now
        now, job, machine = heapq.heappop(ends)
        has_failed = rng.random() < failing
        made += not has_failed
        update = schedule.apply({"failed_moves" if has_failed else "placements": {job: machine}})
