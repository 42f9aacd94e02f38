"""The open machines by load, so that a job that may go anywhere need not look at them all."""

from typing import NamedTuple

import numpy as np

from .._model.arrays import NOWHERE, Array, Model
from .._model.choices import is_plain
from .._model.jit import helper, kernel, subroutine
from .._model.rules import may_go
from .machine_choice import BY_LOAD, Loads, Wish, choose_machine, jobs_held
from .placement import Placement, move

_MOST_HEAPS = 32


class Heaps(NamedTuple):
    """Heap h is `machines[first[h] : first[h + 1]]`, and has machines of about one speed."""

    machines: Array
    first: Array
    # Each open machine's heap, and its position in `machines`.
    heap_of: Array
    position: Array
    loads: Loads
    # Whether the machine with fewest jobs comes first, and not the one with least load.
    by_count: bool


@helper
def _rank(model: Model, heaps: Heaps, i: int) -> tuple[float, float, int]:
    load, held = heaps.loads.load[i], jobs_held(model, heaps.loads, i)
    return (held, load, i) if heaps.by_count else (load, held, i)


@subroutine
def _sink(model: Model, heaps: Heaps, i: int) -> None:
    """Let machine i, which has gained a job, go down its heap."""
    low, end = heaps.first[heaps.heap_of[i]], heaps.first[heaps.heap_of[i] + 1]
    while True:
        here, best = heaps.position[i], i
        for child in heaps.machines[2 * here - low + 1 : min(2 * here - low + 3, end)]:
            if _rank(model, heaps, child) < _rank(model, heaps, best):
                best = child
        if best == i:
            return
        heaps.machines[here], heaps.machines[heaps.position[best]] = best, i
        heaps.position[i], heaps.position[best] = heaps.position[best], here


@helper
def _raise(model: Model, heaps: Heaps, i: int) -> None:
    """Let machine i, which has lost a job, go up its heap."""
    low = heaps.first[heaps.heap_of[i]]
    while heaps.position[i] > low:
        here = heaps.position[i]
        _sink(model, heaps, heaps.machines[low + (here - low - 1) // 2])
        if heaps.position[i] == here:
            return


@kernel
def _arrange(model: Model, heaps: Heaps) -> None:
    """Put the machines of each heap in the order of a heap."""
    for h in range(len(heaps.first) - 1):
        for position in range(heaps.first[h], heaps.first[h + 1]):
            i = heaps.machines[position]
            heaps.heap_of[i], heaps.position[i] = h, position
    for position in range(len(heaps.machines) - 1, -1, -1):
        _sink(model, heaps, heaps.machines[position])


def heaps_of(at: Placement, by_count: bool = False) -> Heaps:
    speed, machines = at.model.machines["speed"], np.flatnonzero(at.model.machines["open"])
    machines = machines[np.argsort(-speed[machines], kind="stable")]
    first = np.flatnonzero(np.diff(speed[machines], prepend=0))
    if len(first) > _MOST_HEAPS:
        first = np.arange(_MOST_HEAPS) * len(machines) // _MOST_HEAPS
    heap_of, position = np.empty((2, len(speed)), np.int64)
    loads = Loads(at.load, at.lists.length, at.weights)
    heaps = Heaps(machines, np.append(first, len(machines)), heap_of, position, loads, by_count)
    _arrange(at.model, heaps)
    return heaps


@helper
def best_machine(at: Placement, heaps: Heaps, j: int, wish: Wish) -> int:
    """As `choose_machine`. A plain job takes the best top of a heap, if the rules let it."""
    model, source = at.model, at.machine_of[j]
    if is_plain(model.jobs[j]) and len(heaps.machines) and wish.rule == BY_LOAD:
        best, least = NOWHERE, (np.inf, np.inf)
        for top in heaps.first[:-1]:
            now, tie, i = _rank(model, heaps, heaps.machines[top])
            rank = now + model.jobs[j].work / model.machines[i].speed, tie
            if rank < least:
                best, least = i, rank
        if best != source and may_go(at.guard, j, source, best):
            return best
    return choose_machine(model, at.guard, heaps.loads, j, source, wish)


@helper
def move_in_heaps(at: Placement, heaps: Heaps, j: int, i: int) -> None:
    """Move job j to machine i, one end at a time, and keep the heaps in order."""
    source = at.machine_of[j]
    if source != NOWHERE:
        move(at, j, NOWHERE)
        if at.model.machines[source].open:
            _raise(at.model, heaps, source)
    move(at, j, i)
    if at.model.machines[i].open:
        _sink(at.model, heaps, i)
