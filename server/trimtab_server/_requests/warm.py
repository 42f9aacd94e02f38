"""Running every kernel that the server process uses, so that no request waits for the compiler."""

import math
import threading
import time
from collections.abc import Callable
from typing import Any

from trimtab.v1.model_pb2 import Instance, Job, Machine, Move, Spread
from trimtab.v1.model_pb2 import Options as OptionsMessage
from trimtab.v1.schedule_pb2 import Delta, Update
from trimtab.v1.solver_pb2 import ReoptimizeRequest
from trimtab_solvers import Options
from trimtab_solvers._host import Clock, Situation, compiled_kernels, warm_kernels

from .._errors import log
from .._settings import Settings
from .bulk import Bulk, take_bulk
from .indexed_instance import IndexedInstance

_IS_WARM = threading.Event()
_REPORT_SECONDS = 3


def report_progress(is_worker_ready: Callable[[], bool]) -> None:
    """Until the server and its first worker are warm. Loading from the cache is not reported."""
    started, (cached, total) = time.monotonic(), compiled_kernels()

    def report() -> None:
        time.sleep(_REPORT_SECONDS)
        while not (_IS_WARM.is_set() and is_worker_ready()):
            ready, _ = compiled_kernels()
            if ready > cached:
                seconds = time.monotonic() - started
                log.info(
                    "compiling the solver, once: %d of %d functions, %.0f s", ready, total, seconds
                )
            time.sleep(_REPORT_SECONDS)

    if cached < total:
        threading.Thread(target=report, daemon=True).start()


def _plan(indexed: IndexedInstance, delta: Delta, **fields: Any) -> None:
    change, options = indexed.apply(delta), Options(**fields)
    decision = indexed.schedule.plan_quickly(change.pending, options, 3000)
    if decision is None:
        solve = indexed.schedule.full_solve(change.pending, options, Clock(math.inf))
        decision = solve.conclude()
    indexed.carry_out(change, decision, options, Update().moves)


def _warm_quick_plans() -> None:
    """A large schedule is levelled, a machine sheds jobs, and a new job has room on none."""
    indexed, zones = IndexedInstance(), {"a": "x", "b": "x", "c": "y"}
    machines = [Machine(id=m, labels={"zone": z}, capacity={"cpu": 1000}) for m, z in zones.items()]
    jobs = [Job(id=f"{k}", size=1, demand={"cpu": 1}) for k in range(2400)]
    jobs[0].spread.add(group="g", label="zone")
    places = {job.id: "abc"[k % 3] for k, job in enumerate(jobs)}
    _plan(indexed, Delta(upsert_machines=machines, upsert_jobs=jobs, placements=places), level=True)
    _plan(indexed, Delta(remove_jobs=[job.id for job in jobs[:300:3]]), level=True)
    _plan(indexed, Delta(upsert_jobs=[Job(id="1", size=200, demand={"cpu": 1})]))
    growth = Delta(upsert_jobs=[Job(id="2", size=200, demand={"cpu": 1})])
    _plan(indexed, growth, keep_running=True)
    _plan(indexed, growth, keep_running=True)
    _plan(indexed, Delta(upsert_jobs=[Job(id="wide", size=0, demand={"cpu": 500})]))


def _warm_pacing() -> None:
    """A drain is handed out a move at a time, and a job comes meanwhile."""
    indexed, options = IndexedInstance(), Options(keep_running=True)
    machines = [Machine(id=name, draining=name == "a") for name in "abc"]
    jobs = [Job(id=f"{k}", size=1, spread=[Spread(group=f"{k}")]) for k in range(3)]
    drain = Delta(
        upsert_machines=machines, upsert_jobs=jobs, placements={job.id: "a" for job in jobs}
    )
    schedule, situation = indexed.schedule, Situation(per_machine=1, per_group=1)
    change = indexed.apply(drain)
    plan = schedule.full_solve(change.pending, options, Clock(math.inf)).conclude()
    indexed.carry_out(
        change, schedule.paced(change.pending, plan, options, situation), options, None
    )
    change = indexed.apply(Delta(upsert_jobs=[Job(id="new", size=1)]))
    schedule.plan_on(change.pending, options, 3000, situation)


def _warm_scanning() -> None:
    request = ReoptimizeRequest(
        instance=Instance(jobs=[Job(id="j", size=1)]), assignment={"j": "a"}
    )
    take_bulk(request.DESCRIPTOR, request.SerializeToString(), Settings(), Bulk())


def warm_up() -> None:
    indexed = IndexedInstance()
    job = Job(id="job", size=1, eligible_machines=["a", "b"])
    indexed.load(Instance(machines=[Machine(id="a")], jobs=[job]), {"job": "a"})
    indexed.apply(Delta(upsert_machines=[Machine(id="b")]))
    indexed.follow(Delta(), Update(moves=[Move(job_id="job", to_machine="b")]), OptionsMessage())
    _plan(indexed, Delta(upsert_jobs=[Job(id="more", size=1)], placements={"more": "b"}))
    # Replicas, until one waits; then one that breaks their rule.
    replicas = [Job(id=f"r{k}", size=1, spread=[Spread(group="r")]) for k in range(4)]
    # In a schedule of this size one change is too little to search again, so room is looked for.
    _plan(indexed, Delta(upsert_jobs=[Job(id=f"{k}", size=0) for k in range(500)]))
    for replica in replicas[:3]:
        _plan(indexed, Delta(upsert_jobs=[replica]))
    _plan(indexed, Delta(remove_jobs=["more"]))
    _plan(indexed, Delta(upsert_jobs=replicas[3:], placements={"r3": "a"}))
    indexed, job = IndexedInstance(), Job(id="job", size=0, demand={"cpu": 1})
    _plan(indexed, Delta(upsert_machines=[Machine(id="a", capacity={"cpu": 2})]))
    _plan(indexed, Delta(upsert_jobs=[job]), balance=["cpu"])
    for name in ("packed", "beside it"):
        _plan(indexed, Delta(upsert_jobs=[Job(id=name, size=0)]), pack=True)
    _warm_quick_plans()
    _warm_pacing()
    _warm_scanning()
    warm_kernels(for_worker=False)
    _IS_WARM.set()
