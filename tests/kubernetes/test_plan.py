"""`kubernetes plan` on saved files."""

import json
import math
from pathlib import Path

import pytest
import yaml

from tests import fleets
from tests.kubernetes import objects
from tests.kubernetes.objects import (
    HOST,
    REQUIRED,
    ZONE,
    affinity,
    budget,
    container,
    node,
    pod,
    spread,
)
from trimtab._adapters.kubernetes import saved
from trimtab._adapters.kubernetes.requests import amounts_in, requests_of

EXAMPLES = Path(__file__).parents[2] / "examples/kubernetes"


@pytest.mark.parametrize(
    ("text", "cpu", "bytes_"),
    [
        ("250m", 250, 1),
        ("1.5", 1500, 2),
        (2, 2000, 2),
        ("1Ki", 1024000, 1024),
        ("1e3", 10**6, 1000),
        ("1E", 10**21, 10**18),
        (".5k", 500000, 500),
        ("100u", 1, 1),
    ],
)
def test_quantities(text, cpu, bytes_):
    assert amounts_in({"cpu": text, "memory": text}) == {"cpu": cpu, "memory": bytes_}


def test_effective_requests():
    def cpu_of(statuses=(), **spec):
        return requests_of(
            {"containers": [container(cpu="1"), container("b", cpu="2")]} | spec, statuses
        )["cpu"]

    sidecar, setup = container("side", cpu="2") | {"restartPolicy": "Always"}, container(cpu="4")
    assert cpu_of() == 3000 and cpu_of(initContainers=[setup]) == 4000
    assert cpu_of(initContainers=[setup, sidecar]) == 5000
    assert cpu_of(initContainers=[sidecar, setup]) == 6000
    assert cpu_of(resources={"requests": {"cpu": "7"}}, overhead={"cpu": "100m"}) == 7100
    assert cpu_of([container("b", cpu="5")]) == 6000
    assert cpu_of(containers=[{"resources": {"limits": {"cpu": "9"}}}]) == 9000


def two_nodes(moving=(), staying=(), b=(), others=()):
    """Only a can be freed, by moving its pod to b."""
    nodes = [node("a", labels={ZONE: "x"}), node("b", **({"labels": {ZONE: "y"}} | dict(b)))]
    return [
        *nodes,
        pod("app-1", "a", **dict(moving)),
        pod("bare", "b", "", **dict(staying)),
        *others,
    ]


def on_nodes(*expressions, fields=()):
    term = {"matchExpressions": list(expressions), "matchFields": list(fields)}
    return {"affinity": {"nodeAffinity": {REQUIRED: {"nodeSelectorTerms": [term]}}}}


def with_volume(**spec):
    claim = {"name": "data", "namespace": "default"}
    return [
        {"kind": "PersistentVolumeClaim", "metadata": claim, "spec": {"volumeName": "v"}},
        {
            "kind": "PersistentVolume",
            "metadata": {"name": "v", "labels": spec.pop("labels", {})},
            "spec": spec,
        },
    ]


