"""Where each pod may go. What cannot be stated exactly is stated more strictly, and noted."""

import json
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from typing import NamedTuple

from .objects import ZONE, Cluster, Pod
from .requests import Json
from .selecting import NodeIndex, Nodes, PodIndex, preferred, required, union, with_own_values
from .skews import Skew

# A server takes no more for one job, unless it is told to.
_MOST_SPREADS = 8


class Apart(NamedTuple):
    """At most so many pods of a group share a value of the label; or a node, if that is empty."""

    group: int
    label: str
    most: int


class Term(NamedTuple):
    """One that several pods may have, which is about the pods that its selector matches."""

    given: Json
    owners: list[Pod]
    matching: list[Pod]

    @property
    def key(self) -> str:
        return str(self.given["topologyKey"])


def _placings_of(pods: Iterable[Pod]) -> Iterable[Json]:
    """Each once."""
    return {id(pod.placing): pod.placing for pod in pods}.values()


def _spreads_in(placing: Json, is_soft: bool) -> Iterator[Json]:
    for term in placing.get("topologySpreadConstraints", ()):
        if (term.get("whenUnsatisfiable") == "ScheduleAnyway") == is_soft:
            yield {**term, "maxSkew": int(term["maxSkew"]), "topologyKey": term["topologyKey"]}


def _leanings_in(placing: Json) -> Iterator[Json]:
    """Each with a weight, below 0 if it repels. A required affinity draws the pods it matches."""
    for kind, sign in (("podAffinity", 1), ("podAntiAffinity", -1)):
        for each in preferred(placing, kind):
            term = each["podAffinityTerm"]
            yield {**term, "weight": sign * int(each["weight"]), "topologyKey": term["topologyKey"]}
    for term in required(placing, "podAffinity") or ():
        yield {**term, "weight": 1, "isRequired": True}


