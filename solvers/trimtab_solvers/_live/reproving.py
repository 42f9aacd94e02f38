"""Proving a live schedule's carried bounds afresh, so that no job moves for a stale cap."""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._algorithms.task import first_bounds
from .._bounds.makespan import least_times, speed_weights
from .._model.numerics import FIT
from .._model.types import Options, balances_of
from .._run.progress import Progress
from .backlog import NONE
from .peaks import LivePeaks
from .proven import MAKESPAN, Bound, Proven
from .snapshot import question_of, snapshot_of
from .state import LiveState
from .totals import survey
from .zones import zone_bound

# Where the zones gave no more than the running sums, they are tried again once this share of the
# jobs has changed.
_MUCH_CHANGED = 0.1
_NO_MARKS = np.zeros(0, bool)


class Height(NamedTuple):
    """The makespan or a peak: what it is now, its lower bound, and its cap."""

    name: str
    now: float
    lower: float
    cap: float

    @property
    def is_above_cap(self) -> bool:
        return self.now > self.cap * FIT


def _only(options: Options, names: list[str]) -> Options:
    return replace(options, balance=[b for b in balances_of(options) if b.resource in names])


def _by_running_sums(state: LiveState, options: Options, name: str, known: float) -> float:
    """The bound on one height if nothing but `known` is carried."""
    if name == MAKESPAN:
        return survey(state.model, state.rules.guard, state.totals, NONE, _NO_MARKS, known)[0]
    return max(known, float(LivePeaks(state, _only(options, [name]), NONE, Proven()).lower[0]))


def _with_zones(state: LiveState, options: Options, name: str, zones: float, size: float) -> Bound:
    known = state.proven.usable(options.keep_running).on(name)
    zones, size = max((zones, size), (known.zones, known.size))
    if zones > _by_running_sums(state, options, name, 0.0) * FIT:
        return known._replace(zones=zones, size=size, zones_due=state.churn + 1)
    due = state.churn + 1 + _MUCH_CHANGED * len(state.homes)
    return known._replace(zones=0.0, zones_due=due)


def _keep(state: LiveState, options: Options, name: str, bound: Bound) -> None:
    kept_running = options.keep_running and state.rules.guard.active
    state.proven = state.proven.usable(kept_running).with_bounds({name: bound}, kept_running)


def note_proofs(state: LiveState, options: Options, progress: Progress) -> dict[str, float]:
    """Keep what the bounds of a run rested on. Returns those bounds, by name."""
    names = [*(each.resource for each in balances_of(options)), MAKESPAN]
    found = dict(zip(names, progress.bounds, strict=True))
    for name, (lower, _, (zones, size)) in found.items():
        is_stronger = lower > _by_running_sums(state, options, name, zones) * FIT
        bound = _with_zones(state, options, name, zones, size)
        _keep(state, options, name, bound._replace(strongest=lower if is_stronger else 0.0))
    return {name: bound.value for name, bound in found.items()}


def note_claims(state: LiveState, heights: list[Height], claims: Mapping[str, float]) -> None:
    """A bound of another replica's that is above this one's rests on a proof that will wear."""
    higher = {
        name: state.proven.on(name)._replace(zones_due=0.0, strongest=claims[name])
        for name, _, lower, _ in heights
        if claims.get(name, 0.0) > lower * FIT
    }
    state.proven = state.proven.with_bounds(higher, kept_running=False)


def _are_zones_due(state: LiveState, options: Options, name: str) -> bool:
    if state.rules.broken or not state.rules.guard.spreads.member.size:
        return False
    # Where no job may stop, every change in what a domain holds is one in what it must keep.
    return options.keep_running or state.churn >= state.proven.usable(False).on(name).zones_due


def _is_worn(state: LiveState, height: Height) -> bool:
    return height.lower * FIT < state.proven.on(height.name).strongest


def is_stale(state: LiveState, options: Options, height: Height) -> bool:
    """Whether a height is above a cap that a fresh proof might raise."""
    return height.is_above_cap and (
        _is_worn(state, height) or _are_zones_due(state, options, height.name)
    )


def prove_by_zones(state: LiveState, options: Options, heights: list[Height]) -> None:
    """For each height whose cap that might raise. This is one quick pass over the jobs."""
    for name in (each.name for each in heights if each.is_above_cap):
        if not _are_zones_due(state, options, name):
            continue
        if name == MAKESPAN:
            size = speed_weights(state.model)
            amount = least_times(state.model, size)[1]
        else:
            balanced = state.balanced([name], np.arange(len(state.homes)))
            amount, size = balanced.demand[:, 0], np.where(balanced.lacks, 0.0, balanced.size)[:, 0]
        zones = zone_bound(state, amount, size, options.keep_running)
        _keep(state, options, name, _with_zones(state, options, name, *zones))


def prove_by_first_bounds(state: LiveState, options: Options, heights: list[Height]) -> None:
    """For each height whose worn bound leaves it above its cap, as a full solve would begin."""
    if names := [each.name for each in heights if each.is_above_cap and _is_worn(state, each)]:
        options, snapshot = _only(options, names), snapshot_of(state, NONE)
        known = Progress(state.totals.weights[snapshot.machine_slots])
        progress = first_bounds(question_of(state, snapshot, options), known)
        for name, lower in note_proofs(state, options, progress).items():
            bound = state.proven.on(name)
            _keep(state, options, name, bound._replace(overall=max(bound.overall, lower)))


def caps_before_wear(state: LiveState, heights: list[Height]) -> list[float]:
    return [
        cap * max(1.0, state.proven.on(name).strongest / lower) if lower else cap
        for name, _, lower, cap in heights
    ]
