"""A cluster as machines and jobs. Each node's room is what its DaemonSets' pods leave."""

import hashlib
import math
from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

from trimtab import InvalidArgument
from trimtab.v1.model_pb2 import Instance

from .holds import Leave, budgets_over, hold_on
from .limits import Limits
from .objects import EMPTIED, Cluster, Node, Pod
from .requests import CPU, MEMORY, PODS, Amounts
from .selecting import NodeIndex, Nodes, members, union

# A label that is given to the machines: nodes of one class are open to the same pods.
_CLASS = "class of node"
INSTANCE_TYPE = "node.kubernetes.io/instance-type"
# No pod is evicted to relieve a node that is no fuller than this.
LOW_ENOUGH = 0.2
SPENT_BUDGET = "its disruption budget"
_BAD_LAYOUT = AttributeError, IndexError, KeyError, OverflowError, TypeError, ValueError


@dataclass(frozen=True)
class Wishes:
    pack: bool = False
    epsilon: float = 0.05
    most_evictions: float = math.inf
    leave: Leave = field(default_factory=Leave)
    # The share of each resource that may be filled, and each type's price.
    fill: Mapping[str, float] = field(default_factory=dict)
    prices: Mapping[str, float] | None = None
    cordons_empty_nodes: bool = False
    ignore_below: float = LOW_ENOUGH


class _Classes(NamedTuple):
    of_node: list[str]
    # For each set of nodes, the classes that are in it; or if that is fewer, those that are not.
    of_set: dict[Nodes, tuple[list[str], bool]]


def _classes(sets: Collection[Nodes], count: int) -> _Classes:
    is_in = defaultdict[int, list[int]](list)
    for number, nodes in enumerate(sets):
        smaller = nodes if 2 * nodes.bit_count() <= count else ((1 << count) - 1) & ~nodes
        for k in members(smaller):
            is_in[k].append(number)
    names: dict[tuple[int, ...], str] = {}
    of_node = [names.setdefault(tuple(is_in[k]), str(len(names))) for k in range(count)]
    listed: list[list[str]] = [[] for _ in sets]
    for numbers, name in names.items():
        for number in numbers:
            listed[number].append(name)
    sides = ((own, 2 * nodes.bit_count() > count) for nodes, own in zip(sets, listed, strict=True))
    return _Classes(of_node, dict(zip(sets, sides, strict=True)))


