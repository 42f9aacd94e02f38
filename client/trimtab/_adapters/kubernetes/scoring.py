"""The scores of Kubernetes' default scheduler, and so the nodes on which a pod may well land.

Any profile of a cluster's own is left out.
"""

import math
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from itertools import islice
from typing import Any, NamedTuple

from .images import Images
from .limits import Term
from .objects import ZONE, Pod
from .problem import Problem
from .requests import CPU, MEMORY
from .scheduler import LOOKED_AT, Scheduler
from .selecting import Nodes, preferred, tolerates, union

# Each score is out of 100, and counts so many times.
_FOR_TAINTS, _FOR_NODE_AFFINITY, _FOR_SPREADS, _FOR_POD_AFFINITY, _FOR_IMAGES = 3, 2, 2, 2, 1
# The scheduler rounds each score down, and draws lots among the best.
_NEARLY_AS_GOOD = 2.5
# A pod with no spread of its own gets these skews, among the pods of its controller.
_NODE_SKEW, _ZONE_SKEW = 3, 5
# It scores at least so many nodes; and of more, a share that falls from a half to a twentieth.
_FEWEST_SCORED, _NODES_FOR_A_PERCENT = 100, 125
_TIMES_UNLUCKY = 3
# So many of the emptiest nodes are scored here: this work over the pods, or the least.
_WORK, _LEAST_SCORED = 1_000_000, 16

# For each node, its domain under some label, or None.
Domains = Sequence[Any]


class _Count(NamedTuple):
    """Of some pods in each domain, with a skew or a weight."""

    pods: Mapping[Any, int]
    domains: Domains
    factor: int
    # Whether the pod that is to land is among them.
    has_the_pod: bool

    def on(self, nodes: Sequence[int], source: int) -> list[int]:
        """Once the pod has left its source."""
        left = self.domains[source] if self.has_the_pod else None
        domains = (self.domains[k] for k in nodes)
        return [0 if own is None else self.pods.get(own, 0) - (own == left) for own in domains]


def _shares_of_the_most(values: Sequence[float]) -> list[float]:
    most = max(values)
    return [100 * own / most if most else 0.0 for own in values]


