"""What to call things in a message."""

from collections.abc import Callable
from typing import NamedTuple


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
