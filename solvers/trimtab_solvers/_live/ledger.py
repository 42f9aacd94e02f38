"""Each machine's jobs, load and share of the lower bounds, and the kernels that keep them."""

from typing import NamedTuple

import numpy as np

from .._bounds.counting import unit_bound, units_in
from .._bounds.makespan import FIXED_LOAD, LONGEST_JOB, SHARING, TOTAL_WORK, job_floor, volume
from .._model.arrays import NOWHERE, Array, Model, is_plain, is_stuck, option, option_count, time_on
from .._model.jit import helper, kernel, wide
from .._model.numerics import DRIFT, TOLERANCE, add_exactly, round_up
from .._search.place import best_seat

# What a job adds to its machine's account. `before` and `after` link that machine's jobs.
ENTRY = np.dtype(
    [
        ("time", "f8"),
        ("least", "f8"),
        ("weighted", "f8"),
        ("units", "f4"),
        ("before", "i4"),
        ("after", "i4"),
        ("alone", "?"),
        ("whole", "?"),
    ],
    align=True,
)
# `longest` is an upper estimate, and exact while `witness` is a job.
ACCOUNT = np.dtype(
    [("peak", "f8"), ("longest", "f8"), ("witness", "i4"), ("head", "i4"), ("fractions", "i4")],
    align=True,
)
# The rows of `Ledger.sums`. Each of the first three has its rounding error three rows down.
LOAD, WEIGHTED, FIXED, HELD, UNITS, ROWS = 0, 1, 2, 6, 7, 8

# What stands in a slot that holds no job: it can run nowhere, and has a negative cost.
VACANT = (0.0, -1.0, 0, 0, NOWHERE, False, False, 0)

# Few enough that an entry holds them exactly, and so does any sum of them.
_MOST_UNITS = 2.0**20

REASONS = (TOTAL_WORK, LONGEST_JOB, FIXED_LOAD, SHARING)


class Ledger(NamedTuple):
    entries: Array
    accounts: Array
    sums: Array
    weights: Array
    # See `best_rates`.
    rates: Array


class Units(NamedTuple):
    """Whether every speed is 1, so that whole work gives whole loads."""

    unit_speeds: bool
    # The unit in which jobs are counted, or 0.
    unit: float


@helper
def _add(sums: Array, row: int, i: int, value: float) -> None:
    """Add in twice the precision, so that no run of deltas makes a sum drift."""
    sums[row, i], sums[row + 3, i] = add_exactly(sums[row, i], sums[row + 3, i], value)


@helper
def _book(ledger: Ledger, j: int, i: int, sign: float) -> None:
    entry = ledger.entries[j]
    for row in range(3):
        value = entry.weighted if row == WEIGHTED else entry.time
        _add(ledger.sums, row, i, sign * value if row != FIXED or entry.alone else 0.0)
    ledger.sums[HELD, i] += sign
    ledger.sums[UNITS, i] += sign * entry.units


@helper
def _unlink(ledger: Ledger, j: int, i: int) -> None:
    entries, account = ledger.entries, ledger.accounts[i]
    entry = entries[j]
    if entry.before >= 0:
        entries[entry.before].after = entry.after
    else:
        account.head = entry.after
    if entry.after >= 0:
        entries[entry.after].before = entry.before
    account.fractions -= not entry.whole
    if account.witness == j:
        account.witness = -1
    sign = -1.0
    _book(ledger, j, i, sign)
    # Even twice the precision is lost under a job that dwarfs the rest, so then sum afresh.
    if ledger.sums[LOAD, i] < TOLERANCE * account.peak:
        for row in range(ROWS):
            ledger.sums[row, i] = 0.0
        k = wide(account.head)
        while k >= 0:
            _book(ledger, k, i, -sign)
            k = wide(entries[k].after)
        account.peak = ledger.sums[LOAD, i]


@helper
def _is_whole(model: Model, j: int, units: Units) -> bool:
    job = model.jobs[j]
    if job.anywhere and not is_stuck(job):
        return job.listed == 0 and units.unit_speeds and job.work == np.floor(job.work)
    for k in range(option_count(model, j)):
        time = option(model, j, k)[1]
        if time != np.floor(time):
            return False
    return True


@helper
def _units(least: float, units: Units) -> float:
    return min(units_in(least, units.unit), _MOST_UNITS) if units.unit else 0.0


@helper
def _link(model: Model, ledger: Ledger, units: Units, j: int, i: int) -> None:
    entry, account = ledger.entries[j], ledger.accounts[i]
    entry.time, entry.whole = time_on(model, j, i), _is_whole(model, j, units)
    entry.least, entry.weighted, entry.alone = job_floor(model, ledger.weights, j, ledger.rates)
    entry.units = _units(entry.least, units)
    entry.before, entry.after = -1, account.head
    if account.head >= 0:
        ledger.entries[account.head].before = j
    account.head = j
    account.fractions += not entry.whole
    if entry.least >= account.longest:
        account.longest, account.witness = entry.least, j
    _book(ledger, j, i, 1.0)
    account.peak = max(account.peak, ledger.sums[LOAD, i])


@helper
def _relief(model: Model, old: np.record, new: np.record, time: float, slowest: float) -> float:
    """At most how far OPT falls when a job that takes `time` changes from `old` to `new`."""
    if old.home != new.home or old.pinned != new.pinned or old.anywhere != new.anywhere:
        return time
    if old.selector != new.selector:
        return time
    if is_plain(old) and is_plain(new):
        return min(time, max(0.0, old.work - new.work) / slowest)
    if old.listed != new.listed or new.work < old.work:
        return time
    for k in range(old.listed):
        was, now = model.pairs[old.start + k], model.pairs[new.start + k]
        no_shorter = now.time >= was.time or (np.isnan(now.time) and np.isnan(was.time))
        if was.machine != now.machine or not no_shorter:
            return time
    return 0.0


