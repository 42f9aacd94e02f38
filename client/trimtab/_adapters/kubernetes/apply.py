"""Carrying out plans: evict a few pods, see where they land, and go on from there."""

import math
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import islice

from trimtab import Client

from .api import Api
from .evening import Descent, Step, gone_astray, together
from .evicting import Eviction, evict
from .freeing import mended, place_the_pending
from .marks import clear_all, set_mark, tidy
from .mirror import Mirror
from .objects import EMPTIED, EMPTYING, RELIEVING, Pod
from .plan import Plan, plan_for
from .problem import Problem, Wishes
from .scheduler import Scheduler

# Pods land where the scheduler likes, so a run may take this many times the planned evictions.
LEEWAY = 1.25
# Evening out goes on until a fresh plan has nothing to do, and a pod may have to move again for it.
_EVENING_LEEWAY, _EVENING_SPARE = 2, 4
# After so many workloads have gone astray, the scheduler is plainly not the one that is modelled.
_MOST_ASTRAY = 3
_NO_ROOM = "it fits on no other node now"
# A batch is drawn from this many times as many of the largest pods.
_WINDOW = 6


def most_evictions(plan: Plan) -> int:
    wishes, planned = plan.problem.wishes, plan.evictions_in_all
    most = LEEWAY * planned if wishes.pack else _EVENING_LEEWAY * planned + _EVENING_SPARE
    return int(min(most, wishes.most_evictions))


def _ties(problem: Problem, pod: Pod) -> set[object]:
    """Pods that share one of these are not evicted together."""
    rules = *problem.limits.apart.get(pod, ()), *problem.limits.skews.get(pod, ())
    budgets = ((each.namespace, each.name) for each in problem.budgets.get(pod, ()))
    return {pod.workload, *(each.group for each in rules), *budgets}


