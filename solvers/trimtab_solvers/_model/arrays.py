"""The arrays that every kernel reads, and what they mean."""

import struct
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from .jit import Array, helper, kernel, wide
from .numerics import sum_by

NOWHERE = -1

# A job's row is pairs[start : start + listed], sorted by machine. `anywhere` lets it run on
# the other machines too. `home` is where it runs now and may stay, or NOWHERE. Unless `selector`
# is 0, the job may move only to the machines in that row of `Model.sets`.
JOB = np.dtype(
    [
        ("work", "f8"),
        ("cost", "f8"),
        ("start", "i8"),
        ("listed", "i4"),
        ("home", "i4"),
        ("anywhere", "?"),
        ("pinned", "?"),
        ("selector", "i4"),
    ],
    align=True,
)
# A time of NaN stands for work / speed.
PAIR = np.dtype([("time", "f8"), ("machine", "i4")], align=True)
# The bytes of one record of each, made far sooner than NumPy would from a tuple.
pack_job, pack_pair = struct.Struct("=ddqii??2xi").pack, struct.Struct("=di4x").pack
# `base` and `held` are the load and the number of the jobs that the model leaves out.
# A machine that is cordoned or `draining` is not `open`. Only a live schedule has slots that
# are not `present`.
MACHINE = np.dtype(
    [
        ("speed", "f8"),
        ("base", "f8"),
        ("held", "i4"),
        ("open", "?"),
        ("draining", "?"),
        ("present", "?"),
    ],
    align=True,
)
NO_SETS = np.zeros((1, 0), bool)


class Model(NamedTuple):
    jobs: Array
    machines: Array
    pairs: Array
    sets: Array = NO_SETS


@helper
def admits(model: Model, job: Any, i: int) -> bool:
    """Whether machine i takes this job in, if the job can run there."""
    return model.machines[i].open and (job.selector == 0 or model.sets[job.selector, i])


@helper
def is_misplaced(model: Model, j: int, i: int) -> bool:
    selector = model.jobs[j].selector
    return model.machines[i].draining or (selector > 0 and not model.sets[selector, i])


@helper
def is_stuck(job: Any) -> bool:
    return job.pinned and job.home >= 0


@helper
def time_on(model: Model, j: int, i: int) -> float:
    """Job j's time on machine i; infinite if it may not end there."""
    job = model.jobs[j]
    if i != job.home and (is_stuck(job) or not admits(model, job, i)):
        return np.inf
    low, end = job.start, job.start + job.listed
    if i < job.listed and model.pairs[low + i].machine == i:
        low += i
    else:
        high = end
        while low < high:
            middle = (low + high) >> 1
            if model.pairs[middle].machine < i:
                low = middle + 1
            else:
                high = middle
    if low < end and model.pairs[low].machine == i:
        if not np.isnan(model.pairs[low].time):
            return model.pairs[low].time
    elif not job.anywhere:
        return np.inf
    return job.work / model.machines[i].speed


@helper
def option_count(model: Model, j: int) -> int:
    job = model.jobs[j]
    if is_stuck(job):
        return 1
    return len(model.machines) if job.anywhere else job.listed


@helper
def option(model: Model, j: int, k: int) -> tuple[int, float]:
    """Job j's k-th machine and its time there, which a cordon makes infinite."""
    job = model.jobs[j]
    if is_stuck(job) or job.anywhere:
        i = wide(job.home) if is_stuck(job) else k
        return i, time_on(model, j, i)
    pair = model.pairs[job.start + k]
    i = wide(pair.machine)
    if i != job.home and not admits(model, job, i):
        return i, np.inf
    time = job.work / model.machines[i].speed if np.isnan(pair.time) else pair.time
    return i, time


@helper
def is_plain(job: Any) -> bool:
    """Whether the job can take any open machine, in work / speed."""
    return job.anywhere and job.listed == 0 and job.selector == 0 and not is_stuck(job)


@helper
def price(job: Any, i: int) -> float:
    """What ending on machine i costs, a forced move aside."""
    return job.cost if job.home >= 0 and job.home != i else 0.0


