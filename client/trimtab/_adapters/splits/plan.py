"""One runner's share of a split that every runner finds alike."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

from trimtab import Client, FailedPrecondition
from trimtab._words import number
from trimtab.v1.model_pb2 import Certificate

_ROUNDING = 1 + 1e-9


@dataclass
class Share:
    runner: int
    tests: list[str]
    seconds: float
    # Of the whole split.
    runner_count: int
    test_count: int
    certificate: Certificate


def share_of(client: Client, times: Mapping[str, float], runners: int, runner: int) -> Share:
    """`runner` counts from 1."""
    reply = client.solve(times, runners, fixed_effort=True)
    tests = sorted(name for name, machine in reply.assignment.items() if machine == f"m{runner}")
    seconds = math.fsum(times[name] for name in tests)
    return Share(runner, tests, seconds, runners, len(times), reply.certificate)


class Fewest(NamedTuple):
    runners: int
    # No fewer than so many could do it.
    needed: int
    slowest: float


def fewest_runners(client: Client, times: Mapping[str, float], limit: float) -> Fewest:
    """Each count is tried by the very split that its runners would make, so they end in time."""
    limit *= _ROUNDING
    longest = max(sorted(times), key=times.__getitem__)
    if times[longest] > limit:
        raise FailedPrecondition(
            f"{longest!r} alone takes {number(times[longest])}, which is over {number(limit)}"
        )
    needed = max(1, math.ceil(math.fsum(times.values()) / limit))
    too_few, enough, step = needed - 1, (len(times), times[longest]), 1
    while enough[0] > too_few + 1:
        count = min(too_few + step, (too_few + enough[0]) // 2)
        proof = client.solve(times, count, fixed_effort=True).certificate
        if proof.makespan <= limit:
            enough = count, proof.makespan
        else:
            too_few, step = count, 2 * step
            needed = count + 1 if proof.makespan_lower_bound > limit else needed
    return Fewest(enough[0], needed, enough[1])
