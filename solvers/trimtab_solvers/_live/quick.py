"""Planning one delta without a full solve: the strategies in order, and when to try them."""

import copy
from collections.abc import Callable, Iterable

from .._model.grain import common_step
from .._model.types import Algorithm, Options, StopReason
from .._steps.repair import FINE
from . import best_fit
from . import direct_strategies as direct
from . import local_strategies as local
from .attempt import FEW, Attempt, Proposal
from .backlog import NONE, is_many
from .check import checked
from .decision import Decision
from .level_last import levelled
from .pending import PendingDelta
from .reproving import is_stale

# It returns None where it does not apply, or finds nothing that is good enough.
Strategy = Callable[[Attempt], Proposal | None]

# The quickest come first.
STRATEGIES: tuple[Strategy, ...] = (
    direct.place,
    direct.make_room,
    direct.displace_a_small_job,
    direct.move_one_job_off_each,
    direct.shed_cheaply,
    local.repair_locally,
    direct.shed_dearly_with_peaks,
    local.search_shallowly,
)

_ALL_BUT_LEAST = 1.001
HELD = "the delta held the other jobs where they are"
_DRIFTING = "no search was made for a slight saving; an empty delta makes one"
_NO_NEWS = "the delta changed nothing, so no search was made; an empty delta makes one"


def _first_plan(attempt: Attempt, strategies: Iterable[Strategy]) -> Decision | None:
    for strategy in strategies:
        proposal = strategy(attempt)
        if proposal and (decision := checked(attempt, proposal)):
            return decision
    return None


def _strategies_for(attempt: Attempt) -> tuple[Strategy, ...]:
    """None at all if the machines that are past a limit hold too many jobs."""
    if not attempt.has_too_many_jobs(attempt.overloaded):
        return STRATEGIES
    # A cap on a count that falls past a whole number leaves most machines a little above it.
    slack = 1 + attempt.options.epsilon / 2
    is_slight = attempt.peaks and attempt.is_within(attempt.pending.makespan, attempt.uses, slack)
    return STRATEGIES if is_slight and attempt.may_scan_all_jobs else ()


def _with_fresh_bounds(attempt: Attempt) -> Attempt | None:
    """Prove afresh any bound that would cause a move. None if that is not done quickly."""
    pending, state, options = attempt.pending, attempt.state, attempt.options
    heights = pending.heights(options, attempt.peaks)
    if attempt.stall or not any(is_stale(state, options, height) for height in heights):
        return attempt
    if state.held.sum() > FEW * attempt.most_jobs:
        return None
    pending.prove_afresh(options, heights)
    if pending.owes_a_search and not (attempt.is_large or pending.says_nothing_new(options)):
        return None
    return Attempt(pending, options, attempt.most_jobs)


def _out_of_the_stall(attempt: Attempt) -> Decision | None:
    """The full solve may just have lacked time, where quick steps now succeed."""
    (pending := copy.copy(attempt.pending)).forget_the_stall()
    afresh = _with_fresh_bounds(Attempt(pending, attempt.options, attempt.most_jobs))
    if afresh is None:
        return None
    decision = _first_plan(afresh, (*_strategies_for(afresh), direct.shed_dearly))
    if decision is None or not decision.certificate.certified:
        return None
    attempt.pending.forget_the_stall()
    return decision


def _as_it_stands(attempt: Attempt, proposal: Proposal) -> Decision:
    if (decision := checked(attempt, proposal)) is None:
        raise AssertionError("a plan that moves no running job broke a rule")
    return levelled(attempt, decision, may_move=False) if attempt.options.level else decision


def _balancing(attempt: Attempt) -> Decision | None:
    pending, stall = attempt.pending, attempt.stall
    # Where no move is called for, no bound need be proven afresh.
    decision = _first_plan(attempt, [direct.place])
    if stall and attempt.is_large and stall.has_doubled(attempt.state, len(pending.changed)):
        if not attempt.may_scan_all_jobs:
            return None  # To be asked again, with leave to look at more jobs.
        decision = _out_of_the_stall(attempt) or decision
    if decision is None:
        if (afresh := _with_fresh_bounds(attempt)) is None:
            return None
        decision = _first_plan(attempt := afresh, _strategies_for(afresh))
    if decision and attempt.options.level:
        decision = levelled(attempt, decision, may_move=attempt.is_large)
        return decision if decision.certificate.level else None
    return decision


