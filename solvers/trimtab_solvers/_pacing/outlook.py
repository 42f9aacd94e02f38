"""What a schedule has yet to do, and what will be unmet even then."""

from collections.abc import Sequence
from typing import NamedTuple

from .._live.backlog import NONE
from .._live.state import LiveState
from .._live.trial import Trial
from .._model.arrays import NOWHERE, Array, homes
from .._model.names import Names
from .._model.types import Unmet
from .._run.unmet import Obstacles
from .agenda import Agenda


class Outlook(NamedTuple):
    # The moves to come, in order: each one's job, target and `Reason`.
    jobs: Array
    targets: Array
    reasons: Array
    # Of the jobs and the broken rules that were asked for.
    waiting: list[Unmet]
    broken: list[Unmet]
    broken_in_all: int


def outlook_of(
    state: LiveState,
    agenda: Agenda | None,
    names: Names,
    is_blocked: bool,
    jobs: Sequence[int],
    rules: range,
) -> Outlook:
    moving, targets, reasons = NONE, NONE, NONE
    if agenda:
        left, moves = agenda.left, agenda.queue.moves
        moving, targets, reasons = moves.job[left], moves.target[left], agenda.reasons[left]
    with Trial(state) as trial:
        trial.move(moving, targets)

        def obstacles(where: Array) -> Obstacles:
            own = state.rules.names(names)
            return Obstacles(state.model, state.rules.guard, where, own, is_blocked)

        waiting = [obstacles(state.homes).waiting(j) for j in jobs if state.homes[j] == NOWHERE]
        broken: list[Unmet] = []
        if rules and state.rules.broken:
            broken = obstacles(homes(state.model)).broken(rules.start, len(rules))[1]
        return Outlook(moving, targets, reasons, waiting, broken, state.rules.broken)
