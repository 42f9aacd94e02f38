"""Rows `shapes` and `matrices`: ordinary workloads that a general search does badly on."""

import random
import time
from collections.abc import Iterator

import numpy as np

from .cases import Case, Fields, Maker, from_matrix
from .rig import Rig, Rows, after, change, delta_of

_DELTAS = 600


class Zones(Maker):
    """Each job may use one of three zones, which get 50, 30 and 20% of them."""

    def job(self, old: Fields | None = None) -> Fields:
        zone = self.rng.choices(range(3), (5, 3, 2))[0]
        return {"eligible_machines": list(self.machines)[zone::3]} | super().job(old)


class FewSizes(Maker):
    def job(self, old: Fields | None = None) -> Fields:
        return {"size": self.rng.choice((2, 4, 8, 16))}


def row_shapes(rig: Rig) -> Rows:
    shapes = {
        "zones, 3,000 x 300": (Zones("identical", 300, "zones"), 3000),
        "four sizes, 6,000 x 2,200": (FewSizes("identical", 2200, "sizes"), 6000),
    }
    with rig.client() as client:
        for name, (maker, jobs) in shapes.items():
            case, started = maker.case(jobs), time.perf_counter()
            schedule = client.create_schedule(name, case.jobs, case.machines)
            creation, seconds, certified = time.perf_counter() - started, [], 0
            case.before = after(case, schedule.created)
            for changes in maker.deltas(case, _DELTAS):
                started = time.perf_counter()
                update = schedule.apply(delta_of(changes))
                seconds.append(time.perf_counter() - started)
                change(case, changes)
                if len(seconds) % 50 == 0:
                    case.check(after(case, update), update.certificate)
                case.before = after(case, update)
                certified = certified + update.certificate.certified
            yield {
                "workload": name,
                "creation s": creation,
                "certified %": 100 * certified / _DELTAS,
                "under 100 ms %": 100 * sum(each < 0.1 for each in seconds) / _DELTAS,
            }


def matrix(consistency: str, job_range: int, machine_range: int, seed: int) -> list[list[float]]:
    """By the range-based method of Braun et al. (2001), with 1,024 jobs on 32 machines."""
    rng = np.random.default_rng(
        random.Random(f"{consistency} {job_range} {machine_range} {seed}").getrandbits(32)
    )
    times = rng.uniform(1, job_range, (1024, 1)) * rng.uniform(1, machine_range, (1024, 32))
    every = {"consistent": 1, "semi-consistent": 2}.get(consistency)
    if every:
        times[:, ::every] = np.sort(times[:, ::every])
    return times.tolist()


def _matrices(consistency: str) -> Iterator[Case]:
    for job_range in (100, 3000, 100_000):
        for machine_range in (10, 1000):
            for seed in range(2):
                yield from_matrix(matrix(consistency, job_range, machine_range, seed))


def row_matrices(rig: Rig) -> Rows:
    with rig.client() as client:
        for consistency in ("consistent", "semi-consistent", "inconsistent"):
            gaps = []
            for case in _matrices(consistency):
                reply = client.solve(case.jobs, case.machines, epsilon=0, time_limit=3)
                case.check(reply.assignment, proof := reply.certificate)
                gaps.append(100 * (proof.makespan / proof.makespan_lower_bound - 1))
            yield {"class": consistency, "mean gap %": sum(gaps) / len(gaps), "worst %": max(gaps)}
