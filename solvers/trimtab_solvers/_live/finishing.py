"""The end of a quick plan: levelling it, proving its cost, and putting its moves in order."""

from dataclasses import replace

import numpy as np

from .._model.arrays import NOWHERE, homes, misplaced_jobs
from .._model.numerics import FIT, NOISE, cap_of
from .._model.types import Options
from .._run.certificate import Figures, certify
from .._run.order import order
from .._run.progress import Progress
from .._steps.balance_last import is_level_within_caps
from .applied import Applied
from .backlog import NONE
from .decision import Decision
from .levelling import Levelling, may_be_unlevel
from .local import Local
from .trial import Moves, Trial
from .witness import Witness

# For each job that a quick plan may look at, how often levelling may look at one.
_LEVELLING_LOOKS = 100


def _paid(applied: Applied, plan: Moves) -> float:
    """The cost of the moves that a selector or a drain calls for."""
    model = applied.state.model
    own = model._replace(jobs=model.jobs.take(plan.slots))
    return float(own.jobs["cost"][np.logical_or(*misplaced_jobs(own, plan.origins))].sum())


def _ordered(applied: Applied, options: Options, plan: Moves, decision: Decision) -> Decision:
    """Only the jobs that move are looked at."""
    state, most = applied.state, options.moves_per_machine
    if len(plan.slots) < 2 or not (state.rules.guard.active or most):
        return decision
    rising = np.argsort(plan.slots)
    slots, targets = plan.slots[rising], plan.targets[rising].astype(np.int32)
    model = state.model._replace(jobs=state.model.jobs.take(slots))
    rules = state.rules.around(slots, homes(model), NONE)
    _, forced_off = applied.forced.among(slots, model)
    waves, stops = order(model, rules, targets, forced_off, most)
    as_planned = np.searchsorted(slots, plan.slots)
    return decision._replace(waves=waves[as_planned], stops=stops[as_planned])


def certified(
    applied: Applied, options: Options, plan: Moves, bound: float, steps: tuple[str, ...]
) -> Decision | None:
    """If these moves can be certified, but for being level. Nothing costs less than `bound`."""
    state, peaks = applied.state, applied.peaks(options) if options.balance else None
    budget, cap = options.migration_budget, cap_of(applied.lower, options.epsilon)
    if budget is not None and plan.cost > budget * FIT:
        return None
    with Trial(state) as trial:
        trial.move(plan.slots, plan.targets)
        if state.rules.broken or (state.homes[applied.homeless] == NOWHERE).any():
            return None
        figures = Figures(
            float(state.loads.max()),
            applied.lower,
            applied.reason,
            applied.forced_cost(),
            cost=plan.cost,
            cost_lower=plan.cost,
            moves=int(np.count_nonzero(plan.origins >= 0)),
            level=True if "level" in steps else None,
            peaks=peaks.figures_now() if peaks else None,
        )
    if not all(figures.within_caps(options.epsilon)):
        return None
    if plan.cost > bound * FIT:
        witness = Witness(state, plan, options.keep_running)
        if not witness.proves(plan.cost - _paid(applied, plan), applied.lower, cap, peaks):
            return None
    decision = Decision(plan.slots, plan.targets, certify(figures, options.epsilon, steps))
    decision = _ordered(applied, options, plan, decision)
    return None if options.keep_running and decision.stops_a_job else decision


def _called(decision: Decision, level: bool) -> Decision:
    proof = decision.certificate
    proof = replace(proof, level=level, certified=proof.certified and level)
    return decision._replace(certificate=proof)


def _is_level_beside_broken_rules(
    applied: Applied, options: Options, decision: Decision, most_jobs: int
) -> bool:
    """The plan must be in trial. A machine may give if its load is well above the least."""
    state = applied.state
    lightest = state.loads[state.model.machines["open"]].min()
    givers = np.flatnonzero(state.loads > lightest * (1 + options.epsilon))
    if state.held[givers].sum() > most_jobs:
        return False
    local = Local(state, givers, NONE, Progress(state.totals.weights), options)
    local.mend(hold=True)
    if peaks := local.run.progress.peaks:
        peaks.lower = np.array([peak.lower_bound for peak in decision.certificate.peaks])
    return is_level_within_caps(local.run, local.run.home)


def levelled(
    applied: Applied, options: Options, decision: Decision, most_jobs: int, may_move: bool
) -> Decision:
    """The plan, with whether it leaves the schedule level; or, if it `may_move`, one that does."""
    state, proof, epsilon = applied.state, decision.certificate, float(options.epsilon)
    if not (len(decision.slots) or may_be_unlevel(state, epsilon)):
        return _called(decision, True)
    # A balanced resource's room changes with its cap, and so on every machine at once.
    was_level = applied.backlog.level_within == epsilon and not options.balance
    touched, origins = applied.touched() if was_level else None, state.homes[decision.slots]
    guard = state.rules.guard
    if options.balance:
        ceilings = np.array([max(peak.cap * FIT, peak.use) for peak in proof.peaks])
        guard = applied.peaks(options).guard_within(ceilings * (1 + NOISE / 10))
    with Trial(state) as trial:
        trial.move(decision.slots, decision.targets)
        if not may_be_unlevel(state, epsilon):
            return _called(decision, True)
        if state.rules.broken:
            return _called(
                decision, _is_level_beside_broken_rules(applied, options, decision, most_jobs)
            )
        levelling = Levelling(trial, guard, epsilon, touched)
        if len(origins):
            levelling.note_moves(decision.slots, origins, decision.targets)
        is_level = levelling.level(may_move and proof.certified, _LEVELLING_LOOKS * most_jobs)
        if trial.steps == 1 or not is_level:
            return _called(decision, is_level)
        plan = trial.moves()
    bound = proof.migration_cost_lower_bound - applied.forced_cost()
    found = certified(applied, options, plan, bound, (*proof.steps, "level"))
    if found is None or (found.stops_a_job and not decision.stops_a_job):
        return _called(decision, False)
    return found
