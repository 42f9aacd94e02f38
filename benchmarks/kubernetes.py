"""Row `kubernetes`: a plan for a very large cluster, from a saved file."""

import contextlib
import json
import subprocess
import sys
import time
from pathlib import Path

import psutil

from tests import fleets
from tests.kubernetes import objects

from .rig import Rig, Rows

_NODES, _PODS, _TIMES_AS_LARGE = 5000, 150_000, 5
# What a real pod has beside the fields that are read.
_ENV = [{"name": f"SETTING_{k}", "value": "some value"} for k in range(12)]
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
        command = [sys.executable, "-m", "trimtab", "kubernetes", "plan", str(saved), "--json"]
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
