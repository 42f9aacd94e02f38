"""Samples of loads, at one time or at many, whatever file they came from."""

import math
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import UTC, datetime

from .titles import Titled

# By figure, the samples by job.
Frame = dict[str, dict[str, float]]


@dataclass
class Trace:
    # By the time as it is written, in order. A file with no times has one frame, under "".
    frames: dict[str, Frame] = field(default_factory=dict)
    # Where each job is first said to be.
    assignment: dict[str, str] = field(default_factory=dict)
    resources: dict[str, Titled] = field(default_factory=dict)
    # How the file was read, in words.
    how: str = ""

    @property
    def figures(self) -> list[str]:
        return sorted({name for frame in self.frames.values() for name in frame})

    def put(self, time: str, figure: str, job: str, value: float) -> None:
        self.frames.setdefault(time, {}).setdefault(figure, {})[job] = value


def jobs_in(frame: Frame) -> Iterator[str]:
    return iter(dict.fromkeys(job for samples in frame.values() for job in samples))


def _seconds(time: str) -> float | None:
    with suppress(ValueError):
        return number if math.isfinite(number := float(time)) else None
    with suppress(ValueError):
        moment = datetime.fromisoformat(time.removesuffix(" UTC"))
        return (moment if moment.tzinfo else moment.replace(tzinfo=UTC)).timestamp()
    return None


def in_order(times: Iterable[str]) -> list[str]:
    """Numbers and ISO dates are sorted. Others stay as they come: 00:05 may be after 23:55."""
    seconds = {time: _seconds(time) for time in times}
    if None in seconds.values():
        return list(seconds)
    return sorted(seconds, key=lambda time: seconds[time] or 0)
