"""From machines' labels to the arrays of selectors and spreads."""

from collections.abc import Mapping, Sequence

import numpy as np

from .arrays import Array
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


def domain_counts(domain: Array, staying: Array) -> Array:
    """For each label, how many of its domains have a machine that is not draining; at least 1."""
    return np.array([max(1, len(np.unique(row[staying]))) for row in domain], np.int64)


def selector_words(selector: Selector) -> str:
    return " and ".join(f"{quoted(label)} = {quoted(value)}" for label, value in selector)


def domain_words(label: str, labels: Labels, machine: str) -> str:
    if not label:
        return machine
    if label in labels:
        return f"{quoted(label)} = {quoted(labels[label])}"
    return f"the machines with no label {quoted(label)}"
