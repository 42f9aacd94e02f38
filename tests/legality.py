"""What rules, levels and waves mean, worked out plainly and with no code of the solvers'."""

import functools
import itertools
import math
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from typing import Any

from trimtab.v1.model_pb2 import Certificate, Move

SLACK = 1 + 1e-9
Fields = dict[str, Any]
Places = Mapping[str, str]
Faults = dict[tuple[Any, ...], float]


@dataclass
class Cluster:
    """Ids to the fields of a Machine or a Job, and where the jobs are now."""

    machines: dict[str, Fields]
    jobs: dict[str, Fields]
    before: dict[str, str] = field(default_factory=dict)

    def time(self, job: str, machine: str) -> float:
        fields = self.jobs[job]
        if machine not in (fields.get("eligible_machines") or [machine]):
            return math.inf
        by_speed = fields.get("size", math.inf) / self.machines[machine].get("speed", 1)
        return fields.get("times", {}).get(machine, by_speed)

    def loads(self, where: Places) -> dict[str, float]:
        times: dict[str, list[float]] = {machine: [] for machine in self.machines}
        for job, machine in where.items():
            times[machine].append(self.time(job, machine))
        return {machine: math.fsum(own) for machine, own in times.items()}

    def uses(self, where: Places, resource: str) -> dict[str, float]:
        """In exact arithmetic, rounded once."""
        has = {
            m: fields.get("capacity", {}).get(resource, 0) for m, fields in self.machines.items()
        }
        used = dict.fromkeys(has, Fraction(0))
        for job, machine in where.items():
            used[machine] += Fraction(self.jobs[job].get("demand", {}).get(resource, 0))
        if not any(0 < amount < math.inf for amount in has.values()):
            return {machine: float(own) for machine, own in used.items()}
        return {m: float(used[m] / Fraction(has[m])) if 0 < has[m] < math.inf else 0.0 for m in has}

    def cost(self, where: Places) -> float:
        moved = (job for job, machine in where.items() if self.before.get(job, machine) != machine)
        return math.fsum(self.jobs[job].get("migration_cost", 1) for job in moved)

    def running(self) -> dict[str, str]:
        """The jobs that could stay where they are."""
        return {
            job: home
            for job, home in self.before.items()
            if job in self.jobs and home in self.machines and self.time(job, home) < math.inf
        }

    def domain(self, machine: str, label: str) -> str | None:
        return self.machines[machine].get("labels", {}).get(label) if label else machine

    def spreads(self) -> dict[tuple[str, str], tuple[int, set[str]]]:
        """For each group and label, the limit and the jobs."""
        asked, members = defaultdict(set), defaultdict(set)
        for job, fields in self.jobs.items():
            for spread in fields.get("spread", ()):
                selector = (
                    job
                    if spread.get("even") and (fields.get("selector") or fields.get("match"))
                    else None
                )
                key = spread["group"], spread.get("label", "")
                asked[key].add((spread.get("limit") or 1, spread.get("even", False), selector))
                members[key].add(job)

        @functools.cache
        def domains(label: str, job: str | None) -> int:
            usable = (
                name
                for name, own in self.machines.items()
                if (job is None or self.suits(job, name)) and not own.get("draining")
            )
            return len({self.domain(machine, label) for machine in usable}) or 1

        found = {}
        for key, jobs in members.items():
            limits = (
                max(limit, even * math.ceil(len(jobs) / domains(key[1], selector)))
                for limit, even, selector in asked[key]
            )
            found[key] = min(limits), jobs
        return found

    def suits(self, job: str, machine: str) -> bool:
        wanted = self.jobs[job].get("selector", {})
        matches = all(self.meets(machine, **match) for match in self.jobs[job].get("match", ()))
        return matches and all(self.domain(machine, name) == own for name, own in wanted.items())

    def meets(
        self, machine: str, label: str, values: Sequence[str] = (), negated: bool = False
    ) -> bool:
        value = self.domain(machine, label)
        return (value in values if values else value is not None) != negated

    def faults(self, where: Places, copies: Places | None = None) -> Faults:
        """Each broken rule, and by how much. `copies` are second places of jobs on the move."""
        found: Faults = {}
        demands, places = defaultdict(list), defaultdict(list)
        for job, machine in itertools.chain(where.items(), (copies or {}).items()):
            places[job].append(machine)
            for resource, amount in self.jobs[job].get("demand", {}).items():
                demands[machine, resource].append(amount)
            if not self.suits(job, machine):
                found["selector", job, machine] = 1
            if self.machines[machine].get("draining"):
                found["drain", job, machine] = 1
        for (machine, resource), amounts in demands.items():
            room = self.machines[machine].get("capacity", {}).get(resource, 0)
            if math.fsum(amounts) > room * SLACK:
                found["capacity", machine, resource] = math.fsum(amounts)
        for (group, label), (limit, jobs) in self.spreads().items():
            held = Counter(d for job in jobs for d in {self.domain(m, label) for m in places[job]})
            found |= {("spread", group, label, d): n for d, n in held.items() if n > limit}
        return found

    def choices(self, job: str, home: str | None) -> list[str]:
        """Where a job that runs on `home` may end, rules aside."""
        if home and self.jobs[job].get("pinned"):
            return [home]
        return [
            machine
            for machine, fields in self.machines.items()
            if self.time(job, machine) < math.inf
            and (machine == home or not fields.get("cordoned"))
        ]

    def legal_assignments(self, jobs: Sequence[str]) -> Iterator[dict[str, str]]:
        running = self.running()
        for machines in itertools.product(*(self.choices(j, running.get(j)) for j in jobs)):
            if not self.faults(where := dict(zip(jobs, machines, strict=True))):
                yield where

    def can_reach(self, where: Places) -> bool:
        """Whether some order of the moves stops no job. It tries them all."""
        running = self.running()
        allowed = self.faults(running)

        @functools.cache
        def can_finish(left: frozenset[str]) -> bool:
            now = {job: where[job] for job in where if job not in left}
            now |= {job: running[job] for job in left if job in running}
            return not left or any(
                not worse(self.faults(now, {job: where[job]}), allowed) and can_finish(left - {job})
                for job in left
            )

        return can_finish(frozenset(job for job in where if running.get(job) != where[job]))

    def optimum(
        self, jobs: Sequence[str], level: bool, keep_running: bool = False
    ) -> tuple[float, float] | None:
        """OPT and the least cost of the assignments that the cost bound speaks of."""

        def rank(where: Places) -> tuple[list[float], float]:
            loads = sorted((round(load, 9) for load in self.loads(where).values()), reverse=True)
            return loads if level else loads[:1], self.cost(where)

        for where in sorted(self.legal_assignments(jobs), key=rank):
            if not keep_running or self.can_reach(where):
                return max(rank(where)[0], default=0), self.cost(where)
        return None

    def is_level(self, where: Places, epsilon: float) -> bool:
        """By trying every handover."""
        loads, allowed = self.loads(where), self.faults(where)
        for giver, taker in itertools.permutations(self.machines, 2):
            free = [j for j, m in where.items() if m == giver and taker in self.choices(j, giver)]
            for size in range(1, len(free) + 1):
                for jobs in itertools.combinations(free, size):
                    after = {**where, **dict.fromkeys(jobs, taker)}
                    higher = max(self.loads(after)[giver], self.loads(after)[taker])
                    gains = higher * (1 + epsilon) * SLACK < loads[giver]
                    if gains and not worse(self.faults(after), allowed):
                        return False
        return True

    def after(self, moves: Sequence[Move]) -> dict[str, str]:
        places = self.running() | {move.job_id: move.to_machine for move in moves}
        return {job: machine for job, machine in places.items() if machine}

    def check(self, where: Places, certificate: Certificate, level: bool = False) -> float:
        """Hold a certificate against an assignment. Returns its cap."""
        running, faults = self.running(), self.faults(where)
        assert running.keys() <= where.keys(), "a running job was dropped"
        assert not worse(faults, self.faults(running))
        assert certificate.broken_rules == len(faults)
        assert len(certificate.unmet) == min(20, len(faults) + len(self.jobs) - len(where))
        makespan, cost = max(self.loads(where).values(), default=0), self.cost(where)
        assert math.isclose(certificate.makespan, makespan, rel_tol=1e-9)
        assert math.isclose(certificate.migration_cost, cost, rel_tol=1e-9)
        cap = (1 + certificate.epsilon) * certificate.makespan_lower_bound * SLACK
        frugal = cost <= certificate.migration_cost_lower_bound * SLACK
        sound = not faults and (certificate.level or not level)
        assert certificate.certified == (makespan <= cap and frugal and sound)
        return cap

    def run_waves(self, moves: Sequence[Move], most: int = 0) -> int:
        """Check each wave as it runs. Returns how many there are."""
        where = self.running()
        allowed = self.faults(where)
        for move in (move for move in moves if not (move.to_machine or move.forced)):
            assert move.HasField("stop_in_wave") and move.stop_in_wave == move.wave == 0
            del where[move.job_id]
        moves = [move for move in moves if move.to_machine]
        count = len({move.wave for move in moves})
        for wave in range(count):
            for move in moves:
                if move.HasField("stop_in_wave") and move.stop_in_wave == wave:
                    assert wave <= move.wave
                    del where[move.job_id]
            copies = {move.job_id: move.to_machine for move in moves if move.wave == wave}
            assert copies, f"wave {wave} is skipped"
            assert not worse(self.faults(where, copies), allowed), f"wave {wave} breaks a rule"
            ends = Counter(("in", machine) for machine in copies.values())
            ends.update(("out", where[job]) for job in copies if job in where)
            forced = (move for move in moves if move.wave == wave and move.forced)
            ends.update(("out", m.from_machine) for m in forced if m.from_machine in self.machines)
            assert not most or max(ends.values()) <= most
            where |= copies
        return count


def worse(faults: Faults, allowed: Faults) -> Faults:
    return {rule: size for rule, size in faults.items() if size > allowed.get(rule, 0) * SLACK}
