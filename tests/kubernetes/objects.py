"""Kubernetes objects as plain dicts, and clusters made of them."""

import random

from tests import fleets
from tests.legality import Cluster

HOST, ZONE = "kubernetes.io/hostname", "topology.kubernetes.io/zone"
TYPE = "node.kubernetes.io/instance-type"
REQUIRED = "requiredDuringSchedulingIgnoredDuringExecution"
PREFERRED = "preferredDuringSchedulingIgnoredDuringExecution"


def node(name, cpu="4", memory="16Gi", labels=(), ready="True", more=(), image_bytes=0, **spec):
    """With `image_bytes`, it has the image of every container."""
    room = {"cpu": cpu, "memory": memory, "pods": "110", **dict(more)}
    return {
        "apiVersion": "v1",
        "kind": "Node",
        "metadata": {"name": name, "labels": {HOST: name, **dict(labels)}},
        "spec": spec,
        "status": {
            "capacity": room,
            "allocatable": room,
            "conditions": [{"type": "Ready", "status": ready}],
        }
        | (
            {"images": [{"names": ["none:latest"], "sizeBytes": image_bytes}]}
            if image_bytes
            else {}
        ),
    }


def container(name="main", **requests):
    return {"name": name, "image": "none", "resources": {"requests": requests}}


def pod_spec(cpu="100m", memory="64Mi", **spec):
    return {"containers": [container(cpu=cpu, memory=memory)], **spec}


def pod(name, on="", owner="ReplicaSet", annotations=(), labels=(), **spec):
    """Its app is its name up to the last dash."""
    app = name.rpartition("-")[0] or name
    owners = [{"apiVersion": "apps/v1", "kind": owner, "name": app, "uid": app, "controller": True}]
    return {
        "apiVersion": "v1",
        "kind": "Pod",
        "metadata": {
            "name": name,
            "namespace": "default",
            "labels": {"app": app, **dict(labels)},
            "annotations": dict(annotations),
            "ownerReferences": owners if owner else [],
        },
        "spec": pod_spec(**spec) | ({"nodeName": on} if on else {}),
        "status": {"phase": "Running" if on else "Pending"},
    }


def budget(app, allowed=1, name=""):
    return {
        "apiVersion": "policy/v1",
        "kind": "PodDisruptionBudget",
        "metadata": {"name": name or app, "namespace": "default"},
        "spec": {"selector": {"matchLabels": {"app": app}}, "maxUnavailable": allowed},
        "status": {"disruptionsAllowed": allowed},
    }


def affinity(kind, app, key=HOST):
    return {
        kind: {REQUIRED: [{"labelSelector": {"matchLabels": {"app": app}}, "topologyKey": key}]}
    }


def preference_for(host):
    wanted = {"matchExpressions": [{"key": HOST, "operator": "In", "values": [host]}]}
    return {"nodeAffinity": {PREFERRED: [{"weight": 1, "preference": wanted}]}}


def spread(app, key=ZONE, skew=1):
    selector = {"matchLabels": {"app": app}}
    return [
        {
            "maxSkew": skew,
            "topologyKey": key,
            "whenUnsatisfiable": "DoNotSchedule",
            "labelSelector": selector,
        }
    ]


def prices_of(cluster: Cluster) -> str:
    types = {_type_of(own): own["price"] for own in cluster.machines.values()}
    return "type,price\n" + "".join(f"{name},{price}\n" for name, price in sorted(types.items()))


def _type_of(machine):
    return f"c{round(machine['capacity']['cpu'])}m{round(machine['capacity']['memory'] + 0.1)}"


def _quantities(amounts):
    return f"{round(1000 * amounts['cpu'])}m", f"{round(1024 * amounts['memory'])}Mi"


def objects_of(cluster: Cluster, seed=0):
    """Its spreads become anti-affinities, and a third of its apps get a disruption budget."""
    rng, found, apps = random.Random(seed), [], dict[str, None]()
    for name, own in cluster.machines.items():
        labels = {ZONE: own["labels"]["zone"], TYPE: _type_of(own)}
        more = {"pods": str(own["capacity"]["pods"])}
        cpu, memory = _quantities(own["capacity"])
        found.append(node(name, cpu, memory, labels, more=more))
    for name, own in cluster.jobs.items():
        app, (cpu, memory), spec = name.rpartition("-")[0], _quantities(own["demand"]), {}
        for each in own["spread"]:
            spec["affinity"] = affinity("podAntiAffinity", app, ZONE if "label" in each else HOST)
        found.append(pod(name, cluster.before[name], cpu=cpu, memory=memory, **spec))
        apps[app] = None
    return found + [budget(app) for app in apps if rng.random() < 1 / 3]


def half_empty(nodes, seed=0):
    """No node is empty. Returns the cluster too."""
    cluster = fleets.half_empty(nodes, seed)
    used = set(cluster.before.values())
    cluster.machines = {name: own for name, own in cluster.machines.items() if name in used}
    return cluster, objects_of(cluster, seed)
