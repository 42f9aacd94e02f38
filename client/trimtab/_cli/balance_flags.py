"""`--balance` and `--ignore-below`."""

import math
from collections.abc import Collection, Mapping, Sequence
from typing import Any

from .._errors import InvalidArgument
from .._files.titles import plain_name
from ..v1.model_pb2 import Balance


def resources_in(flags: Mapping[str, Any]) -> tuple[str, ...]:
    names = tuple(name.strip() for given in flags.get("balance", ()) for name in given.split(","))
    if not all(names):
        raise InvalidArgument("--balance takes names with commas between, as in cpu,memory")
    return names


def _use(given: str, text: str) -> float:
    try:
        use = float(text.removesuffix("%")) / (100 if text.endswith("%") else 1)
    except ValueError:
        use = math.nan
    if not 0 <= use < math.inf:
        raise InvalidArgument(f"--ignore-below takes a use such as 40% or cpu=0.4, not {given!r}")
    return use


def balances_in(
    flags: Mapping[str, Any], known: Sequence[Balance], demanded: Collection[str]
) -> list[Balance] | None:
    """None if the flags say nothing of it. A table's titles are read in small letters."""
    names = [
        name if name in demanded or plain_name(name) not in demanded else plain_name(name)
        for name in resources_in(flags)
    ]
    if not (names or flags["ignore_below"]):
        return None
    found = [Balance(resource=name) for name in names] or [
        Balance.FromString(each.SerializeToString()) for each in known
    ]
    # A use for one resource outranks a use for all.
    for given in sorted(flags["ignore_below"], key=lambda given: "=" in given):
        name, _, text = (part.strip() for part in given.rpartition("="))
        own = [each for each in found if not name or plain_name(each.resource) == plain_name(name)]
        if not own:
            lacking = repr(name) if name else "any resource"
            raise InvalidArgument(f"--ignore-below {given}: --balance does not name {lacking}")
        for each in own:
            each.ignore_below = _use(given, text)
    return found
