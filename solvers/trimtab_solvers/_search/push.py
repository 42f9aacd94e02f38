"""Pushing jobs along shortest paths, for jobs that take one time wherever they run."""

import numpy as np

from .._model.arrays import Array, Model, is_plain, option, option_count, price
from .._model.jit import kernel, wide
from .._model.numerics import add_exactly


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
            total, error = 0.0, 0.0
            for j in range(n):
                if seen[assignment[j]] == search:
                    total, error = add_exactly(total, error, time[j])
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
