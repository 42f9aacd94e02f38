"""What could not be done, and when to try again. A cluster may stay full for weeks."""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._model.arrays import Array, homes
from .._model.names import Names
from .._model.numerics import FIT
from .._model.rule_counts import EASED, WORSE
from .._model.types import Algorithm, Balance, Certificate, Options, StopReason, Unmet, balances_of
from .._run.certificate import with_unmet
from .._run.heights import worst_ratio
from .._run.unmet import MOST_LISTED, Obstacles
from .._search.mend import in_need
from .state import LiveState

NONE = np.zeros(0, np.int64)
# A search that failed is made again once this share of the jobs, or of the bound, has changed.
_DRIFTED = 0.02
_FEW_CHANGES = 10
# This many jobs of broken rules are watched for room between searches.
_MOST_WATCHED = 256


def is_many(state: LiveState, changes: int) -> bool:
    return changes > max(_FEW_CHANGES, _DRIFTED * len(state.homes))


class Stall(NamedTuple):
    """A full solve that used all its time, and still left something above its cap."""

    makespan: float
    lower: float
    options: Options
    churn: int
    # Where resources are balanced, the worst ratio to a cap that is now put up with.
    ratio: float = 1.0

    def holds(self, state: LiveState, lower: float, options: Options) -> bool:
        few = not is_many(state, state.churn - self.churn)
        return few and self._covers(options) and lower * (1 + _DRIFTED) >= self.lower

    def _covers(self, options: Options) -> bool:
        """A search with less time would do no better, as after a schedule's creation."""
        own = self.options
        return options == own or (
            Aims.of(options) == Aims.of(own)
            and options.migration_budget == own.migration_budget
            and options.time_limit <= own.time_limit
        )

    def has_doubled(self, state: LiveState, changed: int) -> bool:
        """Whether the last so many changes took the count of those since past a power of two."""
        since = state.churn - self.churn
        return (since - changed).bit_length() < since.bit_length()


class Aims(NamedTuple):
    """The options that say when an assignment is good enough."""

    epsilon: float
    level: bool
    keep_running: bool
    balance: tuple[Balance, ...]
    algorithm: Algorithm
    pack: bool

    @classmethod
    def of(cls, options: Options) -> "Aims":
        balance = balances_of(options)
        return cls(
            options.epsilon,
            options.level,
            options.keep_running,
            balance,
            options.algorithm,
            options.pack,
        )


class Backlog(NamedTuple):
    """As it stood after the last plan."""

    # The slots of the jobs that wait, in order.
    waiting: Array = NONE
    broken: int = 0
    # Jobs that count in the broken rules.
    watched: Array = NONE
    # The rules' counts of events, and the state's churn at the last full search; None if the
    # next delta must make one.
    events: tuple[int, int] = (0, 0)
    searched: int | None = None
    # What the last plan was certified for. An empty delta with these aims balances nothing.
    at_rest: Aims | None = None
    # What the last plan was made for, and whether a budget or a hold kept a part of it back.
    aims: Aims | None = None
    is_kept_back: bool = False
    # The epsilon within which every pair was proven level, with no rule broken and none balanced.
    level_within: float | None = None
    stall: Stall | None = None
    broken_texts: tuple[Unmet, ...] = ()
    waiting_texts: Mapping[int, Unmet] = {}

    @property
    def is_settled(self) -> bool:
        return self.aims is not None and not self.is_kept_back

    def is_due(self, state: LiveState, is_empty: bool, has_news: bool) -> bool:
        """Whether to search again for what is unmet."""
        if is_empty:
            return True
        if self.aims and not has_news:
            return False
        return self.searched is None or state.churn - self.searched >= _DRIFTED * len(state.homes)

    def got_worse(self, state: LiveState) -> bool:
        return state.rules.broken > 0 and state.rules.events[WORSE] != self.events[0]


def level_within(state: LiveState, aims: Aims, is_level: bool) -> float | None:
    return aims.epsilon if is_level and not (aims.balance or state.rules.broken) else None


def _earlier(unmet: Unmet) -> Unmet:
    return replace(unmet, explanation=f"When last tried: {unmet.explanation}")


class Made(NamedTuple):
    """How a plan came about: by a full solve, or with every running job held still."""

    aims: Aims
    searched: bool
    held: bool


def after_plan(
    state: LiveState,
    old: Backlog,
    waiting: Array,
    certificate: Certificate,
    made: Made,
    names: Names,
) -> tuple[Backlog, Certificate]:
    """The plan must be carried out."""
    rules, searched = state.rules, made.searched
    blocked = made.held or certificate.stop_reason is StopReason.BUDGET
    events = int(rules.events[WORSE]), int(rules.events[EASED])
    new = Backlog(waiting, rules.broken, events=events, searched=state.churn, stall=old.stall)
    if len(waiting) or rules.broken:

        def obstacles(where: Array) -> Obstacles:
            return Obstacles(state.model, rules.guard, where, rules.names(names), blocked)

        listed, kept, watched = old.broken_texts, old.broken_texts, old.watched
        if not rules.broken:
            listed, kept, watched = (), (), NONE
        elif searched or events != old.events or not listed:
            home = homes(state.model)
            listed = tuple(obstacles(home).broken()[1])
            kept = tuple(map(_earlier, listed))
            running = np.flatnonzero(home >= 0)
            watched = in_need(state.model, rules.guard, home, running)[:_MOST_WATCHED]
        texts, unmet = {}, list(listed)
        for j in waiting[: MOST_LISTED - len(listed)].tolist():
            known = None if searched else old.waiting_texts.get(j)
            unmet.append(known or obstacles(state.homes).waiting(j))
            texts[j] = known or _earlier(unmet[-1])
        certificate = with_unmet(certificate, rules.broken, unmet, len(waiting))
        last = state.churn if searched else old.searched
        new = new._replace(
            watched=watched,
            searched=None if blocked else last,
            broken_texts=kept,
            waiting_texts=texts,
        )
    at_rest = made.aims if certificate.certified else None
    level = level_within(state, made.aims, certificate.level)
    is_all_well = certificate.certified and not len(waiting)
    new = new._replace(aims=made.aims, is_kept_back=blocked and not is_all_well)
    return new._replace(at_rest=at_rest, level_within=level), certificate


def stall_at(
    state: LiveState, options: Options, makespan: float, lower: float, peak_ratio: float
) -> Stall | None:
    """After a search that ran out of time. `peak_ratio` is the worst of a peak to its cap."""
    ratio = max(peak_ratio, worst_ratio([makespan], [(1 + options.epsilon) * lower]))
    if ratio <= FIT:
        return None
    return Stall(makespan, lower, options, state.churn, ratio * (1 + options.epsilon / 2))


def stall_of(state: LiveState, options: Options, found: Certificate) -> Stall | None:
    if found.stop_reason is not StopReason.TIME_LIMIT:
        return None
    peak_ratio = worst_ratio([peak.use for peak in found.peaks], [peak.cap for peak in found.peaks])
    return stall_at(state, options, found.makespan, found.makespan_lower_bound, peak_ratio)
