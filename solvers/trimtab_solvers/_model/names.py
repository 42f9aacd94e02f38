"""What to call things in a message."""

import math
from collections.abc import Callable
from typing import NamedTuple

# Of the last place that is shown.
_LOST_IN_DIVIDING = 1e-9


class Names(NamedTuple):
    job: Callable[[int], str] = "job {}".format
    machine: Callable[[int], str] = "machine {}".format
    resource: Callable[[int], str] = "resource {}".format
    # A spread's group, and the domain that a machine is in under that spread.
    group: Callable[[int], str] = "spread {}".format
    domain: Callable[[int, int], str] = "the domain of machine {1}".format
    # The labels that a selector asks for.
    selector: Callable[[int], str] = "selector {}".format


def quoted(name: str) -> str:
    """Short and printable, whatever a caller named it."""
    return repr(name if len(name) <= 80 else f"{name[:77]}...")


def figure(value: float) -> str:
    """To four figures, or as a whole number."""
    return f"{value:,.0f}" if 1000 <= value < 1e21 else f"{value:.4g}"


def bound_figure(value: float) -> str:
    """As `figure`, but never rounded up, so that what is said of a lower bound is true."""
    if not 1e-9 < value < 1e15:
        return figure(value)
    step = min(1.0, 10.0 ** (math.floor(math.log10(value)) - 3))
    return figure(math.floor(value / step + _LOST_IN_DIVIDING) * step)


def amount(value: float) -> str:
    """Of a resource. One that is plainly a number of bytes is in powers of 1024, as in "12 Gi"."""
    for power, prefix in ((5, "Pi"), (4, "Ti"), (3, "Gi"), (2, "Mi")):
        if value >= 1024**power and value < 1e21 and round(value) % 2**20 == 0:
            return f"{figure(value / 1024**power)} {prefix}"
    return figure(value)
