"""`apply` and `clean` on a real control plane. `make kubernetes` runs these."""

import json
import os
import random
import re
import signal
import subprocess
import sys
import time
from collections import Counter
from pathlib import Path

import pytest
import yaml

from tests import fleets
from tests.kubernetes import objects
from tests.kubernetes.control_plane import PODS, ControlPlane
from tests.kubernetes.objects import REQUIRED, ZONE, container, node, pod
from tests.processes import wait_until
from trimtab._adapters.kubernetes.api import Api
from trimtab._adapters.kubernetes.evicting import evict
from trimtab._adapters.kubernetes.marks import set_mark
from trimtab._adapters.kubernetes.objects import RELIEVING
from trimtab._adapters.kubernetes.problem import Problem, Wishes
from trimtab._adapters.kubernetes.scheduler import Scheduler
from trimtab._adapters.kubernetes.scoring import Scores

ROLES = Path(__file__).parents[2] / "examples/kubernetes/roles.yaml"
USER_OF = {"plan": "planner", "apply": "applier", "clean": "cleaner"}
NODES = int(os.environ.get("TRIMTAB_TEST_NODES", 24))


@pytest.fixture(scope="module")
def control_plane(tmp_path_factory):
    """Each command runs with just its own role."""
    with ControlPlane(tmp_path_factory.mktemp("kubernetes")) as running:
        for role in yaml.safe_load_all(ROLES.read_text()):
            name, group = role["metadata"]["name"], "rbac.authorization.k8s.io"
            binding = {
                "kind": "ClusterRoleBinding",
                "roleRef": {"apiGroup": group, "kind": "ClusterRole", "name": name},
                "subjects": [{"kind": "User", "name": USER_OF[name.removeprefix("trimtab-")]}],
            }
            running.create(role)
            running.create({"apiVersion": role["apiVersion"], "metadata": {"name": name}} | binding)
        yield running


@pytest.fixture
def plane(control_plane):
    control_plane.clear()
    return control_plane


@pytest.fixture
def start(plane, server):
    def started(line, user=None):
        words = line.split()
        words += ["--kubeconfig", str(plane.kubeconfig(user or USER_OF[words[0]]))]
        words += ["--server", server.address] * (words[0] != "clean")
        pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
        return subprocess.Popen(
            [sys.executable, "-m", "trimtab", "kubernetes", *words], text=True, **pipes
        )

    return started


@pytest.fixture
def run(start):
    def finished(line, code=0, user=None, answer=""):
        out, err = (process := start(line, user)).communicate(answer, timeout=600)
        assert process.returncode == code, out + err
        return out if "--json" in line else out + err

    return finished


def all_run(plane):
    return all(each["status"]["phase"] == "Running" for each in plane.list("Pod"))


def test_a_half_empty_cluster_is_packed_and_a_second_run_does_nothing(plane, run, tmp_path):
    cluster, items = objects.half_empty(NODES, int(os.environ.get("TRIMTAB_TEST_SEED", 0)))
    plane.load(items)
    (tmp_path / "prices").write_text(objects.prices_of(cluster))
    flags = f"--pack --prices {tmp_path / 'prices'}"
    planned = json.loads(run(f"plan {flags} --json"))
    assert "give --yes" in run(f"apply {flags}", 1, answer="n\n") and not plane.cordoned()
    print(run(f"apply {flags}", answer="y\n"))

    places, evicted = plane.places(), len(plane.evicted)
    price = fleets.price_of(cluster, places)
    by_hand = fleets.price_of(cluster, fleets.node_by_node(cluster))
    print(f"A node at a time would end at {by_hand:.2f}.")
    assert len(places) == len(cluster.jobs) and all_run(plane)
    assert plane.cordoned() == cluster.machines.keys() - set(places.values())
    assert price <= by_hand and evicted <= 1.25 * len(planned["evictions"])
    assert planned["priceBefore"] - price >= 0.9 * (planned["priceBefore"] - planned["priceAfter"])
    assert "Nothing to evict" in run(f"apply {flags} --yes") and plane.places() == places


