"""What kind of machines a model has, whichever way its jobs were written down."""

from enum import Enum

import numpy as np

from .arrays import Array, Model, plain_jobs, stuck_jobs, with_jobs
from .choices import admits, is_stuck, option, option_count, time_on
from .jit import kernel
from .numerics import DECIMAL, DRIFT


class MachineModel(Enum):
    IDENTICAL = "identical"
    UNIFORM = "uniform"
    RESTRICTED = "restricted"
    UNRELATED = "unrelated"


@kernel
def time_ranges(model: Model) -> tuple[Array, Array, Array]:
    """Each job's least and greatest time, and its number of machines."""
    n = len(model.jobs)
    least, most, options = np.empty(n), np.zeros(n), np.zeros(n, np.int64)
    # For each selector, the speeds and the number of the machines that take its jobs.
    slowest, fastest = np.full(len(model.sets), np.inf), np.zeros(len(model.sets))
    takers = np.zeros(len(model.sets), np.int64)
    for s in range(len(model.sets)):
        for i, machine in enumerate(model.machines):
            if machine.open and (s == 0 or model.sets[s, i]):
                slowest[s] = min(slowest[s], machine.speed)
                fastest[s] = max(fastest[s], machine.speed)
                takers[s] += 1
    for j in range(n):
        job, least[j] = model.jobs[j], np.inf
        s = job.selector
        if job.anywhere and not job.listed and not is_stuck(job) and takers[s]:
            least[j], most[j], options[j] = job.work / fastest[s], job.work / slowest[s], takers[s]
            if job.home >= 0 and not admits(model, job, job.home):
                time = job.work / model.machines[job.home].speed
                least[j], most[j] = min(least[j], time), max(most[j], time)
                options[j] += 1
            continue
        for k in range(option_count(model, j)):
            time = option(model, j, k)[1]
            if time < np.inf:
                least[j], most[j] = min(least[j], time), max(most[j], time)
                options[j] += 1
    return least, most, options


@kernel
def _uniform_work(model: Model, candidates: Array) -> Array:
    """The work of each job that takes work / speed on every machine open to it, else NaN."""
    works = np.empty(len(candidates))
    for c, j in enumerate(candidates):
        work = np.nan
        for i in range(len(model.machines)):
            if model.machines[i].open or i == model.jobs[j].home:
                time = time_on(model, j, i)
                work = time * model.machines[i].speed if np.isnan(work) else work
                if time == np.inf or abs(work / model.machines[i].speed - time) > DECIMAL * time:
                    work = np.nan
                    break
        works[c] = work
    return works


def _without_idle_selectors(model: Model) -> Model:
    idle = (model.sets | ~model.machines["open"]).all(1)[model.jobs["selector"]]
    return with_jobs(model, selector=np.where(idle, 0, model.jobs["selector"]))


def simplified(model: Model) -> Model:
    """The same problem, with each job that lists what work / speed would give made plain."""
    if model.sets.size:
        model = _without_idle_selectors(model)
    jobs = model.jobs
    full = jobs["anywhere"] | (jobs["listed"] >= np.count_nonzero(model.machines["open"]))
    listed = np.flatnonzero(
        (jobs["listed"] > 0) & (jobs["selector"] == 0) & full & ~stuck_jobs(model)
    )
    work = _uniform_work(model, listed)
    plain, work = listed[~np.isnan(work)], work[~np.isnan(work)]
    if not len(plain):
        return model
    model = with_jobs(model)
    model.jobs["work"][plain], model.jobs["listed"][plain] = work, 0
    model.jobs["anywhere"][plain] = True
    return model if model.jobs["listed"].any() else model._replace(pairs=model.pairs[:0])


def machine_model(model: Model) -> MachineModel:
    machines = model.machines.copy()
    machines["open"] = True
    bare = simplified(with_jobs(model, pinned=False, home=-1)._replace(machines=machines))
    least, most, options = time_ranges(bare)
    if (most <= least * (1 + DRIFT)).all():
        everywhere = (options == len(machines)).all()
        return MachineModel.IDENTICAL if everywhere else MachineModel.RESTRICTED
    return MachineModel.UNIFORM if plain_jobs(bare).all() else MachineModel.UNRELATED