@dataclass
class Run:
    api: Api
    client: Client
    mirror: Mirror
    at_once: int
    timeout: float
    # It is told what happens, a line at a time.
    say: Callable[[str], None]
    evictions: list[Eviction] = field(default_factory=list)
    # The nodes that it has cordoned.
    marked: set[str] = field(default_factory=set)
    # The workloads of which a pod landed where it did not help.
    astray: set[str] = field(default_factory=set)
    # Whether it had to end while a fresh plan would still evict.
    is_cut_short: bool = False
    _most: int = 0
    # The disruption budgets that allowed an eviction at the start.
    _open_budgets: set[str] = field(default_factory=set)

    @property
    def made(self) -> int:
        return sum(each.is_made for each in self.evictions)

    def _mark(self, problem: Problem, names: Iterable[str], mark: str | None) -> None:
        for name in sorted(problem.cluster.nodes.keys() & set(names)):
            self.marked.add(name)
            set_mark(self.api, problem.cluster.nodes[name], mark)

    @property
    def _may_go_on(self) -> bool:
        return self.made < self._most and len(self.astray) < _MOST_ASTRAY

    def _problem(self, wishes: Wishes) -> Problem:
        """While pods are being evicted a budget is often spent for a moment."""
        cluster = self.api.read()
        for name in self._open_budgets & cluster.budgets.keys():
            cluster.budgets[name] = cluster.budgets[name]._replace(allows_one=True)
        problem = Problem(cluster, wishes)
        for pod in (pod for pod in problem.pods if self.astray and pod.workload in self.astray):
            problem.holds[pod] = "a pod of its workload did not land as was foreseen"
        return problem

    def _look(self, plan: Plan, stubborn: Mapping[Pod, str] = {}) -> Problem:
        """The cluster as it is now. A pod that would not leave its node is held there."""
        wishes = replace(plan.problem.wishes, most_evictions=self._most - self.made)
        problem = self._problem(wishes)
        reasons = {(pod.owner, pod.node): why for pod, why in stubborn.items()}
        for pod in (pod for pod in problem.pods if (pod.owner, pod.node) in reasons):
            problem.holds[pod] = reasons[pod.owner, pod.node]
        return problem

    def _batch(
        self, problem: Problem, scheduler: Scheduler, pods: list[Pod], alone: int
    ) -> list[Pod]:
        """Each has as many nodes to choose from as there are pods, so none can take another's last.

        A pod that may go to one of the nodes `alone` is evicted by itself.
        """
        batch, tied, most = list[Pod](), set[object](), min(self.at_once, self._most - self.made)
        for pod in pods[: _WINDOW * self.at_once]:
            choices = len(list(islice(scheduler.fitting(pod), most)))
            choices = min(choices, 1) if problem.limits.allowed[pod] & alone else choices
            if choices <= len(batch):
                break
            if tied.isdisjoint(ties := _ties(problem, pod)):
                batch.append(pod)
                tied, most = tied | ties, min(most, choices)
            if len(batch) == most:
                break
        return batch

    def _evict(self, problem: Problem, closed: Collection[str], pods: list[Pod]) -> dict[Pod, str]:
        """Returns why each of these pods stays, that does."""
        with_room, start = self.mirror.with_room(problem, closed, pods), len(self.evictions)
        staying = {pod: _NO_ROOM for pod in pods if pod not in with_room}
        evict(self.api, with_room, self.timeout, self.evictions)
        self.mirror.confirm(ended := self.evictions[start:], problem.cluster.nodes)
        done = self.made - sum(each.is_made for each in ended)
        for count, each in enumerate((each for each in ended if each.landed), done + 1):
            moved = f"{each.pod.id}: {each.pod.node} -> {each.landed}"
            self.say(f"[{count:,} of up to {self._most:,}] {moved}")
        staying |= {each.pod: "it came back" for each in ended if each.landed == each.pod.node}
        return staying | {each.pod: each.refusal for each in ended if each.refusal}

    def _give_up(self, problem: Problem, closed: set[str], name: str, why: str) -> None:
        if name in closed:
            closed.remove(name)
            self.say(f"{name} stays, {why}")
            self._mark(problem, [name], None)

    def _empty(self, plan: Plan) -> None:
        closed, stubborn = {*plan.emptied, *plan.cleared, *plan.idle}, dict[Pod, str]()
        while True:
            problem = self._look(plan, stubborn)
            closed &= problem.pods_on.keys()
            for pod, why in problem.holds.items():
                self._give_up(problem, closed, pod.node, f"for {pod.id}: {why}")
            wanted = mended(problem, closed)
            for name in sorted(closed - wanted):
                self._give_up(
                    problem, closed, name, "since pods have landed otherwise than was foreseen"
                )
            closed |= wanted
            pods = problem.largest_first(pod for name in closed for pod in problem.pods_on[name])
            if not pods:
                return
            self._mark(problem, (pod.node for pod in pods), EMPTYING)
            empty = (problem.cluster.nodes[name] for name in closed & problem.empty)
            alone = sum(1 << problem.index.number[own.name] for own in empty if not own.is_cordoned)
            if alone and self.evictions and self.evictions[-1].landed in plan.idle:
                # The next empty node would draw the same pod again, so another goes first.
                pods.sort(key=lambda pod: pod.node in plan.idle)
            batch = self._batch(problem, Scheduler(problem, closed), pods, alone)
            stubborn |= self._evict(problem, closed, batch) if batch else {pods[0]: _NO_ROOM}

    def _next_steps(self, plan: Plan, problem: Problem, most: int) -> Sequence[Step]:
        planned = {pod.uid for pod in plan.evictions}
        preferred = {pod for pod in problem.pods if pod.uid in planned}
        steps = Descent(problem).steps(plan.caps, preferred, least_gain=0)[: self.at_once]
        pods = [step.pod for step in steps]
        batch = self._batch(problem, Scheduler(problem, {pod.node for pod in pods}), pods, 0)
        return together(
            problem, [*steps[:1], *(own for own in steps if own.pod in batch[1:])][:most]
        )

    def _even_out(self, plan: Plan) -> None:
        """A new pod stays where it landed. Few go at once until some have landed as foreseen."""
        known, stubborn, most = {pod.uid for pod in plan.problem.pods}, dict[Pod, str](), 1
        while self._may_go_on:
            problem = self._look(plan, stubborn)
            problem.holds |= {pod: "it is new" for pod in problem.pods if pod.uid not in known}
            if not (steps := {own.pod: own for own in self._next_steps(plan, problem, most)}):
                return
            sources, start = {pod.node for pod in steps}, len(self.evictions)
            self._mark(problem, sources, RELIEVING)
            stubborn |= self._evict(problem, sources, list(steps))
            clear_all(self.api, filter(None, map(self.api.node, sources)))
            ended = (each for each in self.evictions[start:] if each.landed)
            missed = gone_astray(problem, ((steps[each.pod], each.landed) for each in ended))
            self.astray |= missed
            most = 1 if missed else min(2 * most, self.at_once)

    def _pack(self, plan: Plan) -> Problem:
        if plan.problem.wishes.cordons_empty_nodes:
            self._mark(plan.problem, plan.idle, EMPTIED)
        self._empty(plan)
        problem = self._look(plan)
        empty = self.marked & problem.empty
        self._mark(problem, place_the_pending(problem, Scheduler(problem, empty), empty), None)
        tidy(self.api, self.api.read(["Node", "Pod"]))
        problem = self._look(plan)
        if plan.problem.wishes.most_evictions == math.inf:
            # Each run leaves other gaps, so the next might free one more node, and so on.
            emptied = (node.name for node in problem.nodes if node.mark == EMPTIED)
            self._mark(problem, self.marked.intersection(emptied), f"{EMPTIED} {problem.stamp}")
        return problem

    def _come_to_rest(self, plan: Plan) -> Problem:
        """It ends on the very plan that a second run would begin with."""
        wishes = plan.problem.wishes
        while plan.evictions:
            before = self.made
            self._even_out(plan)
            left = wishes.most_evictions - self.made
            plan = plan_for(self.client, self._problem(replace(wishes, most_evictions=left)))
            if self.made == before or not self._may_go_on:
                break
        self.is_cut_short = bool(plan.evictions)
        return plan.problem

    def carry_out(self, plan: Plan) -> Problem:
        """Returns the cluster in the end."""
        self._most, budgets = most_evictions(plan), plan.problem.cluster.budgets
        self._open_budgets = {name for name, own in budgets.items() if own.allows_one}
        return self._pack(plan) if plan.problem.wishes.pack else self._come_to_rest(plan)

    def give_the_room_back(self) -> list[str]:
        nodes = self.api.read(["Node"]).nodes.values()
        return clear_all(self.api, (node for node in nodes if node.name in self.marked))
