"""From machines' labels to the arrays of selectors and spreads."""

from collections.abc import Mapping, Sequence

import numpy as np

from .arrays import Array
from .jit import kernel
from .names import quoted

Labels = Mapping[str, str]
Selector = tuple[tuple[str, str], ...]


def selected(selector: Selector, machines: Sequence[Labels]) -> Array:
    wanted = set(selector)
    return np.array([labels.items() >= wanted for labels in machines], bool)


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
    return " and ".join(f"{quoted(label)} = {quoted(value)}" for label, value in selector)


def domain_words(label: str, labels: Labels, machine: str) -> str:
    if not label:
        return machine
    if label in labels:
        return f"{quoted(label)} = {quoted(labels[label])}"
    return f"the machines with no label {quoted(label)}"
