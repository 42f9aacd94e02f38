"""Kubernetes' objects, cut down to what a plan needs. A cluster may have 150,000 pods."""

import functools
import json
import sys
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from trimtab import InvalidArgument

from .requests import Amounts, Json, amounts_in, assumed_for, is_sidecar, requests_of

# The annotation on a node that Trimtab has cordoned, and the name under which it writes.
MARK, MANAGER = "trimtab/cordoned", "trimtab"
EMPTYING, EMPTIED, RELIEVING = "emptying", "emptied", "relieving"
# Each of these annotations forbids a disruption, unless it has this value.
_KEEP_THE_POD = {
    "cluster-autoscaler.kubernetes.io/safe-to-evict": "true",
    "karpenter.sh/do-not-disrupt": "false",
}
_KEEP_THE_NODE = {
    "cluster-autoscaler.kubernetes.io/scale-down-disabled": "false",
    "karpenter.sh/do-not-disrupt": "false",
}
_CONTROL_PLANE = "node-role.kubernetes.io/control-plane"
_SOFT = "PreferNoSchedule"
_MIRROR = "kubernetes.io/config.mirror"
_PLACING = ("nodeSelector", "affinity", "tolerations", "topologySpreadConstraints")
ZONE = "topology.kubernetes.io/zone"
_ZONES = ZONE, "failure-domain.beta.kubernetes.io/zone"
_REGIONS = "topology.kubernetes.io/region", "failure-domain.beta.kubernetes.io/region"
Labels = Mapping[str, str]


class Owner(NamedTuple):
    kind: str
    name: str
    uid: str


@dataclass(slots=True, eq=False)
class Pod:
    namespace: str
    name: str
    uid: str
    labels: Labels
    # Empty while it is Pending.
    node: str
    requests: Amounts
    # See `assumed_for`.
    assumed: tuple[int, int]
    priority: int
    owner: Owner | None
    # The fields of its spec that say where it may run. Pods that agree share one object.
    placing: Json
    ports: tuple[str, ...]
    claims: tuple[str, ...]
    # One for each container.
    images: tuple[str, ...]
    is_ready: bool
    is_leaving: bool
    is_static: bool
    has_local_storage: bool
    # Why it must stay, whatever the flags; and why the scheduler finds no node for it.
    objection: str
    unschedulable: str

    @property
    def id(self) -> str:
        return f"{self.namespace}/{self.name}"

    @property
    def goes_with_its_node(self) -> bool:
        """Every node has such pods, so they keep none in use."""
        if self.is_static:
            return self.name.startswith("kube-proxy")
        return self.owner is not None and self.owner.kind == "DaemonSet"

    @property
    def workload(self) -> str:
        if self.owner is None:
            return f"Pod {self.id}"
        kind, name, suffix = *self.owner[:2], f"-{self.labels.get('pod-template-hash')}"
        if kind == "ReplicaSet" and name.endswith(suffix):
            kind, name = "Deployment", name.removesuffix(suffix)
        return f"{kind} {self.namespace}/{name}"


@dataclass(slots=True, eq=False)
class Node:
    name: str
    labels: Labels
    allocatable: Amounts
    # The bytes of each image that it has, under each of that image's names.
    images: Mapping[str, int]
    # Those that keep pods off, and those that only put them off: each a key, value and effect.
    taints: tuple[tuple[str, str, str], ...]
    soft_taints: tuple[tuple[str, str, str], ...]
    is_cordoned: bool
    is_ready: bool
    # Why it must keep its pods.
    objection: str
    # Trimtab's annotation, and whether the cordon is still the one that came with it.
    mark: str
    is_our_cordon: bool
    version: str
    # What follows the mark: a digest of the cluster as the run that emptied this node left it.
    stamp: str


class Budget(NamedTuple):
    namespace: str
    name: str
    selector: Json | None
    allows_one: bool


