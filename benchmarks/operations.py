"""Row k, and the server as an operator meets it: load, deadlines, isolation and a soak."""

import json
import random
import subprocess
import sys
import threading
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import trimtab
from tests.processes import Redis, Server
from trimtab._messages import instance_of

from .cases import Maker, sized
from .makespans import unrelated
from .rig import Rig, Rows, settle


def row_k(rig: Rig) -> Rows:
    cache = {"NUMBA_CACHE_DIR": str(rig.fresh())}
    for state in ("cold", "warm"):
        started = time.perf_counter()
        with rig.server(env=cache):
            seconds = time.perf_counter() - started
        yield {"compile cache": state, "seconds to serving": seconds}


def load_figures(server: Server, *flags: object) -> dict[str, Any]:
    command = [sys.executable, "-m", "trimtab", "load", "--json", "--server", server.address]
    return json.loads(subprocess.run([*command, *map(str, flags)], stdout=subprocess.PIPE).stdout)


def row_load(rig: Rig) -> Rows:
    with rig.server() as server:
        settle(server)
        for workload, rate in (("churn", 500), ("churn", 1000), ("churn", 0), ("machines", 200)):
            found = load_figures(
                server, "--streams", 100, "--duration", 20, "--rate", rate, "--workload", workload
            )
            yield {
                "workload": workload,
                "asked per s": rate or "no limit",
                "got per s": found["deltas_per_second"],
                **{f"{name} ms": found["latency_ms"][name] for name in ("p50", "p99", "max")},
                "errors": sum(found["errors"].values()),
                "mirror matches": found["mirror_matches"],
            }


def row_deadlines(rig: Rig) -> Rows:
    """Solves that cannot finish, and how late each answers."""
    rng = random.Random(0)
    close = sized({f"j{j}": rng.uniform(1, 2) for j in range(150)}, 60)
    wide = unrelated("job-correlated", 3000, 100, 0)
    large = sized({f"j{j}": rng.uniform(1, 100) for j in range(200_000)}, 50_000)
    solves = [("auto", 0.0, case) for case in (close, wide, large)]
    solves += [("a_id", 0.001, close), ("fpt", 0.001, wide), ("lp_rounding", 0.0, large)]
    with rig.client() as client:
        for algorithm, epsilon, case in solves:
            instance, found = instance_of(case.jobs, case.machines), {}
            for limit in (1, 5):
                started = time.perf_counter()
                reply = client.solve(
                    instance, algorithm=algorithm, epsilon=epsilon, time_limit=limit
                )
                found[f"limit {limit} s"] = time.perf_counter() - started
                case.check(reply.assignment, reply.certificate)
            yield {
                "algorithm": algorithm,
                "instance": f"{len(case.jobs):,} x {len(case.machines):,}",
            } | found


def row_isolation(rig: Rig) -> Rows:
    """The slowest small delta beside heavy work, as `trimtab load` sees it."""
    hard = unrelated("job-correlated", 1000, 50, 0)
    plain, listed = (
        Maker(model, 10_000, 0).case(1_000_000) for model in ("identical", "restricted")
    )
    huge, sparse = (instance_of(case.jobs, case.machines) for case in (plain, listed))
    places = plain.greedy(longest_first=False)
    with rig.server() as server, trimtab.Client(server.address) as client:
        settle(server)

        def hopeless() -> None:
            with ThreadPoolExecutor(4) as pool:
                list(
                    pool.map(lambda _: client.solve(hard.jobs, hard.machines, epsilon=0), range(4))
                )

        works: dict[str, tuple[Callable[[], object], int]] = {
            "nothing": (lambda: None, 5),
            "four hopeless solves": (hopeless, 14),
            "creating 1,000,000 jobs": (lambda: client.create_schedule("a", huge), 45),
            "the same, with an assignment": (
                lambda: client.create_schedule("b", huge, (), places),
                50,
            ),
            "the same, restricted": (lambda: client.create_schedule("c", sparse), 60),
            "reading those back": (lambda: client.schedule("a").get(), 20),
        }
        for name, (work, seconds) in works.items():
            timer = threading.Timer(1.5, work)
            timer.start()
            found = load_figures(
                server, "--streams", 1, "--rate", 50, "--duration", seconds, "--workload", "resize"
            )
            covered = not timer.is_alive()
            timer.join()
            yield {
                "beside": name,
                "slowest ms": found["latency_ms"]["max"],
                "covered whole": covered,
            }


def row_soak(rig: Rig) -> Rows:
    """200 streams on 10 schedules, whose histories are full after a fifth of the run."""
    with Redis(rig.fresh()) as redis, rig.server("--redis-url", redis.url) as server:
        settle(server)
        with ThreadPoolExecutor(1) as pool:
            flags = ("--streams", 200, "--schedules", 10, "--rate", 2000, "--duration", 250)
            running = pool.submit(load_figures, server, *flags)
            started = time.monotonic()
            for second in range(40, 250, 40):
                time.sleep(started + second - time.monotonic())
                used = redis.client.info("memory")["used_memory"]
                yield {
                    "at": f"{second} s",
                    "server MB": server.memory() / 1e6,
                    "Redis MB": used / 1e6,
                }
            found = running.result()
        assert found["mirror_matches"] and not found["errors"], found
        yield {
            "at": f"end: {found['deltas']:,} deltas",
            "server MB": server.memory() / 1e6,
            "Redis MB": None,
        }
