"""Two cores on one solve, with an answer that does not depend on which is faster."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any, Protocol, Self, TypeVar

from .._model.clock import Clock


class _Forkable(Protocol):
    clock: Clock
    progress: Any

    def fork(self) -> Self: ...

    def absorb(self, found: Any) -> None: ...


R = TypeVar("R", bound=_Forkable)
Work = Callable[[R], object]


def side_by_side(
    run: R, first: Work[R], second: Work[R], spare: Work[R], done: Callable[[R], bool]
) -> None:
    """Do two pieces of work of fixed effort, each on a fork of the run, and merge what they find.

    If `first` gets done, `second` is called off and its work dropped. While `first` waits, it
    runs `spare` again and again; how often is a matter of timing, so that work counts only when
    time runs out, which is the one case in which an answer may vary.
    """
    one, two = run.fork(), run.fork()
    extra = None
    with ThreadPoolExecutor(1) as pool, run.clock.passed_to(one.clock, two.clock):
        try:
            other = pool.submit(second, two)
            first(one)
            if done(one):
                run.absorb(one.progress)
                return
            extra = one.fork()
            other.add_done_callback(lambda _: extra.clock.ring())
            with run.clock.passed_to(extra.clock):
                while not (extra.clock.expired or done(extra)):
                    spare(extra)
            run.absorb(one.progress)
            other.result()
            run.absorb(two.progress)
        finally:
            two.clock.ring()
            if extra and (run.clock.expired or other.exception()):
                run.absorb(extra.progress)
