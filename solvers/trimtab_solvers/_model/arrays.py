"""The arrays that every kernel reads, and what they mean."""

import struct
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from .jit import Array

NOWHERE = NO_JOB = -1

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
        ("priority", "i4"),
    ],
    align=True,
)
# A time of NaN stands for work / speed.
PAIR = np.dtype([("time", "f8"), ("machine", "i4")], align=True)
# The bytes of one record of each, made far sooner than NumPy would from a tuple.
pack_job, pack_pair = struct.Struct("=ddqii??2xii4x").pack, struct.Struct("=di4x").pack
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


def misplaced_count(model: Model, assignment: Array) -> int:
    """How many selectors and drains are broken."""
    return sum(int(marks.sum()) for marks in misplaced_jobs(model, assignment))


def usable_machines(model: Model) -> Array:
    """Which machines may hold a job in the end."""
    usable, home = np.array(model.machines["open"]), model.jobs["home"]
    usable[home[home >= 0]] = True
    return usable


def joined(parts: Sequence[Array]) -> Array:
    """Records end to end. As bytes, since NumPy copies them field by field and holds the GIL."""
    return np.concatenate([part.view(np.uint8) for part in parts]).view(parts[0].dtype)


def padded(array: Array, shape: tuple[int, ...], fill: float = 0) -> Array:
    """The array itself, if it is that large already."""
    shape = tuple(map(max, array.shape, shape)) + array.shape[len(shape) :]
    if shape == array.shape:
        return array
    grown = np.zeros(shape, array.dtype) if fill == 0 else np.full(shape, fill, array.dtype)
    grown[tuple(map(slice, array.shape))] = array
    return grown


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
