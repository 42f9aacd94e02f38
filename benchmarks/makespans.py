"""Rows h, i and j: makespans from scratch."""

import csv
import random
import statistics
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

import trimtab
from trimtab.v1.model_pb2 import Certificate

from .cases import SLACK, Case, from_matrix, sized
from .rig import Rig, Rows

FAMILIES = ("U(1,100)", "U(100,120)", "job-correlated", "machine-correlated")
SIZES = ((100, 10), (100, 50), (200, 20), (500, 30), (1000, 10), (1000, 50))


def _solve(client: trimtab.Client, case: Case, seconds: float) -> Certificate:
    reply = client.solve(case.jobs, case.machines, epsilon=0, time_limit=seconds)
    case.check(reply.assignment, reply.certificate)
    return reply.certificate


def _references(folder: Path) -> list[dict[str, str]]:
    return list(csv.DictReader((folder / "reference.csv").read_text().splitlines()))


def public_identical(data: Path) -> Iterator[tuple[Case, float]]:
    """Those whose optimum is known, each with it."""
    for known in _references(data / "identical"):
        if known["optimum"]:
            _, _, n, m, *sizes = (data / "identical" / known["file"]).read_text().split()
            case = sized({f"j{j:06}": float(sizes[j]) for j in range(int(n))}, int(m))
            yield case, float(known["optimum"])


def public_unrelated(data: Path) -> Iterator[tuple[Case, float]]:
    """Each with its published makespan."""
    for known in _references(data / "unrelated"):
        n, m, _, *times = map(float, (data / "unrelated" / known["file"]).read_text().split())
        case = from_matrix([times[j * int(m) : (j + 1) * int(m)] for j in range(int(n))])
        yield case, float(known["published_makespan"])


def row_h(rig: Rig) -> Rows:
    if not rig.data:
        return
    gaps = defaultdict(list)
    with rig.client() as client:
        for case, optimum in public_identical(rig.data):
            proof = _solve(client, case, 1)
            assert proof.makespan_lower_bound <= optimum * SLACK, "a false bound"
            gaps["Trimtab"].append(proof.makespan / optimum - 1)
            gaps["LPT"].append(case.evaluate(case.greedy())[0] / optimum - 1)
    for name, own in gaps.items():
        optimal = sum(gap < 1e-9 for gap in own)
        yield {
            "solver": name,
            "optimal": f"{optimal} of {len(own)}",
            "mean gap %": 100 * statistics.mean(own),
        }


def row_i(rig: Rig) -> Rows:
    if not rig.data:
        return
    gaps: dict[str, list[float | None]] = defaultdict(list)
    with rig.client() as client:
        for case, published in public_unrelated(rig.data):
            proof = _solve(client, case, 3)
            assert proof.makespan_lower_bound <= published + 0.1, "a false bound"
            gaps["Trimtab"].append(proof.makespan / published - 1)
            for name in ("HiGHS", "CP-SAT"):
                result = rig.best(name, case, 3)
                gaps[name].append(result.makespan / published - 1 if result else None)
    for name, own in gaps.items():
        found = [100 * gap for gap in own if gap is not None]
        yield {
            "solver": name,
            "answered": len(found),
            "mean gap %": statistics.mean(found),
            "worst %": max(found),
        }


def unrelated(family: str, jobs: int, machines: int, seed: int) -> Case:
    rng = random.Random(f"j {family} {jobs} {machines} {seed}")
    by_job = [rng.randint(1, 100) * (family == "job-correlated") for _ in range(jobs)]
    by_machine = [rng.randint(1, 100) * (family == "machine-correlated") for _ in range(machines)]
    noise = {"U(1,100)": (1, 100), "U(100,120)": (100, 120)}.get(family, (1, 20))
    return from_matrix([[a + b + rng.randint(*noise) for b in by_machine] for a in by_job])


def row_j(rig: Rig) -> Rows:
    with rig.client() as client:
        for family in FAMILIES:
            better, equal, losses = 0, 0, []
            for jobs, machines in SIZES:
                for seed in (0, 1):
                    case = unrelated(family, jobs, machines, seed)
                    proof = _solve(client, case, 3)
                    results = (rig.best(name, case, 3) for name in ("HiGHS", "CP-SAT"))
                    rival = min((r.makespan for r in results if r), default=float("inf"))
                    assert proof.makespan_lower_bound <= rival * SLACK, "a false bound"
                    better = better + (proof.makespan < rival)
                    equal = equal + (proof.makespan == rival)
                    if proof.makespan > rival:
                        losses.append(f"{jobs} x {machines}: {proof.makespan:g} to {rival:g}")
            yield {
                "family": family,
                "better": better,
                "equal": equal,
                "worse": "; ".join(losses) or 0,
            }
