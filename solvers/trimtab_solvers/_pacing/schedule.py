"""A live schedule whose plans are handed out as there is room for their moves.

The state has each job that is under way where it is going, so plans and bounds speak of the end of
those moves. The room that such a job still holds counts only in choosing what to start.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from .._live.attempt import Attempt, Proposal
from .._live.backlog import NONE, Aims, Backlog
from .._live.check import paid_for_rules, proven
from .._live.decision import Decision
from .._live.full_solve import FullSolve
from .._live.level_last import called_level, levelled
from .._live.pending import PendingDelta
from .._live.quick import HELD
from .._live.reproving import note_claims
from .._live.schedule import Claim, LiveSchedule, Mark, bounds_in
from .._live.trial import Moves, Trial
from .._model.arrays import NOWHERE, Array
from .._model.types import Certificate, Options, StopReason
from .._run.certificate import with_unmet
from .._search.starting import Transfers
from .agenda import NONE_BUSY, Agenda, Goal, agenda_of, goal_of, next_moves, no_groups
from .amending import amended
from .outlook import Outlook, outlook_of
from .rerouting import rerouted
from .situation import Situation
from .unmet import unmet_on_the_way

_TO_BE_TRIED_AGAIN = "the next delta tries again what has failed"
_BLOCKED = "a budget or a hold had kept moves back; an empty delta goes on"
_ENDS_HERE = "the plan in hand ends here; an empty delta goes on"
_NO_ROOM = "no move of the plan had room to start"


class PacedSchedule(LiveSchedule):
    """A delta first tries `plan_on`. Failing that it is planned as ever, and then `paced`."""

    def __init__(self, job_name: Callable[[int], str], machine_name: Callable[[int], str]) -> None:
        super().__init__(job_name, machine_name)
        self._busy = NONE_BUSY
        # The plan in hand. It is kept for as long as some of its moves are to come.
        self._plan: tuple[Agenda, Goal] | None = None

    def mark(self) -> Mark:
        return super().mark(), self._busy, self._plan

    def undo(self, mark: Mark) -> None:
        super().undo(mark[0])
        self._busy, self._plan = mark[1:]

    @property
    def to_come(self) -> Array:
        """The slots of the jobs whose moves are to come."""
        if self._plan is None:
            return NONE
        agenda = self._plan[0]
        return agenda.queue.moves.job[agenda.left]

    def outlook(self, jobs: Sequence[int], rules: range) -> Outlook:
        """A plan that another replica has gone on from counts as none. Undo afterwards."""
        agenda = self._plan[0] if self._plan and not self._plan[0].is_stale else None
        backlog = self._plan[1].backlog if self._plan else self._backlog
        return outlook_of(self._state, agenda, self._names, not backlog.is_settled, jobs, rules)

    def end_moves(self, jobs: Sequence[int]) -> None:
        busy = self._busy
        kept = busy.job != jobs[0] if len(jobs) == 1 else ~np.isin(busy.job, jobs)
        self._busy = busy.part(kept)

    def begin_moves(self, rows: Sequence[tuple[int, int, int, int]]) -> None:
        """Each is a job, its source, its giver and its target, as in `Transfers`."""
        columns = [*np.array(rows, np.int64).T, no_groups(len(rows))]
        self._busy = Transfers._make(map(np.concatenate, zip(self._busy, columns, strict=True)))

    def forget_the_plan(self) -> None:
        self._plan = None

    def follow(
        self, pending: PendingDelta, slots: list[int], targets: list[int], claim: Claim
    ) -> None:
        super().follow(pending, slots, targets, claim)
        if self._plan and not pending.changes_machines:
            self._plan = self._plan[0]._replace(is_stale=True), self._plan[1]
        else:
            self._plan = None

    def learn(self, solve: FullSolve, is_in_part: bool = False) -> None:
        super().learn(solve, is_in_part or self._plan is not None)

    def plan_on(
        self, pending: PendingDelta, options: Options, most_jobs: int, situation: Situation
    ) -> Decision | None:
        """The next moves of the plan in hand, if it still stands."""
        plan, self._plan = self._plan, None
        if pending.changes_machines or not situation.keeps_options:
            return None
        pending.set_options(options)
        if plan is None:
            # Otherwise each confirmation would spend a whole budget, beside what is under way.
            only_confirms = not (pending.has_news or pending.is_empty or situation.is_owed)
            if only_confirms and not pending.backlog.is_settled:
                return self._standing(pending, options, StopReason.BUDGET, _BLOCKED)
            return None
        if pending.has_news or plan[0].is_stale:
            if (found := amended(pending, plan, options, most_jobs, self._names)) is None:
                return None
            decision = rerouted(pending, found[0], options, self._busy, situation)
            plan = agenda_of(pending, decision, self._busy, situation), found[1]
        begun = next_moves(self._state, plan[0], self._busy, situation)
        return self._step(pending, options, situation, plan, begun)

    def paced(
        self, pending: PendingDelta, decision: Decision, options: Options, situation: Situation
    ) -> Decision:
        """The moves of a fresh plan that may start now. The others are kept."""
        if decision.reasons is not None or not len(decision.slots):
            return decision
        state, proof = self._state, decision.certificate
        whole = rerouted(pending, decision, options, self._busy, situation)
        agenda = agenda_of(pending, whole, self._busy, situation)
        begun = next_moves(state, agenda, self._busy, situation)
        if whole is decision and len(begun) == len(decision.slots):
            return decision._replace(waves=None, stops=None)
        with Trial(state) as trial:
            trial.move(whole.slots, whole.targets)
            goal = goal_of(pending, whole, options, self._names, state.churn)
        # A certificate leaves out the jobs that have no machine, and the plan's bounds did not.
        least_cost = 0.0
        if (agenda.queue.moves.source[agenda.after(begun).left] != NOWHERE).all():
            # Nor do they hold while a machine that is to be drained takes its share.
            if not state.rules.broken:
                self._remember(proof, options, NONE)
            placed = pending.placing(whole.slots[self.homes[whole.slots] == NOWHERE])
            least_cost = max(0.0, proof.migration_cost_lower_bound - placed.forced_cost())
        step = self._step(pending, options, situation, (agenda, goal), begun, least_cost)
        if step is None:
            state.proven = state.proven.void()
            return self._standing(pending, options, StopReason.TIME_LIMIT, _NO_ROOM)
        return step._replace(certificate=replace(step.certificate, steps=proof.steps))

    def _standing(
        self, pending: PendingDelta, options: Options, stop: StopReason, ending: str
    ) -> Decision:
        """No job moves, and none is to."""
        attempt = Attempt(pending.placing(NONE), options, 0)
        is_blocked = bool(self.broken_rules or len(attempt.pending.waiting))
        proposal = Proposal(NONE, NONE, (), is_final=True, shortfall=stop, ending=ending)
        decision = proven(attempt, proposal._replace(is_blocked=is_blocked))
        assert decision, "moving no job broke a rule"
        if options.level:
            decision = levelled(Attempt(attempt.pending, options, len(self.homes)), decision, False)
        return decision._replace(reasons=[])

    def _shortfall(self, left: int, is_idle: bool, situation: Situation) -> tuple[StopReason, str]:
        if situation.holds:
            return StopReason.BUDGET, HELD
        if is_idle:
            return StopReason.UNDER_WAY, _TO_BE_TRIED_AGAIN
        waits = "1 more move waits" if left == 1 else f"{left:,} more moves wait"
        return StopReason.UNDER_WAY, f"{waits} for those under way"

    def _step(
        self,
        pending: PendingDelta,
        options: Options,
        situation: Situation,
        plan: tuple[Agenda, Goal],
        begun: Array,
        least_cost: float = 0.0,
    ) -> Decision | None:
        """Hand out these moves. None if the plan is stuck, or they pass the budget."""
        agenda, goal = plan[0].after(begun), plan[1]
        left, is_idle = len(agenda.left), not (len(begun) or len(self._busy.job))
        if left and is_idle and not (situation.failed or situation.holds):
            return None
        jobs, sources, _, targets, _ = agenda.queue.moves.part(begun)
        attempt = Attempt(pending.placing(jobs[sources == NOWHERE]), options, len(self.homes))
        if len(jobs) and not goal.backlog.broken:
            least_cost = max(least_cost, paid_for_rules(attempt, Moves(jobs, targets, sources, 0)))
        stop, ending = goal.certificate.stop_reason, _ENDS_HERE
        if left:
            stop, ending = self._shortfall(left, is_idle, situation)
        is_blocked = left > 0 or stop is StopReason.BUDGET
        proposal = Proposal(jobs, targets, (), least_cost, is_final=True, is_blocked=is_blocked)
        if (decision := proven(attempt, proposal._replace(shortfall=stop, ending=ending))) is None:
            return None
        if options.level:
            decision = called_level(decision, False) if left else levelled(attempt, decision, False)
        self._plan = agenda, goal
        return decision._replace(reasons=agenda.reasons[begun].tolist())

    def carry_out(
        self, pending: PendingDelta, decision: Decision, options: Options
    ) -> tuple[Certificate, Array]:
        if decision.reasons is None:
            return super().carry_out(pending, decision, options)
        state = self._state
        pending = pending.placing(decision.slots[self.homes[decision.slots] == NOWHERE])
        if self._plan and len(self._plan[0].left):
            (certificate, origins), waiting = (
                self._move(pending, decision, options),
                pending.waiting,
            )
            stall, aims = self._backlog.stall, Aims.of(options)
            self._backlog = Backlog(waiting, searched=state.churn, aims=aims, stall=stall)
            if not (len(waiting) or state.rules.broken):
                return certificate, origins
            unmet = unmet_on_the_way(state, *self._plan, self._names)
            return with_unmet(certificate, state.rules.broken, unmet, len(waiting)), origins
        if self._plan:
            goal, self._plan = self._plan[1], None
            pending.backlog = goal.backlog
            note_claims(state, pending.heights(options), bounds_in(goal.certificate))
        return super().carry_out(pending, decision, options)
