"""Each machine's jobs, load and share of the lower bounds, and the kernels that keep them."""

from typing import NamedTuple

import numpy as np

from .._bounds.counting import unit_bound, units_in
from .._bounds.makespan import FIXED_LOAD, LONGEST_JOB, SHARING, TOTAL_WORK, least_time, volume
from .._model.arrays import NO_JOB, NOWHERE, Array, Model
from .._model.choices import is_plain, is_stuck, option, option_count, time_on
from .._model.jit import helper, kernel, subroutine
from .._model.job_lists import JobLists, jobs_on, relist
from .._model.numerics import DRIFT, TOLERANCE, add_exactly, round_up
from .._model.rule_counts import Limits, Rows, count_jobs, swap_rows
from .._model.rules import Guard
from .._search.machine_choice import BY_LOAD, Loads, Wish, choose_machine

# What a job adds to its machine's account.
ENTRY = np.dtype(
    [
        ("time", "f8"),
        ("least", "f8"),
        ("weighted", "f8"),
        ("units", "f4"),
        ("alone", "?"),
        ("whole", "?"),
    ],
    align=True,
)
# `longest` is an upper estimate, and exact while `witness` is a job. For `shortest`, see
# `shortest_job`.
ACCOUNT = np.dtype(
    [("peak", "f8"), ("longest", "f8"), ("witness", "i4"), ("shortest", "i4"), ("fractions", "i4")],
    align=True,
)
# The rows of `Totals.sums`. Each of the first three has its rounding error three rows down.
LOAD, WEIGHTED, FIXED, UNITS, ROWS = 0, 1, 2, 6, 7
_TO_ERROR = 3

# What stands in a slot that holds no job: it can run nowhere, and has a negative cost.
VACANT = (0.0, -1.0, 0, 0, NOWHERE, False, False, 0, 0)

# Few enough that an entry holds them exactly, and so does any sum of them.
_MOST_UNITS = 2.0**20

REASONS = (TOTAL_WORK, LONGEST_JOB, FIXED_LOAD, SHARING)
_BY_WORK, _BY_LONGEST, _BY_FIXED, _BY_SHARING = range(4)
# The reason, if the bound that was known is still the best.
KNOWN = -1


class Written(NamedTuple):
    """The arguments of `write_jobs`."""

    slots: Array
    records: Array
    old: Array
    lost: Array


class Totals(NamedTuple):
    entries: Array
    accounts: Array
    sums: Array
    weights: Array
    # See `best_rates`.
    rates: Array
    lists: JobLists
    # Whether every speed is 1, so that whole work gives whole loads; and the least speed.
    unit_speeds: bool = True
    slowest: float = np.inf
    # The unit in which jobs are counted, or 0.
    unit: float = 0.0


@helper
def _add(sums: Array, row: int, i: int, value: float) -> None:
    """Add in twice the precision, so that no run of deltas makes a sum drift."""
    sums[row, i], sums[row + _TO_ERROR, i] = add_exactly(
        sums[row, i], sums[row + _TO_ERROR, i], value
    )


@helper
def _count(totals: Totals, j: int, i: int, sign: float) -> None:
    """Add job j to machine i's sums, or with a sign of -1 take it off."""
    entry = totals.entries[j]
    _add(totals.sums, LOAD, i, sign * entry.time)
    _add(totals.sums, WEIGHTED, i, sign * entry.weighted)
    if entry.alone:
        _add(totals.sums, FIXED, i, sign * entry.time)
    totals.sums[UNITS, i] += sign * entry.units


