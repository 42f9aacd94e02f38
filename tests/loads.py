"""Noisy loads of several kinds, a row for each report; and what a balancer makes of them.

NaN is a sample that is missing, or a job that is not there.
"""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from trimtab._reports import SIZES, report_of
from trimtab.v1.model_pb2 import Job
from trimtab.v1.schedule_pb2 import Delta, Update

Samples = NDArray[np.float64]
Places = NDArray[np.int64]
Balancer = Callable[[Samples, Places], Places]
REPORTS, WARM_UP = 288, 24


def _noise(
    rng: np.random.Generator, jobs: int, spread: float | Samples, memory: float = 0.0
) -> Samples:
    """Factors around 1. With `memory`, each is near the one before."""
    logs = rng.normal(0, 1, (REPORTS, jobs))
    for t in range(1, REPORTS):
        logs[t] = memory * logs[t - 1] + np.sqrt(1 - memory**2) * logs[t]
    return np.exp(spread * logs)


def _levels(rng: np.random.Generator, jobs: int) -> Samples:
    return rng.lognormal(2.5, 0.7, jobs)


def drifting(rng: np.random.Generator, jobs: int) -> Samples:
    slow, quick = (
        _noise(rng, jobs, 0.22, 0.993),
        _noise(rng, jobs, rng.uniform(0.02, 0.16, jobs), 0.4),
    )
    return _levels(rng, jobs) * slow * quick


def spiky(rng: np.random.Generator, jobs: int) -> Samples:
    """Whole percents of a CPU. Many are all but idle, and a burst may last a few samples."""
    level = rng.lognormal(1.6, 1.0, jobs) * _noise(rng, jobs, 0.2, 0.99)
    is_bursting = np.log(_noise(rng, jobs, 1.0, 0.4)) > rng.uniform(1.3, 3.5, jobs)
    bursts = is_bursting * rng.uniform(10, 90, (REPORTS, jobs))
    return np.minimum(level * _noise(rng, jobs, 0.5) + bursts, 100).round()


def plateaus(rng: np.random.Generator, jobs: int) -> Samples:
    """Some jobs are busy for a quarter of an hour now and then, which looks like a step."""
    is_busy = np.log(_noise(rng, jobs, 1.0, 0.75)) > rng.uniform(1.5, 6, jobs)
    usual = rng.lognormal(1.9, 0.9, jobs) * _noise(rng, jobs, 0.4)
    return np.minimum(usual + is_busy * rng.uniform(30, 90, jobs), 100)


def steps(rng: np.random.Generator, jobs: int) -> Samples:
    """A fifth of the jobs jump, once, to between a quarter and four times their load."""
    has_jumped = np.arange(REPORTS)[:, None] > rng.uniform(0, 5 * REPORTS, jobs)
    jumps = np.where(has_jumped, 4 ** rng.uniform(-1, 1, jobs), 1)
    return _levels(rng, jobs) * jumps * _noise(rng, jobs, 0.2)


def daily(rng: np.random.Generator, jobs: int) -> Samples:
    """The users of each job are in one of three time zones."""
    hour = np.linspace(0, 2 * np.pi, REPORTS)[:, None] + rng.choice([0, 1.8, 4.0], jobs)
    return _levels(rng, jobs) * (1 + 0.6 * np.sin(hour)) * _noise(rng, jobs, 0.15)


def growing(rng: np.random.Generator, jobs: int) -> Samples:
    growth = 1 + np.linspace(0, 1, REPORTS)[:, None] * rng.exponential(0.7, jobs)
    return _levels(rng, jobs) * growth * _noise(rng, jobs, 0.15)


def gaps(rng: np.random.Generator, jobs: int) -> Samples:
    samples, is_missing = drifting(rng, jobs), rng.random((REPORTS, jobs)) < 0.2
    is_missing[[0, -1]], is_missing[100:112, ::2] = False, True
    return np.where(is_missing, np.nan, samples)


def passing(rng: np.random.Generator, jobs: int) -> Samples:
    """Each job lives for half a day to two days."""
    born, t = rng.uniform(-REPORTS, REPORTS / 2, jobs), np.arange(REPORTS)[:, None]
    is_alive = (t >= born) & (t < np.maximum(born, 0) + rng.uniform(0.5, 2, jobs) * REPORTS)
    return np.where(is_alive, _levels(rng, jobs) * _noise(rng, jobs, 0.3), np.nan)


