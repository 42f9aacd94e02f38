"""The rule that a domain holds no more than so many jobs of a group.

The counts are in a hash table, since groups times domains may be a job-by-machine matrix. A row of
it holds a key and a count, and is empty if the count is 0.
"""

from typing import NamedTuple

import numpy as np

from .arrays import Array
from .jit import helper, wide

DOMAINS = 1 << 24
# The row of `Spreads.domain` in which each machine is a domain of its own.
BY_MACHINE = 0


class Spreads(NamedTuple):
    # Each job's spreads, and then -1s.
    member: Array
    # For each spread, its limit and its row of `domain`, which has each machine's domain.
    limit: Array
    label: Array
    domain: Array
    # Rows of a key and the jobs too many that are put up with there, as a negative count.
    allowances: Array
    # For a problem that is part of a live schedule: the whole schedule's table, and the keys
    # under which that already counts this problem's own jobs.
    outside: Array
    counted: Array


def labels_in_use(rule: Spreads) -> list[int]:
    """The labels over which some job is spread, machines aside."""
    used = np.bincount(rule.member[rule.member >= 0], minlength=len(rule.label)) > 0
    return np.setdiff1d(rule.label[used], [BY_MACHINE]).tolist()


def spread_by(rule: Spreads, label: int) -> Array:
    """Each job's first spread over this label, or -1."""
    own = np.append(rule.label == label, False)
    found = np.full(len(rule.member), -1, np.int32)
    for column in rule.member.T[::-1]:
        np.copyto(found, column, where=own[column])
    return found


def empty_table(keys: int) -> Array:
    return np.zeros((1 << (2 * keys + 1).bit_length(), 2), np.int64)


@helper
def key_of(rule: Spreads, spread: int, i: int) -> int:
    return spread * DOMAINS + rule.domain[rule.label[spread], i]


@helper
def _first_row(table: Array, key: int) -> int:
    return wide((np.uint64(key) * np.uint64(0x9E3779B97F4A7C15)) >> np.uint64(24)) & (
        len(table) - 1
    )


@helper
def _row_of(table: Array, key: int) -> int:
    row = _first_row(table, key)
    while table[row, 1] and table[row, 0] != key:
        row = (row + 1) & (len(table) - 1)
    return row


@helper
def add_count(table: Array, key: int, more: int) -> None:
    hole, last = _row_of(table, key), len(table) - 1
    table[hole, 0] = key
    table[hole, 1] += more
    row = (hole + 1) & last
    # A row that falls empty must not hide the rows that were put after it.
    while not table[hole, 1] and table[row, 1]:
        if (row - _first_row(table, table[row, 0])) & last >= (row - hole) & last:
            table[hole, 0], table[hole, 1], table[row, 1] = table[row, 0], table[row, 1], 0
            hole = row
        row = (row + 1) & last


@helper
def count_of(rule: Spreads, table: Array, key: int) -> int:
    return table[_row_of(table, key), 1] + rule.outside[_row_of(rule.outside, key), 1]


@helper
def crowded_spread(rule: Spreads, table: Array, j: int, source: int, i: int) -> int:
    """A spread that job j would break by going from `source` (or nowhere) to i; else -1."""
    for spread in rule.member[j]:
        if spread >= 0:
            key = key_of(rule, spread, i)
            arrives = source < 0 or key_of(rule, spread, source) != key
            if arrives and count_of(rule, table, key) >= rule.limit[spread]:
                return spread
    return -1


@helper
def count_copy(rule: Spreads, table: Array, j: int, i: int, other: int, sign: int) -> None:
    """Count job j in or out on machine i. It counts once in a domain that has `other` too."""
    for spread in rule.member[j]:
        if spread >= 0:
            key = key_of(rule, spread, i)
            if other < 0 or key != key_of(rule, spread, other):
                add_count(table, key, sign)


@helper
def overcrowded(rule: Spreads, table: Array, j: int, i: int) -> int:
    """How many of job j's spreads are over their limits where machine i is."""
    count = 0
    for spread in rule.member[j]:
        if spread >= 0:
            count += count_of(rule, table, key_of(rule, spread, i)) > rule.limit[spread]
    return count