@dataclass
class Cluster:
    nodes: dict[str, Node] = field(default_factory=dict)
    pods: dict[str, Pod] = field(default_factory=dict)
    budgets: dict[str, Budget] = field(default_factory=dict)
    # The volume of each claim; and for each volume, lists of terms of which a node must meet one.
    claims: dict[str, str] = field(default_factory=dict)
    volumes: dict[str, list[list[Json]]] = field(default_factory=dict)
    namespaces: dict[str, Labels] = field(default_factory=dict)

    def add(self, kind: str, item: Json) -> None:
        """Any other kind is passed over."""
        meta = item.get("metadata")
        if kind not in KINDS:
            return
        if not (isinstance(meta, dict) and isinstance(name := meta.get("name"), str) and name):
            raise InvalidArgument(f"a {kind} has no metadata.name")
        try:
            self._add(kind, name, meta, item.get("spec") or {}, item.get("status") or {})
        except ValueError as error:
            raise InvalidArgument(f"{kind} {name!r}: {error}") from None
        except (AttributeError, KeyError, OverflowError, TypeError):
            raise InvalidArgument(f"{kind} {name!r} is not laid out as Kubernetes has it") from None

    def _add(self, kind: str, name: str, meta: Json, spec: Json, status: Json) -> None:
        namespace = sys.intern(meta.get("namespace") or "default")
        if kind == "Pod":
            if status.get("phase") not in ("Succeeded", "Failed"):
                self.pods[f"{namespace}/{name}"] = _pod(namespace, meta, spec, status)
        elif kind == "Node":
            self.nodes[name] = _node(meta, spec, status)
        elif kind == "PodDisruptionBudget":
            allows_one = status.get("disruptionsAllowed", 0) > 0
            self.budgets[f"{namespace}/{name}"] = Budget(
                namespace, name, spec.get("selector"), allows_one
            )
        elif kind == "PersistentVolumeClaim":
            self.claims[f"{namespace}/{name}"] = spec.get("volumeName", "")
        elif kind == "PersistentVolume":
            self.volumes[name] = _reach_of(_labels(meta), spec)
        else:
            self.namespaces[name] = _labels(meta)


# Where the API lists each.
KINDS = {
    "Node": "/api/v1/nodes",
    "Pod": "/api/v1/pods",
    "PodDisruptionBudget": "/apis/policy/v1/poddisruptionbudgets",
    "PersistentVolumeClaim": "/api/v1/persistentvolumeclaims",
    "PersistentVolume": "/api/v1/persistentvolumes",
    "Namespace": "/api/v1/namespaces",
}


def _labels(meta: Json) -> Labels:
    return {sys.intern(key): sys.intern(own) for key, own in (meta.get("labels") or {}).items()}


def _condition(status: Json, kind: str) -> Json:
    return next((each for each in status.get("conditions") or () if each["type"] == kind), {})


def _marked(meta: Json, marks: Labels) -> str:
    annotations = meta.get("annotations") or {}
    found = (
        key for key, value in marks.items() if str(annotations.get(key, value)).lower() != value
    )
    return next((f"it is marked {key}: {annotations[key]}" for key in found), "")


@functools.lru_cache(65536)
def _shared(text: str) -> Json:
    return dict(json.loads(text))


def _ports(spec: Json) -> tuple[str, ...]:
    lasting = [
        *(spec.get("containers") or ()),
        *filter(is_sidecar, spec.get("initContainers") or ()),
    ]
    field = "containerPort" if spec.get("hostNetwork") else "hostPort"
    ports = (port for container in lasting for port in container.get("ports") or ())
    return tuple(
        sorted({f"{own[field]}/{own.get('protocol', 'TCP')}" for own in ports if own.get(field)})
    )


def _is_local(volume: Json) -> bool:
    if "emptyDir" in volume:
        return bool((volume["emptyDir"] or {}).get("medium") != "Memory")
    return "hostPath" in volume or "ephemeral" in volume


def _objection_to(meta: Json, spec: Json) -> str:
    if (scheduler := spec.get("schedulerName", "default-scheduler")) != "default-scheduler":
        return f"it has a scheduler of its own, {scheduler}"
    if spec.get("resourceClaims"):
        return "it has a claim on a device"
    return _marked(meta, _KEEP_THE_POD)


