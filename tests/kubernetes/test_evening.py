"""`kubernetes plan` without `--pack`."""

from collections import Counter

import pytest

from tests.kubernetes import objects
from tests.kubernetes.objects import HOST, REQUIRED, ZONE, affinity, budget, node, pod, spread


def test_nothing_is_evicted_that_does_not_lower_the_fullest_node(run):
    nodes, pods = [node(name) for name in "abc"], [pod(f"app-{k}", "a", cpu="1") for k in (1, 2)]
    assert len(run([*nodes, *pods], "")["evictions"]) == 1
    assert not run([*nodes, *pods, pod("big-1", "b", cpu="3")], "")["evictions"]


@pytest.mark.parametrize("seed", range(3))
def test_a_second_evening_out_gains_only_by_moving_a_pod_twice(run, seed):
    cluster, _ = objects.half_empty(30, seed)
    first = run(objects.objects_of(cluster), "")
    cluster.before |= {own["pod"].partition("/")[2]: own["likelyTo"] for own in first["evictions"]}
    second = run(objects.objects_of(cluster), "")
    once, again = ({own["pod"] for own in each["evictions"]} for each in (first, second))
    assert once and (not again or once & again)


def test_a_pod_is_not_evicted_if_the_node_that_it_prefers_would_be_as_full(run):
    liked = objects.preference_for("b")
    pods = [pod(f"app{k}-1", "a", cpu="1", affinity=liked) for k in range(3)]
    items = [*map(node, "abc"), pod("bare", "b", "", cpu="2"), *pods]
    assert not run(items, "")["evictions"]


def test_a_nearly_idle_cluster_is_left_alone(run):
    items = [node("a"), node("b"), *(pod(f"app-{k}", "a") for k in range(4))]
    assert "(see --ignore-below)" in run(items, "")["summary"]
    assert len(run(items, "--ignore-below 0")["evictions"]) == 2
    assert "such as 40%" in run(items, "--ignore-below 40", code=2)


def _drawn_to(app):
    (term,) = affinity("podAffinity", app)["podAffinity"][REQUIRED]
    return {"podAffinity": {objects.PREFERRED: [{"weight": 50, "podAffinityTerm": term}]}}


@pytest.mark.parametrize(
    "what", ["nothing", "a soft taint", "an affinity", "pods with no requests"]
)
def test_no_pod_is_evicted_if_the_scheduler_would_pass_over_the_empty_node(run, what):
    taints = [{"key": "k", "effect": "PreferNoSchedule"}] if what == "a soft taint" else []
    spec = {"affinity": _drawn_to("cache")} if what == "an affinity" else {}
    items = [node("a"), node("b"), node("spare", taints=taints), pod("cache", "b", "", cpu="1")]
    items += [pod(f"app{k}-1", "a", cpu="1500m", memory="6Gi", **spec) for k in (1, 2)]
    items.append(pod("big", "b", "", cpu="500m", memory="6Gi"))
    if what == "pods with no requests":
        items += [pod(f"idle-{k}", "spare", "", containers=[{"name": "c"}]) for k in range(60)]
    assert len(run(items, "")["evictions"]) == (what == "nothing")


def test_a_node_that_cannot_be_helped_does_not_keep_others_crowded(run):
    pods = [pod(f"app-{k}", f"n{k % 2}", cpu="500m") for k in range(14)]
    items = [
        node("db"),
        pod("db", "db", "", cpu="3800m"),
        *(node(f"n{k}") for k in range(4)),
        *pods,
    ]
    found = run(items, "")
    assert len(found["evictions"]) == 6 and {own["from"] for own in found["evictions"]} == {
        "n0",
        "n1",
    }


@pytest.mark.parametrize("has_a_budget", [False, True])
def test_a_workload_with_a_pod_that_is_not_ready_is_left_to_its_budget(run, has_a_budget):
    ailing = pod("app-0", "b")
    ailing["status"]["conditions"] = [{"type": "Ready", "status": "False"}]
    items = [*map(node, "abc"), ailing, *(pod(f"app-{k}", "a", cpu="1") for k in (1, 2, 3))]
    assert bool(run(items + [budget("app")] * has_a_budget, "")["evictions"]) == has_a_budget


def _pods(app, nodes, **spec):
    return [pod(f"{app}-{k}", name, **spec) for k, name in enumerate(nodes)]


def _after(items, found):
    moved = {own["pod"].partition("/")[2]: own["likelyTo"] for own in found["evictions"]}
    pods = (item for item in items if item["kind"] == "Pod")
    return {own["metadata"]["name"]: own["spec"]["nodeName"] for own in pods} | moved


@pytest.mark.parametrize("hungry", [1, 3, 7])
def test_a_little_more_memory_on_one_node_pays_for_much_less_cpu_on_another(run, hungry):
    items = [*map(node, "abcd"), *_pods("busy", "ab" * 7, cpu="500m", memory="256Mi")]
    items += _pods("large", "cd" * hungry, cpu="50m", memory="2Gi")
    assert all(own["after"] < 0.7 for own in run(items, "")["peaks"].values())


def test_a_node_that_is_full_of_both_does_not_keep_others_nearly_full(run):
    items = [*map(node, "abcdef"), pod("db", "a", "", cpu="3950m", memory="15900Mi")]
    items += _pods("app", "bc" * 19 + "def" * 12, cpu="200m", memory="512Mi")
    counts = Counter(_after(items, run(items, "")).values())
    assert max(counts.values()) <= 16