def _packing(attempt: Attempt) -> Decision | None:
    """A plan that empties no machine, if it is certified or a search is not worth making."""
    pending, options, state = attempt.pending, attempt.options, attempt.state
    packed = pending.goes_on_packing(options)
    if packed is None or is_many(state, max(len(pending.changed), len(pending.homeless))):
        return None
    decision = None
    for tries_again in (False, True) if len(pending.sent_back()) else (False,):
        proposal = best_fit.fit_tightly(attempt, tries_again)
        decision = proposal and checked(attempt, proposal._replace(ending=_DRIFTING))
        if decision and decision.certificate.certified:
            return decision
    if decision is None or (packing := decision.certificate.packing) is None:
        return None
    figures = packing.price, packing.price_lower_bound
    return decision if packed.puts_up_with(options, *figures) else None


def plan_quickly(pending: PendingDelta, options: Options, most_jobs: int) -> Decision | None:
    """None if a full solve may do more."""
    owes_a_mending = pending.search_is_due and pending.state.rules.broken
    if options.algorithm is not Algorithm.AUTOMATIC or owes_a_mending:
        return None
    pending.set_options(options)
    pending.set_aside_a_hopeless_job()
    attempt = Attempt(pending, options, most_jobs)
    if pending.says_nothing_new(options):
        nothing = Proposal(NONE, NONE, ("place",), is_final=True, ending=_NO_NEWS)
        if pending.backlog.is_kept_back:
            is_unmet = bool(pending.state.rules.broken or len(pending.waiting))
            nothing = nothing._replace(shortfall=StopReason.BUDGET, is_blocked=is_unmet)
        afresh = attempt if options.pack else _with_fresh_bounds(attempt)
        return _as_it_stands(afresh, nothing) if afresh else None
    decision = _packing(attempt) if options.pack else _balancing(attempt)
    if decision and len(decision.slots) and pending.is_at_rest(options):
        return None
    return decision


def plan_further(pending: PendingDelta, options: Options, most_jobs: int) -> Decision | None:
    """For a delta that comes on top of a plan in trial. No bound is proven afresh for it."""
    if pending.search_is_due and pending.state.rules.broken:
        return None
    pending.set_aside_a_hopeless_job()
    attempt = Attempt(pending, options, most_jobs)
    return _first_plan(
        attempt, [best_fit.fit_tightly] if options.pack else _strategies_for(attempt)
    )


def plan_once(pending: PendingDelta, options: Options) -> Decision | None:
    """For a one-shot call, if only evictions are needed and they are all but the cheapest.

    Where moves cost alike, a full solve goes on to choose the plan of the lowest makespan.
    """
    if (
        options.algorithm is not Algorithm.AUTOMATIC
        or options.level
        or options.balance
        or options.pack
    ):
        return None
    state = pending.state
    attempt = Attempt(pending, options, len(state.homes))
    if not attempt.is_large or pending.makespan <= attempt.load_limit:
        return None
    costs = state.model.jobs["cost"][state.homes >= 0]
    if costs.mean() < FINE * common_step(costs):
        return None
    proposal = direct.shed_for(attempt, _ALL_BUT_LEAST)
    return proposal and checked(attempt, proposal)


def plan_holding(pending: PendingDelta, options: Options) -> Decision:
    pending.set_options(options)
    pending.is_held = True
    attempt = Attempt(pending, options, len(pending.state.homes))
    placed = best_fit.place_tightly(attempt) if options.pack else local.place_and_hold(attempt)
    held = placed._replace(is_final=True, shortfall=StopReason.BUDGET, ending=HELD)
    return _as_it_stands(attempt, held)
