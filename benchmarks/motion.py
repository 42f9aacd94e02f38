"""Rows on moves that take time: how soon a plan is through, and what a confirmation costs."""

import random
import statistics
import time
from collections import deque
from collections.abc import Callable

import numpy as np

import trimtab
from tests import ageing
from tests.legality import Cluster
from tests.orchestrator import rehearse, seconds_in_waves
from trimtab.v1.schedule_pb2 import Update

from . import clusters
from .cases import Maker
from .rig import Rig, Rows

_SEEDS, _DELTAS = 3, 400


def _rehearsed(
    client: trimtab.Client, cluster: Cluster, rng: random.Random, failing: float
) -> list[float]:
    """The moves and the time of one plan in waves, and then of the same change move by move."""
    seconds = {job: rng.lognormvariate(0, 1) for job in cluster.jobs}
    schedule = client.create_schedule(
        "paced", cluster.jobs, cluster.machines, cluster.before, confirm_moves=True, time_limit=1
    )
    schedule.run(lambda move: None)
    schedule.set_options(confirm_moves=True, moves_per_machine=2)
    schedule.run(lambda move: None)
    drained, copied = rng.sample(sorted(cluster.machines), 2)
    joining = dict.fromkeys(("new0", "new1"), cluster.machines[copied])
    change = trimtab.Batch().drain(drained).add_machines(joining)
    plan = schedule.preview(change, confirm_moves=False).update.moves
    paced = rehearse(schedule, change, seconds, failing, rng)
    assert schedule.is_empty(drained)
    schedule.delete()
    return [len(plan), seconds_in_waves(plan, seconds), *paced]


def row_paced(rig: Rig) -> Rows:
    with rig.client() as client:
        for kind in ageing.KINDS:
            line: dict[str, object] = {"cluster": kind.__name__}
            rngs = [random.Random(seed) for seed in range(_SEEDS)]
            aged = [ageing.aged(client, kind(rng), rng) for rng in rngs]
            for failing in (0.0, 0.1):
                runs = [
                    _rehearsed(client, each, random.Random(k), failing)
                    for k, each in enumerate(aged)
                ]
                planned, in_waves, made, paced = np.sum(runs, axis=0).tolist()
                line |= {
                    f"moves, {failing:.0%} fail": made / planned,
                    f"time, {failing:.0%} fail": paced / in_waves,
                }
            yield line


def _timed(times: list[float], call: Callable[..., Update], *args: object) -> Update:
    started = time.perf_counter()
    update = call(*args)
    times.append(1000 * (time.perf_counter() - started))
    return update


def row_confirmations(rig: Rig) -> Rows:
    """In turns with upserts, on a like schedule that does not confirm and on this one."""
    case = Maker("identical", 1000, 0).case(100_000)
    plain = Cluster({m: {} for m in case.machines}, case.jobs, case.greedy(longest_first=True))
    with rig.client() as client:
        for name, cluster in (("no rules", plain), ("brokers", clusters.brokers(33_334, 480, 0))):
            twin, schedule = (
                client.create_schedule(
                    each, cluster.jobs, cluster.machines, cluster.before, keep_running=True
                )
                for each in ("plain", "paced")
            )
            schedule.set_options(
                confirm_moves=True, moves_per_machine=2, moves_per_group=1, time_limit=10
            )
            schedule.run(lambda move: None)
            machines, rng = list(cluster.machines), random.Random(0)
            joining = {f"new{k}": cluster.machines[m] for k, m in enumerate(machines[::20])}
            first = schedule.apply(trimtab.Batch().drain(machines[1:11]).add_machines(joining))
            under_way, jobs, solves = deque(first.moves), list(cluster.jobs), 0
            upserts, confirmations, amid = (list[float]() for _ in range(3))
            for k in range(_DELTAS):
                job = rng.choice(jobs)
                upsert = {job: cluster.jobs[job] | {"size": 0.99 * cluster.jobs[job]["size"]}}
                _timed(upserts, twin.add, upsert)
                update = _timed(confirmations, schedule.confirm, under_way.popleft())
                solves += list(update.certificate.steps) != ["pace"]
                under_way += update.moves
                if k % 4 == 0:
                    under_way += _timed(amid, schedule.add, upsert).moves
            for each in (twin, schedule):
                each.delete()
            upsert_ms = statistics.median(upserts)
            yield {
                "cluster": f"{name}, {len(jobs):,} jobs",
                "plan": len(first.moves) + first.moves_to_come,
                "upsert ms": upsert_ms,
                "confirmation, times that": statistics.median(confirmations) / upsert_ms,
                "p99, times": float(np.quantile(confirmations, 0.99) / np.quantile(upserts, 0.99)),
                "planned afresh": solves,
                "upsert amid the plan, times": statistics.median(amid) / upsert_ms,
            }
