"""The commonest plans, made on the live arrays with no problem of their own to be set up."""

import numpy as np

from .._model.arrays import NOWHERE, Array
from .._model.numerics import FIT
from .._model.types import Certificate, Options, StopReason
from .._run.certificate import Figures, Peaks, certify
from .._steps.repair import NEARLY_LEAST
from .applied import Applied
from .backlog import NONE
from .decision import Decision
from .finishing import certified
from .making_room import made_room
from .peaks import LivePeaks
from .shedding import THE_LOAD, Goal, shed
from .small_moves import relieve
from .state import LiveState
from .trial import Trial

# A smaller schedule gets a full solve unless its quick plan is proven the cheapest, or nearly so.
# There that takes little time, and may save moves.
LARGE = 2000
# With more machines above the cap, or more jobs with no room, a repair is no small matter.
FEW = 4
STALLED = "a search that had just run out of time was not repeated; an empty delta repeats it"
NO_NEWS = "the delta changed nothing, so no search was made; an empty delta makes one"
_REPAIRED = ("place", "repair")


def is_large(state: LiveState) -> bool:
    return len(state.homes) > LARGE and state.held.sum() > LARGE


class Direct:
    """Each plan is None if it cannot be had so, or cannot be certified."""

    def __init__(self, applied: Applied, options: Options, most_jobs: int) -> None:
        self._applied, self._state = applied, applied.state
        self._options, self._most_jobs = options, most_jobs
        # Whether a job that a brief search leaves waiting is worth a longer one.
        self.may_have_room = not len(applied.backlog.waiting)

    def placing(
        self, target: int, makespan: float, peaks: Peaks | None = None, ending: str = STALLED
    ) -> Decision:
        """Nothing moves, and the one homeless job, if there is one, goes to `target`."""
        homeless, figures = self._applied.homeless, self._figures(makespan)
        proof = self._certify(figures._replace(peaks=peaks) if peaks else figures, ending)
        return Decision(homeless, np.array([target]) if len(homeless) else NONE, proof)

    def repair(self, overloaded: Array, cap: float) -> Decision | None:
        """Bring these machines under the cap, and place the homeless job if there is one."""
        applied, rules = self._applied, self._state.rules
        if len(applied.homeless) == 1 and not (len(overloaded) or rules.broken):
            if applied.target == NOWHERE:
                return self._with_room_made(cap)
            return self._in_place_of_a_small_job(cap) if is_large(self._state) else None
        few = 1 if rules.guard.active or self._options.moves_per_machine else FEW
        is_simple = not len(applied.homeless) and len(overloaded) <= few
        decision = self._relieved(overloaded, cap) if is_simple else None
        return decision or self.by_shedding(cap, None)

    def _relieved(self, overloaded: Array, cap: float) -> Decision | None:
        state, budget = self._state, self._options.migration_budget
        slots, targets = moves = np.empty((2, len(overloaded)), np.int64)
        cost, makespan = relieve(
            state.model, state.rules.guard, state.totals, overloaded, cap, moves
        )
        if cost == np.inf or (budget is not None and cost > budget):
            return None
        return Decision(slots, targets, self._certify(self._figures(makespan, cost, len(slots))))

    def _with_room_made(self, cap: float) -> Decision | None:
        """For one job that fits nowhere. Each machine's jobs are looked at, but only briefly."""
        state, j = self._state, int(self._applied.homeless[0])
        if state.held.sum() > FEW * self._most_jobs:
            self.may_have_room = True
            return None
        plan, bound = made_room(state, j, cap)
        self.may_have_room |= bool(plan or made_room(state, j, np.inf)[0])
        if plan is None or (plan.cost > bound * FIT and not is_large(self._state)):
            return None
        decision = certified(self._applied, self._options, plan, bound, ("place", "mend"))
        return None if decision and decision.stops_a_job else decision

    def by_shedding(
        self, cap: float, peaks: LivePeaks | None, near: float = NEARLY_LEAST, target: int = NOWHERE
    ) -> Decision | None:
        """The cheapest jobs leave each machine that is above a cap, for the roomiest that fit.

        The plan may cost `near` times the least that their leaving could. A `target` is where the
        one homeless job goes first.
        """
        state, homeless, least = self._state, self._applied.homeless, 0.0
        if state.rules.broken or (len(homeless) and target == NOWHERE) or not is_large(state):
            return None
        guard = peaks.guard_within(peaks.caps * FIT) if peaks else state.rules.guard
        with Trial(state) as trial:
            if len(homeless):
                trial.move_one(homeless[0], target)
            for column in [THE_LOAD, *(peaks.columns_past_caps(target) if peaks else ())]:
                goal = Goal(column, cap, may_swap=not self._options.keep_running, frugal=True)
                if not (found := shed(state, guard, goal, trial.moved)).meets_goal:
                    return None
                trial.move(found.slots, found.targets)
                least = max(least, found.least_cost)
            plan = trial.moves()
        # Where no job fits anywhere alone, one must make way, and no bound foretells that cost.
        had_to_make_way = np.isin(plan.targets, plan.origins).any()
        if plan.cost > near * least and not (had_to_make_way and near >= NEARLY_LEAST):
            return None
        return certified(self._applied, self._options, plan, 0.0, _REPAIRED)

    def _in_place_of_a_small_job(self, cap: float) -> Decision | None:
        """The one homeless job has room only on a busy machine, so a small job goes there."""
        applied, state = self._applied, self._state
        staying = state.jobs_on(np.array([applied.target]))
        with Trial(state) as trial:
            trial.move_one(applied.homeless[0], applied.target)
            goal = Goal(THE_LOAD, cap, may_swap=True, frugal=True)
            found = shed(state, state.rules.guard, goal, staying)
            if not len(found.slots):
                return None
            trial.move(found.slots, found.targets)
            if not found.meets_goal:  # Even the small job is too much for that machine.
                trial.move(*shed(state, state.rules.guard, goal, trial.moved)[:2])
            plan = trial.moves()
        return certified(applied, self._options, plan, 0.0, _REPAIRED)

    def _figures(self, makespan: float, cost: float = 0.0, moves: int = 0) -> Figures:
        """Each machine that was above the cap lost its cheapest job, if any moved."""
        applied = self._applied
        cost_lower = 0.0 if moves and self._state.rules.broken else cost
        forced = applied.forced_cost()
        return Figures(makespan, applied.lower, applied.reason, forced, cost, cost_lower, moves)

    def _certify(self, figures: Figures, ending: str = STALLED) -> Certificate:
        epsilon = self._options.epsilon
        stop = StopReason.FINISHED if all(figures.within_caps(epsilon)) else StopReason.TIME_LIMIT
        return certify(figures, epsilon, _REPAIRED if figures.moves else ("place",), stop, ending)
