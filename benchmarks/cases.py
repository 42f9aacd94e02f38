"""Instances as plain data, and the evaluator that checks every answer, ours or a peer's."""

import heapq
import math
import random
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from trimtab.v1.model_pb2 import Certificate

SLACK = 1 + 2e-9
Fields = dict[str, Any]


@dataclass
class Case:
    """Machine ids to speeds, job ids to the fields of a Job, and where jobs are now."""

    machines: dict[str, float]
    jobs: dict[str, Fields]
    before: dict[str, str] = field(default_factory=dict)

    def time(self, job: str, machine: str) -> float:
        fields = self.jobs[job]
        if machine not in fields.get("eligible_machines", (machine,)):
            return math.inf
        return fields.get("times", {}).get(
            machine, fields.get("size", math.inf) / self.machines[machine]
        )

    def cost(self, job: str) -> float:
        return self.jobs[job].get("migration_cost", 1)

    def evaluate(self, after: Mapping[str, str]) -> tuple[float, float]:
        """The makespan and the migration cost of an assignment, which must be legal."""
        assert set(after) == set(self.jobs), "jobs were lost or invented"
        times: dict[str, list[float]] = {machine: [] for machine in self.machines}
        for job in self.jobs:
            times[after[job]].append(self.time(job, after[job]))
        makespan = max(map(math.fsum, times.values()))
        assert makespan < math.inf, "a job is where it cannot run"
        return makespan, sum(
            self.cost(j) for j in self.jobs if self.before.get(j, after[j]) != after[j]
        )

    def check(self, after: Mapping[str, str], certificate: Certificate) -> float:
        """Hold a certificate against the assignment. Returns its cap."""
        makespan, cost = self.evaluate(after)
        assert math.isclose(makespan, certificate.makespan, rel_tol=1e-9)
        assert math.isclose(cost, certificate.migration_cost, rel_tol=1e-9)
        cap = (1 + certificate.epsilon) * certificate.makespan_lower_bound * (1 + 1e-9)
        frugal = cost <= certificate.migration_cost_lower_bound * (1 + 1e-9)
        assert certificate.certified == (makespan <= cap and frugal)
        return cap

    def greedy(self, longest_first: bool = True) -> dict[str, str]:
        """LPT, or list scheduling in order of arrival, on identical machines."""
        heap, after = [(0.0, machine) for machine in sorted(self.machines)], {}
        for job in sorted(self.jobs, key=lambda j: -self.jobs[j]["size"] * longest_first):
            load, after[job] = heap[0]
            heapq.heapreplace(heap, (load + self.jobs[job]["size"], after[job]))
        return after


class Maker:
    """Random machines and jobs of one model, with times from 1 to 100."""

    def __init__(self, model: str, machines: int, seed: object, costs: bool = False) -> None:
        self.model, self.rng, self._costs = model, random.Random(str(seed)), costs
        speeds = (1, 2, 4) if model == "uniform" else (1,)
        self.machines = {f"m{i:05}": float(self.rng.choice(speeds)) for i in range(machines)}
        self._names, self._serial = list(self.machines), 0

    def job(self, old: Fields | None = None) -> Fields:
        """A new job, or `old` with new times."""
        rng, fields = self.rng, dict(old or {})
        if self.model == "unrelated":
            fields["times"] = {machine: rng.randint(1, 100) for machine in self._names}
        else:
            fields["size"] = rng.randint(1, 100)
        if self.model == "restricted" and not old:
            fields["eligible_machines"] = rng.sample(self._names, 5)
        if self._costs and not old:
            fields["migration_cost"] = rng.randint(1, 10)
        return fields

    def name(self) -> str:
        self._serial += 1
        return f"j{self._serial:07}"

    def case(self, jobs: int) -> Case:
        return Case(dict(self.machines), {self.name(): self.job() for _ in range(jobs)})

    def deltas(self, case: Case, count: int) -> list[dict[str, Fields | None]]:
        """One job each: it comes, goes or changes, as often as not. None removes it."""
        jobs, names, found = dict(case.jobs), list(case.jobs), []
        for _ in range(count):
            # The number of jobs is drawn back towards what it was.
            luck = self.rng.random() + (len(names) - len(case.jobs)) / 30
            k = self.rng.randrange(len(names))
            name, fields = names[k], None
            if self.rng.random() < 1 / 3:
                fields = jobs[name] = self.job(jobs[name])
            elif luck < 0.5:
                names.append(name := self.name())
                fields = jobs[name] = self.job()
            else:
                names[k] = names[-1]
                names.pop()
            found.append({name: fields})
        return found


def sized(sizes: Mapping[str, float], machines: int) -> Case:
    jobs = {name: {"size": size} for name, size in sizes.items()}
    return Case({f"m{i:05}": 1.0 for i in range(machines)}, jobs)


def from_matrix(rows: list[list[float]]) -> Case:
    case = sized({}, len(rows[0]))
    for j, row in enumerate(rows):
        case.jobs[f"j{j:07}"] = {"times": dict(zip(case.machines, row, strict=True))}
    return case
