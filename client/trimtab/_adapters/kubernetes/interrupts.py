"""Work that Ctrl-C must not cut short."""

import contextlib
import signal
from collections.abc import Callable, Iterator


@contextlib.contextmanager
def instead_of_interrupting(note: Callable[[], object]) -> Iterator[None]:
    old = signal.signal(signal.SIGINT, lambda *_: note())
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, old)


@contextlib.contextmanager
def interruption_put_off() -> Iterator[None]:
    presses: list[None] = []
    with instead_of_interrupting(lambda: presses.append(None)):
        yield
    if presses:
        raise KeyboardInterrupt