@subroutine
def _take_off(totals: Totals, j: int, i: int) -> None:
    """Job j leaves machine i's list, sums and account."""
    account = totals.accounts[i]
    relist(totals.lists, j, NOWHERE)
    account.fractions -= not totals.entries[j].whole
    if account.witness == j:
        account.witness = NO_JOB
    if account.shortest == j:
        account.shortest = NO_JOB
    _count(totals, j, i, -1.0)
    # Even twice the precision is lost under a job that dwarfs the rest, so then sum afresh.
    if totals.sums[LOAD, i] < TOLERANCE * account.peak:
        totals.sums[:, i] = 0.0
        for k in totals.lists.items[jobs_on(totals.lists, i)]:
            _count(totals, k, i, 1.0)
        account.peak = totals.sums[LOAD, i]


@helper
def _is_whole(model: Model, j: int, unit_speeds: bool) -> bool:
    """Whether job j takes a whole time wherever it runs."""
    job = model.jobs[j]
    if job.anywhere and not is_stuck(job):
        return job.listed == 0 and unit_speeds and job.work == np.floor(job.work)
    for k in range(option_count(model, j)):
        time = option(model, j, k)[1]
        if time != np.floor(time):
            return False
    return True


@helper
def _units(least: float, unit: float) -> float:
    return min(units_in(least, unit), _MOST_UNITS) if unit else 0.0


@subroutine
def _put_on(model: Model, totals: Totals, j: int, i: int) -> None:
    """Job j joins machine i's list, sums and account."""
    entry, account = totals.entries[j], totals.accounts[i]
    entry.time, entry.whole = time_on(model, j, i), _is_whole(model, j, totals.unit_speeds)
    entry.least, entry.weighted, entry.alone = least_time(model, totals.weights, j, totals.rates)
    entry.units = _units(entry.least, totals.unit)
    relist(totals.lists, j, i)
    account.fractions += not entry.whole
    if entry.least >= account.longest:
        account.longest, account.witness = entry.least, j
    if account.shortest != NO_JOB and entry.time <= totals.entries[account.shortest].time:
        account.shortest = NO_JOB
    _count(totals, j, i, 1.0)
    account.peak = max(account.peak, totals.sums[LOAD, i])


@subroutine
def shortest_job(model: Model, totals: Totals, i: int) -> int:
    """Of machine i's jobs that are not pinned, the cheapest of the shortest; or NO_JOB.

    It is remembered until it leaves, or one as short joins.
    """
    account, least = totals.accounts[i], (np.inf, np.inf)
    if account.shortest == NO_JOB:
        for j in totals.lists.items[jobs_on(totals.lists, i)]:
            if totals.entries[j].time > least[0] or model.jobs[j].pinned:
                continue
            rank = totals.entries[j].time, model.jobs[j].cost
            if rank < least:
                account.shortest, least = j, rank
    return account.shortest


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
    model: Model, totals: Totals, slots: Array, records: Array, old: Array, lost: Array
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
            work += totals.entries[j].time * model.machines[old[k].home].speed
            relief += _relief(model, old[k], records[k], totals.entries[j].time, totals.slowest)
            _take_off(totals, j, old[k].home)
        model.jobs[j] = records[k]
        listed += records[k].listed - old[k].listed
        i = records[k].home
        if i >= 0 and model.machines[i].present and time_on(model, j, i) < np.inf:
            _put_on(model, totals, j, i)
        elif records[k].cost >= 0:
            model.jobs[j].home = NOWHERE
            lost[count, 0], lost[count, 1], count = j, i, count + 1
    return relief, work, listed, count


@kernel
def write_jobs_with_rules(
    model: Model, guard: Guard, limits: Limits, totals: Totals, written: Written, rows: Rows
) -> tuple[float, float, int, int]:
    """As `write_jobs`, keeping the guard. `rows` are for the first jobs, and get their old ones."""
    slots, records, old, lost = written
    count_jobs(model, guard, limits.events, slots, False)
    swap_rows(guard, limits, slots[: len(rows.demand)], rows)
    found = write_jobs(model, totals, slots, records, old, lost)
    count_jobs(model, guard, limits.events, slots, True)
    return found