def test_requests_are_evened_out_and_no_mark_is_left(plane, run):
    pods = [pod(f"app{k % 5}-{k}", f"n{k % 2}", cpu="250m", memory="1Gi") for k in range(24)]
    plane.load([*(node(f"n{k}") for k in range(4)), *pods])
    run("apply --yes")
    counts = [list(plane.places().values()).count(f"n{k}") for k in range(4)]
    assert max(counts) <= 7 and len(plane.evicted) <= 15 and all_run(plane) and not plane.cordoned()
    assert "Nothing to evict" in run("apply --yes") and "No node has a mark" in run("clean")


@pytest.mark.parametrize("seed", range(int(os.environ.get("TRIMTAB_TEST_SEEDS", 1))))
def test_a_second_evening_out_does_nothing(plane, run, seed):
    plane.load(objects.half_empty(NODES, seed)[1])
    planned = json.loads(run("plan --json"))["evictions"]
    assert "another run" not in run("apply --yes") and plane.evicted
    print(f"{len(plane.evicted)} evictions, for {len(planned)} planned.")
    places = plane.places()
    assert "Nothing to evict" in run("apply --yes") and plane.places() == places


def test_a_pod_is_foreseen_to_land_on_the_node_that_it_prefers(plane, run):
    liked = objects.preference_for("liked")
    pods = [pod(f"app{k}-1", "full", cpu="1", affinity=liked) for k in range(4)]
    nodes = [node("full"), node("empty"), node("liked", cpu="8")]
    plane.load([*nodes, pod("bare", "liked", "", cpu="2"), *pods])
    planned = json.loads(run("plan --json"))["evictions"]
    run("apply --yes")
    assert {each["likelyTo"] for each in planned} == {"liked"}
    assert len(plane.evicted) == len(planned) and "empty" not in plane.places().values()


def test_a_workload_that_lands_where_it_does_not_help_is_not_evicted_again(plane, run):
    pods = [pod(f"app-{k}", "a", cpu="1") for k in range(3)]
    plane.load([*map(node, "abc"), pod("bare", "b", "", cpu="2"), *pods])
    # The new pods will prefer what the old ones did not.
    drawn = {"spec": {"template": {"spec": {"affinity": objects.preference_for("b")}}}}
    plane.call("PATCH", "/apis/apps/v1/namespaces/default/replicasets/app", drawn)
    assert "did not help: ReplicaSet default/app" in run("apply --yes")
    assert len(plane.evicted) == 1


def some_preferences(rng, app):
    def term(key):
        other = rng.choice((app, "app0", "app1"))
        return objects.affinity("podAffinity", other, key)["podAffinity"][REQUIRED][0]

    def weighted():
        own = {
            "weight": rng.randint(1, 100),
            "podAffinityTerm": term(rng.choice((ZONE, objects.HOST))),
        }
        return {objects.PREFERRED: [own]}

    soft = objects.spread(app, rng.choice((ZONE, objects.HOST)), rng.randint(1, 2))[0]
    return rng.choice(
        [
            {},
            {"containers": [container(cpu="200m")]},
            {"affinity": {rng.choice(("podAffinity", "podAntiAffinity")): weighted()}},
            {"affinity": objects.preference_for(f"n{rng.randrange(8)}")},
            {"topologySpreadConstraints": [soft | {"whenUnsatisfiable": "ScheduleAnyway"}]},
            {"topologySpreadConstraints": [soft]},
            {"topologySpreadConstraints": objects.spread("app0", skew=2)},
            {"tolerations": [{"key": "k", "operator": "Exists"}]},
        ]
    )