@pytest.mark.parametrize("key", [HOST, ZONE])
def test_new_nodes_get_pods_that_must_be_spread(run, key):
    items = [node(name, labels={ZONE: name}) for name in "abcd"]
    items += _pods("app", "ab" * 6, cpu="500m", topologySpreadConstraints=spread("app", key))
    found = run(items, "")
    assert Counter(_after(items, found).values()) == dict.fromkeys("abcd", 3)
    assert len(found["evictions"]) == 6 and not found["stricter"]


@pytest.mark.parametrize(("skew", "evictions"), [(1, 0), (2, 0), (3, 1)])
def test_no_eviction_leaves_a_gap_that_breaks_a_spread(run, skew, evictions):
    items = [node("a"), node("b", cpu="64"), node("c", cpu="64"), pod("db", "a", "", cpu="2")]
    places = "abc" if skew == 1 else "abbbc"
    items += _pods("app", places, cpu="1", topologySpreadConstraints=spread("app", HOST, skew))
    assert len(run(items, "")["evictions"]) == evictions


def test_most_of_a_workload_is_not_gathered_on_one_node(run):
    items = [*map(node, "abc"), node("large", "64", "256Gi"), pod("bare", "a", "", cpu="500m")]
    items += [pod("other", "b", "", cpu="400m"), *_pods("db", "abc", cpu="3")]
    assert [own["from"] for own in run(items, "")["evictions"]] == ["a"]


@pytest.mark.parametrize("kind", ["", "ScheduleAnyway", "DoNotSchedule"])
def test_a_workload_is_gathered_in_a_zone_only_if_it_does_not_mind_and_that_is_said(run, kind):
    rule = [spread("db", skew=2)[0] | {"whenUnsatisfiable": kind}] if kind else []
    items = [node(name, labels={ZONE: name[0]}) for name in ("x1", "x2", "y1")]
    items += [pod("bare", "y1", "", cpu="2")]
    items += _pods("db", ("x1", "y1"), cpu="1500m", topologySpreadConstraints=rule)
    found = run(items, "")
    is_said = "in one zone: ReplicaSet default/db" in " ".join(found["cautions"])
    assert len(found["evictions"]) == is_said == (not kind)


def test_a_lone_replica_is_the_last_choice(run):
    items = [node("a"), node("b"), pod("lone-1", "a", cpu="1"), *_pods("app", "aaaa", cpu="500m")]
    found = run(items, "")
    assert len(found["evictions"]) == 2 and not found["singleReplicas"]


@pytest.mark.parametrize(("size", "evictions"), [(10**7, 1), (3 * 10**9, 0)])
def test_a_pod_stays_if_its_image_would_draw_it_to_a_full_node(run, size, evictions):
    nodes = [node(name, image_bytes=size) for name in "ab"] + [node("new")]
    items = [*nodes, pod("bare", "b", "", cpu="2"), *_pods("app", "aa", cpu="1500m")]
    assert len(run(items, "")["evictions"]) == evictions


def test_a_limit_of_no_evictions_is_named_as_the_cause(run):
    items = [node("a"), node("b"), *_pods("app", "aaaa", cpu="1")]
    assert "--max-evictions is 0" in run(items, "--max-evictions 0")["summary"]


def test_spent_budgets_share_one_caution(run):
    items = [node("a"), node("b"), pod("x-1", "a"), pod("y-1", "a"), budget("x", 0), budget("y", 0)]
    (caution,) = run(items, "")["cautions"]
    assert "allows no eviction now: default/x-1, default/y-1" in caution


@pytest.mark.parametrize("emptiest", ["x2", "y2"])
@pytest.mark.parametrize("rule", ["spread", "spread that honours taints", "affinity"])
def test_a_pod_stays_if_the_scheduler_would_take_it_from_those_that_count_on_it(
    run, rule, emptiest
):
    policy = {"nodeTaintsPolicy": "Honor"} if "taints" in rule else {}
    spec = {"topologySpreadConstraints": [spread("app")[0] | policy]}
    if rule == "affinity":
        spec = {"affinity": affinity("podAffinity", "app", ZONE)}
    items = [node(name, labels={ZONE: name[0]}) for name in ("x1", "x2", "y1", "y2")]
    items += [pod(name, name, "", cpu="1") for name in ("x2", "y2") if name != emptiest]
    for k, name in enumerate(("x1", "y1") if rule == "affinity" else ("x1", "y1", "y1")):
        items.append(pod(f"bare{k}", name, "", labels={"app": "app"}, cpu="900m", **spec))
    found = run([*items, pod("canary-1", "x1", labels={"app": "app"}, cpu="2")], "")
    assert [own["likelyTo"] for own in found["evictions"]] == ["x2"] * (emptiest == "x2")


@pytest.mark.parametrize("flags", ["", "--pack"])
@pytest.mark.parametrize("has_a_budget", [False, True])
def test_a_workload_with_a_pod_that_has_no_node_keeps_its_others(run, flags, has_a_budget):
    waiting = pod("app-9", cpu="5")
    waiting["status"]["conditions"] = [{"type": "PodScheduled", "reason": "Unschedulable"}]
    items = [*map(node, "ab"), pod("bare", "b", ""), waiting, *_pods("app", "aaa", cpu="1")]
    found = run(items + [budget("app")] * has_a_budget, flags)
    assert not found["evictions"] and "finds no node" in found["held"]["default/app-0"]
