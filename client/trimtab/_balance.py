"""What asking for balance, or to pack, lets a caller leave out: jobs' sizes, and capacities."""

import math
from collections.abc import Collection, Iterable, Mapping
from typing import Any

from ._errors import InvalidArgument
from .v1.model_pb2 import Balance, Instance, Job, Machine, Options

# A name or a `Balance`; a list of those, or of dicts of their fields; or names to their fields.
Balances = (
    str | Balance | Mapping[str, Mapping[str, Any]] | Iterable[str | Balance | Mapping[str, Any]]
)


def _balance(given: Any, **more: Any) -> Balance:
    if isinstance(given, Balance):
        return given
    fields = {"resource": given} if isinstance(given, str) else given
    try:
        return Balance(**fields, **more)
    except (TypeError, ValueError):
        subject = f"balance[{more['resource']!r}]" if more else "each of balance"
        raise InvalidArgument(
            f"{subject} must be a resource, with numbers for any epsilon or ignore_below,"
            f" as in {{'cpu': {{'ignore_below': 0.4}}}}; not {given!r}"
        ) from None


def balance_fields(given: Balances) -> list[Balance]:
    if isinstance(given, Mapping) and "resource" not in given:
        return [_balance(fields, resource=name) for name, fields in given.items()]
    is_one = isinstance(given, str | Balance | Mapping) or not isinstance(given, Iterable)
    return list(map(_balance, [given] if is_one else given))  # type: ignore[arg-type]


def give_sizes(jobs: Iterable[Job]) -> None:
    for job in jobs:
        if not (job.HasField("size") or job.times):
            job.size = 0


def unlimited_in(instance: Instance, options: Options) -> set[str]:
    """The balanced resources that no machine lists, or that all have without limit.

    If there are jobs and none demands it, it is left out, so that the server warns of it.
    """
    found = set()
    for name in (each.resource for each in options.balance):
        amounts = {machine.capacity.get(name) for machine in instance.machines}
        is_unlisted = amounts <= {None} and (
            not instance.jobs or any(name in job.demand for job in instance.jobs)
        )
        if is_unlisted or amounts == {math.inf}:
            found.add(name)
    return found


def lift_limits(machines: Iterable[Machine], resources: Collection[str]) -> None:
    for machine in machines:
        for name in resources:
            if name not in machine.capacity:
                machine.capacity[name] = math.inf


def complete(instance: Instance, options: Options) -> None:
    if options.balance or options.pack:
        give_sizes(instance.jobs)
        lift_limits(instance.machines, unlimited_in(instance, options))
