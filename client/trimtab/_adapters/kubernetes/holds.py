"""Which pods must not be evicted, and why."""

from collections import defaultdict
from typing import NamedTuple

from .objects import Budget, Cluster, Node, Pod
from .selecting import CORDON, PodIndex, tolerates

# These replace a pod that is evicted.
_REPLACING = "ReplicaSet", "StatefulSet", "ReplicationController", "Job"


class Leave(NamedTuple):
    """What the user allows beyond the usual."""

    local_storage: bool = False
    jobs: bool = False


def budgets_over(cluster: Cluster, pods: PodIndex) -> dict[Pod, list[Budget]]:
    found = defaultdict(list)
    for budget in cluster.budgets.values():
        for pod in pods.matching([budget.namespace], budget.selector):
            found[pod].append(budget)
    return found


def _of_owner(pod: Pod, leave: Leave) -> str:
    if pod.is_static:
        return "it is a static pod"
    if pod.owner is None:
        return "it has no controller, so nothing would replace it"
    if pod.owner.kind not in _REPLACING:
        return f"its controller is a {pod.owner.kind}, which might not replace it"
    if pod.owner.kind == "Job" and not leave.jobs:
        return "it is of a Job, which would start again (see --evict-jobs)"
    return ""


def hold_on(pod: Pod, node: Node, budgets: list[Budget], leave: Leave) -> str:
    """Empty if it may be evicted. Whether a budget allows that now is not asked here."""
    if said := _of_owner(pod, leave) or pod.objection:
        return said
    if node.objection or not node.is_ready:
        return f"its node must stay: {node.objection or 'it is not Ready'}"
    if pod.has_local_storage and not leave.local_storage:
        return "it has local storage (see --evict-local-storage)"
    if len(budgets) > 1:
        return "it is under two disruption budgets, so Kubernetes refuses to evict it"
    if not pod.is_ready:
        return "it is not Ready, so its replacement might not be either"
    if tolerates(pod.placing, CORDON):
        return "it tolerates a cordon, so it could come straight back"
    return ""
