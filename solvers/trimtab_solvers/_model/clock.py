"""A deadline that compiled kernels can see."""

import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

# So that a share of no limit is no limit.
_FOREVER = 1e9


class Clock:
    """Kernels poll `alarm[0]`, which is set at the deadline or when the work is called off."""

    def __init__(self, deadline: float) -> None:
        self.deadline = deadline
        self.alarm = np.zeros(1, np.uint8)
        self._followers: list[Clock] = []

    def ring(self) -> None:
        self.alarm[0] = 1
        for follower in list(self._followers):
            follower.ring()

    @contextmanager
    def passed_to(self, *others: "Clock") -> Iterator[None]:
        """While this lasts, the other clocks ring when this one does."""
        self._followers += others
        if self.expired:
            self.ring()
        try:
            yield
        finally:
            self._followers = [clock for clock in self._followers if clock not in others]

    @property
    def remaining(self) -> float:
        return 0.0 if self.alarm[0] else max(0.0, self.deadline - time.monotonic())

    @property
    def expired(self) -> bool:
        return self.remaining == 0

    @contextmanager
    def ticking(self) -> Iterator[None]:
        timer = threading.Timer(min(self.remaining, threading.TIMEOUT_MAX), self.ring)
        timer.daemon = True
        timer.start()
        try:
            yield
        finally:
            timer.cancel()

    @contextmanager
    def share(self, part: float) -> Iterator["Clock"]:
        """A ticking clock that rings once this part of the remaining time is spent."""
        sooner = Clock(self.deadline - (1 - part) * min(self.remaining, _FOREVER))
        with sooner.ticking(), self.passed_to(sooner):
            yield sooner