def test_a_pod_lands_on_one_of_the_few_nodes_that_were_foreseen(plane):
    rng, api, items = random.Random(0), Api(str(plane.kubeconfig()), None), []
    for k in range(8):
        taints = [{"key": "k", "effect": "PreferNoSchedule"}] * (k == 7)
        room = rng.choice(("8", "16")), rng.choice(("32Gi", "64Gi"))
        image = 600 * 10**6 * (k % 4 > 0)
        items.append(node(f"n{k}", *room, {ZONE: "xyz"[k % 3]}, image_bytes=image, taints=taints))
    for app in (f"app{k}" for k in range(16)):
        spec = {"cpu": rng.choice(("100m", "1")), "memory": rng.choice(("256Mi", "4Gi"))}
        spec |= some_preferences(rng, app)
        items += [
            pod(f"{app}-{k}", f"n{rng.randrange(7)}", **spec) for k in range(rng.randint(1, 5))
        ]
    plane.load(items)
    choices = []
    for _ in range(30):
        problem = Problem(api.read(), Wishes())
        own, log = rng.choice(problem.pods), []
        if not (nodes := Scores(problem, Scheduler(problem, ())).plausible(own)):
            continue
        choices.append(nodes)
        set_mark(api, problem.cluster.nodes[own.node], RELIEVING)
        time.sleep(0.1)
        evict(api, [own], 30, log)
        set_mark(api, api.node(own.node), None)
        assert problem.index.number[log[0].landed] in choices[-1], own.placing
    assert len(choices) > 20 and sum(map(len, choices)) < 2.5 * len(choices)


def lightly_used(plane, *more):
    """n0 stays, and three others can be freed."""
    pods = [pod(f"app{k}-{n}", f"n{k}") for k in (1, 2, 3) for n in (1, 2)]
    plane.load([*(node(f"n{k}") for k in range(4)), pod("bare", "n0", ""), *pods, *more])


def test_an_empty_node_is_marked_only_once_a_pod_has_to_leave_it(plane, run):
    lightly_used(plane, node("spare"))
    assert "spare -> n0" in run("apply --pack --yes")
    assert set(plane.places().values()) == {"n0"} and len(plane.evicted) == 7


def test_empty_nodes_do_not_all_draw_the_same_pod_and_are_named_in_the_end(plane, run):
    lightly_used(plane, *(node(f"spare{k}") for k in range(3)))
    said = run("apply --pack --yes")
    first_stops = re.findall(r": (\w+) -> spare", said)
    assert len(first_stops) == 3 and not any("spare" in name for name in first_stops)
    assert "to remove: n1, n2, n3, spare0, spare1, spare2" in said


