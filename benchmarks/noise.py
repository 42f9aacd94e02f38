"""Rows on reports: the moves for a day of noisy loads, and what a report costs."""

import random
import statistics
import time

import numpy as np

from tests import loads
from tests.processes import Redis
from trimtab import Client
from trimtab._reports import SIZES, report_of
from trimtab.v1.schedule_pb2 import Delta, JobEdit

from .cases import Maker
from .latency import aged
from .rig import Rig, Rows, settle

_SEEDS, _JOBS, _MACHINES = 3, 1200, 40
_REPORTED, _REPORTS = 75_000, 9


def _day(client: Client, samples: loads.Samples, exact: bool) -> tuple[int, float]:
    schedule = client.create_schedule("day", (), [f"m{k}" for k in range(_MACHINES)])
    try:
        return loads.score(samples, _MACHINES, loads.by_reports(schedule.apply, exact))
    finally:
        schedule.delete()


def row_noise(rig: Rig) -> Rows:
    """Means of some days. The hand-written balancer's setting is chosen once the days are known."""
    with rig.client() as client:
        for kind in (*loads.KINDS, loads.cyclic):
            days = [kind(np.random.default_rng(100 + seed), _JOBS) for seed in range(_SEEDS)]
            (moves, peak), (chasing, its_peak) = (
                np.mean([_day(client, day, exact) for day in days], 0).tolist()
                for exact in (False, True)
            )
            by_hand = np.mean([loads.every_setting_by_hand(day, _MACHINES) for day in days], 0)
            as_even = min((own for own in by_hand.tolist() if own[1] <= peak), default=None)
            as_few = min((high for count, high in by_hand.tolist() if count <= moves), default=None)
            yield {
                "loads": kind.__name__,
                "forecasts": f"{moves:,.0f} at {peak:.3f}",
                "exact": f"{chasing:,.0f} at {its_peak:.3f}",
                "by hand, as even": as_even and f"{as_even[0]:,.0f} at {as_even[1]:.3f}",
                "its peak with as few moves": as_few and f"{as_few:.3f}",
            }


def row_report_cost(rig: Rig) -> Rows:
    """Each size is within a tenth of its usual one. Messages are built before the clock starts."""
    rng, case = random.Random(0), Maker("identical", 1000, 0).case(100_000)
    with (
        Redis(rig.fresh()) as redis,
        rig.server("--redis-url", redis.url) as server,
        Client(server.address) as client,
    ):
        settle(server)
        edited, reported = (aged(client, name, case) for name in ("edited", "reported"))
        ids, seconds = rng.sample(list(case.jobs), _REPORTED), list[list[float]]()
        for _ in range(1 + _REPORTS):
            sizes = [case.jobs[job]["size"] * rng.uniform(0.9, 1.1) for job in ids]
            edits = [JobEdit(id=job, size=size) for job, size in zip(ids, sizes, strict=True)]
            deltas = (
                Delta(edit_jobs=edits),
                Delta(report=report_of({SIZES: sizes}, (), ids)),
            )
            seconds.append([])
            for schedule, delta in zip((edited, reported), deltas, strict=True):
                started = time.perf_counter()
                assert schedule.apply(delta).certificate.certified
                seconds[-1].append(time.perf_counter() - started)
        of_edits, of_a_report = map(statistics.median, zip(*seconds[1:], strict=True))
        meta = "trimtab:{reported}:meta"
        newest = redis.client.xrevrange("trimtab:{reported}:log", count=1)[0][1]
        yield {
            "edits ms": 1000 * of_edits,
            "report ms": 1000 * of_a_report,
            "share": of_a_report / of_edits,
            "forecasts, bytes a job": redis.client.hstrlen(meta, "forecasts") / _REPORTED,
            "log entry, bytes a job": len(newest[b"revision"]) / _REPORTED,
        }
