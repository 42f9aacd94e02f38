"""What the summary and the report work out from an instance and an assignment."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence

from ..v1.model_pb2 import Instance, Job, Machine, Match, Move

# Loads this many times apart are far from level, if a job could go from the one to the other.
_FAR = 1.5
_MOST_TAKERS = 8


def time_on(job: Job, machine: Machine) -> float:
    if machine.id in job.times:
        return job.times[machine.id]
    return job.size / (machine.speed or 1) if job.HasField("size") else math.inf


def loads_under(instance: Instance, assignment: Mapping[str, str]) -> dict[str, float]:
    machines = {machine.id: machine for machine in instance.machines}
    loads = dict.fromkeys(machines, 0.0)
    for job in instance.jobs:
        if (home := assignment.get(job.id)) in machines:
            time = time_on(job, machines[home])
            loads[home] += time if time < math.inf else 0
    return loads


def wave_sizes(moves: Sequence[Move]) -> list[int]:
    sizes = Counter(move.wave for move in moves if move.to_machine)
    return [sizes[wave] for wave in sorted(sizes)]


def _meets(machine: Machine, match: Match) -> bool:
    value = machine.labels.get(match.label)
    return (value in match.values if match.values else value is not None) != match.negated


def is_selected(machine: Machine, job: Job) -> bool:
    has_labels = all(machine.labels.get(label) == value for label, value in job.selector.items())
    return has_labels and all(_meets(machine, match) for match in job.match)


def _may_take(machine: Machine, job: Job) -> bool:
    eligible = not job.eligible_machines or machine.id in job.eligible_machines
    fits = all(machine.capacity.get(name, 0) >= amount for name, amount in job.demand.items())
    return eligible and is_selected(machine, job) and fits and not job.pinned


def far_from_level(
    instance: Instance, assignment: Mapping[str, str], loads: Mapping[str, float]
) -> tuple[str, str] | None:
    """A machine, and a far lighter one that looks able to take some of its work."""
    takers = [m for m in instance.machines if not (m.cordoned or m.draining)]
    takers = sorted(takers, key=lambda machine: loads[machine.id])[:_MOST_TAKERS]
    if not takers or _FAR * loads[takers[0].id] >= max(loads.values()):
        return None
    held = Counter(assignment.values())
    for job in instance.jobs:
        if held[home := assignment.get(job.id, "")] > 1:
            for taker in takers:
                if _FAR * (loads[taker.id] + time_on(job, taker)) < loads[home] and _may_take(
                    taker, job
                ):
                    return home, taker.id
    return None


def labelled(machine: Machine) -> str:
    """Its id, and why it takes no job if it does not."""
    if machine.draining:
        return f"{machine.id} (draining)"
    return f"{machine.id} (cordoned)" if machine.cordoned else machine.id


def price_of(machine: Machine) -> float:
    return machine.price if machine.HasField("price") else 1.0