def _times_as_many(nodes: int) -> float:
    """How many nodes there are for each that the scheduler scores."""
    percent = max(5, 50 - nodes // _NODES_FOR_A_PERCENT)
    return nodes / max(min(nodes, _FEWEST_SCORED), nodes * percent // 100, 1)


class Scores:
    """Move pods through this, and not through its `scheduler`."""

    def __init__(self, problem: Problem, scheduler: Scheduler) -> None:
        self._problem, self.scheduler, nodes = problem, scheduler, problem.nodes
        self._most = max(_LEAST_SCORED, _WORK // max(1, len(problem.pods)))
        self._room = [
            (own.allocatable.get(CPU, 0), own.allocatable.get(MEMORY, 0)) for own in nodes
        ]
        # For each node: the CPU and memory that are requested, and what is assumed beyond that.
        self._used = [[0, 0, 0, 0] for _ in nodes]
        self._domains: dict[str, Domains] = {"": range(len(nodes))}
        self._images = Images(nodes)
        self._has_soft_taints = union(bool(own.soft_taints) << k for k, own in enumerate(nodes))
        # For each pod: where it is counted, its spreads, and what draws or repels it.
        self._counted = defaultdict[Pod, list[tuple[Counter[Any], Domains]]](list)
        self._spreads = defaultdict[Pod, list[_Count]](list)
        self._leanings = defaultdict[Pod, list[_Count]](list)
        for term in problem.limits.soft_spreads:
            self._follow(term, term.matching, term.owners, self._spreads, term.given["maxSkew"])
        for term in problem.limits.leanings:
            self._follow(term, term.owners, term.matching, self._leanings, term.given["weight"])
            if not term.given.get("isRequired"):
                self._follow(term, term.matching, term.owners, self._leanings, term.given["weight"])
        number = problem.index.number
        for pod in problem.cluster.pods.values():
            if pod.goes_with_its_node and pod.node in number:
                self._count(pod, number[pod.node], 1)
        for pod, k in scheduler.node_of.items():
            self._count(pod, k, 1)

    def _domains_under(self, label: str) -> Domains:
        if label not in self._domains:
            self._domains[label] = [node.labels.get(label) for node in self._problem.nodes]
        return self._domains[label]

    def _follow(
        self,
        term: Term,
        counted: list[Pod],
        swayed: list[Pod],
        kept: dict[Pod, list[_Count]],
        factor: int,
    ) -> None:
        counts, domains, is_counted = Counter[Any](), self._domains_under(term.key), set(counted)
        for pod in counted:
            self._counted[pod].append((counts, domains))
        for pod in swayed:
            kept[pod].append(_Count(counts, domains, factor, pod in is_counted))

    def _count(self, pod: Pod, k: int, sign: int) -> None:
        used = self._used[k]
        used[0] += sign * pod.requests.get(CPU, 0)
        used[1] += sign * pod.requests.get(MEMORY, 0)
        used[2] += sign * pod.assumed[0]
        used[3] += sign * pod.assumed[1]
        for counts, domains in self._counted.get(pod, ()):
            counts[domains[k]] += sign

    def put(self, pod: Pod, k: int) -> None:
        self._count(pod, self.scheduler.node_of[pod], -1)
        self._count(pod, k, 1)
        self.scheduler.put(pod, k)

    def _liked(self, pod: Pod) -> list[Nodes]:
        """Sets of nodes that may win though they are not among the emptiest."""
        if len(self._problem.nodes) <= min(self._most, LOOKED_AT):
            return []
        found = self._problem.limits.ranked(pod)[:-1]
        if self._has_soft_taints:
            found.append(~self._has_soft_taints)
        if (holders := self._images.holders(pod)) not in (0, self._problem.index.all):
            found.append(holders)
        for each in self._leanings.get(pod, ()):
            is_liked = (bool(each.pods.get(own)) == (each.factor > 0) for own in each.domains)
            found.append(int("".join("01"[own] for own in is_liked)[::-1], 2))
        return found

    def _candidates(self, pod: Pod, liked: Sequence[Nodes]) -> Iterator[int]:
        """Some may come twice."""
        reach = self._problem.limits.reach[pod]
        yield from islice(self.scheduler.fitting(pod, reach), self._most)
        for nodes in liked:
            yield from islice(self.scheduler.fitting(pod, reach & nodes), _LEAST_SCORED)

    def _for_resources(self, pod: Pod, nodes: Sequence[int]) -> list[tuple[float, float]]:
        """For being empty, and as full in CPU as in memory. Newer releases score the change."""
        cpu, memory = pod.requests.get(CPU, 0), pod.requests.get(MEMORY, 0)
        (more_cpu, more_memory), found = pod.assumed, []
        for k in nodes:
            (cpus, bytes_), (used_cpu, used_memory, extra_cpu, extra_memory) = (
                self._room[k],
                self._used[k],
            )
            cpus, bytes_ = cpus or 1, bytes_ or 1
            of_cpu, of_memory = (used_cpu + cpu) / cpus, (used_memory + memory) / bytes_
            fullness = min(1, of_cpu + (extra_cpu + more_cpu) / cpus)
            fullness += min(1, of_memory + (extra_memory + more_memory) / bytes_)
            gap, old_gap = abs(of_cpu - of_memory), abs(used_cpu / cpus - used_memory / bytes_)
            found.append((-50 * (fullness + gap), -50 * fullness - 25 * (gap - old_gap)))
        return found

    def _spreads_of(self, pod: Pod) -> list[_Count]:
        if "topologySpreadConstraints" in pod.placing or not pod.owner or pod.owner.kind == "Job":
            return self._spreads.get(pod, [])
        siblings = self.scheduler.siblings_of(pod)
        skews = ("", _NODE_SKEW), (ZONE, _ZONE_SKEW)
        return [_Count(siblings, self._domains_under(key), skew, True) for key, skew in skews]

    def _for_spreads(self, pod: Pod, nodes: Sequence[int]) -> list[float]:
        crowding, source = [0.0] * len(nodes), self.scheduler.node_of[pod]
        for each in self._spreads_of(pod):
            weight = math.log(2 + len({each.domains[k] for k in nodes}))
            for at, count in enumerate(each.on(nodes, source)):
                if each.domains[nodes[at]] is not None:
                    crowding[at] += count * weight + each.factor - 1
        return [-own for own in _shares_of_the_most(list(map(round, crowding)))]

    def _for_pod_affinity(self, pod: Pod, nodes: Sequence[int], has_left: bool) -> list[float]:
        pull, source = [0] * len(nodes), self.scheduler.node_of[pod]
        for each in self._leanings[pod]:
            counts = each._replace(has_the_pod=each.has_the_pod and has_left).on(nodes, source)
            pull = [own + each.factor * count for own, count in zip(pull, counts, strict=True)]
        least = min(pull)
        return _shares_of_the_most([own - least for own in pull])

    def _for_the_nodes(self, pod: Pod, nodes: Sequence[int]) -> list[float]:
        """For spreads, images, taints and node affinity."""
        parts = [(_FOR_SPREADS, self._for_spreads(pod, nodes))]
        if self._images.holders(pod):
            parts.append((_FOR_IMAGES, self._images.scores(pod, nodes)))
        if self._has_soft_taints:
            taints = (self._problem.nodes[k].soft_taints for k in nodes)
            counts = [sum(not tolerates(pod.placing, each) for each in own) for own in taints]
            parts.append((-_FOR_TAINTS, _shares_of_the_most(counts)))
        if terms := preferred(pod.placing, "nodeAffinity"):
            index = self._problem.index
            sets = [(own["weight"], index.meeting_one_of([own["preference"]])) for own in terms]
            weights = [sum(weight for weight, liked in sets if liked >> k & 1) for k in nodes]
            parts.append((_FOR_NODE_AFFINITY, _shares_of_the_most(weights)))
        total = [0.0] * len(nodes)
        for times, scores in parts:
            total = [own + times * score for own, score in zip(total, scores, strict=True)]
        return total

    def _unseen(self, pod: Pod) -> int:
        """Of many nodes the scheduler scores a part, and so may miss this many of the best."""
        usable = (self._problem.limits.reach[pod] & self._problem.open).bit_count()
        return math.ceil(_TIMES_UNLUCKY * (_times_as_many(usable) - 1)) if usable else 0

    def plausible(self, pod: Pod, rivals: int = 0) -> list[int]:
        """The likeliest comes first. So many `rivals` may take the best nodes before it."""
        nodes = list(dict.fromkeys(self._candidates(pod, self._liked(pod))))
        return self._best_of(nodes, pod, rivals + self._unseen(pod)) if nodes else []

    def sure_landing(self, pod: Pod, is_good: Callable[[int], bool]) -> int | None:
        """The likeliest node, if all the plausible ones are good. Scoring is the last resort."""
        liked, passed_over = self._liked(pod), self._unseen(pod)
        most = self._most + _LEAST_SCORED * len(liked)
        nodes, bad = dict[int, None](), set[int]()
        for k in self._candidates(pod, liked):
            nodes[k] = None
            if not is_good(k):
                bad.add(k)
                if most - len(bad) <= passed_over:
                    return None
        if len(bad) == len(nodes):
            return None
        best = self._best_of(list(nodes), pod, passed_over)
        return best[0] if bad.isdisjoint(best) else None

    def _best_of(self, nodes: Sequence[int], pod: Pod, passed_over: int) -> list[int]:
        bases = [base := self._for_the_nodes(pod, nodes)]
        if pod in self._leanings:
            # The old pod may still be ending as the new one is placed.
            pulls = (self._for_pod_affinity(pod, nodes, has_left) for has_left in (False, True))
            bases = [
                [own + _FOR_POD_AFFINITY * pull for own, pull in zip(base, each, strict=True)]
                for each in pulls
            ]
        found: dict[int, None] = {}
        for for_resources in zip(*self._for_resources(pod, nodes), strict=True):
            for others in bases:
                totals = map(float.__add__, others, for_resources)
                ranked = sorted(zip(totals, nodes, strict=True), key=lambda own: -own[0])
                least = ranked[min(passed_over, len(ranked) - 1)][0] - _NEARLY_AS_GOOD
                found |= dict.fromkeys(k for total, k in ranked if total >= least)
        return list(found)
