"""One runner's share of a split that every runner finds alike."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

from trimtab import Client
from trimtab.v1.model_pb2 import Certificate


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