def cyclic(rng: np.random.Generator, jobs: int) -> Samples:
    """A fifth of the jobs are busy at every third sample, as under a timer."""
    is_due = (np.arange(REPORTS)[:, None] + rng.integers(3, size=jobs)) % 3 == 0
    busy = np.where(is_due & (rng.random(jobs) < 0.2), 5, 1)
    return _levels(rng, jobs) * busy * _noise(rng, jobs, 0.1)


KINDS = spiky, plateaus, drifting, steps, daily, growing, gaps, passing


def lives(samples: Samples) -> NDArray[np.bool_]:
    """From each job's first sample to its last."""
    seen = ~np.isnan(samples)
    return np.maximum.accumulate(seen) & np.maximum.accumulate(seen[::-1])[::-1]


def score(samples: Samples, machines: int, balancer: Balancer) -> tuple[int, float]:
    """The moves, and the mean of the highest load over the average at the next sample.

    A balancer gets -1 as the sample of a job that is not there, and as the place of a new one.
    """
    alive, truth = lives(samples), np.nan_to_num(samples[0])
    where, moves, peaks = np.arange(samples.shape[1]) % machines, 0, []
    for t in range(len(samples) - 1):
        before = np.where(alive[t] & alive[max(t - 1, 0)], where, -1)
        where = balancer(np.where(alive[t], samples[t], -1), before.copy())
        truth = np.where(np.isnan(samples[t + 1]), truth, samples[t + 1])
        if t >= WARM_UP:
            moves += int((where != before)[before >= 0].sum())
            counted = alive[t] & alive[t + 1]
            loads = np.bincount(where[counted], truth[counted], machines)
            peaks.append(loads.max() / loads.mean())
    return moves, float(np.mean(peaks))


def by_hand(machines: int, weight: float, tolerance: float) -> Balancer:
    """A moving average; and while a machine is too far above the mean, a move to the emptiest."""
    average = np.zeros(0)

    def balancer(samples: Samples, where: Places) -> Places:
        nonlocal average
        last = np.where(where < 0, samples, average) if len(average) else samples
        average = np.where(np.isnan(samples), last, last + weight * (samples - last))
        loads = np.bincount(where[where >= 0], average[where >= 0], machines)
        for j in np.flatnonzero((where < 0) & (samples >= 0)):
            where[j] = loads.argmin()
            loads[where[j]] += average[j]
        while loads.max() > (1 + tolerance) * loads.mean():
            fullest, emptiest, gap = loads.argmax(), loads.argmin(), np.ptp(loads)
            own = np.flatnonzero(where == fullest)
            j = own[abs(average[own] - gap / 2).argmin()]
            if not 0 < average[j] < gap:
                break
            where[j] = emptiest
            loads[fullest], loads[emptiest] = (
                loads[fullest] - average[j],
                loads[emptiest] + average[j],
            )
        return where

    return balancer


def every_setting_by_hand(samples: Samples, machines: int) -> list[tuple[int, float]]:
    weights, tolerances = (1, 0.5, 0.25, 0.1, 0.04), (0.02, 0.03, 0.05, 0.08, 0.12)
    return [score(samples, machines, by_hand(machines, w, t)) for w in weights for t in tolerances]


def by_reports(send: Callable[[Delta], Update], exact: bool = False) -> Balancer:
    """For a schedule that has no jobs yet, and machines m0, m1 and so on."""
    known: set[int] = set()

    def balancer(samples: Samples, where: Places) -> Places:
        alive = set(np.flatnonzero(~(samples < 0)).tolist())
        delta = Delta(
            upsert_jobs=[Job(id=f"j{j}", size=0) for j in alive - known],
            remove_jobs=[f"j{j}" for j in known - alive],
            placements={f"j{j}": f"m{where[j]}" for j in alive - known if where[j] >= 0},
            report=report_of(
                {SIZES: samples[sorted(alive)]}, [SIZES] * exact, [f"j{j}" for j in sorted(alive)]
            ),
        )
        known.symmetric_difference_update(alive ^ known)
        for move in send(delta).moves:
            where[int(move.job_id[1:])] = int(move.to_machine[1:])
        return where

    return balancer
