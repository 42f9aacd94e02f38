"""The jobs with which a job can trade domains: those of its group, if they differ in size."""

from typing import NamedTuple

import numpy as np

from .._model.arrays import Array, Model
from .._model.full_spreads import unlike_spreads
from .._model.lists import NO_LISTS, Lists, rows_by_key
from .._model.rules import NO_RULES, Rules
from .._model.spread import Spreads, labels_in_use, spread_by


class Partners(NamedTuple):
    # The spread within which each job can trade, or -1. It is empty if no job can.
    spread: Array
    groups: Lists
    rule: Spreads


_NO_PARTNERS = Partners(np.zeros(0, np.int32), NO_LISTS, NO_RULES.spreads)


def partners_by(model: Model, rules: Rules, labels: list[int]) -> Partners:
    """A job that is spread over several of these labels trades over the one with fewest domains."""
    rule, chosen = rules.spreads, np.full(len(model.jobs) if labels else 0, -1, np.int32)
    for label in sorted(labels, key=lambda label: -len(np.unique(rule.domain[label]))):
        spread = spread_by(rule, label)
        unlike = np.append(unlike_spreads(model, spread, len(rule.limit)), False)
        np.copyto(chosen, spread, where=unlike[spread])
    if not (chosen >= 0).any():
        return _NO_PARTNERS
    return Partners(chosen, rows_by_key(chosen, len(rule.limit)), rule)


def partners_of(model: Model, rules: Rules) -> Partners:
    return partners_by(model, rules, labels_in_use(rules.spreads)) if rules.active else _NO_PARTNERS
