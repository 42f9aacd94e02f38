"""Large deltas, large requests and many streams, each beside a release in the same run."""

import json
import os
import random
import statistics
import subprocess
import sys
import time
from collections.abc import Callable
from typing import Any

import trimtab
from tests.processes import released_code
from trimtab._messages import instance_of
from trimtab.v1.schedule_pb2 import Delta, JobEdit, MachineEdit

from . import clusters
from .cases import Maker
from .latency import aged
from .operations import load_figures
from .release import COMMIT, compared, joins, side_by_side
from .rig import ROOT, Rig, Rows

_JOBS, _MACHINES = 100_000, 1000
_BUILDING = """
import time
from benchmarks.clusters import brokers
from trimtab._async import _request
from trimtab.v1.solver_pb2 import ReoptimizeRequest

cluster = brokers(100_000, 480, 120)
started = time.perf_counter()
_request(ReoptimizeRequest, cluster.jobs, cluster.machines, None, {}, cluster.before)
print(time.perf_counter() - started)
"""


def _timed(call: Callable[..., Any], *args: Any, **options: Any) -> tuple[float, bool]:
    started = time.perf_counter()
    certified = call(*args, **options).certificate.certified
    return time.perf_counter() - started, certified


def _medians(tries: list[list[float]]) -> list[float]:
    """Each try has a figure for each side."""
    return [statistics.median(side) for side in zip(*tries, strict=True)]


def _in_turns(work: str, schedules: list[trimtab.Schedule], deltas: list[Delta]) -> dict[str, Any]:
    tries = [[_timed(schedule.apply, delta) for schedule in schedules] for delta in deltas]
    sides = list(zip(*tries, strict=True))
    line = compared(work, "ms", _medians([[1000 * s for s, _ in pair] for pair in tries]))
    today, then = (f"{sum(certified for _, certified in side)} of {len(side)}" for side in sides)
    return line | {"certified": today, "by the release": then}


def row_reports(rig: Rig) -> Rows:
    """Many sizes change at once; and then a machine is lost, returns, or is drained."""
    rng = random.Random(0)

    def report(count: int) -> Delta:
        jobs = rng.sample(list(case.jobs), count)
        return Delta(edit_jobs=[JobEdit(id=job, size=rng.randint(1, 100)) for job in jobs])

    with side_by_side(rig) as (_, clients):
        for level in (False, True):
            case = Maker("identical", _MACHINES, 0).case(_JOBS)
            schedules = [aged(client, f"{level}", case, level=level) for client in clients]
            for share, repeats in ((1, 9), (100, 3)):
                deltas = [report(_JOBS * share // 100) for _ in range(repeats)]
                yield _in_turns(f"{share}% resized" + ", level" * level, schedules, deltas)
        lost, drained = list(case.machines)[:3], list(case.machines)[3:6]
        for event, deltas in {
            "lost": [Delta(remove_machines=[name]) for name in lost],
            "returns": [Delta(upsert_machines=instance_of((), [name]).machines) for name in lost],
            "drained": [Delta(edit_machines=[MachineEdit(id=m, draining=True)]) for m in drained],
        }.items():
            yield _in_turns(f"a machine {event}, level", schedules, deltas)


def _seconds_to_build(env: dict[str, str]) -> float:
    command = [sys.executable, "-c", _BUILDING]
    return float(subprocess.check_output(command, cwd=ROOT, env=os.environ | env))


def row_large_request(rig: Rig) -> Rows:
    cluster = clusters.brokers(100_000, 480, 120)
    instance = instance_of(cluster.jobs, cluster.machines)
    with side_by_side(rig) as (_, clients):
        for epsilon in (0.05, 0.02):
            tries = [
                [
                    _timed(client.reoptimize, instance, (), cluster.before, epsilon=epsilon)
                    for client in clients
                ]
                for _ in range(3)
            ]
            assert all(today[1] for today, _ in tries), "today's answer is not certified"
            medians = _medians([[s for s, _ in pair] for pair in tries])
            yield compared(f"Reoptimize, epsilon {epsilon}", "s", medians)
    builds = [[_seconds_to_build(env) for env in ({}, released_code(COMMIT))] for _ in range(3)]
    yield compared("the client builds it", "s", _medians(builds))


def row_streams(rig: Rig) -> Rows:
    """Today's `trimtab load` drives both servers."""
    flags = ("--streams", 100, "--duration", 8, "--rate", 0)
    with side_by_side(rig) as (servers, _):
        tries = [[load_figures(server, *flags) for server in servers] for _ in range(2)]
    assert all(not each["errors"] for pair in tries for each in pair), json.dumps(tries)
    rates = [[each["deltas_per_second"] for each in side] for side in zip(*tries, strict=True)]
    yield compared("100 streams", "a second", list(map(statistics.fmean, rates)))


def row_joins(rig: Rig) -> Rows:
    """Beside the first release, which knew no rules."""
    with side_by_side(rig, "a7945b8") as (_, clients):
        yield from joins(clients)
