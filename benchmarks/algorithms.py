"""Each named algorithm at its target size, solving and then reoptimizing, with peak memory."""

import random
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import trimtab
from tests.processes import peak_memory
from tests.solvers.reoptimizations import reoptimizations
from trimtab.v1.model_pb2 import STOP_REASON_FINISHED
from trimtab_solvers import Algorithm, Options, solve

from .cases import Case, Maker, sized
from .rig import Rig, Rows, settle


def _few_long_pairs(seed: int) -> Case:
    """Six jobs that are long on all ten machines, among 3,000."""
    maker = Maker("unrelated", 10, ("fpt", seed))
    case = maker.case(3000)
    for job in list(case.jobs.values())[:6]:
        job["times"] = {machine: maker.rng.randint(800, 2000) for machine in case.machines}
    return case


def _graph(edges: list[tuple[int, int]], seed: int) -> Case:
    rng, case = random.Random(seed), sized({}, 1 + max(map(max, edges)))
    names = list(case.machines)
    for k, ends in enumerate(edges):
        case.jobs[f"j{k:05}"] = {
            "size": rng.randint(1, 100),
            "eligible_machines": [names[v] for v in ends],
        }
    return case


def _strip(machines: int) -> list[tuple[int, int]]:
    """Each machine is joined to the next two: width 2, degree 4. Loops make up two jobs each."""
    edges = [(v, v + step) for v in range(machines) for step in (1, 2) if v + step < machines]
    return edges + [(v, v) for v in (0, machines - 2, machines - 1)]


def _read_graph(path: Path) -> list[tuple[int, int]]:
    lines = (line.split() for line in path.read_text().splitlines())
    return [(int(words[0]) - 1, int(words[1]) - 1) for words in lines if words[0].isdigit()]


def targets(data: Path | None, seed: int = 0) -> Iterator[tuple[str, str, Case]]:
    for algorithm, model, jobs, machines in (
        ("lp_rounding", "unrelated", 1000, 50),
        ("a_um", "unrelated", 1000, 50),
        ("a_res", "restricted", 20_000, 200),
        ("a_id", "identical", 1000, 50),
        ("a_id", "identical", 60, 20),
        ("a_un", "uniform", 1000, 50),
        ("a_un", "uniform", 60, 20),
    ):
        yield algorithm, model, Maker(model, machines, (algorithm, seed)).case(jobs)
    yield "fpt", "60 long pairs", _few_long_pairs(seed)
    yield "graph_balancing", "strip", _graph(_strip(1200), seed)
    for path in sorted((data / "graphs").glob("*.gr")) if data else ():
        yield "graph_balancing", path.stem, _graph(_read_graph(path), seed)


def disturb(case: Case, seed: int) -> None:
    """A fifth of the jobs change by up to half, and a tenth more machines join if of use."""
    rng = random.Random(seed)
    for job in rng.sample(list(case.jobs.values()), len(case.jobs) // 5):
        factor = rng.uniform(0.5, 1.5)
        if "size" in job:
            job["size"] = max(1, round(job["size"] * factor))
        else:
            job["times"] = {m: max(1, round(time * factor)) for m, time in job["times"].items()}
    if all(set(job) == {"size"} for job in case.jobs.values()):
        case.machines |= {f"new{i}": 1.0 for i in range(len(case.machines) // 10)}


def row_algorithms(rig: Rig) -> Rows:
    for algorithm, name, case in targets(rig.data):
        with rig.server("--no-store") as server, trimtab.Client(server.address) as client:
            settle(server)
            found: dict[str, Any] = {"algorithm": algorithm}
            found["instance"] = f"{name}, {len(case.jobs):,} x {len(case.machines):,}"
            analysis = client.analyze(case.jobs, case.machines)
            found["width"] = analysis.width if analysis.HasField("width") else None
            finished, peak = True, 0
            for task in ("solve", "reoptimize"):
                started = time.perf_counter()
                reply = client.reoptimize(
                    case.jobs, case.machines, case.before, algorithm=algorithm, epsilon=0.1
                )
                found[f"{task} s"], proof = time.perf_counter() - started, reply.certificate
                case.check(reply.assignment, proof)
                finished &= proof.stop_reason == STOP_REASON_FINISHED
                peak = max(peak, *(peak_memory(worker.pid) for worker in server.workers()))
                case.before = dict(reply.assignment)
                disturb(case, 0)
            gap = 100 * (proof.makespan / proof.makespan_lower_bound - 1)
            yield found | {
                "finished": finished,
                "moves": proof.migration_cost,
                "gap %": gap,
                "peak MB": peak / 1e6,
            }


def row_credit(rig: Rig) -> Rows:
    """How often the thesis's own method makes the answer. It runs in this process."""
    for algorithm, step in ((Algorithm.A_ID, "matching"), (Algorithm.A_UN, "path")):
        proofs = [
            solve(problem, previous, Options(algorithm=algorithm, epsilon=epsilon)).certificate
            for problem, previous, epsilon in reoptimizations(algorithm)
        ]
        yield {
            "algorithm": algorithm.name,
            "runs": len(proofs),
            "certified": sum(proof.certified for proof in proofs),
            "by its own step": sum(step in proof.steps for proof in proofs),
        }