class Limits:
    def __init__(
        self, cluster: Cluster, nodes: NodeIndex, pods: Sequence[Pod], empties_nodes: bool = True
    ) -> None:
        """`pods` are those that are not leaving, and are Pending or on one of these nodes."""
        self._cluster, self._nodes, self._pods = cluster, nodes, pods
        self.pod_index, self._groups = PodIndex(cluster, pods), 0
        by_placing: dict[int, Nodes] = {}
        self._ranked: dict[int, list[Nodes]] = {}
        for placing in _placings_of(pods):
            by_placing[id(placing)] = nodes.selected_by(placing) & nodes.tolerated_by(placing)
            self._ranked[id(placing)] = nodes.ranked_by(placing)
        self.allowed = {pod: by_placing[id(pod.placing)] for pod in pods}
        self.apart = defaultdict[Pod, list[Apart]](list)
        # The solver is not told of these, which only lowers its bound.
        self.skews = defaultdict[Pod, list[Skew]](list)
        self._domains: dict[tuple[str, Nodes], tuple[list[str | None], int]] = {}
        # For each pod that is held more tightly than Kubernetes would, how and why.
        self.stricter: dict[Pod, str] = {}
        # The scheduler knows nothing of that, and so may put it on any of these.
        self.reach = dict(self.allowed)
        self._follow_volumes()
        self._keep_ports_apart()
        for term in self._terms(lambda own: required(own, "podAntiAffinity") or ()):
            self._keep_apart(term)
        for term in self._terms(lambda own: required(own, "podAffinity") or ()):
            self._keep_together(term)
        spreads = list(self._terms(partial(_spreads_in, is_soft=False)))
        for term in spreads:
            if empties_nodes or not self._follow_skew(term):
                self._keep_spread(term)
        # These bar no node, and only sway the scheduler.
        self.soft_spreads = list(self._terms(partial(_spreads_in, is_soft=True)))
        self.leanings = list(self._terms(_leanings_in))
        repelling = (own for own in self.leanings if own.given["weight"] < 0)
        parting = *spreads, *self.soft_spreads, *repelling
        # The pods that prefer not to share a zone with their like.
        self.shy_of_a_zone = {
            pod for own in parting if own.key == ZONE for pod in {*own.owners} & {*own.matching}
        }

    def ranked(self, pod: Pod) -> list[Nodes]:
        """Sets of nodes, from those that it prefers."""
        return self._ranked[id(pod.placing)]

    def _terms(self, given: Callable[[Json], Iterable[Json]]) -> Iterator[Term]:
        """`given` finds them in a pod's `placing`."""
        found: dict[str, tuple[Json, Json | None, tuple[str, ...], list[Pod]]] = {}
        for pod in (pod for pod in self._pods if pod.placing):
            for term in given(pod.placing):
                selector = with_own_values(term, pod)
                within = self.pod_index.namespaces_of(term, pod)
                key = json.dumps([term, selector, within])
                found.setdefault(key, (term, selector, within, []))[-1].append(pod)
        for term, selector, within, owners in found.values():
            yield Term(term, owners, self.pod_index.matching(within, selector))

    def _narrow(self, pods: Iterable[Pod], nodes: Nodes, how: str = "") -> None:
        """With `how`, this is stricter than Kubernetes."""
        for pod in pods:
            if not how:
                self.reach[pod] &= nodes
            if (left := self.allowed[pod] & nodes) != self.allowed[pod]:
                self.allowed[pod] = left
                if how and not pod.goes_with_its_node:
                    self.stricter.setdefault(pod, how)

    def _keep_on_its_node(self, pods: Iterable[Pod], why: str) -> None:
        self._narrow((pod for pod in pods if pod.node), 0, f"kept on its node, {why}")

    def _keep_in_its_domain(self, pods: Iterable[Pod], key: str, why: str) -> None:
        place = "on its node" if self._nodes.is_one_to_a_node(key) else f"in its {key}"
        for pod in (pod for pod in pods if pod.node):
            self._narrow([pod], self._nodes.domain_of(pod.node, key), f"kept {place}, {why}")

    def _domains_of(self, pods: Iterable[Pod], key: str) -> Nodes:
        return union(
            self._nodes.domain_of(name, key) for name in {pod.node for pod in pods} if name
        )

    def _share_out(
        self, pods: Sequence[Pod], key: str, most: int, why: str, passed: str = "is not met now"
    ) -> None:
        """A limit that is passed already must not make pods move, so then they all stay."""
        if len(pods) <= most:
            return
        label, nodes = "" if not key or self._nodes.is_one_to_a_node(key) else key, self._nodes
        names = (pod.node for pod in pods if pod.node)
        places = Counter(
            nodes.nodes[nodes.number[name]].labels.get(label) if label else name for name in names
        )
        is_passed = max(places.values(), default=0) > most
        if is_passed or any(len(self.apart[pod]) == _MOST_SPREADS for pod in pods):
            self._keep_on_its_node(pods, f"{why} that {passed}" if is_passed else why)
            return
        self._groups += 1
        for pod in pods:
            self.apart[pod].append(Apart(self._groups, label, most))

    def _follow_volumes(self) -> None:
        users = defaultdict[str, list[Pod]](list)
        for pod in self._pods:
            for claim in pod.claims:
                users[claim].append(pod)
        for claim, pods in users.items():
            if (reach := self._cluster.volumes.get(self._cluster.claims.get(claim, ""))) is None:
                self._keep_on_its_node(pods, "since its volume is not known")
            elif len(pods) > 1 and len({pod.node for pod in pods}) == 1:
                self._keep_on_its_node(pods, "since it shares a volume with a pod there")
            for terms in reach or ():
                self._narrow(pods, self._nodes.meeting_one_of(terms))

    def _keep_ports_apart(self) -> None:
        users = defaultdict[str, list[Pod]](list)
        for pod in self._pods:
            for port in pod.ports:
                users[port].append(pod)
        for pods in users.values():
            fixed = {pod.node for pod in pods if pod.goes_with_its_node and pod.node}
            others = [pod for pod in pods if not pod.goes_with_its_node]
            self._narrow(others, ~union(1 << self._nodes.number[name] for name in fixed))
            self._share_out(others, "", 1, "for a limit on a host port")

    def _keep_apart(self, term: Term) -> None:
        """No owner may share a domain with another pod that matches."""
        key, why = term.key, "for an anti-affinity"
        sides = term.owners, term.matching
        for own, other in (sides, sides[::-1]):
            fixed = (pod for pod in other if pod.goes_with_its_node)
            self._narrow(own, ~self._domains_of(fixed, key))
        owners, matching = ([pod for pod in own if not pod.goes_with_its_node] for own in sides)
        if not (owners and matching):
            return
        is_owner, is_matched = set(owners), set(matching)
        both = [pod for pod in owners if pod in is_matched]
        self._share_out(both, key, 1, why)
        if is_owner == is_matched:
            return
        # The owners keep to their domains, and the others keep out of those.
        others, taken = (
            [pod for pod in matching if pod not in is_owner],
            self._domains_of(owners, key),
        )
        self._keep_in_its_domain(owners, key, f"{why} with other pods")
        self._narrow(owners, ~self._domains_of(others, key))
        self._narrow(others, ~taken)

    def _keep_together(self, term: Term) -> None:
        key, why = term.key, "for a pod affinity"
        self._keep_in_its_domain(term.owners, key, why)
        taken = self._domains_of(term.owners, key)
        needed = [
            pod
            for pod in term.matching
            if pod.node and self._nodes.domain_of(pod.node, key) & taken
        ]
        self._keep_in_its_domain(needed, key, "since a pod there has an affinity for it")
        # An evicted pod cannot go back where it was the only one that matched.
        counts = Counter(self._nodes.domain_of(pod.node, key) for pod in needed)
        matching = set(term.matching)
        for pod in (pod for pod in term.owners if pod.node):
            others = counts[self._nodes.domain_of(pod.node, key)] - (pod in matching)
            if not others and matching != {pod}:
                self._keep_on_its_node([pod], f"{why} that no other pod meets there")
        self._narrow(
            (pod for pod in term.owners if matching != {pod}),
            self._domains_of(matching, key) or self._nodes.all,
        )

    def _counted_for(self, term: Term, placing: Json) -> Nodes:
        """Only a node that has the label of each of a pod's spreads counts for any."""
        nodes, given, among = self._nodes, term.given, self._nodes.all
        for each in _spreads_in(placing, is_soft=False):
            among &= nodes.having(each["topologyKey"])
        if given.get("nodeAffinityPolicy", "Honor") == "Honor":
            among &= nodes.selected_by(placing)
        if given.get("nodeTaintsPolicy") == "Honor":
            among &= nodes.tolerated_by(placing)
        return among

    def _domains_among(self, key: str, among: Nodes) -> tuple[list[str | None], int]:
        """That of each node, and how many there are."""
        if (key, among) not in self._domains:
            nodes = enumerate(self._nodes.nodes)
            found = [own.labels[key] if among >> k & 1 else None for k, own in nodes]
            self._domains[key, among] = found, len(set(found) - {None})
        return self._domains[key, among]

    def _follow_skew(self, term: Term) -> bool:
        """Returns False if a cordon would change its counts, or it counts a DaemonSet's pods."""
        given, counted = term.given, set(term.matching)
        if given.get("nodeTaintsPolicy") == "Honor" or any(p.goes_with_its_node for p in counted):
            return False
        for placing in _placings_of(term.owners):
            owners = {pod for pod in term.owners if pod.placing is placing}
            self._narrow(owners, among := self._counted_for(term, placing))
            self._groups += 1
            domains, count = self._domains_among(term.key, among)
            fewest = int(given.get("minDomains") or 1)
            skew = Skew(self._groups, domains, count, given["maxSkew"], fewest, owners, counted)
            for pod in owners | counted:
                self.skews[pod].append(skew)
        return True

    def _counts_for(self, term: Term, placing: Json) -> dict[str, int]:
        """The pods in each domain that counts for the skew."""
        nodes, among = self._nodes, self._counted_for(term, placing)
        counts = {value: 0 for value, own in nodes.domains(term.key).items() if own & among}
        for k in (nodes.number[pod.node] for pod in term.matching if pod.node):
            if among >> k & 1:
                counts[nodes.nodes[k].labels[term.key]] += 1
        return counts

    def _keep_spread(self, term: Term) -> None:
        """A node that is emptied still counts, so no node may have more than the skew itself.

        Over zones, a pod can always go back to its own, if the skew is within bounds there.
        """
        key, skew, why = term.key, term.given["maxSkew"], "for a topology spread"
        self._narrow(term.owners, self._nodes.having(key))
        pods = [
            pod
            for pod in dict.fromkeys((*term.owners, *term.matching))
            if not pod.goes_with_its_node
        ]
        if self._nodes.is_one_to_a_node(key):
            self._share_out(pods, key, skew, why, "would not be met beside an empty node")
            return
        self._keep_in_its_domain(pods, key, why)
        for placing in _placings_of(term.owners):
            counts = self._counts_for(term, placing)
            has_enough = len(counts) >= (term.given.get("minDomains") or 1)
            least = min(counts.values()) if has_enough else 0
            full = union(
                self._nodes.domains(key)[own] for own in counts if counts[own] - least > skew
            )
            self._narrow(
                (pod for pod in term.owners if pod.placing is placing),
                ~full,
                f"kept on its node, {why} that is not met now",
            )