TAINTED = {"taints": [{"key": "k", "value": "v", "effect": "NoSchedule"}]}
CLAIMING = {"volumes": [{"name": "d", "persistentVolumeClaim": {"claimName": "data"}}]}
PORT = {"containers": [container() | {"ports": [{"containerPort": 80, "hostPort": 80}]}]}
GPU = {"containers": [container(**{"nvidia.com/gpu": "1"})]}
IN_X = {"key": ZONE, "operator": "In", "values": ["x"]}
SCRATCH = {"volumes": [{"name": "d", "emptyDir": {}}]}
STAYS = {
    "room": two_nodes({"cpu": "3"}, {"cpu": "1001m"}),
    "a DaemonSet's room": two_nodes(
        {"cpu": "3"}, others=[pod("agent-1", "b", "DaemonSet", cpu="1")]
    ),
    "most pods": two_nodes(b={"more": {"pods": "1"}}),
    "extended resource": two_nodes(GPU),
    "taint": two_nodes(b=TAINTED),
    "selector": two_nodes({"nodeSelector": {ZONE: "x"}}),
    "node affinity": two_nodes(on_nodes(IN_X)),
    "node's name": two_nodes(
        on_nodes(fields=[{"key": "metadata.name", "operator": "NotIn", "values": ["b"]}])
    ),
    "a number": two_nodes(
        on_nodes({"key": "n", "operator": "Gt", "values": ["5"]}), b={"labels": {"n": "5"}}
    ),
    "its anti-affinity": two_nodes({"affinity": affinity("podAntiAffinity", "bare")}),
    "another's anti-affinity": two_nodes(staying={"affinity": affinity("podAntiAffinity", "app")}),
    "affinity": two_nodes(
        {"affinity": affinity("podAffinity", "agent", ZONE)},
        others=[pod("agent-1", "a", "DaemonSet")],
    ),
    "spread": two_nodes(
        {"topologySpreadConstraints": spread("app", HOST)}, {"labels": {"app": "app"}}
    ),
    "host port": two_nodes(PORT, PORT),
    "a DaemonSet's port": two_nodes(PORT, others=[pod("agent-1", "b", "DaemonSet", **PORT)]),
    "volume": two_nodes(
        CLAIMING,
        others=with_volume(
            nodeAffinity={"required": {"nodeSelectorTerms": [{"matchExpressions": [IN_X]}]}}
        ),
    ),
    "older volume": two_nodes(CLAIMING, others=with_volume(labels={ZONE: "x__z"})),
    "unknown volume": two_nodes(CLAIMING),
    "cordon": two_nodes(b={"unschedulable": True}),
    "not Ready": two_nodes(b={"ready": "Unknown"}),
    "Pending pod": two_nodes({"cpu": "2"}, others=[pod("late-1", cpu="2")]),
    "no controller": two_nodes({"owner": ""}),
    "static": two_nodes({"owner": "Node"}),
    "Job": two_nodes({"owner": "Job"}),
    "local storage": two_nodes(SCRATCH),
    "autoscaler's mark": two_nodes(
        {"annotations": {"cluster-autoscaler.kubernetes.io/safe-to-evict": "false"}}
    ),
    "Karpenter's mark": two_nodes({"annotations": {"karpenter.sh/do-not-disrupt": "true"}}),
    "spent budget": two_nodes(others=[budget("app", 0)]),
    "two budgets": two_nodes(others=[budget("app"), budget("app", name="other")]),
    "tolerates all": two_nodes({"tolerations": [{"operator": "Exists"}]}),
}
GOES = {
    "plain": two_nodes(
        {"cpu": "3"}, {"cpu": "1"}, others=[pod("agent-1", "a", "DaemonSet"), budget("app")]
    ),
    "toleration": two_nodes({"tolerations": [{"key": "k", "value": "v"}]}, b=TAINTED),
    "extended resource": two_nodes(GPU, b={"more": {"nvidia.com/gpu": "1"}}),
    "a number": two_nodes(
        on_nodes({"key": "n", "operator": "Gt", "values": ["5"]}), b={"labels": {"n": "10"}}
    ),
    "volume": two_nodes(CLAIMING, others=with_volume(labels={ZONE: "x__y"})),
    "spread": two_nodes(
        {"topologySpreadConstraints": spread("app", HOST, 2)}, {"labels": {"app": "app"}}
    ),
    "a pod that has ended": two_nodes(
        {"cpu": "3"}, others=[pod("old-1", "b", cpu="3") | {"status": {"phase": "Succeeded"}}]
    ),
}


@pytest.mark.parametrize("case", STAYS)
def test_a_node_stays_and_the_plan_says_what_holds_it(run, case):
    found = run(STAYS[case])
    assert not found["evictions"] and "default/app-1" in found["staying"]["a"]


@pytest.mark.parametrize("case", GOES)
def test_a_node_is_freed(run, case):
    found = run(GOES[case])
    assert found["evictions"] == [{"pod": "default/app-1", "from": "a", "likelyTo": "b"}]
    assert found["emptied"] == ["a"] and found["singleReplicas"] == ["ReplicaSet default/app"]


def test_flags_allow_more_and_less(run):
    assert run(STAYS["Job"], "--pack --evict-jobs")["emptied"] == ["a"]
    assert run(STAYS["local storage"], "--pack --evict-local-storage")["emptied"] == ["a"]
    for flags in ("--fill 0.9", "--max-evictions 0"):
        assert not run(GOES["plain"], f"--pack {flags}")["evictions"]


