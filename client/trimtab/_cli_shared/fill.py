"""`--fill`: the share of each machine that a packing may use."""

import math
from collections import defaultdict
from collections.abc import Collection, Sequence

from .._amounts import amount_in, share_in
from .._errors import InvalidArgument
from .._files.content import Content
from .._files.titles import plain_name
from ..v1.model_pb2 import Instance


def fraction_in(text: str) -> float | None:
    amount = amount_in(text, mark=".")
    return amount.value if amount and not amount.kind else share_in(text)


def _share(text: str, given: str) -> float:
    share = fraction_in(text)
    if share is None or not 0 < share <= 1:
        raise InvalidArgument(
            f"--fill takes a share above 0 and up to 1, as in 0.85, 85% or cpu=0.7, not {given!r}"
        )
    return share


def shares_in(given: Sequence[str], resources: Collection[str]) -> dict[str, float]:
    """A share for one resource outranks a share for all."""
    parts, found = [part.strip() for each in given for part in each.split(",")], dict[str, float]()
    for part in sorted(parts, key=lambda part: "=" in part):
        name, _, text = (each.strip() for each in part.rpartition("="))
        own = [each for each in resources if not name or plain_name(each) == plain_name(name)]
        if not own:
            known = ", ".join(map(repr, sorted(resources)))
            raise InvalidArgument(f"--fill {part}: no machine has {name!r}; they have {known}")
        found |= dict.fromkeys(own, _share(text, part))
    return found


def with_headroom(content: Content, given: Sequence[str]) -> Instance:
    """A machine that is above its share may keep what it has, and gets no more."""
    instance, used = Instance(), defaultdict(list)
    instance.CopyFrom(content.instance)
    shares = shares_in(given, {name for each in instance.machines for name in each.capacity})
    for job in instance.jobs:
        for name, amount in job.demand.items():
            used[content.assignment.get(job.id), name].append(amount)
    for machine in instance.machines:
        for name in shares.keys() & machine.capacity.keys():
            whole, taken = machine.capacity[name], math.fsum(used[machine.id, name])
            machine.capacity[name] = max(shares[name] * whole, min(taken, whole))
    return instance
