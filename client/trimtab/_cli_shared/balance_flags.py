"""`--balance` and `--ignore-below`."""

import difflib
import math
from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import Any

from .._amounts import amount_in, share_in
from .._errors import InvalidArgument
from .._files.content import Content
from .._files.titles import plain_name
from ..v1.model_pb2 import Balance, Machine


def resources_in(flags: Mapping[str, Any]) -> tuple[str, ...]:
    names = tuple(name.strip() for given in flags.get("balance", ()) for name in given.split(","))
    if not all(names):
        raise InvalidArgument("--balance takes names with commas between, as in cpu,memory")
    return names


def _use(given: str, text: str, resource: str) -> float:
    """A share; or for a resource with no limit, an amount."""
    if (share := share_in(text)) is not None:
        return share
    if amount := amount_in(text, name=resource):
        return amount.value
    raise InvalidArgument(f"--ignore-below takes a use such as 40% or cpu=0.4, not {given!r}")


def check_demanded(balanced: Iterable[str], content: Content) -> None:
    """A resource that a file lacks would count as 0 for every job, and so as even."""
    demanded = {name for job in content.instance.jobs for name in job.demand}
    for name in balanced if content.instance.jobs else ():
        if name not in demanded and plain_name(name) not in demanded:
            near = difflib.get_close_matches(name, [*demanded, *content.unused], n=1)
            mend = f"--column {name}=TITLE says which column holds it"
            raise InvalidArgument(
                f"{name!r} is to be balanced, but no job demands it: "
                + (f"is it {near[0]!r}? If not, {mend}" if near else mend)
            )


def check_ignored(balances: Sequence[Balance], machines: Sequence[Machine]) -> None:
    """No use of a resource that machines limit is above 1, so more would switch balance off."""
    for each in balances:
        limits = (machine.capacity.get(each.resource, 0) for machine in machines)
        if each.ignore_below > 1 and any(0 < limit < math.inf for limit in limits):
            raise InvalidArgument(
                f"--ignore-below: the use of {each.resource!r} is a share of a capacity,"
                f" and {each.ignore_below:g} is above all of it: write it as in 40%"
            )


def balances_in(
    flags: Mapping[str, Any], known: Sequence[Balance], demanded: Collection[str]
) -> list[Balance] | None:
    """None if the flags say nothing of it. A table's titles are read in small letters."""
    names = [
        name if name in demanded or plain_name(name) not in demanded else plain_name(name)
        for name in resources_in(flags)
    ]
    if not (names or flags.get("ignore_below")):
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
            each.ignore_below = _use(given, text, each.resource)
    return found
