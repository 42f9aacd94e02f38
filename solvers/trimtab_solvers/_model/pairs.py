"""A model's (job, machine) pairs as lists, for the methods that look at them all."""

from typing import NamedTuple

import numpy as np

from .arrays import PAIR, Array, Model, stuck_jobs, with_jobs
from .choices import option, option_count
from .jit import kernel


def option_total(model: Model) -> int:
    """How many (job, machine) pairs there are, at most."""
    counts = np.where(model.jobs["anywhere"], len(model.machines), model.jobs["listed"])
    return int(np.where(stuck_jobs(model), 1, counts).sum(dtype=np.int64))


class Pairs(NamedTuple):
    """Some (job, machine) pairs and their times, in order of job and then machine."""

    job: Array
    machine: Array
    time: Array


@kernel
def _list_pairs(model: Model, limit: float, job: Array, machine: Array, time: Array) -> int:
    """Write down each job's machines on which it takes at most `limit`. Returns their number."""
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