@kernel
def move_jobs(model: Model, totals: Totals, slots: Array, places: Array) -> None:
    """Swap these jobs' machines with `places`, so that doing it twice changes nothing."""
    for k, j in enumerate(slots):
        origin, target = model.jobs[j].home, places[k]
        if origin >= 0:
            _take_off(totals, j, origin)
        model.jobs[j].home, places[k] = target, origin
        if target >= 0:
            _put_on(model, totals, j, target)


@kernel
def gather_jobs(lists: JobLists, machines: Array, found: Array) -> None:
    """Put all the jobs of these machines in `found`."""
    size = 0
    for i in machines:
        for j in lists.items[jobs_on(lists, i)]:
            found[size], size = j, size + 1


@kernel
def mark_dependants(model: Model, changed: Array, marks: Array) -> None:
    """Mark the jobs whose own lists make their entries depend on a changed machine."""
    for j, job in enumerate(model.jobs):
        marks[j] = job.anywhere and job.listed > 0
        for p in range(job.start, job.start + job.listed):
            marks[j] |= changed[model.pairs[p].machine]


@helper
def _longest_on(totals: Totals, i: int, bound: float) -> float:
    """The longest least time of machine i's jobs. If that is not above `bound`, it may be more."""
    account = totals.accounts[i]
    if account.longest > bound and account.witness == NO_JOB:
        account.longest = 0.0
        for j in totals.lists.items[jobs_on(totals.lists, i)]:
            if totals.entries[j].least > account.longest:
                account.longest, account.witness = totals.entries[j].least, j
    return account.longest


@kernel
def survey(
    model: Model, guard: Guard, totals: Totals, homeless: Array, runnable: Array, known: float
) -> tuple[float, int, float, int, int, float]:
    """In one pass over the machines: a lower bound, its reason, and the makespan.

    The bounds are those of `_bounds/makespan.py`, from running sums. Also marks and counts the
    homeless jobs that can run. If that is just one, gives its best machine and the load there.
    """
    extra, error, counted, longest, whole, count, last = 0.0, 0.0, 0.0, 0.0, True, 0, NO_JOB
    for k, j in enumerate(homeless):
        least, weighted, _ = least_time(model, totals.weights, j, totals.rates)
        runnable[k] = least < np.inf
        if runnable[k]:
            extra, error = add_exactly(extra, error, weighted)
            counted, longest = counted + _units(least, totals.unit), max(longest, least)
            count, last = count + 1, j
            whole &= _is_whole(model, j, totals.unit_speeds)
    bound, reason = volume(model, totals.weights, totals.sums[WEIGHTED], extra), _BY_WORK
    if longest > bound:
        bound, reason = longest, _BY_LONGEST
    load, makespan, usable = totals.sums[LOAD], 0.0, 0
    for i, account in enumerate(totals.accounts):
        makespan, whole = max(makespan, load[i]), whole and account.fractions == 0
        counted += totals.sums[UNITS, i]
        usable += model.machines[i].open or totals.lists.length[i] > 0
        if _longest_on(totals, i, bound) > bound:
            bound, reason = account.longest, _BY_LONGEST
        if totals.sums[FIXED, i] > bound:
            bound, reason = totals.sums[FIXED, i], _BY_FIXED
    if counted and unit_bound(counted, totals.unit, usable) > bound * (1 + DRIFT):
        bound, reason = unit_bound(counted, totals.unit, usable), _BY_SHARING
    if known > bound * (1 + DRIFT):
        bound, reason = known, KNOWN
    if whole:
        bound = round_up(bound, 1.0)
    if count != 1:
        return bound, reason, makespan, count, NOWHERE, 0.0
    loads = Loads(load, totals.lists.length, totals.weights)
    wish = Wish(max(bound, makespan), BY_LOAD, mending=False)
    i = choose_machine(model, guard, loads, last, NOWHERE, wish)
    new_load = np.inf if i == NOWHERE else load[i] + time_on(model, last, i)
    return bound, reason, makespan, count, i, new_load
