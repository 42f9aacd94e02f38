"""Rows d, e and f: how many jobs move, beside the peers at the same cap."""

import itertools
import json
import math
import time
import uuid
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import trimtab
from trimtab.v1.model_pb2 import Certificate

from .cases import SLACK, Case, Fields, Maker, sized
from .rig import PEERS, Result, Rig, Rows, after, change, delta_of


def _sound(result: Result | None, certificate: Certificate) -> Result | None:
    assert not result or certificate.makespan_lower_bound <= result.makespan * SLACK, (
        "a false bound"
    )
    return result


def row_d(rig: Rig) -> Rows:
    sizes = ((100, 20, 0.05), (1000, 50, 0.01), (10_000, 100, 0.01), (100_000, 1000, 0.01))
    with rig.client() as client:
        for jobs, machines, epsilon in sizes:
            for start in ("LPT", "arrival"):
                case = Maker("identical", machines, ("d", jobs, start)).case(jobs)
                case.before = case.greedy(longest_first=start == "LPT")
                schedule = client.create_schedule(
                    uuid.uuid4().hex, case.jobs, case.machines, case.before, epsilon=1
                )
                joining = {f"new{i}": 1.0 for i in range(machines // 10)}
                case.machines |= joining
                started = time.perf_counter()
                update = schedule.apply(trimtab.Batch().add_machines(joining), epsilon=epsilon)
                seconds, proof = time.perf_counter() - started, update.certificate
                cap = case.check(after(case, update), proof)
                found: dict[str, Any] = {
                    "instance": f"{jobs:,} x {machines:,}",
                    "start": start,
                    "certified": proof.certified,
                    "moves": proof.migration_cost,
                    "ms": 1000 * seconds,
                }
                results = {name: _sound(rig.best(name, case, 10, cap), proof) for name in PEERS}
                for name, result in results.items():
                    found |= {name: result and result.cost, f"{name} s": result and result.seconds}
                best = min(
                    filter(None, results.values()), key=lambda r: (r.cost, r.seconds), default=None
                )
                found["LPT"] = case.evaluate(case.greedy())[1]
                yield found | {"times sooner": best and best.seconds / seconds}


def follow(
    client: trimtab.Client,
    case: Case,
    deltas: Sequence[Mapping[str, Fields | None]],
    epsilon: float,
) -> Iterator[tuple[Certificate, float, dict[str, str]]]:
    """For each delta: its certificate, cap and assignment, with `case` as the delta found it."""
    schedule = client.create_schedule(uuid.uuid4().hex, case.jobs, case.machines, epsilon=epsilon)
    case.before = after(case, schedule.created)
    for changes in deltas:
        update = schedule.apply(delta_of(changes))
        change(case, changes)
        assignment = after(case, update)
        cap = case.check(assignment, update.certificate)
        yield update.certificate, max(cap, update.certificate.makespan), assignment
        case.before = assignment


def row_e(rig: Rig, count: int = 100) -> Rows:
    with rig.client() as client:
        for model in ("identical", "uniform", "restricted", "unrelated"):
            for each in (2.5, 5, 10):
                for costs in (False, True):
                    maker = Maker(model, 20, ("e", model, each, costs), costs)
                    case = maker.case(int(20 * each))
                    certified, paid, least, open_ = 0, 0.0, 0.0, 0
                    for proof, cap, ours in follow(client, case, maker.deltas(case, count), 0.05):
                        certified, paid = certified + proof.certified, paid + proof.migration_cost
                        if proof.migration_cost:
                            exact = _sound(rig.ask("highs", case, 10, cap, ours), proof)
                            assert exact, "it was given a legal start"
                            # Where HiGHS does not finish, its lower bound counts against us.
                            least += math.ceil(exact.bound - 1e-6)
                            open_ += math.ceil(exact.bound - 1e-6) < exact.cost
                    yield {
                        "model": model,
                        "jobs a machine": each,
                        "costs": "1 to 10" if costs else "1",
                        "certified %": 100 * certified / count,
                        "cost": paid,
                        "least": least,
                        "ratio": paid / least if least else 1.0,
                        "unsolved by HiGHS": open_,
                    }


def daily_test_times(data: Path) -> list[dict[str, float]]:
    return [json.loads(path.read_text()) for path in sorted((data / "ci-times/daily").iterdir())]


def deltas_between(snapshots: Sequence[Mapping[str, float]]) -> list[dict[str, Fields | None]]:
    """Each takes one snapshot's jobs and sizes to the next one's."""
    return [
        dict.fromkeys(old) | {job: {"size": size} for job, size in new.items()}
        for old, new in itertools.pairwise(snapshots)
    ]


def row_f(rig: Rig) -> Rows:
    if not rig.data:
        return
    days = daily_test_times(rig.data)
    deltas = deltas_between(days)
    with rig.client() as client:
        for machines in (4, 6, 8, 10, 12):
            case, certified, unanswered, worse = sized(days[0], machines), 0, 0, 0
            totals = [0.0, 0.0, 0.0]
            for proof, cap, _ in follow(client, case, deltas, 0.02):
                moves, certified = proof.migration_cost, certified + proof.certified
                totals[0] += moves
                if moves and (rival := _sound(rig.best("CP-SAT", case, 4, cap), proof)):
                    totals[1:] = totals[1] + moves, totals[2] + rival.cost
                    worse += moves > rival.cost
                elif moves:
                    unanswered += 1
            yield {
                "machines": machines,
                "certified": f"{certified} of {len(deltas)}",
                "moves": totals[0],
                "where CP-SAT answered": totals[1],
                "CP-SAT": totals[2],
                "deltas it won": worse,
                "deltas it left": unanswered,
            }
