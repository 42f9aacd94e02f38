"""From machines' labels to the arrays of selectors and spreads."""

from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from .arrays import Array
from .jit import kernel
from .names import quoted

Labels = Mapping[str, str]
_MOST_NAMED = 4


class Match(NamedTuple):
    """A label has one of these values, or any if there are none; or if `negated`, it has not."""

    label: str
    values: tuple[str, ...]
    negated: bool = False

    @property
    def words(self) -> str:
        label, values = quoted(self.label), [quoted(each) for each in self.values[:_MOST_NAMED]]
        if not values:
            return f"{'no' if self.negated else 'a'} label {label}"
        listed = " or ".join(values) + " or others" * (len(self.values) > _MOST_NAMED)
        return f"{label} {'other than' if self.negated else '='} {listed}"


Selector = tuple[Match, ...]


def selector_of(labels: Labels, matches: Iterable[Match] = ()) -> Selector:
    """Two that ask the same in another order are equal."""
    found = {Match(label, (value,)) for label, value in labels.items()}
    found.update(each._replace(values=tuple(sorted(set(each.values)))) for each in matches)
    return tuple(sorted(found))


def selected(selector: Selector, machines: Sequence[Labels]) -> Array:
    is_selected = np.ones(len(machines), bool)
    for label, listed, negated in selector:
        values = set(listed)
        has = [own.get(label) in values if values else label in own for own in machines]
        is_selected &= np.array(has, bool) != negated
    return is_selected


def domains(label: str, machines: Sequence[Labels]) -> Array:
    """Each machine's domain, as the number of the first machine that is in it."""
    if not label:
        return np.arange(len(machines), dtype=np.int32)
    first: dict[str | None, int] = {}
    return np.array(
        [first.setdefault(own.get(label), i) for i, own in enumerate(machines)], np.int32
    )


@kernel
def domain_counts(domain: Array, sets: Array, among: Array) -> Array:
    """For each selector and label, the domains that have a machine it admits, `among` these."""
    counts = np.zeros((len(sets), len(domain)), np.int64)
    seen = np.zeros(len(among), np.bool_)
    for s in range(len(sets)):
        for label in range(len(domain)):
            seen[:] = False
            for i in range(len(among)):
                if among[i] and (s == 0 or sets[s, i]) and not seen[domain[label, i]]:
                    seen[domain[label, i]] = True
                    counts[s, label] += 1
    return counts


def selector_words(selector: Selector) -> str:
    return " and ".join(each.words for each in selector)


def domain_words(label: str, labels: Labels, machine: str) -> str:
    if not label:
        return machine
    if label in labels:
        return f"{quoted(label)} = {quoted(labels[label])}"
    return f"the machines with no label {quoted(label)}"
