"""Which nodes a pod may go to, and which pods a selector means.

A set of nodes is an integer, with a bit for each.
"""

import functools
import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from operator import or_
from typing import Any

from .objects import Cluster, Labels, Node, Pod
from .requests import Json

Nodes = int
_REQUIRED = "requiredDuringSchedulingIgnoredDuringExecution"
_PREFERRED = "preferredDuringSchedulingIgnoredDuringExecution"
CORDON = "node.kubernetes.io/unschedulable", "", "NoSchedule"


def union(sets: Iterable[Nodes]) -> Nodes:
    return functools.reduce(or_, sets, 0)


def members(nodes: Nodes) -> Iterator[int]:
    return (k for k, bit in enumerate(reversed(f"{nodes:b}")) if bit == "1")


def tolerates(placing: Json, taint: tuple[str, str, str]) -> bool:
    """A pod that would be thrown off after a while does not count as tolerating that."""
    key, value, effect = taint
    return any(
        each.get("effect") in (None, "", effect)
        and each.get("key") in (None, "", key)
        and (each.get("operator") == "Exists" or (each.get("value") or "") == value)
        and (effect != "NoExecute" or each.get("tolerationSeconds") is None)
        for each in placing.get("tolerations", ())
    )


def required(placing: Json, kind: str) -> Any:
    """Of one kind of affinity."""
    return ((placing.get("affinity") or {}).get(kind) or {}).get(_REQUIRED)


def preferred(placing: Json, kind: str) -> Any:
    return ((placing.get("affinity") or {}).get(kind) or {}).get(_PREFERRED) or ()


class NodeIndex:
    def __init__(self, nodes: Sequence[Node]) -> None:
        self.nodes, self.all = nodes, (1 << len(nodes)) - 1
        self.number = {node.name: k for k, node in enumerate(nodes)}
        self._labelled = defaultdict[str, dict[str, Nodes]](dict)
        self._tainted = defaultdict[tuple[str, str, str], Nodes](int)
        for k, node in enumerate(nodes):
            for key, value in node.labels.items():
                self._labelled[key][value] = self._labelled[key].get(value, 0) | 1 << k
            for taint in node.taints:
                # The cordon that this one follows is known from the node itself.
                self._tainted[taint] |= (taint != CORDON) << k
        self._having: dict[str, Nodes] = {}

    def having(self, key: str) -> Nodes:
        if key not in self._having:
            self._having[key] = union(self._labelled[key].values())
        return self._having[key]

    def domains(self, key: str) -> dict[str, Nodes]:
        return self._labelled[key]

    def is_one_to_a_node(self, key: str) -> bool:
        return len(self._labelled[key]) == self.having(key).bit_count()

    def domain_of(self, node: str, key: str) -> Nodes:
        """A node that lacks the label is in no domain."""
        value = self.nodes[self.number[node]].labels.get(key)
        return 0 if value is None else self._labelled[key][value]

    def _meeting(self, wanted: Json, is_field: bool = False) -> Nodes:
        key, operator, values = wanted["key"], wanted["operator"], wanted.get("values") or []
        if operator in ("Exists", "DoesNotExist"):
            found = self.having(key)
        elif operator in ("Gt", "Lt"):
            sign, whole = 1 if operator == "Gt" else -1, re.compile(r"[+-]?\d+").fullmatch
            numbered = (
                (int(own), nodes) for own, nodes in self._labelled[key].items() if whole(own)
            )
            found = union(
                nodes
                for own, nodes in numbered
                if whole(str(values[0])) and sign * own > sign * int(values[0])
            )
        elif is_field:
            found = union(1 << self.number[name] for name in values if name in self.number)
        else:
            found = union(self._labelled[key].get(value, 0) for value in values)
        return self.all & ~found if operator in ("NotIn", "DoesNotExist") else found

    def meeting_one_of(self, terms: Iterable[Json]) -> Nodes:
        found = 0
        for term in terms:
            parts = [self._meeting(each) for each in term.get("matchExpressions") or ()]
            parts += [self._meeting(each, is_field=True) for each in term.get("matchFields") or ()]
            found |= functools.reduce(int.__and__, parts) if parts else 0
        return found

    def selected_by(self, placing: Json) -> Nodes:
        found = self.all
        for key, value in placing.get("nodeSelector", {}).items():
            found &= self._labelled[key].get(value, 0)
        if isinstance(affinity := required(placing, "nodeAffinity"), dict):
            found &= self.meeting_one_of(affinity.get("nodeSelectorTerms") or ())
        return found

    def ranked_by(self, placing: Json) -> list[Nodes]:
        """All the nodes, in sets that a preferred node affinity likes alike, the best first."""
        by_score = {0: self.all}
        for term in preferred(placing, "nodeAffinity"):
            liked, parted = self.meeting_one_of([term["preference"]]), defaultdict[int, Nodes](int)
            for score, nodes in by_score.items():
                parted[score + term["weight"]] |= nodes & liked
                parted[score] |= nodes & ~liked
            by_score = {score: nodes for score, nodes in parted.items() if nodes}
        return [by_score[score] for score in sorted(by_score, reverse=True)]

    def tolerated_by(self, placing: Json) -> Nodes:
        barred = (own for taint, own in self._tainted.items() if not tolerates(placing, taint))
        return self.all & ~union(barred)


