"""The tables of the dynamic programme: undominated rows of loads and a cost."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..._model.arrays import Array
from ..._model.jit import kernel
from ..._model.numerics import DRIFT
from ..._model.types import TooLarge

MOST_ROWS = 50_000
_MOST_JOINED = 4_000_000
_TOO_LONG = "a table of the dynamic programme grew too long"

Scope = dict[int, tuple[int, float]]


@dataclass(slots=True, eq=False)
class Table:
    """`rows` has a column for each machine of `scope`, and a last one for the cost.

    `scope` gives the number of the table's jobs that may go to each machine, and their total
    time there. A row is either one job's choice of a machine, in the order of `scope`, or made
    of a row of each of the two `parts`.
    """

    scope: Scope
    rows: Array
    job: int = -1
    parts: "tuple[Table, Table] | None" = None
    origins: Array | None = None


class _Columns(NamedTuple):
    """For each machine of a join: its column in each table or -1, and its least and most load."""

    left: Array
    right: Array
    least: Array
    room: Array


@kernel
def _combine(left: Array, right: Array, columns: _Columns, kept: int) -> tuple[Array, Array, Array]:
    """Add up the loads and costs of each pair of rows that overloads no machine.

    Returns the sums for the first `kept` machines, the two rows behind each, and its total load.
    """
    left_column, right_column, least, room = columns
    rows = np.empty((len(left) * len(right), kept + 1))
    origins, totals = np.empty((len(rows), 2), np.int64), np.empty(len(rows))
    size = 0
    for a in range(len(left)):
        for b in range(len(right)):
            total = 0.0
            for c in range(len(least)):
                load = left[a, left_column[c]] if left_column[c] >= 0 else 0.0
                load += right[b, right_column[c]] if right_column[c] >= 0 else 0.0
                if load > room[c]:
                    break
                if c < kept:
                    rows[size, c] = max(load, least[c])
                    total += rows[size, c]
            else:
                rows[size, kept] = left[a, -1] + right[b, -1]
                origins[size, 0], origins[size, 1], totals[size] = a, b, total
                size += 1
    return rows[:size], origins[:size], totals[:size]


@kernel
def _undominated(rows: Array, order: Array, alarm: Array) -> int:
    """Move the undominated rows to the front of `order`, in which a row precedes those it beats."""
    size = 0
    for r in order:
        if alarm[0] or size > MOST_ROWS:
            return -1
        for k in range(size - 1, -1, -1):
            for c in range(rows.shape[1]):
                if rows[order[k], c] > rows[r, c]:
                    break
            else:
                break
        else:
            order[size] = r
            size += 1
    return size


def join(left: Table, right: Table, whole: Scope, room: list[float], alarm: Array) -> Table:
    """Join two tables, and forget each machine whose jobs (`whole`) are now all inside.

    A load so low that all the machine's other jobs would still fit is raised to the highest such
    load. That changes no outcome, and makes many rows equal.
    """
    if len(left.rows) * len(right.rows) > _MOST_JOINED:
        raise TooLarge(_TOO_LONG)
    both = dict(left.scope)
    for v, (count, time) in right.scope.items():
        both[v] = (both[v][0] + count, both[v][1] + time) if v in both else (count, time)
    scope = {v: inside for v, inside in both.items() if inside[0] < whole[v][0]}
    columns = [*scope, *(v for v in both if v not in scope)]
    # The margin keeps a rounding error in these sums from ruling out a load that fits.
    least = [min(room[v] - whole[v][1] * (1 + DRIFT), 0) + both[v][1] for v in columns]
    places = ({v: c for c, v in enumerate(part.scope)} for part in (left, right))
    left_column, right_column = (np.array([at.get(v, -1) for v in columns], int) for at in places)
    rooms = np.array([room[v] for v in columns])
    limits = _Columns(left_column, right_column, np.array(least), rooms)
    rows, origins, totals = _combine(left.rows, right.rows, limits, len(scope))
    order = np.lexsort((totals, rows[:, -1]))
    size = _undominated(rows, order, alarm)
    if size < 0:
        raise TooLarge(_TOO_LONG)
    return Table(scope, rows[order[:size]], parts=(left, right), origins=origins[order[:size]])


def read_back(table: Table, assignment: Array) -> None:
    """Write the choices behind the table's first row, its cheapest, into `assignment`."""
    stack = [(table, 0)]
    while stack:
        table, row = stack.pop()
        if table.parts and table.origins is not None:
            stack += zip(table.parts, table.origins[row].tolist(), strict=True)
        elif table.job >= 0:
            assignment[table.job] = list(table.scope)[row]
