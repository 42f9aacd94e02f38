"""Which pods to evict. The solver chooses, and only what the scheduler would go along with is kept.

Every step has a fixed effort, so one state of a cluster gets one plan. Only evening out a very
large cluster goes by the clock.
"""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field

from trimtab import Client
from trimtab.v1.model_pb2 import Certificate

from .freeing import best_freeing
from .objects import Pod
from .problem import Problem
from .requests import CPU, MEMORY
from .scheduler import Scheduler
from .selecting import union

# A plan must save this share of epsilon, of the price.
_WORTH_IT = 0.5
# Choices that leave more room are asked for too, with this much added to epsilon, for as long as
# their pods come to no more than so many.
_LOOSER, _PODS_FOR_LOOSER = (0.1, 0.2), 20_000
# To even out more pods than this a fixed effort may take minutes, so the solver gets these seconds.
_PODS_FOR_FIXED_EFFORT, _SECONDS = 10_000, 15


@dataclass
class Plan:
    problem: Problem
    certificate: Certificate
    # In order, each with the node where it is likely to land.
    evictions: dict[Pod, str]
    # Where every pod would be, the Pending ones too if there is room.
    after: dict[Pod, str]
    # The nodes to free. Of those that stay and have no held pod, why.
    emptied: list[str] = field(default_factory=list)
    reasons: dict[str, str] = field(default_factory=dict)
    # Nodes with no pod that would draw evicted ones, and are to stay empty.
    idle: list[str] = field(default_factory=list)
    # A saving that is too slight to plan for.
    passed_over: float = 0.0
    # Whether the cluster is just as the last run left it.
    is_at_rest: bool = False

    def price(self, nodes: Iterable[str]) -> float:
        return math.fsum(self.problem.prices[name] for name in set(nodes))

    @property
    def price_before(self) -> float:
        return self.price(self.problem.assignment.values())

    @property
    def price_after(self) -> float:
        return self.price(self.after.values())

    @property
    def evictions_in_all(self) -> int:
        """An idle node that is not cordoned may draw a pod, which must then move on."""
        return len(self.evictions) + (
            0 if self.problem.wishes.cordons_empty_nodes else len(self.idle)
        )

    @property
    def caps(self) -> dict[str, float]:
        return {peak.resource: peak.cap for peak in self.certificate.peaks}


def _plan_of(problem: Problem, proof: Certificate, scheduler: Scheduler) -> Plan:
    after = {pod: problem.nodes[k].name for pod, k in scheduler.node_of.items()}
    moved = [pod for pod, name in after.items() if pod.node not in ("", name)]
    return Plan(problem, proof, {pod: after[pod] for pod in problem.largest_first(moved)}, after)


def _budget(problem: Problem) -> float | None:
    return problem.wishes.most_evictions if problem.wishes.most_evictions < math.inf else None


def _unused_by_the_solver(
    client: Client, problem: Problem, epsilon: float
) -> tuple[set[str], Certificate]:
    reply = client.reoptimize(
        problem.instance(),
        (),
        problem.assignment,
        pack=True,
        epsilon=epsilon,
        migration_budget=_budget(problem),
        allow_waiting=True,
        fixed_effort=True,
    )
    unused = problem.pods_on.keys() - set(reply.assignment.values())
    return {name for name in unused if not problem.cluster.nodes[name].objection}, reply.certificate


def _packing(client: Client, problem: Problem) -> Plan:
    wishes, idle = problem.wishes, _idle_in(problem)
    unused, proof = _unused_by_the_solver(client, problem, wishes.epsilon)
    standing = _plan_of(problem, proof, Scheduler(problem, idle))
    if any(node.stamp == problem.stamp for node in problem.nodes):
        standing.reasons = dict.fromkeys(problem.freeable, "it stayed in the last run")
        standing.is_at_rest = True
        return standing
    looser = _LOOSER[: _PODS_FOR_LOOSER // max(1, len(problem.pods))]
    others = (
        _unused_by_the_solver(client, problem, min(1, wishes.epsilon + more))[0] for more in looser
    )
    found = best_freeing(problem, [unused, set(idle), *others])
    plan = _plan_of(problem, proof, found.scheduler)
    saving = standing.price_after - plan.price_after
    if saving <= 0 or saving < _WORTH_IT * wishes.epsilon * standing.price_after:
        slight = dict.fromkeys(found.closed, "emptying it would save too little")
        standing.reasons, standing.passed_over = found.reasons | slight, max(0.0, saving)
        return standing
    plan.emptied, plan.reasons = sorted(found.closed - idle), found.reasons
    wanted = problem.open & union(problem.limits.allowed[pod] for pod in plan.evictions)
    plan.idle = sorted(
        name for name in found.closed & idle if wanted >> problem.index.number[name] & 1
    )
    return plan


def _idle_in(problem: Problem) -> set[str]:
    return {name for name, pods in problem.pods_on.items() if not pods}


def evens_out(scheduler: Scheduler, pod: Pod, caps: Mapping[str, float]) -> bool:
    """Whether its node is above a cap, and the node where it is likely to land would not be."""
    source, asked = scheduler.node_of[pod], [name for name in caps if pod.requests.get(name)]
    if not any(scheduler.share(source, name) > caps[name] for name in asked):
        return False
    k = scheduler.landing(pod)
    return k is not None and all(
        scheduler.share(k, own, pod.requests[own]) <= caps[own] for own in asked
    )


def _evening(client: Client, problem: Problem) -> Plan:
    is_timed = len(problem.pods) > _PODS_FOR_FIXED_EFFORT
    reply = client.reoptimize(
        problem.instance(),
        (),
        problem.assignment,
        balance=[CPU, MEMORY],
        epsilon=problem.wishes.epsilon,
        migration_budget=_budget(problem),
        allow_waiting=True,
        fixed_effort=not is_timed,
        time_limit=_SECONDS if is_timed else None,
    )
    caps = {peak.resource: peak.cap for peak in reply.certificate.peaks}
    chosen = [problem.cluster.pods[move.job_id] for move in reply.moves if move.from_machine]
    scheduler = Scheduler(problem, ())
    for pod in problem.largest_first(chosen):
        if evens_out(scheduler, pod, caps) and (k := scheduler.landing(pod)) is not None:
            scheduler.put(pod, k)
    return _plan_of(problem, reply.certificate, scheduler)


def plan_for(client: Client, problem: Problem) -> Plan:
    return _packing(client, problem) if problem.wishes.pack else _evening(client, problem)