def _pod(namespace: str, meta: Json, spec: Json, status: Json) -> Pod:
    volumes, scheduled = spec.get("volumes") or (), _condition(status, "PodScheduled")
    owners = (each for each in meta.get("ownerReferences") or () if each.get("controller"))
    owner = next((Owner(each["kind"], each["name"], each.get("uid", "")) for each in owners), None)
    statuses = [
        *(status.get("containerStatuses") or ()),
        *(status.get("initContainerStatuses") or ()),
    ]
    placing = {name: spec[name] for name in _PLACING if spec.get(name)}
    claims = (each.get("persistentVolumeClaim") for each in volumes)
    containers = *(spec.get("initContainers") or ()), *(spec.get("containers") or ())
    return Pod(
        namespace,
        meta["name"],
        meta.get("uid", ""),
        _labels(meta),
        sys.intern(spec.get("nodeName") or ""),
        requests_of(spec, statuses),
        assumed_for(spec),
        int(spec.get("priority") or 0),
        owner,
        _shared(json.dumps(placing) if placing else "{}"),
        _ports(spec),
        tuple(f"{namespace}/{claim['claimName']}" for claim in claims if claim),
        tuple(sys.intern(each.get("image") or "") for each in containers),
        is_ready=_condition(status, "Ready").get("status", "True") == "True"
        and status.get("phase") != "Pending",
        is_leaving="deletionTimestamp" in meta,
        is_static=_MIRROR in (meta.get("annotations") or {})
        or bool(owner and owner.kind == "Node"),
        has_local_storage=any(map(_is_local, volumes)),
        objection=_objection_to(meta, spec),
        unschedulable=scheduled.get("message", "no reason is given")
        if scheduled.get("reason") == "Unschedulable"
        else "",
    )


def _cordoned_by_another(meta: Json) -> bool:
    """The API server notes who last changed each field."""
    owners = [
        each.get("manager")
        for each in meta.get("managedFields") or ()
        if "f:unschedulable" in (each.get("fieldsV1") or {}).get("f:spec", {})
    ]
    return any(owner != MANAGER for owner in owners)


def _images(status: Json) -> dict[str, int]:
    return {
        sys.intern(name): int(each.get("sizeBytes") or 0)
        for each in status.get("images") or ()
        for name in each.get("names") or ()
    }


def _node(meta: Json, spec: Json, status: Json) -> Node:
    labels = _labels(meta)
    mark, _, stamp = (meta.get("annotations") or {}).get(MARK, "").partition(" ")
    taints = [
        (own["key"], own.get("value") or "", own["effect"]) for own in spec.get("taints") or ()
    ]
    is_cordoned = bool(spec.get("unschedulable"))
    objection = "it is of the control plane" if _CONTROL_PLANE in labels else ""
    return Node(
        meta["name"],
        labels,
        amounts_in(status.get("allocatable") or status.get("capacity")),
        _images(status),
        tuple(taint for taint in taints if taint[2] != _SOFT),
        tuple(taint for taint in taints if taint[2] == _SOFT),
        is_cordoned,
        is_ready=_condition(status, "Ready").get("status", "True") == "True",
        objection=objection or _marked(meta, _KEEP_THE_NODE),
        mark=mark,
        is_our_cordon=is_cordoned and bool(mark) and not _cordoned_by_another(meta),
        stamp=stamp,
        version=meta.get("resourceVersion", ""),
    )


def _reach_of(labels: Labels, spec: Json) -> list[list[Json]]:
    """An older volume has its zones in a label, with `__` between them."""
    required = (spec.get("nodeAffinity") or {}).get("required")
    found = [required["nodeSelectorTerms"]] if required else []
    for keys in (_ZONES, _REGIONS):
        for own in filter(None, map(labels.get, keys)):
            wanted = ({"key": key, "operator": "In", "values": own.split("__")} for key in keys)
            found.append([{"matchExpressions": [each]} for each in wanted])
    return found
