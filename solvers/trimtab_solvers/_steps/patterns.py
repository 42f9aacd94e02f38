"""Closing in on OPT when many jobs have a few sizes, whatever the number of machines."""

import numpy as np

from .._model.arrays import NOWHERE, Array, plain_jobs, usable_machines
from .._model.numerics import DRIFT, NOISE
from .._model.rules import NO_RULES
from .._programmes.patterns import Cover, cover_sizes
from .._run.run import Run
from .._search.place import place

_PATTERNS = "the ways in which these few sizes fit together"
_MOST_SIZES, _MOST_CELLS, _TRIES = 24, 4096, 12
# Each size comes this often on average, or other methods do as well.
_REPEATS = 8
# With more jobs to a machine, the volume is as good a bound.
_MOST_TO_A_MACHINE = 40


def _deal(run: Run, cover: Cover, size_of: Array) -> Array:
    """Give whole patterns to machines, and place the jobs that are left over."""
    machines = np.flatnonzero(run.model.machines["open"])
    whole = np.repeat(cover.patterns, np.floor(cover.uses + NOISE).astype(int), 0)[: len(machines)]
    partial = np.where(plain_jobs(run.model), NOWHERE, run.home).astype(np.int32)
    for size in range(whole.shape[1]):
        jobs = np.flatnonzero((size_of == size) & (partial < 0))
        hosts = np.repeat(machines[: len(whole)], whole[:, size])[: len(jobs)]
        partial[jobs[: len(hosts)]] = hosts
    return place(run.context._replace(rules=NO_RULES), partial, run.lower)


def pack_sizes(run: Run, ratio: float) -> None:
    """Halve the gap by the configuration LP, until the makespan is within `ratio` of the bound."""
    speed, work = run.model.machines["speed"], run.model.jobs["work"]
    machines = int(usable_machines(run.model).sum())
    if not run.all_plain or np.ptp(speed) or len(work) > _MOST_TO_A_MACHINE * machines:
        return
    if len(run.model.pairs) or not machines:
        return
    sizes, size_of, counts = np.unique(work / speed[0], return_inverse=True, return_counts=True)
    if len(sizes) > min(_MOST_SIZES, len(work) / _REPEATS):
        return
    ceiling = run.grain.below(run.upper)
    for _ in range(_TRIES):
        if run.within(ratio) or ceiling < run.lower:
            return
        limit = max(run.grain.down((run.lower + ceiling) / 2), run.limit_at(run.lower))
        # Cells are rounded down, which only relaxes the packing.
        cell = max(run.grain.common, limit / _MOST_CELLS)
        cells, room = (sizes / cell * (1 + DRIFT)).astype(int), int(limit / cell * (1 + NOISE))
        seen = cells > 0
        cover = cover_sizes(cells[seen], counts[seen], room, run.clock) if seen.any() else None
        if cover is None:
            return
        run.progress.note("exact")
        if cover.machines > machines:
            run.rule_out(limit, _PATTERNS)
        else:
            run.offer(_deal(run, cover, size_of - np.count_nonzero(~seen)), "exact")
            ceiling = run.grain.below(min(limit / (1 + 10 * NOISE), run.upper))