@kernel
def times_on(model: Model, assignment: Array) -> Array:
    """Each job's time where `assignment` puts it; 0 if nowhere."""
    times = np.zeros(len(assignment))
    for j in range(len(assignment)):
        if assignment[j] >= 0:
            times[j] = time_on(model, j, wide(assignment[j]))
    return times


def loads_of(model: Model, assignment: Array) -> Array:
    own = sum_by(assignment, times_on(model, assignment), len(model.machines))
    return own + model.machines["base"]


def homes(model: Model) -> Array:
    return np.array(model.jobs["home"])


def stuck_jobs(model: Model) -> Array:
    return model.jobs["pinned"] & (model.jobs["home"] >= 0)


def plain_jobs(model: Model) -> Array:
    jobs = model.jobs
    return jobs["anywhere"] & (jobs["listed"] == 0) & (jobs["selector"] == 0) & ~stuck_jobs(model)


def misplaced_jobs(model: Model, assignment: Array) -> tuple[Array, Array]:
    """Which jobs are against their selectors, and which are on a draining machine."""
    placed, selector = assignment >= 0, model.jobs["selector"]
    against = placed & (selector > 0)
    against[against] = ~model.sets[selector[against], assignment[against]]
    return against, placed & np.append(model.machines["draining"], False)[assignment]


def usable_machines(model: Model) -> Array:
    """Which machines may hold a job in the end."""
    usable, home = np.array(model.machines["open"]), model.jobs["home"]
    usable[home[home >= 0]] = True
    return usable


def option_total(model: Model) -> int:
    """How many (job, machine) pairs there are, at most."""
    counts = np.where(model.jobs["anywhere"], len(model.machines), model.jobs["listed"])
    return int(np.where(stuck_jobs(model), 1, counts).sum(dtype=np.int64))


def joined(parts: Sequence[Array]) -> Array:
    """Records end to end. As bytes, since NumPy copies them field by field and holds the GIL."""
    return np.concatenate([part.view(np.uint8) for part in parts]).view(parts[0].dtype)


def with_jobs(model: Model, **fields: Any) -> Model:
    """A copy of the model with these fields of its jobs replaced."""
    jobs = joined([model.jobs])
    for name, values in fields.items():
        jobs[name] = values
    return model._replace(jobs=jobs)


def total_price(model: Model, assignment: Array) -> float:
    home = model.jobs["home"]
    return float(model.jobs["cost"][(home >= 0) & (assignment != home)].sum())


def with_prices_up_to(model: Model, dearest: float) -> Model:
    """The model with no cost above `dearest`. Whatever bounds its costs bounds the real ones."""
    cost = model.jobs["cost"]
    return with_jobs(model, cost=np.minimum(cost, dearest)) if (cost > dearest).any() else model


class Pairs(NamedTuple):
    """Some (job, machine) pairs and their times, in order of job and then machine."""

    job: Array
    machine: Array
    time: Array


@kernel
def _list_pairs(model: Model, limit: float, job: Array, machine: Array, time: Array) -> int:
    size = 0
    for j in range(len(model.jobs)):
        for k in range(option_count(model, j)):
            i, t = option(model, j, k)
            if t <= limit and t < np.inf:
                job[size], machine[size], time[size] = j, i, t
                size += 1
    return size


def list_pairs(model: Model, limit: float = np.inf) -> Pairs:
    """Every allowed pair no longer than `limit`. Check `option_total` first."""
    room = option_total(model)
    job, machine, time = np.empty(room, np.int32), np.empty(room, np.int32), np.empty(room)
    size = _list_pairs(model, float(limit), job, machine, time)
    return Pairs(job[:size], machine[:size], time[:size])


def narrowed(model: Model, pairs: Pairs) -> Model:
    """The model in which jobs may take only these pairs."""
    rows = np.zeros(len(pairs.job), PAIR)
    rows["machine"], rows["time"] = pairs.machine, pairs.time
    listed = np.bincount(pairs.job, minlength=len(model.jobs))
    narrow = with_jobs(model, start=np.cumsum(listed) - listed, listed=listed, anywhere=False)
    return narrow._replace(pairs=rows)


def pair_prices(model: Model, pairs: Pairs) -> Array:
    home = model.jobs["home"][pairs.job]
    return np.where((home >= 0) & (home != pairs.machine), model.jobs["cost"][pairs.job], 0.0)
