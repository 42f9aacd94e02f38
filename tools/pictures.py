"""Takes the manual's pictures of the pages again. Run it as `python -m tools.pictures`."""

import json
import random
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import trimtab
from tests.pages import Browser, Dashboard
from tests.processes import Server

ROOT = Path(__file__).parents[1]
GIB = 2**30


def _save(browser: Browser, name: str, width: int, down_to: str) -> None:
    (bottom, *_) = browser.each(down_to, "e.getBoundingClientRect().bottom + scrollY")
    browser.resize(width, int(bottom) + 16)
    browser.save_screenshot(str(ROOT / "docs" / name))


def _report(browser: Browser, server: Server, page: Path, *words: str) -> None:
    command = [sys.executable, "-m", "trimtab", "reoptimize", *words, "--html", str(page)]
    subprocess.run(
        [*command, "--server", server.address], cwd=ROOT, check=True, capture_output=True
    )
    browser.visit(page.as_uri(), 1040)


def _large_cluster(path: Path) -> str:
    """A tenth of its machines have just joined."""
    rng = random.Random(0)
    jobs = [{"id": f"job{k}", "size": rng.uniform(1, 20)} for k in range(20_000)]
    places = {job["id"]: f"m{rng.randrange(900)}" for job in jobs}
    machines = [{"id": f"m{k}"} for k in range(1000)]
    path.write_text(json.dumps({"jobs": jobs, "machines": machines, "assignment": places}))
    return str(path)


def _amid_a_drain(client: trimtab.Client) -> None:
    """After some noisy reports, and with one move that has failed."""
    rng, room = random.Random(0), {"disk": 900 * GIB}
    hosts = {
        f"{z}{k}": {"labels": {"zone": z}, "capacity": room} for z in "abc" for k in range(1, 6)
    }
    tables = ["orders", "users", "mail", "search", "carts", "stock", "bills", "logs", "ads", "maps"]
    sizes = {f"{table}-{k}": rng.uniform(5, 25) for table in tables for k in range(3)}
    jobs = {
        f"{shard}/{k}": {
            "size": size,
            "demand": {"disk": 60 * GIB},
            "group": shard,
            "spread_by": "zone",
        }
        for shard, size in sizes.items()
        for k in (1, 2, 3)
    }
    schedule = client.create_schedule(
        "tables", jobs, hosts, confirm_moves=True, moves_per_machine=2
    )
    for step in range(60):
        schedule.run(lambda move: None)
        busy = 1 + 0.3 * (20 < step < 45)
        schedule.report({job: busy * sizes[job[:-2]] * rng.lognormvariate(0, 0.15) for job in jobs})
    schedule.run(lambda move: None)
    first, second, *_ = schedule.drain("a1").moves
    schedule.confirm(first)
    schedule.fail(second)
    time.sleep(8)


def main() -> None:
    with (
        tempfile.TemporaryDirectory() as name,
        Server((folder := Path(name)) / "server") as server,
        trimtab.Client(server.address) as client,
        Dashboard(folder / "page", server.address) as dashboard,
        Browser() as browser,
    ):
        drain = "--machines examples/hosts.csv --drain east-1 --level --moves-per-machine 2"
        _report(browser, server, folder / "small.html", "examples/replicas.csv", *drain.split())
        _save(browser, "report.png", 1040, "details")
        _report(browser, server, folder / "large.html", _large_cluster(folder / "cluster.json"))
        _save(browser, "report-large.png", 1040, "svg")
        _amid_a_drain(client)
        browser.visit(dashboard.url(schedule="tables"))
        browser.await_rows("Moves to come")
        browser.await_text("#list-going", r"\d\d s")
        _save(browser, "dashboard.png", 1240, "#time")
        browser.click(browser.rows("Failed moves")[0][2], "#list-failed")
        browser.await_text("#found", "Last sample")
        browser.execute_script("scrollTo(0, 0)")
        browser.find_element("id", "card-job").screenshot(str(ROOT / "docs/dashboard-job.png"))


if __name__ == "__main__":
    main()
