"""Rows on Kubernetes: a plan for a very large cluster, and packing on a real control plane."""

import contextlib
import json
import subprocess
import sys
import time
from pathlib import Path
from typing import Any

import psutil

from tests import fleets
from tests.kubernetes import objects
from tests.kubernetes.control_plane import ControlPlane

from .rig import Rig, Rows

_NODES, _PODS, _TIMES_AS_LARGE = 5000, 150_000, 5
_COMMAND = sys.executable, "-m", "trimtab", "kubernetes"
# The nodes and the seed of each live cluster.
_LIVE = (24, 1), (24, 2), (24, 3), (200, 1)
# What a real pod has beside the fields that are read.
_ENV = [{"name": f"SETTING_{k}", "value": "some value"} for k in range(12)]
# A node lists up to 50 images. The first is the pods' own, which a third of the nodes lack.
_IMAGES = [
    {"names": [f"{name}@sha256:{64 * '0'}", f"{name}:latest"], "sizeBytes": 200_000_000}
    for name in ("none", *(f"other{k}" for k in range(49)))
]
_CONDITIONS = [
    {
        "type": name,
        "status": "True",
        "lastProbeTime": None,
        "lastTransitionTime": "2025-01-01T00:00:00Z",
    }
    for name in (
        "PodReadyToStartContainers",
        "Initialized",
        "Ready",
        "ContainersReady",
        "PodScheduled",
    )
]


def _save(path: Path) -> str:
    """As kubectl lays it out. Returns the table of prices."""
    cluster = fleets.half_empty(_NODES, times_as_large=_TIMES_AS_LARGE)
    assert len(cluster.jobs) >= _PODS
    for name in list(cluster.jobs)[_PODS:]:
        del cluster.jobs[name], cluster.before[name]
    items = objects.objects_of(cluster)
    with path.open("w") as file:
        file.write('{"apiVersion": "v1", "items": [\n')
        for k, item in enumerate(items):
            if item["kind"] == "Pod":
                item["spec"]["containers"][0]["env"] = _ENV
                item["status"]["conditions"] = _CONDITIONS
            elif item["kind"] == "Node":
                item["status"]["images"] = _IMAGES if k % 3 else _IMAGES[1:]
            file.write(",\n" * (k > 0) + json.dumps(item, indent=4))
        file.write('], "kind": "List"}')
    return objects.prices_of(cluster)


def _memory(process: psutil.Process) -> int:
    with contextlib.suppress(psutil.Error):
        return sum(each.memory_info().rss for each in (process, *process.children(recursive=True)))
    return 0


def row_kubernetes(rig: Rig) -> Rows:
    """The whole command, with the private server that it starts."""
    saved, prices, output = (rig.folder / name for name in ("saved", "prices", "output"))
    prices.write_text(_save(saved))
    for flags in (["--pack", "--prices", str(prices)], []):
        command = [*_COMMAND, "plan", str(saved), "--json"]
        with output.open("w") as file:
            started, peak = time.perf_counter(), 0
            process = psutil.Popen([*command, *flags], stdout=file)
            while process.poll() is None:
                peak = max(peak, _memory(process))
                time.sleep(0.2)
        if process.returncode:
            raise subprocess.CalledProcessError(process.returncode, command)
        yield {
            "plan": "pack" if flags else "even",
            "file MB": saved.stat().st_size / 1e6,
            "s": time.perf_counter() - started,
            "peak MB": peak / 1e6,
            "said": json.loads(output.read_text())["summary"],
        }


def _applied(plane: ControlPlane, *flags: str) -> dict[str, Any]:
    """Returns the plan that it began with."""
    command = [*_COMMAND, "apply", "--yes", "--json", "--kubeconfig", str(plane.kubeconfig())]
    done = subprocess.run([*command, *flags], capture_output=True, check=True)
    return dict(json.loads(done.stdout))


def row_evening(rig: Rig) -> Rows:
    """The second run's plan has the peaks that the first reached."""

    def peaks(plan: dict[str, Any], when: str) -> str:
        return " and ".join(f"{own[when]:.0%}" for own in plan["peaks"].values())

    with ControlPlane(rig.fresh()) as plane:
        for nodes, seed in _LIVE:
            plane.clear()
            plane.load(objects.half_empty(nodes, seed)[1])
            plan, made = _applied(plane), len(plane.evicted)
            again = _applied(plane)
            yield {
                "nodes": nodes,
                "before": peaks(plan, "before"),
                "bound": peaks(plan, "lowerBound"),
                "planned": f"{peaks(plan, 'after')} for {len(plan['evictions'])}",
                "reached": f"{peaks(again, 'before')} for {made}",
                "second run": len(plane.evicted) - made,
            }


def row_evictions(rig: Rig) -> Rows:
    prices = rig.folder / "prices"
    with ControlPlane(rig.fresh()) as plane:
        for nodes, seed in _LIVE:
            cluster, items = objects.half_empty(nodes, seed)
            plane.clear()
            plane.load(items)
            prices.write_text(objects.prices_of(cluster))
            plan, places = _applied(plane, "--pack", "--prices", str(prices)), plane.places()
            assert len(places) == len(cluster.jobs)
            assert all(pod["status"]["phase"] == "Running" for pod in plane.list("Pod"))
            yield {
                "nodes": len(cluster.machines),
                "before": f"{plan['priceBefore']:.2f}",
                "bound": f"{plan['priceLowerBound']:.2f}",
                "planned": f"{plan['priceAfter']:.2f} for {len(plan['evictions'])}",
                "reached": f"{fleets.price_of(cluster, places):.2f} for {len(plane.evicted)}",
                "node by node": f"{fleets.price_of(cluster, fleets.node_by_node(cluster)):.2f}",
            }
