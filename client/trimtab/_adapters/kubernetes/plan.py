"""Which pods to evict. The solver chooses, and only what the scheduler would go along with is kept.

Every step has a fixed effort, so one state of a cluster gets one plan. Only evening out a very
large cluster goes by the clock.
"""

import math
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import cached_property

from trimtab import Client
from trimtab.v1.model_pb2 import Certificate, Instance

from .evening import Descent, Shares
from .freeing import best_freeing, place_the_pending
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
_PODS_FOR_FIXED_EFFORT, _SECONDS = 10_000, 6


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
    # Nodes that are emptied too, but then go to Pending pods.
    cleared: list[str] = field(default_factory=list)
    # Nodes with no pod that would draw evicted ones, and are to stay empty.
    idle: list[str] = field(default_factory=list)
    # A saving that is too slight to plan for.
    passed_over: float = 0.0
    # Whether the cluster is just as the last run left it.
    is_at_rest: bool = False
    # Without packing, the shares that the evictions bring the nodes down to.
    caps: Shares = field(default_factory=dict)

    def price(self, nodes: Iterable[str]) -> float:
        return math.fsum(self.problem.prices[name] for name in set(nodes))

    @property
    def price_before(self) -> float:
        return self.price(self.problem.assignment.values())

    @property
    def price_after(self) -> float:
        return self.price(self.after.values())

    @cached_property
    def disturbed(self) -> dict[str, list[Pod]]:
        """The placed pods of each workload that has an eviction."""
        found = defaultdict[str, list[Pod]](list)
        for pod in self.problem.pods:
            if pod.node:
                found[pod.workload].append(pod)
        evicted = self.evictions.keys()
        return {name: pods for name, pods in found.items() if not evicted.isdisjoint(pods)}

    @property
    def evictions_in_all(self) -> int:
        """An idle node that is not cordoned may draw a pod, which must then move on."""
        return len(self.evictions) + (
            0 if self.problem.wishes.cordons_empty_nodes else len(self.idle)
        )


def _places(problem: Problem, scheduler: Scheduler) -> dict[Pod, str]:
    return {pod: problem.nodes[k].name for pod, k in scheduler.node_of.items()}


def _plan_of(problem: Problem, proof: Certificate, scheduler: Scheduler) -> Plan:
    after = _places(problem, scheduler)
    moved = [pod for pod, name in after.items() if pod.node not in ("", name)]
    return Plan(problem, proof, {pod: after[pod] for pod in problem.largest_first(moved)}, after)


def _budget(problem: Problem) -> float | None:
    return problem.wishes.most_evictions if problem.wishes.most_evictions < math.inf else None


def _instance(problem: Problem, standing: Scheduler) -> Instance:
    """A Pending pod that has no room now is left out, so the bound holds if it gets none."""
    return problem.instance(pod for pod in problem.pods if pod in standing.node_of)


def _unused_by_the_solver(
    client: Client, problem: Problem, instance: Instance, epsilon: float
) -> tuple[set[str], Certificate]:
    reply = client.reoptimize(
        instance,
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
    wishes, idle = problem.wishes, problem.empty
    place_the_pending(problem, as_it_is := Scheduler(problem, idle), idle)
    instance = _instance(problem, as_it_is)
    unused, proof = _unused_by_the_solver(client, problem, instance, wishes.epsilon)
    standing = _plan_of(problem, proof, as_it_is)
    if any(node.stamp == problem.stamp for node in problem.nodes):
        standing.reasons = dict.fromkeys(problem.freeable, "the last run could not free it")
        standing.is_at_rest = True
        return standing
    looser = _LOOSER[: _PODS_FOR_LOOSER // max(1, len(problem.pods))]
    others = (
        _unused_by_the_solver(client, problem, instance, min(1, wishes.epsilon + more))[0]
        for more in looser
    )
    found = best_freeing(problem, [unused, set(idle), *others])
    for_pending = place_the_pending(problem, found.scheduler, found.closed)
    plan = _plan_of(problem, proof, found.scheduler)
    saving = standing.price_after - plan.price_after
    if saving <= 0 or saving < _WORTH_IT * wishes.epsilon * standing.price_after:
        standing.reasons, standing.passed_over = found.reasons | for_pending, max(0.0, saving)
        return standing
    plan.emptied = sorted(found.closed - idle - for_pending.keys())
    plan.cleared = sorted(for_pending.keys() - idle)
    plan.reasons = found.reasons | for_pending
    wanted = problem.open & union(problem.limits.allowed[pod] for pod in plan.evictions)
    plan.idle = sorted(
        name for name in found.closed & idle if wanted >> problem.index.number[name] & 1
    )
    return plan


def _evening(client: Client, problem: Problem) -> Plan:
    is_timed = len(problem.pods) > _PODS_FOR_FIXED_EFFORT
    descent = Descent(problem)
    reply = client.reoptimize(
        _instance(problem, descent.scheduler),
        (),
        problem.assignment,
        balance={name: {"ignore_below": problem.wishes.ignore_below} for name in (CPU, MEMORY)},
        epsilon=problem.wishes.epsilon,
        migration_budget=_budget(problem),
        allow_waiting=True,
        fixed_effort=not is_timed,
        time_limit=_SECONDS if is_timed else None,
    )
    chosen = {problem.cluster.pods[move.job_id] for move in reply.moves}
    caps = {peak.resource: peak.cap for peak in reply.certificate.peaks}
    steps = descent.steps(caps, chosen, least_gain=problem.wishes.epsilon)
    after = _places(problem, descent.scheduler)
    evictions = {step.pod: after[step.pod] for step in steps}
    return Plan(problem, reply.certificate, evictions, after, caps=descent.peaks())


def plan_for(client: Client, problem: Problem) -> Plan:
    return _packing(client, problem) if problem.wishes.pack else _evening(client, problem)
