"""Keeping a live schedule level, by looking only at the pairs that can have stopped being so.

A pair's two loads and rooms are its own. Beyond those, a job's freedom depends only on the other
members of its spreads. So a pair stays level until one of its machines changes, or one of the
giver's jobs sees a member of its spread leave a domain.
"""

import numpy as np

from .._model.arrays import NOWHERE, Array, Model
from .._model.jit import kernel
from .._model.rules import Guard
from .._model.spread import BY_MACHINE
from .._search.handover import Checks, Holdings, Levelling, first_unlevel, job_to_hand_over
from .state import LiveState
from .trial import Trial

_MOST_MOVES = 1000


@kernel
def _has_a_wide_gap(model: Model, load: Array, epsilon: float, by_speed: bool) -> bool:
    """If not, every pair is level whatever its jobs.

    Where times go `by_speed`, a taker gains a known share of what is shed.
    """
    lightest, fastest = np.inf, 0.0
    for i, machine in enumerate(model.machines):
        if machine.open:
            lightest, fastest = min(lightest, load[i]), max(fastest, machine.speed)
    for i, machine in enumerate(model.machines):
        share = machine.speed / fastest if by_speed and fastest else 0.0
        if load[i] * (1 - epsilon * share) / (1 + epsilon) > lightest:
            return True
    return False


@kernel
def _mark_members(model: Model, member: Array, is_loosened: Array, checks: Checks) -> None:
    """Stamp as changed now each machine that holds a job of a spread that `is_loosened`."""
    for j in range(len(member)):
        for spread in member[j]:
            if spread >= 0 and is_loosened[spread] and model.jobs[j].home != NOWHERE:
                checks.changed[model.jobs[j].home] = checks.now[0]


def may_be_unlevel(state: LiveState, epsilon: float) -> bool:
    return _has_a_wide_gap(state.model, state.loads, epsilon, not state.listed)


class LiveLevelling:
    """`touched` is as `PendingDelta` gives it, if every pair was level before the delta.

    `guard` is the state's own, or has less room.
    """

    def __init__(
        self, trial: Trial, guard: Guard, epsilon: float, touched: tuple[Array, Array] | None
    ) -> None:
        self._trial, self._epsilon = trial, epsilon
        self._state = state = trial.state
        self._holdings = Holdings(state.model, guard, state.totals.lists, state.loads)
        changed, checked = np.zeros((2, len(state.loads)), np.int64)
        self._checks = Checks(changed, checked, np.ones(1, np.int64), np.zeros(1, np.int64))
        if touched is None:
            changed[:] = 1
        else:
            self._note(*touched)

    def _note(self, machines: Array, spreads: Array) -> None:
        self._checks.now[0] += 1
        self._checks.changed[machines[machines >= 0]] = self._checks.now[0]
        rule = self._holdings.guard.spreads
        # A spread over machines frees only the machine that was left.
        if len(spreads := spreads[spreads >= 0]) and (rule.label[spreads] != BY_MACHINE).any():
            is_loosened = np.zeros(len(rule.label), bool)
            is_loosened[spreads] = True
            _mark_members(self._state.model, rule.member, is_loosened, self._checks)

    def note_moves(self, slots: Array, origins: Array, targets: Array) -> None:
        rule, spreads = self._holdings.guard.spreads, slots[:0]
        if rule.member.size:
            domains = rule.domain[BY_MACHINE + 1 :]
            crosses = (origins >= 0) & (domains[:, origins] != domains[:, targets]).any(0)
            spreads = rule.member[slots[crosses]].ravel()
        self._note(np.concatenate((origins, targets)), spreads)

    def level(self, may_move: bool, work: int) -> bool:
        """Whether every pair is proven level, after any moves that this adds to the trial.

        It gives up once it has looked at `work` jobs.
        """
        self._checks.work[0] = work
        for _ in range(_MOST_MOVES):
            pair = first_unlevel(self._holdings, self._checks, self._epsilon)
            if pair.giver == NOWHERE or not may_move:
                return pair.giver == NOWHERE and bool(self._checks.work[0] >= 0)
            levelling = Levelling(self._epsilon, np.inf, 1, spares_the_giver=True)
            j = job_to_hand_over(self._holdings, *pair, levelling)
            self._trial.move_one(j, pair.taker)
            self.note_moves(*np.array([[j], [pair.giver], [pair.taker]]))
        return False
