"""The steps of a full solve, on the jobs of a few machines, with the rest held still."""

import numpy as np

from .._bounds.weights import softened
from .._model.arrays import NOWHERE, Array, Model, homes, misplaced_count
from .._model.clock import Clock
from .._model.grain import Grain
from .._model.rules import broken_in, guard_of, starting_from
from .._model.types import Options, balances_of
from .._run import effort
from .._run.progress import LowerBound, Progress
from .._search.context import Context
from .._steps.mend import mend
from .._steps.peak_walks import place_within_caps
from .._steps.start import Question, final_assignment, least_cost_of, place_all, run_on, steps_of
from .attempt import Proposal
from .backlog import NONE
from .state import LiveState

_CLOCK = Clock(np.inf)


class Subproblem:
    """Of this smaller problem's bounds, only the eviction bound holds for the whole."""

    def __init__(
        self, state: LiveState, machines: Array, homeless: Array, known: Progress, options: Options
    ) -> None:
        self.slots = slots = np.sort(np.concatenate((state.jobs_on(machines), homeless)))
        records = state.model.machines.copy()
        records["base"], records["held"] = state.loads, state.held
        records["base"][machines] = records["held"][machines] = 0
        model = Model(state.model.jobs.take(slots), records, *state.model[2:])
        self.home = homes(model)
        rules = state.rules.around(slots, self.home, machines)
        rules = starting_from(rules, self.home, options.keep_running)
        no_cost, nowhere = np.zeros(len(slots)), np.full(len(slots), NOWHERE)
        self._question = Question(model, rules, no_cost, nowhere, options)
        if options.balance:
            balanced = state.balanced([each.resource for each in balances_of(options)], slots)
            balanced.base[machines] = 0
            self._question = self._question._replace(balanced=balanced)
        self._known, self._broken_before = known, state.rules.broken

    def mend(self, hold: bool) -> None:
        """Place the homeless jobs and, unless the others `hold` still, mend what is broken."""
        (model, rules), options, known = self._question[:2], self._question.options, self._known
        budget = np.inf if options.migration_budget is None else options.migration_budget
        context = Context(
            model, rules, softened(known.weights, model.machines["speed"]), _CLOCK.alarm
        )
        work = effort.BRIEF_MENDING + 4 * len(model.machines)
        mended = mend(context, known.lower, None if hold else budget, work)
        # How many rules of the whole schedule the first plan leaves broken.
        self.broken = self._broken_before
        if self.broken and mended.placed is not None and mended.first is not None:
            where = np.full(len(self.slots), NOWHERE, np.int32)
            where[mended.placed] = mended.first
            self.broken += self._broken(where) - self._broken(self.home)
        blocked = mended.blocked or (hold and self.broken > 0)
        self.mended = mended._replace(legal=not self.broken, blocked=blocked)
        self.run = run_on(self._question, self.mended, _CLOCK, known)
        self.run.grain, self.run.whole = Grain(), False
        self.waiting = NONE if mended.placed is None else np.delete(self.slots, mended.placed)

    def _broken(self, where: Array) -> int:
        """Of the rules that these jobs count in, either here or at home."""
        model, rules = self._question[:2]
        guard = guard_of(rules, where)
        shared = broken_in(guard, self.home)
        return shared.total + misplaced_count(model, where)

    def place(self, bounds: list[LowerBound], tolerated: float) -> None:
        """The bounds must leave out the jobs that wait."""
        self.run.progress.bounds, self.run.progress.tolerated = bounds, tolerated
        place_all(self.run, self.mended)
        place_within_caps(self.run)

    def proposal(self) -> Proposal:
        run, mended = self.run, self.mended
        assignment = final_assignment(self._question, mended, run)
        changed = (assignment != self.home) & (assignment >= 0)
        moves = self.slots[changed], assignment[changed]
        return Proposal(
            *moves, steps_of(run), least_cost_of(mended, run), is_blocked=mended.blocked
        )
