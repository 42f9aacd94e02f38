"""An assignment that a search changes one job at a time, and can pick jobs from at random."""

from typing import NamedTuple

import numpy as np

from .._model.arrays import Array, Model, loads_of, times_on
from .._model.jit import helper
from .dice import draw


class Seating(NamedTuple):
    """Machine i's jobs are `seats[first[i] : first[i] + held[i]]`, and job j's is `seat[j]`."""

    where: Array
    time: Array
    load: Array
    first: Array
    held: Array
    seats: Array
    seat: Array
    # The least load that each machine should have; empty if there is none.
    floor: Array


def seating_of(model: Model, assignment: Array) -> Seating:
    n, m = len(assignment), len(model.machines)
    held = np.bincount(assignment, minlength=m)
    first = np.concatenate(([0], np.cumsum(np.minimum(2 * held + 4 * n // m + 16, n + 1))))
    # NumPy sorts 16-bit keys by radix, several times faster.
    order = np.argsort(assignment.astype(np.uint16) if m < 2**16 else assignment, kind="stable")
    seat, seats = np.empty(n, np.int64), np.empty(first[m], np.int64)
    seat[order] = np.arange(n) + np.repeat(first[:m] - (np.cumsum(held) - held), held)
    seats[seat] = np.arange(n)
    time, load = times_on(model, assignment), loads_of(model, assignment)
    return Seating(assignment.astype(np.int64), time, load, first, held, seats, seat, np.zeros(0))


@helper
def any_job_on(at: Seating, i: int, dice: Array) -> int:
    return at.seats[at.first[i] + draw(dice, at.held[i])]


@helper
def has_seat(at: Seating, i: int) -> bool:
    return at.first[i] + at.held[i] < at.first[i + 1]


@helper
def reseat(at: Seating, j: int, i: int, time: float) -> None:
    source = at.where[j]
    at.held[source] -= 1
    last = at.seats[at.first[source] + at.held[source]]
    at.seats[at.seat[j]], at.seat[last] = last, at.seat[j]
    at.seat[j] = at.first[i] + at.held[i]
    at.seats[at.seat[j]] = j
    at.held[i] += 1
    at.load[source] -= at.time[j]
    at.load[i] += time
    at.where[j], at.time[j] = i, time


def empty_set(items: int) -> Array:
    """Row 0 lists a set's items and ends with their number; row 1 holds 1 + each one's spot."""
    return np.zeros((2, items + 1), np.int64)


@helper
def size_of(members: Array) -> int:
    return members[0, -1]


@helper
def mark(members: Array, item: int, inside: bool) -> None:
    size, spot = members[0, -1], members[1, item]
    if inside and not spot:
        members[0, size], members[1, item], members[0, -1] = item, size + 1, size + 1
    elif spot and not inside:
        last = members[0, size - 1]
        members[0, spot - 1], members[1, last] = last, spot
        members[1, item], members[0, -1] = 0, size - 1


@helper
def any_of(members: Array, dice: Array) -> int:
    return members[0, draw(dice, members[0, -1])]