@kernel
def write_jobs(
    model: Model,
    ledger: Ledger,
    units: Units,
    slowest: float,
    slots: Array,
    records: Array,
    old: Array,
    lost: Array,
) -> tuple[float, float, int, int]:
    """Replace these jobs' records, saving the old. A job that cannot stay at home loses it.

    Returns at most how far that lowers OPT without rules, the work that the old records had, the
    change in listed pairs, and how many jobs have no home.
    `lost` gets each one's slot and the home that it was meant to have.
    """
    relief, work, listed, count = 0.0, 0.0, 0, 0
    for k, j in enumerate(slots):
        old[k] = model.jobs[j]
        if old[k].home >= 0:
            work += ledger.entries[j].time * model.machines[old[k].home].speed
            relief += _relief(model, old[k], records[k], ledger.entries[j].time, slowest)
            _unlink(ledger, j, wide(old[k].home))
        model.jobs[j] = records[k]
        listed += records[k].listed - old[k].listed
        i = wide(records[k].home)
        if i >= 0 and model.machines[i].present and time_on(model, j, i) < np.inf:
            _link(model, ledger, units, j, i)
        elif records[k].cost >= 0:
            model.jobs[j].home = NOWHERE
            lost[count, 0], lost[count, 1], count = j, i, count + 1
    return relief, work, listed, count


@kernel
def move_jobs(model: Model, ledger: Ledger, units: Units, slots: Array, places: Array) -> None:
    """Swap these jobs' machines with `places`, so that doing it twice changes nothing."""
    for k, j in enumerate(slots):
        origin, target = wide(model.jobs[j].home), places[k]
        if origin >= 0:
            _unlink(ledger, j, origin)
        model.jobs[j].home, places[k] = target, origin
        if target >= 0:
            _link(model, ledger, units, j, target)


@kernel
def jobs_on(ledger: Ledger, machines: Array, found: Array) -> None:
    size = 0
    for i in machines:
        j = ledger.accounts[i].head
        while j >= 0:
            found[size], size, j = j, size + 1, ledger.entries[j].after


@kernel
def mark_dependants(model: Model, changed: Array, marks: Array) -> None:
    """Mark the jobs whose own lists make their entries depend on a changed machine."""
    for j, job in enumerate(model.jobs):
        marks[j] = job.anywhere and job.listed > 0
        for p in range(job.start, job.start + job.listed):
            marks[j] |= changed[model.pairs[p].machine]


@kernel
def survey(
    model: Model, ledger: Ledger, units: Units, homeless: Array, runnable: Array, known: float
) -> tuple[float, int, float, int, int, float]:
    """In one pass over the machines: a lower bound, its reason (-1 if `known`), the makespan.

    Also marks and counts the homeless jobs that can run, and if that is just one, gives a seat
    for it and the load there.
    """
    extra, error, counted, longest, whole, count, last = 0.0, 0.0, 0.0, 0.0, True, 0, 0
    for k, j in enumerate(homeless):
        least, weighted, _ = job_floor(model, ledger.weights, j, ledger.rates)
        runnable[k] = least < np.inf
        if runnable[k]:
            extra, error = add_exactly(extra, error, weighted)
            counted, longest = counted + _units(least, units), max(longest, least)
            count, last = count + 1, j
            whole &= _is_whole(model, j, units)
    bound, reason, makespan = volume(model, ledger.weights, ledger.sums[WEIGHTED], extra), 0, 0.0
    usable = 0
    if longest > bound:
        bound, reason = longest, 1
    for i, account in enumerate(ledger.accounts):
        makespan, whole = max(makespan, ledger.sums[LOAD, i]), whole and account.fractions == 0
        counted += ledger.sums[UNITS, i]
        usable += model.machines[i].open or account.head >= 0
        if account.longest > bound and account.witness < 0:
            account.longest, j = 0.0, account.head
            while j >= 0:
                if ledger.entries[j].least > account.longest:
                    account.longest, account.witness = ledger.entries[j].least, j
                j = ledger.entries[j].after
        if account.longest > bound:
            bound, reason = account.longest, 1
        if ledger.sums[FIXED, i] > bound:
            bound, reason = ledger.sums[FIXED, i], 2
    if counted and unit_bound(counted, units.unit, usable) > bound * (1 + DRIFT):
        bound, reason = unit_bound(counted, units.unit, usable), 3
    if known > bound * (1 + DRIFT):
        bound, reason = known, -1
    if whole:
        bound = round_up(bound, 1.0)
    if count != 1:
        return bound, reason, makespan, count, -1, 0.0
    load, held = ledger.sums[LOAD], ledger.sums[HELD]
    seat = best_seat(model, ledger.weights, last, load, held, max(bound, makespan))
    return bound, reason, makespan, count, seat, load[seat] + time_on(model, last, seat)


@kernel
def copy_rows(source: Array, jobs: Array, renumbered: Array, pairs: Array) -> int:
    """Pack the jobs' rows into `pairs`, renumbering the machines and dropping those at -1."""
    size = 0
    for job in jobs:
        start = size
        for p in range(job.start, job.start + job.listed):
            if renumbered[source[p].machine] >= 0:
                pairs[size].time, pairs[size].machine = (
                    source[p].time,
                    renumbered[source[p].machine],
                )
                size += 1
        job.start, job.listed = start, size - start
        if job.home >= 0:
            job.home = renumbered[job.home]
    return size
