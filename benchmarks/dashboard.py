"""The dashboard of a large schedule, against reading that schedule once."""

import random
import statistics
import time
from collections.abc import Callable
from functools import partial
from typing import Any
from urllib.parse import urlencode

import trimtab
from tests.pages import Browser, Dashboard
from tests.processes import peak_memory, wait_until

from .rig import Rig, Rows

_SIZES = (1000, 20), (100_000, 1000)


def _seconds(work: Callable[[], object]) -> float:
    started = time.perf_counter()
    work()
    return time.perf_counter() - started


def _drawing(dashboard: Dashboard, name: str, **place: str) -> float:
    """The median, in milliseconds."""
    path = f"/view?{urlencode({'schedule': name, **place})}"
    ask = partial(dashboard.get, path, **{"X-Trimtab": "1"})
    return 1000 * statistics.median(_seconds(ask) for _ in range(9))


def _until_shown(browser: Browser, revision: int) -> float:
    return _seconds(lambda: wait_until(lambda: f"Revision{revision:,} " in browser.text("#head")))


def _cluster(jobs: int, machines: int) -> tuple[dict[str, Any], dict[str, Any]]:
    rng, room = random.Random(0), {"cpu": 400.0, "memory": 2.0**40}
    hosts: dict[str, Any] = {
        f"m{k}": {"labels": {"zone": "abc"[k % 3]}, "capacity": room} for k in range(machines)
    }
    demands = ({"cpu": rng.uniform(1, 4), "memory": rng.randint(1, 9) * 2**30} for _ in range(jobs))
    return {
        f"job{k}": {"size": rng.uniform(1, 9), "demand": d} for k, d in enumerate(demands)
    }, hosts


def row_dashboard(rig: Rig) -> Rows:
    with rig.server() as server, trimtab.Client(server.address) as client, Browser() as browser:
        for count, machines in _SIZES:
            name, (jobs, hosts) = f"s{count}", _cluster(count, machines)
            schedule = client.create_schedule(name, jobs, hosts)
            sizes = {job.id: job.size for job in schedule.get().instance.jobs}
            with Dashboard(rig.fresh(), server.address) as dashboard:
                line: dict[str, float] = {"jobs": count, "GetSchedule, s": _seconds(schedule.get)}
                browser.visit(dashboard.url(schedule=name))
                line["first view, s"] = _until_shown(browser, 1)
                resized = (schedule.resize({f"job{k}": 5}).revision for k in range(9))
                line["a delta is seen, s"] = max(_until_shown(browser, own) for own in resized)
                line["a report of all is seen, s"] = _until_shown(
                    browser, schedule.report(sizes).revision
                )
                browser.get("about:blank")
                line["overview, ms"] = _drawing(dashboard, name)
                line["one job, ms"] = _drawing(dashboard, name, find=f"job{count - 1}")
                line["all jobs found, ms"] = _drawing(dashboard, name, find="job")
                line["MB"] = peak_memory(dashboard.process.pid) / 1e6
                yield line