def test_what_is_stricter_than_kubernetes_is_said(run):
    twin = node("c", labels={ZONE: "y"})
    found = run(two_nodes({"topologySpreadConstraints": spread("app")}, others=[twin]))
    assert "for a topology spread" in found["stricter"]["default/app-1"]
    assert "limits named here" in found["summary"]


def test_a_packing_beats_a_node_at_a_time_and_its_bound_is_true(run, tmp_path):
    cluster, items = objects.half_empty(60)
    (tmp_path / "prices").write_text(objects.prices_of(cluster))
    found = run(items, f"--pack --prices {tmp_path / 'prices'} --html {tmp_path / 'page'}")
    moved = {each["pod"].partition("/")[2]: each for each in found["evictions"]}
    after = cluster.before | {job: each["likelyTo"] for job, each in moved.items()}
    assert not cluster.faults(after) and {each["from"] for each in moved.values()} == set(
        found["emptied"]
    )
    assert found["priceAfter"] == pytest.approx(fleets.price_of(cluster, after))
    by_hand = fleets.price_of(cluster, fleets.node_by_node(cluster))
    assert found["priceLowerBound"] <= found["priceAfter"] < by_hand
    assert "Nodes that stay" in (tmp_path / "page").read_text()


def test_by_default_it_evens_out_requests(run):
    pods = [pod(f"app-{k}", "a", cpu="500m") for k in range(6)]
    found = run([node("a"), node("b"), node("c"), *pods], "")
    assert len(found["evictions"]) == 4 and found["peaks"]["cpu"]["after"] == 0.25


def test_every_way_of_saving_is_read_alike(run, monkeypatch):
    monkeypatch.setattr(saved, "_BLOCK", 100)
    text = (EXAMPLES / "cluster.json").read_text()
    whole, wanted = json.loads(text), run(text)
    kinds = {item["kind"] for item in whole["items"]}
    lists = (
        {
            "kind": f"{kind}List",
            "items": [item | {"kind": None} for item in whole["items"] if item["kind"] == kind],
        }
        for kind in kinds
    )
    for content in (
        json.dumps(whole, indent=4).encode("utf-16"),
        json.dumps(whole["items"]).encode("utf-8-sig"),
        "\n".join(map(json.dumps, lists)),
        yaml.safe_dump(whole),
        yaml.safe_dump_all(whole["items"]),
    ):
        assert wanted["evictions"] and run(content) == wanted


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ('{"items": [\n{"kind": "Node", "meta', "line 2: this is not whole JSON"),
        ("NAME READY\nweb: 1/1: x", "neither JSON nor YAML"),
        ("id,size\na,1", "expected a Kubernetes object"),
        ([node("a")], "there are no pods"),
        (two_nodes({"cpu": "1 core"}), "Pod 'app-1': '1 core' is not a quantity"),
        (two_nodes({"volumes": 3}), "Pod 'app-1' is not laid out"),
        (
            two_nodes({"affinity": {"podAffinity": {REQUIRED: [{}]}}}),
            "its affinity is not laid out",
        ),
        (two_nodes({"priority": math.inf}), "Pod 'app-1' is not laid out"),
        (
            two_nodes({"topologySpreadConstraints": [{"maxSkew": math.inf, "topologyKey": "z"}]}),
            "Pod 'default/app-1': its topologySpreadConstraints is not laid out",
        ),
    ],
)
def test_a_bad_file_names_its_fault(run, content, words):
    assert words in run(content, code=2)


def test_a_node_with_no_price_is_named(run):
    assert "no price for the node 'a'" in run(
        two_nodes(), f"--pack --prices {EXAMPLES / 'prices.csv'}", 2
    )


@pytest.mark.parametrize(("names", "freed"), [("abc", 0), ("abcde", 1)])
def test_a_node_that_a_pending_pod_needs_is_not_freed(run, names, freed):
    items = [*map(node, names), *(pod(f"{name}-1", name, cpu="2") for name in names)]
    found = run([*items, pod("big-1", cpu="3")])
    assert len(found["emptied"]) == freed and "Pending" in " ".join(found["staying"].values())
    assert found["priceLowerBound"] <= found["priceAfter"] == len(names) - freed