def test_a_new_zone_gets_pods_that_must_be_spread(plane, run):
    nodes = [node(f"n{k}", labels={ZONE: "xyz"[k // 2]}) for k in range(6)]
    rule = {"cpu": "500m", "topologySpreadConstraints": objects.spread("app")}
    plane.load([*nodes, *(pod(f"app-{k}", f"n{k % 4}", **rule) for k in range(24))])
    run("apply --yes")
    assert set(Counter(plane.places().values()).values()) == {4} and len(plane.evicted) == 8


def test_a_budget_that_is_spent_meanwhile_keeps_its_node(plane, start):
    lightly_used(plane, objects.budget("app1"))
    process = start("apply --pack --timeout 3")
    while "eviction" not in process.stdout.readline():
        pass
    path = "/apis/policy/v1/namespaces/default/poddisruptionbudgets/app1"
    plane.call("PATCH", path, {"spec": {"maxUnavailable": 0}})
    assert "n1 stays" in process.communicate("y\n", timeout=120)[1]
    assert plane.cordoned() == {"n2", "n3"} and plane.places()["app1-1"] == "n1"


def test_a_pod_that_is_left_pending_stops_the_run_and_gets_its_room_back(plane, run):
    lightly_used(plane)
    for app in ("app1", "app2", "app3"):
        # The new pods will ask for what the old ones did not.
        tied = {"spec": {"template": {"spec": {"nodeSelector": {objects.HOST: "n1"}}}}}
        plane.call("PATCH", f"/apis/apps/v1/namespaces/default/replicasets/{app}", tied)
    assert "is Pending" in run("apply --pack --yes --timeout 2", 4)
    assert not plane.cordoned() and wait_until(lambda: all_run(plane))


@pytest.mark.parametrize("how", [signal.SIGINT, signal.SIGKILL])
def test_marks_go_after_an_interruption_and_those_of_others_stay(plane, start, run, how):
    lightly_used(plane, node("theirs", unschedulable=True))
    plane.starts_pods, process = False, start("apply --pack --yes")
    wait_until(lambda: plane.evicted)
    process.send_signal(how)
    process.communicate(timeout=60)
    if how == signal.SIGKILL:
        assert plane.cordoned() == {"theirs", "n1", "n2", "n3"}
        for cordoned in (None, True):
            plane.call(
                "PATCH",
                "/api/v1/nodes/n1?fieldManager=kubectl",
                {"spec": {"unschedulable": cordoned}},
            )
        assert "Cleaned 3 nodes" in run("clean")
    assert plane.cordoned() == ({"theirs", "n1"} if how == signal.SIGKILL else {"theirs"})
    assert not any(each["metadata"].get("annotations") for each in plane.list("Node"))


def test_a_missing_permission_and_a_bad_login_are_named(plane, run):
    lightly_used(plane)
    assert 'cannot patch resource "nodes"' in run("apply --pack --yes", 8, user="planner")
    assert "log in again" in run("plan", 8, user="stranger") and not plane.evicted


def some_spec(rng):
    tolerations = [
        {"key": "k", "value": "v", "effect": "NoSchedule"},
        {"key": "k", "operator": "Exists"},
        {"key": "k", "value": "other"},
    ]
    expressions = [
        {"key": ZONE, "operator": rng.choice(("In", "NotIn")), "values": rng.sample("xyz", 2)},
        {"key": "n", "operator": rng.choice(("Gt", "Lt")), "values": ["2"]},
        {"key": "n", "operator": rng.choice(("Exists", "DoesNotExist"))},
    ]
    terms = [
        {"matchExpressions": rng.sample(expressions, rng.randint(1, 2))}
        for _ in range(rng.randint(1, 2))
    ]
    inits = [container("a", cpu="1") | {"restartPolicy": "Always"}, container("b", cpu="2500m")]
    return {
        "cpu": rng.choice(("100m", "2500m")),
        "initContainers": rng.sample(inits, rng.randint(0, 2)),
        "tolerations": rng.sample(tolerations, rng.randint(0, 1)),
        "affinity": {"nodeAffinity": {REQUIRED: {"nodeSelectorTerms": terms}}},
    }


def test_a_pod_fits_just_where_the_real_scheduler_lets_it(plane):
    rng, api = random.Random(0), Api(str(plane.kubeconfig()), None)
    for k in range(6):
        labels = {ZONE: "xyz"[k % 3]} | ({"n": str(k)} if k < 5 else {})
        taints = [{"key": "k", "value": "v", "effect": ("NoSchedule", "NoExecute")[k // 4]}] * (
            k in (1, 4)
        )
        plane.create(node(f"n{k}", cpu=str(3 + k % 2), labels=labels, taints=taints))

    def verdict():
        found = plane.call("GET", f"{PODS}/trial")
        return found["spec"].get("nodeName") or (found["status"].get("conditions") and "nowhere")

    verdicts = []
    for _ in range(60):
        trial = pod(
            "trial", owner="", nodeSelector={objects.HOST: f"n{rng.randrange(6)}"}, **some_spec(rng)
        )
        cluster = api.read(["Node"])
        cluster.add("Pod", trial)
        fits = bool(Scheduler(Problem(cluster, Wishes()), ()).node_of)
        plane.create(trial)
        verdicts.append(wait_until(verdict) != "nowhere")
        assert verdicts[-1] == fits, trial
        plane.call("DELETE", f"{PODS}/trial", {"gracePeriodSeconds": 0})
    assert 10 < sum(verdicts) < 50
