"""Graph balancing, by dynamic programming on a tree decomposition.

Promise: makespan = OPT, at the least migration cost.

Machines are vertices, and a job with two machines is an edge. Under a threshold T, each bag keeps
every undominated row of (loads of its machines, cost); each edge enters in exactly one bag. A
search on T finds OPT. The time is linear in the graph, and exponential in width times degree.

Thesis section 3.3. It keeps one child row for each parent row, which is not exact.
"""

import numpy as np

from ..._model.arrays import Array
from ..._model.numerics import sum_by
from ..._model.pairs import Pairs, list_pairs, pair_prices
from ..._model.types import TooLarge
from ..._run.effort import Round
from ..._run.run import Run
from ..._steps.polish import choose_with_fewer_moves
from ..._steps.tighten import shorten, tighten_briefly, walk_length
from .decomposition import MOST_WIDTH, decompose, machine_graph
from .tables import Scope, Table, join, read_back

_PROGRAMME = "the dynamic programme"


def _settle_forced(run: Run, limit: float) -> tuple[Pairs, Array] | None:
    """The pairs that still fit once each job with one machine left is on it, and the room left."""
    pairs, n, m = list_pairs(run.model, limit), len(run.home), len(run.model.machines)
    for _ in range(50):
        options = np.bincount(pairs.job, minlength=n)
        alone = options[pairs.job] == 1
        room = limit - sum_by(pairs.machine[alone], pairs.time[alone], m)
        if options.min() == 0 or room.min() < 0:
            return None
        fits = alone | (pairs.time <= room[pairs.machine])
        settled = pairs, room
        if fits.all():
            break
        pairs = Pairs(*(column[fits] for column in pairs))
    return settled


def balance(run: Run, order: list[int], limit: float, priced: bool) -> Array | None:
    """An assignment within `limit`, the cheapest if `priced`; None if there is none."""
    if (settled := _settle_forced(run, limit)) is None:
        return None
    pairs, room = settled[0], settled[1].tolist()
    assignment = np.empty(len(run.home), np.int32)
    assignment[pairs.job] = pairs.machine
    prices = pair_prices(run.model, pairs) * priced
    turn = {v: k for k, v in enumerate(order)}
    bags: dict[int, list[Table]] = {v: [] for v in order}
    whole: Scope = dict.fromkeys(order, (0, 0.0))
    for k in np.flatnonzero(np.diff(pairs.job) == 0).tolist():
        (a, b), (on_a, on_b) = pairs.machine[k : k + 2].tolist(), pairs.time[k : k + 2].tolist()
        rows = np.array([[on_a, 0, prices[k]], [0, on_b, prices[k + 1]]])
        edge = Table({a: (1, on_a), b: (1, on_b)}, rows, int(pairs.job[k]))
        bags[min(a, b, key=turn.__getitem__)].append(edge)
        for v, time in ((a, on_a), (b, on_b)):
            whole[v] = whole[v][0] + 1, whole[v][1] + time

    nothing = Table({}, np.zeros((1, 1)))
    for v in order:
        if not (tables := bags.pop(v)):
            continue
        tables.sort(key=lambda table: (-len(table.scope), sorted(table.scope)))
        table = tables[0]
        for other in tables[1:] or [nothing]:
            table = join(table, other, whole, room, run.clock.alarm)
            if not len(table.rows):
                return None
        if table.scope:
            bags[min(table.scope, key=turn.__getitem__)].append(table)
        else:
            read_back(table, assignment)
    return assignment


def solve(run: Run) -> bool:
    """Returns false if time ran out."""
    tighten_briefly(run, 1)
    shorten(run, run.limit_at(run.lower), walk_length(run, Round(1)), 1)
    if (decomposition := decompose(machine_graph(run.model), run.clock)) is None:
        if run.clock.expired:
            return False
        raise TooLarge(f"no tree decomposition of width {MOST_WIDTH} or less was found")
    tries = 0
    while not run.within(1):
        # By turns just below the best in hand, which may well be optimal, and halfway down.
        limit = run.grain.below(run.upper)
        if tries % 3 and (halfway := run.grain.down((run.lower + limit) / 2)) >= run.lower:
            limit = halfway
        tries += 1
        if (found := balance(run, decomposition.order, limit, priced=False)) is None:
            run.rule_out(limit, _PROGRAMME)
        else:
            run.offer(found, "tables")
    limit = run.limit_at(run.upper)
    cheapest = balance(run, decomposition.order, limit, priced=True)
    assert cheapest is not None, "the best assignment in hand is within the limit"
    plan = run.measure(cheapest, "tables")
    run.raise_cost_bound(limit, plan.cost)
    choose_with_fewer_moves(run, plan, limit)
    return True