def _expressions(selector: Json) -> list[Json]:
    plain = (selector.get("matchLabels") or {}).items()
    found: list[Json] = [{"key": key, "operator": "In", "values": [own]} for key, own in plain]
    return [*found, *(selector.get("matchExpressions") or ())]


def _meets(labels: Labels, wanted: Json) -> bool:
    key, operator = wanted["key"], wanted["operator"]
    has = labels.get(key) in wanted["values"] if operator in ("In", "NotIn") else key in labels
    return has == (operator in ("In", "Exists"))


def with_own_values(term: Json, pod: Pod) -> Json | None:
    """A term's selector, with the pod's values of the keys that it is to match or not."""
    if (selector := term.get("labelSelector")) is None:
        return None
    more = [
        {"key": key, "operator": operator, "values": [pod.labels[key]]}
        for name, operator in (("matchLabelKeys", "In"), ("mismatchLabelKeys", "NotIn"))
        for key in term.get(name) or ()
        if key in pod.labels
    ]
    return {"matchExpressions": [*_expressions(selector), *more]} if more else selector


class PodIndex:
    def __init__(self, cluster: Cluster, pods: Iterable[Pod]) -> None:
        self._namespaces, self._in = cluster.namespaces, defaultdict[str, list[Pod]](list)
        self._labelled = defaultdict[tuple[str, str], list[Pod]](list)
        for pod in pods:
            self._in[pod.namespace].append(pod)
            for label in pod.labels.items():
                self._labelled[label].append(pod)

    def namespaces_of(self, term: Json, pod: Pod) -> tuple[str, ...]:
        """A namespace whose labels are not known is taken to match."""
        found = set(term.get("namespaces") or ())
        if (selector := term.get("namespaceSelector")) is not None:
            wanted, known = _expressions(selector), self._namespaces
            found.update(
                name
                for name in self._in
                if name not in known or all(_meets(known[name], each) for each in wanted)
            )
        elif not found:
            return (pod.namespace,)
        return tuple(sorted(found))

    def matching(self, namespaces: Sequence[str], selector: Json | None) -> list[Pod]:
        if selector is None:
            return []
        wanted, within = _expressions(selector), set(namespaces)
        choices = [[self._in[name] for name in namespaces if name in self._in]]
        for each in (each for each in wanted if each["operator"] == "In"):
            choices.append(
                [
                    self._labelled.get((each["key"], own), [])
                    for own in dict.fromkeys(each["values"])
                ]
            )
        fewest = min(choices, key=lambda lists: sum(map(len, lists)))
        return [
            pod
            for pods in fewest
            for pod in pods
            if pod.namespace in within and all(_meets(pod.labels, each) for each in wanted)
        ]