class Problem:
    def __init__(self, cluster: Cluster, wishes: Wishes) -> None:
        self.cluster, self.wishes = cluster, wishes
        self.nodes = [cluster.nodes[name] for name in sorted(cluster.nodes)]
        self.index = NodeIndex(self.nodes)
        pods = [cluster.pods[name] for name in sorted(cluster.pods)]
        pods = [
            pod
            for pod in pods
            if not pod.is_leaving and (pod.node in cluster.nodes or not pod.node)
        ]
        try:
            self.limits = Limits(cluster, self.index, pods, empties_nodes=wishes.pack)
            self.budgets = budgets_over(cluster, self.limits.pod_index)
        except _BAD_LAYOUT as error:
            raise InvalidArgument(self._blame(pods, error)) from None
        self.pods = [pod for pod in pods if not pod.goes_with_its_node]
        self.pods_on: dict[str, list[Pod]] = {node.name: [] for node in self.nodes}
        for pod in (pod for pod in self.pods if pod.node):
            self.pods_on[pod.node].append(pod)
        self.resources = sorted({CPU, MEMORY, PODS}.union(*(pod.requests for pod in self.pods)))
        self.room = self._room([pod for pod in pods if pod.goes_with_its_node and pod.node])
        self.open = union(self._is_open(node) << k for k, node in enumerate(self.nodes))
        self.prices = {node.name: self._price_of(node) for node in self.nodes}
        self.replicas = Counter(pod.owner for pod in self.pods)
        self._ailing = {pod.owner for pod in self.pods if not pod.is_ready}
        self._homeless = {pod.owner for pod in self.pods if pod.unschedulable and not pod.node}
        holds = ((pod, self._hold_on(pod)) for pod in self.pods if pod.node)
        self.holds = {pod: said for pod, said in holds if said}

    def _blame(self, pods: Iterable[Pod], error: Exception) -> str:
        """Names a pod whose rules fail by themselves, if there is one."""
        wrong = "is not laid out as Kubernetes has it"
        for pod in {id(pod.placing): pod for pod in pods if pod.placing}.values():
            try:
                Limits(self.cluster, self.index, [replace(pod, claims=())])
            except _BAD_LAYOUT as own:
                return f"Pod {pod.id!r}: its {' or '.join(pod.placing)} {wrong} ({own})"
        return f"a budget's selector or a volume's affinity {wrong} ({error})"

    def _is_open(self, node: Node) -> bool:
        """A cordon from a run that has not ended is taken off again, unless the plan needs it."""
        is_unfinished = node.is_our_cordon and (
            node.mark != EMPTIED or bool(self.pods_on[node.name])
        )
        return node.is_ready and (is_unfinished or not node.is_cordoned)

    def _price_of(self, node: Node) -> float:
        if (prices := self.wishes.prices) is None:
            return 1.0
        if (kind := node.labels.get(INSTANCE_TYPE)) not in prices:
            lacks = f"it has no label {INSTANCE_TYPE}" if kind is None else f"its type is {kind!r}"
            raise InvalidArgument(f"--prices has no price for the node {node.name!r}: {lacks}")
        return prices[kind or ""]

    def _room(self, fixed: list[Pod]) -> dict[str, Amounts]:
        """A node that is already past its limit may keep what it has."""
        taken, found = defaultdict[str, Counter[str]](Counter), {}
        for pod in fixed:
            taken[pod.node].update(pod.requests)
        for node in self.nodes:
            used, fill = Counter[str](), self.wishes.fill
            for pod in self.pods_on[node.name]:
                used.update(pod.requests)
            whole = {name: node.allocatable.get(name, 0) for name in self.resources}
            whole |= {name: int(whole[name] * fill[name]) for name in fill.keys() & whole.keys()}
            found[node.name] = {
                name: max(own - taken[node.name][name], used[name]) for name, own in whole.items()
            }
        return found

    def _hold_on(self, pod: Pod) -> str:
        budgets = self.budgets.get(pod, [])
        if said := hold_on(pod, self.cluster.nodes[pod.node], budgets, self.wishes.leave):
            return said
        if pod.owner in self._homeless:
            return "the scheduler finds no node for another pod of its workload"
        if not budgets and pod.owner in self._ailing:
            return "another pod of its workload is not Ready, and no disruption budget guards them"
        if budgets and not budgets[0].allows_one:
            return f"{SPENT_BUDGET} {budgets[0].name} allows no eviction now"
        if not self.limits.allowed[pod] & self.open & ~(1 << self.index.number[pod.node]):
            otherwise = "no other node that takes pods suits its selectors, tolerations and volumes"
            return (
                f"it is {self.limits.stricter[pod]}" if pod in self.limits.stricter else otherwise
            )
        return ""

    @cached_property
    def empty(self) -> set[str]:
        """The nodes with no pod but those that go with their node."""
        return {name for name, pods in self.pods_on.items() if not pods}

    @cached_property
    def freeable(self) -> list[str]:
        """The nodes that are in use and cost something, and that no pod holds."""
        held = {pod.node for pod in self.holds}
        return [
            name
            for name, pods in self.pods_on.items()
            if pods and self.prices[name] and name not in held
        ]

    @cached_property
    def _ranks(self) -> dict[Pod, int]:
        usual = {}
        for name in self.resources:
            rooms = [room[name] for room in self.room.values() if room[name]] or [1]
            usual[name] = sum(rooms) / len(rooms)
        sizes = {
            pod: max(own / usual[name] for name, own in pod.requests.items()) for pod in self.pods
        }
        return {pod: k for k, pod in enumerate(sorted(sizes, key=lambda pod: -sizes[pod]))}

    def largest_first(self, pods: Iterable[Pod]) -> list[Pod]:
        """By the greatest share that each takes of a usual node that has the resource."""
        return sorted(pods, key=self._ranks.__getitem__)

    @cached_property
    def stamp(self) -> str:
        """It changes with any pod's place, and with what is asked."""
        asked = self.wishes.epsilon, self.wishes.leave, sorted(self.wishes.fill.items())
        places = [(pod.id, pod.node, self.prices.get(pod.node)) for pod in self.pods]
        return hashlib.blake2s(repr((asked, places)).encode(), digest_size=6).hexdigest()

    def _may_be_on(self, pod: Pod) -> Nodes:
        allowed = self.limits.allowed[pod]
        if pod in self.holds:
            return self.index.all
        is_at_home = not pod.node or allowed >> self.index.number[pod.node] & 1
        return allowed if is_at_home else allowed | 1 << self.index.number[pod.node]

    def instance(self, pods: Iterable[Pod]) -> Instance:
        sets = {pod: self._may_be_on(pod) for pod in pods}
        classes = _classes(dict.fromkeys(sets.values()), len(self.nodes))
        keys = {each.label for own in self.limits.apart.values() for each in own} - {""}
        instance = Instance()
        for k, node in enumerate(self.nodes):
            labels = {key: node.labels[key] for key in keys & node.labels.keys()}
            instance.machines.add(
                id=node.name,
                capacity=self.room[node.name],
                labels=labels | {_CLASS: classes.of_node[k]},
                cordoned=not self.open >> k & 1,
                price=self.prices[node.name],
            )
        for pod, nodes in sets.items():
            job = instance.jobs.add(
                id=pod.id, size=0, demand=pod.requests, pinned=pod in self.holds
            )
            if nodes != self.index.all:
                values, negated = classes.of_set[nodes]
                job.match.add(label=_CLASS, values=values, negated=negated or not nodes)
            for each in self.limits.apart.get(pod, ()):
                job.spread.add(group=str(each.group), label=each.label, limit=each.most)
            if not pod.node:
                job.priority = pod.priority
        return instance

    @property
    def assignment(self) -> dict[str, str]:
        return {pod.id: pod.node for pod in self.pods if pod.node}
