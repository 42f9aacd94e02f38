"""Two cores on one solve, with an answer that does not depend on which is faster."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

from .run import Run

Work = Callable[[Run], object]


def side_by_side(
    run: Run, first: Work, second: Work, spare: Work, done: Callable[[Run], bool]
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
