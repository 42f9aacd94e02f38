"""With `level`, a quick plan says whether the schedule is level, and may go on until it is."""

from dataclasses import replace

import numpy as np

from .._model.numerics import FIT, NOISE
from .._run.progress import LowerBound, Progress
from .._steps.level import is_clearly_level
from .attempt import Attempt, Proposal
from .backlog import NONE
from .check import checked
from .decision import Decision
from .levelling import LiveLevelling, may_be_unlevel
from .subproblem import Subproblem
from .trial import Trial

# For each job that a quick plan may look at, how often levelling may look at one.
_LEVELLING_LOOKS = 100


def called_level(decision: Decision, level: bool) -> Decision:
    proof = decision.certificate
    proof = replace(proof, level=level, certified=proof.certified and level)
    return decision._replace(certificate=proof)


def _is_level_beside_broken_rules(attempt: Attempt, decision: Decision) -> bool:
    """The plan must be in trial. A machine may give if its load is well above the least."""
    state, options = attempt.state, attempt.options
    lightest = state.loads[state.model.machines["open"]].min()
    givers = np.flatnonzero(state.loads > lightest * (1 + options.epsilon))
    if state.held[givers].sum() > attempt.most_jobs:
        return False
    bounds = [*(LowerBound(peak.lower_bound) for peak in decision.certificate.peaks), LowerBound()]
    part = Subproblem(state, givers, NONE, Progress(state.totals.weights, bounds), options)
    part.mend(hold=True)
    return is_clearly_level(part.run, part.run.home)


def levelled(attempt: Attempt, decision: Decision, may_move: bool) -> Decision:
    """The plan, with whether it leaves the schedule level; or, if it `may_move`, one that does."""
    state, pending, peaks = attempt.state, attempt.pending, attempt.peaks
    proof, epsilon = decision.certificate, float(attempt.options.epsilon)
    if not (len(decision.slots) or may_be_unlevel(state, epsilon)):
        return called_level(decision, True)
    # A balanced resource's room changes with its cap, and so on every machine at once.
    was_level = pending.backlog.level_within == epsilon and not peaks
    touched, origins = pending.touched() if was_level else None, state.homes[decision.slots]
    guard = state.rules.guard
    if peaks:
        ceilings = np.array([max(peak.cap * FIT, peak.use) for peak in proof.peaks])
        guard = peaks.guard_within(ceilings * (1 + NOISE / 10))
    with Trial(state) as trial:
        trial.move(decision.slots, decision.targets)
        if not may_be_unlevel(state, epsilon):
            return called_level(decision, True)
        if state.rules.broken:
            return called_level(decision, _is_level_beside_broken_rules(attempt, decision))
        levelling = LiveLevelling(trial, guard, epsilon, touched)
        if len(origins):
            levelling.note_moves(decision.slots, origins, decision.targets)
        looks = _LEVELLING_LOOKS * attempt.most_jobs
        is_level = levelling.level(may_move and proof.certified, looks)
        if trial.steps == 1 or not is_level:
            return called_level(decision, is_level)
        plan = trial.moves()
    bound = proof.migration_cost_lower_bound - pending.forced_cost()
    steps = (*proof.steps, "level")
    found = checked(attempt, Proposal(plan.slots, plan.targets, steps, bound, decision.stops_a_job))
    return found if found and found.certificate.certified else called_level(decision, False)
