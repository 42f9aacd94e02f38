"""Telling the jobs that a delta changes from those of which it says what is already known."""

import numpy as np

from .._model.arrays import Array
from .._model.jit import helper, kernel
from .._model.rule_counts import Rows
from .state import Jobs, LiveState


@helper
def _are_same_pairs(known: Array, given: Array) -> bool:
    for k in range(len(known)):
        is_by_speed = np.isnan(known[k].time) and np.isnan(given[k].time)
        if known[k].machine != given[k].machine:
            return False
        if not (is_by_speed or known[k].time == given[k].time):
            return False
    return True


@kernel
def _same_records(
    known: Array, pool: Array, slots: Array, records: Array, pairs: Array, first_row: int
) -> Array:
    """Where among the slots the record, and its list of machines, is as it was.

    A record's list is among the new `pairs` if it starts at `first_row` or later.
    """
    found, count = np.empty(len(slots), np.int64), 0
    for n, j in enumerate(slots):
        was, now = known[j], records[n]
        is_same = was.work == now.work and was.cost == now.cost and was.home == now.home
        is_same &= was.anywhere == now.anywhere and was.pinned == now.pinned
        is_same &= was.selector == now.selector and was.listed == now.listed
        is_same &= was.priority == now.priority
        if is_same and now.start >= first_row:
            given = pairs[now.start - first_row :]
            is_same = _are_same_pairs(pool[was.start : was.start + was.listed], given)
        if is_same:
            found[count], count = n, count + 1
    return found[:count]


@kernel
def _same_rules(known: Rows, slots: Array, given: Rows, among: Array) -> Array:
    """Those of these positions among the slots at which a job asks what it did."""
    found, count = np.empty(len(among), np.int64), 0
    for n in among:
        j, is_same = slots[n], True
        for r, amount in enumerate(given.demand[n]):
            is_same &= amount == known.demand[j, r]
        for k, spread in enumerate(given.member[n]):
            is_same &= spread == known.member[j, k]
            for kind, asked in enumerate(given.asked[n, k]):
                is_same &= spread < 0 or asked == known.asked[j, k, kind]
        if is_same:
            found[count], count = n, count + 1
    return found[:count]


def news_in(state: LiveState, jobs: Jobs) -> Jobs:
    """Without the jobs that would stay just as they are."""
    slots, records, pairs, rows = jobs
    model = state.model
    same = _same_records(model.jobs, model.pairs, slots, records, pairs, state.next_row)
    if len(same) and rows is not None:
        same = _same_rules(state.rules.rows, slots, rows, same)
    if not len(same):
        return jobs
    news = np.delete(np.arange(len(slots)), same)
    if rows is not None:
        rows = Rows(*(array[news] for array in rows))
    return Jobs(slots[news], records.take(news), pairs, rows)
