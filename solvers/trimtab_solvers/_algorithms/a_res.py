"""A_RES: pushing jobs along paths, for jobs that take one time wherever they run.

Promise: makespan <= p_max + L / phi, and after the search on Delta, <= p_max + OPT.

A machine above Delta + p_max hands a job to the next machine on a shortest path to one at or
below Delta. Distances never fall, so this ends. If no such path is left, the machines in reach
are all above Delta and their jobs can go nowhere else, so their mean load bounds OPT. Each push
searches the pairs at most once.

Thesis section 2.3, after Gairing et al. It flips whole paths, which does not keep the loads
along them; here only a machine above Delta + p_max gives a job away.
"""

import numpy as np

from .._jit import kernel, wide
from .._model import FIT, Array, Model, is_plain, loads_of, option, option_count, price
from .._run import Run
from .._search.repair import send_home
from .._shape import time_ranges

_CONFINED = "the work confined to a group of machines"


def objection(model: Model) -> int | None:
    """A job whose time depends on its machine, if there is one."""
    least, most, _ = time_ranges(model)
    return next(iter(np.flatnonzero(most > least * (1 + 1e-12)).tolist()), None)


@kernel
def push(
    model: Model, time: Array, assignment: Array, load: Array, low: float, high: float, alarm: Array
) -> float:
    """Bring every load to `high`. Returns 0, or else a lower bound above `low` (NaN if stopped)."""
    n, m = len(time), len(load)
    # Each machine's jobs, as a linked list.
    head, after, before = np.empty(m, np.int64), np.empty(n, np.int64), np.empty(n, np.int64)
    seen, queue, via = np.zeros(m, np.int64), np.empty(m, np.int64), np.empty(m, np.int64)
    path, search = np.empty(m, np.int64), 0
    head[:] = -1
    for j in range(n):
        after[j], before[j] = head[assignment[j]], -1
        if after[j] >= 0:
            before[after[j]] = j
        head[assignment[j]] = j
    source, calm = 0, 0
    while calm < m:
        if load[source] <= high:
            source, calm = (source + 1) % m, calm + 1
            continue
        if alarm[0]:
            return np.nan
        search, calm = search + 1, 0
        seen[source], queue[0], size, done = search, source, 1, 0
        sink, best, swept = -1, (np.inf, np.inf), False
        while sink < 0 and done < size:
            j = head[queue[done]]
            done += 1
            while j >= 0:
                job = model.jobs[j]
                for k in range(option_count(model, j) if time[j] > 0 else 0):
                    if swept and is_plain(job) and sink < 0 and k != job.home:
                        continue
                    i, t = option(model, j, k)
                    if t < np.inf and load[i] <= low:
                        # The most relief for the cost, and then the idlest machine.
                        key = ((price(job, i) - price(job, assignment[j])) / t, load[i] - t)
                        if key[0] < best[0] or (key[0] == best[0] and key[1] < best[1]) or sink < 0:
                            sink, best, via[i] = i, key, j
                    elif t < np.inf and seen[i] != search:
                        seen[i], via[i], queue[size] = search, j, i
                        size += 1
                swept |= is_plain(job) and time[j] > 0
                j = after[j]
        if sink < 0:
            total = 0.0
            for k in range(size):
                total += load[queue[k]]
            return total / size
        length = 0
        while sink != source:
            path[length], sink, length = sink, wide(assignment[via[sink]]), length + 1
        for step in range(length - 1, -1, -1):
            i = path[step]
            j = via[i]
            giver = assignment[j]
            if load[giver] <= high:
                break
            if before[j] >= 0:
                after[before[j]] = after[j]
            else:
                head[giver] = after[j]
            if after[j] >= 0:
                before[after[j]] = before[j]
            after[j], before[j] = head[i], -1
            if head[i] >= 0:
                before[head[i]] = j
            head[i], assignment[j] = j, i
            load[giver] -= time[j]
            load[i] += time[j]
    return 0.0


def level(run: Run, start: Array) -> tuple[Array, bool]:
    """Push at the theorem's Delta, then search for the least. Also says if that was completed."""
    model = run.model
    _, time, options = time_ranges(model)
    longest, start_loads = float(time.max()), loads_of(model, start)
    low, high = 0.0, float(start_loads.max()) - longest
    # L / phi is the total time over the fewest machines that a job has.
    best, delta = start, min(high, float(time.sum() / options.min()))
    for _ in range(60):
        if high <= max(low, run.lower - longest) + 1e-3 * longest:
            break
        assignment, load = start.copy(), start_loads.copy()
        stuck = push(
            model, time, assignment, load, delta, (delta + longest) * (1 + 1e-12), run.clock.alarm
        )
        if np.isnan(stuck):
            return best, False
        if stuck:
            run.raise_lower(stuck * (1 - 1e-12), _CONFINED)
            low = delta
        else:
            best, high = assignment, min(delta, float(load.max()) - longest)
            run.offer(best)
        delta = (max(low, run.lower - longest) + high) / 2
    return best, True


def solve(run: Run) -> bool:
    best, completed = level(run, run.progress.plans[-1].assignment)
    limit = run.measure(best).makespan * FIT
    run.choose(send_home(run.model, best, limit))
    return completed
